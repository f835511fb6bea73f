"""A solution's error bars, its outlook under refinement, and what to warn of."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from app.estimates.bars import Analysis, analyse
from app.estimates.companion import Companion, poorer, richer, solve_companion
from app.estimates.goals import Goal, Quantity, goals_of
from app.estimates.outlook import at_infinite_speed, outlook_of
from app.estimates.travel import path_bars, unknown_bars
from app.estimates.wording import describe_error
from app.paths.following import Followed
from app.results.evaluation import Evaluated
from app.results.figures import Bar, BarrierBars, BoundaryBars, Estimates, ProbeBars
from app.results.level import Outlook
from app.solvers.capacity import fits_in_memory
from groundwork.arrays import Floats
from groundwork.errors import DarcyError

WARNED = 0.01  # the overall bar above which there is a warning


@dataclass(frozen=True)
class Estimated:
    """The bars, with all else that their estimate has found."""

    estimates: Estimates
    outlook: Outlook | None
    warnings: list[str]


def _bar(value: float) -> Bar:
    return float(value) if np.isfinite(value) else None


def _records(
    solution: Evaluated, goals: Sequence[Goal], relative: Floats, bars: Floats, velocity: Floats
) -> Estimates:
    """The bars by their figures' names."""
    mesh, size = solution.problem.mesh, len(solution.permeability)
    of = {(goal.quantity, goal.index): _bar(bar) for goal, bar in zip(goals, bars, strict=True)}
    index = {name: position for position, name in enumerate(mesh.atlas.names)}
    return Estimates(
        overall=_bar(relative.max()),
        boundaries={
            name: BoundaryBars(
                of[Quantity.OUTFLOW, index[name]], of[Quantity.MEAN_PRESSURE, index[name]]
            )
            for name in solution.flow.boundaries
        },
        barriers={
            name: BarrierBars(of[Quantity.BARRIER_FLOW, index[name]])
            for name in solution.flow.barriers
        },
        probes=[
            ProbeBars(of[Quantity.PROBE_PRESSURE, probe], [_bar(speed)] * mesh.dim)
            for probe, speed in enumerate(velocity)
        ],
        permeability=[
            [of[Quantity.PERMEABILITY, size * i + j] for j in range(size)] for i in range(size)
        ],
    )


def _compared(solution: Evaluated, refining: bool) -> tuple[Companion, Analysis, list[str]]:
    """Analyse with a companion of the next degree or, failing that, with a cheaper one."""
    problem, goals = solution.problem, goals_of(solution)
    method, cause = richer(problem.method), "would not fit in memory"
    if fits_in_memory(problem.comm, method, problem.mesh.dim, problem.mesh.total_count):
        try:
            companion = solve_companion(solution, method, goals, least_duals=int(refining))
            return companion, analyse(solution, companion, goals), []
        except DarcyError as error:
            cause = f"failed ({str(error).rstrip('.')})"
    companion = solve_companion(solution, poorer(problem.method), ())
    note = (
        "The error bars come from a cheaper estimate, by a lower degree, and may be much too wide: "
        f"a solve at degree {method.degree} {cause}."
    )
    return companion, analyse(solution, companion, goals), [note]


def estimate(
    solution: Evaluated, accuracy: float | None = None, followed: Followed | None = None
) -> Estimated:
    """Estimate the error of every figure. A failure here costs the bars, and not the solution."""
    try:
        companion, analysis, warnings = _compared(solution, refining=accuracy is not None)
    except DarcyError as error:
        unknown = np.full(len(goals := goals_of(solution)), np.inf)
        records = _records(solution, goals, unknown, unknown, unknown[: len(solution.pressures)])
        records = replace(records, paths=unknown_bars(followed) if followed else {})
        return Estimated(
            records, None, [f"There is no error estimate, as its solve failed: {error}"]
        )

    outlook = outlook_of(solution, companion, analysis, accuracy)
    bars = analysis.bars * analysis.scales
    infinite = at_infinite_speed(solution, analysis, outlook)
    velocity = np.where(infinite, np.inf, analysis.velocity_bars)
    records = _records(solution, analysis.goals, analysis.bars, bars, velocity)
    if followed:
        records = replace(
            records, paths=path_bars(followed, solution, companion.solution, analysis)
        )
    if not analysis.bars.max() <= WARNED:
        warnings.append(describe_error(solution, analysis, outlook))
    return Estimated(records, outlook, warnings)
