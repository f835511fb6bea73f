"""Remesh a source's mesh so that its facets follow a grid's jumps.

The source's cells are cut along the planes only beside the walls, and where they are smaller
than the grid's. Every other box gets a structured mesh. Cutting starts with every 2ⁿ-th plane and
ends with all. Each stage drops the boxes away from the walls, so the cost is that of the walls.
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
from meshes.gridded.caps import split_at_caps
from meshes.gridded.lattice import Lattice
from meshes.gridded.rectilinear import Blocks
from meshes.gridded.slicing import cut
from meshes.gridded.solid import open_shares
from meshes.gridded.structured import OUTSIDE, BoxMesher, with_boxes
from meshes.gridded.working import Walls, WorkingMesh, quality
from meshes.serial import Adjacency, MeshRequest, SerialMesh

FINE = 0.5  # of a box's longest side: the source's cells are kept where they are smaller than this
MARGIN = 0.5  # in boxes: the band's extra width beside a curve, where a later cut may fail
DEGENERATE = 1e-13  # cell quality at rounding level: the source's mesh is then used uncut
GRAZING = 0.01  # of a cell: an overlap with a plane this small does not count as a crossing
UNFOLLOWED = 0.01  # warn if the cells that cross jumps fill this share of the domain
LEAST_OPEN = 0.1  # solid boxes are meshed before they are dropped, and count for this much
MAX_GAP = 0.1  # of a curved facet's diameter: how far its true surface may lie from it


def follow(mesh: SerialMesh, parts: Sequence[Part], request: MeshRequest) -> SerialMesh:
    """A mesh of the same domain, regions and named facets, with no cell across a jump.

    Where a jump's plane nearly touches a curved wall, a few cells may still reach across it.
    """
    dim = mesh.points.shape[1]
    planes = request.jumps[:dim]
    if not any(map(len, planes)):
        return mesh
    crossing = Lattice.around(mesh.points, planes).cuts(mesh.points[mesh.cells]).any()
    if not crossing and request.solid is None:
        return mesh
    if not mesh.fitted:  # the vertices are about to be moved, which would hide a wrong shape
        warnings = chart(mesh, parts, request.geometry_degree).warnings
        mesh = replace(mesh, warnings=warnings, faceted=False)  # which would warn a second time
    walls = Walls.of(mesh, parts, request.period)
    work = walls.working_mesh()
    if not crossing and split_at_caps(work, walls, request.solid) is work:
        return mesh
    # A curve bulges beyond the source's vertices, and may cross further planes there.
    lattice = Lattice.around(np.vstack(_wall_bounds(work, walls, 0.0)), planes)
    _check_cell_count(mesh, lattice, request)
    if not walls.curved.any() and (blocks := Blocks.of(work, walls)):
        whole = blocks.lattice.joined(planes).filled(mesh.size)
        if not len(_fine_vertices(work, whole)):
            return walls.finished(blocks.meshed(walls, whole))
    if lattice.spacing.min() >= mesh.size:
        following: WorkingMesh | None = _cut_with_caps(work, walls, lattice, request)
    else:
        following = _band_and_boxes(work, walls, lattice.filled(mesh.size), mesh.size, request)
    if following is not None and quality(following.points[following.cells]).min() > DEGENERATE:
        mesh = walls.finished(following)
    advice = "Beside curved walls they could not be cut. Raise mesh.per_circle, or lower mesh.size."
    return replace(mesh, warnings=mesh.warnings + unfollowed(mesh, request, advice))


def _cut_with_caps(
    work: WorkingMesh, walls: Walls, lattice: Lattice, request: MeshRequest
) -> WorkingMesh:
    """Cut along all planes, and again if a curve still bulges across the solid's outline."""
    work = cut(work, walls, lattice)
    capped = split_at_caps(work, walls, request.solid)
    return work if capped is work else cut(capped, walls, lattice)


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


def _check_cell_count(mesh: SerialMesh, lattice: Lattice, request: MeshRequest) -> None:
    dim = len(lattice.planes)
    volumes = measure(mesh.points[mesh.cells])
    if request.solid is not None:
        volumes = volumes * np.maximum(open_shares(mesh, request), LEAST_OPEN)
    share = volumes.sum() / np.ptp(mesh.points, axis=0).prod()
    boxes = math.prod(float(parts.sum()) for parts in lattice.divisions(mesh.size))
    try:
        request.admit(dim, math.factorial(dim) * share * boxes)
    except InputError as error:
        raise InputError(
            f"grid: its jumps divide the domain into {' x '.join(map(str, lattice.shape))} boxes, "
            "which the mesh must follow. Coarsen the grid, lower method.degree, or set its "
            f'interpolation = "smooth". {error}'
        ) from None


def _fine_vertices(work: WorkingMesh, lattice: Lattice) -> Floats:
    """The vertices at which the source's cells are much smaller than the lattice's boxes."""
    codes = 2 * lattice.boxes(work.points)
    longest = (lattice.middles(codes + 2) - lattice.middles(codes)).max(axis=1)
    return work.points[(work.sizes < FINE * longest) & (work.sizes > 0)]


def _wall_bounds(work: WorkingMesh, walls: Walls, room: Floats | float) -> tuple[Floats, Floats]:
    """The bounding box of each true wall facet, widened by `room` if it is curved."""
    facets = work.points[work.facets]
    margin = (MAX_GAP * diameter(facets)[:, None] + room) * walls.curved[work.origin, None]
    return facets.min(axis=1) - margin, facets.max(axis=1) + margin


def _drop_inner_boxes(
    work: WorkingMesh, lattice: Lattice, bounds: tuple[Floats, Floats], fine: Floats, region: Ints
) -> WorkingMesh:
    """Drop the cells of the boxes that can be structured, and enter those boxes in `region`."""
    cells = work.points[work.cells]
    across = cells[lattice.cuts(cells)]
    band = lattice.touched(
        np.vstack([bounds[0], across.min(axis=1), fine]),
        np.vstack([bounds[1], across.max(axis=1), fine]),
    )
    boxes = lattice.boxes(cells.mean(axis=1))
    keep = band[tuple(boxes.T)]
    region[tuple(boxes[~keep].T)] = work.region[~keep]
    return work.with_cells(keep)


def _fits_boxes(work: WorkingMesh, lattice: Lattice) -> bool:
    """Whether each facet where the band ends lies within one face of a box."""
    adjacency = Adjacency.of(work.cells, work.points)
    outer = adjacency.facets[adjacency.back < 0]
    facets = work.points[outer[find_rows(outer, work.facets) < 0]]
    in_plane = (np.ptp(facets, axis=1) == 0) & (lattice.codes(facets[:, 0]) % 2 == 0)
    return bool(in_plane.any(axis=1).all()) and not lattice.cuts(facets).any()


def _band_and_boxes(
    work: WorkingMesh, walls: Walls, lattice: Lattice, size: float, request: MeshRequest
) -> WorkingMesh | None:
    """A mesh of cut cells along the walls and structured ones elsewhere. None if they misfit."""
    fine = _fine_vertices(work, lattice)
    stage = lattice.thinned(size)
    region = np.full(stage.shape, OUTSIDE)
    while True:
        last = stage.shape == lattice.shape
        work = _cut_with_caps(work, walls, stage, request) if last else cut(work, walls, stage)
        bounds = _wall_bounds(work, walls, 0.0 if last else MARGIN * stage.spacing)
        work = _drop_inner_boxes(work, stage, bounds, fine, region)
        if last:
            break
        size /= 2
        finer = lattice.thinned(size)
        stage, region = finer, stage.spread(region, finer)
    if not _fits_boxes(work, lattice):
        return None
    return with_boxes(work, BoxMesher(lattice, work.points, work.cells), region)
