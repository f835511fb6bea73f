"""The problems of a periodic cell. A mean gradient G acts on the periodic part as the force -G."""

from dataclasses import replace

import numpy as np

from app.discrete.problem import Problem, without_data
from groundwork.arrays import Floats, groups
from groundwork.parallel import summed

LOCAL = 0.9  # of a period: a boundary that spans less along an axis does not go on to its copy


def _positions(problem: Problem) -> Floats:
    """Where the sides' points are on wells and other boundaries that do not span the cell.

    On those, the condition holds for the whole pressure, so the mean gradient's share is taken off
    it. On a boundary that spans the cell along an axis, it holds for the periodic part along that
    axis, and that coordinate is zero here.
    """
    mesh, walls, period = problem.mesh, problem.walls, problem.mesh.period
    assert period is not None
    positions, sides = (
        np.zeros_like(walls.offset),
        np.flatnonzero(walls.kind.anchors_pressure | walls.kind.has_rate),
    )
    for name, rows in groups(walls.name[sides]):
        anchors = mesh.atlas.anchors[mesh.atlas.name == name].reshape(-1, mesh.dim)
        together = period.nearest(anchors, anchors[0])
        local = np.ptp(together, axis=0) < LOCAL * period.lengths
        middle = (together.min(axis=0) + together.max(axis=0)) / 2
        middle = period.nearest(middle, period.center)
        own = period.nearest(walls.map.images[sides[rows]], middle)
        positions[sides[rows]] = local * (own - period.center)
    return positions


def driven(problem: Problem, gradient: Floats) -> Problem:
    """The problem for the periodic part of the pressure, under a mean gradient."""
    cells, walls = problem.cells, problem.walls
    force = np.zeros((problem.mesh.count, len(gradient), problem.element.modes))
    if cells.body_force is not None:
        force += cells.body_force
    force[:, :, 0] -= gradient
    ramp = _positions(problem) @ gradient
    rate = walls.kind.has_rate[:, None]
    walls = replace(
        walls,
        pressure=walls.pressure - ramp * ~rate,
        body_drop=walls.body_drop - walls.offset @ gradient + ramp * rate,
        ramp=ramp,
    )
    return replace(problem, cells=replace(cells, body_force=force), walls=walls)


def unit_problems(problem: Problem) -> list[Problem]:
    """For each periodic axis, the problem without data under a gradient of -1 along it."""
    if (period := problem.mesh.period) is None:
        return []
    return [driven(without_data(problem), -np.eye(problem.mesh.dim)[axis]) for axis in period.axes]


def has_data(problem: Problem) -> bool:
    """Whether anything but the mean gradient drives the flow. Collective."""
    conditions = any(
        c.kind.anchors_pressure or c.rate or c.value is None or c.value.constant != 0
        for c in problem.conditions
    )
    sources = summed(problem.comm, problem.cells.source_size) > 0
    return conditions or sources or problem.physics.has_body_force
