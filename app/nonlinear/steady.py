"""Steady nonlinear flow: Newton's method, continued from a thick film to a thin one."""

from dataclasses import dataclass, replace

import numpy as np

from app.discrete.problem import Fields, Problem, Smoothing
from app.nonlinear.linearization import Linearization
from app.nonlinear.newton import ADRIFT, Iterate, Newton
from app.nonlinear.points import Points
from app.nonlinear.sinks import Doubt, dry_sink
from app.nonlinear.start import wettest_start
from app.nonlinear.state import Guess, State, distance
from app.nonlinear.strain import strained_depths
from app.nonlinear.water_table import has_film, least_width, whole_pressure
from app.results.evaluation import Evaluated, evaluate
from app.results.sampling import Probes
from groundwork.arrays import Floats
from groundwork.errors import DarcyError, InputError, SolverError, counted, place
from groundwork.parallel import largest, together

TOLERANCE, FILM_TOLERANCE = 1e-10, 1e-5  # of the iteration, and of the film's effect
OF_ACCURACY = 1e-2  # both, as a share of the accuracy, if that is less
LEAST_TOLERANCE = 1e-13
FIRST_SHARE, LEAST_SHARE = 0.5, 1e-7  # of the film
FACTOR, BOLDEST, MOST_TIMID = 0.5, 1 / 16, 0.8  # by which one stage narrows the film
THICKER = 4.0  # likewise, to try again
KEPT = 3  # stages before the last
EASY = 2  # steps: after a stage with no more, the next is bolder
STAGE_TOLERANCES = 2e-4, 1e-2  # between these, it is ten times the film's share
FIRST_STEPS, STAGE_STEPS, LAST_STEPS = 80, 12, 25
SHALLOW = 0.02  # of the height: a strain at a lesser depth is left to the bars
THIN = 1e-3  # a thicker film may have little effect only because it hides dry ground
RUNAWAY = 4  # heights: a sink that has fallen so far will not be wet under a thinner film


@dataclass(frozen=True)
class Converged:
    """A nonlinear problem's solution."""

    tangent: Problem  # the problem, linearized there
    fields: Fields
    lifted: Floats
    error: float  # that the iteration may have left, relative
    linearization: Linearization

    @property
    def frozen(self) -> Problem:
        """The linear problem that it solves, with the laws' values as its data."""
        return replace(self.tangent, derivative=None)

    @property
    def smoothing(self) -> Smoothing:
        assert self.tangent.smoothing is not None
        return self.tangent.smoothing

    def tangent_with(
        self, smoothing: Smoothing | None = None, shift: float | None = None
    ) -> Problem:
        """The tangent for another film, or in time for another σ. Collective."""
        assert self.tangent.derivative is not None
        linearization = (
            self.linearization if shift is None else self.linearization.with_shift(shift)
        )
        return linearization.at(
            self.state, smoothing or self.smoothing, self.tangent.derivative.steep
        )

    @property
    def state(self) -> State:
        return State.of(self.fields, self.lifted)

    def evaluated(self, probes: Probes) -> Evaluated:
        """Collective."""
        return evaluate(self.frozen, self.fields, self.lifted, probes)

    @classmethod
    def of(cls, linearization: Linearization, newton: Newton, end: Iterate) -> "Converged":
        """Collective."""
        tangent = linearization.at(end.state, end.smoothing, end.steep)
        return cls(tangent, newton.fields(end.state), end.state.lifted, end.error, linearization)


def _tolerance(accuracy: float | None, default: float) -> float:
    """A default tolerance, or a tighter one for an accuracy."""
    return max(min(OF_ACCURACY * (accuracy or np.inf), default), LEAST_TOLERANCE)


class _Continuation:
    """Keeps the stages that have converged, as the last may not bear a tight tolerance."""

    def __init__(self, problem: Problem, newton: Newton, accuracy: float | None) -> None:
        self._tolerance, self._film_tolerance = (
            _tolerance(accuracy, own) for own in (TOLERANCE, FILM_TOLERANCE)
        )
        self._problem, self._newton, self._points = problem, newton, Points(problem)
        self._start = wettest_start(problem, self._points)
        self._linearization = Linearization(problem, self._points, self._start.wet_resistance)
        self._stages: list[Iterate] = []

    def _iterate(self, state: State, smoothing: Smoothing, most_steps: int) -> Iterate:
        tolerance = float(np.clip(10 * smoothing.share, *STAGE_TOLERANCES))
        return self._newton.iterate(self._linearization, state, smoothing, tolerance, most_steps)

    def begin_near(self, guess: Guess) -> bool:
        """Try a guess with its own film, and then with thicker ones."""
        state, smoothing = guess.state(self._problem), guess.smoothing
        while smoothing.share <= FIRST_SHARE:
            start = self._with_film(state, guess.smoothing, smoothing)
            if not (reached := self._iterate(start, smoothing, STAGE_STEPS)).failure:
                self._stages = [reached]
                return True
            smoothing = smoothing.times(THICKER)
        return False

    def begin_at_rest(self) -> None:
        state = State.at_rest(self._problem, self._start.pressure)
        reached = self._iterate(state, Smoothing(FIRST_SHARE, self._start.height), FIRST_STEPS)
        if reached.failure:
            raise self._failure(reached)
        self._stages = [reached]

    def narrow(self, wanted: float | None) -> None:
        """Narrow the film until it has no effect, or the mesh or the iteration allows no less.

        While it is strained, only the iteration can end that.
        """
        problem, points, factor, is_strained = self._problem, self._points, FACTOR, False
        while factor <= MOST_TIMID:
            last, steps = self._stages[-1], self._newton.steps
            lifted, width = last.state.lifted, last.smoothing.width
            if not has_film(problem, points, lifted, width):
                return
            self._refuse_runaway(last)
            least = wanted or (0 if is_strained else least_width(problem, points, lifted, width))
            least = max(least, LEAST_SHARE * last.smoothing.height)
            # One stage is always tried, as it takes two to tell of a strain.
            is_trial = least > MOST_TIMID * width
            if is_trial and (wanted or is_strained or len(self._stages) > 1):
                return
            smoothing = last.smoothing.times(FACTOR if is_trial else max(factor, least / width))
            start = self._with_film(last.state, last.smoothing, smoothing)
            if (reached := self._iterate(start, smoothing, STAGE_STEPS)).failure:
                if is_trial:
                    return
                factor = (smoothing.width / width) ** 0.5
                continue
            depths = strained_depths(
                self._linearization, last.state, reached.state, (width, smoothing.width)
            )
            is_strained = largest(problem.comm, depths) > SHALLOW * smoothing.height
            if is_trial and not is_strained:
                return
            self._stages = [*self._stages[-KEPT:], reached]
            change = distance(problem, reached.state, last.state)
            if not is_strained and smoothing.share < THIN and change <= self._film_tolerance:
                return
            if self._newton.steps - steps <= EASY and factor <= FACTOR:
                factor = max(factor / 2, BOLDEST)
        self._refuse_dry_sink(self._stages[-1], Doubt.STUCK)

    def finish(self) -> Converged:
        """Iterate to the full tolerance, with a thicker film if need be."""
        while True:
            stage = self._stages.pop()
            end = self._newton.iterate(
                self._linearization, stage.state, stage.smoothing, self._tolerance, LAST_STEPS
            )
            if not end.failure:
                self._refuse_dry_sink(end)
                return Converged.of(self._linearization, self._newton, end)
            if not self._stages:
                if (thicker := stage.smoothing.times(THICKER)).share > FIRST_SHARE:
                    self._refuse_dry_sink(stage, Doubt.FAILED)
                    raise self._failure(end)
                state = self._with_film(stage.state, stage.smoothing, thicker)
                self._stages = [replace(stage, state=state, smoothing=thicker)]

    def _with_film(self, state: State, old: Smoothing, new: Smoothing) -> State:
        """The state with the velocity that its pressure would drive through another film."""
        with together(self._problem.comm):
            before, after = (
                self._linearization.resistance(state.lifted, own.width) for own in (old, new)
            )
        ratio = np.nan_to_num(before.mean(axis=1) / after.mean(axis=1), nan=1.0)
        return replace(state, velocity=state.velocity * ratio[:, None, None])

    def _refuse_runaway(self, reached: Iterate) -> None:
        comm, pressure = (
            self._problem.comm,
            whole_pressure(self._problem, self._points, reached.state.lifted),
        )
        fall = largest(comm, self._start.pressure - pressure)
        if fall > RUNAWAY * reached.smoothing.height:
            self._refuse_dry_sink(reached)

    def _refuse_dry_sink(self, reached: Iterate, doubt: Doubt = Doubt.NONE) -> None:
        if sink := dry_sink(self._problem, self._points, reached, doubt):
            raise InputError(
                f"There is no steady flow: {sink}. The ground cannot deliver what is taken there. "
                'Take less, or give a pressure there with only = "out" to find the most it yields.'
            )

    def _failure(self, reached: Iterate) -> DarcyError:
        """The error of an iteration that has got nowhere."""
        self._refuse_runaway(reached)
        pressure = whole_pressure(self._problem, self._points, reached.state.lifted)
        change, found = np.abs(pressure - self._start.pressure), []
        if change.size:
            at = np.unravel_index(change.argmax(), change.shape)
            found = [(change[at], pressure[at], place(self._points.in_cells[at]))]
        _, farthest, where = max(self._problem.comm.allreduce(found))
        if reached.failure == ADRIFT:
            return InputError(
                f"There is no steady flow: the pressure has gone to {farthest:.6g} at {where}, and "
                "nothing holds it. Check that what enters can leave, and what is taken can enter."
            )
        return SolverError(
            f"Newton's method did not converge in {counted(self._newton.steps, 'step')}: "
            f"{reached.failure}. The pressure had reached {farthest:.6g} at {where}. A law may "
            "jump or turn sharply there, or there may be no steady flow."
        )


def solve_steady(
    problem: Problem,
    newton: Newton,
    guess: Guess | None = None,
    accuracy: float | None = None,
    width: float | None = None,
) -> Converged:
    """Solve the problem whose linear part is given. Collective.

    The film gets a given `width` if that converges, or else the least that is of use.

    Raises:
        InputError: If there is no steady flow, as a sink runs dry.
        SolverError: If the iteration fails.
    """
    continuation = _Continuation(problem, newton, accuracy)
    if guess is None or not continuation.begin_near(guess):
        continuation.begin_at_rest()
    continuation.narrow(width)
    return continuation.finish()
