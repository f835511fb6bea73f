"""One step of each particle: along its cell's polynomial, as far as that holds."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from app.paths.exits import MOST_STALLS, Exits, find_exits, slack_of
from app.paths.particles import Particles, Stop
from app.paths.roots import falling_roots
from app.paths.series import at_shared, expand, rates_at_shared, rescaled, trusted_span
from app.paths.surfaces import gradients
from app.paths.terrain import Passage, Terrain, by_particle
from groundwork.arrays import EPSILON, Floats, Ints
from groundwork.simplex import quadrature

PINNED = 1e-3  # of a step: if a wall takes back all but this, the particle is in a dead end
PUSHES = 6  # in a corner, leaving one wall can mean entering the other
# These are distances in reference coordinates.
NO_WAY = 1e-6  # a return to a drain within this means that both sides flow into it
HEADWAY = 0.1  # a step that goes this far ends a run of stalls
STALLED = 100  # slacks: a step to a facet that is shorter than this is a stall


@dataclass(frozen=True)
class Care:
    """How exactly to follow the velocity, and for how long."""

    order: int  # of the series
    tolerance: float  # of each step, relative to its length
    precision: float  # of a crossing, in barycentric coordinates, if coarser than rounding
    nodes: int  # of the quadrature of a step's length and time
    rest: float  # of a cell's mean speed, below which a particle has stopped
    longest: float  # in the domain's diameters, after which a path is taken to be circling
    most_visits: int  # steps in one cell without slowing down, likewise

    @classmethod
    def for_figures(cls, degree: int) -> "Care":
        """Well below the error of a velocity of some degree."""
        return cls(
            order=degree + 5,
            tolerance=max(0.1 ** (degree + 6), 1e-13),
            precision=0.0,
            nodes=degree + 1,
            rest=1e-9,  # a solver's tolerance leaves errors near 1e-12
            longest=30,
            most_visits=300,
        )

    @classmethod
    def for_pictures(cls) -> "Care":
        """To a fraction of a pixel."""
        return cls(
            order=4, tolerance=3e-3, precision=1e-3, nodes=1, rest=3e-3, longest=3, most_visits=12
        )


@dataclass(frozen=True)
class Step:
    """The steps that some particles have taken."""

    cells: Ints  # on this rank
    series: Floats  # whose time runs from 0 to 1
    time: Floats
    length: Floats
    speed: Floats  # at its start, over the cell's mean
    leaving: Ints  # the facet to the next cell, or -1


def take_step(terrain: Terrain, particles: Particles, care: Care) -> Step:
    """Move the particles within their cells, and mark those that stop."""
    cells = particles.cell - terrain.first
    velocity = by_particle(terrain.velocity, cells)
    series = expand(velocity, particles.position, care.order)
    speed = np.abs(series[1]).max(axis=0)
    resting = ~(speed > care.rest)
    span = np.where(resting, 0, trusted_span(series, care.tolerance))
    whole = rescaled(series, span * particles.direction)
    exits = find_exits(terrain, particles, cells, whole, care.precision)

    clock = _Clock(terrain, cells, whole, span / terrain.pace[cells], care.nodes)
    time, left = clock.elapsed(exits.fraction), particles.duration - particles.time
    if len(late := np.flatnonzero(time >= left)):
        exits.fraction[late] = clock.when(late, left[late], exits.fraction[late], time[late])
        exits.facet[late], time[late] = -1, left[late]
    taken = rescaled(whole, exits.fraction)
    points, weights = quadrature(1, 2 * care.nodes - 1)
    rates = terrain.in_space(cells, rates_at_shared(taken, points[:, 0]))
    length = weights @ np.sqrt(np.einsum("qap,qap->qp", rates, rates)) * np.sign(exits.fraction)

    particles.position[:] = taken.sum(axis=0)
    moved = np.abs(particles.position - taken[0]).max(axis=0)
    if keep_inside(terrain, cells, particles.position):
        resting |= np.abs(particles.position - taken[0]).max(axis=0) < PINNED * moved
    particles.time += time
    particles.length += length
    particles.steps += 1
    particles.stop[resting] = Stop.STAGNANT
    particles.stop[late], particles.time[late] = Stop.TIME, particles.duration[late]
    return Step(cells, taken, time, length, speed, _meet(terrain, particles, cells, exits, moved))


def _meet(terrain: Terrain, particles: Particles, cells: Ints, exits: Exits, moved: Floats) -> Ints:
    """Stop the particles that a boundary takes. Returns the facets that the others pass."""
    passage = terrain.passage.take(cells * (terrain.mesh.dim + 1) + exits.facet)
    passage[exits.facet < 0] = Passage.CLOSED
    returning = exits.facet == particles.entry
    ends = (passage == Passage.OPEN) | ((passage == Passage.DRAIN) & returning & (moved < NO_WAY))
    particles.stop[ends] = terrain.boundary[cells[ends], exits.facet[ends]]
    passing = (passage != Passage.CLOSED) & (particles.stop == Stop.NONE)
    stalled = passing & (returning | (moved < STALLED * slack_of(particles.stalls)))
    earlier = particles.stalls * (stalled | (moved < HEADWAY))
    particles.stalls[:] = np.minimum(earlier + stalled, MOST_STALLS)
    return np.where(passing, exits.facet, -1)


def keep_inside(terrain: Terrain, cells: Ints, positions: Floats) -> bool:
    """Put positions beyond a closed wall back on it, along its facet's normal. Tells if any.

    The schemes close a wall only to the order of their error.
    """
    held = False
    closed = np.take(terrain.passage, cells, axis=0) == Passage.CLOSED
    rows = np.flatnonzero(closed @ np.ones(closed.shape[1]))
    for _ in range(PUSHES):
        if not len(rows):
            break
        clearances = terrain.surfaces.clearances(cells[rows], positions[:, rows])
        depths = np.where(closed[rows].T, -clearances, 0)
        beyond = depths.max(axis=0) > 4 * EPSILON
        if not beyond.any():
            break
        rows, facet, depth = rows[beyond], depths.argmax(axis=0)[beyond], depths.max(axis=0)[beyond]
        slopes = gradients(terrain.mesh.dim)[facet]
        inward = np.einsum("nab,nb->an", terrain.inverses[cells[rows]], slopes)
        positions[:, rows] += terrain.in_cells(cells[rows], inward * depth / (inward**2).sum(0))
        held = True
    return held


@dataclass(frozen=True)
class _Clock:
    """The time along some steps, which is ∫ porosity dτ where dx/dτ is the Darcy velocity."""

    terrain: Terrain
    cells: Ints
    series: Floats
    span: Floats  # of τ, over the whole of each step
    nodes: int

    def elapsed(self, fractions: Floats) -> Floats:
        """The time that a fraction of each step takes."""
        if self.terrain.cell_porosity is not None:
            porosity = self.terrain.cell_porosity[self.cells]
        else:
            points, weights = quadrature(1, 2 * self.nodes + 3)  # a formula may vary more than u
            positions = at_shared(rescaled(self.series, fractions), points[:, 0])
            porosity = weights @ self.terrain.porosity(self.cells, positions)
        return porosity * self.span * fractions

    def when(self, rows: Ints, times: Floats, ends: Floats, end_times: Floats) -> Floats:
        """The fractions at which some steps have taken some times, before their ends."""

        def pick(chosen: Ints) -> Callable[[Floats], Floats]:
            own = rows[chosen]
            series = self.series[:, :, own]
            clock = _Clock(self.terrain, self.cells[own], series, self.span[own], self.nodes)
            return lambda fractions: times[chosen] - clock.elapsed(fractions)

        before, after = (np.zeros(len(rows)), times), (ends, times - end_times)
        return falling_roots(pick, before, after, tolerance=16 * EPSILON * end_times)
