"""Solve for the traces, and correct them until the recovered velocities meet their equations."""

from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from app.discrete.problem import Fields, Problem
from app.solvers.hybrid.system import Recovered, TraceSystem
from app.solvers.petsc import Workspace, norm, unconverged
from groundwork.arrays import EPSILON, TINY, Floats
from groundwork.parallel import summed

STRICT = 1e-12  # the default tolerance: on a fine mesh, rounding leaves about as much
ENOUGH = 1e-9  # accepted where the iteration can get no closer
USABLE = 1e-5  # accepted with a warning, where rounding allows no better
CONTRAST = 1e3  # in permeability, above which rounding in the matrix biases the pressure
ROUNDS = 5  # two are usual, and a round that does not halve the residual is the last
ROUNDING = 30 * EPSILON  # what a product with the matrix cannot resolve, relative to its terms
LEAST_REDUCTION, MOST_REDUCTION = 1e-3, 1e-14  # in one round: worth starting, and within reach
MARGIN = 0.3  # where a round aims, as a share of the tolerance


@dataclass(frozen=True)
class _Progress:
    """How far the residual is from where it should be."""

    relative: float  # to the load or the flow, whichever is larger
    excess: float  # by what factor it is too large
    beside_flow: bool  # whether it is still large beside the flow, as rounding's bias would be


class Iteration:
    """Rounds of three steps: correct the traces, recover the cells' unknowns, and measure.

    A user's `-ksp_rtol` holds in every round, and replaces the tolerance.
    """

    def __init__(
        self,
        space: Workspace,
        system: TraceSystem,
        ksp: PETSc.KSP,
        problem: Problem,
        tolerance: float,
    ) -> None:
        self._system, self._ksp = system, ksp
        self._user_rtol = PETSc.Options(ksp.getOptionsPrefix()).hasName("ksp_rtol")
        self._problem = problem
        self._tolerance = max(ksp.rtol, MOST_REDUCTION) if self._user_rtol else tolerance
        self._load = system.condense(space, problem)
        self._x, self._work, self._residual = (system.new_vector(space) for _ in range(3))
        force = problem.cells.body_force
        squares = summed(problem.comm, 0 if force is None else np.vdot(force, force))
        self._hydrostatic = problem.mesh.radius * squares**0.5  # the traces that would balance it

    def run(self, name: str, guess: Floats | None) -> Fields:
        """Iterate from zero, or from the traces of a guessed pressure."""
        constants, previous, iterations = np.zeros(self._problem.pieces.count), np.inf, 0
        reduction = min(self._start(name, guess), LEAST_REDUCTION)
        for turn in range(ROUNDS):
            constants = constants + self._correct(reduction)
            iterations += self._ksp.getIterationNumber()
            solution = self._system.recover(self._load, self._x, constants, self._residual)
            progress = self._measure(solution)
            if self._stuck(progress, previous) or self._converged(progress, name, first=turn == 0):
                notes = self._verdict(progress, name, iterations)
                velocity, pressure, trace = solution.velocity, solution.pressure, solution.trace
                return Fields(velocity, pressure, trace, name, iterations, progress.relative, notes)
            # A short round is too short to tell whether the iteration has stalled.
            short = turn == 0 and progress.excess > 1 and not self._fears_rounding(name)
            previous = np.inf if short else progress.excess
            reduction = min(MARGIN / max(progress.excess, TINY), 1 if short else LEAST_REDUCTION)
        raise unconverged(progress.relative, iterations)

    def _start(self, name: str, guess: Floats | None) -> float:
        """Set the first traces and their residual. Returns by what factor that has to fall."""
        load = self._load.vector
        load.copy(self._residual)
        if guess is None or not norm(load):
            return self._tolerance
        self._system.set_traces(guess, self._x, self._work)
        constants = np.zeros(self._problem.pieces.count)
        guessed = self._system.recover(self._load, self._x, constants, self._residual)
        # Aiming at the tolerance saves a second round, unless that is to come anyway.
        if self._fears_rounding(name):
            return self._tolerance * norm(load) / max(norm(self._residual), TINY)
        return MARGIN / max(self._measure(guessed).excess, TINY)

    def _correct(self, reduction: float) -> Floats:
        """Add a step to the traces. Returns what it adds to the compatibility constants."""
        system, step = self._system, self._work
        constants = system.project(self._residual)
        if not self._user_rtol:
            self._ksp.setTolerances(rtol=max(reduction, MOST_REDUCTION))
        self._ksp.solve(self._residual, step)
        self._x.axpy(1, step)
        if system.floating is None:
            return constants
        system.apply(step, self._residual)
        return constants - system.project(self._residual)

    def _measure(self, solution: Recovered) -> _Progress:
        """The residual is a mismatch of fluxes, and is measured against the solution's own.

        The load can be larger by the contrast in permeability. Divided by the diagonal, the
        residual is an error in pressure, which must be small too, also where little flows.
        """
        x, work, tolerance = self._x, self._work, self._tolerance
        mismatch, load = norm(self._residual), norm(self._load.vector)
        work.pointwiseMult(self._system.diagonal, x)
        fluxes = max(tolerance * solution.flow, ROUNDING * (norm(work) + load), TINY)
        work.pointwiseDivide(self._residual, self._system.diagonal)
        pressures = max(max(tolerance, 10 * ROUNDING) * (norm(x) + self._hydrostatic), TINY)
        return _Progress(
            relative=float(mismatch / (max(load, solution.flow) or 1)),
            excess=float(np.max([mismatch / fluxes, norm(work) / pressures])),
            beside_flow=mismatch > 10 * tolerance * solution.flow,
        )

    def _stuck(self, progress: _Progress, previous: float) -> bool:
        return not progress.excess < 0.5 * previous or self._ksp.is_diverged

    def _fears_rounding(self, name: str) -> bool:
        """A second round removes the bias of rounding, where that could matter or costs little."""
        digits = self._problem.method.accuracy is not None and self._tolerance <= STRICT
        return self._problem.contrast > CONTRAST or digits or name == "condensed"

    def _converged(self, progress: _Progress, name: str, first: bool) -> bool:
        wanted = self._fears_rounding(name) or progress.beside_flow
        return progress.excess <= 1 and not (first and wanted)

    def _verdict(self, progress: _Progress, name: str, iterations: int) -> tuple[str, ...]:
        """Refuse a result that is too far off, and warn of one that rounding has limited."""
        reached, enough = progress.excess * self._tolerance, max(ENOUGH, self._tolerance)
        accuracy = max(reached, progress.relative)
        stalled = name == "multigrid" and reached > enough
        if stalled or not accuracy <= max(USABLE, self._tolerance):
            raise unconverged(progress.relative, iterations)
        if accuracy > 10 * enough:
            return (f"Rounding limits the solution's accuracy to about {accuracy:.0e}.",)
        return ()
