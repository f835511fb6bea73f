"""From a source's mesh to one whose facets follow a grid's jumps.

The source's cells are cut along the planes only beside the walls, and where they are smaller
than the grid's. Every other box is structured. Cutting goes from every 2ⁿ-th plane down to all,
and hands boxes over as soon as it can, so that its work is in proportion to the walls.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from groundwork.arrays import Floats, Ints
from groundwork.errors import InputError
from groundwork.simplex import diameter, measure
from meshes.boundary.charting import chart
from meshes.geometry.shapes import Part
from meshes.gridded.draft import Draft, Walls
from meshes.gridded.lattice import Lattice
from meshes.gridded.rectilinear import Blocks
from meshes.gridded.slicing import cut
from meshes.gridded.structured import OUTSIDE, Filling, with_boxes
from meshes.serial import MeshRequest, SerialMesh

FINE = 0.5  # of a box's longest side: the source's cells are kept where they are smaller
ROOM = 0.5  # boxes left beside a curve while finer cuts are to come, as it may forbid some
BULGING = 0.1  # of a curved facet's diameter: how far its true surface may lie from it


def follow(mesh: SerialMesh, parts: Sequence[Part], request: MeshRequest) -> SerialMesh:
    """A mesh of the same domain, regions and named facets, with no cell across a jump.

    Where the plane of one nearly touches a curved wall, a few cells may still reach across it.
    """
    dim = mesh.points.shape[1]
    planes = request.jumps[:dim]
    if not any(map(len, planes)):
        return mesh
    lattice = Lattice.around(mesh.points, planes)
    if not lattice.cuts(mesh.points[mesh.cells]).any():
        return mesh
    if not mesh.fitted:  # the vertices are about to be moved, which would hide a wrong shape
        mesh = replace(mesh, warnings=chart(mesh, parts, request.geometry_degree).warnings)
    _admit(mesh, lattice, request)
    walls = Walls.of(mesh, parts)
    draft = walls.draft()
    if blocks := Blocks.of(draft, walls):
        whole = blocks.lattice.joined(planes).filled(mesh.size)
        if not len(_fine_vertices(draft, whole)):
            return walls.finished(blocks.meshed(walls, whole))
    if lattice.spacing.min() >= mesh.size:
        return walls.finished(cut(draft, walls, lattice))
    return walls.finished(_banded(draft, walls, lattice.filled(mesh.size), mesh.size))


def _admit(mesh: SerialMesh, lattice: Lattice, request: MeshRequest) -> None:
    dim = len(lattice.planes)
    share = measure(mesh.points[mesh.cells]).sum() / np.ptp(mesh.points, axis=0).prod()
    boxes = math.prod(float(parts.sum()) for parts in lattice.divisions(mesh.size))
    try:
        request.admit(dim, math.factorial(dim) * share * boxes)
    except InputError as error:
        raise InputError(
            f"grid: its jumps divide the domain into {' x '.join(map(str, lattice.shape))} boxes, "
            "which the mesh must follow. Coarsen the grid, lower method.degree, or set its "
            f'interpolation = "smooth". {error}'
        ) from None


def _fine_vertices(draft: Draft, lattice: Lattice) -> Floats:
    """Where the source asks for smaller cells than the lattice has."""
    codes = 2 * lattice.boxes(draft.points)
    longest = (lattice.middles(codes + 2) - lattice.middles(codes)).max(axis=1)
    return draft.points[(draft.sizes < FINE * longest) & (draft.sizes > 0)]


def _hand_over(
    draft: Draft, walls: Walls, lattice: Lattice, fine: Floats, room: float, region: Ints
) -> Draft:
    """Drop the cells of the boxes that can be structured, and enter those boxes in `region`."""
    facets, cells = draft.points[draft.facets], draft.points[draft.cells]
    margin = BULGING * diameter(facets)[:, None] + room * lattice.spacing
    margin *= walls.curved[draft.origin, None]
    across = cells[lattice.cuts(cells)]
    band = lattice.touched(
        np.vstack([facets.min(axis=1) - margin, across.min(axis=1), fine]),
        np.vstack([facets.max(axis=1) + margin, across.max(axis=1), fine]),
    )
    boxes = lattice.boxes(cells.mean(axis=1))
    keep = band[tuple(boxes.T)]
    region[tuple(boxes[~keep].T)] = draft.region[~keep]
    return draft.with_cells(keep)


def _banded(draft: Draft, walls: Walls, lattice: Lattice, size: float) -> Draft:
    """Cut cells in a band along the walls, and structured ones elsewhere."""
    fine = _fine_vertices(draft, lattice)
    stage = lattice.thinned(size)
    region = np.full(stage.shape, OUTSIDE)
    while True:
        last = stage.shape == lattice.shape
        draft = _hand_over(
            cut(draft, walls, stage), walls, stage, fine, 0 if last else ROOM, region
        )
        if last:
            return with_boxes(draft, Filling(lattice, draft.points, draft.cells), region)
        size /= 2
        finer = lattice.thinned(size)
        stage, region = finer, stage.spread(region, finer)
