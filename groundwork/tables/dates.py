"""The grammar of dates, and of the units of time in headings.

The dates of one column have one order of day, month and year. If two orders fit all of them, and
give different dates, they are refused.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone
from functools import lru_cache

import numpy as np

from groundwork.arrays import Floats
from groundwork.errors import InputError

SECONDS = {"millisecond": 1e-3, "second": 1, "minute": 60, "hour": 3600, "day": 86_400}
SECONDS |= {"week": 7 * SECONDS["day"]}
_UNITS = {  # months and years are recognised, but have no fixed length
    "millisecond": r"ms|msec|milliseconds?",
    "second": r"s|se[ck]s?|seconde?s?|sekunden?|seconden|segundos?",
    "minute": r"mins?|minute[sn]?|minutos?",
    "hour": r"h|hrs?|hours?|std|stunden?|heures?|horas?|uur|uren",
    "day": r"d|days?|tage?|jours?|d[ií]as?|dag|dagen",
    "week": r"wk|weeks?|wochen?",
    "month": r"months?|monate?|mois",
    "year": r"a|y|yrs?|years?|jahre?",
}
_MONTHS = (
    "january januar jänner janvier enero januari",
    "february februar février fevrier febrero februari",
    "march märz maerz mrz mars marzo maart mrt",
    "april avril abril",
    "may mai mayo mei",
    "june juni juin junio",
    "july juli juillet julio",
    "august août aout agosto augustus",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember décembre decembre diciembre",
)
_YEAR = r"(?:1[89]|2[01])\d\d"
_CLOCK = r"(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*([ap]\.?m\.?)?\s*([a-z]{0,5}\s*[-+\d:]{0,6})"
_IS_CLOCK, _ENDS_IN_CLOCK = re.compile(_CLOCK), re.compile(rf"(?:t|_|,?\s+(?:at\s+)?){_CLOCK}$")
_COMPACT = re.compile(rf"^({_YEAR})(\d\d)(\d\d)[t_ ](\d\d):?(\d\d):?(\d\d)?")
_OFFSET = re.compile(r"(?:z|utc|gmt)?\s*(?:([+-])(\d\d?):?([0-5]\d)?)?")
_WEEKDAY = re.compile(r"^(mon|tues?|wed|wednes|thu|thurs?|fri|sat|satur|sun)(day)?\.?,?\s+")
_DIGITS = re.compile(r"(\d{1,4})([-/]|\. ?)(\d{1,2})\2(\d{1,4})\.?")
_WORDS = re.compile(r"(?:(?:\d{1,4}(?!\d)(?:st|nd|rd|th)?+|[^\W\d]{3,}+)(?:[-/., ]| de )*+){2,3}")


@dataclass(frozen=True)
class _Day:
    """A date's three numbers as written, and the orders in which they may stand."""

    parts: tuple[str, ...]
    orders: tuple[str, ...]  # such as "dmy"


@dataclass(frozen=True)
class Calendar:
    """What a case's times mean: the date at time 0, and the name of their unit."""

    start: datetime | None = None
    unit: str | None = None

    @property
    def latest(self) -> float:
        """The last time that has a date."""
        start = (self.start or datetime.min).replace(tzinfo=None)
        return (datetime(9999, 1, 1) - start).total_seconds() / SECONDS[self.unit or "second"]

    def times(self, where: str, dates: Sequence[datetime]) -> Floats:
        """The times of some dates. Those with no time zone are in that of the start."""
        if (start := self.start) is None or self.unit is None:
            raise InputError(
                f"{where} has dates, which need time.start, the date at time 0, and time.unit."
            )
        if start.tzinfo is None and (zoned := next((d for d in dates if d.tzinfo), None)):
            raise InputError(
                f"{where} has dates in the time zone {zoned.tzinfo}, and time.start has none. Give "
                f"it its zone, as in {start.replace(tzinfo=zoned.tzinfo).isoformat()}."
            )
        spans = [date.replace(tzinfo=date.tzinfo or start.tzinfo) - start for date in dates]
        return np.array([span.total_seconds() for span in spans]) / SECONDS[self.unit]

    def dates(self, times: Sequence[float]) -> list[str]:
        """Times as ISO dates in the start's zone, with the digits that tell them apart."""
        assert self.start is not None
        assert self.unit is not None
        seconds = np.multiply(times, SECONDS[self.unit]) + self.start.microsecond / 1e6
        fine = len(set(seconds.round())) < len(seconds)
        start = self.start.replace(tzinfo=None, microsecond=0)
        dates = [start + timedelta(seconds=own) for own in seconds.round(6 if fine else 0)]
        if not fine and not any(date.second for date in dates):
            timed = any(date.hour or date.minute for date in dates)
            return [date.isoformat(" ", "minutes")[: None if timed else 10] for date in dates]
        return [date.isoformat(" ", "microseconds" if fine else "seconds") for date in dates]


def time_unit(word: str) -> str | None:
    """The name of the unit of time that a word such as "min" spells."""
    word = word.strip().removesuffix(".").lower()
    return next((unit for unit, spelt in _UNITS.items() if re.fullmatch(spelt, word)), None)


def _month(word: str) -> str | None:
    """The number of the one month whose name begins so."""
    found = [str(n) for n, names in enumerate(_MONTHS, start=1) if f" {word}" in f" {names}"]
    return found[0] if len(found) == 1 else None


@lru_cache(maxsize=1024)
def _day(text: str) -> _Day | None:
    text = _WEEKDAY.sub("", re.sub(r"[年月]", "-", text).rstrip("日-"))
    if month := re.fullmatch(rf"({_YEAR})[-/](\d\d)|(\d\d?)/({_YEAR})", text):
        return _Day((month[1] or month[4], month[2] or month[3], "1"), ("ymd",))
    if digits := _DIGITS.fullmatch(text):
        parts: tuple[str, ...] = digits.group(1, 3, 4)
        orders: tuple[str, ...] = ("dmy", "ymd") if "." in digits[2] else ("dmy", "mdy", "ymd")
    elif _WORDS.fullmatch(text):
        words = re.findall(r"\d+|[^\W\d]{3,}", re.sub(r"(?<=\d)(st|nd|rd|th)", " ", text))
        named = [index for index, word in enumerate(words) if not word.isdigit()]
        if len(named) != 1 or (number := _month(words.pop(named[0]))) is None:
            return None
        if len(words) == 1:  # a month, which stands for its first day
            return _Day((words[0], number, "1"), ("ymd",)) if len(words[0]) == 4 else None
        # With the month in the middle, any spelling with its name is day first or year first.
        parts, orders = (words[0], number, words[1]), ("dmy", "ymd") if named[0] else ("dmy",)
    else:
        return None
    fitting = tuple(
        order
        for order in orders
        if re.fullmatch(rf"{_YEAR}|\d\d", parts[order.index("y")])
        and len(parts[order.index("d")]) <= 2 >= len(parts[order.index("m")])
    )
    return _Day(parts, fitting) if fitting else None


def _split(cell: str) -> tuple[_Day | None, re.Match[str] | None]:
    """A date's day, and its time of day."""
    text = " ".join(cell.lower().removeprefix("'").split())
    text = _COMPACT.sub(lambda at: "{}-{}-{} {}:{}:{}".format(*at.groups("00")), text)
    clock = _ENDS_IN_CLOCK.search(text)
    return _day(text[: clock.start()] if clock else text), clock


def is_date(cell: str, full_year: bool = False) -> bool:
    """Whether a text is spelt like a date, with or without a time of day. It may not exist."""
    day, clock = _split(cell) if len(cell) < 60 else (None, None)
    return day is not None and (not full_year or bool(clock) or 4 in map(len, day.parts))


def is_clock(cell: str) -> bool:
    """Whether a text is spelt like a time of day."""
    return _IS_CLOCK.fullmatch(cell.lower()) is not None


def time_zone(text: str) -> timezone:
    """The zone of a text such as "Z", "+01:00" or "GMT-5". Raises ValueError for any other."""
    if (offset := _OFFSET.fullmatch(text.lower())) is None:
        raise ValueError(f"write its time zone as an offset such as +01:00, not {text.upper()}")
    size = timedelta(hours=int(offset[2] or 0), minutes=int(offset[3] or 0))
    return timezone(-size if offset[1] == "-" else size) if size else UTC


def _date(day: _Day, clock: re.Match[str] | None, order: str, near: int) -> datetime:
    """A date in one order. A year of two digits is the nearest to the year `near`."""
    if len(day.orders) == 1:  # it shows its own order, whatever the others have
        (order,) = day.orders
    elif order not in day.orders:
        raise ValueError("its day, month and year are not in the order of the other dates")
    year, month, number = (int(day.parts[order.index(letter)]) for letter in "ymd")
    date = datetime(year if year > 99 else near + (year - near + 50) % 100 - 50, month, number)
    if clock is None:
        return date
    hour, minute, second = int(clock[1]), int(clock[2]), float((clock[3] or "0").replace(",", "."))
    if (hour, minute, second) > (24, 0, 0) or max(minute, second) >= 60 or (clock[4] and hour > 12):
        raise ValueError("there is no such time of day")
    if clock[4]:
        hour = hour % 12 + 12 * clock[4].startswith("p")
    date += timedelta(hours=hour, minutes=minute, seconds=second)
    return date.replace(tzinfo=time_zone(clock[5])) if clock[5] else date


def read_dates(
    cells: Sequence[str],
    where: Callable[[int], str],
    near: int = 2000,
    order: str | None = None,
    remedy: str = "",
) -> list[datetime]:
    """The dates of a column, in the given `order` or else in the one that fits them all.

    Years of two digits stand first or last, whichever puts them closer to the year `near`.
    """
    days, clocks = [], []
    for row, (day, clock) in enumerate(map(_split, cells)):
        if day is None:
            raise InputError(
                f"{where(row)}: {cells[row][:40]!r} is not a date. Write it as 2024-03-25 14:30."
            )
        days.append(day)
        clocks.append(clock)
    possible = sorted({own for day in days if len(day.orders) > 1 for own in day.orders})
    readings: list[list[datetime]] = []
    failures: list[tuple[int, str]] = []
    for candidate in [order] if order else possible or ["ymd"]:
        dates: list[datetime] = []
        try:
            for day, clock in zip(days, clocks, strict=True):
                dates.append(_date(day, clock, candidate, near))
            readings.append(dates)
        except ValueError as error:
            failures.append((len(dates), str(error)))
    if not readings:
        row, cause = max(failures, key=lambda failure: failure[0])
        raise InputError(f"{where(row)}: {cells[row]!r} is not a date like the others: {cause}.")
    distances = [max(abs(date.year - near) for date in dates) for dates in readings]
    first, *others = (
        own for own, d in zip(readings, distances, strict=True) if d == min(distances)
    )
    for other in others:
        for row in (row for row in range(len(cells)) if first[row] != other[row]):
            raise InputError(
                f"{where(row)}: the date {cells[row]!r} could be read in two ways, as "
                f"{first[row]:%d %B %Y} or {other[row]:%d %B %Y}. Write the year first, as in "
                f"{first[row]:%Y-%m-%d}{remedy}."
            )
    return first
