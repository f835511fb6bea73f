"""A solution with all that is read from it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from app.discrete.problem import Fields, Problem, shifted
from app.results.integrals.boundaries import BoundaryFlow, boundary_flow
from app.results.integrals.gaps import gap_integrals
from app.results.integrals.permeability import permeability_of
from app.results.sampling import Probes, sample
from app.solvers.solved import Solved
from groundwork.arrays import Floats
from groundwork.errors import SolverError
from groundwork.parallel import summed, total
from groundwork.simplex import polynomials


@dataclass(frozen=True)
class Evaluated:
    """A solved problem, its lifted pressure, and its figures. Only the figures have the datum."""

    problem: Problem
    fields: Fields
    lifted: Floats
    flow: BoundaryFlow
    probes: Probes
    pressures: Floats  # at the probes
    velocities: Floats
    units: Sequence[Solved]  # of a periodic cell
    permeability: Floats

    def at_probes(self, in_cells: Floats) -> Floats:
        """The value of each probe's cell, on every rank. Collective."""
        return total(self.problem.comm, np.append(in_cells, 0)[self.probes.cells])


def refuse_non_finite(problem: Problem, fields: Fields) -> None:
    """Collective."""
    finite = np.isfinite(fields.velocity).all() and np.isfinite(fields.pressure).all()
    if summed(problem.comm, not finite):
        raise SolverError("The solution is not finite. Check the data's sizes and units.")


def evaluate(
    problem: Problem, fields: Fields, lifted: Floats, probes: Probes, units: Sequence[Solved] = ()
) -> Evaluated:
    """Integrate over the boundaries, and sample the probes. Collective."""
    flow = boundary_flow(problem, fields, lifted)
    pressures, velocities = sample(
        problem.mesh, fields.velocity, lifted, probes.points, probes.cells
    )
    if (drive := problem.physics.drive) is not None:
        pressures += drive.ramp(probes.points)
    pressures += total(problem.comm, np.append(problem.pieces.datum, 0)[probes.cells])
    tensor = permeability_of(units)
    return Evaluated(problem, fields, lifted, flow, probes, pressures, velocities, units, tensor)


def with_whole_pressure(problem: Problem, fields: Fields, lifted: Floats) -> tuple[Fields, Floats]:
    """Add the datum to the pressures and, in a periodic cell, the mean gradient's share."""
    fields, lifted = shifted(problem, fields, problem.pieces.datum), lifted.copy()
    lifted[:, 0] += problem.pieces.datum
    if (drive := problem.physics.drive) is None:
        return fields, lifted
    dim = problem.mesh.dim
    linear = (
        drive.ramp(problem.mesh.vertices())
        @ np.linalg.inv(polynomials(1, np.eye(dim + 1)[:, 1:])).T
    )
    pressure = fields.pressure.copy()
    pressure[:, : dim + 1] += linear[:, : pressure.shape[1]]
    lifted[:, : dim + 1] += linear
    return replace(fields, pressure=pressure), lifted


def with_true_mean(problem: Problem, fields: Fields, lifted: Floats) -> tuple[Fields, Floats]:
    """Give floating pieces zero mean over the true domain, rather than over the mesh.

    The two differ by O(h²) at any degree. Returns the shifted fields and lifted pressure.
    """
    mesh, pieces = problem.mesh, problem.pieces
    if not pieces.count:
        return fields, lifted
    cells, integral = mesh.sides.cell, gap_integrals(problem, lifted[:, None])[:, 0]
    volume = gap_integrals(problem, np.ones((mesh.count, 1, 1)))[:, 0]
    whole = pieces.sums(mesh.comm, slice(None), mesh.volumes) + pieces.sums(
        mesh.comm, cells, volume
    )
    means = np.append(pieces.sums(mesh.comm, cells, integral) / whole, 0)[pieces.floating]
    lifted = lifted.copy()
    lifted[:, 0] -= means
    return shifted(problem, fields, -means), lifted
