"""Nonlinear flow in time, by implicit steps whose length and order follow their error.

The formulas act on the stored water W(p), and not on the pressure, so each step conserves it.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from app.case.physics.model import Physics
from app.case.physics.schedule import Schedule
from app.discrete.discretization import discretize
from app.discrete.storage import Water
from app.nonlinear.linearization import Linearization, TimeStep
from app.nonlinear.newton import Iterate, Newton
from app.nonlinear.sinks import Doubt, dry_sink
from app.nonlinear.steady import Converged
from app.nonlinear.water_table import has_film
from app.transient import bdf
from app.transient.outset import Outset, Past
from groundwork.arrays import TINY, length
from groundwork.errors import InputError, SolverError
from groundwork.parallel import largest, summed, together

NEWTON_STEPS = 10  # in one step of time: with more, a shorter step is cheaper
AFTER_JUMP = 80  # likewise after a jump in the data, which no shorter step makes smaller
AT_OUTPUTS = 1e-2  # of the tolerance: that of the iteration at the times to report
OF_FILM = 0.1  # of its share: the least tolerance, once any land is dry
LONGEST = 1 / 30  # of the last time, if a formula has t in it: a step could pass over a pulse
MOMENT = 1e-2  # of the time: how closely to tell when a sink runs dry
SHORTEST = 1e-12  # of the time
MOST_STEPS = 5_000  # from one stop to the next


@dataclass(frozen=True)
class Stepped:
    """The solution at a time to report."""

    time: float
    lag: float  # since the data last changed their course
    converged: Converged
    moved: float  # the water that has gone into storage or out of it
    change: float  # the largest of any pressure since the start
    tolerance: float  # the loosest of any step so far


@dataclass(frozen=True)
class _Stop:
    """A time on which a step must end."""

    time: float
    is_reported: bool
    is_break: bool  # of a series
    is_jump: bool


def _stops(schedule: Schedule, names: frozenset[str]) -> Iterator[_Stop]:
    times, series = schedule.times, names - {"t"}
    breaks = schedule.breaks(series)
    jumps = schedule.breaks(name for name in series if schedule.series[name].in_steps)
    stops = np.union1d(times, breaks[(breaks > 0) & (breaks < times[-1])])
    kinds = (np.isin(stops, own).tolist() for own in (times, breaks, jumps))
    return map(_Stop, stops.tolist(), *kinds)


class Stepping:
    """A transient case's solution on one mesh, by one method. All its methods are collective.

    Args:
        tolerance: Of the error in time, relative to the flow.
    """

    def __init__(self, outset: Outset, physics: Physics, tolerance: float, newton: Newton) -> None:
        assert physics.schedule is not None
        self._outset, self._problem, self._points = outset, outset.problem, outset.points
        self._physics, self._schedule = physics, physics.schedule
        self._tolerance, self._newton, self._steps = tolerance, newton, 0
        self._steep = np.zeros(outset.problem.mesh.count, dtype=bool)
        self._look_for_film(outset.past)
        self._restart(outset.past)

    def run(self) -> Iterator[Stepped]:
        """The solution at each time to report."""
        changed = 0.0
        for stop in _stops(self._schedule, self._physics.timed):
            linearization, end = self._step_to(stop)
            if stop.is_reported:
                converged = Converged.of(linearization, self._newton, end)
                converged = replace(
                    converged, fields=replace(converged.fields, time_steps=self._steps)
                )
                change = largest(
                    self._problem.comm, np.abs((end.state - self._outset.past.state).lifted[:, 0])
                )
                lag, moved = stop.time - changed, self._moved(self._past[0])
                yield Stepped(stop.time, lag, converged, moved, change, self._tolerance)
            if stop.is_break:
                changed = stop.time
            if stop.is_jump and stop.time < self._schedule.times[-1]:
                self._restart(self._past[0])

    def _look_for_film(self, past: Past) -> None:
        """From when land is dry, steps that err far less than the film would be wasted."""
        smoothing = self._outset.smoothing
        self._has_film = has_film(self._problem, self._points, past.state.lifted, smoothing.width)
        self._tolerance = max(self._tolerance, OF_FILM * smoothing.share * self._has_film)

    def _next_output(self, time: float) -> float:
        return float(self._schedule.times[np.searchsorted(self._schedule.times, time, "right")])

    def _restart(self, past: Past) -> None:
        """Forget the steps before a jump. The first after it is too short to err much."""
        self._past, self._since, self._order = [past], past.time, 1
        ahead = self._next_output(past.time) - past.time
        self._length = max(self._tolerance * ahead, 100 * SHORTEST * past.time)

    def _step_to(self, stop: _Stop) -> tuple[Linearization, Iterate]:
        longest = LONGEST * self._schedule.times[-1] if "t" in self._physics.timed else np.inf
        for _ in range(MOST_STEPS):
            now = self._past[0].time
            count = np.ceil((stop.time - now) / min(self._length, longest))  # of equal steps
            time = stop.time if count <= 1 else now + (stop.time - now) / count
            linearization = self._linearization(time)
            end = self._solve(linearization, time, stop.is_reported and count <= 1)
            if end.failure or self._runs_dry(linearization, end, time):
                self._shorten(linearization, end, time)
            elif self._accept(self._after(linearization, time, end)):
                self._steep = end.steep
                self._newton.report(f"t = {time:.4g} after {self._steps} steps")
                if count <= 1:
                    return linearization, end
        raise SolverError(
            f"{MOST_STEPS:,} steps in time have reached only t = {self._past[0].time:.6g}, on "
            f"the way to {stop.time:.6g}. Ask for less accuracy, or for times between."
        )

    def _linearization(self, time: float) -> Linearization:
        """That of a step to a time."""
        problem, past = self._problem, self._past[: self._order]
        if self._physics.timed:
            physics = self._physics.at(float(np.nextafter(time, 0)))
            problem = discretize(problem.mesh, physics, problem.method, problem.pieces.datum)
        shift, weights = bdf.differentiation([own.time for own in past], time)
        rest = bdf.weighted([own.water - past[0].water for own in past], weights)
        rest = Water(rest.rock, rest.wells - shift * past[0].water.wells)
        step = TimeStep(shift, past[0].pressure, self._outset.of_wells, rest)
        return Linearization(problem, self._points, self._outset.wet_resistance, step)

    def _solve(self, linearization: Linearization, time: float, is_reported: bool) -> Iterate:
        past, state, smoothing = (
            self._past[: self._order + 1],
            self._past[0].state,
            self._outset.smoothing,
        )
        if past[-1].time > self._since and not self._has_film:  # a front cannot be extrapolated
            weights = bdf.extrapolation([own.time for own in past], time)
            state = bdf.weighted([own.state for own in past], weights)
        tolerance = self._tolerance * (AT_OUTPUTS if is_reported else 1)
        most_steps = NEWTON_STEPS if len(past) > 1 else AFTER_JUMP
        return self._newton.iterate(
            linearization, state, smoothing, tolerance, most_steps, self._steep
        )

    def _after(self, linearization: Linearization, time: float, end: Iterate) -> Past:
        last, pressure = self._past[0], self._points.balance_pressure(end.state)
        with together(self._problem.comm):
            added = self._points.source(linearization.stored(last.pressure, pressure)[0])
        water = Water(last.water.rock + added, self._outset.of_wells * end.state.trace)
        return Past(time, end.state, pressure, water)

    def _moved(self, past: Past) -> float:
        return (past.water - self._outset.past.water).size(self._problem)

    def _allowed(self, new: Past) -> float:
        """The water by which a step may err.

        It is a share of the flow into storage, now or in the mean, or of that through the domain.
        Diffusion forgets an early error, in about the ratio of the ages.
        """
        mesh, last, step = self._problem.mesh, self._past[0], new.time - self._past[0].time
        through = summed(mesh.comm, length(new.state.velocity[:, :, 0]) @ mesh.volumes) / (
            2 * mesh.radius
        )
        flow = max(
            (new.water - last.water).size(self._problem) / step,
            self._moved(new) / new.time,
            through,
        )
        ages = (self._next_output(last.time) - self._since) / (new.time - self._since)
        return max(self._tolerance * flow * step * ages, self._outset.rounding, TINY)

    def _accept(self, new: Past) -> bool:
        """Keep a step if its error allows, and choose the next one's order and length."""
        history, step = [new, *self._past], new.time - self._past[0].time
        times, waters = [own.time for own in history], [own.water for own in history]
        errors = bdf.local_errors(times, waters, self._order, lambda own: own.size(self._problem))
        allowed = self._allowed(new)
        excesses = {order: error / allowed for order, error in errors.items()} or {1: 0.5}
        accepted = excesses[self._order] <= 1 or step <= SHORTEST * new.time
        if not accepted:
            excesses.pop(self._order + 1, None)
        self._order, growth = bdf.next_step(excesses)
        self._length = step * growth
        if accepted:
            self._past, self._steps = history[: len(bdf.MOST_GROWTH) + 1], self._steps + 1
            self._look_for_film(new)
        return accepted

    def _runs_dry(
        self, linearization: Linearization, end: Iterate, time: float, doubt: Doubt = Doubt.NONE
    ) -> bool:
        """Whether a sink is dry after a step. If the step is short enough to tell when, refuse."""
        sink = dry_sink(linearization.problem, self._points, end, doubt)
        if sink and time - self._past[0].time <= max(
            MOMENT * time, 4 * SHORTEST * self._next_output(0)
        ):
            raise InputError(
                f"At about t = {time:.3g}, {sink}. The ground cannot deliver what is taken there. "
                'Take less, end sooner, or give a pressure there with only = "out".'
            )
        return sink is not None

    def _shorten(self, linearization: Linearization, end: Iterate, time: float) -> None:
        """After an iteration has failed, or a sink has run dry."""
        now = self._past[0].time
        self._order, self._length = min(self._order, 2), (time - now) / 4
        if not end.failure:
            return
        doubt = Doubt.STUCK if self._length > SHORTEST * self._next_output(now) else Doubt.FAILED
        self._runs_dry(linearization, replace(end, state=self._past[0].state), time, doubt)
        if doubt is Doubt.FAILED:
            raise SolverError(
                f"Newton's method did not converge beyond t = {now:.6g}, however short the step: "
                f"{end.failure}. Check the laws at the pressures of that time."
            )
