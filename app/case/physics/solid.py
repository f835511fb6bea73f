"""The solid of a material: the cells of its grids in which the permeability is zero."""

import itertools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from app.case.formulas.fields import AXES, Field
from app.case.formulas.formula import Formula, evaluate, leaves, words_in
from app.case.formulas.lookup import Lookup
from app.case.physics.materials import Material, Permeability
from app.case.schema.case import Case
from groundwork.arrays import Floats, Mask

SEARCH_STEPS = 2.0 ** np.arange(-12, 2)  # in grid cells: the distances at which open rock is sought


def may_have_solid(case: Case) -> bool:
    """Whether any permeability names a grid that is constant in its cells."""
    values = [case.flow.permeability, *(region.permeability for region in case.region.values())]
    named = words_in(str([value for value in values if not callable(value)]))
    return any(grid.interpolation == "cells" for name, grid in case.grid.items() if name in named)


def _vanishes(formula: Formula, points: Floats) -> Mask:
    """Whether a formula is zero all over the grid cell of each point.

    The position and smooth grids vary within a cell, and so count as unknown. A product with a zero
    factor is zero even if the others are unknown or have no data, as in "active * k".
    """
    match formula:
        case ("*", first, second):
            return _vanishes(first, points) | _vanishes(second, points)
        case ("/", numerator, _):
            return _vanishes(numerator, points)
    variables = {"points": points, "normals": None} | dict.fromkeys(AXES, np.nan)
    known: dict[Formula, Any] = {
        leaf: np.nan for leaf in leaves(formula) if isinstance(leaf, Lookup) and leaf.smooth
    }
    zero = np.broadcast_to(evaluate(formula, variables, known) == 0, points.shape[:-1])
    match formula:
        case ("+" | "-", first, second):
            return zero | (_vanishes(first, points) & _vanishes(second, points))
    return zero


@dataclass(frozen=True, eq=False)
class Solid:
    """Where all entries of a permeability are zero, because of the values of its grids."""

    entries: list[Formula]
    grids: list[Lookup]

    @classmethod
    def of(cls, permeability: Permeability) -> "Solid | None":
        """None if the permeability names no grid that is constant in its cells."""
        fields = [field for row in permeability.rows for field in row]
        entries = [field.definition for field in fields if not callable(field.definition)]
        grids = {grid for field in fields for grid in field.grids if not grid.smooth}
        return cls(entries, list(grids)) if grids and len(entries) == len(fields) else None

    def contains(self, points: Floats) -> Mask:
        solid = np.ones(points.shape[:-1], dtype=bool)
        for entry in dict.fromkeys(self.entries):
            if solid.any():
                solid &= _vanishes(entry, points)
        return solid

    def nearest_open(self, points: Floats) -> Floats:
        """The points, with those in the solid moved to open rock if there is any close by."""
        if not (solid := self.contains(points)).any():
            return points
        dim, inside = points.shape[-1], points[solid]
        rasters = [grid.raster for grid in self.grids]
        spacing = max(((own.high - own.low) / own.values.shape).max() for own in rasters)
        ways = sorted(itertools.product((0, -1, 1), repeat=dim), key=np.count_nonzero)[1:]
        waiting = np.arange(len(inside))
        for step in SEARCH_STEPS:
            tried = inside[waiting, None] + step * spacing * np.array(ways)
            is_open = ~self.contains(tried)
            for raster in rasters:
                is_open &= ~np.isnan(raster.in_cells(tried))
            found = is_open.any(axis=1)
            inside[waiting[found]] = tried[found, is_open[found].argmax(axis=1)]
            if not len(waiting := waiting[~found]):
                break
        moved = points.copy()
        moved[solid] = inside
        return moved


@dataclass(frozen=True)
class _OpenRockField(Field):
    """A field that takes, in the solid, its value in the open rock nearby.

    The mesh covers only open rock, but a point on the outline may be read from either side, and a
    cell beside a curved wall may reach a little way across.
    """

    solid: Solid

    def __call__(
        self, points: Floats, normals: Floats | None = None, known: dict[Formula, Any] | None = None
    ) -> Floats:
        moved = self.solid.nearest_open(points)
        return super().__call__(moved, normals, known if moved is points else None)


def with_solid_left_out(material: Material) -> Material:
    """The material, with its permeability and porosity never read in the solid."""
    if (solid := Solid.of(material.permeability)) is None:
        return material

    def in_open_rock(field: Field) -> Field:
        return _OpenRockField(field.key, field.definition, solid) if field.grids else field

    rows = [list(map(in_open_rock, row)) for row in material.permeability.rows]
    permeability = replace(material.permeability, rows=rows)
    return replace(material, permeability=permeability, porosity=in_open_rock(material.porosity))
