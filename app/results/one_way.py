"""Where water passes through the seepage faces and the drains."""

import numpy as np

from app.discrete.problem import Problem
from app.discrete.reaction import LeakyArea
from app.results.evaluation import Evaluated
from app.results.integrals.gaps import gap_integrals
from groundwork.arrays import Floats, Mask, groups, sum_by
from groundwork.parallel import together, total
from groundwork.simplex import polynomials, positions
from meshes.nodes import both_sides

CANCELLED = 1e-9  # of one term of a frozen law: where it is shut, its two terms cancel beyond this
TRICKLE = 1e-2  # of the flux with which a boundary's water passes, on average


def passing_flux(problem: Problem, trace: Floats) -> Floats:
    """The size of the flux at their points (side, point), or zero where they are shut. Collective.

    `trace` is relative to the datum. On a line, each side has the flux of both.
    """
    walls, sides = problem.walls, np.flatnonzero(problem.walls.kind.is_one_way)
    directions = [own.exchange.direction if own.exchange else 0 for own in problem.conditions]
    leakage = walls.leakance[sides] * (trace[sides] - walls.pressure[sides])
    onward = np.array(directions)[walls.name[sides], None] * (walls.flux[sides] + leakage)
    onward *= (onward > CANCELLED * np.abs(leakage)) & walls.counted[sides, None]
    flux = np.zeros(walls.weights.shape)
    flux[sides] = both_sides(problem.mesh, problem.mesh.sides.select(sides), onward)
    return flux


def active_measures(solution: Evaluated) -> Floats:
    """The measure through which water passes, by `Problem.named`. Collective."""
    problem, walls = solution.problem, solution.problem.walls
    running = running_points(problem, solution.fields.trace) & walls.counted[:, None]
    measures = sum_by(
        walls.name + 1, (walls.true_weights * running).sum(axis=1), len(problem.conditions) + 1
    )[1:]
    with together(problem.comm):
        measures = np.append(measures, [_active_area(solution, area) for area in problem.areas])
    return total(problem.comm, measures)


def _active_area(solution: Evaluated, area: LeakyArea) -> float:
    """This rank's share. A gap counts as its cell does."""
    problem, mesh, (points, weights) = (
        solution.problem,
        solution.problem.mesh,
        solution.problem.element.cell_rule,
    )
    if (exchange := area.condition.exchange) is None or exchange.only is None:
        return 0.0
    basis, shares = polynomials(problem.element.degree + 1, points).T, np.zeros(mesh.count)
    for region, rows in groups(mesh.region[area.inside]):
        cells = np.flatnonzero(area.inside)[rows]
        x, pressure = positions(mesh.vertices(cells), points), solution.lifted[cells] @ basis
        outside = area.condition.outside(problem.physics.materials[region], x)
        excess = pressure + problem.pieces.datum[cells, None] - outside
        shares[cells] = (exchange.drive(x, None, outside, excess)[0] != 0) @ weights
    return float(shares @ mesh.volumes + gap_integrals(problem, shares[:, None, None]).sum())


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
