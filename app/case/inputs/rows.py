"""Circles and spheres from a table: their rows, and the columns as names in formulas."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from app.case.formulas.fields import AXES, NORMALS
from app.case.formulas.formula import evaluate, parse, resolve_parameters, words_in
from app.case.inputs.surveys import Sourced, given_points
from app.case.schema import case as schema
from groundwork.arrays import Floats, Ints
from groundwork.errors import InputError, suggestion
from groundwork.maps.features import POINT, read_features
from groundwork.maps.formats import is_map
from groundwork.tables.headers import NAME, RADIUS
from groundwork.tables.records import Records, read_records
from groundwork.units import same_unit, symbol
from meshes.geometry.balls import Balls, union_of_balls
from meshes.geometry.periodic import Period

MOST_ROWS = 20_000  # so many circles need millions of cells
MOST_READ = 200_000  # rows to select from, which take some seconds to read
FEWER = "Take only those that matter, with the shape's key 'select'."
CONDITION_KEYS = ("flux", "pressure", "leakance", "bed", "rate", "storage", "initial")
_WORD = re.compile(r"(?<![\w.])[^\W\d]\w*(?!\w|\s*\()")  # a name that is not a function call


@dataclass(frozen=True)
class Rows:
    """The rows of one shape."""

    name: str
    table: schema.Circles | schema.Spheres
    records: Records
    parameters: Mapping[str, float]
    period: Period | None = None

    @property
    def dim(self) -> int:
        return self.records.points.shape[1]

    @property
    def named(self) -> bool:
        """Whether each row is a boundary of its own."""
        return NAME in self.records.columns

    @cached_property
    def boundaries(self) -> list[str]:
        """The boundary of each row."""
        if not self.named:
            return [self.name] * len(self.records.points)
        return [f"{self.name}_{own}" for own in self.records.columns[NAME]]

    @cached_property
    def balls(self) -> Balls:
        key, given = f"shape.{self.name}.radius", self.table.radius
        if given is None and RADIUS not in self.records.columns:
            raise InputError(f"{key} is missing. Give it as a key, or as a column headed 'radius'.")
        formula = RADIUS if given is None else given
        used = [RADIUS] if given is None else self.columns_in(key, given, self.parameters)
        if RADIUS in self.records.columns and not used:
            raise InputError(
                f"{key} conflicts with the column 'radius' of {self.records.path}. Keep one."
            )
        columns = {column: self.records.numbers(column) for column in used}
        radii = evaluate(parse(key, formula, self.parameters, used), columns)
        radii = np.broadcast_to(radii, len(self.records.points))
        if len(bad := np.flatnonzero(~((radii > 0) & np.isfinite(radii)))):
            where = f"{self.records.where(bad[0])}: its radius" if used else key
            raise InputError(f"{where} = {radii[bad[0]]:g}: it must be positive.")
        return Balls(self.records.points, radii)

    @cached_property
    def _copies(self) -> tuple[Balls, Ints]:
        """The balls as they wrap round a periodic cell, and the row of each."""
        centers, radii = self.balls.centers, self.balls.radii
        if self.period is None:
            return self.balls, np.arange(len(radii))
        shifts = [self.period.shifts(c - r, c + r) for c, r in zip(centers, radii, strict=True)]
        row = np.repeat(np.arange(len(radii)), list(map(len, shifts)))
        return Balls(centers[row] + np.concatenate(shifts), radii[row]), row

    def shape(self) -> Sourced:
        """The union of the rows."""
        rows = [f"{self.records.path.name}, {label}" for label in self.records.labels]
        shape = union_of_balls(self.name, self.balls, self.boundaries, rows)
        return Sourced(replace(shape, warnings=self.records.warnings), self.records.system)

    def columns_in(self, key: str, value: object, names: Mapping[str, Any]) -> list[str]:
        """The columns that a formula uses, beside the case's other `names`."""
        words = dict.fromkeys(_WORD.findall(value) if isinstance(value, str) else ())
        free = [word for word in words if word not in AXES[: self.dim] + NORMALS[: self.dim]]
        columns, path = self.records.columns, self.records.path
        for word in free:
            if word in columns and word in names:
                raise InputError(
                    f"{key}: '{word}' is both a column of {path} and a name of the case. "
                    "Rename one of them."
                )
            if columns and word not in (*columns, *names, "pi", "e", "p", "exact"):
                raise InputError(
                    f"{key}: unknown name '{word}'. It is no column of {path}, and no parameter. "
                    + suggestion(word, [*columns, *names])
                )
        return [word for word in free if word in columns]

    def _value(self, column: str, row: int, series: Collection[str]) -> float | str:
        cell = self.records.columns[column][row]
        if cell in series:
            return cell
        if series and _WORD.fullmatch(cell):
            raise InputError(
                f"{self.records.where(row)}: its {column}, {cell[:40]!r}, is no number and no "
                f"series. {suggestion(cell, series)}"
            )
        return self.records.number(column, row)

    def values_in(
        self,
        key: str,
        table: schema.Boundary,
        row: int,
        names: Mapping[str, Any],
        series: Collection[str] = (),
    ) -> dict[str, float | str]:
        """One row's cells in the columns that a condition uses: numbers, or names of `series`."""
        return {
            column: self._value(column, row, series)
            for word in CONDITION_KEYS
            for column in self.columns_in(f"{key}.{word}", getattr(table, word), names)
        }

    def by_position(self, key: str, value: Any, names: Mapping[str, Any]) -> Any:
        """Turn a formula of columns into a function, which uses each point's own row."""
        if isinstance(value, list):
            return [self.by_position(key, entry, names) for entry in value]
        if not (used := self.columns_in(key, value, names)):
            return value
        if "p" in words_in(value) - {*names, *used}:
            raise InputError(
                f"{key} uses both the pressure p and the column '{used[0]}'. Make a shape of each "
                "group of rows with 'select', and give each its own formula."
            )
        # Among `names`, only the time and the series are variables.
        if changing := sorted(w for w in words_in(value) if isinstance(names.get(w), str)):
            remedy = f"Add a column 'name' to {self.records.path}, so that each row is a boundary"
            if not key.startswith("boundary."):
                remedy = "Make a shape of each group of rows with 'select', and give it a number"
            raise InputError(
                f"{key} uses both '{changing[0]}', which changes in time, and the column "
                f"'{used[0]}', which changes from row to row. {remedy}."
            )
        columns = {column: self.records.numbers(column) for column in used}
        axes, normals = AXES[: self.dim], NORMALS[: self.dim * key.endswith(".flux")]
        formula = parse(key, value, names, [*axes, *normals, *used])

        def function(x: Floats, n: Floats) -> Floats:
            (balls, rows), points = self._copies, x[: self.dim].T
            row = rows[balls.owner(points)]
            variables: dict[str, Any] = dict(zip(axes, x, strict=False))
            variables |= dict(zip(normals, n, strict=False))
            variables |= {"points": points, "normals": n[: self.dim].T if normals else None}
            variables |= {column: values[row] for column, values in columns.items()}
            return np.asarray(evaluate(formula, variables))

        return function if normals else lambda x: function(x, x)

    def refuse_unmeshed_jumps(self, key: str, value: Any, names: Mapping[str, Any]) -> None:
        """Refuse overlapping rows of a region whose data differ: no edge is meshed between them."""
        balls, rows = self._copies
        first, second = (rows[own] for own in balls.overlaps)
        for column in self.columns_in(key, " ".join(map(str, np.ravel(value))), names):
            values = self.records.numbers(column)
            if len(pairs := np.flatnonzero(values[first] != values[second])):
                raise InputError(
                    f"{key}: {self.records.where(first[pairs[0]])} overlaps "
                    f"{self.records.labels[second[pairs[0]]]}, and has another {column}. Make "
                    "them two shapes with 'select', and give their regions a 'priority'."
                )


def _conversion_warnings(records: Records, used: set[str]) -> tuple[str, ...]:
    """Warn of the converted columns that formulas use, as a formula may convert them again."""
    return tuple(
        f"{records.path.name}: its {column} is in {symbol(unit)}, and formulas get it converted to "
        f"{symbol(records.unit)}. They must not convert it again."
        for column, unit in records.units.items()
        if column in used and unit and records.unit and not same_unit(unit, records.unit)
    )


def _read(name: str, table: schema.Circles | schema.Spheres, case: schema.Case) -> Rows:
    key, parameters = f"shape.{name}", resolve_parameters(case.parameters)
    dim, select = 2 + isinstance(table, schema.Spheres), table.select or {}
    if table.file is not None and is_map(path := Path(table.file)):
        records = read_features(path, POINT, select, table.layer, case.crs).records(dim)
    elif table.layer is not None:
        raise InputError(f"{key}.layer needs a map file: a .shp or a .gpkg.")
    elif table.file is not None:
        records = read_records(Path(table.file), dim, select, case.crs, MOST_READ, "Split it.")
    elif select or not table.points:
        raise InputError(f"{key}.select needs a file." if select else f"{key}.points is empty.")
    else:
        points = given_points(key, table.points, parameters, dim)
        records = Records(Path("points"), points, [f"row {n + 1}" for n in range(len(points))], {})
    if (count := len(records.points)) > MOST_ROWS:
        raise InputError(f"{key}: it has {count:,} rows, and the limit is {MOST_ROWS:,}. {FEWER}")
    own = [t for n, t in (*case.boundary.items(), *case.region.items()) if n.startswith(name)]
    converted = _conversion_warnings(records, words_in(schema.as_tables([table.radius, *own])))
    return Rows(name, table, replace(records, warnings=records.warnings + converted), parameters)


def rows_of(case: schema.Case, period: Period | None = None) -> dict[str, Rows]:
    """The rows of each shape that has any."""
    return {
        name: replace(_read(name, table, case), period=period)
        for name, table in case.shape.items()
        if isinstance(table, schema.Circles | schema.Spheres)
    }
