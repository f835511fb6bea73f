"""How many cells a solver can take."""

import math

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
NEWTON_COPIES = 3  # of a cell's own matrix, which a step of Newton's method keeps
HIGHEST_DEGREE = {2: 32, 3: 12}  # each cell's own system then has about 1,700 unknowns
UNEVEN = 1.1  # the fullest rank's cells over the mean
UNSHARED = 1.02  # allows for the facets on the boundary, which have one cell each
MARGIN = 1.5  # these figures have been a quarter too low in 3D
FILL_IN_3D = 3  # times as much as in 2D, at the sizes that a direct solver can take at all


def bytes_per_cell(method: Method, dim: int, ranks: int = 1, nonlinear: bool = False) -> float:
    """About how much memory a solve needs."""
    if nonlinear:
        unknowns = dim * polynomial_count(dim, method.degree) + polynomial_count(
            dim, method.degree - 1
        )
        direct = (
            method if method.solver != "auto" else method.model_copy(update={"solver": "condensed"})
        )
        return 2 * (
            bytes_per_cell(direct, dim, ranks) + NEWTON_COPIES * 8 * unknowns**2
        )  # and its duals'
    traces = (dim + 1) * polynomial_count(dim - 1, method.degree)
    copies = MULTIGRID_COPIES + (dim == 3 and ranks > 1)  # the smoother then overlaps
    if method.solver in FACTOR_COPIES:
        copies = FACTOR_COPIES[method.solver] * (FILL_IN_3D if dim == 3 else 1)
    return MESH_BYTES + copies * 8 * traces**2


def _index_limits(method: Method, dim: int) -> tuple[float, float]:
    """The most cells on one rank, which counts its matrix entries, and on all, by their rows."""
    modes, facets = polynomial_count(dim - 1, method.degree), (dim + 1) / 2
    rows, entries = facets * modes, facets * (2 * dim + 1) * modes**2  # a block for each neighbour
    if method.solver == "monolithic":
        pressures = polynomial_count(dim, method.degree - 1)
        unknowns = dim * polynomial_count(dim, method.degree) + pressures
        rows, entries = unknowns - rows, unknowns**2  # two cells share a facet's unknowns
    most = float(np.iinfo(PETSc.IntType).max)
    return most / entries, most / (UNSHARED * rows)


def indexable_cells(method: Method, dim: int, ranks: int) -> float:
    """The most cells whose matrix PETSc's integers can index."""
    on_each, on_all = _index_limits(method, dim)
    return min(ranks * on_each / (UNEVEN if ranks > 1 else 1), on_all)


def index_remedy(method: Method, dim: int, cells: float) -> str:
    """What would let PETSc index so many cells."""
    on_each, on_all = _index_limits(method, dim)
    if cells <= on_all:
        return f"Run on more ranks (at least {max(math.ceil(UNEVEN * cells / on_each), 2)})"
    return f"No number of ranks can index over {on_all:.2g}. Use a PETSc with 64-bit indices"


def cell_limit(
    method: Method, memory: float, given: float | None, dim: int, wanted: float = 0, ranks: int = 1
) -> tuple[float, str]:
    """The most cells to allow; and why `wanted` cells are too many, with a remedy.

    A degree that is too high for any mesh is refused.
    """
    if method.degree > HIGHEST_DEGREE[dim]:
        raise InputError(
            f"method.degree = {method.degree}: in {dim}D the limit is {HIGHEST_DEGREE[dim]}, as "
            "each cell would take seconds. Beyond about 10, rounding makes the answer worse: "
            "leave the degree out, and ask for digits with --accuracy."
        )
    cells, reason = given or 0, f"mesh.max_cells is {given or 0:.3g}."
    if given is None:
        cells = memory / bytes_per_cell(method, dim, ranks)
        reason = f"{memory / 2**30:,.2f} GiB of memory hold about {cells:.2g}"
        reason += f" at degree {method.degree}."
    if (indexable := indexable_cells(method, dim, ranks)) < cells:
        bits, remedy = np.iinfo(PETSc.IntType).bits, index_remedy(method, dim, wanted)
        return indexable, (
            f"PETSc's {bits}-bit indices allow {indexable:.2g} on {counted(ranks, 'rank')} at "
            f"degree {method.degree}, whatever mesh.max_cells is. {remedy}"
        )
    return cells, f"{reason} Raise the limit with mesh.max_cells"


def fits_in_memory(
    comm: MPI.Comm, method: Method, dim: int, cells: int, nonlinear: bool = False
) -> bool:
    """Whether a further solve is safe, beside all that the ranks now hold. Collective."""
    needed = MARGIN * cells * bytes_per_cell(method, dim, comm.size, nonlinear)
    fits = needed + held_memory(comm) <= total_memory(comm)
    return fits and cells <= indexable_cells(method, dim, comm.size)


def can_factor(problem: Problem) -> bool:
    """Whether MUMPS's factors of the traces' matrix would fit in memory. Collective."""
    method = problem.method.model_copy(update={"solver": "condensed"})
    return fits_in_memory(problem.comm, method, problem.mesh.dim, problem.mesh.total_count)
