"""The solution at points of the true domain."""

from dataclasses import dataclass

import numpy as np

from groundwork.arrays import Floats, Ints, batches
from groundwork.errors import InputError, place
from groundwork.parallel import total
from groundwork.simplex import degree_of, polynomials
from meshes.distributed import FlowMesh
from meshes.locating import locate, reference_points
from meshes.serial import SOLID


@dataclass(frozen=True)
class Probes:
    """Points, with each one's cell on the rank that serves it, and -1 on the others."""

    points: Floats
    cells: Ints


def locate_probes(
    mesh: FlowMesh, points: Floats, key: str = "output.probes", noun: str = "probe"
) -> Ints:
    """Each probe's cell on the rank that serves it. Refuses a probe outside the true domain."""
    if not len(points):
        return np.zeros(0, int)
    cells = locate(mesh, points)
    if len(lost := np.flatnonzero(total(mesh.comm, cells >= 0) == 0)):
        solid = ", or in a solid cell" if SOLID in mesh.atlas.names else ""
        raise InputError(
            f"{key}: the {noun} at {place(points[lost[0]])} is outside the domain{solid}. "
            "Move it inside, or onto the boundary."
        )
    return cells


def sample(
    mesh: FlowMesh, velocity: Floats, lifted: Floats, points: Floats, cells: Ints
) -> tuple[Floats, Floats]:
    """The lifted pressures and the velocities, on every rank; NaN outside the domain."""
    pressures, velocities = np.zeros(len(points)), np.zeros(points.shape)
    mine = np.flatnonzero(cells >= 0)
    for batch in batches(len(mine), lifted.shape[1]):
        rows, own = mine[batch], cells[mine[batch]]
        local = reference_points(mesh.vertices(own), points[rows])
        basis = polynomials(degree_of(mesh.dim, lifted.shape[1]), local)
        pressures[rows] = np.einsum("ni,ni->n", lifted[own], basis)
        velocities[rows] = np.einsum("nai,ni->na", velocity[own], basis[:, : velocity.shape[2]])
    pressures, velocities = total(mesh.comm, pressures), total(mesh.comm, velocities)
    outside = total(mesh.comm, cells >= 0) == 0
    pressures[outside], velocities[outside] = np.nan, np.nan
    return pressures, velocities
