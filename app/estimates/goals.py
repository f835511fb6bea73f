"""The figures that get bars, and the dual problems that tell how much each feels an error.

A dual problem has the matrix of the problem itself. Its data are a unit pressure on the boundary
whose outflow is wanted, a unit inflow where a mean pressure is, a unit drop across a barrier, or a
unit source at a probe.
"""

import enum
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from app.discrete.problem import Problem, without_data
from app.results.evaluation import Evaluated
from groundwork.arrays import Floats
from groundwork.parallel import largest, smallest
from groundwork.simplex import polynomials
from meshes.locating import reference_points

FLAT = 1e-9  # a range of pressure this far below the pressure or its drive is rounding
SEALED = 1e-12  # a cell this far below its loosest material lets only rounding through
GOLDEN = (5**0.5 - 1) / 2  # its multiples' fractions never repeat, whatever symmetry there is


class Quantity(enum.Enum):
    OUTFLOW = enum.auto()
    MEAN_PRESSURE = enum.auto()
    BARRIER_FLOW = enum.auto()
    PROBE_PRESSURE = enum.auto()
    PERMEABILITY = enum.auto()


@dataclass(frozen=True)
class Goal:
    """One figure that counts in the overall bar."""

    quantity: Quantity
    index: int  # of its probe, of its entry of the matrix, or of its name in the atlas
    given: bool  # by the boundary's condition, so that only its integration can be wrong

    @property
    def needs_dual(self) -> bool:
        """A permeability does not, as the unit problems are each other's duals."""
        return not self.given and self.quantity != Quantity.PERMEABILITY


def values_of(goals: Sequence[Goal], solution: Evaluated) -> Floats:
    """The goals' figures."""
    names, flow = solution.problem.mesh.atlas.names, solution.flow

    def value(goal: Goal) -> float:
        match goal.quantity:
            case Quantity.OUTFLOW:
                return flow.boundaries[names[goal.index]].outflow
            case Quantity.MEAN_PRESSURE:
                return flow.boundaries[names[goal.index]].mean_pressure
            case Quantity.BARRIER_FLOW:
                return flow.barriers[names[goal.index]].flow
            case Quantity.PERMEABILITY:
                return solution.permeability.flat[goal.index]
        return solution.pressures[goal.index]

    return np.array(list(map(value, goals)))


@dataclass(frozen=True)
class Scales:
    """What bars are relative to."""

    flow: float  # all that enters the domain
    pressure: float  # the range of pressure
    permeability: float  # its largest entry, in a periodic cell

    @classmethod
    def of(cls, solution: Evaluated, unseen_flow: float = 0.0) -> "Scales":
        """A solution without a flow or a range gets the one that goes with the other. Collective.

        `unseen_flow` is what the data hold beyond what the solution has seen of them.
        """
        problem, comm = solution.problem, solution.problem.comm
        pressures = np.concatenate([solution.lifted[:, 0], solution.flow.pressures.ravel()])
        if problem.physics.drive is not None:
            pressures = np.append(pressures, problem.physics.drive.ramp(problem.mesh.vertices()))
        low, high = smallest(comm, pressures), largest(comm, pressures)
        force = problem.cells.body_force
        drive = largest(comm, 0 if force is None else np.abs(force)) * problem.mesh.radius
        size = max(drive, abs(low), abs(high))
        pressure = high - low if high - low > FLAT * size else size
        resistance = problem.resistance_range[0] * problem.mesh.radius ** (2 - problem.mesh.dim)
        flow = max(solution.flow.flow_scale, unseen_flow)
        if unseen_flow > solution.flow.flow_scale:
            pressure = max(pressure, unseen_flow * resistance)
        flow = flow or pressure / resistance or 1.0
        permeability = np.abs(solution.permeability).max(initial=0)
        if problem.physics.drive is not None:
            loosest = problem.physics.drive.viscosity / problem.resistance_range[0]
            permeability = permeability if permeability > SEALED * loosest else loosest
        return cls(flow, pressure or flow * resistance, permeability)

    def for_goal(self, goal: Goal) -> float:
        if goal.quantity == Quantity.PERMEABILITY:
            return self.permeability
        return (
            self.flow
            if goal.quantity in (Quantity.OUTFLOW, Quantity.BARRIER_FLOW)
            else self.pressure
        )


def goals_of(solution: Evaluated) -> list[Goal]:
    """Boundaries' outflows and pressures, barriers' flows, K's entries, and probes' pressures."""
    goals = []
    for index, condition in enumerate(solution.problem.conditions):
        if condition.kind.is_barrier:
            goals.append(Goal(Quantity.BARRIER_FLOW, index, condition.kind.is_sealed))
            continue
        goals += [
            Goal(Quantity.OUTFLOW, index, condition.kind.fixes_outflow),
            Goal(Quantity.MEAN_PRESSURE, index, condition.kind.fixes_pressure),
        ]
    goals += [Goal(Quantity.PERMEABILITY, i, False) for i in range(solution.permeability.size)]
    probes = range(len(solution.pressures))
    return goals + [Goal(Quantity.PROBE_PRESSURE, index, False) for index in probes]


def dual_problem(
    problem: Problem, goals: Sequence[Goal], solution: Evaluated, scales: Scales
) -> Problem:
    """The dual of a sum of relative figures. Their weights differ, so that they do not cancel."""
    dual, mesh = without_data(problem), problem.mesh
    measures = solution.flow.measures
    pressures, fluxes, drops = np.zeros((3, len(measures) + 1))  # the last are for interfaces
    sources = np.zeros(len(solution.pressures))
    for turn, goal in enumerate(goals):
        weight = (-1) ** turn * (1 + turn * GOLDEN % 1) / scales.for_goal(goal)
        if goal.quantity == Quantity.OUTFLOW:
            pressures[goal.index] = weight
        elif goal.quantity == Quantity.MEAN_PRESSURE:
            fluxes[goal.index] = -weight / measures[goal.index]
        elif goal.quantity == Quantity.BARRIER_FLOW:
            drops[goal.index] = weight
        else:
            sources[goal.index] = weight
    dual.walls.pressure[:] = pressures[dual.walls.name, None]
    dual.walls.flux[:] = (fluxes[dual.walls.name] * dual.walls.counted)[:, None]
    dual.walls.body_drop[:] = (drops[dual.walls.name] * dual.walls.counted)[:, None]

    mine = np.flatnonzero((solution.probes.cells >= 0) & (sources != 0))
    cells = solution.probes.cells[mine]
    local = reference_points(mesh.vertices(cells), solution.probes.points[mine])
    spikes = polynomials(problem.element.degree - 1, local) / mesh.volumes[cells, None]
    np.add.at(dual.cells.source, cells, sources[mine, None] * spikes)
    return dual
