"""Where an iteration starts when it has no guess."""

from dataclasses import dataclass

import numpy as np

from app.discrete.problem import Problem
from app.nonlinear.points import Points
from app.results.moisture import read_at, wetness
from groundwork.arrays import Floats, groups
from groundwork.errors import InputError
from groundwork.parallel import largest, smallest, together

NEAR = 1e-6  # of the way inwards: a permeability may vanish on the boundary itself
FLAT_DRY = 1e-3  # of the radius: the height, where the data tell of none


@dataclass(frozen=True)
class Start:
    """A state without flow, and the sizes that it gives. Pressures here are whole."""

    pressure: Floats  # at the cell rule's points
    height: float  # for `Smoothing`
    wet_resistance: Floats  # each cell's, if it were wet


def given_range(problem: Problem, points: Points) -> tuple[float, float]:
    """The lowest and the highest pressure among the data; ∞ and -∞ if there is none."""
    walls, mesh = problem.walls, problem.mesh
    given = walls.kind.anchors_pressure & ~walls.kind.has_flux_law
    values = [(walls.pressure + problem.pieces.datum[mesh.sides.cell, None])[given].ravel()]
    with together(mesh.comm):
        for area in problem.areas:
            for region, rows in groups(mesh.region[area.inside]):
                laws, x = problem.physics.laws[region], points.in_cells[area.inside][rows]
                values.append(area.condition.outside(laws.material, x).ravel())
    every = np.concatenate(values)
    return smallest(mesh.comm, every), largest(mesh.comm, every)


def _check_given_pressures(problem: Problem, inside: float) -> None:
    """Refuse a formula that is not valid on the way from a boundary's pressure to one inside."""
    mesh, walls, sides = (
        problem.mesh,
        problem.walls,
        np.flatnonzero(problem.walls.kind.fixes_pressure),
    )
    for region, rows in groups(mesh.region[mesh.sides.cell[sides]]):
        if (laws := problem.physics.laws[region]).has_formula:
            own = sides[rows]
            given = walls.pressure[own] + problem.pieces.datum[mesh.sides.cell[own], None]
            x = walls.map.images[own] + NEAR * (
                walls.map.cells[own].mean(axis=1)[:, None] - walls.map.images[own]
            )
            try:
                laws.check(x, given + NEAR * (inside - given))
            except InputError as error:
                raise InputError(
                    f"{error} That is at the pressure which the boundary gives there."
                ) from None


def start_at(problem: Problem, points: Points, pressure: Floats) -> Start:
    """The start at some pressures, at which the laws must be valid. Collective."""
    mesh, resistance = problem.mesh, problem.cells.resistance.copy()
    with together(mesh.comm):
        for region, cells in groups(mesh.region):
            laws, x = problem.physics.laws[region], points.in_cells[cells]
            laws.check(x, pressure[cells])
            resistance[cells] = laws.wet_resistance(x, pressure[cells]).mean(axis=1)
        heights = read_at(wetness, problem, np.arange(mesh.count), points.in_cells, pressure, 0, 0)
    in_plan = np.array([own.is_aquifer for own in problem.physics.laws])[mesh.region]
    # Recharge alone raises a mound of about this height squared.
    mound = (
        largest(mesh.comm, in_plan * problem.cells.source[:, 0].clip(0) * resistance)
        * mesh.radius**2
        / 2
    )
    height = max(largest(mesh.comm, np.abs(heights)), mound**0.5) or FLAT_DRY * mesh.radius
    return Start(pressure, height, resistance / np.where(in_plan, height, 1))


def wettest_start(problem: Problem, points: Points) -> Start:
    """At the highest given pressure or, if a formula has no valid value there, near it.

    From wet ground, Newton's method approaches a water table steadily. Collective.
    """
    low, high = given_range(problem, points)
    low, high = (low, high) if low <= high else (0.0, 0.0)
    span, ones = high - low or abs(high) or 1.0, np.ones(points.in_cells.shape[:2])
    first_error = None
    for pressure in (high, high - span / 2, high + span, low):
        try:
            start = start_at(problem, points, pressure * ones)
        except InputError as error:
            first_error = first_error or error
            continue
        with together(problem.comm):
            _check_given_pressures(problem, pressure)
        return start
    formulas = any(
        own.has_formula or own.material.source.uses_pressure for own in problem.physics.laws
    )
    raise InputError(f"{first_error}{f' That is for p = {high:g}.' * formulas}")
