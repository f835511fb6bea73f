"""Many circles or spheres as one shape: the wells of a field, or the grains of a rock."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from groundwork.arrays import Floats, Ints, Mask, components, groups, length
from groundwork.errors import InputError
from meshes.geometry.frame import SMALLEST, Entities, Frame, Kernel
from meshes.geometry.polylines import Pieces
from meshes.geometry.shapes import Shape, ellipsoid


@dataclass(frozen=True)
class Balls:
    """Circles or spheres, which may overlap."""

    centers: Floats
    radii: Floats

    @cached_property
    def _lifted(self) -> Any:
        from scipy.spatial import KDTree

        heights = np.sqrt(self.radii.max() ** 2 - self.radii**2)
        return KDTree(np.column_stack([self.centers, heights]))

    def owner(self, points: Floats) -> Ints:
        """The ball whose power cell holds each point x, that is, with the least |x - c|² - r².

        Lifting the centres into one more dimension makes this a nearest-neighbour search.
        """
        return np.asarray(self._lifted.query(np.pad(points, [(0, 0), (0, 1)]))[1])

    def distance(self, points: Floats) -> Floats:
        """The distance to the union's outline, negative inside and accurate close to it."""
        owner = self.owner(points)
        return length(points - self.centers[owner]) - self.radii[owner]

    @cached_property
    def overlaps(self) -> tuple[Ints, Ints]:
        """The pairs of balls that overlap."""
        from scipy.spatial import KDTree

        # Two overlapping balls have their centres within the larger one's diameter.
        near = KDTree(self.centers).query_ball_point(self.centers, 2 * self.radii)
        first = np.repeat(np.arange(len(near)), list(map(len, near)))
        second = np.concatenate(near).astype(int)
        apart = length(self.centers[first] - self.centers[second])
        meet = (first != second) & (apart < self.radii[first] + self.radii[second])
        return first[meet], second[meet]


def union_of_balls(
    name: str, balls: Balls, boundaries: Sequence[str], rows: Sequence[str]
) -> Shape:
    """The union of balls, with a part for each, and drawn as a solid for each cluster.

    `boundaries` has each ball's boundary name, and `rows` its table row, for messages.
    """
    members = [
        ellipsoid(boundary, center, np.full(len(center), radius))
        for boundary, center, radius in zip(boundaries, balls.centers, balls.radii, strict=True)
    ]
    boxes = np.array([[member.low, member.high] for member in members])
    parts = tuple(
        replace(member.parts[0], box=box, row=row)
        for member, box, row in zip(members, boxes, rows, strict=True)
    )

    def draw(occ: Kernel, frame: Frame) -> Entities:
        if 2 * balls.radii.min() < SMALLEST * frame.unit:
            raise InputError(
                f"shape.{name}: {rows[int(balls.radii.argmin())]} is more than ten million times "
                "smaller than the domain, which is beyond the geometry kernel. Check the units."
            )
        solids: Entities = []
        for _, cluster in groups(components(len(members), *balls.overlaps)):
            first, *rest = (solid for row in cluster for solid in members[row].solids(occ, frame))
            solids += occ.fuse([first], rest)[0] if rest else [first]
        return solids

    def holds(points: Floats) -> Mask:
        return balls.distance(points) < 0

    def outline() -> Pieces:
        return [piece for member in members for piece in member.pieces]

    low, high = boxes[:, 0].min(axis=0), boxes[:, 1].max(axis=0)
    return Shape(
        name, parts, low, high, draw, holds=holds, distance=balls.distance, polygonal=outline
    )
