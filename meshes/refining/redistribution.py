"""Move a refined mesh's cells between the ranks, and to and from a file."""

import io
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path

import numpy as np

from groundwork.arrays import Floats, Ints
from groundwork.parallel import largest
from meshes.boundary.sides import Sides
from meshes.cpp_layer import create_dolfinx_mesh, with_corners
from meshes.distributed import CELLS_PER_RANK, FlowMesh, global_numbers

UNEVEN = 1.1  # the fullest rank's cells over the mean, above which they are shared out again


@dataclass(frozen=True)
class Cells:
    """Some cells with all that they carry, a row each. Vertices go by their global numbers."""

    vertices: Ints
    places: Floats  # of those vertices
    region: Ints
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
        return cls(vertices, mesh.vertices(), mesh.region, mesh.piece, patch, corners, back)

    @classmethod
    def joined(cls, shares: list["Cells"]) -> "Cells":
        return cls(*(np.concatenate([getattr(s, key.name) for s in shares]) for key in fields(cls)))

    def select(self, rows: Ints) -> "Cells":
        return Cells(*(column[rows] for column in vars(self).values()))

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
    starts = np.cumsum([0, *comm.allgather(len(cells.region))])
    few = starts[-1] < CELLS_PER_RANK * comm.size
    owners = np.full(len(cells.region), comm.rank) if few else None
    dolfinx_mesh = create_dolfinx_mesh(comm, cells.vertices, np.ascontiguousarray(points), owners)

    original = np.array(dolfinx_mesh.topology.original_cell_index)
    source = np.searchsorted(starts, original, side="right") - 1
    asked = comm.alltoall([original[source == rank] - starts[rank] for rank in range(comm.size)])
    received = Cells.joined(comm.alltoall([cells.select(rows) for rows in asked]))
    own = received.select(np.argsort(np.argsort(source, kind="stable")))
    if like.period is not None:
        dolfinx_mesh = with_corners(dolfinx_mesh, own.places)
    return replace(
        like,
        dolfinx_mesh=dolfinx_mesh,
        region=own.region,
        piece=own.piece,
        sides=own.sides(),
        ancestry=(),
    )


def balanced(mesh: FlowMesh) -> FlowMesh:
    """The same mesh, with about as many cells on each rank. Collective."""
    if largest(mesh.comm, mesh.count) <= UNEVEN * mesh.total_count / mesh.comm.size:
        return mesh
    return _shared_out(mesh, Cells.of(mesh), _own_points(mesh))


def packed(mesh: FlowMesh, label: str, **notes: int) -> bytes:
    """The mesh without its atlas, with a label and notes, as a .npz file on rank 0. Collective."""
    cells, points = mesh.comm.gather(Cells.of(mesh)), mesh.comm.gather(_own_points(mesh))
    if cells is None or points is None:
        return b""
    file, arrays = io.BytesIO(), vars(Cells.joined(cells)) | notes
    np.savez_compressed(
        file, points=np.concatenate(points), label=label, allow_pickle=False, **arrays
    )
    return file.getvalue()


def read_packed(path: Path, label: str) -> dict[str, Ints] | None:
    """The arrays in a file of `packed`, or None if it is absent, damaged or labelled otherwise."""
    try:
        with np.load(path, allow_pickle=False) as file:
            return dict(file) if str(file["label"]) == label else None
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile, zlib.error):
        return None


def unpacked(first: FlowMesh, arrays: Mapping[str, Ints] | None) -> FlowMesh:
    """A refinement of a first mesh, from the arrays of its file on rank 0. Collective."""
    if arrays is None:
        return _shared_out(first, Cells.of(first).select(np.zeros(0, int)), _own_points(first)[:0])
    return _shared_out(first, Cells(*(arrays[key.name] for key in fields(Cells))), arrays["points"])
