"""A summary's figures as CSV files, with all their digits."""

import csv
import io
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import cycle
from operator import attrgetter
from typing import Any

from app.case.inputs.times import calendar_of
from app.case.schema.case import Case
from app.output.curves import at_each_time
from app.results.figures import LevelFigures
from app.results.quantities import PERMEABILITY, SECTIONS, Address, Quantity, Section, quantities_in
from app.results.readings import entry_at
from app.results.summary import Summary

type Entry = str | float | None
type Row = dict[str, Entry]

_PREFIXES = {"point": "", "velocity": "u"}  # of the columns x, y and z of a vector
_FIXED = ("measure", "point")  # the quantities that do not change in time


def inert(value: Entry) -> Entry:
    """Text that a spreadsheet would take for a formula gets an apostrophe."""
    risky = isinstance(value, str) and (value[:1] in "\t\r" or value.lstrip()[:1] in "=+-@")
    return f"'{value}" if risky and value else value


def as_csv(records: Sequence[Mapping[str, Entry]]) -> str:
    """Records as CSV, with their text inert."""
    headings = list(dict.fromkeys(key for record in records for key in record))
    text = io.StringIO()
    rows: list[Sequence[Entry]] = [
        headings,
        *([record.get(key) for key in headings] for record in records),
    ]
    csv.writer(text).writerows([inert(value) for value in row] for row in rows)
    return text.getvalue()


def _level_row(level: LevelFigures) -> Row:
    row: Row = {"h": level.h, "cells": level.cells, "unknowns": level.unknowns}
    for key, error in level.errors.items():
        row |= {key: error, f"{key}_order": level.orders.get(key)}
    row |= {"defect": level.balance.defect, "solve_seconds": level.seconds.solve}
    return row if level.estimates is None else row | {"overall_bar": level.overall}


def _bars(bars: Row) -> Row:
    return {f"{key}_bar": bar for key, bar in bars.items()}


def _columns(key: str, value: Any) -> Row:
    """A figure's column, or those of a vector's components."""
    return (
        _components(_PREFIXES.get(key, f"{key}_"), value)
        if isinstance(value, list)
        else {key: value}
    )


def _rows_in(section: Section, level: LevelFigures) -> Iterator[tuple[Address, Row]]:
    """Each row's address, and the column that names it, if any."""
    rows = getattr(level, section.key) or {}
    if section is PERMEABILITY:
        axes = list(enumerate(level.periodic.axes if level.periodic else ""))
        return (((section.key, i, j), {section.noun: a + b}) for i, a in axes for j, b in axes)
    if isinstance(rows, list):
        return (((section.key, index), {}) for index in range(len(rows)))
    return (((section.key, name), {section.noun: name}) for name in rows)


def _figure_columns(level: LevelFigures, address: Address, some: Sequence[Quantity]) -> Row:
    """Some figures of the row at an address, and then their bars."""
    bars = vars(level.estimates) if level.estimates else {}
    values: Row = {}
    their_bars: Row = {}
    for quantity in some:
        key, at = quantity.key or quantity.section.key, quantity.address_in(address)
        if (value := entry_at(vars(level), at, default=...)) is not ...:
            values |= _columns(key, value)
        if (bar := entry_at(bars, at, default=...)) is not ...:
            their_bars |= _columns(key, bar)
    return values | _bars(their_bars)


def _section_rows(section: Section, level: LevelFigures) -> Iterator[Row]:
    quantities, columns = quantities_in(section), partial(_figure_columns, level)
    for address, name in _rows_in(section, level):
        row = {"h": level.h, **name, **columns(address, quantities[: section.first_columns])}
        row["cells"] = level.cells
        for quantity in quantities[section.first_columns :]:
            row |= columns(address, [quantity])
        yield row | ({"time": level.times[-1]["time"]} if level.times else {})


def _time_rows(level: LevelFigures) -> Iterator[Row]:
    """A row for each time. Its columns are named by their places in summary.json."""
    changing = {s: [own for own in quantities_in(s) if own.key not in _FIXED] for s in SECTIONS}
    for entry, own in zip(level.times, at_each_time(level), strict=True):
        row: Row = {"h": level.h, "cells": level.cells, "time": entry["time"]}
        for section, quantities in changing.items():
            for address, _ in _rows_in(section, own):
                prefix = ".".join(map(str, address))
                for quantity in quantities:
                    columns = _figure_columns(own, address, [quantity])
                    row |= {f"{prefix}.{key}": value for key, value in columns.items()}
        yield row | {f"balance.{key}": value for key, value in entry["balance"].items()}


def _components(prefix: str, vector: Sequence[float | None]) -> Row:
    return {prefix + axis: value for axis, value in zip("xyz", vector, strict=False)}


def _path_rows(level: LevelFigures) -> Iterator[Row]:
    for name, paths in level.paths.items():
        for number, path in enumerate(paths):
            bars = {} if level.estimates is None else vars(level.estimates.paths[name][number])
            row: Row = {"h": level.h, "path": name, "number": number}
            row |= _components("start_", path.start) | _components("end_", path.end)
            row |= {"time": path.time, "length": path.length, "stop": path.stop}
            yield row | _bars(bars) | {"cells": level.cells}


def _profile_rows(level: LevelFigures) -> Iterator[Row]:
    times = [{"time": entry["time"]} for entry in level.times] or [{}]
    for time, own in zip(times, at_each_time(level) or [level], strict=True):
        for name, samples in own.profiles.items():
            for sample in samples:
                row: Row = {"h": level.h, "profile": name, "distance": sample.distance}
                row |= _components("", sample.point) | {"pressure": sample.pressure}
                row |= _components("u", sample.velocity or [None] * level.dimension)
                yield row | {"cells": level.cells} | time


# Each file's name, whether a case can have it, and a level's rows in it.
_FILES: dict[str, tuple[Callable[[Case], object], Callable[[LevelFigures], Iterable[Row]]]] = {
    "convergence.csv": (lambda _: True, lambda level: [_level_row(level)]),
    **{f"{own.key}.csv": (own.wanted, partial(_section_rows, own)) for own in SECTIONS},
    "paths.csv": (attrgetter("path"), _path_rows),
    "profiles.csv": (attrgetter("profile"), _profile_rows),
    "times.csv": (attrgetter("time"), _time_rows),
}


def csv_names(case: Case) -> list[str]:
    """The CSV files that a case can have."""
    return [name for name, (wanted, _) in _FILES.items() if wanted(case)]


def csv_files(summary: Summary) -> dict[str, str]:
    """The CSV files' names and contents. Each has rows for every level."""
    tables = {
        name: [row for level in summary.levels for row in _FILES[name][1](level)]
        for name in csv_names(summary.case)
    }
    if (calendar := calendar_of(summary.case)).start is not None:
        rows = tables["times.csv"]
        dates = calendar.dates([entry["time"] for entry in summary.levels[-1].times])
        first = ("h", "cells", "time", "date")
        rows[:] = [dict.fromkeys(first) | row | {"date": d} for row, d in zip(rows, cycle(dates))]
    return {name: as_csv(rows) for name, rows in tables.items() if rows}
