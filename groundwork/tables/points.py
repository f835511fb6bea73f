"""Read a table of x and y, with or without a header. What is ambiguous is refused."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from groundwork.arrays import Floats
from groundwork.errors import InputError
from groundwork.maps.systems import WGS84, System, case_unit, projected, system_of
from groundwork.tables.cells import Sheet, is_comment, read_sheet
from groundwork.tables.headers import Header, coordinate_columns, find_header
from groundwork.tables.numbers import Row, decimal_mark, is_number, parse_number
from groundwork.tables.totals import refuse_errors_and_totals, refuse_unlabelled_total
from groundwork.units import conversion, symbol


@dataclass(frozen=True)
class PointTable:
    """The points in a file, in the case's coordinates."""

    points: Floats  # (n, 2), or in 3D (n, 3)
    warnings: tuple[str, ...] = ()
    system: System | None = None  # that the headings state


def _from_degrees(path: Path, heading: str, points: Floats, crs: str | None) -> PointTable:
    finding = f"{path.name}: the heading {heading[:40]!r} suggests degrees"
    if crs is None:
        warning = (
            f"{finding}, but the numbers are taken as lengths, which distorts the shape. Project "
            "the points to metres first, as in UTM, or name a projection with the case's 'crs'."
        )
        return PointTable(points, (warning,))
    points, warnings = projected(path, points, system_of(WGS84, path), crs)
    warning = f"{finding}. They are taken as WGS 84, and projected to 'crs'."
    return PointTable(points, (warning, *warnings))


def _from_lengths(path: Path, header: Header, points: Floats, crs: str | None) -> PointTable:
    units = [header.unit(axis) for axis in header.axes[:2]]
    if (unit := units[0] or units[1]) is None:
        return PointTable(points)
    system = System(symbol(unit), unit)
    target = case_unit(system, crs) or unit
    factors = [conversion(str(path), own or unit, target) for own in units]
    if factors == [1, 1]:
        return PointTable(points, (), system)
    warning = (
        f"{path.name}: its x and y, in {' and '.join(symbol(own or unit) for own in units)}, were "
        f"converted to {symbol(target)}. Its columns without a unit are taken as they are."
    )
    return PointTable(np.hstack([points[:, :2] * factors, points[:, 2:]]), (warning,), system)


def in_case_coordinates(path: Path, header: Header, points: Floats, crs: str | None) -> PointTable:
    """A table's points, projected or converted to the case's unit as their headings require."""
    angles = [header.headings[axis] for axis in header.axes[:2] if header.in_degrees(axis)]
    if angles and np.abs(points[:, :2]).max() <= 360:
        table = _from_degrees(path, angles[0], points, crs)
    else:
        table = _from_lengths(path, header, points, crs)
    for axis in header.axes[2:]:
        what, target = f"{path}: its {header.headings[axis]!r}", case_unit(table.system, crs)
        table = replace(
            table, points=table.points * [1, 1, conversion(what, header.unit(axis), target)]
        )
    return table


def _numeric_rows(sheet: Sheet, least: int) -> list[Row]:
    """The rows with two numbers or more, of which there must be `least`."""
    rows = [
        (line, cells)
        for line, cells in sheet.rows
        if not is_comment(cells[0]) and sum(map(is_number, cells)) >= 2
    ]
    if len(rows) < least:
        count = "two" if least == 2 else "three"
        raise InputError(f"{sheet.path}: found no table of x and y with {count} rows at least.")
    return rows


def _named_header(sheet: Sheet, numeric: list[Row]) -> Header | None:
    """The header that names x and y, if there is one in the first half of the table."""
    middle = numeric[len(numeric) // 2][0]
    first_half = [row for row in sheet.rows if row[0] <= middle]
    header = find_header(first_half, partial(coordinate_columns, dim=2))
    for line, cells in numeric:
        if header and line > header.line and any(map(is_number, cells[len(header.headings) :])):
            raise InputError(
                f"{sheet.path}, line {line}: it has more columns than the header. "
                "With decimal commas, separate the columns by ';'."
            )
    return header


def _inferred_header(sheet: Sheet, numeric: list[Row]) -> Header:
    """Take the two columns of numbers for x and y, ignoring a row index and a constant height."""
    width = max(len(cells) for _, cells in numeric)
    table = [[cells[i] if i < len(cells) else "" for _, cells in numeric] for i in range(width)]
    axes = [i for i in range(width) if 2 * sum(map(is_number, table[i])) > len(numeric)]
    if len(axes) > 2:
        indices = [[str(n + first) for n in range(len(numeric))] for first in (0, 1)]
        axes = [i for i in axes if table[i] not in indices and len(set(table[i])) > 1]
    if len(axes) != 2:
        raise InputError(
            f"{sheet.path}, line {numeric[0][0]}: cannot tell which columns are x and y. Keep two "
            "columns of numbers, or head them 'x' and 'y'. With decimal commas, separate them by "
            "';'."
        )
    above = [row for row in sheet.rows if row[0] < numeric[0][0]]
    line, cells = next((row for row in above[::-1] if not any(map(is_number, row[1]))), (0, []))
    return Header(line, [cell for cell in cells if cell != "#"] + [""] * width, axes)


def _coordinate_cells(sheet: Sheet, header: Header, first_numeric: int) -> list[Row]:
    """The cells of x and y in each row of data. Text above the first numeric row is skipped."""
    return [
        (line, [cells[axis] if axis < len(cells) else "" for axis in header.axes])
        for line, cells in sheet.rows
        if line > header.line and not is_comment(cells[0])
        if line >= first_numeric or any(map(is_number, cells))
    ]


def _coordinates(sheet: Sheet, rows: list[Row]) -> Floats:
    """The values of the cells, all of which must be numbers with one decimal mark."""
    mark = decimal_mark(sheet.path, rows, sheet.delimiter)

    def value(line: int, cell: str) -> float:
        if (number := parse_number(cell, mark)) is None:
            raise InputError(
                f"{sheet.path}, line {line}: {cell[:40]!r} is not a number like the others. "
                "Every row after the header needs an x and a y, with one kind of decimal mark."
            )
        if abs(number) == np.inf:
            raise InputError(f"{sheet.path}, line {line}: {cell[:40]!r} is too large.")
        return number

    return np.array([[value(line, cell) for cell in cells] for line, cells in rows])


def read_table(
    path: Path, most: float = np.inf, remedy: str = "", crs: str | None = None, least: int = 3
) -> PointTable:
    """A file's points. Titles and a header may precede them, and '#' marks a comment.

    A file with more than `most` rows of numbers is refused with `remedy`.
    """
    sheet = read_sheet(path, most, remedy)
    refuse_errors_and_totals(path, sheet.rows)
    numeric = _numeric_rows(sheet, least)
    header = _named_header(sheet, numeric) or _inferred_header(sheet, numeric)
    rows = _coordinate_cells(sheet, header, numeric[0][0])
    points = _coordinates(sheet, rows)
    refuse_unlabelled_total(path, rows[-1][0], points)
    table = in_case_coordinates(path, header, points, crs)
    return replace(table, warnings=sheet.warnings + table.warnings)
