"""Newton's method at one smoothing, with steps that are shortened where they go too far."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from app.discrete.derivative import law_pressure
from app.discrete.problem import Fields, Problem, Smoothing
from app.nonlinear.linearization import Linearization
from app.nonlinear.state import State, distance, pressure_size
from app.results.lifting import lift_quickly
from app.solvers.choice import operator_of
from groundwork.arrays import TINY, Mask
from groundwork.errors import SolverError
from groundwork.parallel import largest, summed, together

MOST_CHANGE = 4.0  # the factor by which one step may change the resistivity at any point
MOST_HALVINGS = 40
SETTLING = 0.5  # a step that is this much shorter than the last does not swing
RECOVERY = 1.4  # of a shortened step, while the steps keep their direction
ADRIFT = "no condition holds the pressure"  # as a failure
NOISE = 1e-7  # steps this small that no longer shrink are rounding
LOOSE = 1e-4  # a larger tolerance is beyond the range in which the steps shrink steadily


@dataclass(frozen=True)
class Iterate:
    """Where an iteration has got to."""

    state: State
    smoothing: Smoothing
    steep: Mask
    error: float  # the estimated relative distance from the discrete solution
    failure: str = ""  # why it has stopped short of its tolerance


@dataclass
class Newton:
    """Takes the steps, and counts them. All methods are collective."""

    prefix: str = ""  # of PETSc's options
    report: Callable[[str], None] = lambda _: None  # is told of each step
    steps: int = 0
    iterations: int = 0  # of the linear solver
    compiling: float = 0.0
    _last: Fields | None = field(default=None, repr=False)

    def step(self, linear: Problem, state: State) -> State:
        """The solution of a problem that was linearized at a state."""
        self.steps += 1
        with operator_of(linear, self.prefix) as operator:
            self._last = fields = operator.solve(linear, guess=state.lifted)
        self.iterations += fields.iterations
        self.compiling += operator.compiling
        with together(linear.comm):
            return State.of(fields, lift_quickly(linear, fields))

    def fields(self, state: State) -> Fields:
        """A state's fields, with the last linear solve's figures."""
        assert self._last is not None
        own = {key: getattr(state, key) for key in ("velocity", "pressure", "trace")}
        return replace(self._last, **own, iterations=self.iterations, newton_steps=self.steps)

    def iterate(
        self,
        linearization: Linearization,
        state: State,
        smoothing: Smoothing,
        tolerance: float,
        most_steps: int,
        steep: Mask | bool = False,
    ) -> Iterate:
        """Take steps until the distance from the solution is below a tolerance.

        Cells that are `steep` stay so, as do those that become so: they could flip for ever.
        """
        previous, steep = np.inf, steep | linearization.steep_cells(state, smoothing.width)
        relaxation = _Relaxation()
        for _ in range(most_steps):
            try:
                linear = linearization.at(state, smoothing, steep)
                new = self.step(linear, state)
            except SolverError as error:
                return Iterate(state, smoothing, steep, previous, str(error).rstrip("."))
            if not np.isfinite(change := distance(linear, new, state)):
                return Iterate(state, smoothing, steep, previous, "a step was not finite")
            state = _damped(linearization, linear, state, relaxation.towards(linear, state, new))
            if state is new and (remaining := _remaining(change, previous, tolerance)) is not None:
                return Iterate(state, smoothing, steep, remaining)
            previous = change
            if change > LOOSE:
                steep = steep | linearization.steep_cells(state, smoothing.width)
            self.report(f"Newton step {self.steps} changed {change:.0e}")
        failure = f"its last step still changed the solution by {previous:.1e} of its size"
        if linear.derivative is not None and linear.derivative.is_adrift:
            failure = ADRIFT
        return Iterate(state, smoothing, steep, previous, failure)


class _Relaxation:
    """Shortens whole steps that swing to and fro, as they do across a ramp in a law."""

    def __init__(self) -> None:
        self._share, self._last = 1.0, np.zeros(0)

    def towards(self, linear: Problem, old: State, new: State) -> State:
        """The state to go on from, which is `new` itself if all is well. Collective."""
        comm, volumes, step = linear.comm, linear.mesh.volumes, (new - old).lifted[:, 0]
        last, self._last = self._last if len(self._last) else 0 * step, step
        along, now, before = (
            summed(comm, volumes @ (a * b)) for a, b in ((step, last), (step, step), (last, last))
        )
        size = pressure_size(linear, old)
        if now < SETTLING**2 * before or largest(comm, np.abs(step)) < NOISE * size:
            self._share = 1.0
        elif along < -SETTLING * (now * before) ** 0.5:
            self._share /= 2
        elif along > 0:
            self._share = min(RECOVERY * self._share, 1.0)
        share = self._share
        if linear.derivative is not None and linear.derivative.is_adrift:
            share *= min(size / max(largest(comm, np.abs(step)), TINY), 1)
        return new if share == 1 else old + share * (new - old)


def _remaining(change: float, previous: float, tolerance: float) -> float | None:
    """The distance that is left after a step, if the iteration may end there.

    It is taken to shrink no faster than the last step did, as it may where a switch flips.
    """
    if change >= previous / 2:
        return change if change <= max(NOISE, tolerance) else None
    remaining = (
        change if previous == np.inf or tolerance > LOOSE else change**2 / (previous - change)
    )
    return remaining if remaining <= tolerance else None


def _damped(linearization: Linearization, linear: Problem, old: State, new: State) -> State:
    """The new state, with each cell's step halved until its R changes by no more than a factor.

    A state is only where the laws are linearized, so its cells need not fit together.
    """
    if not linearization.resists:
        return new
    assert linear.smoothing is not None
    mesh, step = linear.mesh, new - old
    assert linear.derivative is not None
    start, way = (
        linear.derivative.about,
        law_pressure(linear.derivative.steep, step.lifted, step.pressure),
    )
    share, waiting = np.ones(mesh.count), np.ones(mesh.count, dtype=bool)
    with together(mesh.comm), np.errstate(all="ignore"):
        for _ in range(MOST_HALVINGS):
            after = linearization.resistance(
                start + share[:, None] * way, linear.smoothing.width, waiting
            )
            change = np.abs(np.log(after / linear.cells.varying_resistance)).max(axis=1)
            waiting &= ~(change <= np.log(MOST_CHANGE))
            if not waiting.any():
                break
            share[waiting] /= 2
    if not summed(mesh.comm, share < 1):
        return new
    return State(
        old.velocity + share[:, None, None] * step.velocity,
        old.pressure + share[:, None] * step.pressure,
        new.trace,
        old.lifted + share[:, None] * step.lifted,
    )
