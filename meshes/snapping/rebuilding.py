"""Build a shape again from its outline after snapping, without what has collapsed."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import shapely

from groundwork.arrays import Floats, row_ids
from groundwork.maps.polygons import areas_of, filled
from meshes.geometry.areas import area
from meshes.geometry.curves import SmoothCurve
from meshes.geometry.lines import line, path_through
from meshes.geometry.polylines import Pieces, Polyline
from meshes.geometry.shapes import Shape, enclosed, polygon
from meshes.sources.naming import closest_parts


def moved_polyline(name: str, polyline: Polyline, paths: Sequence[Floats]) -> Polyline:
    """A polyline, given where its `movable` paths have gone."""
    if polyline.curve is None:
        return Polyline(paths[0])
    if polyline.knots is None or all(map(np.array_equal, paths, polyline.movable)):
        return polyline
    knots = np.vstack([paths[0], polyline.knots[1:-1], paths[1]])
    return path_through(name, knots, smooth=True)


def rebuilt(shape: Shape, pieces: Pieces) -> Shape | None:
    """The shape with another outline, or None if that has collapsed altogether."""
    new = _line(shape.name, pieces[0]) if shape.is_open else _solid(shape, pieces)
    return None if new is None else replace(new, warnings=shape.warnings)


def _line(name: str, paths: Sequence[Polyline]) -> Shape | None:
    """Each segment is kept once, in the direction in which it first comes."""
    straight = [path for path in paths if path.curve is None]
    segments = np.vstack([np.zeros((0, 2, 2)), *(path.segments for path in straight)])
    ends = np.unique(segments.reshape(-1, 2), axis=0, return_inverse=True)[1].reshape(-1, 2)
    first = np.sort(np.unique(row_ids(ends), return_index=True)[1])
    breaks = np.flatnonzero(ends[first[1:], 0] != ends[first[:-1], 1]) + 1
    runs = [run for run in np.split(segments[first], breaks) if len(run)]
    kept = [Polyline(np.vstack([run[:, 0], run[-1, 1]])) for run in runs]
    kept += [path for path in paths if path.curve is not None]
    return line(name, kept) if kept else None


def _solid(shape: Shape, pieces: Pieces) -> Shape | None:
    name = shape.name
    if pieces[0][0].curve is not None:
        return area(name, [[_inside_spline(name, ring) for ring in piece] for piece in pieces])
    whole = shapely.union_all([filled([ring.points for ring in piece]) for piece in pieces])
    if whole.is_empty:
        return None
    new = area(name, [[polygon(name, ring) for ring in piece] for piece in areas_of(whole)])
    if len(shape.boundaries) == 1:
        return new
    # A rectangle's sides keep their names.
    sides = closest_parts(shape.parts, np.vstack([ring.segments for ring in new.polylines]))
    named = (replace(p, name=shape.parts[i].name) for p, i in zip(new.parts, sides, strict=True))
    return replace(new, parts=tuple(named))


def _inside_spline(name: str, ring: Polyline) -> Shape:
    assert isinstance(ring.curve, SmoothCurve)
    return enclosed(name, ring.curve, samples=ring.points[:-1])
