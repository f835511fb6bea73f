"""Snap polylines together: merge near vertices, attach vertices to near edges, node crossings.

This is snap noding, as in JTS, with an order of precedence. Each path has a rank, and where two
come close, the one of higher rank moves.
"""

from collections.abc import Sequence

import numpy as np
import shapely

from groundwork.arrays import Floats, Ints, best_by, dot, find_rows, groups, length, row_ids

PASSES = 30  # a few are usual; each can bring vertices within reach of further edges


def closest_on(segments: Floats, points: Floats) -> tuple[Floats, Floats]:
    """Each point's closest point on its segment, and how far along it that lies, from 0 to 1."""
    start, span = segments[:, 0], segments[:, 1] - segments[:, 0]
    share = np.clip(dot(points - start, span) / dot(span, span), 0, 1)
    return start + share[:, None] * span, share


def pairs_within(points: Floats, segments: Floats, distance: float) -> tuple[Ints, Ints]:
    """All pairs of a point and a segment that are within a distance."""
    tree = shapely.STRtree(shapely.linestrings(segments))
    point, segment = tree.query(shapely.points(points), "dwithin", distance)
    return point, segment


class Network:
    """Paths over shared vertices. A path may be a single vertex."""

    def __init__(self, paths: Sequence[Floats], ranks: Sequence[int]) -> None:
        self.points, vertex = np.unique(np.concatenate(paths), axis=0, return_inverse=True)
        self.vertex: Ints = vertex.ravel()  # those of all paths, one path after the other
        self.path: Ints = np.repeat(np.arange(len(paths)), list(map(len, paths)))
        self.ranks = np.array(ranks)
        self._drop_repeats()

    def paths(self) -> list[Ints]:
        """The vertices of each path."""
        return [self.vertex[rows] for _, rows in groups(self.path)]

    def vertex_ranks(self) -> Ints:
        """The least rank of the paths through each vertex. A vertex out of use has a higher one."""
        ranks = np.full(len(self.points), self.ranks.max() + 1)
        np.minimum.at(ranks, self.vertex, self.ranks[self.path])
        return ranks

    def edges(self) -> tuple[Ints, Ints]:
        """The two vertices of each distinct edge, and the first path of least rank along it."""
        steps, ends = self._steps()
        first = best_by(row_ids(ends), self.ranks[self.path[steps]].astype(float))
        return ends[first], self.path[steps[first]]

    def snap(self, tolerance: float, rounding: float) -> None:
        """Make what is within the tolerance coincide. Within `rounding` it does so already."""
        for _ in range(PASSES):
            self._merge_vertices(tolerance)
            if not (self._attach_vertices(tolerance, rounding) or self._node_crossings()):
                return

    def _steps(self) -> tuple[Ints, Ints]:
        """The positions in `vertex` at which an edge starts, and those edges."""
        steps = np.flatnonzero(self.path[:-1] == self.path[1:])
        return steps, np.column_stack([self.vertex[steps], self.vertex[steps + 1]])

    def _drop_repeats(self) -> None:
        keep = np.append(True, (np.diff(self.vertex) != 0) | (np.diff(self.path) != 0))
        self.vertex, self.path = self.vertex[keep], self.path[keep]

    def _sharpness(self) -> Floats:
        """The length of the sum of the unit vectors along a vertex's edges: 0 if they run on."""
        ends, _ = self.edges()
        spans = self.points[ends[:, 1]] - self.points[ends[:, 0]]
        along = spans / length(spans)[:, None]
        sums = np.zeros_like(self.points)
        np.add.at(sums, ends, np.stack([along, -along], axis=1))
        return length(sums)

    def _merge_vertices(self, tolerance: float) -> None:
        """Let each vertex absorb those near it, in order of rank and then sharpest first."""
        self.points, renumbered = np.unique(self.points[self.vertex], axis=0, return_inverse=True)
        self.vertex = renumbered.ravel()
        self._drop_repeats()
        points = shapely.points(self.points)
        tree = shapely.STRtree(points)
        crowded = np.zeros(len(points), dtype=bool)
        crowded[tree.query_nearest(points, max_distance=tolerance, exclusive=True)[0]] = True
        order = np.lexsort((-self._sharpness().round(3), self.vertex_ranks()))
        target = np.full(len(self.points), -1)
        for index in order[crowded[order]]:
            if target[index] < 0:
                near = tree.query(points[index], "dwithin", tolerance)
                target[near[target[near] < 0]] = index
        self.vertex = np.where(target[self.vertex] < 0, self.vertex, target[self.vertex])
        self._drop_repeats()

    def _attach_vertices(self, tolerance: float, rounding: float) -> bool:
        """Put vertices into the edges that pass near them. Returns whether there were any."""
        (ends, path), used = self.edges(), np.unique(self.vertex)
        row, edge = pairs_within(self.points[used], self.points[ends], tolerance)
        vertex, segments = used[row], self.points[ends[edge]]
        # Both new edges must be shorter than the old one, so that splitting comes to an end.
        reach = length(segments - self.points[vertex][:, None]).max(axis=1)
        splits = reach < length(segments[:, 1] - segments[:, 0])
        vertex, edge, segments = vertex[splits], edge[splits], segments[splits]
        if not len(vertex):
            return False
        feet = closest_on(segments, self.points[vertex])[0]
        gaps, edge_rank = length(feet - self.points[vertex]), self.ranks[path[edge]]
        stays = (self.vertex_ranks()[vertex] <= edge_rank) | (gaps <= rounding)
        if stays.any():  # the edges bend to these vertices
            self._insert(ends[edge[stays]], vertex[stays])
            return True
        # The others move to their best edge, once that edge's own ends have moved.
        chosen = best_by(vertex, edge_rank + gaps / (2 * tolerance))
        ready = ~np.isin(ends[edge[chosen]], vertex).any(axis=1)
        chosen = chosen[ready] if ready.any() else chosen
        self.points[vertex[chosen]] = feet[chosen]
        self._insert(ends[edge[chosen]], vertex[chosen])
        return True

    def _node_crossings(self) -> bool:
        """Put a vertex where two edges cross. Returns whether any did."""
        ends, _ = self.edges()
        lines = shapely.linestrings(self.points[ends])
        first, second = shapely.STRtree(lines).query(lines)
        apart = (first < second) & (ends[first, :, None] != ends[second, None]).all(axis=(1, 2))
        first, second = first[apart], second[apart]
        cross = shapely.crosses(lines[first], lines[second])
        first, second = first[cross], second[cross]
        if not len(first):
            return False
        crossings = shapely.centroid(shapely.intersection(lines[first], lines[second]))
        new = len(self.points) + np.arange(len(first))
        self.points = np.vstack([self.points, shapely.get_coordinates(crossings)])
        self._insert(ends[np.concatenate([first, second])], np.tile(new, 2))
        return True

    def _insert(self, ends: Ints, vertex: Ints) -> None:
        """Split each edge at its vertex, in every path that runs along it."""
        steps, own = self._steps()
        # Join the list of splits to the list of steps, by the edge that both name.
        edge = find_rows(own, ends)
        order = np.argsort(split_edge := find_rows(ends, ends), kind="stable")
        low, high = (np.searchsorted(split_edge[order], edge, side) for side in ("left", "right"))
        step = np.repeat(np.arange(len(steps)), high - low)
        new = vertex[order[low[step] + np.arange(len(step)) - np.searchsorted(step, step)]]
        share = closest_on(self.points[own[step]], self.points[new])[1]
        along = np.lexsort((share, step))
        positions = steps[step[along]] + 1
        self.vertex = np.insert(self.vertex, positions, new[along])
        self.path = np.insert(self.path, positions, self.path[positions])
        self._drop_repeats()
