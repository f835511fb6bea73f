"""The outlines of 2D shapes as polylines, for work in Shapely."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from groundwork.arrays import Floats, length
from meshes.geometry.surfaces import Surface

SAGITTA = 0.02  # of a polyline's longest segment: three times the gap to a curve that it samples


@dataclass(frozen=True)
class Polyline:
    """A ring, whose last point repeats its first, or the path of a line."""

    points: Floats  # the corners themselves, or samples of the curve
    curve: Surface | None = None
    knots: Floats | None = None  # the points through which a line's spline was drawn

    @property
    def segments(self) -> Floats:
        """(segment, end, 2)."""
        return np.stack([self.points[:-1], self.points[1:]], axis=1)

    @property
    def movable(self) -> list[Floats]:
        """The paths that snapping may move: all of a straight one, and an open spline's ends."""
        if self.curve is None:
            return [self.points]
        return [] if self.knots is None else [self.knots[:1], self.knots[-1:]]

    @property
    def error(self) -> float:
        """A bound on its distance from the true outline."""
        if self.curve is None:
            return 0.0
        return SAGITTA * float(length(np.diff(self.points, axis=0)).max())


# Each piece of an area has its outer ring and then its holes. A line is one piece, of its paths.
type Pieces = Sequence[Sequence[Polyline]]


def polylines_in(pieces: Pieces) -> list[Polyline]:
    return [polyline for piece in pieces for polyline in piece]


def ring(points: Floats, curve: Surface | None = None) -> Pieces:
    """The area within one loop, whose first point is not repeated."""
    return [[Polyline(np.vstack([points, points[:1]]), curve)]]
