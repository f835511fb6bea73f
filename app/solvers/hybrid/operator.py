"""The hybridized solver, as an operator that keeps its factors for any number of loads."""

from dataclasses import replace

from petsc4py import PETSc

from app.discrete.problem import Fields, Problem
from app.solvers.capacity import can_factor
from app.solvers.hybrid.iteration import STRICT, Iteration
from app.solvers.hybrid.system import TraceSystem
from app.solvers.petsc import MUMPS, Options, Workspace, factor
from groundwork.arrays import Floats
from groundwork.errors import SolverError

# GMRES then only refines, and takes in the balancing flux.
_DIRECT: Options = MUMPS | {"ksp_type": "gmres", "ksp_pc_side": "right", "ksp_max_it": 30}


class HybridOperator:
    """Solves for the traces with MUMPS or with multigrid. If that stalls, MUMPS takes over.

    Its PETSc objects belong to `space`, and `prefix` is that of their options.
    """

    compiling = 0.0  # seconds

    def __init__(self, space: Workspace, problem: Problem, multigrid: bool, prefix: str) -> None:
        self._space, self._prefix = space, prefix
        self._system = TraceSystem(space, problem, multigrid)
        self._name = "multigrid" if multigrid else "condensed"
        self._ksp: PETSc.KSP | None = None
        self._notes: list[str] = []

    def solve(self, problem: Problem, tolerance: float, guess: Floats | None) -> Fields:
        """Only multigrid has a use for the tolerance and the first guess."""
        if self._name == "multigrid":
            try:
                return self._iterate(problem, tolerance, guess)
            except SolverError as stall:
                self._fall_back(str(stall))
        return self._iterate(problem, STRICT, None)

    def _iterate(self, problem: Problem, tolerance: float, guess: Floats | None) -> Fields:
        with Workspace(problem.comm) as space:
            if self._ksp is None:
                self._ksp = self._set_up(space)
            iteration = Iteration(space, self._system, self._ksp, problem, tolerance)
            fields = iteration.run(self._name, guess)
        return replace(fields, warnings=(*self._notes, *fields.warnings))

    def _set_up(self, first_solve: Workspace) -> PETSc.KSP:
        """The presets stay until the first solve ends, as nested solvers read them only then."""
        system, space = self._system, self._space
        matrix = operator = system.matrix
        if system.floating is not None or system.balancing is not None:
            operator = PETSc.Mat().createPython(matrix.getSizes(), system, space.comm)
            space.own(operator).setUp()
        first_solve.callback(space.drop_presets)
        if self._name == "condensed" or system.coarse is None:
            ksp = space.krylov(operator, matrix, _DIRECT, self._prefix)
        else:
            ksp = system.coarse.krylov(space, operator, matrix, self._prefix)
        self._notes += factor(ksp)
        return ksp

    def _fall_back(self, cause: str) -> None:
        if self._ksp is not None:
            self._ksp.reset()
        if not can_factor(self._system.problem):  # MUMPS would be killed, and leave no message
            raise SolverError(
                f"Multigrid stalled, and MUMPS cannot take over, as its factors would not fit in "
                f"memory. Use more nodes or a coarser mesh. {cause}"
            )
        self._notes = [f"Multigrid stalled, so MUMPS was used instead. {cause}"]
        # The user's options were meant for multigrid.
        self._name, self._prefix, self._ksp = "condensed", "fallback_", None
