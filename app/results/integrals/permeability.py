"""A periodic cell's effective permeability K, with ⟨u⟩ = -(K/μ) × the mean gradient."""

from collections.abc import Sequence

import numpy as np

from app.discrete.problem import Problem
from app.results.figures import CellFigures
from app.results.integrals.gaps import gap_integrals
from app.solvers.solved import Solved
from groundwork.arrays import Floats
from groundwork.parallel import summed, total


def _mean_velocity(problem: Problem, velocity: Floats) -> Floats:
    """Over the whole cell, solids counting as zero. The gaps count where they are corrected."""
    mesh = problem.mesh
    assert mesh.period is not None
    corrected = problem.walls.kind.is_corrected & problem.method.correction
    integral = mesh.volumes @ velocity[:, :, 0] + corrected @ gap_integrals(problem, velocity)
    return total(mesh.comm, integral) / mesh.period.lengths.prod()


def permeability_of(units: Sequence[Solved]) -> Floats:
    """K over the periodic axes, from the unit problems' solutions. Collective."""
    if not units or (drive := units[0].problem.physics.drive) is None:
        return np.zeros((0, 0))
    columns = [_mean_velocity(unit.problem, unit.fields.velocity) for unit in units]
    return drive.viscosity * np.transpose(columns)[drive.period.axes]


def cell_figures(problem: Problem, permeability: Floats) -> CellFigures | None:
    """What is reported of a periodic cell beside K. Collective."""
    mesh = problem.mesh
    if mesh.period is None:
        return None
    gaps = gap_integrals(problem, np.ones((mesh.count, 1, 1)))
    volume = summed(mesh.comm, mesh.volumes) + summed(mesh.comm, gaps)
    values, vectors = np.linalg.eigh((permeability + permeability.T) / 2)
    directions = vectors.T[::-1] @ np.eye(mesh.dim)[mesh.period.axes]
    directions *= np.sign(
        directions[np.arange(len(values)), np.abs(directions).argmax(axis=1), None]
    )
    return CellFigures(
        axes="".join("xyz"[axis] for axis in mesh.period.axes),
        principal_values=values[::-1].tolist(),
        principal_directions=(directions + 0.0).tolist(),
        open_fraction=volume / float(mesh.period.lengths.prod()),
    )
