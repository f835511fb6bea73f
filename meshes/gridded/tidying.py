"""Remove the slivers and spare vertices that slicing leaves, by collapsing edges.

A vertex merges only into a neighbour on all of its own planes and walls, so those stay followed.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from groundwork.arrays import Floats, Ints, Mask, batches, best_by, dot, find_rows, length
from groundwork.grids.blocks import members
from meshes.gridded.arcs import strain
from meshes.gridded.draft import Draft, Walls, edge_vertices, fullness
from meshes.gridded.flipping import flipped
from meshes.gridded.lattice import Lattice

FAIR = 0.5  # of the fullness of a box's own simplices: a collapse may lower a cell's to this
LONGEST = 1.5  # times the source's edge length, that a collapse may make an edge
SHORT = 0.2  # times that length: so short an edge may go, however long its neighbours are
STRAIGHT_ON = 1e-9  # 1 - cos of the angle by which a rim may turn at a vertex that is to go
TRIED = 4  # of a vertex's nearest neighbours; farther ones seldom do better
ROUNDS = 40  # each removes a fifth or so of the spare vertices


@dataclass(frozen=True)
class _Stars:
    """The simplices round each vertex."""

    simplices: Ints
    count: int  # of vertices

    @cached_property
    def _sorted(self) -> tuple[Ints, Ints]:
        flat = self.simplices.ravel()
        starts = np.append(0, np.cumsum(np.bincount(flat, minlength=self.count)))
        return starts[:, None], np.argsort(flat) // self.simplices.shape[1]

    def of(self, vertices: Ints) -> tuple[Ints, Ints]:
        """Pairs of a position in `vertices`, ascending, and a simplex round that vertex."""
        starts, simplex = self._sorted
        row, slot = members(starts[vertices], starts[vertices + 1])
        return row, simplex[slot[:, 0]]


def _along_walls(draft: Draft, walls: Walls, gone: Ints, kept: Ints) -> Mask:
    """Whether moving each vertex to its neighbour leaves the walls as they are."""
    count = len(draft.points)
    row, facet = _Stars(draft.facets, count).of(gone)
    facets = draft.facets[facet]
    shared = (facets == kept[row, None]).any(axis=1)
    labels = row * len(walls.label) + walls.label[draft.origin[facet]]
    moved = np.where(facets == gone[row, None], kept[row, None], facets)
    doubled = ~shared & (find_rows(moved, draft.facets) >= 0)
    allowed = np.ones(len(gone), dtype=bool)
    allowed[row[doubled | ~np.isin(labels, labels[shared])]] = False

    rims = walls.rims(draft.facets, draft.origin)
    if draft.dim == 2:
        return allowed & ~np.isin(gone, rims)
    # A vertex may slide along a rim that runs straight on, or that is where curved walls meet.
    row, rim = _Stars(rims, count).of(gone)
    others = rims[rim].sum(axis=1) - gone[row]
    ways = draft.points[others] - draft.points[gone[row]]
    ahead = draft.points[kept[row]] - draft.points[gone[row]]
    straight = np.abs(dot(ways, ahead)) >= (1 - STRAIGHT_ON) * length(ways) * length(ahead)
    straight |= np.isin(gone[row], draft.facets[walls.curved[draft.origin]])
    meeting, along, smooth = (
        np.bincount(row, weights, len(gone)) for weights in (None, others == kept[row], straight)
    )
    return allowed & ((meeting == 0) | ((meeting == 2) & (along == 1) & (smooth == 2)))


def _candidates(draft: Draft, walls: Walls, planes: Ints, active: Mask) -> tuple[Ints, Ints]:
    """Vertices, with the nearest neighbours that they may merge into."""
    count, pairs = len(draft.points), edge_vertices(draft.dim + 1)
    ends = draft.cells[active[draft.cells].any(axis=1)][:, np.vstack([pairs, pairs[:, ::-1]])]
    ends = ends[active[ends[..., 0]]]
    gone, kept = np.divmod(np.unique(ends[:, 0] * count + ends[:, 1]), count)
    allowed = ((planes[gone] < 0) | (planes[gone] == planes[kept])).all(axis=1)
    gone, kept = gone[allowed], kept[allowed]
    allowed = _along_walls(draft, walls, gone, kept)
    gone, kept = gone[allowed], kept[allowed]
    order = np.lexsort((length(draft.points[gone] - draft.points[kept]), gone))
    gone, kept = gone[order], kept[order]
    nearest = np.arange(len(gone)) - np.searchsorted(gone, gone) < TRIED
    return gone[nearest], kept[nearest]


def _outcomes(draft: Draft, stars: _Stars, gone: Ints, kept: Ints) -> Floats:
    """The least fullness round each collapse before it and after it, and its longest new edge."""
    outcomes = np.zeros((3, len(gone)))
    for batch in batches(len(gone), 10 * draft.dim**2):
        row, cell = stars.of(gone[batch])
        cells, starts = draft.cells[cell], np.flatnonzero(np.diff(row, prepend=-1))
        old, new = gone[batch][row, None], kept[batch][row, None]
        distinct, position = np.unique(cell, return_inverse=True)
        before = fullness(draft.points[draft.cells[distinct]])[position]
        staying, moved = (
            (cells != new).all(axis=1),
            draft.points[np.where(cells == old, new, cells)],
        )
        reach = length(moved - draft.points[new]).max(axis=1) * staying
        outcomes[0, batch] = np.minimum.reduceat(before, starts)
        outcomes[1, batch] = np.minimum.reduceat(np.where(staying, fullness(moved), 1), starts)
        outcomes[2, batch] = np.maximum.reduceat(reach, starts)
    return outcomes


def _apart(draft: Draft, gone: Ints) -> Mask:
    """As many of some vertices as can go at once, as no two share a cell."""
    count = len(draft.points)
    rank = np.full(count, count)
    rank[gone] = np.random.default_rng(0).permutation(len(gone))  # in order, they would queue
    chosen, cells = np.zeros(count, dtype=bool), draft.cells
    while (waiting := rank < count).any():
        cells = cells[waiting[cells].any(axis=1)]
        ranks = rank[cells]
        waiting[cells[ranks > ranks.min(axis=1, keepdims=True)]] = False
        chosen |= waiting
        rank[cells[waiting[cells].any(axis=1)]] = count
    return chosen[gone]


def _collapsed(draft: Draft, gone: Ints, kept: Ints) -> Draft:
    number = np.arange(len(draft.points))
    number[gone] = kept

    def whole(simplices: Ints) -> Mask:
        first, second = edge_vertices(simplices.shape[1]).T
        return (simplices[:, first] != simplices[:, second]).all(axis=1)

    cells, facets = number[draft.cells], number[draft.facets]
    solid, wide = whole(cells), whole(facets)
    return replace(
        draft,
        cells=cells[solid],
        region=draft.region[solid],
        facets=facets[wide],
        origin=draft.origin[wide],
    )


def _straining(draft: Draft, walls: Walls, stars: _Stars, gone: Ints, kept: Ints) -> Mask:
    """Which of some collapses, far enough apart, would leave a cell too flat for its curve."""
    row, cell = stars.of(gone)
    cells, (before, after) = draft.cells[cell], np.ones((2, len(gone)))
    staying = (cells != kept[row, None]).all(axis=1)
    moved = np.where(cells == gone[row, None], kept[row, None], cells)[staying]
    np.maximum.at(after, row[staying], strain(_collapsed(draft, gone, kept), walls, moved))
    doubtful = after[row] > 1
    np.maximum.at(before, row[doubtful], strain(draft, walls, cells[doubtful]))
    return after > before


def _planes(draft: Draft, lattice: Lattice) -> Ints:
    """The codes of the inner planes that each vertex is on, or -1, by axis."""
    codes = lattice.codes(draft.nominal(lattice))
    inner = (codes % 2 == 0) & (codes > 0) & (codes < 2 * np.array(lattice.shape))
    return np.where(inner, codes, -1)


def tidied(draft: Draft, walls: Walls, lattice: Lattice, first_new: int) -> Draft:
    """The mesh, tidied round its vertices from `first_new` on."""
    (count, dim), planes = draft.points.shape, _planes(draft, lattice)
    corner = np.tri(dim + 1, dim, -1) * np.minimum(lattice.spacing, draft.sizes.max())
    fair = FAIR * float(fullness(corner[None])[0])
    if dim == 2:
        draft = flipped(draft, walls, planes)
    active, refused = np.zeros(count, dtype=bool), np.zeros(0, dtype=int)
    active[draft.cells[(draft.cells >= first_new).any(axis=1)]] = True
    loose = (planes < 0).any(axis=1) & ~walls.on_periodic_side(draft.points)
    for _ in range(ROUNDS):
        gone, kept = _candidates(draft, walls, planes, active & loose)
        stars = _Stars(draft.cells, count)
        before, after, reach = _outcomes(draft, stars, gone, kept)
        sizes, step = draft.sizes[gone], length(draft.points[gone] - draft.points[kept])
        good = (after >= np.minimum(before, fair)) & (after > 0)
        good &= ~np.isin(gone * count + kept, refused)
        good &= (reach <= LONGEST * sizes) | (step <= SHORT * sizes)
        if not good.any():
            break
        best = np.flatnonzero(good)[best_by(gone[good], -after[good])]
        chosen = best[_apart(draft, gone[best])]
        harmful = _straining(draft, walls, stars, gone[chosen], kept[chosen])
        refused = np.append(refused, (gone * count + kept)[chosen[harmful]])
        chosen = chosen[~harmful]
        active[:] = False
        active[gone[best]] = True
        active[draft.cells[stars.of(gone[chosen])[1]]] = True
        draft = _collapsed(draft, gone[chosen], kept[chosen])
    return (flipped(draft, walls, planes) if dim == 2 else draft).with_cells(slice(None))
