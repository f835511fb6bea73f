"""Array types, and the grouping operations that stand in for loops over cells."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

type Floats = NDArray[np.float64]
type Ints = NDArray[Any]  # of whichever width DOLFINx, PETSc or NumPy gives
type Mask = NDArray[np.bool_]

EPSILON = float(np.finfo(float).eps)
TINY = 1e-300  # stands in for zero in a denominator
CACHED_NUMBERS = 150_000  # 1.2 MB of doubles, about one core's second-level cache
LEAST_BATCH = 32  # below this, NumPy's cost per call outweighs the cache


def dot(a: Floats, b: Floats) -> Floats:
    """Dot products along the last axis."""
    return np.einsum("...i,...i->...", a, b)


def length(a: Floats) -> Floats:
    """Euclidean lengths along the last axis."""
    return np.sqrt(dot(a, a))


def row_ids(rows: Ints) -> Ints:
    """Number the rows from 0, so that rows with the same entries in any order share a number."""
    columns = list(rows.T.astype(np.int64, order="C"))
    for i, j in itertools.combinations(range(len(columns)), 2):  # sorts within each row
        columns[i], columns[j] = (
            np.minimum(columns[i], columns[j]),
            np.maximum(columns[i], columns[j]),
        )
    ids = columns[0] if len(columns) > 1 else np.unique(columns[0], return_inverse=True)[1]
    for column in columns[1:]:
        ids = np.unique(ids * (column.max(initial=0) + 1) + column, return_inverse=True)[1]
    return ids


def renumbered(numbers: Ints) -> tuple[Ints, Ints]:
    """The distinct values among some small numbers, and each number's position among those."""
    used = np.bincount(numbers.ravel()) > 0
    return np.flatnonzero(used), (np.cumsum(used) - 1)[numbers]


def find_rows(rows: Ints, table: Ints) -> Ints:
    """Where each row stands in `table`, whatever the order of its entries; -1 if absent."""
    ids = row_ids(np.concatenate([table, rows]))
    position = np.full(len(ids), -1)
    position[ids[: len(table)]] = np.arange(len(table))
    return position[ids[len(table) :]]


def groups(keys: Ints) -> Iterator[tuple[int, Ints]]:
    """Each distinct key, with the positions that hold it."""
    order = np.argsort(keys, kind="stable")
    distinct, starts = np.unique(keys[order], return_index=True)
    return zip(distinct.tolist(), np.split(order, starts[1:]), strict=False)


def sum_by(keys: Ints, values: Floats, count: int) -> Floats:
    """Add up the rows of `values` that share a key in `range(count)`."""
    width = math.prod(values.shape[1:])
    slots = keys if width == 1 else (width * keys[:, None].astype(np.int64) + np.arange(width))
    sums = np.bincount(slots.ravel(), values.ravel(), count * width)
    return sums.astype(float, copy=False).reshape(count, *values.shape[1:])


def mixed(keys: Ints, values: Ints) -> Mask:
    """For each position, whether the positions with its key have more than one value."""
    some = np.zeros(keys.max(initial=0) + 1, dtype=values.dtype)
    some[keys] = values
    return np.isin(keys, keys[values != some[keys]])


def best_by(keys: Ints, costs: Floats) -> Ints:
    """For each distinct key, the position of its lowest cost."""
    order = np.lexsort((costs, keys))
    return order[np.unique(keys[order], return_index=True)[1]]


def batches(count: int, numbers_each: int) -> Iterator[slice]:
    """Split `range(count)` into batches whose work arrays stay in the processor's cache."""
    step = max(LEAST_BATCH, CACHED_NUMBERS // numbers_each)
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def components(count: int, first: Ints, second: Ints) -> Ints:
    """Number the connected components of a graph given by its edges."""
    # Hooking and pointer jumping. SciPy's version costs more to import than a small run takes.
    root = np.arange(count)
    while len(first):
        np.minimum.at(root, np.maximum(first, second), np.minimum(first, second))
        while not np.array_equal(jumped := root[root], root):
            root = jumped
        first, second = root[first], root[second]
        first, second = first[first != second], second[first != second]
    return renumbered(root)[1]
