"""Trace a 2D level set and draw it as splines, closed along its bounds where it leaves them."""

from typing import Any

import numpy as np

from groundwork.arrays import Floats, length
from groundwork.errors import InputError, place
from meshes.geometry.curves import BISECTIONS, MOST_SAMPLES, SAMPLE_TURN, corner_error, turns
from meshes.geometry.frame import Entities, Frame, Kernel
from meshes.geometry.polylines import Pieces, Polyline
from meshes.geometry.surfaces import LevelSet

GRID = 800  # samples along each side of the bounds; a piece that fits between them is missed


def sample(key: str, surface: LevelSet, axes: list[Floats]) -> Floats:
    """The level set on a grid. It must be defined there, and negative somewhere."""
    grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    with np.errstate(all="ignore"):
        values = surface.value(grid.reshape(-1, len(axes))).reshape(grid.shape[:-1])
    if np.isnan(values).any():
        raise InputError(
            f"{key}.formula is not a number at {place(grid[np.isnan(values)][0])}. "
            "It must be defined everywhere within its bounds."
        )
    if not (values < 0).any():
        raise InputError(
            f"{key}: the shape is empty, because its formula is negative nowhere within its "
            "bounds. The inside is where the formula is negative; a small piece needs tight bounds."
        )
    return np.clip(values, -1e300, 1e300)


def _projected(key: str, surface: LevelSet, points: Floats, spacing: float) -> Floats:
    foot = surface.project(points, points, np.full(len(points), spacing))
    if not foot.found.all():
        raise corner_error(key, points[~foot.found][0])
    return foot.point


def _resample(key: str, surface: LevelSet, line: Floats, spacing: float) -> Floats:
    """Resample a contour line on the true curve, densely where it turns. The ends are kept."""
    travelled = np.concatenate([[0], np.cumsum(length(np.diff(line, axis=0)))])
    stops = np.linspace(0, travelled[-1], max(9, int(travelled[-1] / (3 * spacing))))
    points = np.stack([np.interp(stops, travelled, column) for column in line.T], axis=1)
    if np.array_equal(line[0], line[-1]):
        points = _projected(key, surface, points, spacing)
    else:
        points[1:-1] = _projected(key, surface, points[1:-1], spacing)
    for _ in range(BISECTIONS):
        rough = np.flatnonzero(~(turns(surface.gradient(points)) <= SAMPLE_TURN))
        if not len(rough):
            return points
        middles = _projected(key, surface, (points[rough] + points[rough + 1]) / 2, spacing)
        points = np.insert(points, rough + 1, middles, axis=0)
        if len(points) > MOST_SAMPLES:
            break
    raise corner_error(key, middles[0])


def _contours(key: str, surface: LevelSet, low: Floats, high: Floats) -> list[list[Floats]]:
    """The outer ring and the holes of each piece in which the level set is negative."""
    from contourpy import contour_generator

    axes = [np.linspace(a, b, GRID) for a, b in zip(low, high, strict=True)]
    values = sample(key, surface, axes)
    generator = contour_generator(axes[0], axes[1], values.T, fill_type="OuterOffset")
    pieces: Any = generator.filled(-np.inf, 0.0)
    return [np.split(points, offsets[1:-1]) for points, offsets in zip(*pieces, strict=True)]


def level_set_polylines(key: str, surface: LevelSet, low: Floats, high: Floats) -> Pieces:
    """The level set's outline, as its contour on the grid."""
    return [[Polyline(r, surface) for r in piece] for piece in _contours(key, surface, low, high)]


def draw_level_set(
    key: str, surface: LevelSet, low: Floats, high: Floats, occ: Kernel, frame: Frame
) -> Entities:
    """The faces in which the level set is negative."""
    spacing = float((high - low).max()) / GRID

    def spline(points: Floats, first: int, last: int) -> int:
        inner = [occ.addPoint(*point) for point in frame.point(points[1:-1])]
        curve = occ.addSpline([first, *inner, last])
        occ.remove([(0, tag) for tag in inner])
        return int(curve)

    def loop(line: Floats) -> int:
        line = line[np.concatenate([[True], length(np.diff(line, axis=0)) > 1e-6 * spacing])]
        line[-1] = line[0]
        touches = np.abs(np.hstack([line - low, line - high])) < 1e-6 * spacing
        # Each segment follows one side of the bounds, numbered from 1, or the curve, 0.
        follows = ((touches[:-1] & touches[1:]) * [1, 2, 3, 4]).max(axis=1)
        starts = np.flatnonzero(follows != np.roll(follows, 1))
        if not len(starts):
            points = _resample(key, surface, line, spacing)
            tag = occ.addPoint(*frame.point(points[0]))
            return int(occ.addCurveLoop([spline(points, tag, tag)]))
        tags = [occ.addPoint(*point) for point in frame.point(line[starts])]
        twice, stops = np.vstack([line[:-1], line]), [*starts[1:], starts[0] + len(follows)]
        curves = [
            occ.addLine(first, last)
            if follows[start]
            else spline(_resample(key, surface, twice[start : stop + 1], spacing), first, last)
            for start, stop, first, last in zip(
                starts, stops, tags, tags[1:] + tags[:1], strict=True
            )
        ]
        return int(occ.addCurveLoop(curves))

    faces: Entities = []
    for piece in _contours(key, surface, low, high):
        outer, *holes = ((2, occ.addPlaneSurface([loop(line)])) for line in piece)
        faces += occ.cut([outer], holes)[0] if holes else [outer]
    return faces
