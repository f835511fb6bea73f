"""One Taylor step of each particle, which ends at its cell's boundary at the latest."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from app.paths.tracking.drying import stop_at_dry_ground
from app.paths.tracking.exits import MOST_STALLS, Exits, find_exits, slack_of
from app.paths.tracking.leakage import FULL_LOSS, Leakage
from app.paths.tracking.particles import Particles, Stop
from app.paths.tracking.roots import falling_roots
from app.paths.tracking.series import (
    at_own_times,
    at_shared_times,
    expand,
    rates_at_shared_times,
    rescaled,
    trusted_span,
)
from app.paths.tracking.surfaces import gradients
from app.paths.tracking.velocity import FacetType, VelocityField, by_particle
from groundwork.arrays import EPSILON, TINY, Floats, Ints, Mask
from groundwork.simplex import quadrature

PINNED = 1e-3  # of a step: if less remains after projection onto walls, it is at a dead end
PROJECTIONS = 6  # at most: in a corner, projection onto one wall can pass the other
# These are distances in reference coordinates.
PROGRESS = 0.1  # a step that goes this far ends a run of stalls
STALLED = 100  # slacks: a step to a facet that is shorter than this is a stall


@dataclass(frozen=True)
class StepControl:
    """The accuracy of the steps, and the limits at which a path is stopped."""

    order: int  # of the series
    tolerance: float  # of each step, relative to its length
    precision: float  # of a crossing, in barycentric coordinates, if coarser than rounding
    nodes: int  # of the quadrature of a step's length and time
    rest: float  # of a cell's mean speed, below which a particle has stopped
    longest: float  # in the domain's diameters, after which a path is taken to be circling
    most_visits: int  # steps in one cell without slowing down, after which a path is circling too

    @classmethod
    def for_figures(cls, degree: int) -> "StepControl":
        """Tolerances well below the error of a velocity of some degree."""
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
    def for_pictures(cls) -> "StepControl":
        """Tolerances of a fraction of a pixel."""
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


def take_step(field: VelocityField, particles: Particles, control: StepControl) -> Step:
    """Move the particles within their cells, and mark those that stop."""
    cells = particles.cell - field.first
    velocity = by_particle(field.velocity, cells)
    series = expand(velocity, particles.position, control.order)
    speed = np.abs(series[1]).max(axis=0)
    resting = ~(speed > control.rest)
    span = np.where(resting, 0, trusted_span(series, control.tolerance))
    whole = rescaled(series, span * particles.direction)
    exits = find_exits(field, particles, cells, whole, control.precision)
    if field.moisture is not None:
        dried = stop_at_dry_ground(field.moisture, cells, whole, exits)

    travel_time = _TravelTime(field, cells, whole, span / field.rms_speed[cells], control.nodes)
    if field.leakage is not None:
        emptied = _lose_water(field.leakage, particles, travel_time, exits)
    time, left = travel_time.elapsed(exits.fraction), particles.duration - particles.time
    if len(late := np.flatnonzero(time >= left)):
        exits.fraction[late] = travel_time.when(late, left[late], exits.fraction[late], time[late])
        exits.facet[late], time[late] = -1, left[late]
    taken = rescaled(whole, exits.fraction)
    points, weights = quadrature(1, 2 * control.nodes - 1)
    rates = field.in_space(cells, rates_at_shared_times(taken, points[:, 0]))
    length = weights @ np.sqrt(np.einsum("qap,qap->qp", rates, rates)) * np.sign(exits.fraction)

    particles.position[:] = taken.sum(axis=0)
    moved = np.abs(particles.position - taken[0]).max(axis=0)
    if keep_inside(field, cells, particles.position):
        resting |= np.abs(particles.position - taken[0]).max(axis=0) < PINNED * moved
    particles.time += time
    particles.length += length
    particles.steps += 1
    particles.stop[resting] = Stop.STAGNANT
    if field.moisture is not None:
        particles.stop[dried] = Stop.DRY
        resting &= ~dried
    if field.leakage is not None:
        _end_in_areas(field, particles, cells, emptied, resting)
    particles.stop[late], particles.time[late] = Stop.TIME, particles.duration[late]
    leaving = _meet_facets(field, particles, cells, exits, moved)
    return Step(cells, taken, time, length, speed, leaving)


def _lose_water(leakage: Leakage, particles: Particles, steps: "_TravelTime", exits: Exits) -> Mask:
    """Add the steps' losses. Cut short those in which an area takes the rest, and return them."""
    points, weights = quadrature(1, 2 * steps.nodes + 3)

    def lost(rows: Ints, fractions: Floats) -> Floats:
        positions = at_shared_times(rescaled(steps.series[:, :, rows], fractions), points[:, 0])
        rates = leakage.rates(steps.cells[rows], particles.direction[rows], positions)
        return weights @ rates * steps.span[rows] * fractions

    loss, left = lost(np.arange(len(particles)), exits.fraction), FULL_LOSS - particles.loss
    left = left.clip(TINY)
    emptied = (loss >= left) & (leakage.takers(steps.cells, particles.direction) >= 0)
    if len(rows := np.flatnonzero(emptied)):
        exits.fraction[rows] = falling_roots(
            lambda chosen: lambda fractions: left[rows[chosen]] - lost(rows[chosen], fractions),
            (np.zeros(len(rows)), left[rows]),
            (exits.fraction[rows], (left - loss)[rows]),
            tolerance=16 * EPSILON * loss[rows],
        )
        exits.facet[rows] = -1
    particles.loss += loss
    return emptied


def _end_in_areas(
    field: VelocityField, particles: Particles, cells: Ints, emptied: Mask, resting: Mask
) -> None:
    """Stop the particles whose water has left. One at rest stays where it is until that is so."""
    assert field.leakage is not None
    takers = field.leakage.takers(cells, particles.direction)
    particles.stop[emptied] = takers[emptied]
    if len(rows := np.flatnonzero(resting & ~emptied & (takers >= 0))):
        at = particles.position[None, :, rows]
        rate = field.leakage.rates(cells[rows], particles.direction[rows], at)[0]
        rate /= field.porosity(cells[rows], at)[0]
        rows, rate = rows[rate > 0], rate[rate > 0]
        time = particles.time[rows] + (FULL_LOSS - particles.loss[rows]).clip(0) / rate
        particles.stop[rows] = np.where(time < particles.duration[rows], takers[rows], Stop.TIME)
        particles.time[rows] = np.minimum(time, particles.duration[rows])


def _meet_facets(
    field: VelocityField, particles: Particles, cells: Ints, exits: Exits, moved: Floats
) -> Ints:
    """Stop the particles that leave the domain. Returns the facets that the others cross."""
    facet_type = field.facet_type.take(cells * (field.mesh.dim + 1) + exits.facet)
    facet_type[exits.facet < 0] = FacetType.CLOSED
    ends = facet_type == FacetType.OPEN
    if len(rows := np.flatnonzero(facet_type == FacetType.RIVER)):
        ends[rows] = field.rivers.captures(
            cells[rows], exits.facet[rows], particles.position[:, rows], particles.direction[rows]
        )
    particles.stop[ends] = field.boundary[cells[ends], exits.facet[ends]]
    passing = (facet_type != FacetType.CLOSED) & (particles.stop == Stop.NONE)
    returning = exits.facet == particles.entry
    stalled = passing & (returning | (moved < STALLED * slack_of(particles.stalls)))
    earlier = particles.stalls * (stalled | (moved < PROGRESS))
    particles.stalls[:] = np.minimum(earlier + stalled, MOST_STALLS)
    return np.where(passing, exits.facet, -1)


def keep_inside(field: VelocityField, cells: Ints, positions: Floats) -> bool:
    """Project positions beyond a closed wall onto it, and return whether there were any.

    This is needed because the schemes impose u·n = 0 only up to their discretization error.
    """
    projected = False
    closed = np.take(field.facet_type, cells, axis=0) == FacetType.CLOSED
    rows = np.flatnonzero(closed @ np.ones(closed.shape[1]))
    for _ in range(PROJECTIONS):
        if not len(rows):
            break
        clearances = field.surfaces.clearances(cells[rows], positions[:, rows])
        depths = np.where(closed[rows].T, -clearances, 0)
        beyond = depths.max(axis=0) > 4 * EPSILON
        if not beyond.any():
            break
        rows, facet, depth = rows[beyond], depths.argmax(axis=0)[beyond], depths.max(axis=0)[beyond]
        slopes = gradients(field.mesh.dim)[facet]
        inward = np.einsum("nab,nb->an", field.inverses[cells[rows]], slopes)
        positions[:, rows] += field.in_cells(cells[rows], inward * depth / (inward**2).sum(0))
        projected = True
    return projected


@dataclass(frozen=True)
class _TravelTime:
    """The time along some steps, which is ∫ porosity dτ where dx/dτ is the Darcy velocity."""

    field: VelocityField
    cells: Ints
    series: Floats
    span: Floats  # of τ, over the whole of each step
    nodes: int

    def elapsed(self, fractions: Floats) -> Floats:
        """The time that a fraction of each step takes."""
        if self.field.cell_porosity is not None:
            return self.field.cell_porosity[self.cells] * self.span * fractions
        return self._mean_porosity(rescaled(self.series, fractions)) * self.span * fractions

    def _mean_porosity(self, series: Floats) -> Floats:
        """The mean over each step. Where the porosity jumps, each side gets its own quadrature."""
        points, weights = quadrature(1, 2 * self.nodes + 3)  # a formula may vary more than u
        means = weights @ self.field.porosity(self.cells, at_shared_times(series, points[:, 0]))
        if len(rows := np.flatnonzero(self.field.has_porosity_jump[self.cells])):
            found, jump = self.field.porosity_jumps(self.cells[rows], series[:, :, rows])
            rows = rows[found]
            times = np.concatenate([points * jump, jump + points * (1 - jump)])
            positions = np.array([at_own_times(series[:, :, rows], own) for own in times])
            before, after = np.split(self.field.porosity(self.cells[rows], positions), 2)
            means[rows] = weights @ (jump * before + (1 - jump) * after)
        return means

    def when(self, rows: Ints, times: Floats, ends: Floats, end_times: Floats) -> Floats:
        """The fractions at which some steps have taken some times, before their ends."""

        def pick(chosen: Ints) -> Callable[[Floats], Floats]:
            own = rows[chosen]
            series = self.series[:, :, own]
            travel_time = _TravelTime(
                self.field, self.cells[own], series, self.span[own], self.nodes
            )
            return lambda fractions: times[chosen] - travel_time.elapsed(fractions)

        before, after = (np.zeros(len(rows)), times), (ends, times - end_times)
        return falling_roots(pick, before, after, tolerance=16 * EPSILON * end_times)
