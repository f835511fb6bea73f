"""The streamlines of a flow net, each of which stands for the same flow."""

from dataclasses import dataclass, replace

import numpy as np

from app.discrete.problem import shifted
from app.paths.seeding import Seeds, flat_inlets, seed, seed_cells, seed_flat
from app.paths.tracking.leakage import divergence_of
from app.paths.tracking.particles import Starts
from app.paths.tracking.stepping import StepControl
from app.paths.tracking.tracing import trace
from app.paths.tracking.velocity import VelocityField
from app.results.level import Level
from groundwork.arrays import Floats, Mask, length
from groundwork.parallel import summed
from meshes.facets import seam_facets

LINES = 16  # or twice as many, if sources or sinks thin them out
LINES_WITHIN = 64  # where most water goes from sources to sinks, on short lines
SEALED = 1e-3  # of the mean flow across the domain: if less enters it, the water circulates
BALANCED = 1e-3  # of the sources and sinks: a surplus below this is quadrature error


@dataclass(frozen=True)
class Streamlines:
    """Lines in the direction of the flow."""

    lines: list[Floats]
    flow: float | None  # that each stands for, unless the water circulates
    fed: bool  # whether sources or sinks begin or end some


@dataclass(frozen=True)
class _Plan:
    starts: Starts
    flow: float | None
    fed: bool
    uptake: Floats  # by cell: the rate at which lines end there


def streamlines_of(level: Level) -> Streamlines:
    """Trace a level's streamlines. In a periodic cell they end at its sides. Collective."""
    mesh, velocity = level.problem.mesh, level.fields.velocity
    seams, motion = seam_facets(mesh), length(velocity[:, :, 0]) * mesh.volumes
    across = summed(mesh.comm, motion) / (2 * mesh.radius)
    if (plan := _in_equal_shares(level, seams, least=SEALED * across)) is None:
        seeds = seed_cells(mesh, motion, LINES // 2)
        starts = Starts.joined([_unlimited(seeds, 1), _unlimited(seeds, -1)])
        plan = _Plan(starts, None, False, np.zeros(mesh.count))
    fields = shifted(level.problem, level.fields, -level.problem.pieces.datum)
    field = VelocityField.of(level.problem, fields).for_pictures(seams, plan.uptake)
    tracks = trace(field, plan.starts, StepControl.for_pictures(), record=True).tracks
    assert tracks is not None
    directions = plan.starts.direction[tracks.path[tracks.firsts()]].astype(int)
    lines = [line[::sign] for line, sign in zip(tracks.lines(), directions, strict=True)]
    return Streamlines(lines, plan.flow, plan.fed)


def _net_source(level: Level) -> Floats:
    """The mean of the source less the leakage, in each cell."""
    problem = level.problem
    if not problem.areas:
        return problem.cells.source[:, 0]
    return divergence_of(problem, level.fields.velocity)[:, 0]


def _in_equal_shares(level: Level, seams: Mask, least: float) -> _Plan | None:
    """Starts that carry equal shares of the total flow, or None if that is below `least`.

    Lines start where water enters. If the sources exceed the sinks, more water leaves through the
    boundary than enters there, so lines start at the outflow and are traced backward.
    """
    problem, mesh, source = level.problem, level.problem.mesh, _net_source(level)
    every = [level.figures.boundaries.get(name) for name in mesh.atlas.names]
    size = summed(mesh.comm, np.abs(source) @ mesh.volumes)
    backward = summed(mesh.comm, source @ mesh.volumes) > BALANCED * size
    sign = -1 if backward else 1
    in_cells = (sign * source).clip(0) * mesh.volumes
    inlets = flat_inlets(mesh, level.fields.velocity, seams, backward)
    inside, wrapping = summed(mesh.comm, in_cells), summed(mesh.comm, inlets.flows)
    through = sum(own["leaving" if backward else "entering"] for own in every if own)
    if (whole := inside + wrapping + through) <= least:
        return None

    fed, within = size > whole / LINES, inside > whole / 2
    lines = LINES_WITHIN if within else LINES * (1 + fed)
    first, second = (round(lines * part / whole) for part in (inside, inside + wrapping))
    sides = np.flatnonzero(problem.walls.kind.is_boundary)
    parts = [seed_cells(mesh, in_cells, first)] if first else []
    if second > first:
        parts.append(seed_flat(mesh, inlets, second - first))
    if lines > second:
        parts.append(seed(problem, level.fields, sides, lines - second, backward))
    starts = Starts.joined([_unlimited(seeds, sign) for seeds in parts])
    if fed and (problem.areas or not within):
        starts = replace(starts, duration=_lifetimes(len(starts.cells)))
    return _Plan(starts, whole / lines, fed, (-sign * source).clip(0))


def _lifetimes(count: int) -> Floats:
    """The ∫|f| dt after which each line ends.

    In a sink f, the remaining share of the water falls as exp(-∫|f| dt). The lines must thin out
    likewise, or they would crowd where nothing moves. A golden-ratio sequence keeps the remaining
    lines evenly spread.
    """
    return -np.log((0.5 + np.arange(count) * (5**0.5 - 1) / 2) % 1)


def _unlimited(seeds: Seeds, direction: float) -> Starts:
    ones = np.ones(len(seeds.cells))
    return Starts(seeds.points, seeds.cells, direction * ones, np.inf * ones)
