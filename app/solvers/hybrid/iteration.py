"""Solve for the traces, and correct them until the recovered velocities meet their equations."""

from dataclasses import dataclass, replace

import numpy as np
from petsc4py import PETSc

from app.discrete.problem import Fields, Problem
from app.solvers.hybrid.system import Recovered, TraceSystem, assemble, project, recover_fields
from app.solvers.petsc import MUMPS, Options, Workspace, factor, norm, unconverged
from groundwork.arrays import EPSILON, TINY, Floats
from groundwork.errors import SolverError

STRICT = 1e-12  # the default tolerance: on a fine mesh, rounding leaves about as much
ENOUGH = 1e-9  # accepted where the iteration can get no closer
USABLE = 1e-5  # accepted with a warning, where rounding allows no better
CONTRAST = 1e3  # in permeability, above which rounding in the matrix biases the pressure
ROUNDS = 5  # two are usual, and a round that does not halve the residual is the last
ROUNDING = 30 * EPSILON  # what a product with the matrix cannot resolve, relative to its terms
LEAST_REDUCTION, MOST_REDUCTION = 1e-3, 1e-14  # in one round: worth starting, and within reach
_GMRES: Options = {"ksp_type": "gmres", "ksp_pc_side": "right"}
_DIRECT = MUMPS | {"ksp_max_it": 20}  # GMRES then only refines


def solve_hybrid(problem: Problem, multigrid: bool, tolerance: float | None) -> Fields:
    """Solve with MUMPS or with multigrid, which falls back to MUMPS if it stalls."""
    with Workspace(problem.comm) as space:
        system = assemble(space, problem, multigrid)
        notes: tuple[str, ...] = ()
        if multigrid:
            try:
                return _solve(problem, system, "multigrid", tolerance or STRICT)
            except SolverError as stall:
                notes = (f"Multigrid stalled, so MUMPS was used instead. {stall}",)
        prefix = "fallback_" if notes else ""  # the user's options were meant for multigrid
        fields = _solve(problem, system, "condensed", STRICT, prefix)
        return replace(fields, warnings=notes + fields.warnings)


def _solve(
    problem: Problem, system: TraceSystem, name: str, tolerance: float, prefix: str = ""
) -> Fields:
    with Workspace(problem.comm) as space:
        ksp = _krylov(space, system, name, prefix)
        notes = tuple(factor(ksp))
        fields = _Iteration(space, problem, system, ksp, tolerance).run(name)
    return replace(fields, warnings=notes + fields.warnings)


def _krylov(space: Workspace, system: TraceSystem, name: str, prefix: str) -> PETSc.KSP:
    """GMRES, preconditioned by multigrid or by MUMPS."""
    matrix = operator = system.matrix
    if system.floating is not None:
        operator = PETSc.Mat().createPython(matrix.getSizes(), system.floating, space.comm)
        space.own(operator).setUp()
    if name == "condensed" or system.coarse is None:
        return space.krylov(operator, matrix, _GMRES | _DIRECT, prefix)
    ksp = space.krylov(operator, matrix, _GMRES | system.coarse.presets, prefix)
    system.coarse.attach(ksp)
    return ksp


@dataclass(frozen=True)
class _Progress:
    """How far the residual is from where it should be."""

    relative: float  # to the load or the flow, whichever is larger
    excess: float  # by what factor it is too large
    beside_flow: bool  # whether it is still large beside the flow, as rounding's bias would be


class _Iteration:
    """Rounds of three steps: correct the traces, recover the cells' unknowns, and measure."""

    def __init__(
        self,
        space: Workspace,
        problem: Problem,
        system: TraceSystem,
        ksp: PETSc.KSP,
        tolerance: float,
    ) -> None:
        self._problem, self._system, self._ksp, self._tolerance = problem, system, ksp, tolerance
        self._x, self._work, self._residual = (space.own(system.load.copy()) for _ in range(3))
        self._diagonal = space.own(system.matrix.getDiagonal())
        self._x.set(0)

    def run(self, name: str) -> Fields:
        drifts, previous = np.zeros(self._problem.pieces.count), np.inf
        reduction, iterations = self._tolerance, 0
        for turn in range(ROUNDS):
            drifts = drifts + self._correct(reduction)
            iterations += self._ksp.getIterationNumber()
            solution = recover_fields(self._problem, self._system, self._x, drifts, self._residual)
            progress = self._measure(solution)
            if self._stuck(progress, previous) or self._converged(progress, first=turn == 0):
                notes = self._verdict(progress, name, iterations)
                velocity, pressure, trace = solution.velocity, solution.pressure, solution.trace
                return Fields(velocity, pressure, trace, name, iterations, progress.relative, notes)
            previous = progress.excess
            reduction = min(0.1 / max(progress.excess, TINY), LEAST_REDUCTION)
        raise unconverged(progress.relative, iterations)

    def _correct(self, reduction: float) -> Floats:
        """Add a step to the traces. Returns what it adds to the floating pieces' drifts."""
        system, step = self._system, self._work
        drifts = project(system, self._residual)
        self._ksp.setTolerances(rtol=max(reduction, MOST_REDUCTION))
        self._ksp.solve(self._residual, step)
        self._x.axpy(1, step)
        if system.floating is None:
            return drifts
        system.floating.unpinned(step, self._residual)
        return drifts - project(system, self._residual)

    def _measure(self, solution: Recovered) -> _Progress:
        """The residual is a mismatch of fluxes, and is measured against the solution's own.

        The load can be larger by the contrast in permeability. Divided by the diagonal, the
        residual is an error in pressure, which must be small too, also where little flows.
        """
        system, x, work, tolerance = self._system, self._x, self._work, self._tolerance
        mismatch, load = norm(self._residual), norm(system.load)
        work.pointwiseMult(self._diagonal, x)
        fluxes = max(tolerance * solution.flow, ROUNDING * (norm(work) + load), TINY)
        work.pointwiseDivide(self._residual, self._diagonal)
        pressures = max(max(tolerance, 10 * ROUNDING) * (norm(x) + system.head), TINY)
        return _Progress(
            relative=mismatch / (max(load, solution.flow) or 1),
            excess=float(np.max([mismatch / fluxes, norm(work) / pressures])),
            beside_flow=mismatch > 10 * tolerance * solution.flow,
        )

    def _stuck(self, progress: _Progress, previous: float) -> bool:
        return not progress.excess < 0.5 * previous or self._ksp.is_diverged

    def _converged(self, progress: _Progress, first: bool) -> bool:
        """A second round removes the bias of rounding, where that could matter."""
        least, most = self._problem.resistance_range
        biased = first and (most > CONTRAST * least or progress.beside_flow)
        return progress.excess <= 1 and not biased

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
