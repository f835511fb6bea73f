"""Move a refined mesh's cells between the ranks, or onto another number of ranks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from groundwork.arrays import Floats, Ints
from groundwork.parallel import fetch, largest, summed
from meshes.boundary.sides import Sides
from meshes.cpp_layer import create_dolfinx_mesh, with_corners
from meshes.distributed import CELLS_PER_RANK, FlowMesh, global_numbers

UNEVEN = 1.1  # the fullest rank's cells over the mean, above which they are shared out again

type Share = Mapping[str, NDArray]


@dataclass(frozen=True)
class Cells:
    """Some cells with all that they carry, a row each. Vertices go by their global numbers."""

    vertices: Ints
    places: Floats  # of those vertices
    zone: Ints
    piece: Ints
    patch: Ints  # (cell, facet): -1 where the facet is no side
    corners: Floats
    back: Ints

    @classmethod
    def of(cls, mesh: FlowMesh) -> "Cells":
        sides, dim, local = mesh.sides, mesh.dim, mesh.entities(0)
        patch, back = np.full((2, mesh.count, dim + 1), -1, dtype=np.int32)
        corners = np.zeros((mesh.count, dim + 1, dim, dim - 1))
        at = (sides.cell, sides.facet)
        patch[at], corners[at], back[at] = sides.patch, sides.corners, sides.back
        vertices = global_numbers(mesh.dolfinx_mesh.topology.index_map(0))[local]
        return cls(vertices, mesh.vertices(), mesh.zone, mesh.piece, patch, corners, back)

    def sides(self) -> Sides:
        at = np.nonzero(self.patch >= 0)
        return Sides(at[0], at[1], self.patch[at], self.corners[at], self.back[at])


def _own_points(mesh: FlowMesh) -> Floats:
    points = np.zeros((mesh.entities(0).max(initial=-1) + 1, mesh.dim))
    points[mesh.entities(0)] = mesh.vertices()
    return points[: mesh.dolfinx_mesh.topology.index_map(0).size_local]


def _shared_out(like: FlowMesh, cells: Cells, points: Floats) -> FlowMesh:
    """A mesh of the cells and points that all ranks bring, with the atlas of another."""
    comm = like.comm
    few = summed(comm, len(cells.zone)) < CELLS_PER_RANK * comm.size
    owners = np.full(len(cells.zone), comm.rank) if few else None
    dolfinx_mesh = create_dolfinx_mesh(comm, cells.vertices, np.ascontiguousarray(points), owners)

    original = np.array(dolfinx_mesh.topology.original_cell_index)
    own = Cells(*fetch(comm, original, vars(cells).values()))
    if like.period is not None:
        dolfinx_mesh = with_corners(dolfinx_mesh, own.places)
    return replace(
        like,
        dolfinx_mesh=dolfinx_mesh,
        zone=own.zone,
        piece=own.piece,
        sides=own.sides(),
        ancestry=(),
    )


def balanced(mesh: FlowMesh) -> FlowMesh:
    """The same mesh, with about as many cells on each rank. Collective."""
    if largest(mesh.comm, mesh.count) <= UNEVEN * mesh.total_count / mesh.comm.size:
        return mesh
    return _shared_out(mesh, Cells.of(mesh), _own_points(mesh))


def share_of(mesh: FlowMesh) -> Share:
    """This rank's cells and points, without the atlas."""
    return vars(Cells.of(mesh)) | {"points": _own_points(mesh)}


def from_shares(first: FlowMesh, shares: Sequence[Share]) -> FlowMesh:
    """A refinement of a first mesh, from its shares on any number of ranks. Collective.

    Each rank brings some or none of them, so that in the order of ranks they are in their own.
    """
    whole = {
        name: np.concatenate([like[:0], *(share[name] for share in shares)])
        for name, like in share_of(first).items()
    }
    points = whole.pop("points")
    return _shared_out(first, Cells(**whole), points)
