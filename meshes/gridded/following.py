"""From a source's mesh to one whose facets follow a grid's jumps.

The source's cells are cut along the planes only beside the walls, and where they are smaller
than the grid's. Every other box is structured. Cutting goes from every 2ⁿ-th plane down to all,
and hands boxes over as soon as it can, so that its work is in proportion to the walls.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from groundwork.arrays import Floats, Ints, Mask, find_rows
from groundwork.errors import InputError
from groundwork.simplex import diameter, measure
from meshes.boundary.charting import chart
from meshes.geometry.shapes import Part
from meshes.gridded.draft import Draft, Walls, fullness
from meshes.gridded.lattice import Lattice
from meshes.gridded.rectilinear import Blocks
from meshes.gridded.slicing import cut
from meshes.gridded.structured import OUTSIDE, Filling, with_boxes
from meshes.serial import Adjacency, MeshRequest, SerialMesh

FINE = 0.5  # of a box's longest side: the source's cells are kept where they are smaller
ROOM = 0.5  # boxes left beside a curve while finer cuts are to come, as it may forbid some
FLAT = 1e-13  # the fullness at which a cell is rounding; the source's mesh must then do
GRAZING = 0.01  # of a cell: its tips may reach across a plane without counting towards a warning
UNFOLLOWED = 0.01  # of the domain: the share across jumps at which there is a warning
BULGING = 0.1  # of a curved facet's diameter: how far its true surface may lie from it


def follow(mesh: SerialMesh, parts: Sequence[Part], request: MeshRequest) -> SerialMesh:
    """A mesh of the same domain, regions and named facets, with no cell across a jump.

    Where the plane of one nearly touches a curved wall, a few cells may still reach across it.
    """
    dim = mesh.points.shape[1]
    planes = request.jumps[:dim]
    if not any(map(len, planes)):
        return mesh
    if not Lattice.around(mesh.points, planes).cuts(mesh.points[mesh.cells]).any():
        return mesh
    if not mesh.fitted:  # the vertices are about to be moved, which would hide a wrong shape
        mesh = replace(mesh, warnings=chart(mesh, parts, request.geometry_degree).warnings)
    walls = Walls.of(mesh, parts, request.period)
    draft = walls.draft()
    # A curve bulges beyond the source's vertices, and may cross further planes there.
    lattice = Lattice.around(np.vstack(_wall_bounds(draft, walls, 0.0)), planes)
    _admit(mesh, lattice, request)
    if not walls.curved.any() and (blocks := Blocks.of(draft, walls)):
        whole = blocks.lattice.joined(planes).filled(mesh.size)
        if not len(_fine_vertices(draft, whole)):
            return walls.finished(blocks.meshed(walls, whole))
    if lattice.spacing.min() >= mesh.size:
        following: Draft | None = cut(draft, walls, lattice)
    else:
        following = _banded(draft, walls, lattice.filled(mesh.size), mesh.size)
    if following is not None and fullness(following.points[following.cells]).min() > FLAT:
        mesh = walls.finished(following)
    advice = "Beside curved walls they could not be cut. Raise mesh.per_circle, or lower mesh.size."
    return replace(mesh, warnings=mesh.warnings + unfollowed(mesh, request, advice))


def _crossed(mesh: SerialMesh, planes: Sequence[Floats]) -> Mask:
    """Whether each cell reaches across a plane, by more than a sliver."""
    lattice, cells = Lattice.around(mesh.points, planes), mesh.points[mesh.cells]
    return lattice.cuts(cells + GRAZING * (cells.mean(axis=1, keepdims=True) - cells))


def unfollowed(mesh: SerialMesh, request: MeshRequest, advice: str) -> tuple[str, ...]:
    """A warning if many of a mesh's cells reach across jumps."""
    planes = request.jumps[: mesh.points.shape[1]]
    if not any(map(len, planes)):
        return ()
    volumes = measure(mesh.points[mesh.cells])
    if (share := volumes[_crossed(mesh, planes)].sum() / volumes.sum()) <= UNFOLLOWED:
        return ()
    return (
        f"The cells in {share:.0%} of the domain reach across a grid's jumps, which biases the "
        f"flow. {advice}",
    )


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


def _wall_bounds(draft: Draft, walls: Walls, room: Floats | float) -> tuple[Floats, Floats]:
    """The lowest and highest corners round the true walls, with further room round curved ones."""
    facets = draft.points[draft.facets]
    margin = (BULGING * diameter(facets)[:, None] + room) * walls.curved[draft.origin, None]
    return facets.min(axis=1) - margin, facets.max(axis=1) + margin


def _hand_over(
    draft: Draft, lattice: Lattice, bounds: tuple[Floats, Floats], fine: Floats, region: Ints
) -> Draft:
    """Drop the cells of the boxes that can be structured, and enter those boxes in `region`."""
    cells = draft.points[draft.cells]
    across = cells[lattice.cuts(cells)]
    band = lattice.touched(
        np.vstack([bounds[0], across.min(axis=1), fine]),
        np.vstack([bounds[1], across.max(axis=1), fine]),
    )
    boxes = lattice.boxes(cells.mean(axis=1))
    keep = band[tuple(boxes.T)]
    region[tuple(boxes[~keep].T)] = draft.region[~keep]
    return draft.with_cells(keep)


def _fits_boxes(draft: Draft, lattice: Lattice) -> bool:
    """Whether each facet where the band ends lies within one face of a box."""
    adjacency = Adjacency.of(draft.cells, draft.points)
    outer = adjacency.facets[adjacency.back < 0]
    facets = draft.points[outer[find_rows(outer, draft.facets) < 0]]
    level = (np.ptp(facets, axis=1) == 0) & (lattice.codes(facets[:, 0]) % 2 == 0)
    return bool(level.any(axis=1).all()) and not lattice.cuts(facets).any()


def _banded(draft: Draft, walls: Walls, lattice: Lattice, size: float) -> Draft | None:
    """Cut cells in a band along the walls, and structured ones elsewhere, if the two can join."""
    fine = _fine_vertices(draft, lattice)
    stage = lattice.thinned(size)
    region = np.full(stage.shape, OUTSIDE)
    while True:
        last = stage.shape == lattice.shape
        draft = cut(draft, walls, stage)
        bounds = _wall_bounds(draft, walls, 0.0 if last else ROOM * stage.spacing)
        draft = _hand_over(draft, stage, bounds, fine, region)
        if last:
            break
        size /= 2
        finer = lattice.thinned(size)
        stage, region = finer, stage.spread(region, finer)
    if not _fits_boxes(draft, lattice):
        return None
    return with_boxes(draft, Filling(lattice, draft.points, draft.cells), region)
