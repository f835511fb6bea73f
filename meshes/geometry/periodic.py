"""A cell that repeats, and shapes that wrap round its sides."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from groundwork.arrays import Floats, Ints, Mask
from groundwork.errors import InputError
from meshes.geometry.frame import Entities, Frame, Kernel
from meshes.geometry.shapes import Part, Shape
from meshes.geometry.surfaces import Foot, Plane, Surface

TOUCHING = 1e-9  # of a period: a copy this close to the cell counts as touching it
MOST_COPIES = 1000  # of one shape; more would mean that it is tens of periods wide
SAMPLES = 1000  # at which a level set is compared with its copy


@dataclass(frozen=True)
class Period:
    """A rectangle or a box, and the axes along which it repeats."""

    low: Floats
    high: Floats
    axes: Ints

    @property
    def lengths(self) -> Floats:
        return self.high - self.low

    @property
    def center(self) -> Floats:
        return (self.low + self.high) / 2

    @property
    def vectors(self) -> Floats:
        """The translation along each periodic axis, as rows."""
        return np.diag(self.lengths)[self.axes]

    def shifts(self, low: Floats, high: Floats) -> Floats:
        """The translations that bring a box to touch the cell, the shortest first."""
        first = np.ceil((self.low - high) / self.lengths - TOUCHING)[self.axes]
        last = np.floor((self.high - low) / self.lengths + TOUCHING)[self.axes]
        steps = list(itertools.product(*map(np.arange, first, last + 1)))
        return np.array(sorted(steps, key=lambda step: np.abs(step).sum())) @ self.vectors

    def nearest(self, points: Floats, to: Floats) -> Floats:
        """Each point's copy that is nearest to another point."""
        steps = np.rint((points - to) / self.lengths)[..., self.axes]
        return points - steps @ self.vectors


@dataclass(frozen=True)
class _Shifted:
    """A surface, moved."""

    surface: Surface
    shift: Floats

    def distance(self, points: Floats) -> Floats:
        return self.surface.distance(points - self.shift)

    def project(self, points: Floats, start: Floats, scale: Floats) -> Foot:
        foot = self.surface.project(points - self.shift, start - self.shift, scale)
        return replace(foot, point=foot.point + self.shift)


def _shifted(part: Part, box: Floats, shift: Floats) -> Part:
    surface: Surface = _Shifted(part.surface, shift)
    if isinstance(part.surface, Plane):
        surface = Plane(part.surface.origin + shift, part.surface.normal)
    return replace(part, surface=surface, gap=lambda x: part.gap(x - shift), box=box + shift)


def _repeats_already(shape: Shape, period: Period) -> bool:
    """Whether a level set covers the cell and is periodic already, as sin(x) sin(y) - c is."""
    if not shape.bounds or (shape.low > period.low).any() or (shape.high < period.high).any():
        return False
    points = period.low + period.lengths * np.random.default_rng(0).random(
        (SAMPLES, len(shape.low))
    )
    distance = shape.parts[0].surface.distance
    return all(
        np.array_equal(distance(points) < 0, distance(points + v) < 0) for v in period.vectors
    )


def _draw_copies(shape: Shape, period: Period, occ: Kernel, frame: Frame) -> Entities:
    assert shape.draw is not None
    originals, copies = shape.draw(occ, frame), []
    for entity in originals:
        low, high = frame.physical(np.reshape(occ.getBoundingBox(*entity), (2, 3)))
        for shift in period.shifts(np.maximum(low, shape.low), np.minimum(high, shape.high)):
            copies += (copy := occ.copy([entity]))
            if shift.any():
                occ.translate(copy, *(frame.point(period.low + shift) - frame.point(period.low)))
    occ.remove(originals, recursive=True)
    return copies


def wrapped(shape: Shape, period: Period) -> Shape:
    """The union of a shape's copies, as far as they reach the cell."""
    if (
        np.prod((shape.high - shape.low)[period.axes] / period.lengths[period.axes] + 1)
        > MOST_COPIES
    ):
        raise InputError(
            f"shape.{shape.name}: it is many times wider than the periodic cell. Check the units."
        )
    shifts = period.shifts(shape.low, shape.high)
    if not shifts.any() or _repeats_already(shape, period):
        return shape
    if shape.draw is None:
        raise InputError(
            f"shape.{shape.name}: in 3D a level set cannot cross the periodic cell's sides. "
            "Narrow its bounds, or move the cell."
        )
    whole = np.array([shape.low, shape.high])

    def copies(parts: tuple[Part, ...]) -> tuple[Part, ...]:
        boxes = [whole if part.box is None else part.box for part in parts]
        pairs = zip(parts, boxes, strict=True)
        return tuple(
            _shifted(part, box, shift) for part, box in pairs for shift in period.shifts(*box)
        )

    def holds(points: Floats) -> Mask:
        return np.any([shape.contains(points - shift) for shift in shifts], axis=0)

    return replace(
        shape,
        parts=copies(shape.parts),
        bounds=copies(shape.bounds),
        low=shape.low + shifts.min(axis=0),
        high=shape.high + shifts.max(axis=0),
        draw=lambda occ, frame: _draw_copies(shape, period, occ, frame),
        corners=[corner + shift for corner in shape.corners for shift in shifts],
        holds=holds,
        distance=None,
        polygonal=tuple,
    )
