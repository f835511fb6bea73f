"""Decide which shape is the true surface of each boundary facet of a user's mesh."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from app.case.geometry import geometry_of
from app.case.schema.case import Case, as_tables
from groundwork.arrays import Floats, Ints, groups
from groundwork.errors import InputError, place, suggestion
from meshes.boundary.kinks import kinked_facets
from meshes.geometry.shapes import Part, Shape, all_parts
from meshes.serial import UNNAMED
from meshes.sources.given.caller import OwnMesh
from meshes.sources.naming import closest_parts

UNTAGGED = -1


@dataclass(frozen=True)
class NamedShapes:
    """The `shapes` argument of a boundary map."""

    shapes: Sequence[Shape]
    straight: Collection[str]  # the names that were given None
    single: bool  # whether one shape was given by itself, for the whole boundary

    @classmethod
    def of(cls, given: Any, own: OwnMesh, context: Mapping[str, Any]) -> "NamedShapes":
        """`context` has the other tables of a case that the shapes may refer to."""
        single = not isinstance(given, Mapping) or isinstance(given.get("type"), str)
        tables = {UNNAMED: given} if single else {str(key): given[key] for key in given}
        shapes = geometry_of(Case(**as_tables({**context, "shape": tables})), own).shapes
        if shapes and len(shapes[0].low) != (dim := own.mesh.topology.dim):
            raise InputError(f"shape.{shapes[0].name}: it is not {dim}D, as the mesh is.")
        return cls(shapes, [name for name, table in tables.items() if table is None], single)

    @property
    def parts(self) -> list[Part]:
        return all_parts(self.shapes)

    def parts_called(self, names: Collection[str]) -> Ints:
        """The positions of the parts that have one of these names, or whose shape has."""
        pairs = ((shape, part) for shape in self.shapes for part in shape.parts)
        return np.flatnonzero([shape.name in names or part.name in names for shape, part in pairs])


def names_of(number: int, names: Mapping[int, str]) -> tuple[str, ...]:
    """The names by which a tag is known: its own, if it has one, and then its number."""
    if number == UNTAGGED:
        return (UNNAMED,)
    return tuple(filter(None, [names.get(number), str(number)]))


def assign_parts(
    given: NamedShapes,
    points: Floats,
    facets: Ints,
    tag: Ints,
    tag_names: Mapping[int, str],
    elsewhere: Collection[str],
) -> Ints:
    """Each facet's position among the shapes' parts, or -1 if it is straight.

    A tag takes the shape of its name. Untagged facets take the shape called "boundary", or else
    the nearest of those that nothing names. `elsewhere` has names that are known to mean something
    else than the boundary, such as those of the cells' tags.
    """
    named = {name for number in np.unique(tag).tolist() for name in names_of(number, tag_names)}
    spare = [
        shape.name
        for shape in given.shapes
        if shape.name not in elsewhere and named.isdisjoint([shape.name, *shape.boundaries])
    ]
    part, parts = np.full(len(facets), -1), given.parts
    for number, rows in sorted(groups(tag), key=lambda group: group[0] == UNTAGGED):
        names = (UNNAMED,) if given.single else names_of(number, tag_names)
        if any(name in given.straight for name in names):
            continue
        candidates = given.parts_called(names)
        if number == UNTAGGED and not len(candidates):
            candidates = given.parts_called(spare)
        if len(candidates):
            own = [parts[index] for index in candidates]
            part[rows] = candidates[closest_parts(own, points[facets[rows]])]
        elif number == UNTAGGED:
            _refuse_curve(points, facets[rows])
        else:
            hint = f" {suggestion(names[0], spare)}" if spare else ""
            raise InputError(
                f"shapes: the mesh's tag '{names[0]}' has no shape. Give it one of that name or, "
                f"if its facets are the true boundary, None.{hint}"
            )
    for name in [*spare, *(name for name in given.straight if name not in named)]:
        if not np.isin(given.parts_called([name]), part).any():
            raise InputError(
                f"shape.{name}: no tag of the mesh has that name or number, and no untagged facet "
                f"lies on it, so it would be ignored. {suggestion(name, named)}"
            )
    return part


def _refuse_curve(points: Floats, facets: Ints) -> None:
    """Untagged facets without a shape count as straight, unless they trace a curve."""
    if (kinked := kinked_facets(points, facets)).any():
        raise InputError(
            f"shapes: the untagged boundary near {place(points[facets[kinked][0]].mean(axis=0))} "
            f"seems to be curved, and has no shape. Give it one under the name '{UNNAMED}' or, if "
            "its facets are the true boundary, None."
        )
