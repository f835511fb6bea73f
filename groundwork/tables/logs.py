"""Read a table of values in time, as loggers and spreadsheets save them.

It has a column for each series, or the long form: a name, a time and a value in each row.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from groundwork.arrays import Floats, Ints
from groundwork.errors import InputError, counted
from groundwork.tables.cells import Sheet, read_sheet
from groundwork.tables.dates import SECONDS, Calendar, read_dates, time_unit, time_zone
from groundwork.tables.headers import without_brackets
from groundwork.tables.log_layout import (
    CLOCK,
    DATE,
    DATE_WORDS,
    TEXT,
    Layout,
    column_of,
    find_layout,
    is_gap,
    kind_of,
    plain,
)
from groundwork.tables.numbers import decimal_mark, parse_number
from groundwork.tables.records import Selection, selected

MOST_ROWS = 500_000  # of a file, which is read on every rank
SERIAL_ZERO = datetime(1899, 12, 30)  # the day from which spreadsheets count
UNIX_ZERO = datetime(1970, 1, 1, tzinfo=UTC)
NEAR_START = timedelta(days=3653)  # numbers that would be dates as near as this may be dates
SENTINELS = (-999, -999.9, -999.25, -999.99, -9999, -9999.9, -99999, -999999)  # for no reading
_NAME_WORDS = re.compile(r"(name|well|borehole|bore|station|site|brunnen|put)( ?(id|name|no|nr))?")
_LIKE_NUMBER = re.compile(r"\W{0,3}\d")


@dataclass(frozen=True)
class Reading:
    """What to read of a table. The fields are the keys of a case's series."""

    column: str | None = None
    time_column: str | None = None
    name_column: str | None = None
    select: Selection | None = None
    date_order: str | None = None
    nodata: float | None = None


@dataclass(frozen=True)
class Samples:
    """One series, in the order of its file."""

    times: Floats
    values: Floats
    lines: Ints
    unit: str  # as its heading states it


@dataclass(frozen=True)
class Log:
    """The series in a file, by their headings or names. One that was picked has no name."""

    series: dict[str, Samples]
    warnings: tuple[str, ...]


class _Table:
    """The selected rows of a file, whose columns are read as numbers or times when asked for."""

    def __init__(self, sheet: Sheet, layout: Layout, select: Selection) -> None:
        self.sheet, self.layout, self.header = sheet, layout, layout.header
        attributes = {
            spelling(heading): [cells[column] for _, cells in layout.rows]
            for spelling in (without_brackets, str)
            for column, heading in enumerate(layout.header.headings if select else ())
        }
        rows = selected(sheet.path, attributes, len(layout.rows), select)
        self.rows = [layout.rows[row] for row in rows]
        self.warnings = [*sheet.warnings, *layout.warnings]

    def where(self, row: int) -> str:
        return f"{self.sheet.path}, line {self.rows[row][0]}"

    def cells(self, column: int) -> list[str]:
        return [cells[column] for _, cells in self.rows]

    def warn(self, text: str) -> None:
        self.warnings.append(f"{self.sheet.path.name}: {text}")

    def mark(self, columns: Sequence[int]) -> str:
        rows = [(line, [cells[column] for column in columns]) for line, cells in self.rows]
        return decimal_mark(self.sheet.path, rows, self.sheet.delimiter)

    def numbers(self, column: int, mark: str, gaps: bool) -> Floats:
        """A column's values. With `gaps`, a missing one is NaN."""
        values = np.full(len(self.rows), np.nan)
        for row, cell in enumerate(self.cells(column)):
            if (value := parse_number(cell, mark)) is not None and abs(value) < np.inf:
                values[row] = value
            elif not (gaps and is_gap(cell)):
                raise InputError(
                    f"{self.where(row)}: the cell under {self.header.headings[column]!r} is "
                    f"{repr(cell[:40]) if cell else 'empty'}, and must be a number, with {mark!r} "
                    "as its decimal mark. Mend it, or delete the row."
                )
        return values


def _time_heading(table: _Table) -> str:
    """All that the header says of the times."""
    header = table.header
    return " ".join(" ".join([header.headings[c], *header.second_row[c:][:1]]) for c in header.axes)


def _dates(table: _Table, cells: list[str], calendar: Calendar, order: str | None) -> Floats:
    """The times of dates. A heading may state their order, as "dd/mm/yyyy", and their zone."""
    if calendar.start is None:
        return calendar.times(str(table.sheet.path), [])
    heading, near = _time_heading(table).lower(), calendar.start.year
    if spelt := re.search(r"\b([dtmyj])\1*[-/.]([dtm])\2*[-/.]([dtyj])\3*\b", heading):
        order = order or "".join(spelt.groups()).replace("t", "d").replace("j", "y")
    if len(table.header.axes) > 1:
        clocks = table.cells(table.header.axes[1])
        cells = [f"{day} {clock or '?'}" for day, clock in zip(cells, clocks, strict=True)]
    remedy = ', or give the series date_order = "dmy" or "mdy"'
    dates = read_dates(cells, table.where, near, order, remedy)
    if stated := re.search(r"(utc|gmt)(\s*[+-]\d\d?(:?\d\d)?)?", heading):
        try:
            zone = time_zone(stated[0])
        except ValueError:
            raise InputError(f"{table.sheet.path}: {stated[0].upper()} is no time zone.") from None
        dates = [date.replace(tzinfo=date.tzinfo or zone) for date in dates]
    return calendar.times(str(table.sheet.path), dates)


def _numbered_dates(numbers: Floats) -> list[str] | None:
    """The dates that numbers may stand for: a spreadsheet's days, Unix time, or 20240325."""
    low, high = numbers.min(), numbers.max()
    for digits in (8, 12, 14):
        if 19 * 10 ** (digits - 2) < low <= high < 22 * 10 ** (digits - 2):
            texts = [f"{number:.0f}" for number in numbers]
            days = [f"{text[:4]}-{text[4:6]}-{text[6:8]}" for text in texts]
            return days if digits == 8 else [f"{text[:8]}T{text[8:]}" for text in texts]
    for zero, unit, least, most in ((SERIAL_ZERO, 86_400, 1e4, 1e5), (UNIX_ZERO, 1, 1e8, 5e9)):
        if least < low <= high < most:
            seconds = numbers * unit  # a day's fraction is rounded, so take whole seconds if can be
            whole = len(set(seconds.round())) == len(set(seconds))
            dates = [zero + timedelta(seconds=own) for own in seconds.round(0 if whole else 3)]
            return [date.isoformat().removesuffix("T00:00:00") for date in dates]
    return None


def _durations(table: _Table, calendar: Calendar) -> Floats:
    """The times of a stopwatch, as in 1:30:00."""
    cells, path = table.cells(table.header.axes[0]), table.sheet.path
    found = [re.fullmatch(r"(\d+):(\d\d):(\d\d(?:\.\d+)?)", c.replace(",", ".")) for c in cells]
    if None in found or not re.search("elapsed|duration", _time_heading(table).lower()):
        raise InputError(
            f"{path} has times of day, such as {cells[0]!r}, and no dates. Add a column of dates. "
            "If they are times since the start, write them as h:mm:ss, and head them 'elapsed'."
        )
    if calendar.unit is None:
        raise InputError(f"{path} has times such as {cells[0]!r}, which need time.unit.")
    parts = np.array([own.groups() for own in found if own], dtype=float)
    return parts @ [3600, 60, 1] / SECONDS[calendar.unit]


def _converted(table: _Table, numbers: Floats, unit: str, calendar: Calendar) -> Floats:
    if calendar.unit is None:
        table.warn(
            f"its times are in {unit}s, and are taken as they are, since the case has no "
            "time.unit to convert them to."
        )
        return numbers
    if unit not in SECONDS:
        raise InputError(
            f"{table.sheet.path}: its times are in {unit}s, which have no fixed length. Give "
            f"dates, or {calendar.unit}s."
        )
    return numbers if unit == calendar.unit else numbers * SECONDS[unit] / SECONDS[calendar.unit]


def _times(table: _Table, mark: str, calendar: Calendar, order: str | None) -> Floats:
    """Each row's time, in the case's unit."""
    column, path = table.header.axes[0], table.sheet.path
    if table.layout.kind == DATE:
        return _dates(table, table.cells(column), calendar, order)
    if table.layout.kind == CLOCK:
        return _durations(table, calendar)
    numbers, heading = table.numbers(column, mark, gaps=False), plain(_time_heading(table))
    dates = _numbered_dates(numbers)
    if dates and DATE_WORDS.search(heading) and " since " not in heading:
        return _dates(table, dates, calendar, order)
    if since := re.search(r"(\w+) since (\d[^)\]]*)", _time_heading(table)):  # as in netCDF
        origin = calendar.times(str(path), read_dates([since[2]], lambda _: f"{path}, header"))
        return origin + _converted(table, numbers, time_unit(since[1]) or since[1], calendar)
    words = [word for word in re.findall(r"[^\W\d]+", heading) if word != "a"]
    if len(units := set(filter(None, map(time_unit, words)))) == 1:
        return _converted(table, numbers, units.pop(), calendar)
    if stated := table.header.stated_unit(column):
        table.warn(f"{stated[:40]!r} is no known unit of time, so its times are taken as they are.")
    if dates and calendar.start is not None:
        first = dates[0][:8] if dates[0][:8].isdecimal() else dates[0][:10].replace("-", "")
        start = calendar.start.replace(tzinfo=None)
        if f"{start - NEAR_START:%Y%m%d}" < first < f"{start + NEAR_START:%Y%m%d}":
            raise InputError(
                f"{table.where(0)}: {table.cells(column)[0]} could be a time in {calendar.unit}s, "
                f"or the date {dates[0]} as a serial number. Head the column 'date', or "
                f"'time ({calendar.unit}s)'."
            )
    elif not dates and DATE_WORDS.search(heading) and "stamp" not in heading:
        raise InputError(f"{path}: the numbers under {heading!r} are not dates, nor their serials.")
    return numbers


def _name_column(table: _Table, reading: Reading) -> int | None:
    """In the long form, the column that tells the series apart."""
    header, others = table.header, table.layout.others
    if reading.name_column is not None:
        return column_of("name_column", reading.name_column, table.sheet, header, others)
    moments = [tuple(cells[column] for column in header.axes) for _, cells in table.rows]

    def has_names(column: int) -> bool:
        cells = table.cells(column)
        if len(set(zip(cells, moments, strict=True))) > len(set(moments)):  # it parts equal times
            return all(cells) and (is_headed(column) or kind_of(cells[0]) == TEXT)
        return is_headed(column) and (kind_of(cells[0]) == TEXT or column < header.axes[0])

    def is_headed(column: int) -> bool:
        words = plain(header.headings[column])
        return words == "id" or _NAME_WORDS.fullmatch(words) is not None

    found = sorted(
        filter(has_names, others), key=lambda c: (not is_headed(c), -len({*table.cells(c)}))
    )
    return found[0] if found and len(others) > 1 else None


def _value_columns(table: _Table, reading: Reading, names: int | None) -> list[int]:
    others = [column for column in table.layout.others if column != names]
    if reading.column is not None:
        free = [c for c in range(len(table.header.headings)) if c not in table.header.axes]
        return [column_of("column", reading.column, table.sheet, table.header, free)]

    def has_values(column: int) -> bool:
        filled = [cell for cell in table.cells(column) if not is_gap(cell)]
        return 2 * sum(bool(_LIKE_NUMBER.match(cell)) for cell in filled) >= max(len(filled), 1)

    columns = [column for column in others if has_values(column)]
    if not columns:
        raise InputError(f"{table.sheet.path}: found no column of numbers beside its times.")
    if len(columns) == 1 and others[0] != columns[0]:
        taken, passed = (table.header.headings[own[0]] for own in (columns, others))
        table.warn(f"{passed!r} holds no numbers, so {taken!r} is read. Confirm it with 'column'.")
    return columns


def _values(table: _Table, column: int, mark: str, nodata: float | None) -> Floats:
    values = table.numbers(column, mark, gaps=True)
    if nodata is not None:
        values[values == nodata] = np.nan
    for row in np.flatnonzero(np.isin(values, SENTINELS))[:1]:
        table.warn(
            f"{values[row]:g}, in line {table.rows[row][0]}, is taken as a value. If it marks a "
            f"missing one, give the series nodata = {values[row]:g}."
        )
    return values


def _groups(table: _Table, column: int) -> dict[str, list[int]]:
    """The rows of each name in a column."""
    groups: dict[str, list[int]] = {}
    for row, name in enumerate(table.cells(column)):
        if not name:
            raise InputError(f"{table.where(row)}: its {table.header.headings[column]} is empty.")
        groups.setdefault(name, []).append(row)
    return groups


def read_log(path: Path, calendar: Calendar, reading: Reading) -> Log:
    """The series in a file, with times in the case's unit. Rows with no value are left out."""
    remedy = "Keep the period that matters, or thin it."
    sheet = read_sheet(path, MOST_ROWS, remedy, lambda cell: kind_of(cell) != TEXT)
    layout = find_layout(sheet, reading.time_column, calendar.start is not None)
    table, header = _Table(sheet, layout, reading.select or {}), layout.header
    names = _name_column(table, reading)
    columns = _value_columns(table, reading, names)
    groups = {} if names is None else _groups(table, names)
    if len(columns) > 1 and len(groups) > 1:
        listed = ", ".join(repr(header.headings[column]) for column in columns)
        raise InputError(f"{path} has several values in each row: {listed}. Choose with 'column'.")
    mark = table.mark([header.axes[0], *columns])
    times = _times(table, mark, calendar, reading.date_order)
    lines, series = np.array([line for line, _ in table.rows]), {}
    missing = np.zeros(len(lines), dtype=bool)
    for column in columns:
        values = _values(table, column, mark, reading.nodata)
        missing |= np.isnan(values)
        whole = {without_brackets(header.headings[column]): list(range(len(lines)))}
        for name, rows in (groups if groups and len(columns) == 1 else whole).items():
            if name in series:
                raise InputError(
                    f"{path}: two columns are headed {name!r}. Rename one, or give 'column' the "
                    "whole heading."
                )
            if not len(kept := np.array(rows)[~np.isnan(values[rows])]):
                raise InputError(f"{path} has no values for {name!r}.")
            unit = header.stated_unit(column)
            series[name] = Samples(times[kept], values[kept], lines[kept], unit)
    if missing.any():
        table.warn(
            f"a value is missing in {counted(missing.sum(), 'row')}, from line {lines[missing][0]} "
            "on. The series is carried across the gaps, and is not 0 there."
        )
    if len(series) == 1 and (reading.select or (reading.column and not groups)):
        series = {"": series.popitem()[1]}
    return Log(series, tuple(table.warnings))
