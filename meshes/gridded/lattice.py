"""Planes along the axes, and the boxes between them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from groundwork.arrays import EPSILON, Floats, Ints, Mask
from groundwork.grids.blocks import members

ON_PLANE = 1e-9  # of the spacing: a vertex so near is put on the plane
ROUNDING = 16  # units in the last place: the tolerance far from the origin, as on a map
SAME_PLANE = 1e-6  # of the spacing: closer planes are one plane, rounded in two ways
OVERSIZE = 1.2  # a box up to this many times the mesh size is not divided


@dataclass(frozen=True)
class Lattice:
    """Ascending coordinates along each axis. The first and the last enclose the mesh.

    A *code* numbers the boxes and their faces, edges and corners alike. Along each axis it is 2i
    on plane i, and 2i + 1 between that plane and the next.
    """

    planes: tuple[Floats, ...]

    @classmethod
    def around(cls, points: Floats, planes: Sequence[Floats]) -> "Lattice":
        """The points' bounding box, divided by the planes that pass through it."""
        ends = np.stack([points.min(axis=0), points.max(axis=0)], axis=1)
        return cls(tuple(ends)).joined(planes)

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of boxes along each axis."""
        return tuple(len(own) - 1 for own in self.planes)

    @cached_property
    def spacing(self) -> Floats:
        """The mean distance between the planes, along each axis."""
        return np.array([np.ptp(own) for own in self.planes]) / self.shape

    @cached_property
    def tolerance(self) -> Floats:
        """The distance along each axis within which a point is on a plane."""
        farthest = np.array([np.abs(own).max() for own in self.planes])
        return np.maximum(ON_PLANE * self.spacing, ROUNDING * EPSILON * farthest)

    def joined(self, planes: Sequence[Floats]) -> "Lattice":
        """The lattice with more planes. Duplicates, and planes outside it, are left out."""
        every = []
        for own, more, tolerance in zip(self.planes, planes, self.tolerance, strict=True):
            more = np.unique(more[(more > own[0]) & (more < own[-1])])
            near = max(SAME_PLANE * np.ptp(own) / (len(own) + len(more)), tolerance)
            more = more[np.diff(more, prepend=-np.inf) > near]
            every.append(np.union1d(own, more[np.abs(_nearest(own, more) - more) > near]))
        return Lattice(tuple(every))

    def divisions(self, size: float) -> list[Ints]:
        """Into how many parts each interval must go, for boxes of about this size at most."""
        widths = (np.diff(own) / size for own in self.planes)
        return [np.where(w > OVERSIZE, np.ceil(w - SAME_PLANE), 1).astype(int) for w in widths]

    def filled(self, size: float) -> "Lattice":
        """With evenly spaced planes in the intervals that are longer than a size."""
        every = []
        for own, parts in zip(self.planes, self.divisions(size), strict=True):
            steps = np.append(0, np.cumsum(parts))
            every.append(np.interp(np.arange(steps[-1] + 1), steps, own))
        return Lattice(tuple(every))

    def thinned(self, size: float) -> "Lattice":
        """Every second, fourth or eighth plane, and so on, for boxes nearly of this size."""
        strides = 2 ** np.floor(np.log2(size / self.spacing)).clip(0).astype(int)
        pairs = zip(self.planes, strides, strict=True)
        return Lattice(tuple(np.append(own[:-1:stride], own[-1]) for own, stride in pairs))

    def snapped(self, points: Floats, reach: Floats | float = 0.0) -> Floats:
        """The points, moved onto the planes that are within rounding or `reach` of them."""
        nearest = np.column_stack(list(map(_nearest, self.planes, points.T)))
        return np.where(
            np.abs(nearest - points) <= np.maximum(self.tolerance, reach), nearest, points
        )

    def codes(self, points: Floats) -> Ints:
        """The code of the corner, edge, face or box that each point lies in."""
        columns = [
            (np.searchsorted(own, x) + np.searchsorted(own, x, "right") - 1).clip(-1)
            for own, x in zip(self.planes, points.T, strict=True)
        ]
        return np.column_stack(columns)

    def middles(self, codes: Ints) -> Floats:
        """The centres of the corners, edges, faces or boxes with some codes."""
        pairs = zip(self.planes, codes.T, strict=True)
        return np.column_stack([(own[c // 2] + own[(c + 1) // 2]) / 2 for own, c in pairs])

    def boxes(self, points: Floats) -> Ints:
        """The box of each point, or the nearest."""
        return (self.codes(points) // 2).clip(0, np.subtract(self.shape, 1))

    def touched(self, low: Floats, high: Floats) -> Mask:
        """Whether each box touches any of the blocks with these corners."""
        marked = np.zeros(self.shape, dtype=bool)
        first, last = self.boxes(low - self.tolerance), self.boxes(high + self.tolerance)
        marked[tuple(members(first, last + 1)[1].T)] = True
        return marked

    def crossings(self, axis: int, low: Floats, high: Floats) -> tuple[Ints, Ints]:
        """The range of inner planes that lie strictly between two coordinates."""
        inner = self.planes[axis][1:-1]
        return 1 + np.searchsorted(inner, low, "right"), 1 + np.searchsorted(inner, high)

    def cuts(self, simplices: Floats) -> Mask:
        """Whether any plane passes through each simplex."""
        low, high = simplices.min(axis=1) + self.tolerance, simplices.max(axis=1) - self.tolerance
        ranges = (self.crossings(a, low[:, a], high[:, a]) for a in range(len(self.planes)))
        return np.logical_or.reduce([first < stop for first, stop in ranges])

    def spread[T: np.ndarray](self, values: T, finer: "Lattice") -> T:
        """Copy each box's value to the boxes within it of a finer lattice."""
        pairs = zip(self.planes, finer.planes, strict=True)
        within = [np.searchsorted(own, more[:-1], "right") - 1 for own, more in pairs]
        return values[np.ix_(*within)]  # type: ignore[return-value]


def _nearest(planes: Floats, x: Floats) -> Floats:
    return planes[np.searchsorted((planes[1:] + planes[:-1]) / 2, x)]
