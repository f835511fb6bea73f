"""Linearize the conditions that depend on the pressure, on walls and over areas."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from app.case.physics.conditions import Condition
from app.case.physics.laws import Exchange, MaterialLaws, with_slope
from app.case.physics.water_table import WithSlope
from app.discrete.problem import Problem
from app.discrete.reaction import LeakyArea
from app.discrete.walls import WallData
from app.nonlinear.points import Points, Values
from app.nonlinear.state import State
from app.results.integrals.boundaries import net_flow, normal_flux
from groundwork.arrays import Floats, Ints
from groundwork.simplex import diameter

AUGMENTED = 10.0  # γ of a seepage face, over the conductance (k + 1)² / (R h) of a side's own cell
WHOLLY_OPEN = 1e5  # times γ, where all of a side seeps. Its pressure then holds after one step


def _leakage(leakance: WithSlope, drive: WithSlope) -> WithSlope:
    return leakance[0] * drive[0], leakance[0] * drive[1] + leakance[1] * drive[0]


def _nonlinear_sides(problem: Problem) -> Iterator[tuple[Exchange, Ints]]:
    """Each such boundary's law, and those of its sides that carry its equation."""
    for name, condition in enumerate(problem.conditions):
        if condition.exchange is not None:
            sides = np.flatnonzero((problem.walls.name == name) & problem.walls.counted)
            yield condition.exchange, sides


def wall_outflow(problem: Problem, state: State) -> Floats:
    """N(u) at the points of the seepage faces; on a line, that of both sides. Collective."""
    walls, outflow = problem.walls, np.zeros(problem.walls.weights.shape)
    if any(own.kind.is_seepage_face for own in problem.conditions):
        sides = np.flatnonzero(walls.kind.is_seepage_face)
        flux = normal_flux(problem, state.velocity, sides)
        outflow[sides] = net_flow(problem, sides, flux) / walls.scheme_weights[sides]
    return outflow


def _seepage(direction: int, outflow: Floats, excess: Floats, gamma: Floats) -> WithSlope:
    """The flux and the leakance of q = max(q₀ + γ (λ - p_ext), 0), for the last outflow q₀.

    That is the augmented Lagrangian method. At its fixed point, for any γ, each point either has
    λ = p_ext and an outflow, or neither.
    """
    passes = direction * (outflow + gamma * excess) >= 0
    gamma = gamma * np.where(passes.all(axis=1, keepdims=True), WHOLLY_OPEN, 1)
    return outflow * passes, gamma * passes


def linearized_walls(
    problem: Problem, trace: Floats, outflow: Floats, resistance: Floats
) -> WallData:
    """The walls with each law's tangent as a flux and a leakance.

    `outflow` is `wall_outflow`, and `resistance` that of each cell when it is wet. Where a law has
    no value, the flux is NaN.
    """
    walls, mesh = problem.walls, problem.mesh
    flux, outside, leakance = walls.flux.copy(), walls.pressure.copy(), walls.leakance.copy()
    for exchange, sides in _nonlinear_sides(problem):
        x, normals, cells = walls.map.images[sides], walls.map.normal[sides], mesh.sides.cell[sides]
        datum, excess = problem.pieces.datum[cells, None], trace[sides] - outside[sides]
        if exchange.flux is not None:
            outside[sides] = trace[sides]
            flux[sides], leakance[sides] = with_slope(
                exchange.flux, x, trace[sides] + datum, normals
            )
            continue
        if exchange.is_seepage_face:
            width = diameter(walls.map.facets[sides]) / (problem.element.degree + 1) ** 2
            gamma = AUGMENTED / (resistance[cells] * width)[:, None]
            flux[sides], slope = _seepage(exchange.direction, outflow[sides], excess, gamma)
        else:
            law = exchange.leakance_at(x, normals, trace[sides] + datum)
            leakage, slope = _leakage(
                law, exchange.drive(x, normals, outside[sides] + datum, excess)
            )
            flux[sides] = leakage - slope * excess
        leakance[sides] = slope
    return replace(walls, flux=flux, pressure=outside, leakance=leakance)


def area_outflow(
    condition: Condition, laws: MaterialLaws, points: Floats, pressure: Floats
) -> WithSlope:
    """What leaves a unit of an area with a nonlinear condition, at some whole pressures."""
    exchange = condition.exchange
    assert exchange is not None
    outside, leakance = (
        condition.outside(laws.material, points),
        exchange.leakance_at(points, None, pressure),
    )
    return _leakage(leakance, exchange.drive(points, None, outside, pressure - outside))


def linearized_area(
    problem: Problem, points: Points, area: LeakyArea, pressure: Values
) -> LeakyArea:
    """An area with its law's tangent as its leakance and its supply."""
    if area.condition.exchange is None:
        return area
    outflow, slope = points.evaluate(
        problem, lambda *at: area_outflow(area.condition, *at), pressure, inside=area.inside
    )
    supply = points.source(slope.times(pressure) - outflow)
    return replace(area, leakance=points.coefficient(slope), supply=supply)
