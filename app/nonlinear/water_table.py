"""Where a state is wet and where it is dry, and what follows for the film."""

import numpy as np

from app.case.physics.laws import MaterialLaws
from app.discrete.problem import Problem
from app.nonlinear.points import Points
from groundwork.arrays import Floats, Ints, Mask, groups
from groundwork.parallel import summed, together

FRONT_WIDTHS = 11  # of the film, that the wet part of a typical cell on the front may span
THINNER = 1e-2  # a film this much thinner stands for none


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


def _mobilities(
    problem: Problem, cells: Ints, points: Floats, pressure: Floats, width: float
) -> Floats:
    """The mobility with a film, and with a far thinner one, stacked."""
    both = np.ones((2, *pressure.shape))
    for laws, rows in _by_water_table(problem, cells):
        assert laws.water_table is not None
        for values, own in zip(both, (width, THINNER * width), strict=True):
            values[rows] = laws.water_table.mobility(points[rows], pressure[rows], own)[0]
    return both


def is_dry(problem: Problem, cells: Ints, points: Floats, pressure: Floats, width: float) -> Mask:
    """Where the film gives most of the mobility, above the water table."""
    whole, thin = _mobilities(problem, cells, points, pressure, width)
    return (thin < whole / 2) & (wetness_at(problem, cells, points, pressure) < 0)


def _in_cells(problem: Problem, points: Points, lifted: Floats, width: float) -> Floats:
    cells, pressure = np.arange(problem.mesh.count), whole_pressure(problem, points, lifted)
    with together(problem.comm):
        return _mobilities(problem, cells, points.in_cells, pressure, width)


def has_film(problem: Problem, points: Points, lifted: Floats, width: float) -> bool:
    """Whether the film changes the mobility anywhere. Collective."""
    whole, thin = _in_cells(problem, points, lifted, width)
    return summed(problem.comm, whole != thin) > 0


def front_sizes(problem: Problem, points: Points, lifted: Floats) -> Floats:
    """In the cells that the water table cuts, the largest wetness; elsewhere 0. Collective."""
    with together(problem.comm):
        heights = wetness(problem, points, whole_pressure(problem, points, lifted))
    return np.where(heights.min(axis=1) < 0, heights.max(axis=1).clip(0), 0.0)


def least_width(problem: Problem, points: Points, lifted: Floats, width: float) -> float:
    """The thinnest film that is of use on this mesh. Collective.

    A cell resists as its driest part does, so with less the cells on a front would close. A soil's
    curve makes no front where the cells resolve it.
    """
    thin = _in_cells(problem, points, lifted, width)[1]
    sizes = front_sizes(problem, points, lifted)
    sizes *= thin.max(axis=1) > FRONT_WIDTHS**2 * thin.min(axis=1)
    count = summed(problem.comm, sizes > 0)
    return (summed(problem.comm, sizes**2) / max(count, 1)) ** 0.5 / FRONT_WIDTHS
