"""Where a state is wet and where it is dry, and what follows for the film and for its sinks."""

import numpy as np

from app.case.physics.laws import MaterialLaws
from app.discrete.problem import Problem
from app.nonlinear.points import Points
from app.nonlinear.state import State
from groundwork.arrays import Floats, Ints, Mask, groups, sum_by
from groundwork.errors import place
from groundwork.parallel import largest, summed, together, total

FRONT_WIDTHS = 11  # of the film, that the wet part of a typical cell on the front may span
THINNER = 1e-2  # ground is dry if a film this much thinner would halve its mobility
DEEP = 3  # widths of the film, from which the water table's own error cannot be the cause


def _by_water_table(problem: Problem, cells: Ints) -> list[tuple[MaterialLaws, Ints]]:
    """The laws that have a water table, each with its rows among some cells."""
    pairs = ((problem.physics.laws[own], rows) for own, rows in groups(problem.mesh.region[cells]))
    return [(laws, rows) for laws, rows in pairs if laws.water_table is not None]


def wetness_at(problem: Problem, cells: Ints, points: Floats, pressure: Floats) -> Floats:
    """The head above the base or the height, for whole pressures (cell, point).

    It is negative in dry ground, and infinite in regions that have no water table.
    """
    values = np.full(pressure.shape, np.inf)
    for laws, rows in _by_water_table(problem, cells):
        assert laws.water_table is not None
        values[rows] = laws.water_table.wetness(points[rows], pressure[rows])
    return values


def wetness(problem: Problem, points: Points, pressure: Floats) -> Floats:
    """`wetness_at` the cell rule's points."""
    return wetness_at(problem, np.arange(problem.mesh.count), points.in_cells, pressure)


def whole_pressure(problem: Problem, points: Points, lifted: Floats) -> Floats:
    """A lifted pressure with its datum, at the cell rule's points."""
    return lifted @ points.basis.T + problem.pieces.datum[:, None]


def _film_share(
    problem: Problem, cells: Ints, points: Floats, pressure: Floats, width: float
) -> Floats:
    """The share of the mobility that the film gives."""
    shares = np.zeros(pressure.shape)
    for laws, rows in _by_water_table(problem, cells):
        assert laws.water_table is not None
        thin, whole = (
            laws.water_table.mobility(points[rows], pressure[rows], own)[0]
            for own in (THINNER * width, width)
        )
        shares[rows] = 1 - thin / whole
    return shares


def has_film(problem: Problem, points: Points, lifted: Floats, width: float) -> bool:
    """Whether the film changes the mobility anywhere. Collective."""
    with together(problem.comm):
        cells, pressure = np.arange(problem.mesh.count), whole_pressure(problem, points, lifted)
        shares = _film_share(problem, cells, points.in_cells, pressure, width)
    return largest(problem.comm, shares) > 0


def front_sizes(problem: Problem, points: Points, lifted: Floats) -> Floats:
    """In the cells that the water table cuts, the largest wetness; in the others, zero."""
    with together(problem.comm):
        heights = wetness(problem, points, whole_pressure(problem, points, lifted))
    return np.where(heights.min(axis=1) < 0, heights.max(axis=1).clip(0), 0.0)


def least_width(problem: Problem, points: Points, lifted: Floats) -> float:
    """The thinnest film that is of use on this mesh. Collective.

    A cell resists as its driest part does, so with less the cells on the front would close.
    """
    fronts = [bool(own.water_table and own.water_table.has_front) for own in problem.physics.laws]
    sizes = front_sizes(problem, points, lifted) * np.array(fronts)[problem.mesh.region]
    count = summed(problem.comm, sizes > 0)
    return (summed(problem.comm, sizes**2) / max(count, 1)) ** 0.5 / FRONT_WIDTHS


def _deepest(problem: Problem, where: Mask, points: Floats, heights: Floats) -> str | None:
    """The place of the least wetness among some points, if there are any. Collective."""
    own = (
        [(heights[where].min(), place(points[where][heights[where].argmin()]))]
        if where.any()
        else []
    )
    return min(found)[1] if (found := problem.comm.allreduce(own)) else None


def dry_sink(problem: Problem, points: Points, state: State, width: float) -> str | None:
    """What takes a given flow out of dry ground, and where, if anything does. Collective.

    Only the film can feed it, so without a film there is no solution.
    """
    mesh, walls, cells = problem.mesh, problem.walls, problem.mesh.sides.cell
    inward = walls.map.cells.mean(axis=1, keepdims=True) - walls.map.images
    x = walls.map.images + 1e-6 * inward  # a grid may jump on the boundary
    pressure = (
        problem.at_images(state.lifted, np.arange(len(cells))) + problem.pieces.datum[cells, None]
    )
    pressure[walls.kind.has_rate] = (state.trace + problem.pieces.datum[cells, None])[
        walls.kind.has_rate
    ]
    inside = whole_pressure(problem, points, state.lifted)
    with together(mesh.comm):
        heights, in_cells = (
            wetness_at(problem, cells, x, pressure),
            wetness(problem, points, inside),
        )
        dry = (_film_share(problem, cells, x, pressure, width) > 0.5) & (heights < 0)
        dry_cells = (
            _film_share(problem, np.arange(mesh.count), points.in_cells, inside, width) > 0.5
        )

    count = len(problem.conditions)
    wet_sides = total(mesh.comm, sum_by(walls.name + 1, 1.0 * ~dry.all(axis=1), count + 1))[1:]
    pumped = np.array([own.rate > 0 for own in problem.conditions]) & (wet_sides == 0)
    draws = walls.kind.fixes_flux[:, None] & (walls.flux > 0) & dry & (heights < -DEEP * width)
    draws |= np.append(pumped, False)[walls.name, None]
    if (name := largest(mesh.comm, walls.name[draws.any(axis=1)])) >= 0:
        where = _deepest(problem, draws & (walls.name == name)[:, None], x, heights)
        return f"boundary '{mesh.atlas.names[int(name)]}' runs dry at {where}"
    draws = (problem.cells.source[:, :1] < 0) & dry_cells & (in_cells < -DEEP * width)
    where = _deepest(problem, draws, points.in_cells, in_cells)
    return where and f"the negative source takes water from dry ground at {where}"
