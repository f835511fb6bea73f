"""Where water passes through the seepage faces and the drains."""

import numpy as np

from app.discrete.problem import Problem
from groundwork.arrays import Floats, Mask, sum_by
from groundwork.parallel import total
from meshes.nodes import both_sides

CANCELLED = 1e-9  # of one term of a frozen law: where it is shut, its two terms cancel beyond this
TRICKLE = 1e-2  # of the flux with which a boundary's water passes, on average


def one_way_sides(problem: Problem) -> Mask:
    """The sides of the boundaries and lines through which water passes only one way."""
    return np.append([own.is_one_way for own in problem.conditions], False)[problem.walls.name]


def passing_flux(problem: Problem, trace: Floats) -> Floats:
    """The size of the flux at their points (side, point), or zero where they are shut. Collective.

    `trace` is relative to the datum. On a line, each side has the flux of both.
    """
    walls, sides = problem.walls, np.flatnonzero(one_way_sides(problem))
    directions = [own.exchange.direction if own.exchange else 0 for own in problem.conditions]
    leakage = walls.leakance[sides] * (trace[sides] - walls.pressure[sides])
    onward = np.array(directions)[walls.name[sides], None] * (walls.flux[sides] + leakage)
    onward *= (onward > CANCELLED * np.abs(leakage)) & walls.counted[sides, None]
    flux = np.zeros(walls.weights.shape)
    flux[sides] = both_sides(problem.mesh, problem.mesh.sides.select(sides), onward)
    return flux


def running_points(problem: Problem, trace: Floats) -> Mask:
    """The points (side, point) at which more passes than a trickle. Collective.

    The film in dry ground keeps a drain beneath it open, though it brings nearly no water.
    """
    walls, flux, count = problem.walls, passing_flux(problem, trace), len(problem.conditions) + 1
    if not any(laws.water_table for laws in problem.physics.laws):
        return flux > 0
    moments = np.column_stack([walls.over_sides(flux), walls.over_sides(flux**2)])
    flow, squares = total(problem.comm, sum_by(walls.name + 1, moments, count))[walls.name + 1].T
    return flux * flow[:, None] > TRICKLE * squares[:, None]
