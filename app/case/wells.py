"""Refuse a well that lies within another. Cutting both from the domain would drop the inner one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from app.case.formulas.formula import words_in
from app.case.inputs.rows import Rows
from app.case.schema.case import Boundary, Case
from groundwork.arrays import length
from groundwork.errors import InputError
from meshes.geometry.balls import Balls
from meshes.geometry.booleans import Domain, fold
from meshes.geometry.shapes import Shape

TOUCHING = 1e-9  # of the outer radius: a well that protrudes by less counts as within


@dataclass(frozen=True)
class _Well:
    """A row of a table that is cut from the domain, and has a rate or a pressure."""

    rows: Rows
    row: int
    table: Boundary

    @property
    def boundary(self) -> str:
        return self.rows.boundaries[self.row]

    @property
    def where(self) -> str:
        return self.rows.records.where(self.row)

    @property
    def pressure(self) -> tuple[object, ...]:
        """The formulas of its condition, and its cells in the columns that they use."""
        formulas, columns = [self.table.pressure, self.table.leakance], self.rows.records.columns
        used = sorted(words_in(formulas) & columns.keys())
        return (*formulas, *(columns[column][self.row] for column in used))

    def adds_nothing_to(self, other: "_Well") -> bool:
        """Whether both are one boundary, or have one pressure, as the grains of a pack may."""
        no_rate = self.table.rate is None and other.table.rate is None
        return self.boundary == other.boundary or (no_rate and self.pressure == other.pressure)


def _holes(domain: Domain) -> list[str]:
    """The shapes that a domain expression cuts away."""

    def join(operator: str, operands: list[dict[str, bool]]) -> dict[str, bool]:
        return {
            name: is_hole != (operator == "-" and index > 0)
            for index, operand in enumerate(operands)
            for name, is_hole in operand.items()
        }

    return [name for name, is_hole in fold(domain, lambda n: {n: False}, join).items() if is_hole]


def _wells(case: Case, row_sets: Sequence[Rows]) -> list[_Well]:
    return [
        _Well(rows, row, table)
        for rows in row_sets
        for row, name in enumerate(rows.boundaries)
        if (table := case.boundary.get(name, case.boundary.get(rows.name))) is not None
        if table.within is None and (table.rate is not None or table.pressure is not None)
    ]


def _refusal(inner: _Well, outer: str, where: str) -> InputError:
    return InputError(
        f"boundary.{outer} and boundary.{inner.boundary} conflict: the well of {inner.where} lies "
        f"within that of {where}, so its condition would be lost. Merge the two wells into one, or "
        "correct their positions and radii."
    )


def refuse_nested_wells(
    case: Case, domain: Domain, row_sets: Mapping[str, Rows], shapes: Mapping[str, Shape]
) -> None:
    """Refuse a row of a table within another row, or within any other hole that has a rate."""
    holes = _holes(domain)
    if not (wells := _wells(case, [row_sets[name] for name in holes if name in row_sets])):
        return
    centers = np.array([well.rows.balls.centers[well.row] for well in wells])
    radii = np.array([well.rows.balls.radii[well.row] for well in wells])
    first, second = Balls(centers, radii).overlaps
    reach = length(centers[first] - centers[second]) + radii[second]
    nested = reach <= (1 + TOUCHING) * radii[first]
    for outer, inner in zip(first[nested], second[nested], strict=True):
        if not wells[inner].adds_nothing_to(wells[outer]):
            raise _refusal(wells[inner], wells[outer].boundary, wells[outer].where)

    axes = np.eye(centers.shape[1])
    extremes = [centers + radii[:, None] * direction for direction in (*axes, *-axes)]
    for shape in (shapes[name] for name in holes if name not in row_sets):
        pumped = [b for b in shape.boundaries if case.boundary.get(b, Boundary()).rate is not None]
        if pumped and (within := np.all(list(map(shape.contains, extremes)), axis=0)).any():
            raise _refusal(wells[within.argmax()], pumped[0], f"shape.{shape.name}")
