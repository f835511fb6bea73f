"""The streamlines of a flow net, each of which stands for the same flow."""

from dataclasses import dataclass

import numpy as np

from app.case.physics import Kind
from app.paths.particles import Starts
from app.paths.seeding import Seeds, flat_inlets, seed, seed_cells, seed_flat
from app.paths.stepping import Care
from app.paths.terrain import Terrain
from app.paths.tracing import trace
from app.results.level import Level
from groundwork.arrays import Floats, Mask, length
from groundwork.parallel import summed
from meshes.facets import seam_facets

LINES = 16
LINES_WITHIN = 64  # where most water goes from sources to sinks, on short lines
SEALED = 1e-3  # of the mean flow across the domain: if less enters it, the water circulates
BALANCED = 1e-3  # of the sources and sinks: a surplus below this is the quadrature's


@dataclass(frozen=True)
class Streamlines:
    """Lines in the direction of the flow."""

    lines: list[Floats]
    flow: float | None  # that each stands for, unless the water circulates


def streamlines_of(level: Level) -> Streamlines:
    """Those of a periodic cell end at its sides. Collective."""
    mesh, velocity = level.problem.mesh, level.fields.velocity
    seams, motion = seam_facets(mesh), length(velocity[:, :, 0]) * mesh.volumes
    across = summed(mesh.comm, motion) / (2 * mesh.radius)
    shared = _in_equal_shares(level, seams, least=SEALED * across)
    starts, flow = shared or (_scattered(seed_cells(mesh, motion, LINES // 2)), None)
    terrain = Terrain.of(level.problem, velocity).for_pictures(seams)
    tracks = trace(terrain, starts, Care.for_pictures(), record=True).tracks
    assert tracks is not None
    directions = starts.direction[tracks.path[tracks.firsts()]].astype(int)
    return Streamlines([a[::way] for a, way in zip(tracks.lines(), directions, strict=True)], flow)


def _in_equal_shares(level: Level, seams: Mask, least: float) -> tuple[Starts, float] | None:
    """Starts where water enters or else where it leaves, and the flow that each stands for.

    Of the two, they are where more of it passes the boundary, along which they can be in order.
    """
    problem, mesh, every = level.problem, level.problem.mesh, level.figures.boundaries.values()
    sources = problem.cells.source[:, 0] * mesh.volumes
    backward = summed(mesh.comm, sources) > BALANCED * summed(mesh.comm, np.abs(sources))
    way = -1 if backward else 1
    in_cells = (way * sources).clip(0)
    inlets = flat_inlets(mesh, level.fields.velocity, seams, backward)
    inside, wrapping = summed(mesh.comm, in_cells), summed(mesh.comm, inlets.flows)
    through = sum(own.leaving if backward else own.entering for own in every)
    if (whole := inside + wrapping + through) <= least:
        return None

    lines = LINES_WITHIN if inside > whole / 2 else LINES
    first, second = (round(lines * part / whole) for part in (inside, inside + wrapping))
    sides = problem.walls.of(Kind.FLUX, Kind.PRESSURE, Kind.LEAKY, Kind.RATE)
    parts = [seed_cells(mesh, in_cells, first)] if first else []
    parts += [seed_flat(mesh, inlets, second - first)] if second > first else []
    parts += (
        [seed(problem, level.fields, sides, lines - second, backward)] if lines > second else []
    )
    return Starts.joined([_unlimited(seeds, way) for seeds in parts]), whole / lines


def _scattered(seeds: Seeds) -> Starts:
    return Starts.joined([_unlimited(seeds, 1), _unlimited(seeds, -1)])


def _unlimited(seeds: Seeds, direction: float) -> Starts:
    ones = np.ones(len(seeds.cells))
    return Starts(seeds.points, seeds.cells, direction * ones, np.inf * ones)
