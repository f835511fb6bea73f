"""Decide which region each cell belongs to, where their shapes overlap."""

from collections.abc import Mapping

import numpy as np

from groundwork.arrays import Ints, Mask
from groundwork.errors import InputError
from meshes.serial import MeshRequest


def assign_regions(
    members: Mapping[str, Mask], request: MeshRequest, count: int
) -> tuple[Ints, tuple[str, ...]]:
    """The region of each of `count` cells, from 1, and warnings for regions that are overridden.

    Where regions overlap, one that lies wholly inside the others wins. Otherwise the one with the
    highest priority does.
    """
    names = list(request.regions)
    if not names:
        return np.zeros(count, dtype=int), ()
    for name in names:
        if not members[name].any():
            raise InputError(f"region.{name}: it is empty, because its shape misses the domain.")
    masks = np.array([members[name] for name in names])
    patterns, pattern = np.unique(masks.T, axis=0, return_inverse=True)
    table = patterns.T

    def beats(a: int, b: int) -> bool:
        a_within, b_within = not (table[a] & ~table[b]).any(), not (table[b] & ~table[a]).any()
        if a_within != b_within:
            return a_within
        return request.regions[names[a]] > request.regions[names[b]]

    winners, warnings = [], []
    for present in (np.flatnonzero(row).tolist() for row in patterns):
        best = [a for a in present if all(a == b or beats(a, b) for b in present)]
        if len(present) and not best:
            raise InputError(
                " and ".join(f"region.{names[a]}" for a in present)
                + " overlap in part. Give them different values of 'priority'; the higher wins."
            )
        winners.append(best[0] + 1 if best else 0)
        losers = [a for a in present if a not in best]
        for loser in losers:
            if not any(beats(other, loser) for other in losers):  # it is the runner-up
                warnings += request.displacing(names[best[0]], names[loser])
    return np.array(winners)[pattern.ravel()], tuple(dict.fromkeys(warnings))
