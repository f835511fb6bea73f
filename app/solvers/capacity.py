"""How many cells a solver can take."""

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from app.case.schema.case import Method
from app.discrete.problem import Problem
from groundwork.errors import InputError, counted
from groundwork.machine import held_memory, total_memory
from groundwork.simplex import polynomial_count

MESH_BYTES = 1500  # for each cell's share of the mesh, its data and its solution
# A solver's memory, in units of a cell's matrix of traces, from peaks on the paper's ring.
MULTIGRID_COPIES = 2.5  # the matrix, its incomplete factors, and the Krylov vectors
FACTOR_COPIES = {"condensed": 10, "monolithic": 40}  # the matrix and MUMPS's factors
HIGHEST_DEGREE = {2: 32, 3: 12}  # each cell's own system then has about 1,700 unknowns
UNEVEN = 1.1  # the fullest rank's cells over the mean
MARGIN = 1.5  # these figures have been a quarter too low in 3D
FILL_IN_3D = 3  # times as much as in 2D, at the sizes that a direct solver can take at all


def bytes_per_cell(method: Method, dim: int) -> float:
    """About how much memory a solve needs."""
    traces = (dim + 1) * polynomial_count(dim - 1, method.degree)
    copies = MULTIGRID_COPIES
    if method.solver in FACTOR_COPIES:
        copies = FACTOR_COPIES[method.solver] * (FILL_IN_3D if dim == 3 else 1)
    return MESH_BYTES + copies * 8 * traces**2


def indexable_cells(method: Method, dim: int, ranks: int) -> float:
    """The most cells whose matrix PETSc's integers can index, as each rank counts its entries."""
    modes = polynomial_count(dim - 1, method.degree)
    entries = (dim + 1) / 2 * (2 * dim + 1) * modes**2  # facets, their neighbours, their blocks
    if method.solver == "monolithic":
        pressures = polynomial_count(dim, method.degree - 1)
        entries = (dim * polynomial_count(dim, method.degree) + pressures) ** 2
    most = float(np.iinfo(PETSc.IntType).max)
    return min(ranks * most / entries / (UNEVEN if ranks > 1 else 1), most / ((dim + 1) * modes))


def cell_limit(
    method: Method, memory: float, given: float | None, dim: int, ranks: int = 1
) -> tuple[float, str]:
    """The most cells to allow, and why. A degree that is too high for any mesh is refused."""
    if method.degree > HIGHEST_DEGREE[dim]:
        raise InputError(
            f"method.degree = {method.degree}: in {dim}D the limit is {HIGHEST_DEGREE[dim]}, as "
            "each cell would take seconds. Beyond about 10, rounding makes the answer worse: "
            "leave the degree out, and ask for digits with --accuracy."
        )
    cells, reason = given or 0, f"mesh.max_cells is {given or 0:.3g}."
    if given is None:
        cells = memory / bytes_per_cell(method, dim)
        reason = f"{memory / 2**30:.0f} GiB of memory hold about {cells:.2g}"
        reason += f" at degree {method.degree}."
    if (indexable := indexable_cells(method, dim, ranks)) < cells:
        bits = np.iinfo(PETSc.IntType).bits
        return indexable, (
            f"PETSc's {bits}-bit indices allow {indexable:.2g} on {counted(ranks, 'rank')} at "
            f"degree {method.degree}, whatever mesh.max_cells is. Run on more ranks, or else:"
        )
    return cells, reason


def fits_in_memory(comm: MPI.Comm, method: Method, dim: int, cells: int) -> bool:
    """Whether a further solve is safe, beside all that the ranks now hold. Collective."""
    needed = MARGIN * cells * bytes_per_cell(method, dim)
    fits = needed + held_memory(comm) <= total_memory(comm)
    return fits and cells <= indexable_cells(method, dim, comm.size)


def can_factor(problem: Problem) -> bool:
    """Whether MUMPS's factors of the traces' matrix would fit in memory. Collective."""
    method = problem.method.model_copy(update={"solver": "condensed"})
    return fits_in_memory(problem.comm, method, problem.mesh.dim, problem.mesh.total_count)
