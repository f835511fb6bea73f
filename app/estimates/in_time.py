"""The error bars of a transient case.

At each time, the solution is that of a steady problem with S ∂p/∂t as a sink, and is analysed as
one. What a figure feels of the residuals is found with the matrix A + σM, for σ about 1 over the
time since the start, and again for the time since the data last changed.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from app.case.physics.model import Physics
from app.case.schema.case import Method
from app.estimates.bars import Analysis, Setting, analyse
from app.estimates.estimation import (
    PREFIX,
    WARNED,
    Estimated,
    bar_records,
    with_fallback,
    without_bars,
)
from app.estimates.explanations import describe_error
from app.estimates.goals import goals_of, scales_of
from app.estimates.indicator import Averaging
from app.estimates.nonlinear import missed_by_laws
from app.estimates.refinement import indicators_of
from app.estimates.unresolved import Unresolved, field_miss, find_unresolved, is_small
from app.estimates.velocities import velocity_bars
from app.nonlinear.newton import Newton
from app.results.evaluation import Evaluated, evaluate, refuse_non_finite
from app.results.figures import Estimates
from app.results.level import RefinementIndicators
from app.results.lifting import lift_quickly
from app.results.quantities import SECTIONS
from app.results.scales import Scales
from app.solvers.choice import operator_of
from app.transient.evolution import Evolution
from app.transient.outset import outset_of
from app.transient.stepping import Stepping
from groundwork.arrays import Floats, length
from groundwork.errors import DarcyError
from groundwork.parallel import together

FINER = 0.1  # the enriched solution's tolerance in time, over the first one's
NARROWER = 1 / 3  # likewise its film, whose effect then shows in their difference
FELT = 2  # over a time: the σ with which a residual of that age is felt
ACCUMULATED = 10  # times the tolerance of each step: what the enriched steps may have added up to
DECAYED = 1e-3  # of their first size: flows and pressures that have died away count as this


def scales_in_time(solutions: Sequence[Evaluated], flow: float, pressure: float) -> Scales:
    """The largest scales at any time, given the sizes from which they may decay. Collective."""
    scales = [Scales.of(own) for own in [own for own in solutions if own.flow.flows] or solutions]
    flow = max(DECAYED * flow, *(own.flow for own in scales))
    return Scales(flow, max(DECAYED * pressure, *(own.pressure for own in scales)), 0.0)


def _shifts_by_time(evolution: Evolution) -> list[set[int]]:
    """For each time, the shifts nearest to those of its two ages."""
    ages = np.column_stack([evolution.times, evolution.lags])[..., None]
    nearest = np.abs(np.log(ages * evolution.shifts / FELT)).argmin(axis=2)
    return list(map(set, nearest.tolist()))


def _missed(evolution: Evolution) -> tuple[Unresolved, Floats | float]:
    """The most that quadrature misses of the data at any time, and of the initial water."""
    everywhere = is_small(evolution.pivots[0])
    missed = reduce(Unresolved.most, (find_unresolved(own, everywhere) for own in evolution.pivots))
    if (initial := evolution.initial.as_source) is None:
        return missed, 0.0
    return missed, find_unresolved(initial, everywhere).source


def _merged(old: RefinementIndicators | None, new: RefinementIndicators) -> RefinementIndicators:
    """In each cell, the indicators of the time at which its share is largest."""
    if old is None:
        return new
    later, floor = new.share > old.share, max(old, new, key=lambda own: own.floor)
    keys = ("error", "share", "reduction", "apex")
    arrays = {key: np.where(later, getattr(new, key), getattr(old, key)) for key in keys}
    return replace(floor, **arrays)  # type: ignore[arg-type]


class _Bars:
    """Gathers the analyses of all times. Arrays go by time, and then by goal or probe."""

    def __init__(
        self, solutions: Sequence[Evaluated], scales: Scales, accuracy: float | None
    ) -> None:
        self._solutions, self._accuracy, self._goals = solutions, accuracy, goals_of(solutions[0])
        self._scales, self._units = scales, scales_of(self._goals, scales)
        self._relative, self._bars = np.zeros((2, len(solutions), len(self._goals)))
        self._velocity = np.zeros((len(solutions), len(solutions[0].pressures)))
        self._fastest = np.max([length(own.velocities) for own in solutions], axis=0)
        self._missing: RefinementIndicators | None = None
        self._worst: tuple[float, RefinementIndicators, str] | None = None

    def add(
        self, index: int, time: float, second: Evaluated, analysis: Analysis, in_time: Scales
    ) -> None:
        """Take in one analysis of one time, and the enriched solution's error in time."""
        first = self._solutions[index]
        floor = scales_of(self._goals, in_time) / self._units
        analysis = analysis.with_floor(floor)
        floor *= [not own.is_given for own in self._goals]
        velocity = velocity_bars(first, second, analysis) + floor.max() * self._fastest
        bars = analysis.bars * self._units + analysis.last_places
        for kept, new in (
            (self._relative, analysis.counted),
            (self._bars, bars),
            (self._velocity, velocity),
        ):
            kept[index] = np.maximum(kept[index], new)

        overall = float(analysis.counted.max())
        is_worst = self._worst is None or overall > self._worst[0]
        if is_worst or overall > (self._accuracy or np.inf):
            indicators = indicators_of(first, second, analysis, self._accuracy)
            if overall > (self._accuracy or np.inf):
                self._missing = _merged(self._missing, indicators)
            if is_worst:
                when = f" at t = {time:.6g}"
                text = describe_error(first, analysis, indicators, when) if overall > WARNED else ""
                self._worst = (overall, indicators, text)

    def estimated(self, times: Floats) -> Estimated:
        assert self._worst is not None
        rows = zip(self._solutions, self._relative, self._bars, self._velocity, strict=True)
        records = [bar_records(own, self._goals, *arrays) for own, *arrays in rows]
        overall, indicators, warning = self._worst
        return Estimated(
            _over_times(records, overall), self._missing or indicators, [warning] * bool(warning)
        )


def _over_times(records: Sequence[Estimates], overall: float) -> Estimates:
    keys = [section.key for section in SECTIONS if section.key != "permeability"]
    times = [{key: getattr(own, key) for key in keys} for own in records]
    return replace(records[-1], overall=overall if np.isfinite(overall) else None, times=times)


def _analyse_all(
    solutions: Sequence[Evaluated], evolution: Evolution, scales: Scales, accuracy: float | None
) -> Estimated:
    """Compare the solutions with the enriched ones, one shift's times after another."""
    evolution.run()
    error, shifts = evolution.error, _shifts_by_time(evolution)
    (missed, initial), bars = _missed(evolution), _Bars(solutions, scales, accuracy)
    for position in sorted(set.union(*shifts)):
        problem = evolution.storage.shifted(evolution.pivots[0], float(evolution.shifts[position]))
        averaging = Averaging(problem)
        with operator_of(problem, PREFIX) as operator:
            for index in (i for i, own in enumerate(shifts) if position in own):
                solved, time = evolution.at(index), float(evolution.times[index])
                refuse_non_finite(solved.problem, solved.fields)
                with together(problem.comm):
                    lifted = lift_quickly(solved.problem, solved.fields)
                second = evaluate(solved.problem, solved.fields, lifted, solutions[index].probes)
                own = replace(missed, source=missed.source + FELT / time * initial)
                setting = Setting(problem, operator, averaging, own, scales, most_duals=0)
                analysis = analyse(solutions[index], second, setting, accuracy)
                bars.add(
                    index,
                    time,
                    second,
                    analysis,
                    Scales(error.flow[index], error.pressure[index], 0.0),
                )
    return bars.estimated(evolution.times)


def _analyse_steps(
    solutions: Sequence[Evaluated],
    stepping: Stepping,
    scales: Scales,
    accuracy: float | None,
) -> Estimated:
    """Compare a nonlinear case's solutions with the enriched ones, as the steps reach them."""
    bars, times, change = _Bars(solutions, scales, accuracy), [], 0.0
    for index, (first, stepped) in enumerate(zip(solutions, stepping.run(), strict=True)):
        converged, time = stepped.converged, stepped.time
        second = converged.evaluated(first.probes)
        problem, schedule = second.problem, second.problem.physics.schedule
        assert schedule is not None
        assert problem.storage is not None
        missed = missed_by_laws(second, find_unresolved(problem, is_small(problem)))
        with together(problem.comm):
            initial = field_miss(problem, schedule.initial, np.arange(problem.mesh.count))
        initial *= problem.storage.means(problem.element) * problem.mesh.volumes
        missed = replace(missed, source=missed.source + FELT / time * initial)
        added, change = ACCUMULATED * stepped.tolerance, max(change, stepped.change)
        in_time = Scales(added * scales.flow, added * min(scales.pressure, change), 0.0)
        for age in (time, stepped.lag) if stepped.lag < time / FELT**2 else (time,):
            tangent = converged.tangent_with(shift=FELT / age)
            with operator_of(tangent, PREFIX) as operator:
                setting = Setting(
                    tangent, operator, Averaging(tangent), missed, scales, most_duals=0
                )
                bars.add(index, time, second, analyse(first, second, setting, accuracy), in_time)
        times.append(time)
    return bars.estimated(np.array(times))


def estimate_in_time(
    solutions: Sequence[Evaluated],
    physics: Physics,
    scales: Scales,
    tolerance: float,
    accuracy: float | None,
) -> Estimated:
    """The bars at every time. A failure here costs the bars, and not the solution. Collective."""
    problem = solutions[0].problem

    def by(method: Method) -> Estimated:
        if problem.smoothing is not None:
            finer, newton = FINER * tolerance, Newton(PREFIX)
            outset = outset_of(
                problem.mesh, physics, method, NARROWER * problem.smoothing.share, newton
            )
            stepping = Stepping(outset, physics, finer, newton)
            return _analyse_steps(solutions, stepping, scales, accuracy)
        evolution = Evolution(problem.mesh, physics, method, FINER * tolerance, PREFIX)
        return _analyse_all(solutions, evolution, scales, accuracy)

    try:
        return with_fallback(problem, by)
    except DarcyError as error:
        unknown = without_bars(solutions[0], error)
        return replace(unknown, estimates=_over_times([unknown.estimates] * len(solutions), np.inf))
