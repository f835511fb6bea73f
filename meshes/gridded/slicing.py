"""Cut cells along a lattice's planes, by splitting the edges that cross them.

No cut may leave a cell too flat for its curved facet. Where one would, as a plane nearly touches
a curve, that facet is halved and the cut is tried again. In the end a small cell may stay uncut.
"""

from dataclasses import replace

import numpy as np

from groundwork.arrays import EPSILON, Floats, Ints, Mask, length
from groundwork.simplex import determinant, edges
from meshes.gridded.arcs import arcs_over, middles, strain
from meshes.gridded.draft import Draft, Walls, fullness
from meshes.gridded.edges import Edges, between, edges_of
from meshes.gridded.lattice import Lattice
from meshes.gridded.tidying import tidied

CRUSHED = 0.2  # the least share of its volume that a cell may keep when a vertex goes onto a curve
FLATTEST = {2: 3e-3, 3: 1e-4}  # fullness, beside an uncut edge: cuts would there go on for ever
SWEEPS = 8  # each halves the planes that an edge crosses, and a thinned lattice leaves it few
HALVINGS = {2: 4, 3: 2}  # of a facet that forbids a cut. In 3D, many do, and each takes long


def _harm(draft: Draft, walls: Walls, cells: Ints, stuck: Mask) -> Floats:
    """Above 1 for a cell that is too flat: for its curved facet, or to be `stuck` with."""
    thinness = FLATTEST[draft.dim] / np.maximum(fullness(draft.points[cells]), EPSILON)
    return np.maximum(strain(draft, walls, cells), stuck * thinness)


def _split(
    draft: Draft, walls: Walls, ends: Ints, share: Floats, straight: Floats, true: Floats
) -> Draft:
    """Split edges, in their order, at the points `straight`, and move those to `true`.

    An edge stays whole if its true point is NaN, or would harm a cell. If all do, the result is
    `draft` itself. New vertices are numbered last.
    """
    count, keep = len(draft.points), np.isfinite(true).all(axis=1)
    while keep.any():
        chosen = Edges(ends[keep], count)
        (cells, parents), (facets, pieces_of) = map(chosen.split, (draft.cells, draft.facets))
        finer = Draft(
            points=np.vstack([draft.points, true[keep]]),
            flat=np.vstack([draft.flat, between(draft.flat, chosen.ends, share[keep])]),
            sizes=np.append(draft.sizes, between(draft.sizes, chosen.ends, share[keep])),
            cells=cells,
            region=draft.region[parents],
            facets=facets,
            origin=draft.origin[pieces_of],
        )
        new = np.flatnonzero((cells >= count).any(axis=1))
        unmoved = np.vstack([draft.points, straight[keep]])
        volume, was = (determinant(edges(points[cells[new]])) for points in (finer.points, unmoved))
        moved = (finer.points != unmoved).any(axis=1)
        crushed = cells[new[volume < CRUSHED * was]]
        culprits = crushed[moved[crushed]]
        if not len(culprits):
            whole = Edges(ends[~keep], count)
            stuck = whole.among(draft.cells[parents[new]]).min(axis=1) < len(whole.ends)
            harm = _harm(finer, walls, cells[new], stuck)
            new, stuck, harm = new[harm > 1], stuck[harm > 1], harm[harm > 1]
            worse = harm > _harm(draft, walls, draft.cells[parents[new]], stuck)
            culprits = cells[new[worse]].max(axis=1)  # the last cut, on the shortest edge
        if not len(culprits):
            return finer
        keep[np.flatnonzero(keep)[culprits - count]] = False
    return draft


def _settled(draft: Draft, lattice: Lattice) -> Draft:
    """Move the inner vertices that are very near a plane onto it, where their cells allow."""
    points = lattice.snapped(draft.points, draft.reach(lattice) * ~draft.on_wall[:, None])
    near = draft.cells[(points != draft.points).any(axis=1)[draft.cells].any(axis=1)]
    least = CRUSHED * determinant(edges(draft.points[near])).clip(0)
    while True:
        crushed = near[determinant(edges(points[near])) < least]
        if (points[crushed] == draft.points[crushed]).all():
            return replace(draft, points=points)
        points[crushed] = draft.points[crushed]


def _longest_first(draft: Draft, ends: Ints) -> Ints:
    return ends[np.argsort(-length(edges(draft.points[ends])[:, 0]), kind="stable")]


def _sweep(draft: Draft, walls: Walls, lattice: Lattice, axis: int, simplices: Ints) -> Draft:
    """Split each edge of some cells or facets at the middle one of the planes that it crosses."""
    nominal = draft.nominal(lattice)[:, axis]
    above, below = lattice.crossings(axis, nominal, nominal)

    def crossing(rows: Ints) -> Ints:
        return rows[above[rows].min(axis=1) < below[rows].max(axis=1)]

    ends = _longest_first(draft, crossing(edges_of(crossing(simplices), len(draft.points))[0]))
    if not len(ends):
        return draft
    plane = lattice.planes[axis][(above[ends].min(axis=1) + below[ends].max(axis=1)) // 2]
    start, end = draft.points[ends.T]
    share = (plane - start[:, axis]) / (end - start)[:, axis]
    straight = between(draft.points, ends, share)
    straight[:, axis] = plane
    level = (start == end) & (lattice.codes(start) % 2 == 0)
    true, (rows, arcs) = straight.copy(), arcs_over(draft, walls, ends, level)
    if len(rows):
        share[rows], true[rows] = arcs.meeting(axis, plane[rows], lattice.tolerance[axis])
    finer = _split(draft, walls, ends, share, straight, true)
    return draft if finer is draft else _settled(finer, lattice)


def sliced(draft: Draft, walls: Walls, lattice: Lattice, axis: int, inside: bool = True) -> Draft:
    """The mesh, cut along the planes across one axis: at its walls, or `inside` too."""
    for _ in range(SWEEPS):
        before = draft
        draft = _sweep(draft, walls, lattice, axis, draft.cells if inside else draft.facets)
        if draft is before:
            break
    return draft


def _halved_at(draft: Draft, walls: Walls, cells: Ints) -> Draft:
    """Halve the curved edges of some cells, and note their size, so that tidying leaves them."""
    ends = _longest_first(draft, edges_of(cells, len(draft.points))[0])
    straight, true = draft.points[ends].mean(axis=1), middles(draft, walls, ends)
    bent = (straight != true).any(axis=1)
    ends, sizes = ends[bent], draft.sizes.copy()
    np.minimum.at(sizes, ends, length(edges(draft.points[ends])) / 2)
    half = np.full(len(ends), 0.5)
    return _split(replace(draft, sizes=sizes), walls, ends, half, straight[bent], true[bent])


def cut(draft: Draft, walls: Walls, lattice: Lattice) -> Draft:
    """The mesh, cut along all planes and tidied."""
    draft = _settled(draft, lattice)
    for left in range(HALVINGS[draft.dim], -1, -1):
        for axis in range(draft.dim):
            # Walls go first: tidying then moves their vertices onto the planes that pass close by.
            for inside in (False, True):
                count = len(draft.points)
                draft = sliced(draft, walls, lattice, axis, inside)
                if len(draft.points) > count:
                    draft = tidied(draft, walls, lattice, count)
        uncut = draft.cells[lattice.cuts(draft.nominal(lattice)[draft.cells])]
        if not len(uncut) or not left:
            break
        draft = _halved_at(draft, walls, uncut)
    return draft
