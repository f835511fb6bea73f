"""A solution's errors in each cell, times how much a figure feels them.

The error of a figure is the energy product of the solution's error and its dual's. Bounding that
cell by cell leaves no room for the cancellations that can hide it from a change of degree.
"""

import enum
from dataclasses import dataclass, replace

import numpy as np

from app.discrete.problem import Fields, Problem
from app.estimates.indicator import Averaging, indicate
from app.estimates.unresolved import Unresolved
from app.results.scales import Scales
from groundwork.arrays import Floats, dot, length, sum_by
from groundwork.parallel import summed
from groundwork.simplex import diameter

STILL = 1e-12  # a power this far below the flow times the range of pressure is rounding


class Cause(enum.Enum):
    """Where an error comes from. The values complete "the mesh does not resolve ..."."""

    SOLUTION = "the solution"
    CURVE = "the flow along the curve"
    PERMEABILITY = "the permeability"
    SOURCE = "the source or the body force"
    CONDITION = "the boundary's data"


@dataclass(frozen=True)
class Measured:
    """A solution, primal or dual, by its norms in each cell."""

    error: Floats  # η_K
    energy: Floats  # ‖R^½ u‖_K
    pressure: Floats  # |p|, relative to the datum
    pressure_rest: Floats  # the root mean square of p - Πp

    @classmethod
    def of(
        cls, averaging: Averaging, problem: Problem, fields: Fields, lifted: Floats
    ) -> "Measured":
        """Collective."""
        error, energy = indicate(
            problem, fields.velocity, averaging.continuous(problem, fields, lifted)
        )
        size = np.abs(lifted[:, 0] - problem.pieces.datum) + length(lifted[:, 1:])
        return cls(error, energy, size, length(lifted[:, problem.element.pressure_modes :]))

    def times(self, factor: float) -> "Measured":
        return Measured(*(factor * norms for norms in vars(self).values()))

    def as_dual(self, problem: Problem, scales: Scales) -> "Measured":
        """The solution itself, scaled to stand in for the dual of any relative figure.

        It is that dual, for the flow between two pressures. Collective.
        """
        power, typical = summed(problem.comm, self.energy**2), scales.flow * scales.pressure
        dual = self.times(1 / (power if power > STILL * typical else typical))
        return replace(dual, pressure=np.full(len(self.error), 1 / scales.flow))


class Bounds:
    """The errors of one solution, ready to be weighed by any dual."""

    def __init__(self, problem: Problem, solution: Measured, unresolved: Unresolved) -> None:
        mesh, walls = problem.mesh, problem.walls
        self.problem, self.solution, self._unresolved = problem, solution, unresolved
        across = np.abs(dot(walls.map.offset, walls.map.facet_normal[:, None]))
        self.gap = self._by_cell((across * walls.weights).sum(axis=1)) / mesh.volumes

    def _by_cell(self, on_sides: Floats) -> Floats:
        mesh = self.problem.mesh
        return sum_by(mesh.sides.cell, on_sides, mesh.count)

    def speed(self, solution: Measured) -> Floats:
        """The root mean square of the velocity in each cell."""
        problem = self.problem
        return solution.energy / np.sqrt(problem.cells.resistance * problem.mesh.volumes)

    def weighed(self, dual: Measured) -> dict[Cause, Floats]:
        """Each cell's share of the error of the dual's figure, by its cause."""
        problem, solution, missed = self.problem, self.solution, self._unresolved
        speed, dual_speed = self.speed(solution), self.speed(dual)
        unbalanced = problem.cells.source_rest * problem.mesh.volumes * dual.pressure_rest
        leakance = problem.walls.leakance.mean(axis=1)
        resistance = 2 * problem.walls.barrier_resistance.mean(axis=1)
        np.divide(1, leakance, out=resistance, where=leakance > 0)
        # A flow that leaks through α has a drop of u / α, which errs as α does.
        drop = (
            self._by_cell(missed.pressure) + self._by_cell(missed.leakance * resistance**2) * speed
        )
        return {
            Cause.SOLUTION: solution.error * dual.error + unbalanced,
            # The cells' polynomials err in the gap too, where the dual's do not make up for it.
            Cause.CURVE: self.gap * solution.error * dual.energy
            + self._by_cell(missed.area) * speed * dual.pressure,
            Cause.PERMEABILITY: missed.resistivity * solution.energy * dual.energy,
            Cause.SOURCE: missed.source * dual.pressure + missed.body_force * dual_speed,
            Cause.CONDITION: self._by_cell(missed.flux) * dual.pressure + drop * dual_speed,
        }

    def at_points(self, error: Floats) -> tuple[Floats, Floats]:
        """How far off the pressure and the velocity may be at a point of each cell, given η_K.

        The largest value of a polynomial of degree k + 1 is about k + 2 times its root mean square,
        and its integral over the cell's width about as many times smaller.
        """
        mesh, resistance = self.problem.mesh, self.problem.cells.resistance
        speed = error / np.sqrt(resistance * mesh.volumes)
        pressure = speed * resistance * diameter(mesh.vertices())
        return pressure, speed * (self.problem.element.degree + 2)
