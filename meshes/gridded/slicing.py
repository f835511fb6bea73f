"""Cut cells along a lattice's planes, by splitting the edges that cross them.

No cut may leave a cell too flat for its curved facet. That happens where a plane nearly touches a
curve: the facet is then halved and the cut is tried again. In the end a small cell may stay uncut.
"""

from dataclasses import replace

import numpy as np

from groundwork.arrays import EPSILON, Floats, Ints, Mask, length
from groundwork.simplex import determinant, edges
from meshes.gridded.arcs import arcs_over, gap_ratio, middles
from meshes.gridded.collapsing import without_slivers
from meshes.gridded.edges import Edges, between, edges_of
from meshes.gridded.lattice import Lattice
from meshes.gridded.working import Walls, WorkingMesh, quality

MIN_VOLUME_SHARE = 0.2  # that a cell must keep when one of its vertices moves onto a curve
MIN_QUALITY = {2: 3e-3, 3: 1e-4}  # beside an uncut edge, or cutting there would never end
SWEEPS = 8  # each halves the planes that an edge crosses, and a thinned lattice leaves it few
HALVINGS = {2: 4, 3: 2}  # of a facet that forbids a cut. In 3D, many do, and each takes long


def _flatness(work: WorkingMesh, walls: Walls, cells: Ints, stuck: Mask) -> Floats:
    """Above 1 if a cell is too flat for its curved facet, or is a `stuck` sliver.

    A cell is stuck if it has an edge that crosses a plane and could not be split.
    """
    thinness = MIN_QUALITY[work.dim] / np.maximum(quality(work.points[cells]), EPSILON)
    return np.maximum(gap_ratio(work, walls, cells), stuck * thinness)


def split_edges(
    work: WorkingMesh, walls: Walls, ends: Ints, share: Floats, straight: Floats, true: Floats
) -> WorkingMesh:
    """Split edges, in their order, at the points `straight`, and move those to `true`.

    An edge stays whole if its true point is NaN, or would make a cell too flat. If all stay whole,
    the result is `work` itself. New vertices are numbered last.
    """
    count, keep = len(work.points), np.isfinite(true).all(axis=1)
    while keep.any():
        chosen = Edges(ends[keep], count)
        (cells, parents), (facets, pieces_of) = map(chosen.split, (work.cells, work.facets))
        finer = WorkingMesh(
            points=np.vstack([work.points, true[keep]]),
            flat=np.vstack([work.flat, between(work.flat, chosen.ends, share[keep])]),
            sizes=np.append(work.sizes, between(work.sizes, chosen.ends, share[keep])),
            cells=cells,
            region=work.region[parents],
            facets=facets,
            origin=work.origin[pieces_of],
        )
        new = np.flatnonzero((cells >= count).any(axis=1))
        unmoved = np.vstack([work.points, straight[keep]])
        volume, was = (determinant(edges(points[cells[new]])) for points in (finer.points, unmoved))
        moved = (finer.points != unmoved).any(axis=1)
        crushed = cells[new[volume < MIN_VOLUME_SHARE * was]]
        rejected = crushed[moved[crushed]]
        if not len(rejected):
            whole = Edges(ends[~keep], count)
            stuck = whole.among(work.cells[parents[new]]).min(axis=1) < len(whole.ends)
            flatness = _flatness(finer, walls, cells[new], stuck)
            new, stuck, flatness = new[flatness > 1], stuck[flatness > 1], flatness[flatness > 1]
            worse = flatness > _flatness(work, walls, work.cells[parents[new]], stuck)
            rejected = cells[new[worse]].max(axis=1)  # the last cut, on the shortest edge
        if not len(rejected):
            return finer
        keep[np.flatnonzero(keep)[rejected - count]] = False
    return work


def _snapped_to_planes(work: WorkingMesh, lattice: Lattice) -> WorkingMesh:
    """Move the inner vertices that are very near a plane onto it, where their cells allow."""
    points = lattice.snapped(work.points, work.snap_distance(lattice) * ~work.on_wall[:, None])
    near = work.cells[(points != work.points).any(axis=1)[work.cells].any(axis=1)]
    least = MIN_VOLUME_SHARE * determinant(edges(work.points[near])).clip(0)
    while True:
        crushed = near[determinant(edges(points[near])) < least]
        if (points[crushed] == work.points[crushed]).all():
            return replace(work, points=points)
        points[crushed] = work.points[crushed]


def _longest_first(work: WorkingMesh, ends: Ints) -> Ints:
    return ends[np.argsort(-length(edges(work.points[ends])[:, 0]), kind="stable")]


def _sweep(
    work: WorkingMesh, walls: Walls, lattice: Lattice, axis: int, simplices: Ints
) -> WorkingMesh:
    """Split each edge of some cells or facets at the middle one of the planes that it crosses."""
    snapped = work.snapped_points(lattice)[:, axis]
    above, below = lattice.crossings(axis, snapped, snapped)

    def crossing(rows: Ints) -> Ints:
        return rows[above[rows].min(axis=1) < below[rows].max(axis=1)]

    ends = _longest_first(work, crossing(edges_of(crossing(simplices), len(work.points))[0]))
    if not len(ends):
        return work
    plane = lattice.planes[axis][(above[ends].min(axis=1) + below[ends].max(axis=1)) // 2]
    start, end = work.points[ends.T]
    share = (plane - start[:, axis]) / (end - start)[:, axis]
    straight = between(work.points, ends, share)
    straight[:, axis] = plane
    in_plane = (start == end) & (lattice.codes(start) % 2 == 0)
    true, (rows, arcs) = straight.copy(), arcs_over(work, walls, ends, in_plane)
    if len(rows):
        share[rows], true[rows] = arcs.meeting(axis, plane[rows], lattice.tolerance[axis])
    finer = split_edges(work, walls, ends, share, straight, true)
    return work if finer is work else _snapped_to_planes(finer, lattice)


def sliced(
    work: WorkingMesh, walls: Walls, lattice: Lattice, axis: int, inside: bool = True
) -> WorkingMesh:
    """The mesh, cut along the planes across one axis: at its walls, or `inside` too."""
    for _ in range(SWEEPS):
        before = work
        work = _sweep(work, walls, lattice, axis, work.cells if inside else work.facets)
        if work is before:
            break
    return work


def _halved_at(work: WorkingMesh, walls: Walls, cells: Ints) -> WorkingMesh:
    """Halve the curved edges of some cells, and lower the size there so they are not collapsed."""
    ends = _longest_first(work, edges_of(cells, len(work.points))[0])
    straight, true = work.points[ends].mean(axis=1), middles(work, walls, ends)
    bent = (straight != true).any(axis=1)
    ends, sizes = ends[bent], work.sizes.copy()
    np.minimum.at(sizes, ends, length(edges(work.points[ends])) / 2)
    half = np.full(len(ends), 0.5)
    return split_edges(replace(work, sizes=sizes), walls, ends, half, straight[bent], true[bent])


def cut(work: WorkingMesh, walls: Walls, lattice: Lattice) -> WorkingMesh:
    """The mesh, cut along all planes, with its slivers collapsed."""
    work = _snapped_to_planes(work, lattice)
    for left in range(HALVINGS[work.dim], -1, -1):
        for axis in range(work.dim):
            # Walls go first, so that collapsing moves their vertices onto nearby planes.
            for inside in (False, True):
                count = len(work.points)
                work = sliced(work, walls, lattice, axis, inside)
                if len(work.points) > count:
                    work = without_slivers(work, walls, lattice, count)
        uncut = work.cells[lattice.cuts(work.snapped_points(lattice)[work.cells])]
        if not len(uncut) or not left:
            break
        work = _halved_at(work, walls, uncut)
    return work
