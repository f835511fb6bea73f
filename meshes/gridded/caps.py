"""Find where a 2D curve bulges across the outline of the solid, though its facet does not.

Cutting splits only the edges that cross a plane, and so misses such a cap. Between two rocks that
costs little, but a solid cap closes a part of the boundary.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from groundwork.arrays import Floats, Ints, Mask, find_rows
from groundwork.simplex import facet_vertices
from meshes.gridded.arcs import arcs_over
from meshes.gridded.edges import between
from meshes.gridded.slicing import split_edges
from meshes.gridded.working import SLIVER, Walls, WorkingMesh

STATIONS = np.arange(1, 32) / 32  # along each curve. A cap between two is shallower than `SLIVER`


def split_at_caps(
    work: WorkingMesh, walls: Walls, solid: Callable[[Floats, Ints], Mask] | None
) -> WorkingMesh:
    """The mesh with a vertex in each cap, which cutting then parts from its cell.

    If there is no cap, the result is `work` itself.
    """
    if solid is None or work.dim != 2 or not walls.curved.any():
        return work
    rows, arcs = arcs_over(work, walls, work.facets, np.zeros(work.facets.shape, dtype=bool))
    ends = work.facets[rows]
    cell = find_rows(ends, work.cells[:, facet_vertices(2)].reshape(-1, 2)) // 3
    centres = work.points[work.cells[cell]].mean(axis=1)
    true = np.stack([arcs.at(np.full(len(ends), share)) for share in STATIONS])
    points = np.concatenate([centres[None], true + SLIVER * (centres - true)])
    states = solid(points.reshape(-1, 2), np.tile(work.region[cell], len(points)))
    states = states.reshape(len(points), -1)
    beyond = (states[1:] != states[0]) & np.isfinite(true).all(axis=2)
    if not len(capped := np.flatnonzero(beyond.any(axis=0))):
        return work

    middle = (2 * beyond.cumsum(axis=0) > beyond.sum(axis=0)).argmax(axis=0)[capped]
    ends, share = ends[capped], STATIONS[middle]
    straight = between(work.points, ends, share)
    finer = split_edges(work, walls, ends, share, straight, true[middle, capped])
    if finer is work:
        return work
    # A vertex of size zero is never collapsed.
    return replace(finer, sizes=np.pad(work.sizes, (0, len(finer.points) - len(work.points))))
