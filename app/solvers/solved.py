"""Solve a case's problem, with the unit problems that it has in a periodic cell."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from app.discrete.periodic import driven, has_data, unit_problems
from app.discrete.problem import Fields, Problem
from app.solvers.choice import Operator
from groundwork.arrays import Floats


@dataclass(frozen=True)
class Solved:
    """A problem and its solution. In a periodic cell, they are for the pressure's periodic part."""

    problem: Problem
    fields: Fields
    units: Sequence["Solved"] = ()  # there, under a unit gradient along each periodic axis


def _combined(units: Sequence[Solved], weights: Floats) -> Fields:
    sums = {
        key: np.tensordot(weights, [getattr(unit.fields, key) for unit in units], axes=1)
        for key in ("velocity", "pressure", "trace")
    }
    return replace(units[0].fields, **sums)  # type: ignore[arg-type]


def solve_with_units(
    operator: Operator,
    problem: Problem,
    tolerance: float | None = None,
    guess: Floats | None = None,
) -> Solved:
    """The arguments are those of `Operator.solve`. Collective."""
    if (drive := problem.physics.drive) is None:
        return Solved(problem, operator.solve(problem, tolerance, guess))
    units = [Solved(unit, operator.solve(unit, tolerance)) for unit in unit_problems(problem)]
    whole = driven(problem, drive.gradient)
    if has_data(problem):
        return Solved(whole, operator.solve(whole, tolerance, guess), units)
    return Solved(whole, _combined(units, -drive.gradient[drive.period.axes]), units)
