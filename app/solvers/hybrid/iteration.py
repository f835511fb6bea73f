"""Solve for the traces, and correct them until the recovered velocities meet their equations."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from petsc4py import PETSc

from app.discrete.problem import Fields, Problem
from app.solvers.capacity import can_factor
from app.solvers.hybrid.system import Recovered, TraceSystem, assemble, recover_fields
from app.solvers.petsc import MUMPS, Options, Workspace, factor, norm, unconverged
from groundwork.arrays import EPSILON, TINY, Floats
from groundwork.errors import SolverError
from groundwork.parallel import summed

STRICT = 1e-12  # the default tolerance: on a fine mesh, rounding leaves about as much
ENOUGH = 1e-9  # accepted where the iteration can get no closer
USABLE = 1e-5  # accepted with a warning, where rounding allows no better
CONTRAST = 1e3  # in permeability, above which rounding in the matrix biases the pressure
ROUNDS = 5  # two are usual, and a round that does not halve the residual is the last
ROUNDING = 30 * EPSILON  # what a product with the matrix cannot resolve, relative to its terms
LEAST_REDUCTION, MOST_REDUCTION = 1e-3, 1e-14  # in one round: worth starting, and within reach
# GMRES then only refines, and takes in the spill.
_DIRECT: Options = MUMPS | {"ksp_type": "gmres", "ksp_pc_side": "right", "ksp_max_it": 30}


def solve_hybrid(
    problems: Sequence[Problem], multigrid: bool, tolerances: Sequence[float], prefix: str = ""
) -> list[Fields]:
    """Solve problems that share a matrix, with MUMPS or with multigrid.

    Multigrid stops at each one's tolerance. If it stalls, MUMPS takes over.
    `prefix` is that of PETSc's options.
    """
    with Workspace(problems[0].comm) as space:
        system = assemble(space, problems, multigrid)
        strict = [STRICT] * len(problems)
        if not multigrid:
            return _solve(system, "condensed", strict, prefix)
        try:
            return _solve(system, "multigrid", tolerances, prefix)
        except SolverError as stall:
            cause = str(stall)
        _refuse_fallback_without_memory(problems[0], cause)
        note = f"Multigrid stalled, so MUMPS was used instead. {cause}"
        # The user's options were meant for multigrid.
        return _solve(system, "condensed", strict, "fallback_", [note])


def _refuse_fallback_without_memory(problem: Problem, cause: str) -> None:
    """MUMPS would be killed for want of memory, and leave no message."""
    if not can_factor(problem):
        raise SolverError(
            f"Multigrid stalled, and MUMPS cannot take over, as its factors would not fit in "
            f"memory. Use more nodes or a coarser mesh. {cause}"
        )


def _solve(
    system: TraceSystem,
    name: str,
    tolerances: Sequence[float],
    prefix: str,
    notes: Sequence[str] = (),
) -> list[Fields]:
    with Workspace(system.problems[0].comm) as space:
        ksp = _krylov(space, system, name, prefix)
        notes = (*notes, *factor(ksp))
        solutions = [_Iteration(system, i, ksp, own).run(name) for i, own in enumerate(tolerances)]
    return [replace(fields, warnings=(*notes, *fields.warnings)) for fields in solutions]


def _krylov(space: Workspace, system: TraceSystem, name: str, prefix: str) -> PETSc.KSP:
    """A Krylov method, preconditioned by multigrid or by MUMPS."""
    matrix = operator = system.matrix
    if system.floating is not None or system.spill is not None:
        operator = PETSc.Mat().createPython(matrix.getSizes(), system, space.comm)
        space.own(operator).setUp()
    if name == "condensed" or system.coarse is None:
        return space.krylov(operator, matrix, _DIRECT, prefix)
    return system.coarse.krylov(space, operator, matrix, prefix)


@dataclass(frozen=True)
class _Progress:
    """How far the residual is from where it should be."""

    relative: float  # to the load or the flow, whichever is larger
    excess: float  # by what factor it is too large
    beside_flow: bool  # whether it is still large beside the flow, as rounding's bias would be


class _Iteration:
    """Rounds of three steps: correct the traces, recover the cells' unknowns, and measure."""

    def __init__(self, system: TraceSystem, index: int, ksp: PETSc.KSP, tolerance: float) -> None:
        self._system, self._index, self._ksp, self._tolerance = system, index, ksp, tolerance
        self._problem, self._load = system.problems[index], system.loads[index]
        force = self._problem.cells.body_force
        squares = summed(self._problem.comm, 0 if force is None else np.square(force))
        self._head = self._problem.mesh.radius * squares**0.5  # traces that would balance it

    def run(self, name: str) -> Fields:
        with Workspace(self._problem.comm) as space:
            self._x, self._work, self._residual = (space.own(self._load.copy()) for _ in range(3))
            self._diagonal = space.own(self._system.matrix.getDiagonal())
            self._x.set(0)
            return self._rounds(name)

    def _rounds(self, name: str) -> Fields:
        drifts, previous = np.zeros(self._problem.pieces.count), np.inf
        reduction, iterations = self._tolerance, 0
        for turn in range(ROUNDS):
            drifts = drifts + self._correct(reduction)
            iterations += self._ksp.getIterationNumber()
            solution = recover_fields(self._system, self._index, self._x, drifts, self._residual)
            progress = self._measure(solution)
            if self._stuck(progress, previous) or self._converged(progress, name, first=turn == 0):
                notes = self._verdict(progress, name, iterations)
                velocity, pressure, trace = solution.velocity, solution.pressure, solution.trace
                return Fields(velocity, pressure, trace, name, iterations, progress.relative, notes)
            previous = progress.excess
            reduction = min(0.1 / max(progress.excess, TINY), LEAST_REDUCTION)
        raise unconverged(progress.relative, iterations)

    def _correct(self, reduction: float) -> Floats:
        """Add a step to the traces. Returns what it adds to the floating pieces' drifts."""
        system, step = self._system, self._work
        drifts = system.project(self._residual)
        self._ksp.setTolerances(rtol=max(reduction, MOST_REDUCTION))
        self._ksp.solve(self._residual, step)
        self._x.axpy(1, step)
        if system.floating is None:
            return drifts
        system.apply(step, self._residual)
        return drifts - system.project(self._residual)

    def _measure(self, solution: Recovered) -> _Progress:
        """The residual is a mismatch of fluxes, and is measured against the solution's own.

        The load can be larger by the contrast in permeability. Divided by the diagonal, the
        residual is an error in pressure, which must be small too, also where little flows.
        """
        x, work, tolerance = self._x, self._work, self._tolerance
        mismatch, load = norm(self._residual), norm(self._load)
        work.pointwiseMult(self._diagonal, x)
        fluxes = max(tolerance * solution.flow, ROUNDING * (norm(work) + load), TINY)
        work.pointwiseDivide(self._residual, self._diagonal)
        pressures = max(max(tolerance, 10 * ROUNDING) * (norm(x) + self._head), TINY)
        return _Progress(
            relative=float(mismatch / (max(load, solution.flow) or 1)),
            excess=float(np.max([mismatch / fluxes, norm(work) / pressures])),
            beside_flow=mismatch > 10 * tolerance * solution.flow,
        )

    def _stuck(self, progress: _Progress, previous: float) -> bool:
        return not progress.excess < 0.5 * previous or self._ksp.is_diverged

    def _converged(self, progress: _Progress, name: str, first: bool) -> bool:
        """A second round removes the bias of rounding, where that could matter or costs little."""
        least, most = self._problem.resistance_range
        matters = most > CONTRAST * least or progress.beside_flow
        digits = self._problem.method.accuracy is not None and self._tolerance <= STRICT
        wanted = matters or digits or name == "condensed"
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
