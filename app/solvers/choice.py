"""Choose a solver, and run it."""

from collections.abc import Sequence

from mpi4py import MPI

from app.discrete.problem import Fields, Problem, restore_datum
from app.solvers.capacity import can_factor
from app.solvers.hybrid.iteration import solve_hybrid
from app.solvers.petsc import explained

MULTIGRID_FROM = {2: 10_000, 3: 1_000}  # cells; below this MUMPS takes no time to speak of
MOST_ANISOTROPY = {2: 30, 3: 300}  # multigrid's iterations grow as its square root


def choose(problem: Problem) -> str:
    """The solver that the method names, or else the fastest."""
    if problem.method.solver != "auto":
        return problem.method.solver
    dim, anisotropy = problem.mesh.dim, problem.comm.allreduce(problem.cells.anisotropy, MPI.MAX)
    if problem.mesh.total_count < MULTIGRID_FROM[dim]:
        return "condensed"
    slow = anisotropy > MOST_ANISOTROPY[dim]
    return "condensed" if slow and can_factor(problem) else "multigrid"


def solve_problems(
    problems: Sequence[Problem], tolerances: Sequence[float], prefix: str = ""
) -> tuple[list[Fields], float]:
    """Solve problems that differ only in their data. Also returns the seconds spent compiling."""
    name, seconds = choose(problems[0]), 0.0
    with explained():
        if name == "monolithic":
            from app.solvers.monolithic.solver import compile_problem, solve_monolithic

            compiled = list(map(compile_problem, problems))
            solutions = list(map(solve_monolithic, problems, compiled))
            seconds = sum(forms.seconds for forms in compiled)
        else:
            solutions = solve_hybrid(problems, name == "multigrid", tolerances, prefix)
    return list(map(restore_datum, problems, solutions)), seconds
