"""Solve a problem together with those that share its matrix."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from app.discrete.periodic import driven, has_data, unit_problems
from app.discrete.problem import Fields, Problem
from app.solvers.choice import solve_problems
from app.solvers.hybrid.iteration import STRICT

ROUGH = 1e-8  # the tolerance of the dual problems, which only weigh the errors


@dataclass(frozen=True)
class Solved:
    """A problem and its solution."""

    problem: Problem
    fields: Fields


@dataclass(frozen=True)
class Family:
    """Solutions that came from one matrix."""

    main: Solved  # in a periodic cell, for the periodic part of the pressure
    units: Sequence[Solved]  # there, under a unit gradient along each periodic axis
    others: Sequence[Solved]
    compiling: float  # seconds


def _sum_of_units(problem: Problem, units: Sequence[Solved]) -> Fields:
    drive = problem.physics.drive
    assert drive is not None
    weights = -drive.gradient[drive.period.axes]
    sums = {
        key: np.tensordot(weights, [getattr(unit.fields, key) for unit in units], axes=1)
        for key in ("velocity", "pressure", "trace")
    }
    return replace(units[0].fields, **sums)  # type: ignore[arg-type]


def solve_family(
    problem: Problem,
    others: Sequence[Problem] = (),
    tolerance: float | None = None,
    prefix: str = "",
) -> Family:
    """Solve a problem, the unit problems of its periodic cell, and roughly others. Collective."""
    drive, units, strict = problem.physics.drive, unit_problems(problem), tolerance or STRICT
    # Without data of its own, the problem is a sum of the unit problems, and needs no solve.
    is_sum = drive is not None and not has_data(problem)
    if drive is not None:
        problem = driven(problem, drive.gradient)
    wanted = [(each, strict) for each in units] + [(each, ROUGH) for each in others]
    if not is_sum:
        wanted.append((problem, strict))
    problems, tolerances = zip(*wanted, strict=True)
    solutions, compiling = solve_problems(problems, tolerances, prefix)

    in_turn = iter(solutions)
    solved_units = [Solved(each, next(in_turn)) for each in units]
    solved_others = [Solved(each, next(in_turn)) for each in others]
    fields = _sum_of_units(problem, solved_units) if is_sum else next(in_turn)
    return Family(Solved(problem, fields), solved_units, solved_others, compiling)
