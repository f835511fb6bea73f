"""How wet the ground is, at points of a solution that has a water table."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from app.case.physics.water_table import Aquifer, Soil, WaterTable
from app.discrete.problem import Problem
from groundwork.arrays import Floats, Ints, batches, groups
from groundwork.parallel import together, total
from groundwork.simplex import degree_of, edges, polynomials
from meshes.locating import reference_points

THINNER = 1e-2  # of the film's width: what so thin a film leaves of the mobility is the ground's
INSET = 1e-9  # of the way to the centroid: a base that jumps at a facet is read on the cell's side

# A function of a region's water table, of points, of their whole pressures and of the film's width.
type Reading = Callable[[WaterTable, Floats, Floats, float], Floats]


def wetness(law: WaterTable, points: Floats, pressure: Floats, _: float) -> Floats:
    """The head above the base, or the pressure head. It is zero on the edge of the wet ground."""
    return law.wetness(points, pressure)


def shown_wetness(law: WaterTable, points: Floats, pressure: Floats, width: float) -> Floats:
    """The wetness, less the film's width in plan view: land that has drained keeps its film."""
    return law.wetness(points, pressure) - width * isinstance(law, Aquifer)


def water_content(law: WaterTable, points: Floats, pressure: Floats, _: float) -> Floats:
    """The wet thickness in plan view, and else the effective saturation (1 + (α|ψ|)ⁿ)^(1/n - 1)."""
    if isinstance(law, Aquifer):
        return law.wetness(points, np.minimum(pressure, law.ceiling(points))).clip(0)
    suction = (-law.wetness(points, pressure)).clip(0)
    if law.alpha is None or law.n is None:
        return 1.0 * (suction == 0)
    n = law.n(points)
    return (1 + (law.alpha(points) * suction) ** n) ** (1 / n - 1)


def moving_water(law: WaterTable, points: Floats, pressure: Floats, width: float) -> Floats:
    """The water content, continued into the film so that it stays positive."""
    if law.has_front:
        return law.mobility(points, pressure, width)[0]
    return water_content(law, points, pressure, width)


def film_share(law: WaterTable, points: Floats, pressure: Floats, width: float) -> Floats:
    """The share of the flow that the film carries."""
    thin, whole = (law.mobility(points, pressure, own)[0] for own in (THINNER * width, width))
    return 1 - thin / whole


def wet_margin(law: WaterTable, points: Floats, pressure: Floats, width: float) -> Floats:
    """A continuous function that is negative in *dry* ground, where the solution means nothing.

    There the film carries most of the flow, and the wetness is below zero by more than the film's
    width. So the error of the pressure does not make a seepage face or a drain dry.
    """
    by_film = 0.5 - film_share(law, points, pressure, width)
    return np.maximum(law.wetness(points, pressure) / width + 1, by_film)


def read_at(
    reading: Reading,
    problem: Problem,
    cells: Ints,
    points: Floats,
    pressure: Floats,
    width: float,
    elsewhere: float,
) -> Floats:
    """A reading for whole pressures (cell, point). It is `elsewhere` with no water table."""
    values = np.full(pressure.shape, elsewhere, dtype=float)
    for region, rows in groups(problem.mesh.region[cells]):
        if (law := problem.physics.laws[region].water_table) is not None:
            values[rows] = reading(law, points[rows], pressure[rows], width)
    return values


@dataclass(frozen=True)
class Moisture:
    """Takes readings in one rank's cells."""

    problem: Problem
    lifted: Floats  # the whole pressure

    @classmethod
    def of(cls, problem: Problem, lifted: Floats) -> "Moisture | None":
        """None if no region has a water table."""
        has_one = any(laws.water_table is not None for laws in problem.physics.laws)
        return cls(problem, lifted) if has_one else None

    @property
    def in_plan_view(self) -> bool:
        return any(laws.is_aquifer for laws in self.problem.physics.laws)

    @property
    def has_soil_curve(self) -> bool:
        """Whether water flows above the water table."""
        every = (laws.water_table for laws in self.problem.physics.laws)
        return any(isinstance(law, Soil) and not law.has_front for law in every)

    def read(self, reading: Reading, cells: Ints, local: Floats, elsewhere: float) -> Floats:
        """A reading at reference points: the same in all cells, or (cell, point, coordinate).

        `elsewhere` is its value in the regions that have no water table.
        """
        problem, mesh, modes = self.problem, self.problem.mesh, self.lifted.shape[1]
        assert problem.smoothing is not None
        values, width = np.empty((len(cells), local.shape[-2])), problem.smoothing.width
        for rows in batches(len(cells), values.shape[1] * modes):
            own, vertices = local if local.ndim == 2 else local[rows], mesh.vertices(cells[rows])
            basis = polynomials(degree_of(mesh.dim, modes), own)
            pressure = (basis @ self.lifted[cells[rows], :, None])[..., 0]
            inset = INSET * self.in_plan_view * (1 / (mesh.dim + 1) - own)
            points = vertices[:, :1] + (own + inset) @ edges(vertices)
            values[rows] = read_at(
                reading, problem, cells[rows], points, pressure, width, elsewhere
            )
        return values

    def sample(self, reading: Reading, points: Floats, cells: Ints, elsewhere: float) -> Floats:
        """A reading at located points, on every rank; NaN outside the domain. Collective."""
        mesh, mine, values = self.problem.mesh, np.flatnonzero(cells >= 0), np.zeros(len(points))
        with together(mesh.comm):
            local = reference_points(mesh.vertices(cells[mine]), points[mine])
            values[mine] = self.read(reading, cells[mine], local[:, None], elsewhere)[:, 0]
        return np.where(total(mesh.comm, cells >= 0) > 0, total(mesh.comm, values), np.nan)
