"""Improve triangles by flipping the edges that are on no wall and no plane."""

from dataclasses import replace

import numpy as np

from groundwork.arrays import Ints, find_rows
from meshes.gridded.arcs import gap_ratio
from meshes.gridded.working import Walls, WorkingMesh, quality
from meshes.serial import Adjacency

GAIN = 1.05  # a flip must raise the worse triangle's quality by this factor, so ties stay
ROUNDS = 6  # only long fans need more, and the next call continues with them


def flipped(work: WorkingMesh, walls: Walls, planes: Ints) -> WorkingMesh:
    """The 2D mesh, with better cells. `planes` has each vertex's plane by axis, or -1."""
    for _ in range(ROUNDS):
        adjacency = Adjacency.of(work.cells, work.points)
        first, second = planes[adjacency.facets.T]
        free = (adjacency.back >= 0) & ~((first == second) & (first >= 0)).any(axis=1)
        free &= find_rows(adjacency.facets, work.facets) < 0
        sides, ends = np.stack([adjacency.front, adjacency.back])[:, free], adjacency.facets[free]
        pairs, apex = sides // 3, work.cells.ravel()[sides[1], None]
        front = work.cells[pairs[0]]
        swapped = np.stack([np.where(front == ends[:, [end]], apex, front) for end in (0, 1)])
        before = quality(work.points[work.cells])[pairs].min(axis=0)
        after = np.minimum(*(quality(work.points[cells]) for cells in swapped))
        good = np.flatnonzero(after > GAIN * before.clip(0))
        was, ratio = (
            gap_ratio(work, walls, cells[:, good].reshape(-1, 3)).reshape(2, -1).max(axis=0)
            for cells in (work.cells[pairs], swapped)
        )
        good = good[ratio <= was.clip(1)]
        if not len(good):
            break
        good = good[np.argsort(before[good], kind="stable")]
        claim, rank = np.full(len(work.cells), len(good)), np.arange(len(good))
        np.minimum.at(claim, pairs[:, good].ravel(), np.tile(rank, 2))
        good = good[(claim[pairs[:, good]] == rank).all(axis=0)]
        cells = work.cells.copy()
        cells[pairs[:, good]] = swapped[:, good]
        work = replace(work, cells=cells)
    return work
