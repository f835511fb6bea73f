"""Local work that fails on all ranks together, so that none is left waiting."""

import pickle
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike

from groundwork.arrays import Floats, Mask


def _portable(error: Exception) -> Exception:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")


@contextmanager
def together(comm: MPI.Comm) -> Iterator[None]:
    """Run a block that does not communicate. If it raises on any rank, it raises on all."""
    failure = None
    try:
        yield
    except Exception as error:
        failure = error
    first = comm.allreduce(comm.size if failure is None else comm.rank, op=MPI.MIN)
    if first == comm.size:
        return
    shared = comm.bcast(None if failure is None else _portable(failure), root=first)
    raise failure if failure is not None and comm.rank == first else shared


def root_alone[T](comm: MPI.Comm, work: Callable[[], T]) -> T | None:
    """Run `work` on rank 0 while the others sleep. Only rank 0 gets the result."""
    with together(comm):
        try:
            result = work() if comm.rank == 0 else None
        finally:
            # A blocking wait would spin, and take the core that rank 0 needs on a shared machine.
            arrival = comm.Ibarrier()  # type: ignore[attr-defined]
            while not arrival.Test():
                time.sleep(0.001)
    return result


def from_root[T](comm: MPI.Comm, work: Callable[[], T]) -> T:
    """Run `work` on rank 0 and give every rank its result."""
    return comm.bcast(root_alone(comm, work))


def total(comm: MPI.Comm, values: ArrayLike, op: MPI.Op = MPI.SUM) -> Floats:
    """Reduce an array over the ranks, entry by entry."""
    result = np.array(values, dtype=float, order="C")
    comm.Allreduce(MPI.IN_PLACE, result, op=op)
    return result


def summed(comm: MPI.Comm, values: ArrayLike) -> float:
    """The sum of all entries on all ranks."""
    return float(total(comm, np.asarray(values).sum()))


def largest(comm: MPI.Comm, values: ArrayLike) -> float:
    """The largest entry on any rank; minus infinity if there is none."""
    return float(total(comm, np.max(np.asarray(values, dtype=float), initial=-np.inf), MPI.MAX))


def smallest(comm: MPI.Comm, values: ArrayLike) -> float:
    """The smallest entry on any rank; infinity if there is none."""
    return -largest(comm, np.negative(values))


def wins(comm: MPI.Comm, costs: Floats) -> Mask:
    """For each entry, whether this rank is the first of those with the lowest cost."""
    lowest = costs == total(comm, costs, MPI.MIN)
    return total(comm, np.where(lowest, comm.rank, np.inf), MPI.MIN) == comm.rank
