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


def _combined(solutions: Sequence[Fields], weights: Sequence[float]) -> Fields:
    sums = {
        key: np.tensordot(weights, [getattr(fields, key) for fields in solutions], axes=1)
        for key in ("velocity", "pressure", "trace")
    }
    return replace(solutions[0], **sums)  # type: ignore[arg-type]


def solve_family(
    problem: Problem,
    others: Sequence[Problem] = (),
    tolerance: float | None = None,
    prefix: str = "",
) -> Family:
    """Solve a problem, the unit problems of its periodic cell, and roughly others. Collective."""
    drive, units = problem.physics.drive, unit_problems(problem)
    # Without data of its own, the problem is a sum of the unit problems, and needs no solve.
    own = drive is None or has_data(problem)
    if drive is not None:
        problem = driven(problem, drive.gradient)
    problems = [*units, *others, *[problem] * own]
    tolerances = [tolerance or STRICT] * len(problems)
    tolerances[len(units) : len(units) + len(others)] = [ROUGH] * len(others)
    solutions, compiling = solve_problems(problems, tolerances, prefix)
    solved, count = list(map(Solved, problems, solutions)), len(units)
    main = solved[-1]
    if drive is not None and not own:
        main = Solved(
            problem, _combined(solutions[:count], list(-drive.gradient[drive.period.axes]))
        )
    return Family(main, solved[:count], solved[count : count + len(others)], compiling)
