"""Draw a domain and its regions with OpenCASCADE, split into solids that overlap nowhere."""

from collections.abc import Collection, Mapping
from functools import reduce

import numpy as np

from groundwork.arrays import Floats, Mask
from groundwork.errors import InputError
from meshes.geometry.booleans import Domain, fold, inside, names_in
from meshes.geometry.frame import SMALLEST, Entities, Frame, Kernel
from meshes.geometry.shapes import Shape
from meshes.sources.session import Gmsh

EMPTY = (
    "domain: it is empty, because its shapes cut each other away or do not overlap. "
    "Check their positions and sizes, and the order in 'a - b'."
)


def bounding_box(domain: Domain, shapes: Mapping[str, Shape]) -> Floats:
    """Rows low and high of a box that holds the domain."""

    def join(operator: str, boxes: list[Floats]) -> Floats:
        lows, highs = np.swapaxes(boxes, 0, 1)
        if operator == "|":
            return np.array([lows.min(axis=0), highs.max(axis=0)])
        return np.array([lows.max(axis=0), highs.min(axis=0)]) if operator == "&" else boxes[0]

    box = fold(domain, lambda name: np.array([shapes[name].low, shapes[name].high]), join)
    if (box[1] <= box[0]).any():
        raise InputError(EMPTY)
    return box


def draw(occ: Kernel, frame: Frame, domain: Domain, shapes: Mapping[str, Shape]) -> Entities:
    """The solids of an expression."""

    def leaf(name: str) -> Entities:
        shape = shapes[name]
        if (shape.high - shape.low).max() < SMALLEST * frame.unit:
            raise InputError(
                f"shape.{name}: it is more than ten million times smaller than the domain, "
                "which is beyond the geometry kernel. Check its size and the units."
            )
        return shape.solids(occ, frame)

    def common(first: Entities, second: Entities) -> Entities:
        if first and second:
            return list(occ.intersect(first, second)[0])
        occ.remove(first + second, recursive=True)
        return []

    def join(operator: str, operands: list[Entities]) -> Entities:
        if operator == "&":
            return reduce(common, operands)
        if operator == "|":
            operands = sorted(operands, key=lambda operand: not operand)
        first, rest = operands[0], [entity for operand in operands[1:] for entity in operand]
        if first and rest:
            return list((occ.fuse if operator == "|" else occ.cut)(first, rest)[0])
        occ.remove(rest, recursive=True)
        return first

    return fold(domain, leaf, join)


def with_corners(
    occ: Kernel, frame: Frame, faces: Entities, domain: Domain, shapes: Mapping[str, Shape]
) -> Entities:
    """Put back the corners that a 2D union loses where two shapes' sides continue in one line."""
    if not fold(domain, lambda _: False, lambda operator, inner: operator == "|" or any(inner)):
        return faces
    corners = [corner for name in names_in(domain) for corner in shapes[name].corners]
    if not corners:
        return faces
    points = [(0, occ.addPoint(*x)) for x in np.unique(frame.point(np.array(corners)), axis=0)]
    return [entity for entity in occ.fragment(faces, points)[0] if entity[0] == 2]


def split(occ: Kernel, drawn: Mapping[str, Entities]) -> dict[str, list[int]]:
    """Cut overlapping solids along each other. Returns the fragments that make up each."""
    entities = [entity for solids in drawn.values() for entity in solids]
    fragments = iter(occ.fragment(entities, [])[1] if len(entities) > 1 else [entities])
    return {
        name: [tag for _ in solids for _, tag in next(fragments)] for name, solids in drawn.items()
    }


def fragments_of(
    occ: Kernel, frame: Frame, domain: Domain, shapes: Mapping[str, Shape]
) -> dict[str, Mask]:
    """Cut an expression's shapes along each other. Returns which of the fragments each holds."""
    fragments = split(occ, {name: draw(occ, frame, name, shapes) for name in names_in(domain)})
    every = sorted({tag for tags in fragments.values() for tag in tags})
    return {name: np.isin(every, tags) for name, tags in fragments.items()}


def shaping(domain: Domain, members: Mapping[str, Mask], names: Collection[str]) -> set[str]:
    """Those of the shapes that make a difference, given which fragments of space each holds.

    A shape makes none if the domain stays the same with nothing, or all space, in its place.
    """
    members = {
        name: np.append(mask, False) for name, mask in members.items()
    }  # the space round all
    whole = inside(domain, members)
    extremes = (np.zeros_like(whole), np.ones_like(whole))
    return {
        name
        for name in names
        if all((inside(domain, members | {name: mask}) != whole).any() for mask in extremes)
    }


def clipped(occ: Kernel, entities: Entities, solids: Entities) -> Entities:
    """What lies within some solids, their outlines included, of curves or faces. Both are kept."""
    return list(occ.intersect(occ.copy(entities), occ.copy(solids))[0])


def outline_of(gmsh: Gmsh, solids: Entities) -> Entities:
    """The curves or faces that bound some solids together."""
    gmsh.model.occ.synchronize()
    return list(gmsh.model.getBoundary(solids, combined=True, oriented=False))
