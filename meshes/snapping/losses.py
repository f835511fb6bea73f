"""Refuse to snap away a region, an area, a hole or a barrier, and say what can stand for it."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from groundwork.arrays import Floats, length
from groundwork.errors import InputError
from meshes.geometry.booleans import Domain, fold
from meshes.geometry.shapes import Shape
from meshes.snapping.layout import Layout, planar

KEPT = 0.5  # of its area or length: a shape that keeps less counts as snapped away
STRAIGHT = 3  # times its thickness: the widest rectangle round a layer that counts as straight


def refuse_losses(
    before: Layout, after: Layout, new: Mapping[str, Shape | None], tolerance: float
) -> None:
    """Compare two layouts. `new` has the shapes that differ: None if nothing is left of one."""
    gone = {name for name, shape in new.items() if shape is None}
    cause = f"too thin to survive snapping by {tolerance:.3g}"
    for name in _cut_out(before.domain) & gone:
        thickness, middle = _layer(planar(before.shapes[name]))
        raise InputError(
            f"shape.{name}: the hole is {thickness:.3g} wide, and {cause}. Take it out of "
            f"'domain', and use {_as_line(middle)} with [barrier.{name}], or with its condition."
        )
    for name in gone - set(before.request.regions):
        raise InputError(
            f"shape.{name}: it is {cause}. Lower mesh.snap. A thin barrier or river is better "
            'given as type = "line".'
        )
    for name, had, has in _regions(before, after):
        if had.area > 0 and (name in gone or has.area < KEPT * had.area):
            thickness, middle = _layer(had)
            raise too_thin(before, name, thickness, cause, _as_line(middle))
    for area in before.request.areas:
        had, has = (own.joined(area.expression()).intersection(own.area) for own in (before, after))
        if has.area < KEPT * had.area and (thickness := _layer(had)[0]) > before.rounding:
            raise InputError(
                f"{area.key}: the area is {thickness:.3g} wide, and {cause}. Lower mesh.snap. A "
                'narrow ditch is better given as type = "line", with a leakance times that width.'
            )
    for line in before.lines:
        if line.shape.is_open and not line.is_river:
            had, has = (_length_inside(own, line.shape.name) for own in (before, after))
            if had > 0 and has <= after.rounding:
                raise InputError(
                    f"{line.key}: snapping by {tolerance:.3g} puts all of it on the domain's "
                    "boundary, where it has no effect. Lower mesh.snap. A skin on the boundary is "
                    "a 'leakance' in that boundary's table."
                )


def too_thin(layout: Layout, name: str, thickness: float, cause: str, middle: str) -> InputError:
    """The refusal of a region, which offers the leaky barrier that stands for it."""
    return InputError(
        f"region.{name}: the layer is {thickness:.3g} thick, and {cause}. If it holds water back, "
        f"a leaky barrier stands for it: make shape.{name} {middle}, and replace [region.{name}] "
        f"by [barrier.{name}] with leakance = {layout.leakance(name, thickness)}."
    )


def _cut_out(domain: Domain) -> set[str]:
    """The shapes that an expression subtracts."""

    def join(operator: str, operands: list[tuple[set[str], set[str]]]) -> tuple[set[str], set[str]]:
        if operator == "-":
            operands = [operands[0], *((cut, added) for added, cut in operands[1:])]
        added, cut = zip(*operands, strict=True)
        return set().union(*added), set().union(*cut)

    return fold(domain, lambda name: ({name}, set[str]()), join)[1]


def _regions(before: Layout, after: Layout) -> Iterator[tuple[str, Any, Any]]:
    """Each region's name, and the area in which it holds before and after snapping."""
    import shapely

    priorities = np.array(list(before.request.regions.values()))
    names = list(before.request.regions)
    old, new = (
        np.array([planar(own.shapes[name]).intersection(own.area) for name in names])
        for own in (before, after)
    )
    tree = shapely.STRtree(old)
    for index, name in enumerate(names):
        others = tree.query(old[index])
        inner, outer = (
            shapely.covers(old[index], old[others]),
            shapely.covers(old[others], old[index]),
        )
        winners = others[np.where(inner != outer, inner, priorities[others] > priorities[index])]
        had, has = (own[index].difference(shapely.union_all(own[winners])) for own in (old, new))
        yield name, had, has


def _length_inside(layout: Layout, name: str) -> float:
    interior = layout.area.buffer(-10 * layout.rounding, join_style="mitre")
    return float(planar(layout.shapes[name]).intersection(interior).length)


def _layer(area: Any) -> tuple[float, Floats | None]:
    """A thin area's mean thickness and, if it is straight, the ends of its middle line."""
    import shapely

    thickness, origin = 2 * area.area / area.length, np.array(area.bounds[:2])
    local = shapely.transform(area, lambda points: points - origin)
    corners = shapely.get_coordinates(shapely.oriented_envelope(local))[:4] + origin
    if len(corners) < 4:
        return thickness, None
    sides = length(np.roll(corners, -1, axis=0) - corners)
    middles = (corners + np.roll(corners, -1, axis=0)) / 2
    straight = sides.min() <= STRAIGHT * thickness
    return thickness, middles[sides[:2].argmin() :: 2] if straight else None


def _as_line(middle: Floats | None) -> str:
    if middle is None:
        return 'a type = "line" along its middle'
    points = ", ".join(f"[{x:.12g}, {y:.12g}]" for x, y in sorted(middle.tolist()))
    return f'{{ type = "line", points = [{points}] }}'
