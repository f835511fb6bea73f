"""Improve triangles by swapping the diagonal of two, unless it is on a wall or a plane."""

from dataclasses import replace

import numpy as np

from groundwork.arrays import Ints, find_rows
from meshes.gridded.arcs import strain
from meshes.gridded.draft import Draft, Walls, fullness
from meshes.serial import Adjacency

GAIN = 1.05  # times the worse triangle's fullness, which a swap must reach; so ties stay
ROUNDS = 6  # what is left after them are long fans, which the next tidying takes up


def flipped(draft: Draft, walls: Walls, planes: Ints) -> Draft:
    """The 2D mesh, with fuller cells. `planes` has those of each vertex by axis, or -1."""
    for _ in range(ROUNDS):
        adjacency = Adjacency.of(draft.cells, draft.points)
        first, second = planes[adjacency.facets.T]
        free = (adjacency.back >= 0) & ~((first == second) & (first >= 0)).any(axis=1)
        free &= find_rows(adjacency.facets, draft.facets) < 0
        sides, ends = np.stack([adjacency.front, adjacency.back])[:, free], adjacency.facets[free]
        pairs, apex = sides // 3, draft.cells.ravel()[sides[1], None]
        front = draft.cells[pairs[0]]
        swapped = np.stack([np.where(front == ends[:, [end]], apex, front) for end in (0, 1)])
        before = fullness(draft.points[draft.cells])[pairs].min(axis=0)
        after = np.minimum(*(fullness(draft.points[cells]) for cells in swapped))
        good = np.flatnonzero(after > GAIN * before.clip(0))
        was, strained = (
            strain(draft, walls, cells[:, good].reshape(-1, 3)).reshape(2, -1).max(axis=0)
            for cells in (draft.cells[pairs], swapped)
        )
        good = good[strained <= was.clip(1)]
        if not len(good):
            break
        good = good[np.argsort(before[good], kind="stable")]
        claim, rank = np.full(len(draft.cells), len(good)), np.arange(len(good))
        np.minimum.at(claim, pairs[:, good].ravel(), np.tile(rank, 2))
        good = good[(claim[pairs[:, good]] == rank).all(axis=0)]
        cells = draft.cells.copy()
        cells[pairs[:, good]] = swapped[:, good]
        draft = replace(draft, cells=cells)
    return draft
