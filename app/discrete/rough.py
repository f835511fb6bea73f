"""Integrate again, by subdivision, the data that the scheme's quadrature cannot.

The scheme sees only the data's projections onto polynomials, so those take the data's place.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from app.case.physics.conditions import Condition
from app.case.physics.model import Physics
from app.discrete.cells import CellData
from app.discrete.element import Element
from app.discrete.subdivision import subdivide
from app.discrete.walls import WallData, given_values
from groundwork.arrays import TINY, Floats, Ints, groups
from groundwork.parallel import summed, together
from groundwork.simplex import polynomials, positions
from meshes.distributed import FlowMesh

STANDS_OUT = 10  # times the source's typical misfit: a cell with more may hold a singular point
MISFIT = 0.01  # of the data's variation in a cell or a face: less is smooth


def _rough_cells(mesh: FlowMesh, physics: Physics, cells: CellData) -> Ints:
    """Where the source's misfit stands out. A grid is bounded, and is left alone. Collective."""
    misfit, volumes = cells.source_misfit, mesh.volumes * (cells.source_misfit > 0)
    if not (volume := summed(mesh.comm, volumes)):
        return np.zeros(0, int)
    # A singular point raises the mean, and hardly the geometric mean, which a steep tail lowers.
    mean = summed(mesh.comm, misfit @ volumes) / volume
    typical = np.exp(summed(mesh.comm, np.log(np.maximum(misfit, TINY)) @ volumes) / volume)
    stands_out = misfit > max(STANDS_OUT * typical, mean / STANDS_OUT)
    variation = np.abs(cells.source[:, 1:]).sum(axis=1) + cells.source_rest
    formula = np.array([not material.source.grids for material in physics.materials])
    return np.flatnonzero(stands_out & (misfit > MISFIT * variation) & formula[mesh.region])


def with_rough_source(
    mesh: FlowMesh, physics: Physics, element: Element, cells: CellData, tolerance: float
) -> CellData:
    """The cells' data, with the source integrated by subdivision where needed. Collective."""

    def source(items: Ints, points: Floats) -> Floats:
        x, values = positions(mesh.vertices(items), points), np.empty(points.shape[:2])
        for region, rows in groups(mesh.region[items]):
            values[rows] = physics.materials[region].source.sampled(x[rows])
        return values

    candidates = _rough_cells(mesh, physics, cells)
    with together(mesh.comm):
        rule = subdivide(source, candidates, mesh.vertices(candidates), tolerance)
    projection = rule.projection(element.degree - 1)
    fitted = np.einsum(
        "nqi,ni->nq", polynomials(element.degree - 1, rule.points), projection[rule.row]
    )
    new = {
        "source": projection,
        "source_size": rule.means(np.abs(rule.values)),
        "source_misfit": rule.subdivided.error,
        "source_rest": rule.means(np.abs(rule.values - fitted)),  # its square may have no mean
    }
    arrays = {key: getattr(cells, key).copy() for key in new}
    for key, values in new.items():
        arrays[key][rule.subdivided.items] = values
    return replace(cells, subdivided=rule.subdivided, **arrays)


def _rough_sides(
    conditions: Sequence[Condition], element: Element, walls: WallData, data: Floats
) -> Ints:
    """The sides whose data are formulas. In 3D they are many, and the smooth ones are left out."""
    values = [condition.value for condition in conditions]
    formula = [own is None or (own.constant is None and not own.grids) for own in values]
    sides = np.flatnonzero(np.append(formula, False)[walls.name])
    if element.dim == 2:
        return sides
    points, weights = element.facet_rule
    basis = polynomials(element.facet_degree // 2, points)
    misfit = data[sides] - data[sides] @ (basis * weights[:, None]) @ basis.T
    return sides[np.abs(misfit).max(axis=1) > MISFIT * np.ptp(data[sides], axis=1)]


def with_rough_conditions(
    mesh: FlowMesh,
    physics: Physics,
    conditions: Sequence[Condition],
    element: Element,
    walls: WallData,
    tolerance: float,
) -> WallData:
    """The walls' data, with J g or p integrated by subdivision where needed."""

    def given(items: Ints, points: Floats) -> Floats:
        true = mesh.boundary_map(points, mesh.sides.select(items))
        region = mesh.region[mesh.sides.cell[items]]
        values = given_values(physics, conditions, region, walls.name[items], true, sampled=True)
        return true.jacobian * values.flux + values.pressure  # one of the two is zero

    candidates = _rough_sides(conditions, element, walls, walls.flux + walls.pressure)
    if not len(candidates):
        return walls
    rule = subdivide(given, candidates, walls.map.facets[candidates], tolerance)
    sides, degree = rule.subdivided.items, element.facet_degree // 2
    values = rule.projection(degree) @ polynomials(degree, element.facet_rule[0]).T
    flux, pressure, is_flux = walls.flux.copy(), walls.pressure.copy(), walls.kind.fixes_flux[sides]
    flux[sides] = values / walls.map.jacobian[sides] * (is_flux & walls.counted[sides])[:, None]
    pressure[sides] = values * ~is_flux[:, None]
    return replace(walls, flux=flux, pressure=pressure, subdivided=rule.subdivided)
