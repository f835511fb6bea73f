"""A solution with all that is read from it."""

from dataclasses import dataclass

import numpy as np

from app.discrete.problem import Fields, Problem, shifted
from app.results.boundaries import BoundaryFlow, boundary_flow
from app.results.sampling import Probes, sample
from groundwork.arrays import Floats
from groundwork.errors import SolverError
from groundwork.parallel import summed
from groundwork.simplex import edges, inverse, polynomials, quadrature


@dataclass(frozen=True)
class Evaluated:
    """A solved problem, its lifted pressure, and its figures."""

    problem: Problem
    fields: Fields
    lifted: Floats
    flow: BoundaryFlow
    probes: Probes
    pressures: Floats  # at the probes
    velocities: Floats


def refuse_non_finite(problem: Problem, fields: Fields) -> None:
    """Collective."""
    finite = np.isfinite(fields.velocity).all() and np.isfinite(fields.pressure).all()
    if summed(problem.comm, not finite):
        raise SolverError("The solution is not finite. Check the data's sizes and units.")


def evaluate(problem: Problem, fields: Fields, lifted: Floats, probes: Probes) -> Evaluated:
    """Integrate over the boundaries, and sample the probes. Collective."""
    flow = boundary_flow(problem, fields, lifted)
    values = sample(problem.mesh, fields.velocity, lifted, probes.points, probes.cells)
    return Evaluated(problem, fields, lifted, flow, probes, *values)


def with_true_mean(problem: Problem, fields: Fields, lifted: Floats) -> tuple[Fields, Floats]:
    """Give floating pieces zero mean over the true domain, rather than over the mesh.

    The two differ by O(h²) at any degree. Returns the shifted fields and lifted pressure.
    """
    mesh, walls, pieces = problem.mesh, problem.walls, problem.pieces
    if not pieces.count:
        return fields, lifted
    degree, cells = problem.element.degree + 1, mesh.sides.cell
    integral, volume = np.zeros((2, len(cells)))
    offset = walls.map.offset @ inverse(edges(walls.map.cells))
    for (tau,), weight in zip(*quadrature(1, degree + mesh.dim), strict=True):
        layer = weight * walls.weights * walls.map.swept(tau)
        basis = polynomials(degree, problem.element.facet_points[mesh.sides.facet] + tau * offset)
        integral += np.einsum("nq,nqi,ni->n", layer, basis, lifted[cells])
        volume += layer.sum(axis=1)
    whole = pieces.sums(mesh.comm, slice(None), mesh.volumes) + pieces.sums(
        mesh.comm, cells, volume
    )
    means = np.append(pieces.sums(mesh.comm, cells, integral) / whole, 0)[pieces.floating]
    lifted = lifted.copy()
    lifted[:, 0] -= means
    return shifted(problem, fields, -means), lifted
