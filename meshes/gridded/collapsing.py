"""Remove the slivers and spare vertices that slicing leaves, by collapsing edges.

A vertex merges only into a neighbour on all of its own planes and walls, so those stay followed.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from groundwork.arrays import Floats, Ints, Mask, batches, best_by, dot, find_rows, length
from groundwork.grids.blocks import members
from meshes.gridded.arcs import gap_ratio
from meshes.gridded.flipping import flipped
from meshes.gridded.lattice import Lattice
from meshes.gridded.working import Walls, WorkingMesh, edge_vertices, quality

QUALITY_FLOOR = 0.5  # a collapse may lower a cell's quality to this share of a structured cell's
LONGEST = 1.5  # the longest edge that a collapse may make, in the source's edge lengths
SHORT = 0.2  # in those lengths: a shorter edge is collapsed even if that makes longer ones
COLLINEAR = 1e-9  # 1 - cos of the angle by which a rim may turn at a vertex that is to go
TRIED = 4  # nearest neighbours that are tried for each vertex; farther ones seldom do better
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


def _along_walls(work: WorkingMesh, walls: Walls, gone: Ints, kept: Ints) -> Mask:
    """Whether moving each vertex to its neighbour leaves the walls as they are."""
    count = len(work.points)
    row, facet = _Stars(work.facets, count).of(gone)
    facets = work.facets[facet]
    shared = (facets == kept[row, None]).any(axis=1)
    labels = row * len(walls.label) + walls.label[work.origin[facet]]
    moved = np.where(facets == gone[row, None], kept[row, None], facets)
    doubled = ~shared & (find_rows(moved, work.facets) >= 0)
    allowed = np.ones(len(gone), dtype=bool)
    allowed[row[doubled | ~np.isin(labels, labels[shared])]] = False

    rims = walls.rims(work.facets, work.origin)
    if work.dim == 2:
        return allowed & ~np.isin(gone, rims)
    # A vertex may slide along a rim that runs straight on, or that is where curved walls meet.
    row, rim = _Stars(rims, count).of(gone)
    others = rims[rim].sum(axis=1) - gone[row]
    ways = work.points[others] - work.points[gone[row]]
    ahead = work.points[kept[row]] - work.points[gone[row]]
    straight = np.abs(dot(ways, ahead)) >= (1 - COLLINEAR) * length(ways) * length(ahead)
    straight |= np.isin(gone[row], work.facets[walls.curved[work.origin]])
    meeting, along, smooth = (
        np.bincount(row, weights, len(gone)) for weights in (None, others == kept[row], straight)
    )
    return allowed & ((meeting == 0) | ((meeting == 2) & (along == 1) & (smooth == 2)))


def _candidates(work: WorkingMesh, walls: Walls, planes: Ints, active: Mask) -> tuple[Ints, Ints]:
    """Vertices, with the nearest neighbours that they may merge into."""
    count, pairs = len(work.points), edge_vertices(work.dim + 1)
    ends = work.cells[active[work.cells].any(axis=1)][:, np.vstack([pairs, pairs[:, ::-1]])]
    ends = ends[active[ends[..., 0]]]
    gone, kept = np.divmod(np.unique(ends[:, 0] * count + ends[:, 1]), count)
    allowed = ((planes[gone] < 0) | (planes[gone] == planes[kept])).all(axis=1)
    gone, kept = gone[allowed], kept[allowed]
    allowed = _along_walls(work, walls, gone, kept)
    gone, kept = gone[allowed], kept[allowed]
    order = np.lexsort((length(work.points[gone] - work.points[kept]), gone))
    gone, kept = gone[order], kept[order]
    nearest = np.arange(len(gone)) - np.searchsorted(gone, gone) < TRIED
    return gone[nearest], kept[nearest]


def _outcomes(work: WorkingMesh, stars: _Stars, gone: Ints, kept: Ints) -> Floats:
    """The least quality round each collapse before it and after it, and its longest new edge."""
    outcomes = np.zeros((3, len(gone)))
    for batch in batches(len(gone), 10 * work.dim**2):
        row, cell = stars.of(gone[batch])
        cells, starts = work.cells[cell], np.flatnonzero(np.diff(row, prepend=-1))
        old, new = gone[batch][row, None], kept[batch][row, None]
        distinct, position = np.unique(cell, return_inverse=True)
        before = quality(work.points[work.cells[distinct]])[position]
        staying, moved = (
            (cells != new).all(axis=1),
            work.points[np.where(cells == old, new, cells)],
        )
        reach = length(moved - work.points[new]).max(axis=1) * staying
        outcomes[0, batch] = np.minimum.reduceat(before, starts)
        outcomes[1, batch] = np.minimum.reduceat(np.where(staying, quality(moved), 1), starts)
        outcomes[2, batch] = np.maximum.reduceat(reach, starts)
    return outcomes


def _independent_set(work: WorkingMesh, gone: Ints) -> Mask:
    """A maximal subset of some vertices in which no two share a cell (Luby's algorithm)."""
    count = len(work.points)
    rank = np.full(count, count)
    rank[gone] = np.random.default_rng(0).permutation(len(gone))  # sorted ranks take many rounds
    chosen, cells = np.zeros(count, dtype=bool), work.cells
    while (waiting := rank < count).any():
        cells = cells[waiting[cells].any(axis=1)]
        ranks = rank[cells]
        waiting[cells[ranks > ranks.min(axis=1, keepdims=True)]] = False
        chosen |= waiting
        rank[cells[waiting[cells].any(axis=1)]] = count
    return chosen[gone]


def _collapsed(work: WorkingMesh, gone: Ints, kept: Ints) -> WorkingMesh:
    number = np.arange(len(work.points))
    number[gone] = kept

    def whole(simplices: Ints) -> Mask:
        first, second = edge_vertices(simplices.shape[1]).T
        return (simplices[:, first] != simplices[:, second]).all(axis=1)

    cells, facets = number[work.cells], number[work.facets]
    cell_survives, facet_survives = whole(cells), whole(facets)
    return replace(
        work,
        cells=cells[cell_survives],
        region=work.region[cell_survives],
        facets=facets[facet_survives],
        origin=work.origin[facet_survives],
    )


def _too_flat(work: WorkingMesh, walls: Walls, stars: _Stars, gone: Ints, kept: Ints) -> Mask:
    """Which of some independent collapses would leave a cell too flat for its curve."""
    row, cell = stars.of(gone)
    cells, (before, after) = work.cells[cell], np.ones((2, len(gone)))
    staying = (cells != kept[row, None]).all(axis=1)
    moved = np.where(cells == gone[row, None], kept[row, None], cells)[staying]
    np.maximum.at(after, row[staying], gap_ratio(_collapsed(work, gone, kept), walls, moved))
    doubtful = after[row] > 1
    np.maximum.at(before, row[doubtful], gap_ratio(work, walls, cells[doubtful]))
    return after > before


def _planes(work: WorkingMesh, lattice: Lattice) -> Ints:
    """The codes of the inner planes that each vertex is on, or -1, by axis."""
    codes = lattice.codes(work.snapped_points(lattice))
    inner = (codes % 2 == 0) & (codes > 0) & (codes < 2 * np.array(lattice.shape))
    return np.where(inner, codes, -1)


def without_slivers(
    work: WorkingMesh, walls: Walls, lattice: Lattice, first_new: int
) -> WorkingMesh:
    """The mesh, with edges collapsed and flipped round its vertices from `first_new` on."""
    (count, dim), planes = work.points.shape, _planes(work, lattice)
    corner = np.tri(dim + 1, dim, -1) * np.minimum(lattice.spacing, work.sizes.max())
    floor = QUALITY_FLOOR * float(quality(corner[None])[0])
    if dim == 2:
        work = flipped(work, walls, planes)
    active, refused = np.zeros(count, dtype=bool), np.zeros(0, dtype=int)
    active[work.cells[(work.cells >= first_new).any(axis=1)]] = True
    loose = (planes < 0).any(axis=1) & ~walls.on_periodic_side(work.points)
    for _ in range(ROUNDS):
        gone, kept = _candidates(work, walls, planes, active & loose)
        stars = _Stars(work.cells, count)
        before, after, reach = _outcomes(work, stars, gone, kept)
        sizes, step = work.sizes[gone], length(work.points[gone] - work.points[kept])
        good = (after >= np.minimum(before, floor)) & (after > 0)
        good &= ~np.isin(gone * count + kept, refused)
        good &= (reach <= LONGEST * sizes) | (step <= SHORT * sizes)
        if not good.any():
            break
        best = np.flatnonzero(good)[best_by(gone[good], -after[good])]
        chosen = best[_independent_set(work, gone[best])]
        too_flat = _too_flat(work, walls, stars, gone[chosen], kept[chosen])
        refused = np.append(refused, (gone * count + kept)[chosen[too_flat]])
        chosen = chosen[~too_flat]
        active[:] = False
        active[gone[best]] = True
        active[work.cells[stars.of(gone[chosen])[1]]] = True
        work = _collapsed(work, gone[chosen], kept[chosen])
    return (flipped(work, walls, planes) if dim == 2 else work).with_cells(slice(None))
