"""Choose a solver, and set it up as an operator."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol

from mpi4py import MPI

import numpy as np

from app.discrete.problem import Fields, Problem, with_zero_mean
from app.solvers.capacity import can_factor
from app.solvers.hybrid.iteration import STRICT
from app.solvers.hybrid.operator import HybridOperator
from app.solvers.petsc import Workspace, explained
from groundwork.arrays import Floats, length
from groundwork.parallel import largest, summed
from groundwork.simplex import edges

MULTIGRID_FROM = {2: 10_000, 3: 1_000}  # cells; below this MUMPS takes no time to speak of
MOST_ANISOTROPY = {2: 30, 3: 300}  # multigrid's iterations grow as its square root
MOST_PECLET = 1.0  # multigrid's coarse problem has no convection
FLATTEST = 10  # a facet's length over its cell's height


def choose(problem: Problem) -> str:
    """The solver that the method names, or else the fastest."""
    if problem.method.solver != "auto":
        return problem.method.solver
    dim, anisotropy = problem.mesh.dim, problem.comm.allreduce(problem.cells.anisotropy, MPI.MAX)
    if problem.mesh.total_count < MULTIGRID_FROM[dim]:
        return "condensed"
    slow = anisotropy > MOST_ANISOTROPY[dim] or _has_refined_gap(problem) or _has_steep_law(problem)
    return "condensed" if slow and can_factor(problem) else "multigrid"


def _has_steep_law(problem: Problem) -> bool:
    """Whether Newton's term outweighs Darcy's in a cell, as convection would. Collective."""
    if problem.derivative is None or problem.derivative.drag is None:
        return False
    peclet = length(problem.derivative.drag).max(axis=1) * problem.mesh.diameters
    return largest(problem.comm, peclet) > MOST_PECLET


def _has_refined_gap(problem: Problem) -> bool:
    """Whether a narrow gap in 2D has several layers of flat cells. Collective.

    Many of those have an angle near 180°, and multigrid's coarse space, being continuous and
    linear, locks on them. A single layer does no harm.
    """
    mesh = problem.mesh
    if mesh.dim == 3 or mesh.warp is not None:
        return False
    over_length, over_height = problem.walls.map.relative_gap()
    refined = np.abs(edges(mesh.sides.corners)[:, 0, 0]) < 1
    flat = refined & (over_height > FLATTEST * over_length)  # which only a curved side can be
    return bool(summed(mesh.comm, flat))


class _Solver(Protocol):
    compiling: float

    def solve(self, problem: Problem, tolerance: float, guess: Floats | None) -> Fields: ...


class Operator:
    """A problem's matrix with its factors or its preconditioner, from `operator_of`."""

    def __init__(self, solver: _Solver) -> None:
        self._solver = solver

    @property
    def compiling(self) -> float:
        """The seconds spent on compiling forms so far."""
        return self._solver.compiling

    def solve(
        self, problem: Problem, tolerance: float | None = None, guess: Floats | None = None
    ) -> Fields:
        """Solve a problem that differs from the operator's own at most in its data. Collective.

        Args:
            problem: Its source, body force, given pressures and given fluxes are the load.
            tolerance: Where an iteration may stop.
            guess: A pressure to start from, as coefficients (cell, mode) of any degree.
        """
        return with_zero_mean(problem, self._solver.solve(problem, tolerance or STRICT, guess))


@contextmanager
def operator_of(problem: Problem, prefix: str = "") -> Iterator[Operator]:
    """The operator, for as long as a `with` block. `prefix` is that of PETSc's options.

    Any number may be alive together, on one mesh or on several. Collective.
    """
    name = choose(problem)
    with explained(), Workspace(problem.comm) as space:
        if name == "monolithic":
            from app.solvers.monolithic.solver import MonolithicOperator

            yield Operator(MonolithicOperator(space, problem, prefix))
        else:
            yield Operator(HybridOperator(space, problem, name == "multigrid", prefix))
