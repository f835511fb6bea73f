"""Read a table whose rows are points with further columns, such as wells with their rates."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from groundwork.arrays import Floats
from groundwork.errors import InputError, counted, suggestion
from groundwork.maps.systems import System, case_unit
from groundwork.tables.cells import Sheet, is_comment, read_sheet
from groundwork.tables.headers import (
    NAME,
    RADIUS,
    Header,
    column_names,
    coordinate_columns,
    find_header,
)
from groundwork.tables.numbers import Row, ambiguous_comma, decimal_mark, is_number, parse_number
from groundwork.tables.points import in_case_coordinates
from groundwork.tables.totals import refuse_errors_and_totals, refuse_unlabelled_total
from groundwork.units import conversion

type Selection = Mapping[str, object]  # for each attribute, its value or a list of them

UNKNOWN = ""  # the decimal mark of a table whose numbers do not show theirs
MOST_LISTED = 30  # values, in a message


@dataclass(frozen=True)
class Records:
    """Points, with columns of text that are read as numbers only if they are used."""

    path: Path
    points: Floats
    labels: Sequence[str]  # where each row is in the file, such as "line 7"
    columns: Mapping[str, Sequence[str]]
    mark: str = "."  # the decimal mark
    warnings: tuple[str, ...] = ()
    system: System | None = None  # that the file states
    units: Mapping[str, float | None] = field(default_factory=dict)  # of the columns of lengths
    unit: float | None = None  # of the points, to which those columns are converted

    def where(self, row: int) -> str:
        """A row, as a message names it."""
        return f"{self.path}, {self.labels[row]}"

    def number(self, column: str, row: int) -> float:
        """One cell's value. A length is converted to the unit of the points."""
        if f"{column} (2)" in self.columns:
            raise InputError(f"{self.path}: two columns are headed '{column}'. Rename one.")
        cell = self.columns[column][row]
        if self.mark == UNKNOWN and "," in cell and is_number(cell):
            raise ambiguous_comma(self.where(row), cell)
        if (value := parse_number(cell, mark := self.mark or ".")) is None:
            raise InputError(
                f"{self.where(row)}: its {column} is {repr(cell[:40]) if cell else 'empty'}, and "
                f"must be a number, with {mark!r} as its decimal mark."
            )
        if not np.isfinite(value):
            raise InputError(f"{self.where(row)}: its {column}, {cell[:40]!r}, is too large.")
        return value * conversion(f"{self.path}: its {column}", self.units.get(column), self.unit)

    def numbers(self, column: str) -> Floats:
        """A whole column's values."""
        return np.array([self.number(column, row) for row in range(len(self.labels))])


def as_text(value: object) -> str:
    """An attribute as a table would show it. A missing one is empty."""
    if isinstance(value, float):
        return "" if np.isnan(value) else repr(value).removesuffix(".0")
    return "" if value is None else str(value).strip()


def check_names(records: Records) -> Records:
    """Return the records, after refusing an empty or a repeated name."""
    if f"{NAME} (2)" in records.columns:
        raise InputError(f"{records.path}: two columns are headed '{NAME}'. Rename one.")
    first: dict[str, int] = {}
    for row, name in enumerate(records.columns.get(NAME, ())):
        if not name:
            raise InputError(f"{records.where(row)}: its name is empty. Each row needs its own.")
        if first.setdefault(name, row) != row:
            raise InputError(
                f"{records.where(row)}: the name {name[:40]!r} is repeated from "
                f"{records.labels[first[name]]}. Each row needs its own."
            )
    return records


def selected(
    path: Path, attributes: Mapping[str, Sequence[object]], count: int, select: Selection
) -> list[int]:
    """The rows that have all the wanted attributes. Each wanted value must occur."""
    rows = list(range(count))
    for key, wanted in select.items():
        if key not in attributes:
            raise InputError(
                f"select: {path} has no attribute {key!r}. {suggestion(key, attributes)}"
            )
        texts = list(map(as_text, attributes[key]))
        present = dict.fromkeys(texts[row] for row in rows)
        values = list(map(as_text, wanted if isinstance(wanted, list) else [wanted]))
        if missing := [value for value in values if value not in present]:
            listed = ", ".join(repr(text[:40]) for text in sorted(present)[:MOST_LISTED])
            raise InputError(
                f"select: nothing in {path} has {key} = {missing[0]!r}"
                f"{' among what the other keys select' if len(rows) < count else ''}. "
                f"The values are: {listed}{', ...' if len(present) > MOST_LISTED else '.'}"
            )
        rows = [row for row in rows if texts[row] in values]
    return rows


def _header(sheet: Sheet, dim: int) -> Header:
    if (header := find_header(sheet.rows, partial(coordinate_columns, dim=dim))) is None:
        wanted = ", ".join("xyz"[:dim])
        raise InputError(
            f"{sheet.path}: found no header with one column each for {wanted}, and rows below it. "
            f"Begin the table with a row such as: name, {wanted}, radius."
        )
    return header


def _data_rows(sheet: Sheet, header: Header) -> tuple[list[Row], tuple[str, ...]]:
    """The rows below the header, padded to its width, and a warning for those commented out."""
    path, width = sheet.path, len(header.headings)
    below = [row for row in sheet.rows if row[0] > header.line]
    refuse_errors_and_totals(path, below)
    starts_with_name = column_names(header.headings)[0] == NAME
    data: list[Row] = []
    skipped: list[int] = []
    for line, given in below:
        cells = given + [""] * (width - len(given))
        numbered = starts_with_name and re.fullmatch(r"#\d+", cells[0])  # as in well #7
        if is_comment(cells[0]) and not numbered:
            if starts_with_name and all(is_number(cells[axis]) for axis in header.axes):
                skipped.append(line)
        elif any(cells[width:]):
            raise InputError(
                f"{path}, line {line}: it has more columns than the header. Put text with commas "
                "in quotes; with decimal commas, separate the columns by ';'."
            )
        else:
            data.append((line, cells))
    if not data:
        raise InputError(f"{path}: there are no rows below its header.")
    warning = f"{path.name}: skipped {counted(len(skipped), 'row')} with a leading '#' as comment"
    return data, tuple(f"{warning}, from line {line} on." for line in skipped[:1])


def _mark(sheet: Sheet, data: list[Row], names: list[str], axes: list[int]) -> str:
    """The decimal mark of the coordinates, and of each further column that agrees with them."""

    def numbers_in(columns: list[int]) -> list[Row]:
        return [(line, [row[i]]) for line, row in data for i in columns if is_number(row[i])]

    numbers = numbers_in(axes)
    mark = decimal_mark(sheet.path, numbers, sheet.delimiter)
    others = [column for column, name in enumerate(names) if name != NAME and column not in axes]
    for column in sorted(others, key=lambda index: names[index] != RADIUS):
        more = numbers + numbers_in([column])
        with suppress(InputError):  # an ambiguous column may never be used
            candidate = decimal_mark(sheet.path, more, sheet.delimiter)
            if all(is_number(cell, candidate) for _, (cell,) in more):
                mark, numbers = candidate, more
    has_decimal_point = any(not is_number(cell, ",") for _, (cell,) in numbers)
    return mark if mark == "," or has_decimal_point else UNKNOWN


def _unknown_unit_warnings(path: Path, header: Header, names: list[str]) -> tuple[str, ...]:
    """Warn of a radius in a unit that is neither known nor that of x."""
    if RADIUS not in names or header.unit(column := names.index(RADIUS)) is not None:
        return ()
    if (unit := header.stated_unit(column)) in ("", header.stated_unit(header.axes[0])):
        return ()
    return (f"{path.name}: {unit[:40]!r} is no known unit, so its radius is taken as it is.",)


def read_records(
    path: Path, dim: int, select: Selection, crs: str | None, most: int, remedy: str
) -> Records:
    """The selected rows of a table with a header. More than `most` are refused, with `remedy`."""
    sheet = read_sheet(path, most, remedy)
    header = _header(sheet, dim)
    names = column_names(header.headings)
    data, warnings = _data_rows(sheet, header)
    warnings += _unknown_unit_warnings(path, header, names)
    attributes = {
        key: [cells[index] for _, cells in data]
        for keys in (names, header.headings)
        for index, key in enumerate(keys)
    }
    data = [data[row] for row in selected(path, attributes, len(data), select)]
    records = Records(
        path,
        np.zeros((len(data), dim)),
        [f"line {line}" for line, _ in data],
        {name: [cells[index] for _, cells in data] for index, name in enumerate(names) if name},
        _mark(sheet, data, names, header.axes),
    )
    points = np.column_stack([records.numbers(names[axis]) for axis in header.axes])
    refuse_unlabelled_total(path, data[-1][0], points)
    table = in_case_coordinates(path, header, points, crs)
    records = replace(
        records,
        points=table.points,
        warnings=warnings + sheet.warnings + table.warnings,
        system=table.system,
        units={name: header.unit(index) for index, name in enumerate(names)},
        unit=case_unit(table.system, crs),
    )
    return check_names(records)
