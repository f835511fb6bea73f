"""The shapes that domains are built from: their true boundaries, and how gmsh draws them."""

import itertools
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce

import numpy as np

from groundwork.arrays import Floats, Mask, length
from groundwork.errors import InputError, place
from meshes.geometry.contours import draw_level_set, level_set_polylines
from meshes.geometry.curves import (
    AS_POLYGON,
    IN_ORDER,
    SmoothCurve,
    distinct_points,
    in_polygon,
    normalized,
    refuse_crossing,
    spline_through,
    stray_warnings,
)
from meshes.geometry.frame import Entities, Frame, Kernel
from meshes.geometry.polylines import Pieces, Polyline, polylines_in, ring
from meshes.geometry.rasters import pixel_of, smoothed
from meshes.geometry.surfaces import LevelSet, Plane, PointFunction, Round, Surface, quadric

MANY_CORNERS = 1000  # with more, gmsh spends longer on the curves than on the cells
MANY_SAMPLES = 2000  # OpenCASCADE takes seconds, and soon minutes, to measure a longer spline
PIECE = 60  # samples in each spline that draws a longer curve: half a turn at most
ELLIPSE_SAMPLES = 120  # one every 3°, as on other curves
BOX_FACES = {
    2: (("left", "right"), ("bottom", "top")),
    3: (("left", "right"), ("front", "back"), ("bottom", "top")),
}


@dataclass(frozen=True)
class Part:
    """A smooth piece of a shape's boundary."""

    name: str  # of the boundary that it belongs to
    surface: Surface  # it may extend beyond the piece
    gap: PointFunction  # the distance to the piece itself
    box: Floats | None = None  # rows low and high, if the piece is far smaller than its shape
    row: str = ""  # the table row that it comes from, if any


@dataclass(frozen=True)
class Shape:
    """A solid or a line, with its bounding box."""

    name: str
    parts: tuple[Part, ...]
    low: Floats
    high: Floats
    draw: Callable[[Kernel, Frame], Entities] | None  # with OpenCASCADE; None for a 3D level set
    bounds: tuple[Part, ...] = ()  # the faces of a level set's bounds, which are no boundary
    corners: Sequence[Floats] = ()  # in 2D
    intricate: bool = False  # whether it is drawn as a great many short curves
    warnings: tuple[str, ...] = ()
    is_open: bool = False  # true of a line, which has no inside and is drawn as curves
    holds: Callable[[Floats], Mask] | None = None  # by default, where all parts are negative
    distance: PointFunction | None = None  # to the outline, if faster than part by part
    polygonal: Callable[[], Pieces] = tuple  # gives `pieces`: in 2D, unless wrapped periodically

    @cached_property
    def pieces(self) -> Pieces:
        """The outline, as rings or paths."""
        return self.polygonal()

    @property
    def polylines(self) -> list[Polyline]:
        return polylines_in(self.pieces)

    @cached_property
    def boundaries(self) -> tuple[str, ...]:
        """The names of its parts."""
        return tuple(dict.fromkeys(part.name for part in self.parts))

    def solids(self, occ: Kernel, frame: Frame) -> Entities:
        """Draw the shape with OpenCASCADE. A 3D level set cannot be drawn."""
        assert self.draw is not None
        return self.draw(occ, frame)

    def contains(self, points: Floats) -> Mask:
        """Which points are inside. Those on the outline may count either way."""
        if self.holds is not None:
            return self.holds(points)
        parts = self.parts + self.bounds
        return np.all([part.surface.distance(points) < 0 for part in parts], axis=0)

    def gap(self, points: Floats) -> Floats:
        """The distance to the outline, accurate close to it."""
        if self.distance is not None:
            return np.abs(self.distance(points))
        return reduce(np.minimum, (part.gap(points) for part in self.parts))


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
    surface = quadric(center, scaled)
    if np.ptp(radii) == 0:
        surface = Round(surface.value, surface.gradient, surface.hessian, center, radii[0])

    def sampled() -> Pieces:
        t = np.linspace(0, 2 * np.pi, ELLIPSE_SAMPLES, endpoint=False)
        return ring(
            center + (np.column_stack([np.cos(t), np.sin(t)]) * radii) @ axes[:2, :2], surface
        )

    parts, low, high = _whole(name, surface), center - reach, center + reach
    return Shape(name, parts, low, high, draw, polygonal=sampled if dim == 2 else tuple)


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
    rings = partial(ring, np.array(corners)[[0, 2, 3, 1]]) if dim == 2 else tuple
    return Shape(name, _convex(faces), low, high, draw, corners=corners, polygonal=rings)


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


def segments(name: str, ends: Floats) -> tuple[Part, ...]:
    """Straight parts from their ends, (part, end, 2), with their normals to the right."""
    spans = ends[:, 1] - ends[:, 0]
    normals = spans[:, ::-1] * [1, -1] / length(spans)[:, None]

    def face(start: Floats, span: Floats, normal: Floats, extent: Floats) -> Part:
        def gap(x: Floats) -> Floats:
            t = ((x - start) @ span / (span @ span)).clip(0, 1)
            return length(x - start - t[:, None] * span)

        return Part(name, Plane(start, normal), gap, extent)

    return tuple(map(face, ends[:, 0], spans, normals, np.sort(ends, axis=1)))


def polygon(name: str, points: Floats) -> Shape:
    """A polygon from its corners. It must be simple, but may be too thin to draw."""
    corners = normalized(points)
    ends = np.stack([corners, np.roll(corners, -1, axis=0)], axis=1)

    def draw(occ: Kernel, frame: Frame) -> Entities:
        tags = [occ.addPoint(*corner) for corner in frame.point(corners)]
        lines = [occ.addLine(a, b) for a, b in zip(tags, tags[1:] + tags[:1], strict=True)]
        return [(2, occ.addPlaneSurface([occ.addCurveLoop(lines)]))]

    parts = segments(name, ends)
    low, high, many = corners.min(axis=0), corners.max(axis=0), len(corners) > MANY_CORNERS
    return Shape(
        name,
        parts,
        low,
        high,
        draw,
        corners=list(corners),
        intricate=many,
        holds=partial(in_polygon, corners),
        polygonal=partial(ring, corners),
    )


def outline(name: str, points: Floats) -> Shape:
    """The inside of the spline through surveyed points, or along the steps of a traced raster."""
    key = f"shape.{name}"
    loop, remedy = (
        distinct_points(key, points),
        f"The points do not, but their spline does. {AS_POLYGON}",
    )
    if (pixel := pixel_of(loop)) is not None:
        with suppress(InputError):  # smoothing can close a neck that is one pixel wide
            shape = enclosed(name, spline_through(key, smoothed(loop, pixel)))
            warning = (
                f"{key}: its points follow the pixels of a raster, {pixel[0]:.3g} wide, so the "
                'steps are smoothed away. To keep them, use type = "polygon".'
            )
            return replace(shape, warnings=(warning,))
    spline = spline_through(key, loop)
    return replace(enclosed(name, spline, remedy), warnings=stray_warnings(spline))


def enclosed(
    name: str, curve: SmoothCurve, remedy: str = IN_ORDER, samples: Floats | None = None
) -> Shape:
    """The inside of a closed curve. `remedy` is the advice given if it crosses itself.

    It is drawn through `samples`, which by default are the curve's own.
    """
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
    samples = curve.samples if samples is None else samples
    refuse_crossing(f"shape.{name}", samples, remedy)
    pieces = len(samples) // PIECE if len(samples) > MANY_SAMPLES else 1

    def draw(occ: Kernel, frame: Frame) -> Entities:
        arcs = np.array_split(frame.point(samples), pieces)
        joints, splines = [occ.addPoint(*arc[0]) for arc in arcs], []
        for arc, first, last in zip(arcs, joints, joints[1:] + joints[:1], strict=True):
            inner = [occ.addPoint(*sample) for sample in arc[1:]]
            splines.append(occ.addSpline([first, *inner, last]))
            occ.remove([(0, tag) for tag in inner])
        return [(2, occ.addPlaneSurface([occ.addCurveLoop(splines)]))]

    low, high = samples.min(axis=0), samples.max(axis=0)
    return Shape(
        name,
        _whole(name, curve),
        low,
        high,
        draw,
        intricate=pieces > 1,
        holds=partial(in_polygon, samples),
        polygonal=partial(ring, samples, curve),
    )


def level_set(name: str, surface: LevelSet, low: Floats, high: Floats) -> Shape:
    """Where a function is negative, within its bounds."""

    def gap(x: Floats) -> Floats:
        return np.maximum(np.abs(surface.distance(x)), np.maximum(low - x, x - high).max(axis=1))

    bounds = tuple(
        Part(f"shape.{name}", face.surface, face.gap) for face in box(name, low, high).parts
    )
    shape = Shape(name, (Part(name, surface, gap),), low, high, None, bounds)
    if len(low) == 3:
        return shape
    field = (f"shape.{name}", surface, low, high)
    return replace(
        shape, draw=partial(draw_level_set, *field), polygonal=partial(level_set_polylines, *field)
    )


def all_parts(shapes: Sequence[Shape]) -> list[Part]:
    """Every shape's parts in order. A facet names its true surface by a position in this list."""
    return [part for shape in shapes for part in shape.parts]
