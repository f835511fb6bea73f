"""Open paths inside a 2D domain: rivers, drains and barriers. Their normals point to the right."""

import itertools
from collections.abc import Sequence

import numpy as np

from groundwork.arrays import Floats, length
from groundwork.errors import InputError
from meshes.geometry.curves import SmoothCurve
from meshes.geometry.frame import Entities, Frame, Kernel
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


def _curved_part(name: str, curve: SmoothCurve, samples: Floats) -> Part:
    return Part(name, curve, curve.distance, np.array([samples.min(axis=0), samples.max(axis=0)]))


def line(name: str, paths: Sequence[Floats], smooth: bool) -> Shape:
    """A line of one or more paths through points."""
    parts: list[Part] = []
    runs: list[list[Floats]] = []  # for each path, the points of each curve that draws it
    for points in (_distinct(name, path) for path in paths):
        if smooth and len(points) > 2:
            curve = _spline(name, points)
            samples = curve.jet(curve.parameters, 0)
            step = PIECE if len(samples) > MANY_SAMPLES or curve.periodic else len(samples)
            parts.append(_curved_part(name, curve, samples))
        else:
            samples, step = points, 1
            parts += segments(name, np.stack([points[:-1], points[1:]], axis=1))
        runs.append([samples[i : i + step + 1] for i in range(0, len(samples) - 1, step)])

    def draw(occ: Kernel, frame: Frame) -> Entities:
        curves = []
        for run in itertools.chain(*runs):
            tags = [occ.addPoint(*point) for point in frame.point(run)]
            curves.append((1, occ.addLine(*tags) if len(tags) == 2 else occ.addSpline(tags)))
            occ.remove([(0, tag) for tag in tags[1:-1]])
        return curves

    every = np.concatenate(list(itertools.chain(*runs)))
    many = sum(map(len, runs)) > MANY_CORNERS
    low, high = every.min(axis=0), every.max(axis=0)
    ends = [end for path in paths for end in (path[0], path[-1])]
    return Shape(name, tuple(parts), low, high, draw, corners=ends, intricate=many, is_open=True)
