"""Carry particles from cell to cell and from rank to rank, until each has stopped."""

from dataclasses import dataclass

import numpy as np

from app.paths.particles import Particles, Starts, Stop
from app.paths.recording import Recorder
from app.paths.stepping import Care, Step, keep_inside, take_step
from app.paths.terrain import Terrain
from app.results.tracks import Tracks
from groundwork.arrays import Floats, Ints, Mask, length
from groundwork.parallel import summed, together, total
from groundwork.simplex import edges

STEPS_APART = 20  # between exchanges: fewer make ranks wait more often, and more make particles
BATCH = 16_384  # particles at once: a step has so many calls that smaller batches are slower
CREEPING = 1e-2  # of a cell's mean speed: a path cut short below this is as good as at rest
PATIENCE = 20  # times as long, for a path that has a time to stop at
STEPS_EACH = 10  # to each cell of the mesh: a last bound, should nothing else end a path


@dataclass(frozen=True)
class Traced:
    """How each path has ended, on every rank."""

    end: Floats
    time: Floats
    length: Floats
    doubt: Floats  # (2, path)
    stop: Ints  # a boundary's position in the atlas's names, or a `Stop`
    tracks: Tracks | None  # if they were recorded


@dataclass(frozen=True)
class _Journey:
    """What stays the same from step to step."""

    terrain: Terrain
    care: Care
    doubt: Floats | None
    recorder: Recorder | None
    longest: float


def trace(
    terrain: Terrain, starts: Starts, care: Care, record: bool = False, doubt: Floats | None = None
) -> Traced:
    """Follow paths to their ends. Collective.

    `doubt` is a relative error in each cell, to be integrated over each path's time and length.
    """
    comm = terrain.mesh.comm
    recorder = Recorder(terrain, len(starts.cells)) if record else None
    journey = _Journey(terrain, care, doubt, recorder, _longest(terrain, care))
    with together(comm):
        moving = _released(terrain, starts)
    stopped = [moving.view(slice(0))]
    while summed(comm, len(moving)):
        away = [moving.view(slice(0))]
        with together(comm):
            for _ in range(STEPS_APART):
                if len(moving):
                    moving = _advance(journey, moving, stopped, away)
        if comm.size > 1:
            moving = Particles.joined([moving, _exchanged(terrain, Particles.joined(away))])

    ended = Particles.joined(stopped)
    points = terrain.points(ended.cell - terrain.first, ended.position)
    table = np.zeros((5 + terrain.mesh.dim, len(starts.cells)))
    table[:, ended.path] = np.vstack([ended.stop, ended.time, ended.length, ended.doubt, points])
    table = total(comm, table)
    if recorder:
        recorder.add_ends(ended, points)
    return Traced(
        end=table[5:].T,
        time=table[1].clip(0),
        length=table[2].clip(0),
        doubt=table[3:5],
        stop=table[0].astype(int),
        tracks=recorder.tracks() if recorder else None,
    )


def _longest(terrain: Terrain, care: Care) -> float:
    """The length of a path that is circling. In 2D, a winding channel's banks add to it."""
    mesh = terrain.mesh
    banks = length(edges(mesh.atlas.anchors)).sum() / 2 if mesh.dim == 2 else 0
    return float(2 * mesh.radius * care.longest + banks)


def _released(terrain: Terrain, starts: Starts) -> Particles:
    """The particles that start on this rank."""
    paths = np.flatnonzero(starts.cells >= 0)
    cells = starts.cells[paths].astype(np.int64)
    positions = terrain.in_cells(cells, (starts.points[paths] - terrain.origins[cells]).T)
    keep_inside(terrain, cells, positions)
    return Particles.at(starts, paths, cells + terrain.first, positions)


def _advance(
    journey: _Journey, particles: Particles, stopped: list[Particles], away: list[Particles]
) -> Particles:
    """Take a step. Returns the particles that go on here, and adds the others to the lists."""
    terrain = journey.terrain
    for batch in np.array_split(np.arange(len(particles)), 1 + len(particles) // BATCH):
        some = particles.view(slice(batch[0], batch[-1] + 1))
        step = take_step(terrain, some, journey.care)
        if journey.doubt is not None:
            some.doubt += journey.doubt[step.cells] * np.array([step.time, step.length])
        if journey.recorder:
            journey.recorder.add_step(some, step)
        _stop_circling(journey, some, step.speed)
        _cross(terrain, some, step)
    ended, abroad = particles.stop != Stop.NONE, _is_abroad(terrain, particles.cell)
    if not (ended | abroad).any():
        return particles
    stopped.append(particles.select(ended))
    away.append(particles.select(abroad))
    return particles.select(~(ended | abroad))


def _stop_circling(journey: _Journey, particles: Particles, speed: Floats) -> None:
    """End the paths that are too long, or keep coming back to one cell.

    That cell is chosen anew whenever the number of steps has doubled, as in Brent's search for
    a cycle. The count also begins anew for a particle that is coming to rest there.
    """
    anew = particles.steps & (particles.steps - 1) == 0
    particles.home[anew] = particles.cell[anew]
    at_home = particles.cell == particles.home
    anew |= at_home & (speed < particles.slowest / 2)
    particles.visits[anew], particles.slowest[anew] = 0, speed[anew]
    particles.visits += at_home
    patience = np.where(particles.duration < np.inf, PATIENCE, 1)
    most_visits = journey.care.most_visits
    most_steps = STEPS_EACH * (most_visits + journey.terrain.mesh.total_count)
    circling = (
        (particles.length > patience * journey.longest)
        | (particles.visits > patience * most_visits)
        | (particles.steps > patience * most_steps)
    )
    rows = np.flatnonzero(circling & (particles.stop == Stop.NONE))
    particles.stop[rows] = np.where(speed[rows] < CREEPING, Stop.STAGNANT, Stop.CIRCLING)


def _is_abroad(terrain: Terrain, cells: Ints) -> Mask:
    return (cells < terrain.first) | (cells >= terrain.first + terrain.mesh.count)


def _cross(terrain: Terrain, particles: Particles, step: Step) -> None:
    """Pass particles to their next cells.

    A position goes across as the way from the facet's first vertex, which both cells agree on.
    So it keeps its digits in map coordinates, and moves by a period at a periodic side. It stays
    in that form until its particle is on the next cell's rank.
    """
    crossing = (step.leaving >= 0) & (particles.stop == Stop.NONE)
    slots = step.cells * (terrain.mesh.dim + 1) + step.leaving
    cell = np.where(crossing, np.take(terrain.neighbours.cell, slots), particles.cell)
    entry = np.where(crossing, np.take(terrain.neighbours.facet, slots), -1)
    from_vertex = particles.position.copy()
    from_vertex[0] -= step.leaving == 0
    way, abroad = terrain.in_space(step.cells, from_vertex), _is_abroad(terrain, cell)
    entered = _entered(terrain, np.where(abroad, step.cells, cell - terrain.first), entry, way)
    particles.position[:] = np.where(crossing, np.where(abroad, way, entered), particles.position)
    particles.cell[:], particles.entry[:] = cell, entry


def _entered(terrain: Terrain, cells: Ints, facets: Ints, way: Floats) -> Floats:
    """The reference points that lie some way from the first vertices of facets."""
    positions = terrain.in_cells(cells, way)
    positions[0] += facets == 0
    return positions


def _exchanged(terrain: Terrain, leaving: Particles) -> Particles:
    """Send particles to their cells' ranks, and return those that have come. Collective."""
    comm, ranks = terrain.mesh.comm, terrain.neighbours.rank_of(leaving.cell)
    parcels = [leaving.select(ranks == r) if r in ranks else None for r in range(comm.size)]
    come = Particles.joined([leaving.view(slice(0)), *filter(None, comm.alltoall(parcels))])
    come.position[:] = _entered(terrain, come.cell - terrain.first, come.entry, come.position)
    return come
