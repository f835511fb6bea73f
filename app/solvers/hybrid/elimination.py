"""Static condensation: eliminate each cell's velocity and pressure, in batches of cells.

With the velocity broken between cells and a trace λ on the facets, a cell's equations are

    A û - B₁ᵀp + Cᵀλ = F,     B û + D p = g + c·volume,

where D holds leakage and storage, and c is the compatibility constant. The cell adds
S λ + constant_load·c = load to the equations of its facets. A batch is eliminated once, and then
takes the data of any number of problems.
"""

from collections.abc import Iterator

import numpy as np

from app.discrete.cells import by_material
from app.discrete.problem import Problem
from app.solvers.hybrid.batch import Eliminated
from app.solvers.hybrid.general_cells import eliminate_general
from app.solvers.hybrid.plain_cells import eliminate_plain


def eliminate(problem: Problem) -> Iterator[Eliminated]:
    """Every cell of this rank, once, by the fastest route that applies to it."""
    mesh, element, constant = problem.mesh, problem.element, problem.cells.is_constant
    isotropic = np.array([each.permeability.isotropic for each in problem.physics.materials])
    plain = (constant | isotropic[mesh.region]) & (element.family == "BDM")
    if problem.derivative is not None and problem.derivative.drag is not None:
        plain[:] = False
    plain[mesh.sides.cell[problem.walls.kind.is_corrected]] = False
    traces = len(element.fluxes)
    for route, chosen, numbers in (
        (eliminate_plain, plain & constant, traces**2),
        (eliminate_plain, plain & ~constant, traces**2),
        (eliminate_general, ~plain, element.velocity_size**2 // 2),
    ):
        for material, cells in by_material(mesh, problem.physics, numbers, np.flatnonzero(chosen)):
            yield route(problem, material, cells)
