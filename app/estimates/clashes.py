"""Boundaries that meet at different pressures, so that the flow between them is infinite."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from app.discrete.walls import given_values, pressure_offsets
from app.results.evaluation import Evaluated
from app.results.readings import Figure
from groundwork.arrays import EPSILON, Floats, Ints, Mask
from groundwork.parallel import together, total
from groundwork.simplex import diameter

NEAR, FAR = 1e-12, 1e-9  # of a facet: how close to a vertex the pressures are compared
PERSISTS = 0.7  # of a difference: a jump keeps this from far to near, and even x^0.1 does not
LAST_PLACES = 100  # that a pressure or a coordinate may have lost
COMPUTED = 1e-4  # of the range of pressure: a well's pressure is not known more closely


@dataclass(frozen=True)
class Clash:
    """Where pressures jump from one boundary to another."""

    names: Mask  # of all boundaries
    point: Floats  # one place where they do

    def diverging(self, goals: Sequence[Figure], solution: Evaluated) -> Mask:
        """Which figures have no limit. A well that is short-circuited changes all of them."""
        rows = set(np.flatnonzero(self.names).tolist())
        if self.names[solution.problem.rate_names].any():
            return np.array([not goal.is_given for goal in goals])
        return np.array([goal.quantity.key == "outflow" and goal.row in rows for goal in goals])


def _beside_vertices(solution: Evaluated, given: Ints, shares: Floats) -> tuple[Floats, Floats]:
    """The pressures, and the true points, a share of each side's width from its vertices."""
    problem, mesh = solution.problem, solution.problem.mesh
    sides, name = mesh.sides.select(given), problem.walls.name[given]
    corners = np.eye(mesh.dim)[:, 1:]
    true = mesh.boundary_map(
        corners + shares[:, None, None] * (corners.mean(axis=0) - corners), sides
    )
    region = mesh.region[sides.cell]
    values = given_values(problem.physics, problem.conditions, region, name, true, sampled=True)
    offsets = pressure_offsets(problem.conditions, name) - problem.pieces.datum[sides.cell]
    pressure, rate = values.pressure + offsets[:, None], problem.walls.kind.has_rate[given]
    pressure[rate] = solution.fields.trace[given[rate], :1]
    return pressure, true.images


def find_clash(solution: Evaluated, pressure_scale: float) -> Clash | None:
    """Find the vertices at which the boundaries' pressures have different limits. Collective."""
    problem, mesh, walls = solution.problem, solution.problem.mesh, solution.problem.walls
    given = np.flatnonzero(walls.kind.is_dirichlet)
    facets, name = walls.map.facets[given], walls.name[given]
    sizes, rounding = diameter(facets), EPSILON * np.abs(facets).max(axis=(1, 2), initial=0)
    closest = np.clip(LAST_PLACES * rounding / sizes, NEAR, 1e-2)
    with together(mesh.comm):
        near, points = _beside_vertices(solution, given, closest)
        far, _ = _beside_vertices(solution, given, np.minimum(closest * FAR / NEAR, 0.5))

    vertices = problem.nodes(1, walls.kind.is_barrier)
    vertex = vertices.of_sides(mesh.sides.select(given))
    count = vertices.tally(vertex)[vertex]

    def mean(values: Floats) -> Floats:
        return vertices.sums(vertex, np.broadcast_to(values, vertex.shape))[vertex] / count

    def spread(values: Floats) -> Floats:
        """The mean distance of a vertex's values from their mean."""
        return mean(np.abs(values - mean(values)))

    # Continuous data differ too, by their slope times the distance between the points compared.
    slope = mean((np.ptp(near, axis=1) / sizes)[:, None])
    apart = mean(LAST_PLACES * rounding[:, None])
    apart += np.sum([spread((points - facets)[..., axis]) for axis in range(mesh.dim)], axis=0)
    own = (
        np.abs(near)
        + np.abs(walls.pressure[given]).max(axis=1, initial=0)[:, None]
        + pressure_scale
    )
    least = 10 * slope * apart + LAST_PLACES * EPSILON * mean(own)
    least += COMPUTED * pressure_scale * (mean(walls.kind.has_rate[given, None] * 1.0) > 0)
    jump = spread(near)
    clashes = (spread(name[:, None] * 1.0) > 0) & (jump > np.maximum(least, PERSISTS * spread(far)))

    found = total(
        mesh.comm, np.bincount(name[clashes.any(axis=1)], minlength=len(mesh.atlas.names))
    )
    if not found.any():
        return None
    places = np.concatenate(mesh.comm.allgather(facets[clashes]))
    return Clash(found > 0, places[np.lexsort(places.T)[0]])
