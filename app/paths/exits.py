"""Where a step first leaves its cell, whose curved sides are taken at their true surfaces.

A particle leaves by a facet once it is a little *slack* beyond it, or beyond where it began if
that was outside already. So it only ever leaves outwards, and cannot shuttle between two cells.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from app.paths.particles import Particles
from app.paths.roots import End, Functions, falling_roots
from app.paths.series import at_own, at_shared
from app.paths.surfaces import gradients
from app.paths.terrain import Passage, Terrain, by_particle
from groundwork.arrays import EPSILON, Floats, Ints

SAMPLES = np.linspace(0, 1, 5)  # of a step, which is nearly straight between them
# The slacks are in barycentric coordinates.
LEAST_SLACK = 1e-12  # well above their rounding
SLACK_GROWTH = 8.0  # with each stall, for where the cells on both sides push towards a facet
WALL_SLACK = 0.01  # at a closed wall, after which the particle is put back; and the most anywhere
MOST_STALLS = 12  # by which the least slack has grown to the most
FARTHEST_BACK = 3.0  # steps, over which a series still holds to about its tolerance's root


@dataclass(frozen=True)
class Exits:
    """How each particle's step ends."""

    fraction: Floats  # of the step; negative if the particle has to go back
    facet: Ints  # or -1 if it stays in its cell


def slack_of(stalls: Ints) -> Floats:
    """The slack at facets that can be passed."""
    slacks = np.minimum(LEAST_SLACK * SLACK_GROWTH ** np.arange(MOST_STALLS + 1), WALL_SLACK)
    return slacks[stalls]


def find_exits(
    terrain: Terrain, particles: Particles, cells: Ints, step: Floats, precision: float
) -> Exits:
    """The first exits along series whose time runs from 0 to 1, to a barycentric precision."""
    room = terrain.surfaces.clearances(cells, at_shared(step, SAMPLES))
    closed = by_particle(terrain.passage, cells) == Passage.CLOSED
    slack = np.where(closed, WALL_SLACK, np.maximum(slack_of(particles.stalls), precision))
    floor = np.minimum(room[0], 0) - slack
    room -= floor
    rows, facet, before, after = _first_crossings(room)
    exits = Exits(np.ones(len(cells)), np.full(len(cells), -1))
    if not len(rows):
        return exits
    slots = facet * len(cells) + rows
    floor, slack = floor.take(slots), slack.take(slots)
    exits.facet[rows] = facet
    exits.fraction[rows] = falling_roots(
        _clearance(terrain, cells, step, rows, facet, floor), before, after, tolerance=slack / 2
    )
    if terrain.mesh.dim == 3:
        late = (before[0] == 0) & (floor < -3 * slack) & ~closed.take(slots)
        late &= terrain.surfaces.of_facets[cells[rows], facet] >= 0
        late &= (particles.time[rows] > 0) & (particles.entry[rows] != facet)
        if late.any():
            now, later = before[1] + floor, after[1] + floor
            _go_back(terrain, cells, step, exits, rows[late], now[late], later[late])
    return exits


def _first_crossings(room: Floats) -> tuple[Ints, Ints, End, End]:
    """The particles whose room (sample, facet, particle) runs out, where, and between when."""
    _, facets, count = room.shape
    within, last = np.ones(count, dtype=bool), np.zeros(count, dtype=int)
    for sample in room[1:] >= 0:
        within &= sample.all(axis=0)
        last += within
    rows = np.flatnonzero(~within)
    last = last[rows]
    slots = last * facets * count + rows + count * np.arange(facets)[:, None]
    before, after = room.take(slots), room.take(slots + facets * count)
    overshoot = after / (before + EPSILON)  # the lower, the sooner a straight line gets there
    facet, lowest = np.zeros(len(rows), dtype=int), overshoot[0]
    for other in range(1, facets):
        facet = np.maximum(facet, other * (overshoot[other] < lowest))
        lowest = np.minimum(lowest, overshoot[other])
    own = facet * len(rows) + np.arange(len(rows))
    return rows, facet, (SAMPLES[last], before.take(own)), (SAMPLES[last + 1], after.take(own))


def _go_back(
    terrain: Terrain,
    cells: Ints,
    step: Floats,
    exits: Exits,
    rows: Ints,
    now: Floats,
    later: Floats,
) -> None:
    """Return to a true surface that was passed in the cell before.

    In 3D a surface also cuts cells that have only an edge on it, and which know nothing of it.
    `now` and `later` are the clearances at the first two samples.
    """
    facet = exits.facet[rows]
    back = np.maximum(-2 * SAMPLES[1] * now / (later - now), -FARTHEST_BACK)
    level = np.zeros(len(rows))
    then = _clearance(terrain, cells, step, rows, facet, level)(np.arange(len(rows)))(back)
    found = then > 0
    exits.fraction[rows[found]] = falling_roots(
        _clearance(terrain, cells, step, rows[found], facet[found], level[found]),
        (back[found], then[found]),
        (level[found], now[found]),
        tolerance=level[found] + LEAST_SLACK,
    )


def _clearance(
    terrain: Terrain, cells: Ints, step: Floats, rows: Ints, facet: Ints, floor: Floats
) -> Functions:
    """Some particles' clearances of one facet each, above a floor, as functions of time."""
    own = step if len(rows) == len(cells) else np.take(step, rows, axis=2)
    flat = np.einsum("nap,ap->np", own, np.take(gradients(terrain.mesh.dim).T, facet, axis=1))
    flat[0] += (facet == 0) - floor
    sides = terrain.surfaces.of_facets.take(cells[rows] * (terrain.mesh.dim + 1) + facet)

    def pick(chosen: Ints) -> Callable[[Floats], Floats]:
        series = flat if len(chosen) == len(rows) else np.take(flat, chosen, axis=1)
        curved = np.flatnonzero(sides[chosen] >= 0)
        motion = own[:, :, chosen[curved]]

        def clearance(times: Floats) -> Floats:
            values = at_own(series, times)
            if len(curved):
                positions = at_own(motion, times[curved])
                values[curved] -= terrain.surfaces.height(sides[chosen[curved]], positions)
            return values

        return clearance

    return pick
