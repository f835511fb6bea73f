"""Tell which part of which shape a facet was meshed from."""

from collections.abc import Collection, Sequence

import numpy as np

from groundwork.arrays import Floats, Ints
from groundwork.errors import InputError, place
from groundwork.simplex import diameter
from meshes.geometry.shapes import Part, Shape, all_parts

MIDDLE_WEIGHT = 1e-2  # a facet's middle is off a curved part, so it only settles ties


def misfit(part: Part, facets: Floats) -> Floats:
    """How far each facet is from having been meshed on a part."""
    count, dim, _ = facets.shape
    gaps = part.gap(np.concatenate([facets, facets.mean(axis=1)[:, None]], axis=1).reshape(-1, dim))
    gaps = gaps.reshape(count, dim + 1)
    return gaps[:, :dim].max(axis=1) + MIDDLE_WEIGHT * gaps[:, dim]


def nearest_parts(
    candidates: Sequence[tuple[Part, Floats, Floats]],
    facets: Floats,
    entity: Ints,
    conditions: Collection[str] = (),
) -> Ints:
    """For each facet, the candidate that best fits all facets of its entity; -1 if none is near.

    Candidates come with bounding boxes. Where parts coincide, the one with a condition wins,
    or else the earlier candidate.
    """
    count = entity.max(initial=-1) + 1
    h, first = diameter(facets), facets[:, 0]
    tie = np.zeros(count)
    np.maximum.at(tie, entity, 1e-4 * h)
    best, least = np.full(count, -1), np.full(count, np.inf)
    names = np.array([*(part.name for part, _, _ in candidates), ""])
    for index in np.argsort(~np.isin(names[:-1], list(conditions)), kind="stable"):
        part, low, high = candidates[index]
        near = (np.maximum(low - first, first - high) <= h[:, None]).all(axis=1)
        gaps, worst = np.full(len(facets), np.inf), np.zeros(count)
        gaps[near] = misfit(part, facets[near])
        np.maximum.at(worst, entity, gaps)
        clash = (
            (np.maximum(worst, least) < 100 * tie) & (worst < least + tie) & (worst >= least - tie)
        )
        if part.name in conditions and (clash := clash & (names[best] != part.name)).any():
            raise InputError(
                f"boundary.{names[best][clash][0]} and boundary.{part.name} conflict: the two "
                f"coincide at {place(first[clash[entity]][0])}. Keep one of the conditions."
            )
        better = worst < least - tie
        best[better], least[better] = index, worst[better]
    return best[entity]


def meshed_parts(
    shapes: Sequence[Shape],
    every: Sequence[Shape],
    facets: Floats,
    entity: Ints,
    conditions: Collection[str],
) -> Ints:
    """Each facet's position among `every` shape's parts, given the shapes that it may be from."""
    position = {id(part): index for index, part in enumerate(all_parts(every))}
    candidates = [(part, s.low, s.high) for s in shapes for part in s.parts]
    candidates += [(side, s.low, s.high) for s in shapes for side in s.bounds]
    best = nearest_parts(candidates, facets, entity, conditions)
    part = np.array([position.get(id(c[0]), -1) for c in candidates] + [-1])[best]
    if len(lost := np.flatnonzero(part < 0)):
        where = place(facets[lost[0]].mean(axis=0))
        if best[lost[0]] < 0:
            raise InputError(
                f"mesh: the facet at {where} is on no one shape. Shapes whose outlines nearly "
                "coincide are the usual cause: let them cross, or stand clear."
            )
        raise InputError(
            f"{candidates[best[lost[0]]][0].name}: the level set is open. Its inside, where the "
            f"formula is negative, reaches its bounds near {where}. Check the formula's sign, "
            "widen the bounds, or cut that end away with another shape."
        )
    return part
