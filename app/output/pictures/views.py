"""All that the ranks gather together, so that one of them can draw the pictures."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from app.case.physics.conditions import Kind, kinds_of
from app.output.pictures.outline import (
    Outline,
    area_outline,
    area_outline_in_slice,
    marked_lines,
    outline_in_slice,
    outline_of,
)
from app.output.pictures.raster import Raster, Triangles, rasterize, triangles_of
from app.paths.streamlines import Streamlines, streamlines_of
from app.results.level import Level
from app.results.moisture import Moisture, shown_wetness
from app.results.one_way import running_points
from groundwork.arrays import Floats, Ints
from groundwork.parallel import largest, smallest, together
from groundwork.simplex import diameter


@dataclass(frozen=True)
class Views:
    """A level, as its pictures show it."""

    raster: Raster
    outline: Outline
    areas: Sequence[Outline]  # of the leaky areas
    active: Floats  # lines, where water passes through seepage faces and drains
    names: Sequence[str]  # the atlas's
    kind: Kind  # of the conditions on the outline's lines
    pressure_range: tuple[float, float]
    flows: bool
    streamlines: Streamlines | None  # of steady flow in 2D
    cells: Triangles | None
    when: str = ""  # in a transient case, the time of the fields, for the titles


def views_of(level: Level) -> Views:
    """Collective."""
    problem, mesh, raster = level.problem, level.problem.mesh, rasterize(level)
    if raster.height is None:
        shown, outline = np.arange(len(mesh.sides)), outline_of(mesh)
        areas = [area_outline(mesh, index) for index in range(len(problem.areas))]
    else:
        axis, true = 3 - sum(raster.axes), problem.walls.map
        areas = [
            area_outline_in_slice(mesh, index, axis, raster.height)
            for index in range(len(problem.areas))
        ]
        above = np.concatenate([true.facets, true.images], axis=1)[:, :, axis] - raster.height
        apart = np.maximum(above.min(axis=1), -above.max(axis=1))
        near = np.flatnonzero(apart <= diameter(true.facets))  # a surface bulges between samples
        shown = np.flatnonzero(apart <= 0)
        outline = outline_in_slice(mesh, near, axis, raster.height)
    has_net = mesh.dim == 2 and level.flows and not level.figures.times
    return Views(
        raster=raster,
        outline=outline,
        areas=areas,
        active=_active_lines(level, raster),
        names=mesh.atlas.names,
        kind=kinds_of(problem.conditions, outline.name),
        pressure_range=_pressure_range(level, raster, shown),
        flows=level.flows,
        streamlines=streamlines_of(level) if has_net else None,
        cells=triangles_of(level),
        when="".join(f" at time {own['time']:.9g}" for own in level.figures.times[-1:]),
    )


def _active_lines(level: Level, raster: Raster) -> Floats:
    problem, mesh = level.problem, level.problem.mesh
    if not any(condition.kind.is_one_way for condition in problem.conditions):
        return np.zeros((0, 2, 2))
    trace = level.fields.trace - problem.pieces.datum[mesh.sides.cell, None]
    plane = None if raster.height is None else (3 - sum(raster.axes), raster.height)
    return marked_lines(mesh, problem.element.facet_rule[0], running_points(problem, trace), plane)


def _pressure_range(level: Level, raster: Raster, sides: Ints) -> tuple[float, float]:
    """Over the wet pixels and some true sides, as a well is often far smaller than a pixel."""
    problem, walls = level.problem, level.problem.walls
    cells, lifted = problem.mesh.sides.cell[sides], problem.at_images(level.lifted, sides)
    given = walls.pressure[sides] + walls.ramp[sides] + problem.pieces.datum[cells, None]
    on_sides = np.where(walls.kind.fixes_pressure[sides, None], given, lifted)
    counts = ~np.isin(sides, walls.subdivided.items)  # a jump's projection overshoots
    if moisture := Moisture.of(problem, level.lifted):
        local = problem.element.facet_points[problem.mesh.sides.facet[sides]]
        with together(problem.comm):
            counts &= (moisture.read(shown_wetness, cells, local, 1) >= 0).all(axis=1)
    pixels = raster.where_wet(raster.pressure)
    values = np.append(on_sides[counts], pixels[~np.isnan(pixels)])
    return smallest(problem.comm, values), largest(problem.comm, values)
