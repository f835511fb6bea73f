"""The sizes against which a solution's figures and their errors are measured."""

from dataclasses import dataclass

import numpy as np

from app.results.evaluation import Evaluated
from groundwork.arrays import EPSILON
from groundwork.parallel import largest, smallest

FLAT = 1e-9  # a range of pressure this far below the pressure or its drive is rounding
LAST_PLACES = 100  # and so is one within this many units in the last place of the datum
SEALED = 1e-12  # a cell this far below its most permeable material lets only rounding through


@dataclass(frozen=True)
class Scales:
    """What relative errors are relative to."""

    flow: float  # all that enters the domain
    pressure: float  # the range of pressure
    permeability: float  # its largest entry, in a periodic cell

    @classmethod
    def of(cls, solution: Evaluated, unseen_flow: float = 0.0) -> "Scales":
        """No scale is zero: Darcy's law gives a missing flow from the pressure, and conversely.

        `unseen_flow` is the part of the sources and fluxes that quadrature has missed. Collective.
        """
        problem, pressure = solution.problem, _pressure_range(solution)
        resistance = problem.resistance_range[0] * problem.mesh.radius ** (2 - problem.mesh.dim)
        flow = max(solution.flow.flow_scale, unseen_flow)
        if unseen_flow > solution.flow.flow_scale:
            pressure = max(pressure, unseen_flow * resistance)
        elif not solution.flow.flows:
            flow = max(flow, pressure / resistance)
        flow = flow or pressure / resistance or 1.0
        return cls(flow, pressure or flow * resistance, _permeability(solution))


def _pressure_range(solution: Evaluated) -> float:
    """The range of the pressure or, if that is rounding, its size."""
    problem, comm = solution.problem, solution.problem.comm
    datum = largest(comm, problem.pieces.datum)
    in_cells = problem.pieces.datum - datum + solution.lifted[:, 0]
    pressures = np.concatenate([in_cells, solution.flow.pressures.ravel()])
    if problem.physics.drive is not None:
        pressures = np.append(pressures, problem.physics.drive.ramp(problem.mesh.vertices()))
    low, high = smallest(comm, pressures), largest(comm, pressures)
    force = problem.cells.body_force
    drive = largest(comm, 0 if force is None else np.abs(force)) * problem.mesh.radius
    size = max(drive, abs(low), abs(high))
    flat = high - low <= max(FLAT * size, LAST_PLACES * EPSILON * abs(datum))
    return max(size, abs(datum)) if flat else high - low


def _permeability(solution: Evaluated) -> float:
    if (drive := solution.problem.physics.drive) is None:
        return 0.0
    entry = np.abs(solution.permeability).max(initial=0)
    most = drive.viscosity / solution.problem.resistance_range[0]
    return entry if entry > SEALED * most else most
