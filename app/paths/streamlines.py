"""The streamlines of a flow net, each of which stands for the same flow."""

from dataclasses import dataclass

import numpy as np

from app.case.physics import Kind
from app.paths.particles import Starts
from app.paths.seeding import Seeds, seed, seed_cells
from app.paths.stepping import Care
from app.paths.terrain import Terrain
from app.paths.tracing import trace
from app.results.level import Level
from groundwork.arrays import Floats, length
from groundwork.parallel import summed

LINES = 16
LINES_WITHIN = 64  # where most water goes from sources to sinks, on short lines
SEALED = 1e-3  # of the mean flow across the domain: if less enters it, the water circulates


@dataclass(frozen=True)
class Streamlines:
    """Lines in the direction of the flow."""

    lines: list[Floats]
    flow: float | None  # that each stands for, unless the water circulates


def streamlines_of(level: Level) -> Streamlines:
    """Collective."""
    problem, mesh = level.problem, level.problem.mesh
    sources = problem.cells.source[:, 0] * mesh.volumes
    entering = sum(boundary.entering for boundary in level.figures.boundaries.values())
    motion = length(level.fields.velocity[:, :, 0]) * mesh.volumes
    across = summed(mesh.comm, motion) / (2 * mesh.radius)
    if entering + summed(mesh.comm, sources.clip(0)) > SEALED * across:
        starts, flow = _in_equal_shares(level, sources)
    else:
        seeds, flow = seed_cells(mesh, motion, LINES // 2), None
        starts = Starts.joined([_unlimited(seeds, 1), _unlimited(seeds, -1)])
    terrain = Terrain.of(problem, level.fields.velocity).without_porosity()
    tracks = trace(terrain, starts, Care.for_pictures(), record=True).tracks
    assert tracks is not None
    directions = starts.direction[tracks.path[tracks.firsts()]].astype(int)
    return Streamlines([a[::way] for a, way in zip(tracks.lines(), directions, strict=True)], flow)


def _in_equal_shares(level: Level, sources: Floats) -> tuple[Starts, float]:
    """Starts where water enters or else where it leaves, and the flow that each stands for.

    Of the two, they are where more of it passes the boundary, along which they can be in order.
    """
    problem, every = level.problem, level.figures.boundaries.values()
    backward = summed(problem.comm, sources) > SEALED * summed(problem.comm, np.abs(sources))
    way = -1 if backward else 1
    in_cells = (way * sources).clip(0)
    inside = summed(problem.comm, in_cells)
    through = sum(own.leaving if backward else own.entering for own in every)
    lines = LINES_WITHIN if inside > through else LINES
    flow = (inside + through) / lines
    count = round(inside / flow) if flow > 0 else 0
    sides = problem.walls.of(Kind.FLUX, Kind.PRESSURE, Kind.LEAKY, Kind.RATE)
    parts = [seed(problem, level.fields, sides, lines - count, backward)]
    parts += [seed_cells(problem.mesh, in_cells, count)] if count else []
    return Starts.joined([_unlimited(seeds, way) for seeds in parts]), flow


def _unlimited(seeds: Seeds, direction: float) -> Starts:
    ones = np.ones(len(seeds.cells))
    return Starts(seeds.points, seeds.cells, direction * ones, np.inf * ones)
