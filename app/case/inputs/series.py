"""A case's times, and the series of values that its formulas may name."""

from dataclasses import dataclass

import numpy as np

from app.case.formulas.formula import number, resolve_parameters
from app.case.schema.case import Case
from app.case.schema.time import Times
from groundwork.arrays import Floats


@dataclass(frozen=True)
class History:
    """A value at ascending times. It keeps its first and last values beyond its ends."""

    times: Floats
    values: Floats
    in_steps: bool  # whether each value holds until the next time, or is joined to it by a line

    def __call__(self, times: Floats) -> Floats:
        """The values at some times. At a step, that is the one after it."""
        if not self.in_steps:
            return np.interp(times, self.times, self.values)
        return self.values[(np.searchsorted(self.times, times, side="right") - 1).clip(0)]


def series_of(case: Case) -> dict[str, History]:
    """Each series, by the variable that stands for it in formulas."""
    parameters, found = resolve_parameters(case.parameters), {}
    for name, table in case.series.items():
        key = f"series.{name}.points"
        points = np.array([[number(key, x, parameters) for x in row] for row in table.points or []])
        found[name] = History(points[:, 0], points[:, 1], table.interpolation == "steps")
    return found


def output_times(case: Case) -> Floats:
    """The times at which a transient case is reported: positive, and ascending."""
    assert case.time is not None
    parameters, at = resolve_parameters(case.parameters), case.time.at
    if not isinstance(at, Times):
        return np.array([number("time.at", time, parameters) for time in at])
    ends = (number("time.at.from", at.from_, parameters), number("time.at.to", at.to, parameters))
    return (np.geomspace if at.spacing == "log" else np.linspace)(*ends, at.count)
