"""Decide which region each cell belongs to, where their shapes overlap."""

from collections.abc import Mapping

import numpy as np

from groundwork.arrays import Floats, Ints, Mask, components, sum_by
from groundwork.errors import InputError, place
from groundwork.maps.polygons import NEAR
from groundwork.simplex import measure
from meshes.serial import Adjacency, MeshRequest


def _widths(points: Floats, cells: Ints, pattern: Ints) -> Floats:
    """For each pattern, the width of its widest connected component: 2 × volume / surface."""
    adjacency = Adjacency.of(cells, points)
    front, back = adjacency.cells()
    joined = (back >= 0) & (pattern[front] == pattern[back])
    component = components(len(cells), front[joined], back[joined])
    count, areas = component.max() + 1, measure(points[adjacency.facets]) * ~joined
    surface = sum_by(component[front], areas, count)
    surface += sum_by(component[back], areas * (back >= 0), count)
    widths = np.zeros(pattern.max() + 1)
    volume = sum_by(component, measure(points[cells]), count)
    np.maximum.at(widths, pattern, (2 * volume / surface)[component])
    return widths


def assign_regions(
    members: Mapping[str, Mask], request: MeshRequest, points: Floats, cells: Ints
) -> tuple[Ints, tuple[str, ...]]:
    """The region of each cell, from 1, and warnings for regions that are overridden.

    Where regions overlap, one that lies wholly inside the others wins. Otherwise the one with the
    highest priority does. A sliver that sticks out does not count, and one of overlap needs no
    priority.
    """
    names = list(request.regions)
    if not names:
        return np.zeros(len(cells), dtype=int), ()
    for name in names:
        if not members[name].any():
            raise InputError(f"region.{name}: it is empty, because its shape misses the domain.")
    # A pattern is a set of regions that some cells have in common.
    masks = np.array([members[name] for name in names])
    patterns, pattern = np.unique(masks.T, axis=0, return_inverse=True)
    pattern, sliver = pattern.ravel(), np.zeros(len(patterns), dtype=bool)
    if patterns.sum(axis=1).max() > 1:
        sliver = _widths(points, cells, pattern) <= NEAR * np.ptp(points, axis=0).max()
    thin = ~(patterns.T & ~sliver).any(axis=1)  # regions that are nothing but slivers
    counted = patterns.T & (thin[:, None] | ~sliver)

    def beats(a: int, b: int) -> bool:
        for held in (patterns.T, counted):
            a_within, b_within = (
                not (held[i] & ~patterns[:, j]).any() for i, j in ((a, b), (b, a))
            )
            if a_within != b_within:
                return a_within
        return request.regions[names[a]] > request.regions[names[b]]

    winners, warnings, untied = [], [], []
    for index, present in enumerate(np.flatnonzero(row).tolist() for row in patterns):
        best = [a for a in present if all(a == b or beats(a, b) for b in present)]
        both = " and ".join(f"region.{names[a]}" for a in present)
        if present and not best:
            if not sliver[index] or thin[present].any():
                raise InputError(
                    f"{both} overlap in part. Give them different values of 'priority'; the "
                    "higher wins."
                )
            best = [max(present, key=lambda a: request.regions[names[a]])]
            where = place(points[cells[np.argmax(pattern == index)]].mean(axis=0))
            untied.append(
                f"{both} overlap in a sliver near {where}, which goes to {names[best[0]]}"
            )
        winners.append(best[0] + 1 if best else 0)
        losers = [a for a in present if a not in best and counted[best[0], index]]
        for loser in losers:
            if not any(beats(other, loser) for other in losers):  # it is the runner-up
                warnings += request.displacing(names[best[0]], names[loser])
    if untied:
        more = f", and {len(untied) - 1} more overlap likewise" * (len(untied) > 1)
        warnings.append(f"{untied[0]}{more}. mesh.snap makes such edges coincide.")
    return np.array(winners)[pattern], tuple(dict.fromkeys(warnings))
