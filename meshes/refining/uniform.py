"""Uniform refinement in parallel, with the new vertices moved onto the true surfaces.

DOLFINx's own refinement breaks ties by global numbers, so its meshes depend on the number of
ranks. Here they do not, and every cell's children stay on its rank.
"""

from dataclasses import dataclass, replace

import dolfinx
import numpy as np

from groundwork.arrays import Floats, Ints, length
from groundwork.simplex import facet_vertices, ordered
from meshes.boundary.sides import Sides
from meshes.cpp_layer import create_dolfinx_mesh, dolfinx_mesh_in_place, with_corners
from meshes.distributed import FlowMesh, Halving, global_numbers
from meshes.nodes import Nodes
from meshes.refining.fitting import Children, safe_shifts

# Children by the nodes of the quadratic element: the vertices, then the edges' midpoints.
_TRIANGLES = np.array([[0, 5, 4], [1, 3, 5], [2, 4, 3], [3, 4, 5]])
_CORNERS = [[0, 7, 8, 9], [1, 5, 6, 9], [2, 4, 6, 8], [3, 4, 5, 7]]
_DIAGONALS = np.array([[4, 9], [5, 8], [6, 7]])
_EQUATORS = [[5, 6, 8, 7], [4, 6, 9, 7], [4, 5, 9, 8]]
_TETRAHEDRA = np.array(
    [
        _CORNERS + [[*axis, ring[i - 1], ring[i]] for i in range(4)]
        for axis, ring in zip(_DIAGONALS, _EQUATORS, strict=True)
    ]
)


def refine(mesh: FlowMesh) -> FlowMesh:
    """Halve every edge."""
    nodes = Nodes.of(mesh, 2)
    children = _children(nodes).reshape(-1, mesh.dim + 1)
    parents = np.repeat(np.arange(mesh.count), 2**mesh.dim)
    placed = _Placed.of(nodes, nodes.shifts(mesh.sides), parents, children)
    dolfinx_mesh = dolfinx_mesh_in_place(nodes.index_map, placed.cells, placed.points)
    finer = placed.as_mesh(dolfinx_mesh, slice(None)).mesh
    return replace(finer, size=mesh.size / 2, ancestry=(*mesh.ancestry, _halving(nodes)))


def _halving(nodes: Nodes) -> Halving:
    mesh = nodes.mesh
    vertices = mesh.dolfinx_mesh.topology.index_map(0)
    pairs = np.vstack([np.arange(mesh.dim + 1)[:, None].repeat(2, axis=1), nodes.edge_ends])
    ends = np.empty((nodes.count, 2), dtype=np.int64)
    ends[nodes.of_cells] = global_numbers(vertices)[mesh.entities(0)[:, pairs]]
    return Halving(vertices.size_local, ends[: nodes.index_map.size_local])


@dataclass(frozen=True)
class Subdivision:
    """A finer mesh, and where its cells come from."""

    mesh: FlowMesh
    parents: Ints
    children: Ints  # each cell's vertices, as nodes of its parent


def subdivide(nodes: Nodes, shifts: Floats, parents: Ints, children: Ints) -> Subdivision:
    """Replace cells by children, whose vertices are quadratic `nodes` of their `parents`.

    The nodes move by `shifts`, onto the true surfaces. Not all of them need be used.
    """
    comm, index_map = nodes.mesh.comm, nodes.index_map
    placed, count = _Placed.of(nodes, shifts, parents, children), len(parents)
    numbers, points = global_numbers(index_map)[placed.cells], placed.points[: index_map.size_local]
    dolfinx_mesh = create_dolfinx_mesh(comm, numbers, points, np.full(count, comm.rank))
    first = comm.scan(count) - count  # type: ignore[attr-defined]
    return placed.as_mesh(dolfinx_mesh, np.array(dolfinx_mesh.topology.original_cell_index) - first)


@dataclass(frozen=True)
class _Placed:
    """Children in their final places, with their vertices in order."""

    nodes: Nodes
    parents: Ints
    children: Ints  # their vertices, as nodes of their parents
    cells: Ints  # and by the nodes' local numbers
    points: Floats  # of the nodes
    places: Floats  # of each parent's nodes, as those on a periodic cell's seam have two

    @classmethod
    def of(cls, nodes: Nodes, shifts: Floats, parents: Ints, children: Ints) -> "_Placed":
        mesh = nodes.mesh
        places = nodes.weights @ mesh.vertices()
        listed = len(nodes.points) * parents[:, None] + children
        cells = nodes.of_cells.ravel()[listed]
        unmoved = Children(nodes, cells, places.reshape(-1, mesh.dim), listed, mesh.zone[parents])
        places += safe_shifts(unmoved, shifts)[nodes.of_cells]
        points = np.zeros((nodes.count, mesh.dim))
        points[nodes.of_cells] = places
        order = ordered(listed, places.reshape(-1, mesh.dim))
        cells, children = (np.take_along_axis(a, order, axis=1) for a in (cells, children))
        return cls(nodes, parents, children, cells, points, places)

    def as_mesh(self, dolfinx_mesh: dolfinx.mesh.Mesh, rows: Ints | slice) -> Subdivision:
        """The finer mesh, given a DOLFINx mesh whose cells are these `rows`."""
        mesh, parents, children = self.nodes.mesh, self.parents[rows], self.children[rows]
        if mesh.period is not None:
            dolfinx_mesh = with_corners(dolfinx_mesh, self.places[parents[:, None], children])
        finer = replace(
            mesh,
            dolfinx_mesh=dolfinx_mesh,
            zone=mesh.zone[parents],
            piece=mesh.piece[parents],
            sides=_inherited_sides(self.nodes, parents, children),
            ancestry=(),
        )
        return Subdivision(finer, parents, children)


def _inherited_sides(nodes: Nodes, parents: Ints, children: Ints) -> Sides:
    """A child has a side where all its vertices but one are on a side of its parent."""
    mesh, sides = nodes.mesh, nodes.mesh.sides
    side_of = np.full((mesh.count, mesh.dim + 1), -1)
    side_of[sides.cell, sides.facet] = np.arange(len(sides))
    cell, parents_facet = np.nonzero(side_of[parents] >= 0)
    off_side = nodes.weights[children[cell], parents_facet[:, None]] > 0
    keep = off_side.sum(axis=1) == 1
    cell, parents_facet, facet = cell[keep], parents_facet[keep], off_side[keep].argmax(axis=1)

    side, on_facet = side_of[parents[cell], parents_facet], facet_vertices(mesh.dim)
    vertices = children[cell[:, None], on_facet[facet]]
    within = nodes.weights[vertices[:, :, None], on_facet[parents_facet][:, None]]
    return Sides(cell, facet, sides.patch[side], within @ sides.corners[side], sides.back[side])


def _children(nodes: Nodes) -> Ints:
    """Each cell's children. A tetrahedron's inner four share its shortest diagonal."""
    if nodes.mesh.dim == 2:
        return np.broadcast_to(_TRIANGLES, (nodes.mesh.count, 4, 3))
    places = nodes.weights @ nodes.mesh.vertices()
    diagonals = length(places[:, _DIAGONALS[:, 0]] - places[:, _DIAGONALS[:, 1]])
    return _TETRAHEDRA[np.argmin(diagonals * [1, 1 + 1e-6, 1 + 2e-6], axis=1)]  # breaks ties
