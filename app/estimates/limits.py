"""The errors that no refinement removes: rounding, a model's curves, and infinite flows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from app.discrete.walls import given_values
from app.estimates.bounds import Measured
from app.results.evaluation import Evaluated
from app.results.readings import Figure
from groundwork.arrays import EPSILON, Floats, Mask, dot, length
from groundwork.parallel import summed, together, total
from groundwork.simplex import diameter, polynomial_count

BESIDE = 1e-9  # of a facet: how close to a vertex its pressure is taken
JUMP = 1e-4  # of the range of pressure. A square root changes by less over the distance above
MODELLED = 6  # the degree from which curved facets stand for a model, whose curves are known


def rounding(solution: Evaluated, primal: Measured, dual: Measured) -> float:
    """The relative error that rounding leaves in the dual's figure. Collective.

    Each cell's fluxes are differences of its pressures, and so are off by a few units in the last
    place of those. That acts as a source of either sign, and the dual's pressure weighs it.
    """
    problem, mesh = solution.problem, solution.problem.mesh
    conductance = mesh.volumes / (problem.cells.resistance * diameter(mesh.vertices()) ** 2)
    stiffness = conductance * len(problem.element.fluxes) ** 2
    sources = EPSILON * stiffness * primal.pressure
    # The true boundary is known no better than its coordinates.
    moved = EPSILON * np.abs(problem.walls.map.facets).max(axis=(1, 2), initial=0)
    return summed(mesh.comm, np.square(sources * dual.pressure)) ** 0.5 + _if_moved(
        solution, moved, primal, dual
    )


def _if_moved(solution: Evaluated, distance: Floats, primal: Measured, dual: Measured) -> float:
    """What a figure feels if each side's true surface moves by a distance: Hadamard's formula."""
    mesh, cells = solution.problem.mesh, solution.problem.mesh.sides.cell
    swept = distance * solution.problem.walls.weights.sum(axis=1)
    return summed(mesh.comm, swept * (primal.energy * dual.energy / mesh.volumes)[cells])


def modelling(solution: Evaluated, primal: Measured, dual: Measured) -> float:
    """The relative error from the polynomials that stand for a .geo model's curves. Collective.

    Their terms of the highest degree tell how closely they follow it.
    """
    mesh, atlas = solution.problem.mesh, solution.problem.mesh.atlas
    if not len(atlas.bulges) or atlas.degree < MODELLED:
        return 0.0
    bulge = np.where(atlas.part < 0, atlas.bulge, -1)[mesh.sides.patch]
    highest = atlas.bulges[bulge, polynomial_count(mesh.dim - 1, atlas.degree - 1) :]
    across = length(dot(highest, solution.problem.walls.map.facet_normal[:, None]))
    return _if_moved(solution, across * (bulge >= 0), primal, dual)


@dataclass(frozen=True)
class Clash:
    """Boundaries that meet at different pressures, so that the flow between them is infinite."""

    names: Mask  # of all boundaries
    point: Floats  # one place where they do

    def diverging(self, goals: Sequence[Figure], solution: Evaluated) -> Mask:
        """Which figures have no limit. A well that is short-circuited changes all of them."""
        if self.names[solution.problem.rate_names].any():
            return np.array([not goal.is_given for goal in goals])
        return np.array([g.quantity.key == "outflow" and self.names[g.row] for g in goals])


def find_clash(solution: Evaluated, pressure_scale: float) -> Clash | None:
    """Compare the pressures of the boundaries that meet at each vertex. Collective."""
    problem, mesh = solution.problem, solution.problem.mesh
    given = np.flatnonzero(problem.walls.kind.is_dirichlet)
    sides, name = mesh.sides.select(given), problem.walls.name[given]
    corners = np.eye(mesh.dim)[:, 1:]
    with together(mesh.comm):
        beside = mesh.boundary_map(corners + BESIDE * (corners.mean(axis=0) - corners), sides)
        region = mesh.region[sides.cell]
        pressure = given_values(problem.physics, problem.conditions, region, name, beside).pressure
    rate = problem.walls.kind.has_rate[given]
    pressure[rate] = solution.fields.trace[given[rate], :1]

    vertices = problem.nodes(1, problem.walls.kind.is_barrier)
    vertex = vertices.of_sides(sides)
    count = vertices.tally(vertex)[vertex]

    def spread(values: Floats) -> Floats:
        """The mean distance of a vertex's values from their mean."""
        mean = vertices.sums(vertex, values)[vertex] / count
        return vertices.sums(vertex, np.abs(values - mean))[vertex] / count

    names = np.broadcast_to(name[:, None], vertex.shape).astype(float)
    clashes = (spread(names) > 0) & (spread(pressure) > JUMP * pressure_scale)
    found = total(
        mesh.comm, np.bincount(name[clashes.any(axis=1)], minlength=len(mesh.atlas.names))
    )
    if not found.any():
        return None
    points = np.concatenate(mesh.comm.allgather(beside.facets[clashes]))
    return Clash(found > 0, points[np.lexsort(points.T)[0]])
