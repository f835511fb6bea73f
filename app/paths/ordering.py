"""Order segments and points so that neighbours stay together, whatever the partition."""

import numpy as np

from groundwork.arrays import TINY, Floats, Ints, best_by, components

BITS = 20  # of each coordinate, so that three fit in one integer


def along_curves(ends: Floats, bank: Ints) -> Ints:
    """The order of directed segments (segment, end, 2) along the curves that they form.

    Segments join only those of their own bank. A closed curve begins at its leftmost segment.
    """
    count = len(ends)
    by_place = np.lexsort((*ends[:, 1].T[::-1], *ends[:, 0].T[::-1], bank))
    labelled = np.column_stack([ends[by_place].reshape(-1, 2), bank[by_place].repeat(2)])
    tails, heads = np.unique(labelled, axis=0, return_inverse=True)[1].reshape(-1, 2).T
    arriving = np.full(2 * count, -1)
    arriving[heads] = np.arange(count)
    before = arriving[tails]

    joined = np.flatnonzero(before >= 0)
    curve = components(count, joined, before[joined])
    first = best_by(curve, (before >= 0).astype(float))
    before[first] = first
    # Pointer jumping: each round doubles how far back every segment looks.
    position = (before != np.arange(count)).astype(int)
    for _ in range(count.bit_length()):
        position, before = position + position[before], before[before]
    return by_place[np.lexsort((position, curve))]


def z_codes(points: Floats, low: Floats, high: Floats) -> Ints:
    """Positions along Morton's curve through a box."""
    dim = points.shape[1]
    spread = (points - low) / ((high - low).max() + TINY)
    whole, codes = (spread * (2**BITS - 1)).astype(np.int64), np.zeros(len(points), dtype=np.int64)
    for bit in range(BITS):
        codes |= ((whole >> bit) & 1) @ (1 << np.arange(dim)) << dim * bit
    return codes


def along_z_curve(points: Floats, bank: Ints) -> Ints:
    """The order of points along Morton's curve, one bank after the other."""
    return np.lexsort((*points.T, z_codes(points, points.min(axis=0), points.max(axis=0)), bank))
