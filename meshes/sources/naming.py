"""Tell which part of which shape a facet was meshed from."""

from collections.abc import Collection, Sequence

import numpy as np

from groundwork.arrays import Floats, Ints, groups
from groundwork.errors import InputError, counted, place
from groundwork.simplex import diameter
from meshes.geometry.shapes import Part, Shape, all_parts

MIDDLE_WEIGHT = 1e-2  # a facet's middle is off a curved part, so it only settles ties
TIE = 1e-4  # of a facet's length: misfits that differ by less are a tie
MOST_LISTED = 5  # rows, in a warning


def misfit(part: Part, facets: Floats) -> Floats:
    """How far each facet lies from a part: mainly its vertices, and a little its middle."""
    count, dim, _ = facets.shape
    gaps = part.gap(np.concatenate([facets, facets.mean(axis=1)[:, None]], axis=1).reshape(-1, dim))
    gaps = gaps.reshape(count, dim + 1)
    return gaps[:, :dim].max(axis=1) + MIDDLE_WEIGHT * gaps[:, dim]


def closest_parts(parts: Sequence[Part], facets: Floats) -> Ints:
    """The part that fits each facet best, however far it is. In a tie, the earlier part wins."""
    best, least = np.zeros(len(facets), int), np.full(len(facets), np.inf)
    tie = TIE * diameter(facets)
    for index, part in enumerate(parts):
        gaps = misfit(part, facets)
        better = gaps < least - tie
        best[better], least[better] = index, gaps[better]
    return best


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
    tags, entity = np.unique(entity, return_inverse=True)
    count = len(tags)
    h, first = diameter(facets), facets[:, 0]
    tie, members = np.zeros(count), dict(groups(entity))
    np.maximum.at(tie, entity, TIE * h)
    # A candidate can fit an entity only if its box is within a facet's length of every facet.
    shape = (facets.shape[2], count)
    highest_low, lowest_high = np.full(shape, np.inf), np.full(shape, -np.inf)
    np.minimum.at(highest_low.T, entity, first + h[:, None])
    np.maximum.at(lowest_high.T, entity, first - h[:, None])
    best, least = np.full(count, -1), np.full(count, np.inf)
    names = np.array([*(part.name for part, _, _ in candidates), ""])
    for index in np.argsort(~np.isin(names[:-1], list(conditions)), kind="stable"):
        part, low, high = candidates[index]
        reaches = (low[:, None] <= highest_low) & (high[:, None] >= lowest_high)
        near = np.flatnonzero(reaches.all(axis=0))
        if not len(near):
            continue
        rows = [members[own] for own in near.tolist()]
        starts = np.cumsum([0, *map(len, rows[:-1])])
        worst = np.maximum.reduceat(misfit(part, facets[np.concatenate(rows)]), starts)
        rival, slack = least[near], tie[near]
        clash = (worst < rival + slack) & (worst >= rival - slack)
        if part.name in conditions and clash.any():
            clash &= (np.maximum(worst, rival) < 100 * slack) & (names[best[near]] != part.name)
            if clash.any():
                own = near[clash][0]
                raise InputError(
                    f"boundary.{names[best[own]]} and boundary.{part.name} conflict: the two "
                    f"coincide at {place(first[members[own][0]])}. Keep one of the conditions."
                )
        better = worst < rival - slack
        best[near[better]], least[near[better]] = index, worst[better]
    return best[entity]


def _box(part: Part, shape: Shape) -> tuple[Floats, Floats]:
    return (shape.low, shape.high) if part.box is None else (part.box[0], part.box[1])


def meshed_parts(
    shapes: Sequence[Shape],
    every: Sequence[Shape],
    facets: Floats,
    entity: Ints,
    conditions: Collection[str],
) -> Ints:
    """The part of `shapes` that each facet lies on, as an index into `all_parts(every)`."""
    position = {id(part): index for index, part in enumerate(all_parts(every))}
    candidates = [(part, *_box(part, s)) for s in shapes for part in s.parts]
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


def idle_rows(
    shapes: Sequence[Shape], meshed: Ints, conditions: Collection[str]
) -> tuple[str, ...]:
    """Warn of table rows that have a condition, but whose parts are not among those `meshed`."""
    seen, wanted, warnings = set(meshed.tolist()), set(conditions), []
    starts = np.cumsum([0, *(len(shape.parts) for shape in shapes)]).tolist()
    for shape, start in zip(shapes, starts, strict=False):
        met = {part.row for index, part in enumerate(shape.parts, start) if index in seen}
        rows = dict.fromkeys(part.row for part in shape.parts if part.row and part.name in wanted)
        idle = [row for row in rows if row not in met]
        if idle and not met:
            raise InputError(
                f"boundary.{shape.name}: none of the shape's rows touches the domain. Check their "
                "positions, the units and 'crs'."
            )
        if idle:
            listed = "; ".join(idle[:MOST_LISTED]) + "; ..." * (len(idle) > MOST_LISTED)
            warnings.append(
                f"shape.{shape.name}: the condition has no effect on {counted(len(idle), 'row')} "
                f"outside the domain or inside other shapes: {listed}."
            )
    return tuple(warnings)
