"""Where a step first leaves its cell, whose curved sides are taken at their true surfaces.

A particle's *clearance* is its barycentric distance from a facet's true surface, positive inside
the cell. It leaves by that facet when the clearance falls a small tolerance, the *slack*, below
zero, or below its initial value if that was negative. So a particle only leaves while it moves
outwards, and cannot oscillate between two cells.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from app.paths.tracking.particles import Particles
from app.paths.tracking.roots import End, Functions, falling_roots
from app.paths.tracking.series import at_own_times, at_shared_times
from app.paths.tracking.surfaces import gradients
from app.paths.tracking.velocity import FacetType, VelocityField, by_particle
from groundwork.arrays import EPSILON, Floats, Ints

SAMPLES = np.linspace(0, 1, 5)  # fractions of a step, which is nearly straight between them
# The slacks are in barycentric coordinates.
LEAST_SLACK = 1e-12  # well above their rounding error
SLACK_GROWTH = 8.0  # at each stall, as when the cells on both sides push towards a facet
WALL_SLACK = 0.01  # at a closed wall, onto which the particle is then projected; also the largest
MOST_STALLS = 12  # after which the slack has grown from the least to the largest
FARTHEST_BACK = 3.0  # in steps: so far back, a series is accurate to its tolerance's square root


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
    field: VelocityField, particles: Particles, cells: Ints, step: Floats, precision: float
) -> Exits:
    """The first exit of each step, a series for times from 0 to 1. `precision` is barycentric."""
    clearances = field.surfaces.clearances(cells, at_shared_times(step, SAMPLES))
    closed = by_particle(field.facet_type, cells) == FacetType.CLOSED
    slack = np.where(closed, WALL_SLACK, np.maximum(slack_of(particles.stalls), precision))
    floor = np.minimum(clearances[0], 0) - slack
    clearances -= floor
    rows, facet, before, after = _first_crossings(clearances)
    exits = Exits(np.ones(len(cells)), np.full(len(cells), -1))
    if not len(rows):
        return exits
    slots = facet * len(cells) + rows
    floor, slack = floor.take(slots), slack.take(slots)
    exits.facet[rows] = facet
    exits.fraction[rows] = falling_roots(
        _clearance(field, cells, step, rows, facet, floor), before, after, tolerance=slack / 2
    )
    if field.mesh.dim == 3:
        late = (before[0] == 0) & (floor < -3 * slack) & ~closed.take(slots)
        late &= field.surfaces.of_facets[cells[rows], facet] >= 0
        late &= (particles.time[rows] > 0) & (particles.entry[rows] != facet)
        if late.any():
            now, later = before[1] + floor, after[1] + floor
            _go_back(field, cells, step, exits, rows[late], now[late], later[late])
    return exits


def _first_crossings(clearances: Floats) -> tuple[Ints, Ints, End, End]:
    """Find the first sign change in clearances (sample, facet, particle).

    Returns the particles that have one, their facets, and the two ends of each root's bracket.
    """
    _, facets, count = clearances.shape
    within, last = np.ones(count, dtype=bool), np.zeros(count, dtype=int)
    for sample in clearances[1:] >= 0:
        within &= sample.all(axis=0)
        last += within
    rows = np.flatnonzero(~within)
    last = last[rows]
    slots = last * facets * count + rows + count * np.arange(facets)[:, None]
    before, after = clearances.take(slots), clearances.take(slots + facets * count)
    overshoot = after / (before + EPSILON)  # lowest for the earliest linear crossing
    facet, lowest = np.zeros(len(rows), dtype=int), overshoot[0]
    for other in range(1, facets):
        facet = np.maximum(facet, other * (overshoot[other] < lowest))
        lowest = np.minimum(lowest, overshoot[other])
    own = facet * len(rows) + np.arange(len(rows))
    return rows, facet, (SAMPLES[last], before.take(own)), (SAMPLES[last + 1], after.take(own))


def _go_back(
    field: VelocityField,
    cells: Ints,
    step: Floats,
    exits: Exits,
    rows: Ints,
    now: Floats,
    later: Floats,
) -> None:
    """Return to a true surface that was passed in the cell before.

    In 3D a surface also cuts cells that have only an edge on it, and these cells ignore it.
    `now` and `later` are the clearances at the first two samples.
    """
    facet = exits.facet[rows]
    back = np.maximum(-2 * SAMPLES[1] * now / (later - now), -FARTHEST_BACK)
    zeros = np.zeros(len(rows))
    then = _clearance(field, cells, step, rows, facet, zeros)(np.arange(len(rows)))(back)
    found = then > 0
    exits.fraction[rows[found]] = falling_roots(
        _clearance(field, cells, step, rows[found], facet[found], zeros[found]),
        (back[found], then[found]),
        (zeros[found], now[found]),
        tolerance=zeros[found] + LEAST_SLACK,
    )


def _clearance(
    field: VelocityField, cells: Ints, step: Floats, rows: Ints, facet: Ints, floor: Floats
) -> Functions:
    """Some particles' clearances of one facet each, above a floor, as functions of time."""
    own = step if len(rows) == len(cells) else np.take(step, rows, axis=2)
    flat = np.einsum("nap,ap->np", own, np.take(gradients(field.mesh.dim).T, facet, axis=1))
    flat[0] += (facet == 0) - floor
    sides = field.surfaces.of_facets.take(cells[rows] * (field.mesh.dim + 1) + facet)

    def pick(chosen: Ints) -> Callable[[Floats], Floats]:
        series = flat if len(chosen) == len(rows) else np.take(flat, chosen, axis=1)
        curved = np.flatnonzero(sides[chosen] >= 0)
        motion = own[:, :, chosen[curved]]

        def clearance(times: Floats) -> Floats:
            values = at_own_times(series, times)
            if len(curved):
                positions = at_own_times(motion, times[curved])
                values[curved] -= field.surfaces.height(sides[chosen[curved]], positions)
            return values

        return clearance

    return pick
