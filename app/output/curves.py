"""A transient level's figures against time: which of them to show, and how to label the times."""

from dataclasses import dataclass, replace

import numpy as np

from app.case.inputs.times import calendar_of
from app.case.schema.case import Case
from app.output.columns import crowds
from app.results.figures import Balance, LevelFigures, ProfilePoint
from app.results.quantities import BOUNDARIES, QUANTITIES, Quantity
from app.results.readings import entry_at
from groundwork.errors import place

MOST_CURVES = 8  # of one quantity, which a table or a picture can tell apart

type Name = str | int


@dataclass(frozen=True)
class Curves:
    """The rows of one quantity that are shown against time."""

    quantity: Quantity
    groups: dict[str, list[Name]]  # by its label, a row or many that are taken together
    left_out: int

    @property
    def title(self) -> str:
        return f"{self.quantity.section.noun} {self.quantity.label}".capitalize()

    @property
    def note(self) -> str:
        note = f"Those that change most are shown. times.csv has {self.left_out:,} more."
        return note * bool(self.left_out)


def at_each_time(level: LevelFigures) -> list[LevelFigures]:
    """A level for each time, whose own figures and bars are that time's."""
    levels, estimates = [], level.estimates
    for index, entry in enumerate(level.times):
        own = {key: value for key, value in entry.items() if key != "time"}
        own["balance"] = Balance(**entry["balance"])
        own["profiles"] = {
            name: [ProfilePoint(**sample) for sample in samples]
            for name, samples in entry["profiles"].items()
        }
        if estimates is not None:
            bars = {key: value for key, value in estimates.times[index].items() if key != "time"}
            own["estimates"] = replace(estimates, **bars)
        levels.append(replace(level, **own))
    return levels


def time_columns(case: Case, level: LevelFigures) -> dict[str, list[str]]:
    """Each `time` as text, with the digits that tell them apart, and its `date` if it has one."""
    times, calendar = [entry["time"] for entry in level.times], calendar_of(case)
    digits = next(n for n in range(6, 18) if len({f"{t:.{n}g}" for t in times}) == len(times))
    columns = {"time": [f"{time:.{digits}g}" for time in times]}
    return columns if calendar.start is None else columns | {"date": calendar.dates(times)}


def when(case: Case, level: LevelFigures) -> str:
    """The last time, in words."""
    time, *date = (texts[-1] for texts in time_columns(case, level).values())
    return f"time {time}" + "".join(f" ({own})" for own in date)


def _changes(quantity: Quantity, level: LevelFigures) -> dict[Name, float]:
    """How far each row's figure varies. Those that the case gives as a constant are left out."""
    rows, changes = getattr(level, quantity.section.key) or {}, {}
    for name in range(len(rows)) if isinstance(rows, list) else rows:
        address = quantity.address_in((quantity.section.key, name))
        if entry_at(vars(level), address) is None:
            continue
        given = {entry_at(entry["given"], address) for entry in level.times}
        if len(given) > 1 or None in given:
            changes[name] = float(np.ptp([entry_at(entry, address) for entry in level.times]))
    return changes


def curves_of(case: Case, level: LevelFigures) -> list[Curves]:
    """The figures that change: those with bars, and the active parts of one-way boundaries.

    The many rows of a shape are also taken together.
    """
    found = []
    for quantity in (own for own in QUANTITIES if (own.scale or own.key == "active") and own.label):
        changes = _changes(quantity, level)
        crowded = crowds(case, level.boundaries) if quantity.section is BOUNDARIES else {}
        totals: dict[str, list[Name]] = {
            f"{shape} ({len(names):,} rows)": list(names)
            for shape, names in crowded.items()
            if changes.keys() & names
        }
        alike = {name for names in crowded.values() for name in names}
        ranked = sorted(changes, key=lambda name: (name in alike, -changes[name]))
        shown = set(ranked[: max(MOST_CURVES - len(totals), 0)])
        groups = totals | {
            name if isinstance(name, str) else place(level.probes[name]["point"]): [name]
            for name in changes
            if name in shown
        }
        if groups:
            found.append(Curves(quantity, groups, len(changes) - len(shown)))
    return found
