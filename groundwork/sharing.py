"""Large read-only objects, made once on each node and mapped by all of its ranks."""

import contextlib
import mmap
import pickle
import tempfile
from collections.abc import Callable
from typing import cast

from mpi4py import MPI

from groundwork.errors import InputError
from groundwork.machine import memory_of_ranks, total_memory
from groundwork.parallel import root_alone, summed, together

# Where to keep them. A container's /dev/shm is often too small, and None is the temporary folder.
FOLDERS = ("/dev/shm", None)
ALIGNMENT = 64  # bytes


def once_per_node[T](comm: MPI.Comm, make: Callable[[], T]) -> T:
    """The result of `make`, which one rank of each node calls. Collective.

    Its contiguous arrays are then in shared memory, which is freed when no rank uses them.
    """
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    try:
        with together(comm):  # within it, any failure is common to a node's ranks
            with memory_of_ranks(node.size):
                thing = root_alone(node, make)
            return _shared(node, thing) if node.size > 1 else cast(T, thing)
    finally:
        node.Free()


def _shared[T](node: MPI.Comm, thing: T | None) -> T:
    """Rank 0's object. Its arrays go through a file, which has a name only until it is mapped."""
    buffers: list[pickle.PickleBuffer] = []
    with together(node):
        rest = pickle.dumps(thing, protocol=5, buffer_callback=buffers.append)
    for folder in FOLDERS:
        with contextlib.ExitStack() as stack:
            name, places, memory = None, [], None
            if node.rank == 0:
                with contextlib.suppress(OSError):
                    file = stack.enter_context(tempfile.NamedTemporaryFile(dir=folder))
                    places, name = _written(file.name, buffers), file.name
            name, places, rest = node.bcast((name, places, rest))
            with contextlib.suppress(OSError, ValueError), open(name or "", "rb") as stored:
                memory = memoryview(mmap.mmap(stored.fileno(), 0, access=mmap.ACCESS_READ))
            if not summed(node, memory is None) and memory is not None:
                return pickle.loads(rest, buffers=[memory[place] for place in places])
    return _copied(node, thing, summed(node, [buffer.raw().nbytes for buffer in buffers]))


def _written(name: str, buffers: list[pickle.PickleBuffer]) -> list[slice]:
    """Write the buffers to a file, and return their places in it."""
    places = []
    with open(name, "wb") as file:
        for buffer in buffers:
            start = file.seek(file.tell() + -file.tell() % ALIGNMENT)
            places.append(slice(start, start + file.write(buffer.raw())))
    return places


def _copied[T](node: MPI.Comm, thing: T | None, size: float) -> T:
    """A copy on each rank, where the ranks see no common folder with room."""
    if 2 * size * node.size > total_memory(node):  # a pickle, and its contents
        raise InputError(
            f"The {node.size} ranks of a node cannot share {size / 2**30:.2g} GiB of data, and "
            "memory does not hold a copy for each. Make room in /dev/shm or in TMPDIR."
        )
    return node.bcast(thing)
