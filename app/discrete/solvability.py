"""Whether the data balance in the pieces that have no pressure data."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from app.case.physics.conditions import Condition
from app.case.physics.model import Physics
from app.discrete.cells import CellData, by_material
from app.discrete.pieces import Pieces
from app.discrete.walls import WallData, given_values, swept_source
from groundwork.arrays import TINY, Floats
from groundwork.errors import InputError, place
from groundwork.parallel import together
from groundwork.simplex import measure, positions, quadrature
from meshes.distributed import FlowMesh
from meshes.serial import SOLID

REFUSED, DOUBTFUL = 1e-3, 1e-6  # imbalances, relative to all that enters and leaves
# Degrees of quadrature, by dimension, that integrate data with a few waves in each cell.
CAREFUL_IN_CELLS, CAREFUL_ON_SIDES, CAREFUL_IN_GAPS = {2: 21, 3: 13}, {2: 100, 3: 20}, 6
MOST_LISTED = 3  # of the pieces in a message: an image can have thousands of closed pores


@dataclass(frozen=True)
class _Integrals:
    """The data on this rank, by one quadrature."""

    source: Floats  # each cell's mean of f
    source_size: Floats  # and of |f|
    flow: Floats  # the given outflow at each point of each side
    swept: Floats  # each side's ∫f over its gap


@dataclass(frozen=True)
class _Totals:
    """The data of each floating piece."""

    source: Floats
    outflow: Floats
    defect: Floats


def _totals(
    mesh: FlowMesh, conditions: Sequence[Condition], pieces: Pieces, data: _Integrals
) -> _Totals:
    def over_cells(means: Floats) -> Floats:
        return pieces.sums(mesh.comm, slice(None), means * mesh.volumes)

    def over_sides(values: Floats) -> Floats:
        return pieces.sums(mesh.comm, mesh.sides.cell, values)

    source = over_cells(data.source) + over_sides(data.swept)
    outflow = over_sides(data.flow.sum(axis=1))
    turnover = over_cells(data.source_size) + over_sides(np.abs(data.flow).sum(axis=1))
    for name, condition in enumerate(conditions):
        if condition.kind.has_rate:
            piece = pieces.of_patch[np.argmax(mesh.atlas.name == name)]
            if piece >= 0:
                outflow[piece] += condition.rate
                turnover[piece] += abs(condition.rate)
    return _Totals(source, outflow, np.abs(outflow - source) / np.maximum(turnover, TINY))


def _carefully(mesh: FlowMesh, physics: Physics, conditions: Sequence[Condition]) -> _Integrals:
    points, weights = quadrature(mesh.dim, CAREFUL_IN_CELLS[mesh.dim])
    means, sizes = np.zeros((2, mesh.count))
    for material, cells in by_material(mesh, physics, 4 * len(weights)):
        values = material.source.sampled(positions(mesh.vertices(cells), points))
        means[cells], sizes[cells] = values @ weights, np.abs(values) @ weights
    points, weights = quadrature(mesh.dim - 1, CAREFUL_ON_SIDES[mesh.dim])
    true, region = mesh.boundary_map(points), mesh.region[mesh.sides.cell]
    area = measure(true.facets)[:, None] * weights
    flux = given_values(
        physics, conditions, region, mesh.atlas.name[mesh.sides.patch], true, sampled=True
    ).flux
    swept = (area * swept_source(physics, region, true, CAREFUL_IN_GAPS)).sum(axis=1)
    return _Integrals(
        means, sizes, area * true.jacobian * flux * (mesh.sides.back == 0)[:, None], swept
    )


def _keeping_subdivided(
    careful: _Integrals, first: _Integrals, cells: CellData, walls: WallData
) -> _Integrals:
    """Where data were integrated by subdivision, no fixed rule does better."""
    own, sides = cells.subdivided.items, walls.subdivided.items
    careful.source[own], careful.source_size[own] = first.source[own], first.source_size[own]
    careful.flow[sides] = first.flow[sides].sum(axis=1, keepdims=True) / careful.flow.shape[1]
    return careful


def _describe(mesh: FlowMesh, pieces: Pieces, totals: _Totals, limit: float) -> str:
    atlas, findings = mesh.atlas, []
    unbalanced = np.flatnonzero(totals.defect > limit)
    for piece in unbalanced[:MOST_LISTED]:
        own = mesh.sides.patch[pieces.floating[mesh.sides.cell] == piece]
        patches = np.unique(np.concatenate(mesh.comm.allgather(own[atlas.name[own] >= 0])))
        names = ", ".join(atlas.names[i] for i in np.unique(atlas.name[patches]))
        findings.append(
            f"in the piece bounded by {names}, at {place(atlas.anchors[patches[0], 0])}, the "
            f"source totals {totals.source[piece]:.7g} and the outflow {totals.outflow[piece]:.7g}"
        )
    if (more := len(unbalanced) - MOST_LISTED) > 0:
        findings.append(f"and likewise in {more} more")
    return "; ".join(findings)


def check_balance(
    mesh: FlowMesh,
    physics: Physics,
    conditions: Sequence[Condition],
    cells: CellData,
    walls: WallData,
    pieces: Pieces,
) -> list[str]:
    """Refuse data that no steady flow can meet. Returns warnings for those that nearly balance."""
    if not pieces.count or all(condition.value is None for condition in conditions):
        return []
    flow = walls.true_weights * walls.flux
    data = _Integrals(
        cells.source[:, 0], cells.source_size, flow, walls.over_sides(walls.gap_source)
    )
    totals = _totals(mesh, conditions, pieces, data)
    if totals.defect.max() > DOUBTFUL:  # it may be the quadrature's fault, and not the data's
        with together(mesh.comm):
            data = _keeping_subdivided(_carefully(mesh, physics, conditions), data, cells, walls)
        totals = _totals(mesh, conditions, pieces, data)

    if totals.defect.max() > REFUSED:
        raise InputError(
            "flow.source and the boundaries' flux and rate do not balance: "
            f"{_describe(mesh, pieces, totals, REFUSED)}. "
            "Where no boundary gives a pressure, no steady flow exists unless the two are equal. "
            "Correct the data, or give a boundary a pressure."
            + " A pore that solid cells close off can have no net source."
            * (SOLID in mesh.atlas.names)
        )
    if totals.defect.max() > DOUBTFUL:
        findings = _describe(mesh, pieces, totals, DOUBTFUL)
        return [f"The data nearly balance: {findings}. The rest is spread evenly."]
    return []
