"""Reductions, exchanges of arrays, and local work that fails on all ranks together."""

import pickle
import time
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike, NDArray

from groundwork.arrays import Floats, Ints, Mask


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


def exchange(comm: MPI.Comm, ranks: Ints, arrays: Iterable[NDArray]) -> list[NDArray]:
    """Send row i of each array to `ranks[i]`, and return the rows that arrive. Collective.

    They come in the order of their senders, and each sender's in its own order.
    """
    arrays = list(arrays)
    # Integers are widened, as a rank without rows may hold them in another type.
    record = np.dtype(
        [("", np.int64 if a.dtype.kind == "i" else a.dtype, a.shape[1:]) for a in arrays]
    )
    names, order = record.names or (), np.argsort(ranks, kind="stable")
    outgoing = np.empty(len(ranks), record)
    for name, array in zip(names, arrays, strict=True):
        outgoing[name] = array[order]

    sent, received = np.empty((2, comm.size, 2), dtype=np.int64)
    sent[:, 0], sent[:, 1] = np.bincount(ranks, minlength=comm.size), zlib.crc32(b"%a" % record)
    comm.Alltoall(sent, received)
    if (received[:, 1] != sent[:, 1]).any():
        raise TypeError("The ranks' arrays differ in type or in the shape of a row.")
    incoming = np.empty(received[:, 0].sum(), record)
    row = MPI.BYTE.Create_contiguous(record.itemsize).Commit()  # counts of bytes would overflow
    comm.Alltoallv(
        [outgoing.view(np.uint8), sent[:, 0], row], [incoming.view(np.uint8), received[:, 0], row]
    )
    row.Free()
    return [incoming[name].astype(a.dtype) for name, a in zip(names, arrays, strict=True)]


def fetch(comm: MPI.Comm, wanted: Ints, arrays: Iterable[NDArray]) -> list[NDArray]:
    """Some rows of arrays that are numbered through the ranks in turn. Collective."""
    arrays, counts = list(arrays), np.zeros(comm.size, dtype=np.int64)
    comm.Allgather(np.array([len(arrays[0])], dtype=np.int64), counts)
    starts = np.cumsum(counts) - counts
    holders = np.searchsorted(starts, wanted, side="right") - 1
    requests = [wanted - starts[holders], np.full(len(wanted), comm.rank)]
    rows, askers = exchange(comm, holders, requests)
    answers = exchange(comm, askers, [array[rows] for array in arrays])
    order = np.argsort(np.argsort(holders, kind="stable"))
    return [answer[order] for answer in answers]
