"""Exchanges of arrays between ranks."""

from mpi4py import MPI

import numpy as np
import pytest

from groundwork.parallel import exchange, fetch
from tests.counting import Counting


def rows_of(rank, size):
    """Rank 1 has none, and holds them in other types."""
    random, count = np.random.default_rng(rank), 0 if rank == 1 else 40 + rank
    whole = random.integers(99, size=count, dtype=np.int32 if rank == 1 else np.int64)
    arrays = [whole, random.random((3, 2, count)).T, whole > 50, np.zeros((count, 0, 2))]
    return random.integers(size, size=count), arrays


@pytest.mark.parallel([1, 3])
def test_rows_arrive_whole_and_in_order_with_nothing_pickled():
    comm = Counting(MPI.COMM_WORLD)
    everyones = [rows_of(rank, comm.size) for rank in range(comm.size)]
    ranks, arrays = everyones[comm.rank]
    arrived = exchange(comm, ranks, arrays)
    for index, array in enumerate(arrived):
        expected = np.concatenate([own[index][to == comm.rank] for to, own in everyones])
        np.testing.assert_array_equal(array, expected)
        assert array.dtype == arrays[index].dtype
    assert comm.pickled == 0
    assert comm.exchanged == len(arrived[0]) * (8 + 6 * 8 + 1)

    numbers = np.concatenate([own[1] for _, own in everyones])
    wanted = np.random.default_rng(comm.rank).integers(len(numbers), size=25 * comm.rank + 9)
    np.testing.assert_array_equal(fetch(comm, wanted, [arrays[1]])[0], numbers[wanted])
    assert exchange(comm, ranks[:0], [arrays[1][:0]])[0].shape == (0, 2, 3)

    if comm.size > 1:
        with pytest.raises(TypeError, match="differ in type"):
            exchange(comm, ranks, [arrays[1].astype(np.float32 if comm.rank else float)])
