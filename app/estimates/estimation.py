"""A solution's error bars, its refinement indicators, and what to warn of."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from app.case.schema.case import Method
from app.discrete.discretization import discretize
from app.discrete.periodic import driven
from app.discrete.problem import Problem
from app.estimates.bars import SAFETY, Analysis, Setting, analyse, first_error
from app.estimates.enriched import poorer, richer, solve_enriched
from app.estimates.explanations import describe_error
from app.estimates.goals import goals_of
from app.estimates.indicator import Averaging
from app.estimates.nonlinear import (
    film_effect,
    tangent_setting,
    with_front_shares,
)
from app.estimates.refinement import indicators_of
from app.estimates.travel import path_bars, unknown_bars
from app.estimates.velocities import velocity_bars
from app.nonlinear.newton import Newton
from app.nonlinear.state import Guess
from app.nonlinear.steady import solve_steady
from app.paths.following import Followed
from app.results.evaluation import Evaluated, with_whole_pressure
from app.results.figures import Bar, Estimates
from app.results.level import RefinementIndicators
from app.results.quantities import Address
from app.results.readings import Figure, nested
from app.solvers.capacity import fits_in_memory
from app.solvers.choice import operator_of
from groundwork.arrays import TINY, Floats
from groundwork.errors import DarcyError
from groundwork.parallel import summed

PREFIX = "estimate_"  # of PETSc's options
WARNED = 0.01  # the overall bar above which there is a warning


@dataclass(frozen=True)
class Estimated:
    """The bars, with all else that their estimate has found."""

    estimates: Estimates
    indicators: RefinementIndicators | None
    warnings: list[str]


def _bar(value: float) -> Bar:
    return float(value) if np.isfinite(value) else None


def bar_records(
    solution: Evaluated, goals: Sequence[Figure], relative: Floats, bars: Floats, velocity: Floats
) -> Estimates:
    """The bars by their figures' names."""
    entries: list[tuple[Address, Any]] = [
        (goal.address, _bar(bar)) for goal, bar in zip(goals, bars, strict=True)
    ]
    dim = solution.problem.mesh.dim
    entries += [(("probes", i, "velocity"), [_bar(bar)] * dim) for i, bar in enumerate(velocity)]
    return Estimates(overall=_bar(relative.max()), **nested(entries))


def without_bars(solution: Evaluated, error: DarcyError) -> Estimated:
    """For when the estimate has failed. That costs the bars, and not the solution."""
    unknown = np.full(len(goals := goals_of(solution)), np.inf)
    records = bar_records(
        solution, goals, unknown, unknown, np.full(len(solution.pressures), np.inf)
    )
    return Estimated(records, None, [f"There is no error estimate, as its solve failed: {error}"])


def with_fallback(problem: Problem, estimate_by: Callable[[Method], Estimated]) -> Estimated:
    """Estimate with a solution of the next degree or, failing that, with a cheaper one."""
    method, cause = richer(problem.method), "would not fit in memory"
    if fits_in_memory(
        problem.comm, method, problem.mesh.dim, problem.mesh.total_count, bool(problem.physics.laws)
    ):
        try:
            return estimate_by(method)
        except DarcyError as error:
            cause = f"failed ({str(error).rstrip('.')})"
    note = (
        "The error bars come from a cheaper estimate, by a lower degree, and may be much too wide: "
        f"a solve at degree {method.degree} {cause}."
    )
    estimated = estimate_by(poorer(problem.method))
    return replace(estimated, warnings=[note, *estimated.warnings])


@dataclass(frozen=True)
class _Compared:
    """What comes of comparing a solution with a second one."""

    second: Evaluated
    analysis: Analysis
    indicators: RefinementIndicators
    velocity: Floats  # the probes' bars
    by_film: Floats  # the part of each relative bar that the film in dry ground makes
    thinner: Evaluated | None = None  # the second solution, with a thinner film


def _compared(solution: Evaluated, problem: Problem, accuracy: float | None) -> _Compared:
    averaging, drive = Averaging(problem), problem.physics.drive
    loaded = problem if drive is None else driven(problem, drive.gradient)
    error, energy = first_error(solution, loaded, averaging)
    squares = summed(problem.comm, error**2) / max(summed(problem.comm, energy**2), TINY)
    with operator_of(problem, PREFIX) as operator:
        second, left = solve_enriched(operator, problem, solution, squares**0.5)
        setting = Setting.of(operator, second, averaging)
        analysis = analyse(solution, second, setting, accuracy, error).with_floor(left)
    indicators = indicators_of(solution, second, analysis, accuracy)
    velocity = velocity_bars(solution, second, analysis)
    return _Compared(second, analysis, indicators, velocity, np.zeros(len(analysis.bars)))


def _compared_nonlinear(solution: Evaluated, problem: Problem, accuracy: float | None) -> _Compared:
    guess = Guess.of(
        solution.problem, *with_whole_pressure(solution.problem, solution.fields, solution.lifted)
    )
    converged = solve_steady(problem, Newton(PREFIX), guess, accuracy, guess.smoothing.width)
    second = converged.evaluated(solution.probes)
    with tangent_setting(converged.tangent, second, PREFIX) as setting:
        analysis = analyse(solution, second, setting, accuracy).with_floor(SAFETY * converged.error)
    film = film_effect(converged, second, analysis, PREFIX)
    analysis = replace(analysis, bars=analysis.bars + film.bars)
    indicators = with_front_shares(
        indicators_of(solution, second, analysis, accuracy), film, analysis.counts
    )
    velocity = velocity_bars(solution, second, analysis) + film.velocities
    return _Compared(second, analysis, indicators, velocity, film.bars, film.thinner)


def estimate(
    solution: Evaluated, accuracy: float | None = None, followed: Followed | None = None
) -> Estimated:
    """Estimate the error of every figure of a steady solution. Collective."""

    def by(method: Method) -> Estimated:
        problem = discretize(solution.problem.mesh, solution.problem.physics, method)
        own = (_compared_nonlinear if problem.physics.laws else _compared)(
            solution, problem, accuracy
        )
        analysis, indicators = own.analysis, own.indicators
        bars = analysis.bars * analysis.scales + analysis.last_places
        records = bar_records(solution, analysis.goals, analysis.counted, bars, own.velocity)
        if followed:
            paths = path_bars(followed, solution, own.second, analysis, own.thinner)
            records = replace(records, paths=paths)
        if analysis.counted.max() <= WARNED:
            return Estimated(records, indicators, [])
        warning = describe_error(solution, analysis, indicators, by_film=own.by_film)
        return Estimated(records, indicators, [warning])

    try:
        return with_fallback(solution.problem, by)
    except DarcyError as error:
        unknown, paths = without_bars(solution, error), unknown_bars(followed) if followed else {}
        return replace(unknown, estimates=replace(unknown.estimates, paths=paths))
