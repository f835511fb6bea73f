"""How many cells a solver can take."""

from mpi4py import MPI

from app.case.schema import Method
from groundwork.machine import held_memory, total_memory
from groundwork.simplex import polynomial_count

MESH_BYTES = 1500  # for each cell's share of the mesh, its data and its solution
# A solver's memory, in units of a cell's matrix of traces, from peaks on the paper's ring.
MULTIGRID_COPIES = 2.5  # the matrix, its incomplete factors, and the Krylov vectors
FACTOR_COPIES = {"condensed": 10, "monolithic": 40}  # the matrix and MUMPS's factors
MARGIN = 1.5  # these figures have been a quarter too low in 3D
FILL_IN_3D = 3  # times as much as in 2D, at the sizes that a direct solver can take at all


def bytes_per_cell(method: Method, dim: int) -> float:
    """About how much memory a solve needs."""
    traces = (dim + 1) * polynomial_count(dim - 1, method.degree)
    copies = MULTIGRID_COPIES
    if method.solver in FACTOR_COPIES:
        copies = FACTOR_COPIES[method.solver] * (FILL_IN_3D if dim == 3 else 1)
    return MESH_BYTES + copies * 8 * traces**2


def cell_limit(method: Method, memory: float, given: float | None, dim: int) -> tuple[float, str]:
    """The most cells to allow, and why: the case's own limit, or what memory can roughly hold."""
    if given is not None:
        return given, f"mesh.max_cells is {given:.3g}."
    cells = memory / bytes_per_cell(method, dim)
    gibibytes = memory / 2**30
    return cells, f"{gibibytes:.0f} GiB of memory hold about {cells:.2g} at degree {method.degree}."


def fits_in_memory(comm: MPI.Comm, method: Method, dim: int, cells: int) -> bool:
    """Whether a further solve is safe, beside all that the ranks now hold. Collective."""
    needed = MARGIN * cells * bytes_per_cell(method, dim)
    return needed + held_memory(comm) <= total_memory(comm)
