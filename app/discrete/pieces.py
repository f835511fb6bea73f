"""The connected pieces of the domain: which have no pressure data, and the datum of the others."""

from collections.abc import Sequence
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from app.case.physics.conditions import Condition, kinds_of
from app.discrete.walls import WallData, pressure_offsets
from groundwork.arrays import Floats, Ints, components, sum_by
from groundwork.parallel import largest, total
from meshes.distributed import FlowMesh


@dataclass(frozen=True)
class Pieces:
    """Pieces that share a rate boundary share its pressure, and count as one."""

    floating: Ints  # each cell's number among the pieces without pressure data, or -1
    count: int  # of those
    datum: Floats  # each cell's piece's typical given pressure, which pressures are relative to
    of_patch: Ints  # like `floating`, for the atlas's patches

    def sums(self, comm: MPI.Comm, cells: Ints | slice, values: Floats) -> Floats:
        """Add up values that belong to cells, over each floating piece and all ranks."""
        return total(comm, sum_by(self.floating[cells] + 1, values, self.count + 1)[1:])

    def means(self, mesh: FlowMesh, values: Floats) -> Floats:
        """For each cell, the mean of cell values over its piece if that floats, else zero."""
        if not self.count:
            return np.zeros(mesh.count)
        every = slice(None)
        sums = self.sums(mesh.comm, every, mesh.volumes * values)
        return np.append(sums / self.sums(mesh.comm, every, mesh.volumes), 0)[self.floating]


def find_pieces(
    mesh: FlowMesh,
    conditions: Sequence[Condition],
    walls: WallData,
    held: Floats,
    outside: Floats,
) -> Pieces:
    """Join pieces through their rate boundaries, and tell which have pressure data.

    Args:
        held: In each cell, the mean leakance or storage, which ties the pressure to another.
        outside: The mean of that coefficient times that other pressure.
    """
    atlas, comm = mesh.atlas, mesh.comm
    count, kind = int(largest(comm, mesh.piece)) + 1, kinds_of(conditions, atlas.name)
    wells = (atlas.piece[kind.has_rate], count + atlas.name[kind.has_rate])
    joined = components(count + len(conditions), *wells)[:count]

    def sums(cells: Ints | slice, *values: Floats) -> Floats:
        by_group = sum_by(joined[mesh.piece[cells]], np.column_stack(values), joined.max() + 1)
        return total(comm, by_group).T

    given = np.flatnonzero(walls.kind.anchors_pressure)
    pressures = walls.pressure + pressure_offsets(conditions, walls.name)[:, None]
    on_sides = (walls.over_sides(pressures)[given], walls.weights[given].sum(axis=1))
    pressure, size = sums(mesh.sides.cell[given], *on_sides)
    in_cells = sums(slice(None), outside * mesh.volumes, held * mesh.volumes)
    pressure, size = np.where(size > 0, (pressure, size), in_cells)
    floats = size == 0
    number = np.where(floats, np.cumsum(floats) - 1, -1)[joined]
    datum = (pressure / np.where(floats, 1, size))[joined]
    return Pieces(number[mesh.piece], int(floats.sum()), datum[mesh.piece], number[atlas.piece])
