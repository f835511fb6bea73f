"""Find a well or another given outflow that has run dry.

Only the film can feed it then, so without a film there is no solution.
"""

import enum

import numpy as np

from app.case.physics.water_table import WaterTable
from app.discrete.problem import Problem
from app.nonlinear.newton import Iterate
from app.nonlinear.points import Points
from app.nonlinear.water_table import DEEP, whole_pressure
from app.results.moisture import film_share, read_at, wetness
from groundwork.arrays import Floats, Ints, Mask, sum_by
from groundwork.errors import place
from groundwork.parallel import largest, together, total

NEARLY_DRY = 0.1  # of the height: on a mesh, the most that a sink yields comes before it is dry
INSET = 1e-6  # of the way into the cell, as a grid may jump on the boundary


class Doubt(enum.Enum):
    """How an iteration has fared. The worse, the more readily a sink is taken for the cause."""

    NONE = enum.auto()
    STUCK = enum.auto()  # it has a solution, but cannot go on from there
    FAILED = enum.auto()


def _above_front(law: WaterTable, points: Floats, pressure: Floats, width: float) -> Floats:
    """The wetness. A soil with a curve has no level at which it stops delivering."""
    return wetness(law, points, pressure, width) + (0 if law.has_front else np.inf)


def _deepest(problem: Problem, where: Mask, points: Floats, heights: Floats) -> str | None:
    """The place of the least wetness among some points, if there are any. Collective."""
    own = []
    if where.any():
        own = [(heights[where].min(), place(points[where][heights[where].argmin()]))]
    return min(found)[1] if (found := problem.comm.allreduce(own)) else None


def _read(
    problem: Problem, cells: Ints, x: Floats, pressure: Floats, width: float, margin: float
) -> tuple[Floats, Mask, Mask]:
    """The wetness at some points; whether they are dry; and whether within a margin of that."""
    with together(problem.comm):
        heights, above, shares = (
            read_at(reading, problem, cells, x, pressure, width, elsewhere)
            for reading, elsewhere in ((wetness, np.inf), (_above_front, np.inf), (film_share, 0))
        )
    return heights, (shares > 0.5) & (heights < 0), above < margin


def _on_walls(problem: Problem, reached: Iterate, margin: float) -> str | None:
    mesh, walls, cells, width = (
        problem.mesh,
        problem.walls,
        problem.mesh.sides.cell,
        reached.smoothing.width,
    )
    x = walls.map.images + INSET * (walls.map.cells.mean(axis=1, keepdims=True) - walls.map.images)
    pressure = problem.at_images(reached.state.lifted, np.arange(len(cells)))
    pressure = np.where(walls.kind.has_rate[:, None], reached.state.trace, pressure)
    pressure += problem.pieces.datum[cells, None]
    heights, dry, low = _read(problem, cells, x, pressure, width, margin)

    # A well has one pressure, and draws through whatever part of it is wet.
    wet = sum_by(
        walls.name + 1, (~(dry | low)).sum(axis=1, dtype=float), len(problem.conditions) + 1
    )[1:]
    pumped = np.array([own.rate > 0 for own in problem.conditions]) & (total(mesh.comm, wet) == 0)
    draws = (
        walls.kind.fixes_flux[:, None] & (walls.flux > 0) & (low | dry & (heights < -DEEP * width))
    )
    draws |= np.append(pumped, False)[walls.name, None]
    if (name := largest(mesh.comm, walls.name[draws.any(axis=1)])) < 0:
        return None
    where = _deepest(problem, draws & (walls.name == name)[:, None], walls.map.images, heights)
    return f"boundary '{mesh.atlas.names[int(name)]}' runs dry at {where}"


def _in_cells(problem: Problem, points: Points, reached: Iterate, margin: float) -> str | None:
    cells, x, width = np.arange(problem.mesh.count), points.in_cells, reached.smoothing.width
    pressure = whole_pressure(problem, points, reached.state.lifted)
    heights, dry, low = _read(problem, cells, x, pressure, width, margin)
    draws = (problem.cells.source[:, :1] < 0) & (low | dry & (heights < -DEEP * width))
    where = _deepest(problem, draws, x, heights)
    return where and f"the negative source takes water from dry ground at {where}"


def dry_sink(
    problem: Problem, points: Points, reached: Iterate, doubt: Doubt = Doubt.NONE
) -> str | None:
    """What takes a given flow out of dry ground, and where, if anything does. Collective."""
    margin = {
        Doubt.NONE: -np.inf,
        Doubt.STUCK: DEEP * reached.smoothing.width,
        Doubt.FAILED: NEARLY_DRY * reached.smoothing.height,
    }[doubt]
    return _on_walls(problem, reached, margin) or _in_cells(problem, points, reached, margin)
