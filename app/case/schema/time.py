"""The tables of a case that changes in time."""

import datetime
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import ConfigDict, Field, PlainValidator, model_validator

from app.case.schema.values import Choice, File, Real, Scalar, Table, Whole, as_real, is_listed

MOST_TIMES = 1000  # each has its figures in the summary, and its fields in memory
MOST_POINTS = 100_000  # of a series


def _moment(value: Any) -> Any:
    """A time or a date. A date is kept as its ISO text, which summary.json can hold."""
    if isinstance(value, np.datetime64):
        value = value.astype("datetime64[us]").item()
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, datetime.time):
        raise ValueError("expected a date with the time of day, like 2024-03-25T14:30:00")
    return as_real(value)


def _date(value: Any) -> Any:
    if not isinstance(value, str | datetime.date | np.datetime64):
        raise ValueError("expected a date, like 2024-03-25 or 2024-03-25T14:30:00")
    return _moment(value)


def _label(value: Any) -> Any:
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise ValueError("expected a column's heading, in quotes")
    return str(value)


def _points(value: Any) -> Any:
    if not is_listed(value) or not len(value):
        raise ValueError("expected a list of pairs [time, value], like [[0, 1000], [0.5, 0]]")
    if len(value) > MOST_POINTS:
        raise ValueError(f"it has {len(value):,} points, and the limit is {MOST_POINTS:,}")
    for index, pair in enumerate(value, start=1):
        if not is_listed(pair) or len(pair) != 2:
            raise ValueError(f"point {index} is not a pair [time, value]")
    return [[_moment(time), as_real(level)] for time, level in value]


Moment = Annotated[float | str | datetime.date, PlainValidator(_moment)]
Date = Annotated[str | datetime.date, PlainValidator(_date)]
Label = Annotated[str | int, PlainValidator(_label)]


class Times(Table):
    """`count` times, `from` one (`from_` in Python) `to` another, evenly or by equal factors."""

    model_config = ConfigDict(populate_by_name=True)

    from_: Annotated[Moment, Field(alias="from")]
    to: Moment
    count: Annotated[Whole, Field(ge=2, le=MOST_TIMES)]
    spacing: Literal["linear", "log"] = "linear"


def _at(value: Any) -> Any:
    if isinstance(value, Times | Mapping):
        return Times.model_validate(value)
    times = value if is_listed(value) else [value]
    if not len(times):
        raise ValueError("it is empty. List the times at which to report")
    if len(times) > MOST_TIMES:
        raise ValueError(f"it has {len(times):,} times, and the limit is {MOST_TIMES:,}")
    return [_moment(time) for time in times]


class Time(Table):
    """The times `at` which to report, from the `initial` pressure at 0, a field or "steady".

    With `start`, the date at time 0, and the `unit` of time, any time may be given as a date.
    """

    at: Annotated[Sequence[Moment] | Times, PlainValidator(_at)]
    initial: Annotated[Scalar, Field(description='Give the pressure at time 0, or "steady".')]
    start: Date | None = None
    unit: Literal["second", "minute", "hour", "day"] | None = None

    @property
    def count(self) -> int:
        """The number of times."""
        return self.at.count if isinstance(self.at, Times) else len(self.at)

    @model_validator(mode="after")
    def _unit_for_dates(self) -> Self:
        if self.start is not None and self.unit is None:
            raise ValueError('\'start\' needs \'unit\': "second", "minute", "hour" or "day"')
        return self


class Series(Table):
    """A value that changes in time, from `points` [time, value] or from the table in a `file`.

    `column` picks a table's values. A table with a column for each well, or with the wells' names
    in its `name_column`, gives each of them its own series.
    """

    points: Annotated[Sequence[Sequence[Any]], PlainValidator(_points)] | None = None
    file: File | None = None
    interpolation: Literal["linear", "steps"] = "linear"
    column: Label | None = None
    time_column: Label | None = None
    name_column: Label | None = None
    select: dict[str, Choice] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    nodata: Real | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.points is None) == (self.file is None):
            raise ValueError("give either 'points' or 'file'")
        for key in ("column", "time_column", "name_column", "select", "nodata"):
            if self.file is None and getattr(self, key) is not None:
                raise ValueError(f"'{key}' needs a 'file'")
        return self
