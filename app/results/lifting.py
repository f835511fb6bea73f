"""The lifted pressure p* in P_{k+1}: (∇p*, ∇w) = (b - R u_h, ∇w) in each cell, with p_h's mean."""

import numpy as np

from app.case.physics.materials import Material
from app.discrete.cells import by_material
from app.discrete.derivative import law_pressure, lifting_matrix
from app.discrete.problem import Fields, Problem
from groundwork.arrays import Floats, Ints
from groundwork.simplex import differentiation, inverse, polynomials
from groundwork.stacks import mapped, product, select, solve_positive, transposed


def pressure_gradient(
    problem: Problem, material: Material, cells: Ints, velocity: Floats
) -> Floats:
    """b - R u_h in some cells of one material, projected onto [P_k]ᵈ."""
    if (constant := problem.cells.constant_resistivity(material, cells)) is not None:
        gradient = product(-constant, velocity)
    else:
        points, weights = problem.element.cell_rule
        basis = polynomials(problem.element.degree, points)
        if material.permeability.isotropic:
            drag = problem.cells.varying_resistance[cells, None] * (velocity @ basis.T)
        else:
            resistivity = problem.resistivity(material, cells)
            drag = np.einsum("nqab,nbq->naq", resistivity, velocity @ basis.T)
        gradient = -drag @ (basis * weights[:, None])
    force = problem.cells.body_force
    return gradient if force is None else gradient + select(force, cells)


def lift_pressure(problem: Problem, fields: Fields) -> Floats:
    """The coefficients of p*, (cell, mode)."""
    mesh, element = problem.mesh, problem.element
    slopes = differentiation(mesh.dim, element.degree + 1)[:, : element.modes, 1:]
    size = slopes.shape[2]
    stiffness = np.einsum("aki,bkj->abij", slopes, slopes).reshape(mesh.dim**2, -1)
    lifted = np.empty((mesh.count, 1 + size))
    lifted[:, 0] = fields.pressure[:, 0]
    for material, cells in by_material(mesh, problem.physics, size**2):
        gradient = pressure_gradient(problem, material, cells, select(fields.velocity, cells))
        pullback = inverse(mesh.spans(cells))
        load = mapped(slopes.reshape(-1, size).T, product(transposed(pullback), gradient))
        metric = product(transposed(pullback), pullback)
        matrices = mapped(stiffness.T, metric).reshape(-1, size, size)
        lifted[cells, 1:] = solve_positive(matrices, load[..., None])[..., 0]
    return lifted


def lift_quickly(problem: Problem, fields: Fields, wanted: Ints | None = None) -> Floats:
    """A lifted pressure of the same order, in all cells or in some, fitted in the reference cell.

    All cells then share one matrix. The error bars use it, as they lift several solutions. So do
    the laws that depend on the pressure.
    """
    mesh, element, fit = problem.mesh, problem.element, lifting_matrix(problem.element).T
    lifted = np.zeros((mesh.count, fit.shape[1]))
    lifted[:, 0] = fields.pressure[:, 0]
    for material, cells in by_material(mesh, problem.physics, 4 * len(fit), wanted):
        gradient = pressure_gradient(problem, material, cells, select(fields.velocity, cells))
        spans = mesh.spans(cells)
        own = product(spans, gradient).reshape(len(cells), -1) @ fit
        own[:, 0] += fields.pressure[cells, 0]
        if (newton := problem.drag) is not None:
            coupling = newton.coupling(element, spans, cells)
            change = law_pressure(newton.steep[cells], own, fields.pressure[cells])
            change = newton.feedback(
                element, coupling, cells, (change - newton.about[cells])[..., None]
            )
            own -= (coupling @ change)[..., 0] @ fit
        lifted[cells] = own
    return lifted
