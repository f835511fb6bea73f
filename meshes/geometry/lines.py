"""Open paths inside a 2D domain: rivers, drains and barriers. Their normals point to the right."""

from collections.abc import Sequence

import numpy as np

from groundwork.arrays import Floats, length
from groundwork.errors import InputError
from meshes.geometry.curves import SmoothCurve
from meshes.geometry.frame import Entities, Frame, Kernel
from meshes.geometry.polylines import Polyline
from meshes.geometry.shapes import MANY_CORNERS, MANY_SAMPLES, PIECE, Part, Shape, segments

SAME_POINT = 1e-9  # of the line's extent


def _distinct(name: str, points: Floats) -> Floats:
    apart = length(np.diff(points, axis=0)) > SAME_POINT * np.ptp(points, axis=0).max()
    if not apart.any():
        raise InputError(f"shape.{name}: the line is empty. It needs two different points.")
    return points[np.append(True, apart)]


def _spline(name: str, points: Floats) -> SmoothCurve:
    """The cubic spline with chord length as its parameter; periodic if it ends where it starts."""
    from scipy.interpolate import CubicSpline

    knots = np.append(0, np.cumsum(length(np.diff(points, axis=0))))
    closed = bool(np.array_equal(points[0], points[-1]))
    spline = CubicSpline(knots, points - points[0], bc_type="periodic" if closed else "not-a-knot")
    quarters = np.interp(np.arange(4 * len(knots) - 3) / 4, np.arange(len(knots)), knots)

    def jet(t: Floats, order: int) -> Floats:
        return spline(t, order) + (order == 0) * points[0]

    return SmoothCurve(f"shape.{name}", jet, quarters, periodic=closed)


def path_through(name: str, points: Floats, smooth: bool) -> Polyline:
    """One path of a line: straight from point to point or, if `smooth`, a spline."""
    points = _distinct(name, points)
    if not smooth or len(points) == 2:
        return Polyline(points)
    curve = _spline(name, points)
    return Polyline(curve.jet(curve.parameters, 0), curve, points)


def _parts(name: str, path: Polyline) -> tuple[Part, ...]:
    if path.curve is None:
        return segments(name, path.segments)
    box = np.array([path.points.min(axis=0), path.points.max(axis=0)])
    return (Part(name, path.curve, path.curve.distance, box),)


def runs_of(path: Polyline) -> list[Floats]:
    """The points of each curve with which OpenCASCADE draws a path."""
    count, step = len(path.points), 1
    if isinstance(path.curve, SmoothCurve):
        step = PIECE if count > MANY_SAMPLES or path.curve.periodic else count
    return [path.points[i : i + step + 1] for i in range(0, count - 1, step)]


def draw_run(occ: Kernel, points: Floats, ends: Sequence[int] = ()) -> tuple[int, int]:
    """A segment or a spline through points of the frame. `ends` are tags of points to reuse."""
    tags = [occ.addPoint(*point) for point in (points[1:-1] if ends else points)]
    tags = [ends[0], *tags, ends[1]] if ends else tags
    if len(tags) == 2:
        return 1, occ.addLine(*tags)
    curve = occ.addSpline(tags)
    occ.remove([(0, tag) for tag in tags[1:-1]])
    return 1, curve


def line(name: str, paths: Sequence[Polyline]) -> Shape:
    """A line of one or more paths."""
    runs = [run for path in paths for run in runs_of(path)]

    def draw(occ: Kernel, frame: Frame) -> Entities:
        return [draw_run(occ, frame.point(run)) for run in runs]

    every = np.concatenate([path.points for path in paths])
    return Shape(
        name,
        tuple(part for path in paths for part in _parts(name, path)),
        every.min(axis=0),
        every.max(axis=0),
        draw,
        corners=[
            (path.points if path.knots is None else path.knots)[i]
            for path in paths
            for i in (0, -1)
        ],
        intricate=len(runs) > MANY_CORNERS,
        is_open=True,
        polygonal=lambda: [paths],
    )
