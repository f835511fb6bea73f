"""A case's shapes, with the part that each plays in its domain."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np

from groundwork.arrays import EPSILON, Floats
from groundwork.maps.polygons import NEAR, filled
from meshes.geometry.booleans import Domain, fold, names_in
from meshes.geometry.shapes import Shape
from meshes.serial import MeshRequest
from meshes.sources.drawn.lines import Line, lines_of
from meshes.sources.drawn.solids import bounding_box

ROUNDING = 1e-10  # of the domain's size: OpenCASCADE joins what is this close, to no ill effect


def planar(shape: Shape) -> Any:
    """A 2D shape as a Shapely geometry, with curves sampled."""
    import shapely

    if shape.is_open:
        return shapely.MultiLineString([path.points for path in shape.polylines])
    return shapely.union_all([filled([ring.points for ring in piece]) for piece in shape.pieces])


@dataclass(frozen=True)
class Layout:
    """The shapes of a drawn domain."""

    domain: Domain
    shapes: Mapping[str, Shape]
    request: MeshRequest
    # The leakance, as a message shows it, of a region's material in a layer of some thickness.
    leakance: Callable[[str, float], str]

    def with_shapes(self, shapes: Mapping[str, Shape]) -> "Layout":
        return replace(self, shapes={**self.shapes, **shapes})

    @cached_property
    def box(self) -> Floats:
        return bounding_box(self.domain, self.shapes)

    @property
    def size(self) -> float:
        """The domain's longest extent."""
        return float(np.ptp(self.box, axis=0).max())

    @property
    def near(self) -> float:
        """The width of the widest near miss. One of just that width counts, despite rounding."""
        return NEAR * self.size + self.rounding

    @property
    def rounding(self) -> float:
        """The distance within which things count as meeting."""
        return float(max(ROUNDING * self.size, 4 * EPSILON * np.abs(self.box).max()))

    @cached_property
    def lines(self) -> Sequence[Line]:
        return lines_of(self.domain, list(self.shapes.values()), self.request)

    @cached_property
    def meshed(self) -> list[str]:
        """The shapes that the mesh follows. Where two are snapped, the later one moves."""
        cell = [self.request.cell] if self.request.cell else []
        lines = sorted(self.lines, key=lambda line: (line.shape.is_open, line.is_river))
        names = [*cell, *names_in(self.domain), *self.request.inner_shapes(self.domain)]
        return list(dict.fromkeys([*names, *(line.shape.name for line in lines)]))

    @cached_property
    def area(self) -> Any:
        """The domain as a Shapely geometry."""
        return self.joined(self.domain)

    def joined(self, expression: Domain) -> Any:
        """Any expression of the shapes as a Shapely geometry."""
        import shapely

        joins = {"|": shapely.union, "&": shapely.intersection, "-": shapely.difference}
        return fold(
            expression,
            lambda name: planar(self.shapes[name]),
            lambda operator, operands: reduce(joins[operator], operands),
        )
