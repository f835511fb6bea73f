"""Meshes, numberings and spaces that DOLFINx's public interface cannot build.

Every use of `dolfinx.cpp` and of `_cpp_object` is here: check this file after an upgrade.
"""

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx.common import IndexMap
from dolfinx.fem import FunctionSpace

from groundwork.arrays import Floats, Ints
from groundwork.simplex import CELL_TYPE, simplices_of
from groundwork.stacks import select

MPI_TAG = 1201  # the one that DOLFINx's own index maps use to find their neighbours


def index_map_of(comm: MPI.Comm, owned: int, ghosts: Ints, owners: Ints) -> IndexMap:
    """A numbering of our own, from each ghost's global number and its owner. Collective."""
    return IndexMap(comm, owned, ghosts.astype(np.int64), owners.astype(np.int32), MPI_TAG)


def create_dolfinx_mesh(
    comm: MPI.Comm, cells: Ints, points: Floats, owners: Ints | None
) -> dolfinx.mesh.Mesh:
    """A DOLFINx mesh with its facets. Cells go to `owners`, or else as a partitioner decides."""
    dim = points.shape[1]
    domain = ufl.Mesh(_linear_element(dim))

    def as_given(*_: object) -> dolfinx.cpp.graph.AdjacencyList_int32:
        return dolfinx.cpp.graph.AdjacencyList_int32(np.array(owners, dtype=np.int32))

    partitioner = None if owners is None or comm.size == 1 else as_given
    dolfinx_mesh = dolfinx.mesh.create_mesh(comm, cells, domain, points, partitioner)
    dolfinx_mesh.topology.create_connectivity(dim - 1, dim)
    return dolfinx_mesh


def with_ghost_cells(dolfinx_mesh: dolfinx.mesh.Mesh, across: Ints) -> dolfinx.mesh.Mesh:
    """A copy with the same partition, in which cells that share a facet are ghosted. Collective.

    `across` is the rank beyond each facet of each cell, or else the cell's own rank.
    """
    comm, dim, geometry = dolfinx_mesh.comm, dolfinx_mesh.topology.dim, dolfinx_mesh.geometry
    ranks = np.column_stack([np.full(len(across), comm.rank), np.sort(across, axis=1)])
    wanted = (ranks != comm.rank) & (np.diff(ranks, prepend=-1) != 0)
    wanted[:, 0] = True  # the first destination owns the cell
    offsets = np.append(0, np.cumsum(wanted.sum(axis=1))).astype(np.int32)
    destinations = dolfinx.cpp.graph.AdjacencyList_int32(ranks[wanted].astype(np.int32), offsets)
    nodes = geometry.index_map()
    cells = nodes.local_to_global(geometry.dofmaps[0].ravel()).reshape(-1, dim + 1)
    points, domain = geometry.x[: nodes.size_local, :dim], ufl.Mesh(_linear_element(dim))
    ghosted = dolfinx.mesh.create_mesh(comm, cells, domain, points, lambda *_: destinations)
    ghosted.topology.create_connectivity(dim - 1, dim)
    return ghosted


def dolfinx_mesh_in_rows(comm: MPI.Comm, cells: Ints, points: Floats) -> dolfinx.mesh.Mesh:
    """A DOLFINx mesh of a plane lattice on a single rank, numbered row by row.

    That costs a sixth of DOLFINx's graph ordering. The rows run against the slant of the boxes'
    diagonals, as multigrid otherwise needs half as many iterations again.
    """
    slant = np.diff(simplices_of(points, cells[:, [0, 1, 2, 0]]), axis=1).prod(axis=2).sum()
    order = np.lexsort((points[:, 0] * (-1 if slant > 0 else 1), points[:, 1]))
    cells = np.argsort(order)[cells]
    original = np.argsort(cells.sum(axis=1), kind="stable")
    vertices = IndexMap(comm, len(points))
    return dolfinx_mesh_in_place(vertices, select(cells, original), points[order], original)


def dolfinx_mesh_in_place(
    vertices: IndexMap, cells: Ints, points: Floats, original: Ints | None = None
) -> dolfinx.mesh.Mesh:
    """A DOLFINx mesh of cells that stay on their ranks and in their order. Collective.

    `cells` and `points` go by the local numbers of `vertices`, all of which must be in use.
    `original` becomes the `original_cell_index`, in place of the cells' global numbers.
    This is several times as fast as `create_dolfinx_mesh`, which builds a graph and sorts it.
    """
    cell_map, cells = IndexMap(vertices.comm, len(cells)), cells.astype(np.int32)
    topology = dolfinx.cpp.mesh.Topology(
        dolfinx.mesh.CellType[CELL_TYPE[points.shape[1]].name],
        vertices,
        cell_map,
        dolfinx.cpp.graph.AdjacencyList_int32(cells),
        np.arange(*cell_map.local_range) if original is None else original,
    )
    topology.create_connectivity(topology.dim - 1, topology.dim)
    return _with_geometry(topology, vertices, cells, points)


def with_corners(dolfinx_mesh: dolfinx.mesh.Mesh, corners: Floats) -> dolfinx.mesh.Mesh:
    """A mesh of the same topology, in which each cell has coordinates of its own. Collective."""
    count, width, dim = corners.shape
    numbers = np.arange(count * width, dtype=np.int32).reshape(count, width)
    nodes = IndexMap(dolfinx_mesh.comm, numbers.size)
    return _with_geometry(
        dolfinx_mesh.topology._cpp_object, nodes, numbers, corners.reshape(-1, dim)
    )


def _with_geometry(
    topology: dolfinx.cpp.mesh.Topology, nodes: IndexMap, of_cells: Ints, points: Floats
) -> dolfinx.mesh.Mesh:
    """A topology with coordinates. DOLFINx has no public way to put the two together."""
    element = dolfinx.fem.coordinate_element(topology.cell_type, 1)
    numbers = np.concatenate([np.arange(*nodes.local_range), nodes.ghosts])
    geometry = dolfinx.mesh.create_geometry(
        nodes, of_cells, element, np.ascontiguousarray(points), numbers
    )
    joined = dolfinx.cpp.mesh.Mesh_float64(nodes.comm, topology, geometry._cpp_object)
    return dolfinx.mesh.Mesh(joined, ufl.Mesh(_linear_element(points.shape[1])))


def _linear_element(dim: int) -> ufl.AbstractFiniteElement:
    return basix.ufl.element("Lagrange", CELL_TYPE[dim], 1, shape=(dim,))


def renumbered(space: FunctionSpace, dofs: Ints, index_map: IndexMap) -> FunctionSpace:
    """A scalar space with the same element and other degrees of freedom."""
    dolfinx_mesh, cpp = space.mesh, dolfinx.cpp
    cells = cpp.graph.AdjacencyList_int32(np.ascontiguousarray(dofs, dtype=np.int32))
    dofmap = cpp.fem.DofMap(space.dofmap.dof_layout, index_map, 1, cells, 1)
    inner = cpp.fem.FunctionSpace_float64(
        dolfinx_mesh._cpp_object, space.element._cpp_object, dofmap
    )
    return dolfinx.fem.FunctionSpace(dolfinx_mesh, space.ufl_element(), inner)


def vtk_order(dim: int, count: int) -> Ints:
    """The permutation that puts the `count` nodes of a Lagrange simplex in VTK's order."""
    return np.argsort(dolfinx.cpp.io.perm_vtk(dolfinx.mesh.CellType[CELL_TYPE[dim].name], count))
