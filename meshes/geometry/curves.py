"""Plane curves given by a parameter: formulas, and splines through surveyed points."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from groundwork.arrays import Floats, Mask, batches, dot, length
from groundwork.errors import InputError, place
from groundwork.simplex import determinant
from meshes.geometry.surfaces import NEWTON_STEPS, Foot, resolution

SAMPLE_TURN = np.radians(3)  # the most that a curve may turn between two samples
BISECTIONS = 16  # a turn that is still sharp at 1/65,536 of the first spacing is a corner
MOST_SAMPLES = 200_000  # more would take minutes to draw and mesh
# How far a spline may stray from the chord between two of its points without a warning.
STRAY_PER_CHORD = 0.15  # an arc through six points of a circle is 0.13 of its chord away
STRAY_PER_WIDTH = (0.02, 0.1)  # of √area: no warning below the first, always above the second
EVEN = 2  # the longest chord over the shortest, for a few points that sketch a round shape
STRAY_IF_EVEN = 0.25  # of the chord: an arc through four points of a circle is 0.21 of it away
IN_ORDER = "It must go once round the shape, with its points in order."
AS_POLYGON = 'Add points there, or join them by straight lines with type = "polygon".'


def turns(directions: Floats) -> Floats:
    """The angles between consecutive directions."""
    before, after = directions[:-1], directions[1:]
    return np.abs(np.arctan2(determinant(np.stack([before, after], axis=1)), dot(before, after)))


def corner_error(key: str, point: Floats) -> InputError:
    """The error for a curve that should be smooth and is not."""
    return InputError(
        f"{key}: the curve has a corner, crosses itself or is undefined near {place(point)}. "
        "It must be smooth: make corners with a polygon, or by joining shapes with | & -. "
        "A level set's finest details need tight bounds."
    )


def refuse_crossing(key: str, loop: Floats, remedy: str = IN_ORDER) -> None:
    """Refuse a closed polyline that crosses or touches itself."""
    count = len(loop)
    start, end = loop - loop[0], np.roll(loop, -1, axis=0) - loop[0]
    low, high = np.minimum(start, end), np.maximum(start, end)
    # Sweep along x: a segment can only meet those that begin before it ends.
    order = np.argsort(low[:, 0])
    reach = np.searchsorted(low[order, 0], high[order, 0], side="right") - np.arange(count) - 1
    for batch in batches(count, int(reach.mean()) + 1):
        rank = np.repeat(np.arange(count)[batch], reach[batch])
        ahead = np.arange(len(rank)) - np.searchsorted(rank, rank) + 1
        i, j = order[rank], order[rank + ahead]
        meet = (low[i, 1] <= high[j, 1]) & (low[j, 1] <= high[i, 1])
        meet &= ((i - j) % count > 1) & ((j - i) % count > 1)
        for a, b in ((i, j), (j, i)):
            along = end[a] - start[a]
            sides = [determinant(np.stack([along, p[b] - start[a]], axis=1)) for p in (start, end)]
            meet &= np.sign(sides[0]) * np.sign(sides[1]) <= 0
        if meet.any():
            raise InputError(
                f"{key}: the curve crosses or touches itself near {place(loop[i[meet][0]])}. "
                + remedy
            )


@dataclass(frozen=True)
class SmoothCurve:
    """A smooth curve. `jet(t, n)` is its n-th derivative, and `knots` spans one period."""

    key: str
    jet: Callable[[Floats, int], Floats]
    knots: Floats
    periodic: bool = True  # if not, the curve is open, and `jet` continues it beyond its ends

    def at(self, t: Floats, order: int = 0) -> Floats:
        """A derivative of the curve, at any parameter."""
        if not self.periodic:
            return self.jet(t, order)
        first, period = self.knots[0], self.knots[-1] - self.knots[0]
        return self.jet(first + (t - first) % period, order)

    @cached_property
    def parameters(self) -> Floats:
        """Parameters from start to end, between which the curve turns by at most `SAMPLE_TURN`."""
        t = self.knots
        for _ in range(BISECTIONS):
            tangents = self.at(t, 1)
            rough = ~(turns(tangents) <= SAMPLE_TURN) | (length(tangents[1:]) == 0)
            if not rough.any():
                return t
            middles = (t[:-1][rough] + t[1:][rough]) / 2
            t = np.sort(np.concatenate([t, middles]))
            if len(t) > MOST_SAMPLES and rough.sum() > MOST_SAMPLES / 100:
                raise InputError(
                    f"{self.key}: the curve winds too much to be followed by {MOST_SAMPLES:,} "
                    'samples. Smooth it, or give its points as type = "polygon".'
                )
        raise corner_error(self.key, self.at(middles)[0])

    @cached_property
    def samples(self) -> Floats:
        """Points round the curve, the first not repeated."""
        return self.at(self.parameters[:-1])

    @cached_property
    def _search(self) -> tuple[Any, Floats]:
        from scipy.spatial import KDTree

        t = self.parameters
        fine = (t[:-1, None] + np.diff(t)[:, None] * np.linspace(0, 1, 16, endpoint=False)).ravel()
        return KDTree(self.at(fine)), fine

    def distance(self, points: Floats) -> Floats:
        extent = np.full(len(points), np.ptp(self.samples, axis=0).max())
        return length(self.project(points, points, extent).point - points)

    def project(self, points: Floats, start: Floats, scale: Floats) -> Foot:
        """Newton's method on (c(t) - y)·c'(t) = 0, for all points y at once."""
        tree, parameters = self._search
        t = parameters[tree.query(start)[1]]
        tolerance = resolution(points, scale + np.ptp(self.samples, axis=0).max())
        active = np.arange(len(t))
        for _ in range(NEWTON_STEPS):
            gap, tangent, stiffness = self._linearize(points[active], t[active])
            step = dot(gap, tangent) / stiffness
            t[active] += step
            active = active[~(np.abs(step) * length(tangent) <= tolerance[active])]
            if not len(active):
                break
        gap, tangent, stiffness = self._linearize(points, t)
        return Foot(
            self.at(t),
            tangent[:, ::-1] * [1, -1] / length(tangent)[:, None],
            tangent[:, :, None] * tangent[:, None, :] / stiffness[:, None, None],
            ~np.isin(np.arange(len(t)), active),
        )

    def _linearize(self, y: Floats, t: Floats) -> tuple[Floats, Floats, Floats]:
        gap, tangent = y - self.at(t), self.at(t, 1)
        speed = dot(tangent, tangent)
        # The floor keeps steps downhill for points beyond the centre of curvature.
        return gap, tangent, np.maximum(speed - dot(gap, self.at(t, 2)), 0.1 * speed)


def in_polygon(loop: Floats, points: Floats) -> Mask:
    """Which points lie inside a closed polyline, by the even-odd rule."""
    inside, start = np.zeros(len(points), dtype=bool), loop - loop[0]
    end = np.roll(start, -1, axis=0)
    for batch in batches(len(points), len(loop)):
        x, y = (points[batch] - loop[0]).T[..., None]
        left = (end[:, 0] - start[:, 0]) * (y - start[:, 1]) > (end[:, 1] - start[:, 1]) * (
            x - start[:, 0]
        )
        rising = end[:, 1] > start[:, 1]
        inside[batch] = (((start[:, 1] > y) != (end[:, 1] > y)) & (left == rising)).sum(axis=1) % 2
    return inside


def _area(loop: Floats) -> float:
    """The area within a closed polyline, positive if it runs anticlockwise."""
    spokes = loop - loop[0]
    return float(determinant(np.stack([spokes[:-1], spokes[1:]], axis=1)).sum()) / 2


def normalized(points: Floats) -> Floats:
    """The points of a closed loop without repeats, anticlockwise from the leftmost.

    The direction of travel and the starting point then have no effect on the mesh.
    """
    steps = length(points - np.roll(points, 1, axis=0))
    points = points[steps > 1e-9 * np.ptp(points, axis=0).max()]
    if len(points) < 3:
        return points
    points = points if _area(points) > 0 else points[::-1]
    return np.roll(points, -np.lexsort(points.T[::-1])[0], axis=0)


def distinct_points(key: str, points: Floats) -> Floats:
    """The `normalized` points of a loop, which must enclose an area and not touch itself."""
    points = normalized(points)
    if len(points) < 3:
        raise InputError(f"{key}: the shape is empty. It needs three different points at least.")
    refuse_crossing(key, points)
    if 2 * _area(points) < 1e-9 * np.ptp(points, axis=0).max() ** 2:
        raise InputError(f"{key}: the shape is empty, because its points lie on one line.")
    return points


def spline_through(key: str, points: Floats) -> SmoothCurve:
    """The periodic cubic spline through the points, with chord length as its parameter."""
    from scipy.interpolate import CubicSpline

    loop = distinct_points(key, points)
    origin, closed = loop[0], np.vstack([loop, loop[:1]])
    knots = np.concatenate([[0], np.cumsum(length(np.diff(closed, axis=0)))])
    spline = CubicSpline(knots, closed - origin, bc_type="periodic")
    halves = np.sort(np.concatenate([knots, (knots[1:] + knots[:-1]) / 2]))
    return SmoothCurve(key, lambda t, order: spline(t, order) + (order == 0) * origin, halves)


def stray_warnings(spline: SmoothCurve) -> tuple[str, ...]:
    """A warning if a curve from `spline_through` swings far from the polygon of its points."""
    knots = spline.knots[::2]  # the others are halfway between the points
    points, chords = spline.jet(knots, 0), np.diff(knots)
    share = np.linspace(0, 1, 9)
    arcs = spline.jet(knots[:-1, None] + chords[:, None] * share, 0) - points[:-1, None]
    along = (np.diff(points, axis=0) / chords[:, None])[:, None]
    feet = np.clip(dot(arcs, along), 0, chords[:, None])[..., None] * along
    strays, area = length(arcs - feet).max(axis=1), _area(points)
    allowed = np.clip(STRAY_PER_CHORD * chords, *np.multiply(STRAY_PER_WIDTH, np.sqrt(area)))
    if chords.max() < EVEN * chords.min():
        allowed = np.maximum(allowed, STRAY_IF_EVEN * chords)
    worst = int(np.argmax(strays / allowed))
    if strays[worst] <= allowed[worst]:
        return ()
    return (
        f"{spline.key}: the spline strays {strays[worst]:.3g} from the line between its points "
        f"{place(points[worst])} and {place(points[worst + 1])}. It encloses an area of "
        f"{_area(spline.samples):.3g}, and the points {area:.3g}. {AS_POLYGON}",
    )
