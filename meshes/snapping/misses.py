"""Find the places at which edges or line ends come close without meeting."""

from dataclasses import dataclass

import numpy as np
import shapely

from groundwork.arrays import Floats, Ints, Mask, best_by, dot, groups, length
from groundwork.errors import place
from meshes.snapping.curves import SMALL, curves_among, feet_on
from meshes.snapping.layout import Layout, planar
from meshes.snapping.network import Network, closest_on, pairs_within

REACH = 10  # widths of a gap: two edges that join within this distance of it count as meeting
BAND = 0.01  # of the domain's size: a line this close to the boundary may be meant to lie on it
SHALLOW = 8  # the least length over depth of a part of a line that runs along the boundary
MOST_LISTED = 3  # places, in a warning


@dataclass(frozen=True)
class Misses:
    """Narrow gaps, each between two shapes or within one."""

    points: Floats
    widths: Floats
    shapes: Ints  # (gap, 2): positions in the layout's `meshed`
    parallel: Mask  # whether it lies beside an edge's middle, and not just at a vertex

    def __len__(self) -> int:
        return len(self.widths)

    def describe(self, layout: Layout) -> str:
        """The widest gap of each pair of shapes, widest first."""
        pairs = np.sort(self.shapes, axis=1) @ [len(layout.meshed), 1]
        widest = best_by(pairs, -self.widths)
        listed = []
        for row in widest[np.argsort(-self.widths[widest], kind="stable")][:MOST_LISTED]:
            first, second = (f"shape.{layout.meshed[index]}" for index in self.shapes[row])
            listed.append(
                f"{first} comes within {self.widths[row]:.3g} of "
                f"{'itself' if first == second else second} at {place(self.points[row])}"
            )
        more = f"; and so do {len(widest) - MOST_LISTED} more pairs" * (len(widest) > MOST_LISTED)
        return "; ".join(listed) + more


def near_misses(layout: Layout) -> Misses:
    """The gaps of up to `layout.near` between the shapes that the mesh follows."""
    shapes = [layout.shapes[name] for name in layout.meshed]
    owned = [
        (rank, path)
        for rank, shape in enumerate(shapes)
        if (shape.high - shape.low).max() > SMALL * layout.near
        for polyline in shape.polylines
        for path in polyline.movable
    ]
    found = [(np.zeros((0, 2)), np.zeros((0, 2)), np.zeros((0, 2), int), np.zeros(0, bool))]
    if owned:
        network = Network([path for _, path in owned], [rank for rank, _ in owned])
        network.snap(layout.rounding, layout.rounding)
        found += [_beside_edges(network, layout), *_beside_curves(network, layout)]
    points, feet, pairs, parallel = map(np.concatenate, zip(*found, strict=True))
    matter = np.ones(len(points), dtype=bool)
    if len(points):  # a gap matters if both its sides are in the domain, or one is a line
        reach = layout.rounding + max(p.error for shape in shapes for p in shape.polylines)
        shapely.prepare(layout.area)
        inside = shapely.dwithin(layout.area, shapely.points(np.stack([points, feet])), reach)
        is_open = np.array([shape.is_open for shape in shapes])[pairs].any(axis=1)
        matter = inside.all(axis=0) | (inside.any(axis=0) & is_open)
    return Misses(points[matter], length(feet - points)[matter], pairs[matter], parallel[matter])


type _Gaps = tuple[Floats, Floats, Ints, Mask]  # points, their feet, ranks, and `parallel`


def _beside_edges(network: Network, layout: Layout) -> _Gaps:
    """Vertices and edges' middles that are near a straight edge."""
    (ends, path), used = network.edges(), np.unique(network.vertex)
    segments, edge_rank = network.points[ends], network.ranks[path]
    points = np.vstack([network.points[used], segments.mean(axis=1)])
    rank = np.concatenate([network.vertex_ranks()[used], edge_rank])
    row, edge = pairs_within(points, segments, layout.near)
    feet = closest_on(segments[edge], points[row])[0]
    apart = length(feet - points[row]) > 2 * layout.rounding
    row, edge, feet = row[apart], edge[apart], feet[apart]
    if len(row):
        missed = np.flatnonzero(~_joined_nearby(segments, points[row], feet))
        nearest = missed[best_by(row[missed], length(feet - points[row])[missed])]
        row, edge, feet = row[nearest], edge[nearest], feet[nearest]
    points, parallel = points[row], row >= len(used)
    # A wedge is widest at one end of its edge, even if a short edge closes it there.
    for end in (0, 1):
        tips = np.where(parallel[:, None], segments[np.maximum(row - len(used), 0), end], points)
        own = closest_on(segments[edge], tips)[0]
        wider = (length(own - tips) > length(feet - points)) & (length(own - tips) <= layout.near)
        points[wider], feet[wider] = tips[wider], own[wider]
    return points, feet, np.column_stack([rank[row], edge_rank[edge]]), parallel


def _joined_nearby(segments: Floats, points: Floats, feet: Floats) -> Mask:
    """Whether the edges lead from each point to its foot within `REACH` times their distance.

    So they do at a junction, or along a line whose vertices are close together.
    """
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import dijkstra

    vertices, ends = np.unique(segments.reshape(-1, 2), axis=0, return_inverse=True)
    ends, reach = ends.reshape(-1, 2), REACH * length(feet - points)
    tree = shapely.STRtree(shapely.linestrings(segments))
    own, other = (tree.nearest(shapely.points(x)) for x in (points, feet))
    lengths = length(segments[:, 1] - segments[:, 0])
    graph = coo_array((lengths, ends.T), shape=(len(vertices),) * 2).tocsr()
    # The way from the point to either end of its edge, and likewise for the foot.
    out, back = length(segments[own] - points[:, None]), length(segments[other] - feet[:, None])
    between = np.where(ends[own][:, :, None] == ends[other][:, None, :], 0.0, np.inf)
    doubtful = np.flatnonzero((out.min(axis=1) + back.min(axis=1) < reach) & (own != other))
    for _, batch in groups(ends[own[doubtful], 0] // 256):
        rows = doubtful[batch]
        sources, source = np.unique(ends[own[rows]], return_inverse=True)
        table = dijkstra(graph, directed=False, indices=sources, limit=reach[rows].max())
        between[rows] = table[source.reshape(-1, 2, 1), ends[other[rows]][:, None, :]]
    way = (out[:, :, None] + between + back[:, None, :]).min(axis=(1, 2))
    on_edges = shapely.dwithin(tree.geometries[own], shapely.points(points), reach / REACH**2)
    return np.asarray(on_edges & ((own == other) | (way <= reach)))


def _beside_curves(network: Network, layout: Layout) -> list[_Gaps]:
    """Vertices that are near a curve, while none of their edges crosses it there."""
    used, (ends, _), ranks = np.unique(network.vertex), network.edges(), network.vertex_ranks()
    ends, found = np.vstack([ends, ends[:, ::-1]]), []
    spans = network.points[ends[:, 1]] - network.points[ends[:, 0]]
    for rank, name in enumerate(layout.meshed):
        for curve in curves_among(layout.shapes[name].polylines, layout.near):
            rows, feet = feet_on(curve, network.points[used], layout.near)
            if not len(rows):
                continue
            vertex, gaps = used[rows], np.zeros_like(network.points)
            gaps[vertex] = feet - network.points[vertex]
            towards = REACH * dot(spans, gaps[ends[:, 0]]) > length(spans) * length(
                gaps[ends[:, 0]]
            )
            missed = ~np.isin(vertex, ends[towards, 0]) & (
                length(gaps[vertex]) > 2 * layout.rounding
            )
            vertex = vertex[missed]
            pairs = np.column_stack([ranks[vertex], np.full(len(vertex), rank)])
            found.append((network.points[vertex], feet[missed], pairs, np.zeros(len(vertex), bool)))
    return found


def astride_warnings(layout: Layout) -> tuple[str, ...]:
    """Warnings for the lines that run along the domain's boundary, but outside it."""
    band, warnings = BAND * layout.size, []
    for line in (line for line in layout.lines if line.shape.is_open):
        nearby = shapely.clip_by_rect(
            planar(line.shape), *layout.box[0] - band, *layout.box[1] + band
        )
        paths = shapely.get_parts(shapely.segmentize(nearby, band / SHALLOW))
        points, path = shapely.get_coordinates(paths, return_index=True)
        outside = np.flatnonzero(~shapely.intersects_xy(layout.area, *points.T))
        if not len(outside):
            continue
        rings = shapely.get_rings(shapely.get_parts(layout.area))
        corners, ring = shapely.get_coordinates(rings, return_index=True)
        edges = np.stack([corners[:-1], corners[1:]], axis=1)[ring[:-1] == ring[1:]]
        (rows, _), depths = shapely.STRtree(shapely.linestrings(edges)).query_nearest(
            shapely.points(points[outside]), band, return_distance=True, all_matches=False
        )
        rows, depths = (
            outside[rows][depths > 2 * layout.rounding],
            depths[depths > 2 * layout.rounding],
        )
        total, deepest, where = 0.0, 0.0, points[0]
        for _, run in groups(rows + path[rows] - np.arange(len(rows))):
            along = length(np.diff(points[rows[run]], axis=0)).sum()
            if along > SHALLOW * depths[run].max():
                total += along
                if depths[run].max() > deepest:
                    deepest, where = depths[run].max(), points[rows[run][depths[run].argmax()]]
        if total > band:
            warnings.append(
                f"{line.key}: the line runs along the domain's boundary, and is partly outside, "
                f"by up to {deepest:.3g} at {place(where)}. That part, about {total:.3g} long, has "
                "no effect. To put the line on the boundary, set mesh.snap above their distance."
            )
    return tuple(warnings)
