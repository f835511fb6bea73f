"""What the scheme's quadrature misses of the data: a jump, a kink or a peak within a cell.

Solutions of two degrees can both miss it, so it is looked for at many more points than theirs.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from app.case.physics.materials import Material
from app.discrete.cells import by_material
from app.discrete.problem import Problem
from app.discrete.walls import given_values
from groundwork.arrays import TINY, Floats, Ints, batches, groups, length
from groundwork.simplex import diameter, inverse, polynomials, positions, quadrature

# Points along the domain's diameter, by the dimension of what is sampled. They make about 200,000
# in all. A feature that fits between them can go unseen.
POINTS_ACROSS = {1: 4000, 2: 500, 3: 60}
MOST_SPLITS = {1: 64, 2: 32, 3: 8}  # of one edge, so that a cell's points fit in a batch
SAFETY = 2  # a miss is estimated, not bounded, as a figure's change with the degree is
INSET = 1e-4  # of a cell, by which a sample stays off its vertex: a jump along a facet is resolved


@dataclass(frozen=True)
class Unresolved:
    """How wrong the integrals of the data may be: in each cell, and on each side."""

    resistivity: Floats  # relative
    source: Floats  # as a flow
    body_force: Floats  # times a volume
    flux: Floats  # as a flow
    pressure: Floats  # times an area
    leakance: Floats  # times an area
    area: Floats  # of the true surface, as a vector


@dataclass(frozen=True)
class _Check:
    """A quadrature rule, followed by a finer one, followed by points beside the vertices."""

    points: Floats
    difference: Floats  # weights that give the finer rule's mean, less the rule's
    weights: Floats  # of the points after the rule's own
    predict: Floats  # values at those from values at the rule's own, by its polynomials

    def miss(self, values: Floats) -> Floats:
        """How far the rule's mean may be off, for values (item, point, component).

        Two rules may agree by chance, so the polynomials' misfit counts too. Its square over the
        range of the values is about the size of a jump times the share that is beyond it, and for
        smooth data it is of the rule's own order.
        """
        values = np.moveaxis(values - values[:, :1], 1, 2)
        own = len(self.predict)
        misfit = np.square(values[..., own:] - values[..., :own] @ self.predict) @ self.weights
        by_misfit = misfit.sum(axis=1) / np.maximum(length(np.ptp(values, axis=2)), TINY)
        return SAFETY * np.maximum(length(values @ self.difference), by_misfit)


def _split(dim: int, splits: int) -> Floats:
    """The reference simplex as splitsᵈ equal ones, by Kuhn's triangulation."""
    corners = np.array(list(itertools.product(range(splits), repeat=dim)))
    steps = np.eye(dim)[list(map(list, itertools.permutations(range(dim))))]
    paths = np.pad(np.cumsum(steps, axis=1), [(0, 0), (1, 0), (0, 0)])
    simplices = (corners[:, None, None] + paths).reshape(-1, dim + 1, dim) / splits
    simplices = simplices[(np.diff(simplices.mean(axis=1), axis=1) < 0).all(axis=1)]
    return -np.diff(simplices, axis=2, append=0)


@cache
def _check(dim: int, degree: int, splits: int) -> _Check:
    points, weights = quadrature(dim, degree)
    fine = positions(_split(dim, splits), points).reshape(-1, dim)
    fine_weights = np.tile(weights, splits**dim) / splits**dim
    corners = np.eye(dim + 1)[:, 1:]
    corners += INSET * (corners.mean(axis=0) - corners)
    beyond = np.vstack([fine, corners])
    project = polynomials(degree // 2, points) * weights[:, None]
    return _Check(
        points=np.vstack([points, beyond]),
        difference=np.concatenate([-weights, fine_weights, np.zeros(dim + 1)]),
        weights=np.concatenate([fine_weights, np.full(dim + 1, fine_weights.min())]),
        predict=project @ polynomials(degree // 2, beyond).T,
    )


def _checks(dim: int, degree: int, shares: Floats) -> Iterator[tuple[_Check, Ints]]:
    """The check for each size of item, given as a share of the domain's diameter."""
    wanted = POINTS_ACROSS[dim] * shares / len(quadrature(dim, degree)[1]) ** (1 / dim)
    splits = 2 ** np.round(np.log2(np.clip(wanted, 2, MOST_SPLITS[dim]))).astype(int)
    return ((_check(dim, degree, count), rows) for count, rows in groups(splits))


def _resistivity_miss(material: Material, check: _Check, x: Floats) -> Floats:
    """Relative to the mean of R, which the velocity obeys.

    A thin tight layer shows in R, and a thin permeable one in its inverse.
    """
    resistivity = material.resistivity(x)
    mean = resistivity[:, : len(check.predict)].mean(axis=1)
    ratios = np.einsum("nab,nqbc->nqac", inverse(mean), resistivity, optimize=True)
    misses = (check.miss(m.reshape(*x.shape[:2], -1)) for m in (ratios, inverse(ratios)))
    return np.maximum(*misses) / material.dim**0.5


def _in_cells(problem: Problem, cells: Ints) -> tuple[Floats, Floats, Floats]:
    """The misses of the means of R, f and b."""
    mesh, physics = problem.mesh, problem.physics
    resistivity, source, force = np.zeros((3, mesh.count))
    forces = [field for field in physics.body_force if field.constant is None]
    varying = np.array([not m.uniform or m.source.constant is None for m in physics.materials])
    cells = cells[varying[mesh.region[cells]] | bool(forces)]
    level = problem.cells.level.copy()  # a jump along the facets is resolved
    for material, batch in by_material(mesh, physics, mesh.dim**3, cells):
        for field in (material.source, *forces):
            level[batch] &= field.constant_in(mesh.vertices(batch))
    cells = cells[~level[cells]]
    shares = diameter(mesh.vertices(cells)) / (2 * mesh.radius)
    for check, rows in _checks(mesh.dim, problem.element.cell_degree, shares):
        for material, batch in by_material(mesh, physics, 4 * len(check.points), cells[rows]):
            x = positions(mesh.vertices(batch), check.points)
            if not problem.cells.level[batch].all():
                resistivity[batch] = _resistivity_miss(material, check, x)
            if material.source.constant is None:
                source[batch] = check.miss(material.source(x)[..., None])
            if forces:
                force[batch] = check.miss(np.stack([field(x) for field in forces], axis=2))
    return resistivity, source, force


def _on_sides(problem: Problem, sides: Ints) -> Floats:
    """The misses of the means of J g, J p, J α and J ñ, stacked."""
    mesh, walls = problem.mesh, problem.walls
    misses = np.zeros((4, len(mesh.sides)))
    shares = diameter(walls.map.facets[sides]) / (2 * mesh.radius)
    if mesh.dim == 3:  # a surface's points are spaced as a volume's, since each costs a projection
        shares *= POINTS_ACROSS[3] / POINTS_ACROSS[2]
    for check, rows in _checks(mesh.dim - 1, problem.element.facet_degree, shares):
        for batch in batches(len(rows), len(check.points)):
            own = sides[rows[batch]]
            true = mesh.boundary_map(check.points, mesh.sides.select(own))
            region = mesh.region[mesh.sides.cell[own]]
            given = given_values(problem.physics, problem.conditions, region, walls.name[own], true)
            # A constant pressure is integrated as well as the area that it is divided by.
            relative = given.pressure - given.pressure[:, :1]
            data = [values[..., None] for values in (given.flux, relative, given.leakance)]
            for miss, values in zip(misses, [*data, true.normal], strict=True):
                miss[own] = check.miss(true.jacobian[..., None] * values)
    return misses


def find_unresolved(problem: Problem, cells: Ints) -> Unresolved:
    """Check the data in some of this rank's cells, and on all its sides."""
    resistivity, source, force = _in_cells(problem, cells)
    areas, volumes = problem.walls.weights.sum(axis=1), problem.mesh.volumes
    flux, pressure, leakance, area = areas * _on_sides(problem, np.arange(len(areas)))
    return Unresolved(
        resistivity, source * volumes, force * volumes, flux, pressure, leakance, area
    )
