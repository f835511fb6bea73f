"""What makes a case transient: its times, its initial state, and the data that change."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from app.case.formulas.fields import Field, scalar_field
from app.case.formulas.formula import Formula
from app.case.inputs.series import History, output_times, series_of
from app.case.schema.case import Case, Flow, Region
from groundwork.arrays import Floats
from groundwork.errors import InputError

STEADY = "steady"


@dataclass(frozen=True)
class Schedule:
    """The part of a transient case's physics that concerns time."""

    times: Floats  # at which to report
    initial: Field | None  # None for the steady flow under the data just before 0
    series: Mapping[str, History]

    def variables(self, times: Any, names: Iterable[str]) -> dict[str, Any]:
        """The values of `t` and of some series, at one time or at an array of them."""
        return {"t": times} | {name: self.series[name](times) for name in names if name != "t"}

    def breaks(self, names: Iterable[str]) -> Floats:
        """The times at which some series have a step or a kink."""
        return np.unique(
            [time for name in names if name != "t" for time in self.series[name].times]
        )


def time_names(case: Case) -> dict[str, Formula]:
    """The variables that formulas may use besides the position."""
    if case.time is None and case.series:
        raise InputError(f"series.{next(iter(case.series))} needs [time], with 'at' and 'initial'.")
    return {} if case.time is None else {name: name for name in ("t", *case.series)}


def schedule_of(case: Case, names: Mapping[str, Formula], dim: int) -> Schedule | None:
    """The schedule of a transient case. What cannot go with time is refused."""
    if case.time is None:
        return None
    conflicts = {
        "path": "paths are traced in steady flow only",
        "periodic": "a cell's permeability is that of steady flow",
        "exact": "known solutions are steady. Give the source and the conditions as formulas in t",
    }
    for key, cause in conflicts.items():
        if getattr(case, key):
            raise InputError(f"[{key}] and [time] conflict: {cause}. Remove one of them.")
    steady = isinstance(case.time.initial, str) and case.time.initial.strip() == STEADY
    initial = None if steady else scalar_field("time.initial", case.time.initial, names, dim)
    return Schedule(output_times(case), initial, series_of(case))


def unused_storage_warnings(case: Case) -> list[str]:
    """Warnings for storage that has no effect, or that stands in for a specific yield."""
    tables: dict[str, Flow | Region] = {"flow": case.flow}
    tables |= {f"region.{name}": own for name, own in case.region.items()}
    keys = [f"{name}.storage" for name, own in tables.items() if own.storage]
    if case.time is not None:
        if case.flow.base is not None and all(
            own.specific_yield is None for own in tables.values()
        ):
            return ["flow.specific_yield is missing, so the storage holds at the water table too."]
        unconfined = case.flow.specific_yield is not None and all(
            own.top is None for own in tables.values()
        )
        cause = "without a top the aquifer is unconfined, and stores by its specific_yield alone"
        return [f"{keys[0]} has no effect: {cause}."] if keys and unconfined else []
    keys += [f"{name}.specific_yield" for name, own in tables.items() if own.specific_yield]
    keys += [f"boundary.{name}.storage" for name, own in case.boundary.items() if own.storage]
    return [
        f"{key} has no effect, as the case is steady. For flow in time, add [time]."
        for key in keys[:1]
    ]
