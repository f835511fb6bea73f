"""Enumerate the indices in rectangular blocks of a grid."""

import numpy as np

from groundwork.arrays import Ints


def members(first: Ints, stop: Ints) -> tuple[Ints, Ints]:
    """Every position in each block from `first` up to `stop`, both (block, axis).

    Returns each position's block, and the positions.
    """
    extents = (stop - first).clip(0)
    counts = extents.prod(axis=1)
    block = np.repeat(np.arange(len(first)), counts)
    rest = np.arange(len(block)) - (np.cumsum(counts) - counts)[block]
    positions = first[block]
    for axis in range(first.shape[1]):
        rest, step = np.divmod(rest, extents[block, axis])
        positions[:, axis] += step
    return block, positions
