"""What the scheme's quadrature misses of the data: a jump, a kink or a peak within a cell.

Solutions of two degrees can both miss it, so it is looked for at many more points than theirs.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from app.case.formulas.fields import Field
from app.discrete.cells import by_material
from app.discrete.problem import Problem
from app.discrete.subdivision import CheckedRule, checked_rule
from app.discrete.walls import given_values
from groundwork.arrays import TINY, Floats, Ints, batches, groups, length
from groundwork.parallel import summed, together
from groundwork.simplex import diameter, inverse, polynomials, positions, quadrature

# Points along the domain's diameter, by the dimension of what is sampled. They make about 200,000
# in all. A feature that fits between them can go unseen.
POINTS_ACROSS = {1: 4000, 2: 500, 3: 60}
MOST_SPLITS = {1: 64, 2: 32, 3: 8}  # of one edge, so that a cell's points fit in a batch
SEARCHED_UNKNOWNS = 400_000  # with more, only the cells that look rough are searched
ROUGH = 1e-3  # of |f|: a cell whose polynomials miss more is searched on any mesh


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
    area_leakance: Floats  # times a volume
    area_supply: Floats  # as a flow
    storage: Floats  # relative

    def most(self, other: "Unresolved") -> "Unresolved":
        """The larger of each miss."""
        return Unresolved(*map(np.maximum, vars(self).values(), vars(other).values()))

    def leakage(self, pressure: Floats) -> Floats:
        """The error of each cell's leakage, given the size of its pressure."""
        return self.area_leakance * pressure + self.area_supply


def _checks(dim: int, degree: int, shares: Floats) -> Iterator[tuple[CheckedRule, Ints]]:
    """The check for each size of item, given as a share of the domain's diameter."""
    wanted = POINTS_ACROSS[dim] * shares / len(quadrature(dim, degree)[1]) ** (1 / dim)
    splits = 2 ** np.round(np.log2(np.clip(wanted, 2, MOST_SPLITS[dim]))).astype(int)
    return ((checked_rule(dim, degree, count), rows) for count, rows in groups(splits))


def resistivity_miss(resistivity: Floats, check: CheckedRule) -> Floats:
    """From R at a check's points. It is relative to the mean of R, which the velocity obeys.

    A thin tight layer shows in R, and a thin permeable one in its inverse.
    """
    mean = resistivity[:, : len(check.predict)].mean(axis=1)
    ratios = np.einsum("nab,nqbc->nqac", inverse(mean), resistivity, optimize=True)
    misses = (check.error(m.reshape(*m.shape[:2], -1)) for m in (ratios, inverse(ratios)))
    return np.maximum(*misses) / resistivity.shape[-1] ** 0.5


def _in_cells(problem: Problem, cells: Ints) -> tuple[Floats, Floats, Floats]:
    """The misses of the means of R, f and b."""
    mesh, physics = problem.mesh, problem.physics
    resistivity, source, force = np.zeros((3, mesh.count))
    forces = [field for field in physics.body_force if field.constant is None]
    varying = np.array([not m.uniform or m.source.constant is None for m in physics.materials])
    cells = cells[varying[mesh.region[cells]] | bool(forces)]
    constant = problem.cells.is_constant.copy()  # a jump along the facets is resolved
    for material, batch in by_material(mesh, physics, mesh.dim**3, cells):
        for field in (material.source, *forces):
            constant[batch] &= field.constant_in(mesh.vertices(batch))
    cells = cells[~constant[cells]]
    shares = diameter(mesh.vertices(cells)) / (2 * mesh.radius)
    for check, rows in _checks(mesh.dim, problem.element.cell_degree, shares):
        for material, batch in by_material(mesh, physics, 4 * len(check.points), cells[rows]):
            x = positions(mesh.vertices(batch), check.points)
            if not problem.cells.is_constant[batch].all():
                resistivity[batch] = resistivity_miss(material.resistivity(x), check)
            if material.source.constant is None:
                source[batch] = check.error(material.source.sampled(x)[..., None])
            if forces:
                force[batch] = check.error(np.stack([field(x) for field in forces], axis=2))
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
            given = given_values(
                problem.physics, problem.conditions, region, walls.name[own], true, sampled=True
            )
            # A constant pressure is integrated as well as the area that it is divided by.
            relative = given.pressure - given.pressure[:, :1]
            data = [values[..., None] for values in (given.flux, relative, given.leakance)]
            for miss, values in zip(misses, [*data, true.normal], strict=True):
                miss[own] = check.error(true.jacobian[..., None] * values)
    return misses


def field_miss(problem: Problem, field: Field | None, cells: Ints) -> Floats:
    """The misses of a field's means, in some cells; zero in the others."""
    mesh, misses = problem.mesh, np.zeros(problem.mesh.count)
    if field is None or field.constant is not None:
        return misses
    cells = cells[~field.constant_in(mesh.vertices(cells))]
    shares = diameter(mesh.vertices(cells)) / (2 * mesh.radius)
    for check, rows in _checks(mesh.dim, problem.element.cell_degree, shares):
        for batch in batches(len(rows), 4 * len(check.points)):
            own = cells[rows[batch]]
            values = field.sampled(positions(mesh.vertices(own), check.points))
            misses[own] = check.error(values[..., None])
    return misses


def _of_reaction(problem: Problem) -> tuple[Floats, Floats, Floats]:
    """The misses of all areas' c and c p_ext, and the relative miss of the storage."""
    mesh, element = problem.mesh, problem.element
    leakance, supply, storage = np.zeros((3, mesh.count))
    for area in problem.areas:
        cells, means = np.flatnonzero(area.inside), area.leakance.means(element)
        leakance += (own := field_miss(problem, area.condition.leakance, cells))
        supply += own * length(area.supply.cells) / np.maximum(means, TINY)
        supply += means * field_miss(problem, area.condition.varying, cells)
    if problem.storage is not None:
        for region, cells in groups(mesh.region):
            storage += field_miss(problem, problem.physics.materials[region].storage, cells)
        storage /= np.maximum(problem.storage.means(element), np.maximum(storage, TINY))
    return leakance * mesh.volumes, supply * mesh.volumes, storage


def _rough_cells(problem: Problem) -> Ints:
    """The cells in which the scheme's own points show a rough source or resistance. Collective."""
    mesh, cells = problem.mesh, problem.cells
    typical = summed(mesh.comm, cells.source_size @ mesh.volumes) / summed(mesh.comm, mesh.volumes)
    rough = cells.source_misfit > ROUGH * typical
    if len(varying := np.flatnonzero(~cells.is_constant)):
        points, weights = problem.element.cell_rule
        basis = polynomials(problem.element.degree, points)
        remainder = np.eye(len(weights)) - (basis * weights[:, None]) @ basis.T
        misfit = np.abs(cells.varying_resistance[varying] @ remainder) @ weights
        rough[varying] |= misfit > ROUGH * cells.resistance[varying]
    return np.flatnonzero(rough)


def is_small(problem: Problem) -> bool:
    """Whether all its cells can be searched."""
    return problem.unknowns <= SEARCHED_UNKNOWNS


def find_unresolved(problem: Problem, everywhere: bool) -> Unresolved:
    """Check the data on all sides, and in all cells or in those that look rough. Collective."""
    mesh, walls, subdivided = problem.mesh, problem.walls, problem.cells.subdivided
    cells = np.arange(mesh.count) if everywhere else _rough_cells(problem)
    with together(mesh.comm):
        resistivity, source, force = _in_cells(problem, cells)
        flux, pressure, leakance, area = _on_sides(problem, np.arange(len(mesh.sides)))
        of_reaction = _of_reaction(problem)
    source[subdivided.items], sides = subdivided.error, walls.subdivided.items
    flux[sides] = walls.subdivided.error * walls.kind.fixes_flux[sides]
    pressure[sides] = walls.subdivided.error * walls.kind.anchors_pressure[sides]
    in_cells, sizes = (
        (resistivity, source * mesh.volumes, force * mesh.volumes),
        walls.weights.sum(axis=1),
    )
    on_sides = (sizes * flux, sizes * pressure, sizes * leakance, sizes * area)
    return Unresolved(*in_cells, *on_sides, *of_reaction)
