"""Join the opposite sides of a periodic cell's mesh."""

from dataclasses import replace

import numpy as np

from groundwork.arrays import Floats, Ints, components, find_rows
from groundwork.errors import InputError, place
from groundwork.simplex import diameter
from meshes.geometry.periodic import Period
from meshes.serial import UNNAMED, Adjacency, MeshRequest, Seams, SerialMesh

MATCH = 1e-6  # of a period: coordinates of seven digits agree this well
ALIKE = 1e-2  # of a facet: twins are closer than this, however small their facets
NOT_PERIODIC = "The mesh has periodic sides, but the flow repeats only with a [periodic] table."


def _twins(points: Floats, low: Ints, high: Ints, shift: Floats) -> Ints:
    """The facets on the high side, in terms of the low side's vertices; -1 for any without."""
    from scipy.spatial import KDTree

    if not len(low) or not len(high):
        return np.full_like(high, -1)
    vertices = np.unique(low)
    distance, nearest = KDTree(points[vertices]).query(points[high] - shift)
    slack = np.minimum(MATCH * shift.max(), ALIKE * diameter(points[high]))[:, None]
    return np.where(distance <= slack, vertices[nearest], -1)


def _refuse_unmatched(points: Floats, facets: Ints, axis: int) -> None:
    if len(facets):
        raise InputError(
            f"periodic: the mesh's sides across {'xyz'[axis]} do not match, as near "
            f"{place(points[facets[0]].mean(axis=0))}. Opposite sides need the same facets: "
            "in gmsh, use Periodic Curve or Periodic Surface."
        )


def _overlapping(points: Floats, facets: Ints, others: Ints, axis: int) -> Ints:
    """The facets whose middles face one of the others, across the cell."""
    if not len(facets) or not len(others):
        return facets[:0]
    flat = np.delete(points, axis, axis=1)
    offsets = flat[facets].mean(axis=1)[:, None] - flat[others[:, 0]]
    spans = np.linalg.inv(flat[others[:, 1:]] - flat[others[:, :1]])
    local = np.einsum("nmi,mij->nmj", offsets, spans)
    return facets[((local >= 0).all(axis=2) & (local.sum(axis=2) <= 1)).any(axis=1)]


def _pairs(mesh: SerialMesh, outer: Ints, period: Period, axis: int) -> Ints:
    """The facets of two opposite sides, (pair, low or high, vertex), with twins in like order."""
    points, slack = mesh.points, MATCH * period.lengths[axis]
    low, high = (
        outer[(np.abs(points[outer, axis] - end[axis]) <= slack).all(axis=1)]
        for end in (period.low, period.high)
    )
    twins = _twins(points, low, high, np.diag(period.lengths)[axis])
    position = np.where((twins >= 0).all(axis=1), find_rows(twins.clip(0), low), -1)
    matched = position >= 0
    lone = [np.delete(low, position[matched], axis=0), high[~matched]]
    if mesh.fitted:  # a solid may end flush with a side, which is then a wall on the opposite one
        lone = [_overlapping(points, own, others, axis) for own, others in (lone, lone[::-1])]
    _refuse_unmatched(points, np.concatenate(lone), axis)
    return np.stack([twins[matched], high[matched]], axis=1)


def _refuse_conditions(mesh: SerialMesh, on_seams: Ints, request: MeshRequest) -> None:
    names = {[*mesh.names, UNNAMED][index] for index in np.unique(mesh.facet_name[on_seams])}
    elsewhere = UNNAMED if (np.delete(mesh.facet_name, on_seams) < 0).any() else None
    for key in request.boundaries:
        if (key if key in mesh.names else mesh.aliases.get(key, key)) in names - {elsewhere}:
            raise InputError(
                f"boundary.{key}: it lies on a periodic side, which takes no condition. Drop it, "
                "or leave its axis out of periodic.axes."
            )


def _refuse_misfit(mesh: SerialMesh, period: Period) -> None:
    corners, slack = mesh.points[mesh.cells], MATCH * period.lengths
    if len(period.low) != corners.shape[2]:
        raise InputError(f"periodic.cell: it is not {corners.shape[2]}D, as the mesh is.")
    if ((corners < period.low - slack) | (corners > period.high + slack)).any():
        raise InputError("periodic.cell: the domain reaches out of it. It must lie within it.")
    # Two edges that went half-way round could have the same ends.
    if (np.ptp(corners, axis=1) >= period.lengths / 2 - slack)[:, period.axes].any():
        raise InputError(
            "periodic: a cell of the mesh spans half of the period. Make the mesh finer, with at "
            "least three cells across."
        )


def join_sides(mesh: SerialMesh, request: MeshRequest) -> SerialMesh:
    """The mesh with its seams, whose facets are no boundary any more."""
    if (period := request.period) is None:
        return mesh
    _refuse_misfit(mesh, period)
    adjacency = Adjacency.of(mesh.cells, mesh.points)
    outer = adjacency.facets[adjacency.back < 0]
    pairs = np.concatenate([_pairs(mesh, outer, period, axis) for axis in period.axes])
    if not len(pairs) and not mesh.fitted:
        raise InputError("periodic.cell: the mesh has no facet on its sides. Check its corners.")
    on_seams = np.flatnonzero(find_rows(mesh.facets, pairs.reshape(-1, pairs.shape[2])) >= 0)
    _refuse_conditions(mesh, on_seams, request)

    family = components(len(mesh.points), pairs[:, 0].ravel(), pairs[:, 1].ravel())
    seams = Seams(period, pairs, np.unique(family, return_index=True)[1][family])
    return replace(
        mesh,
        points=seams.closed(mesh.points),
        facets=np.delete(mesh.facets, on_seams, axis=0),
        facet_name=np.delete(mesh.facet_name, on_seams),
        facet_part=np.delete(mesh.facet_part, on_seams),
        seams=seams,
        warnings=tuple(warning for warning in mesh.warnings if warning != NOT_PERIODIC),
    )
