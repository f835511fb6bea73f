"""Carry particles from cell to cell and from rank to rank, until each has stopped."""

from dataclasses import dataclass, replace

import numpy as np

from app.paths.tracking.particles import Particles, Starts, Stop
from app.paths.tracking.recording import Recorder
from app.paths.tracking.stepping import Step, StepControl, keep_inside, take_step
from app.paths.tracking.velocity import FacetType, VelocityField
from app.results.tracks import Tracks
from groundwork.arrays import Floats, Ints, Mask, length
from groundwork.parallel import exchange, summed, together, total
from groundwork.simplex import edges

STEPS_APART = 20  # between exchanges: with fewer, ranks wait more, and with more, particles do
BATCH = 16_384  # particles at once: a step has so many calls that smaller batches are slower
CREEPING = 1e-2  # of a cell's mean speed: a path cut short below this counts as stagnant
TIMED_FACTOR = 20  # on the limits of length and steps, for a path with a time limit
ON_RIVER = 1e-6  # in barycentric coordinates: a start this near a river may take either bank
STEPS_EACH = 10  # per cell of the mesh: the limit on a path's steps


@dataclass(frozen=True)
class Traced:
    """How each path has ended, on every rank."""

    end: Floats
    time: Floats
    length: Floats
    integrals: Floats  # (integrand, 2, path): ∫f dt and ∫f ds
    stop: Ints  # an index into `Problem.named`, or a `Stop`
    tracks: Tracks | None  # if they were recorded


@dataclass(frozen=True)
class _Context:
    """What stays the same from step to step."""

    field: VelocityField
    control: StepControl
    integrands: Floats
    recorder: Recorder | None
    longest: float


def trace(
    field: VelocityField,
    starts: Starts,
    control: StepControl,
    record: bool = False,
    integrands: Floats | None = None,
) -> Traced:
    """Follow paths to their ends. Collective.

    `integrands` are values (integrand, cell), to be integrated over each path's time and length.
    """
    comm = field.mesh.comm
    recorder = Recorder(field, len(starts.cells)) if record else None
    integrands = np.zeros((0, field.mesh.count)) if integrands is None else integrands
    context = _Context(field, control, integrands, recorder, _longest(field, control))
    starts = _on_flowing_banks(field, starts)
    with together(comm):
        moving = _released(field, starts, len(integrands))
    stopped = [moving.view(slice(0))]
    while summed(comm, len(moving)):
        away = [moving.view(slice(0))]
        with together(comm):
            for _ in range(STEPS_APART):
                if len(moving):
                    moving = _advance(context, moving, stopped, away)
        if comm.size > 1:
            moving = Particles.joined([moving, _exchanged(field, Particles.joined(away))])

    ended = Particles.joined(stopped)
    points = field.points(ended.cell - field.first, ended.position)

    def by_path(values: Floats) -> Floats:
        table = np.zeros((*values.shape[:-1], len(starts.cells)))
        table[..., ended.path] = values
        return total(comm, table)

    if recorder:
        recorder.add_ends(ended, points)
    return Traced(
        end=by_path(points).T,
        time=by_path(ended.time).clip(0),
        length=by_path(ended.length).clip(0),
        integrals=by_path(ended.integrals),
        stop=by_path(ended.stop).astype(int),
        tracks=recorder.tracks() if recorder else None,
    )


def _longest(field: VelocityField, control: StepControl) -> float:
    """The length beyond which a path is circling. In 2D, it allows for a winding channel."""
    mesh = field.mesh
    banks = length(edges(mesh.atlas.anchors)).sum() / 2 if mesh.dim == 2 else 0
    return float(2 * mesh.radius * control.longest + banks)


def _on_flowing_banks(field: VelocityField, starts: Starts) -> Starts:
    """Move the starts that lie on a river to its other bank, if only that flows. Collective."""
    others = np.zeros(len(starts.cells), dtype=np.int64)  # each one's new cell, counted from 1
    with together(field.mesh.comm):
        particles = _released(field, starts)
        cells = particles.cell - field.first
        near = np.abs(field.surfaces.clearances(cells, particles.position)).T < ON_RIVER
        rows, facets = np.nonzero(near & (field.facet_type[cells] == FacetType.RIVER))
        moving = field.rivers.feeds_only_far_bank(
            cells[rows], facets, particles.position[:, rows], particles.direction[rows]
        )
        rows, facets = rows[moving], facets[moving]
        others[particles.path[rows]] = field.neighbours.cell[cells[rows], facets] + 1
    others = total(field.mesh.comm, others).astype(np.int64) - 1
    local = np.where(_is_remote(field, others), -1, others - field.first)
    return replace(starts, cells=np.where(others >= 0, local, starts.cells))


def _released(field: VelocityField, starts: Starts, integrands: int = 0) -> Particles:
    """The particles that start on this rank."""
    paths = np.flatnonzero(starts.cells >= 0)
    cells = starts.cells[paths].astype(np.int64)
    positions = field.in_cells(cells, (starts.points[paths] - field.origins[cells]).T)
    keep_inside(field, cells, positions)
    return Particles.at(starts, paths, cells + field.first, positions, integrands)


def _advance(
    context: _Context, particles: Particles, stopped: list[Particles], away: list[Particles]
) -> Particles:
    """Take a step. Returns the particles that go on here, and adds the others to the lists."""
    field = context.field
    for batch in np.array_split(np.arange(len(particles)), 1 + len(particles) // BATCH):
        some = particles.view(slice(batch[0], batch[-1] + 1))
        step = take_step(field, some, context.control)
        some.integrals += context.integrands[:, None, step.cells] * [step.time, step.length]
        if context.recorder:
            context.recorder.add_step(some, step)
        _stop_circling(context, some, step.speed)
        _cross(field, some, step)
    ended, remote = particles.stop != Stop.NONE, _is_remote(field, particles.cell)
    if not (ended | remote).any():
        return particles
    stopped.append(particles.select(ended))
    away.append(particles.select(remote))
    return particles.select(~(ended | remote))


def _stop_circling(context: _Context, particles: Particles, speed: Floats) -> None:
    """End the paths that are too long, or keep coming back to one cell.

    That cell is chosen restart whenever the number of steps has doubled, as in Brent's search for
    a cycle. The count also restarts for a particle that is coming to rest there.
    """
    restart = particles.steps & (particles.steps - 1) == 0
    particles.checkpoint[restart] = particles.cell[restart]
    at_checkpoint = particles.cell == particles.checkpoint
    restart |= at_checkpoint & (speed < particles.checkpoint_speed / 2)
    particles.visits[restart], particles.checkpoint_speed[restart] = 0, speed[restart]
    particles.visits += at_checkpoint
    factor = np.where(particles.duration < np.inf, TIMED_FACTOR, 1)
    most_visits = context.control.most_visits
    most_steps = STEPS_EACH * (most_visits + context.field.mesh.total_count)
    circling = (
        (particles.length > factor * context.longest)
        | (particles.visits > factor * most_visits)
        | (particles.steps > factor * most_steps)
    )
    rows = np.flatnonzero(circling & (particles.stop == Stop.NONE))
    particles.stop[rows] = np.where(speed[rows] < CREEPING, Stop.STAGNANT, Stop.CIRCLING)


def _is_remote(field: VelocityField, cells: Ints) -> Mask:
    return (cells < field.first) | (cells >= field.first + field.mesh.count)


def _cross(field: VelocityField, particles: Particles, step: Step) -> None:
    """Pass particles to their next cells.

    A position is passed as its offset from the facet's first vertex, on which both cells agree.
    So it loses no digits in map coordinates, and shifts by a period at a periodic side. It keeps
    that form until the particle is on the next cell's rank.
    """
    crossing = (step.leaving >= 0) & (particles.stop == Stop.NONE)
    slots = step.cells * (field.mesh.dim + 1) + step.leaving
    cell = np.where(crossing, np.take(field.neighbours.cell, slots), particles.cell)
    entry = np.where(crossing, np.take(field.neighbours.facet, slots), -1)
    from_vertex = particles.position.copy()
    from_vertex[0] -= step.leaving == 0
    offset, remote = field.in_space(step.cells, from_vertex), _is_remote(field, cell)
    entered = _entered(field, np.where(remote, step.cells, cell - field.first), entry, offset)
    particles.position[:] = np.where(
        crossing, np.where(remote, offset, entered), particles.position
    )
    particles.cell[:], particles.entry[:] = cell, entry


def _entered(field: VelocityField, cells: Ints, facets: Ints, offset: Floats) -> Floats:
    """The reference points at physical offsets from the first vertices of facets."""
    positions = field.in_cells(cells, offset)
    positions[0] += facets == 0
    return positions


def _exchanged(field: VelocityField, leaving: Particles) -> Particles:
    """Send particles to their cells' ranks, and return those that arrive. Collective."""
    comm, ranks = field.mesh.comm, field.neighbours.rank_of(leaving.cell)
    rows = exchange(comm, ranks, (array.T for array in vars(leaving).values()))
    arrived = Particles(*(array.T for array in rows))
    arrived.position[:] = _entered(
        field, arrived.cell - field.first, arrived.entry, arrived.position
    )
    return arrived
