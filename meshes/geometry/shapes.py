"""The shapes that domains are built from: their true boundaries, and how gmsh draws them."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from groundwork.arrays import Floats, length
from groundwork.errors import InputError, place
from meshes.geometry.contours import draw_level_set
from meshes.geometry.curves import ClosedCurve, distinct_points, refuse_crossing
from meshes.geometry.frame import Entities, Frame, Kernel
from meshes.geometry.surfaces import LevelSet, Plane, PointFunction, Surface, quadric

BOX_FACES = {
    2: (("left", "right"), ("bottom", "top")),
    3: (("left", "right"), ("front", "back"), ("bottom", "top")),
}


@dataclass(frozen=True)
class Part:
    """A smooth piece of a shape's boundary."""

    name: str  # of the boundary that it belongs to
    surface: Surface  # which may extend beyond the piece
    gap: PointFunction  # the distance to the piece itself


@dataclass(frozen=True)
class Shape:
    """A solid, with its bounding box."""

    name: str
    parts: tuple[Part, ...]
    low: Floats
    high: Floats
    draw: Callable[[Kernel, Frame], Entities] | None  # with OpenCASCADE; None for a 3D level set
    bounds: tuple[Part, ...] = ()  # the faces of a level set's bounds, which are no boundary
    corners: Sequence[Floats] = ()  # in 2D


def _whole(name: str, surface: Surface) -> tuple[Part]:
    return (Part(name, surface, lambda x: np.abs(surface.distance(x))),)


def _convex(faces: dict[str, Surface]) -> tuple[Part, ...]:
    """The parts of a solid that is the intersection of its faces' insides."""

    def gap(own: Surface, x: Floats) -> Floats:
        return np.max([np.abs(own.distance(x)), *(s.distance(x) for s in faces.values())], axis=0)

    return tuple(Part(name, face, partial(gap, face)) for name, face in faces.items())


def ellipsoid(name: str, center: Floats, radii: Floats, angle: float = 0.0) -> Shape:
    """A circle, ellipse, sphere or ellipsoid. An ellipse is turned by `angle`, in radians."""
    dim = len(center)
    axes = np.eye(3)
    axes[:2, :2] = [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]

    def draw(occ: Kernel, frame: Frame) -> Entities:
        c, r = frame.point(center), [frame.length(radius) for radius in radii]
        if dim == 2:
            major = axes[int(r[1] > r[0])].tolist()
            return [(2, occ.addDisk(*c, max(r), min(r), zAxis=[0, 0, 1], xAxis=major))]
        solid = [(3, occ.addSphere(*c, r[0]))]
        if min(r) != max(r):
            occ.dilate(solid, *c, 1, r[1] / r[0], r[2] / r[0])
        return solid

    scaled = axes[:dim, :dim] / radii[:, None]
    reach = length((axes[:dim, :dim] * radii[:, None]).T)
    parts = _whole(name, quadric(center, scaled))
    return Shape(name, parts, center - reach, center + reach, draw)


def box(name: str, low: Floats, high: Floats) -> Shape:
    """A rectangle or a box along the axes."""
    dim = len(low)
    faces: dict[str, Surface] = {}
    for axis, (lower, upper) in zip(np.eye(dim), BOX_FACES[dim], strict=True):
        faces |= {f"{name}_{lower}": Plane(low, -axis), f"{name}_{upper}": Plane(high, axis)}

    def draw(occ: Kernel, frame: Frame) -> Entities:
        corner = frame.point(low)
        spans = (frame.point(high) - corner)[:dim]
        return [(dim, (occ.addRectangle if dim == 2 else occ.addBox)(*corner, *spans))]

    corners = list(np.array(list(itertools.product(*zip(low, high, strict=True)))))
    return Shape(name, _convex(faces), low, high, draw, corners=corners)


def cylinder(name: str, start: Floats, end: Floats, radius: float) -> Shape:
    """A circular cylinder with flat ends."""
    axis = (end - start) / length(end - start)
    faces: dict[str, Surface] = {
        f"{name}_side": quadric(start, (np.eye(3) - np.outer(axis, axis)) / radius),
        f"{name}_start": Plane(start, -axis),
        f"{name}_end": Plane(end, axis),
    }

    def draw(occ: Kernel, frame: Frame) -> Entities:
        base = frame.point(start)
        return [(3, occ.addCylinder(*base, *(frame.point(end) - base), frame.length(radius)))]

    reach = radius * np.sqrt(np.maximum(1 - axis**2, 0))
    low, high = np.minimum(start, end) - reach, np.maximum(start, end) + reach
    return Shape(name, _convex(faces), low, high, draw)


def polygon(name: str, points: Floats) -> Shape:
    """A polygon from its corners."""
    corners = distinct_points(f"shape.{name}", points)

    def face(start: Floats, end: Floats) -> Part:
        span = end - start

        def gap(x: Floats) -> Floats:
            t = np.clip((x - start) @ span / (span @ span), 0, 1)
            return length(x - start - t[:, None] * span)

        return Part(name, Plane(start, span[::-1] * [1, -1] / length(span)), gap)

    def draw(occ: Kernel, frame: Frame) -> Entities:
        tags = [occ.addPoint(*corner) for corner in frame.point(corners)]
        lines = [occ.addLine(a, b) for a, b in zip(tags, tags[1:] + tags[:1], strict=True)]
        return [(2, occ.addPlaneSurface([occ.addCurveLoop(lines)]))]

    parts = tuple(map(face, corners, np.roll(corners, -1, axis=0)))
    return Shape(name, parts, corners.min(axis=0), corners.max(axis=0), draw, corners=list(corners))


def enclosed(name: str, curve: ClosedCurve) -> Shape:
    """The inside of a closed curve."""
    ends = curve.jet(curve.knots, 0)
    if not np.isfinite(ends).all():
        t = curve.knots[~np.isfinite(ends).all(axis=1)][0]
        raise InputError(f"shape.{name}: the curve is not finite at t = {t:.6g}.")
    if length(ends[0] - ends[-1]) > 1e-6 * np.ptp(ends, axis=0).max():
        raise InputError(
            f"shape.{name}: the curve is open. It starts at {place(ends[0])} and ends at "
            f'{place(ends[-1])}. Let t run over one whole turn, such as [0, "2*pi"].'
        )
    if np.ptp(ends, axis=0).min() == 0:
        raise InputError(f"shape.{name}: the shape is empty, because x or y does not vary.")
    samples = curve.samples
    refuse_crossing(f"shape.{name}", samples)

    def draw(occ: Kernel, frame: Frame) -> Entities:
        tags = [occ.addPoint(*sample) for sample in frame.point(samples)]
        face = occ.addPlaneSurface([occ.addCurveLoop([occ.addSpline(tags + tags[:1])])])
        occ.remove([(0, tag) for tag in tags[1:]])
        return [(2, face)]

    return Shape(name, _whole(name, curve), samples.min(axis=0), samples.max(axis=0), draw)


def level_set(name: str, surface: LevelSet, low: Floats, high: Floats) -> Shape:
    """Where a function is negative, within its bounds."""

    def gap(x: Floats) -> Floats:
        return np.maximum(np.abs(surface.distance(x)), np.maximum(low - x, x - high).max(axis=1))

    bounds = tuple(
        Part(f"shape.{name}", face.surface, face.gap) for face in box(name, low, high).parts
    )
    draw = partial(draw_level_set, f"shape.{name}", surface, low, high) if len(low) == 2 else None
    return Shape(name, (Part(name, surface, gap),), low, high, draw, bounds)


def all_parts(shapes: Sequence[Shape]) -> list[Part]:
    """Every shape's parts in order. A facet names its true surface by a position in this list."""
    return [part for shape in shapes for part in shape.parts]
