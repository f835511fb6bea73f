"""What a state's water table means for the film. All functions are collective."""

import numpy as np

from app.case.physics.water_table import WaterTable
from app.discrete.problem import Problem
from app.nonlinear.points import Points
from app.results.moisture import THINNER, Reading, film_share, read_at, wetness
from groundwork.arrays import Floats
from groundwork.parallel import largest, summed, together

FRONT_WIDTHS = 11  # of the film, that the wet part of a typical cell on the front may span
DEEP = 3  # widths of the film, from which the water table's own error cannot be the cause


def whole_pressure(problem: Problem, points: Points, lifted: Floats) -> Floats:
    """A lifted pressure with its datum, at the cell rule's points."""
    return lifted @ points.basis.T + problem.pieces.datum[:, None]


def _read(
    reading: Reading,
    problem: Problem,
    points: Points,
    lifted: Floats,
    width: float,
    elsewhere: float,
) -> Floats:
    cells, pressure = np.arange(problem.mesh.count), whole_pressure(problem, points, lifted)
    with together(problem.comm):
        return read_at(reading, problem, cells, points.in_cells, pressure, width, elsewhere)


def _own_mobility(law: WaterTable, points: Floats, pressure: Floats, width: float) -> Floats:
    return law.mobility(points, pressure, THINNER * width)[0]


def has_film(problem: Problem, points: Points, lifted: Floats, width: float) -> bool:
    """Whether the film changes the mobility anywhere."""
    return largest(problem.comm, _read(film_share, problem, points, lifted, width, 0)) > 0


def front_sizes(problem: Problem, points: Points, lifted: Floats) -> Floats:
    """In the cells that the water table cuts, the largest wetness; in the others, zero."""
    heights = _read(wetness, problem, points, lifted, 0, 0)
    return np.where(heights.min(axis=1) < 0, heights.max(axis=1).clip(0), 0.0)


def dry_depths(problem: Problem, points: Points, lifted: Floats, width: float) -> Floats:
    """The depth of the water at the cell rule's points, where dry ground has it `DEEP`."""
    depths = -_read(wetness, problem, points, lifted, width, 0)
    by_film = _read(film_share, problem, points, lifted, width, 0) > 0.5
    return np.where(by_film & (depths > DEEP * width), depths, 0.0)


def least_width(problem: Problem, points: Points, lifted: Floats, width: float) -> float:
    """The thinnest film that is of use on this mesh.

    A cell resists as its driest part does, so with less the cells on a front would close. A soil's
    curve makes no front where the cells resolve it.
    """
    mobility = _read(_own_mobility, problem, points, lifted, width, 1)
    sizes = front_sizes(problem, points, lifted)
    sizes *= mobility.max(axis=1) > FRONT_WIDTHS**2 * mobility.min(axis=1)
    count = summed(problem.comm, sizes > 0)
    return (summed(problem.comm, sizes**2) / max(count, 1)) ** 0.5 / FRONT_WIDTHS
