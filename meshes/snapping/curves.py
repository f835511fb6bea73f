"""How curved outlines take part in snapping.

A curve does not move: vertices near it move onto it. But where another outline runs along a curve,
no moving of vertices makes the two coincide, and the curve is replaced by a polyline.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import shapely

from groundwork.arrays import Floats, Ints, Mask, groups, length
from meshes.geometry.curves import SmoothCurve
from meshes.geometry.polylines import Pieces, Polyline
from meshes.geometry.shapes import Shape
from meshes.snapping.network import closest_on, pairs_within

SMALL = 4  # tolerances: a shape or a ring no larger than this, such as a well, is left alone
ALONG_SAMPLES, ALONG_LENGTH = 4, 20  # in a row, and in tolerances; a tangent has fewer
CHORD_ERROR = 0.25  # of the tolerance, for a polyline that replaces a curve
CROWDED = 0.3  # of their spacing: a sample this close to a vertex on its curve gives way to it
MOST_CHORDS = 20_000  # of that polyline, which is the limit on a polygon's points too


def curves_among(polylines: Sequence[Polyline], tolerance: float) -> list[Polyline]:
    """The curved rings and paths, but for those too small to snap to."""
    curved = (polyline for polyline in polylines if polyline.curve is not None)
    return [own for own in curved if np.ptp(own.points, axis=0).max() > SMALL * tolerance]


def feet_on(polyline: Polyline, points: Floats, tolerance: float) -> tuple[Ints, Floats]:
    """Which points are within the tolerance of a true outline, and their feet on it."""
    reach = tolerance + polyline.error
    low, high = polyline.points.min(axis=0) - reach, polyline.points.max(axis=0) + reach
    rows = np.flatnonzero(((low <= points) & (points <= high)).all(axis=1))
    if len(rows):
        row, segment = pairs_within(points[rows], polyline.segments, reach)
        rows = rows[row]
    if not len(rows):
        return rows, points[:0]
    feet = closest_on(polyline.segments[segment], points[rows])[0]
    order = np.lexsort((length(feet - points[rows]), rows))
    nearest = order[np.unique(rows[order], return_index=True)[1]]
    rows, feet, segment = rows[nearest], feet[nearest], segment[nearest]
    spans = np.diff(polyline.points, axis=0)[segment]
    if polyline.curve is not None:
        true = polyline.curve.project(points[rows], feet, length(spans))
        # A spline's formula goes on beyond the ends of its line.
        at_end = np.isin(feet @ [1, 1j], polyline.points[[0, -1]] @ [1, 1j])
        keep = ~true.found | (at_end & (polyline.knots is not None))
        feet = np.where(keep[:, None], feet, true.point)
    close = length(feet - points[rows]) <= tolerance
    return rows[close], feet[close]


def pulled_onto_curves(
    owned: Sequence[tuple[int, Polyline, Floats]],
    ranked: Sequence[Sequence[Polyline]],
    tolerance: float,
    rounding: float,
) -> list[Floats]:
    """Paths, each with its rank and its polyline, with their vertices moved onto near curves.

    `ranked` has the polylines of each rank. A vertex goes to no curve of higher rank than its own.
    """
    ranks, polylines, paths = zip(*owned, strict=True)
    counts, points = list(map(len, paths)), np.concatenate(paths)
    rank, source = np.repeat(ranks, counts), np.repeat(list(map(id, polylines)), counts)
    for own_rank in reversed(range(len(ranked))):
        for curve in curves_among(ranked[own_rank], tolerance):
            rows, feet = feet_on(curve, points, tolerance)
            moves = (rank[rows] >= own_rank) & (source[rows] != id(curve))
            moves &= length(feet - points[rows]) > rounding
            points[rows[moves]] = feet[moves]
    return np.split(points, np.cumsum(counts)[:-1])


def sampled_through(polyline: Polyline, vertices: Floats, rounding: float) -> Polyline:
    """A spline's polyline, with those of the vertices that lie on it among its samples."""
    if not isinstance(polyline.curve, SmoothCurve):
        return polyline
    points, on = polyline.points, vertices[feet_on(polyline, vertices, rounding)[0]]
    on = np.unique(on, axis=0)
    path = shapely.LineString(points)
    if (shapely.distance(shapely.points(on), shapely.MultiPoint(points)) <= rounding).all():
        return polyline
    steps = length(np.diff(points, axis=0))
    sampled, stops = (
        np.append(0, np.cumsum(steps)),
        shapely.line_locate_point(path, shapely.points(on)),
    )
    inner = (stops > rounding) & (stops < sampled[-1] - rounding)
    room = CROWDED * np.minimum(np.append(0, steps), np.append(steps, 0))
    keep = shapely.distance(shapely.points(points), shapely.MultiPoint(on)) >= room
    order = np.argsort(np.concatenate([sampled[keep], stops[inner]]))
    return replace(polyline, points=np.vstack([points[keep], on[inner]])[order])


def straightened_where_followed(
    shapes: Sequence[Shape], tolerance: float, rounding: float
) -> Iterator[tuple[str, Pieces]]:
    """The curved shapes along which something else runs, with polylines for their outlines."""
    # A level set may end at its bounds, and the rows of a table have names and data of their own.
    shapes = [shape for shape in shapes if not shape.bounds and not shape.parts[0].row]
    every = [polyline for shape in shapes for polyline in shape.polylines]
    for shape in shapes:
        if any(
            _is_followed(curve, [own for own in every if own is not curve], tolerance, rounding)
            for curve in curves_among(shape.polylines, tolerance)
        ):
            pieces = [[_straightened(own, tolerance) for own in piece] for piece in shape.pieces]
            if all(map(all, pieces)):
                yield shape.name, [list(filter(None, piece)) for piece in pieces]


def _in_a_row(near: Mask) -> Iterator[Ints]:
    """The runs of consecutive true entries."""
    rows = np.flatnonzero(near)
    return (rows[own] for _, own in groups(rows - np.arange(len(rows))))


def _is_followed(
    curve: Polyline, others: Sequence[Polyline], tolerance: float, rounding: float
) -> bool:
    """Whether another outline runs along a curve within the tolerance, without being that curve."""
    points = curve.points
    for other in others:
        rows, feet = feet_on(other, points, tolerance)
        gaps = np.full(len(points), np.inf)
        gaps[rows] = length(feet - points[rows])
        for run in _in_a_row(gaps <= tolerance):
            long = length(np.diff(points[run], axis=0)).sum() > ALONG_LENGTH * tolerance
            same = other.curve is not None and gaps[run].max() <= rounding
            if len(run) >= ALONG_SAMPLES and long and not same:
                return True
    return False


def _straightened(polyline: Polyline, tolerance: float) -> Polyline | None:
    """A polyline that follows a curve well within the tolerance, unless it has too many points."""
    if (curve := polyline.curve) is None:
        return polyline
    points = polyline.points
    while len(points) <= MOST_CHORDS:
        middles = (points[:-1] + points[1:]) / 2
        feet = curve.project(middles, middles, length(np.diff(points, axis=0))).point
        if not len(rough := np.flatnonzero(length(feet - middles) > CHORD_ERROR * tolerance)):
            simple = shapely.simplify(shapely.LineString(points), CHORD_ERROR * tolerance)
            return Polyline(shapely.get_coordinates(simple))
        points = np.insert(points, rough + 1, feet[rough], axis=0)
    return None
