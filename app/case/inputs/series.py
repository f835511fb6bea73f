"""A case's times, and the series of values that its formulas may name."""

import json
import os
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from app.case.formulas.formula import CONSTANTS, check_name, number, resolve_parameters, words_in
from app.case.inputs.rows import rows_of
from app.case.inputs.times import calendar_of, given_times
from app.case.schema.case import Case, Circles, Spheres, as_tables
from app.case.schema.time import MOST_POINTS, Series, Times
from groundwork.arrays import Floats, Ints
from groundwork.errors import InputError, counted, suggestion
from groundwork.tables.dates import Calendar, time_unit
from groundwork.tables.headers import NAME
from groundwork.tables.logs import Log, Reading, read_log

KEPT_FILES = 256  # every level of a run asks for its series again, and each well may have a file
SAME_TIME = 1e-14  # relative: times that differ by less do so by rounding
_WITH_FORMULAS = ("flow", "region", "boundary", "barrier", "exact")


@dataclass(frozen=True)
class History:
    """A value at strictly ascending times. It keeps its first and last values beyond its ends."""

    times: Floats
    values: Floats
    in_steps: bool  # whether each value holds until the next time, or is joined to it by a line

    def __call__(self, times: Floats) -> Floats:
        """The values at some times. At a step, that is the one after it."""
        if not self.in_steps:
            return np.interp(times, self.times, self.values)
        return self.values[(np.searchsorted(self.times, times, side="right") - 1).clip(0)]


@dataclass(frozen=True)
class Columns:
    """What one of a case's series holds: a single history, or one for each of several wells."""

    name: str
    histories: Mapping[str, History]  # by the headings or the names in its table
    warnings: tuple[str, ...] = ()
    unit: str = ""  # of its values, if its table states one

    @property
    def variables(self) -> dict[str, History]:
        """The histories, by the variables that stand for them in formulas."""
        several = len(self.histories) > 1
        return {f"{self.name}[{n}]" if several else self.name: h for n, h in self.histories.items()}

    def refuse_several(self, key: str) -> None:
        """Refuse a formula that needs one history, if there are several."""
        if len(self.histories) > 1:
            raise InputError(
                f"{key}: series.{self.name} has several columns or names. Pick one with "
                f"series.{self.name}.column, or in the long form with 'select'. Only the named "
                f"rows of a table can each take their own. {suggestion('', self.histories)}"
            )

    def variable_of(self, well: str, wells: Collection[str], where: str) -> str:
        """The variable for one of the wells of a table."""
        if len(self.histories) == 1 and not any(name in wells for name in self.histories):
            return self.name
        if well not in self.histories:
            raise InputError(
                f"{where}: series.{self.name} has no values for {well!r}. Add them, or give all "
                f"rows one series with its 'column'. {suggestion(well, self.histories)}"
            )
        return f"{self.name}[{well}]" if len(self.histories) > 1 else self.name


def _history(times: Floats, values: Floats, in_steps: bool, where: Callable[[int], str]) -> History:
    """The history of points in order. A time may come twice, at the corners of a step."""
    same, changes = np.diff(times) == 0, np.diff(values) != 0
    if len(jumps := np.flatnonzero(same & changes)):
        if (changes & ~same).any() or (np.diff(times[jumps]) == 0).any():
            raise InputError(
                f"{where(jumps[0] + 1)} repeats a time, with another value. Keep one. For a jump, "
                "use interpolation = \"steps\"; for the rows of several wells, 'name_column'; and "
                "where the clocks went back, dates with their time zones."
            )
        in_steps = True
        if times[jumps[0]] == times[0]:  # keep the value before the first step
            times = np.append(times[0] - (np.ptp(times) or 1), times)
            values, same = np.append(values[0], values), np.append(False, same)
    last = np.append(~same, True)
    return History(times[last], values[last], in_steps)


def _from_points(name: str, table: Series, case: Case) -> Columns:
    key, parameters = f"series.{name}.points", resolve_parameters(case.parameters)
    when, given = zip(*table.points or [], strict=True)
    times = given_times(key, when, parameters, calendar_of(case), table.date_order)
    values = np.array([number(key, value, parameters) for value in given])
    for index in np.flatnonzero(np.diff(times) < 0)[:1]:
        raise InputError(
            f"{key}: the times must ascend, but {when[index + 1]} follows {when[index]}."
        )
    in_steps = table.interpolation == "steps"
    history = _history(times, values, in_steps, lambda index: f"{key}: point {index + 1}")
    return Columns(name, {"": history})


def _line(path: Path, lines: Ints, index: int) -> str:
    return f"{path}, line {lines[index]}"


def _in_order(name: str, path: Path, log: Log, in_steps: bool) -> Columns:
    """The histories of a file, which may list them newest first, or in no order."""
    histories, unordered = {}, []
    for column, own in log.series.items():
        if len(own.times) > MOST_POINTS:
            raise InputError(
                f"{path} has {len(own.times):,} points in one series, and the limit is "
                f"{MOST_POINTS:,}. Keep the period that matters, or thin it."
            )
        rows = np.arange(len(own.times))[:: -1 if own.times[0] > own.times[-1] else 1]
        unordered += own.lines[rows[1:][np.diff(own.times[rows]) < 0]].tolist()
        rows = rows[np.argsort(own.times[rows], kind="stable")]
        where = partial(_line, path, own.lines[rows])
        histories[column] = _history(own.times[rows], own.values[rows], in_steps, where)
    warnings = [
        f"{path.name}: its times are out of order at line {line}. They were sorted: check them."
        for line in sorted(unordered)[:1]
    ]
    unit = next(iter(log.series.values())).unit
    return Columns(name, histories, (*log.warnings, *warnings), unit)


@lru_cache(maxsize=KEPT_FILES)
def _from_file(name: str, keys: str, calendar: Calendar, stamp: object) -> Columns:
    """A file's series, given its keys as JSON. `stamp` changes with the file."""
    given = json.loads(keys)
    path, in_steps = Path(given.pop("file")), given.pop("interpolation", None) == "steps"
    return _in_order(name, path, read_log(path, calendar, Reading(**given)), in_steps)


def _columns(case: Case, name: str) -> Columns:
    key, table = f"series.{name}", case.series[name]
    check_name(key, name)
    for kind, names in (
        ("parameter", case.parameters),
        ("grid", case.grid),
        ("constant", CONSTANTS),
    ):
        if name in names:
            raise InputError(f"{key}: a {kind} has that name too. Rename the series.")
    if case.time is None:
        raise InputError(f"{key} needs a case that changes in time. Give time.at and time.initial.")
    if table.file is None:
        return _from_points(name, table, case)
    calendar, keys = calendar_of(case), as_tables(table)
    if table.nodata is not None:
        keys["nodata"] = number(f"{key}.nodata", table.nodata, resolve_parameters(case.parameters))
    status = os.stat(table.file) if os.path.exists(table.file) else None
    stamp = status and (status.st_ino, status.st_size, status.st_ctime_ns)
    try:
        return _from_file(name, json.dumps(keys), calendar, (stamp, str(calendar.start)))
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def columns_of(case: Case) -> dict[str, Columns]:
    """What each series holds. One with several columns may be named only by a table's rows."""
    found = {name: _columns(case, name) for name in case.series}
    shapes = [name for name, shape in case.shape.items() if isinstance(shape, Circles | Spheres)]
    of_rows = tuple(f"boundary.{shape}{sign}" for shape in shapes for sign in "._")
    for key, formula in (_formulas(case) if found else {}).items():
        for name in () if key.startswith(of_rows) else words_in(formula) & found.keys():
            found[name].refuse_several(key)
    return found


def series_of(case: Case) -> dict[str, History]:
    """Each series, by the variable that stands for it in formulas: NAME, or NAME[COLUMN]."""
    return {
        key: own for columns in columns_of(case).values() for key, own in columns.variables.items()
    }


def _formulas(case: Case) -> dict[str, object]:
    """The values that may name a series, by their keys."""
    waiting = {table: as_tables(getattr(case, table)) for table in _WITH_FORMULAS}
    found: dict[str, object] = {}
    while waiting:
        key, value = waiting.popitem()
        if isinstance(value, dict):
            waiting |= {f"{key}.{word}": own for word, own in value.items()}
        elif not key.endswith((".within", ".of", ".over")):  # which name shapes
            found[key] = value
    return found


def _asked_times(case: Case) -> Floats:
    assert case.time is not None
    parameters, calendar, at = resolve_parameters(case.parameters), calendar_of(case), case.time.at
    given = [at.from_, at.to] if isinstance(at, Times) else list(at)
    times = given_times("time.at", given, parameters, calendar)
    key = "time.at.from" if isinstance(at, Times) else "time.at"
    for index in np.flatnonzero(times[: 1 if isinstance(at, Times) else None] <= 0)[:1]:
        cause = "is before time 0" if times[index] else "is time 0, which is the initial state"
        raise InputError(f"{key}: {given[index]} {cause}. Ask for later times only.")
    for index in np.flatnonzero(np.diff(times) <= 0)[:1]:
        raise InputError(
            f"time.at: the times must ascend, but {given[index + 1]} follows {given[index]}."
        )
    if calendar.start and times[-1] > calendar.latest:
        raise InputError(
            f"time.at: {given[-1]} {calendar.unit}s after time.start is beyond any date."
        )
    if not isinstance(at, Times):
        return times
    first, last = times
    between = (np.geomspace if at.spacing == "log" else np.linspace)(first, last, at.count)[1:-1]
    return np.array([first, *(float(f"{time:.15g}") for time in between), last])


def output_times(case: Case) -> Floats:
    """The times at which a transient case is reported: positive, and ascending.

    One that differs from a point of a series only by rounding is that point's, so that it is not
    taken for a moment after a step.
    """
    times = _asked_times(case)
    points = np.unique(np.concatenate([[np.inf], *(own.times for own in series_of(case).values())]))
    nearest = points[np.searchsorted(points, times * (1 - SAME_TIME))]
    times = np.where(nearest <= times * (1 + SAME_TIME), nearest, times)
    for index in np.flatnonzero(np.diff(times) <= 0)[:1]:
        raise InputError(f"time.at: two times differ only by rounding, at {times[index]:.15g}.")
    return times


def series_warnings(case: Case) -> list[str]:
    """Warnings about the tables of series, and about how the case uses them."""
    if not case.series:
        return []
    found, formulas, end = columns_of(case), list(_formulas(case).values()), output_times(case)[-1]
    used, wells = words_in(formulas), set[str]()
    for rows in rows_of(case).values():
        columns = rows.records.columns
        wells.update(columns.get(NAME, ()))
        used |= {cell for column in used & columns.keys() for cell in columns[column]}
    warnings = [text for own in found.values() for text in own.warnings]
    unit = calendar_of(case).unit
    for name, own in found.items():
        spans = np.array([history.times[[0, -1]] for history in own.histories.values()])
        first, last = spans.min(), spans.max()
        if name not in used:
            warnings.append(f"series.{name} has no effect: no formula names it.")
        elif len(own.histories) > 1 and (idle := [n for n in own.histories if n not in wells]):
            warnings.append(
                f"series.{name} has values for {counted(len(idle), 'name')} that no row has, such "
                f"as {idle[0]!r}. They have no effect."
            )
        if case.series[name].file is not None and first < last and (last < 0 or first > end):
            warnings.append(
                f"series.{name} is constant in this run: its times go from {first:g} to {last:g}, "
                f"and the run's from 0 to {end:g}. Check time.start and time.unit."
            )
        steps = [history for history in own.histories.values() if history.in_steps]
        for late in [history for history in steps if history.times[0] > 0 and history.values[0]][
            :1
        ]:
            warnings.append(
                f"series.{name} begins at time {late.times[0]:g}, and has its first value, "
                f"{late.values[0]:g}, before that too. If a pump only starts then, add a point "
                "with the value 0 at time 0."
            )
        per = own.unit.replace(" per ", "/").partition("/")[2]
        if name in formulas and unit and time_unit(per) not in (None, unit):
            warnings.append(
                f"series.{name} is in {own.unit}, and time.unit is {unit}. Its values are not "
                f'converted: put the factor into the formula, as in "24*{name}".'
            )
    return warnings
