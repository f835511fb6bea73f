"""The times and dates that a case file gives."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from app.case.formulas.formula import number
from app.case.schema.case import Case
from groundwork.arrays import Floats
from groundwork.errors import InputError
from groundwork.tables.dates import Calendar, is_date, read_dates


def _refuse_short_year(key: str, text: str) -> None:
    if is_date(text) and not is_date(text, full_year=True):
        raise InputError(
            f"{key}: {text!r} could be read in two ways. Write a date with its year in full, as "
            "in 2024-03-25, and a formula in parentheses."
        )


def calendar_of(case: Case) -> Calendar:
    """The case's date at time 0 and its unit of time, as far as it states them."""
    if case.time is None or case.time.start is None:
        return Calendar(unit=case.time.unit if case.time else None)
    _refuse_short_year("time.start", start := str(case.time.start))
    return Calendar(read_dates([start], lambda _: "time.start")[0], case.time.unit)


def given_times(
    key: str,
    given: Sequence[Any],
    parameters: Mapping[str, float],
    calendar: Calendar,
    order: str | None = None,
) -> Floats:
    """The times of some numbers, formulas and dates. "1/24/60" is a formula, without a start."""
    times, dated = np.zeros(len(given)), []
    for index, own in enumerate(given):
        if isinstance(own, str) and is_date(own, full_year=True):
            dated.append(index)
            continue
        if isinstance(own, str) and calendar.start is not None:
            _refuse_short_year(key, own)
        times[index] = number(key, own, parameters)
    if dated:
        near = calendar.start.year if calendar.start else 2000
        dates = read_dates([given[index] for index in dated], lambda _: key, near, order)
        times[dated] = calendar.times(key, dates)
    return times
