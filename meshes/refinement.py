"""Uniform refinement in parallel, with the new vertices moved onto the true surfaces.

DOLFINx's own refinement breaks ties by global numbers, so its meshes depend on the number of
ranks. Here they do not, and every cell's children stay on its rank.
"""

from dataclasses import dataclass, replace

import numpy as np

from groundwork.arrays import Floats, Ints, length
from groundwork.simplex import determinant, edges, facet_vertices, ordered
from meshes.boundary.sides import Sides
from meshes.distributed import FlowMesh, create_native, with_corners
from meshes.nodes import Nodes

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
CRUSHED = 0.2  # the least share of its volume that a child may keep when vertices move
# What is left of a move that crushes a cell, round by round. Holding one back can crush another.
HOLDING_BACK = (0.5, 0.5, 0.5, *[0.0] * 20)


def refine(mesh: FlowMesh) -> FlowMesh:
    """Halve every edge."""
    nodes = Nodes.of(mesh, 2)
    children = _children(nodes.weights @ mesh.vertices()).reshape(-1, mesh.dim + 1)
    parents = np.repeat(np.arange(mesh.count), 2**mesh.dim)
    return replace(
        subdivide(nodes, nodes.shifts(mesh.sides), parents, children).mesh, size=mesh.size / 2
    )


@dataclass(frozen=True)
class Subdivision:
    """A finer mesh, and where its cells come from."""

    mesh: FlowMesh
    parents: Ints
    children: Ints  # each cell's vertices, as nodes of its parent


def subdivide(nodes: Nodes, shifts: Floats, parents: Ints, children: Ints) -> Subdivision:
    """Replace cells by children, whose vertices are quadratic `nodes` of their `parents`.

    The nodes move by `shifts`, onto the true surfaces.
    """
    mesh, index_map = nodes.mesh, nodes.index_map
    places = nodes.weights @ mesh.vertices()  # by cell, as a seam's nodes have two
    listed = len(nodes.points) * parents[:, None] + children
    cells = nodes.of_cells.ravel()[listed]
    places += _held_back(nodes, shifts.copy(), cells, places, listed)[nodes.of_cells]
    points, places = np.zeros((nodes.count, mesh.dim)), places.reshape(-1, mesh.dim)
    points[nodes.of_cells.ravel()] = places
    order = ordered(listed, places)
    cells, children, listed = (
        np.take_along_axis(a, order, axis=1) for a in (cells, children, listed)
    )

    numbers = index_map.local_to_global(cells.ravel()).reshape(cells.shape)
    owners = np.full(len(cells), mesh.comm.rank)
    native = create_native(mesh.comm, numbers, points[: index_map.size_local], owners)
    first = mesh.comm.scan(len(cells)) - len(cells)  # type: ignore[attr-defined]
    source = np.array(native.topology.original_cell_index) - first
    parents, children = parents[source], children[source]
    if mesh.period is not None:
        native = with_corners(native, places[listed[source]])
    finer = replace(
        mesh,
        native=native,
        region=mesh.region[parents],
        piece=mesh.piece[parents],
        sides=_inherited_sides(nodes, parents, children),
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


def _children(nodes: Floats) -> Ints:
    """Each cell's children. A tetrahedron's inner four share its shortest diagonal."""
    if nodes.shape[2] == 2:
        return np.broadcast_to(_TRIANGLES, (len(nodes), 4, 3))
    diagonals = length(nodes[:, _DIAGONALS[:, 0]] - nodes[:, _DIAGONALS[:, 1]])
    return _TETRAHEDRA[np.argmin(diagonals * [1, 1 + 1e-6, 1 + 2e-6], axis=1)]  # breaks ties


def _held_back(nodes: Nodes, shifts: Floats, cells: Ints, places: Floats, listed: Ints) -> Floats:
    """The nodes' moves, less those that would crush a cell: the method allows the gap."""
    near = (length(shifts) > 0)[cells].any(axis=1)
    cells, corners = cells[near], places.reshape(-1, places.shape[2])[listed[near]]
    before = determinant(edges(corners))
    for share in HOLDING_BACK:
        crushed = cells[determinant(edges(corners + shifts[cells])) / before < CRUSHED]
        if not nodes.mesh.comm.allreduce(len(crushed)):
            break
        shifts[nodes.tally(crushed) > 0] *= share
    return shifts
