"""Uniform refinement in parallel, with the new vertices moved onto the true surfaces.

DOLFINx's own refinement breaks ties by global numbers, so its meshes depend on the number of
ranks. Here they do not, and every cell's children stay on its rank.
"""

from dataclasses import replace

import basix
import dolfinx
import numpy as np
from dolfinx.common import IndexMap

from groundwork.arrays import Floats, Ints, length, sum_by
from groundwork.parallel import together
from groundwork.simplex import CELL_TYPE, barycentric, determinant, edges, facet_vertices, ordered
from meshes.boundary.sides import Sides
from meshes.distributed import FlowMesh, create_native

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
    dim, sides = mesh.dim, mesh.sides
    space = dolfinx.fem.functionspace(mesh.native, ("Lagrange", 2))
    nodes, index_map = space.dofmap.list, space.dofmap.index_map
    weights = barycentric(
        np.asarray(basix.create_element(basix.ElementFamily.P, CELL_TYPE[dim], 2).points)
    )
    points = np.zeros((index_map.size_local + index_map.num_ghosts, dim))
    points[nodes] = weights @ mesh.vertices()

    children = _children(points[nodes])
    local = np.take_along_axis(nodes[:, None, :], children, axis=2).reshape(-1, dim + 1)
    points = _fit(mesh, points, _shifts(mesh, nodes, weights, index_map), local, index_map)
    order = ordered(local, points)
    local = np.take_along_axis(local, order, axis=1)
    children = np.take_along_axis(children, order.reshape(children.shape), axis=2)

    cells = index_map.local_to_global(local.ravel()).reshape(local.shape)
    owners = np.full(len(cells), mesh.comm.rank)
    native = create_native(mesh.comm, cells, points[: index_map.size_local], owners)
    first = mesh.comm.scan(len(cells)) - len(cells)  # type: ignore[attr-defined]
    source = np.array(native.topology.original_cell_index) - first

    # A child has a side where all its vertices but one are on its parent's.
    family = weights[children[sides.cell]]  # (side, child, vertex, parent's vertex)
    lifted = np.take_along_axis(family, sides.facet[:, None, None, None], axis=3)[..., 0] > 0
    side, child = np.nonzero(lifted.sum(axis=2) == 1)
    facet = lifted[side, child].argmax(axis=1)
    rows, columns = facet_vertices(dim)[facet], facet_vertices(dim)[sides.facet[side]]
    within = family[side[:, None, None], child[:, None, None], rows[:, :, None], columns[:, None]]
    cell = np.argsort(source)[sides.cell[side] * 2**dim + child]
    return replace(
        mesh,
        native=native,
        region=mesh.region[source // 2**dim],
        piece=mesh.piece[source // 2**dim],
        sides=Sides(cell, facet, sides.patch[side], within @ sides.corners[side], sides.back[side]),
        size=mesh.size / 2,
    )


def _children(nodes: Floats) -> Ints:
    """Each cell's children. A tetrahedron's inner four share its shortest diagonal."""
    if nodes.shape[2] == 2:
        return np.broadcast_to(_TRIANGLES, (len(nodes), 4, 3))
    diagonals = length(nodes[:, _DIAGONALS[:, 0]] - nodes[:, _DIAGONALS[:, 1]])
    return _TETRAHEDRA[np.argmin(diagonals * [1, 1 + 1e-6, 1 + 2e-6], axis=1)]  # breaks ties


def _shared_sums(index_map: IndexMap, node: Ints, values: Floats) -> Floats:
    """Add up rows of values by node, over all ranks that share the node."""
    vector = dolfinx.la.vector(index_map, values.shape[1])
    vector.array[:] = sum_by(node, values, index_map.size_local + index_map.num_ghosts).ravel()
    vector.scatter_reverse(dolfinx.la.InsertMode.add)
    vector.scatter_forward()
    return vector.array.reshape(-1, values.shape[1]).copy()


def _shifts(mesh: FlowMesh, nodes: Ints, weights: Floats, index_map: IndexMap) -> Floats:
    """The way from each node to the true surface; zero for nodes inside."""
    dim, sides = mesh.dim, mesh.sides
    on_facet = np.array([np.flatnonzero(column == 0) for column in weights.T])
    points = weights[on_facet[:, :, None], facet_vertices(dim)[:, None, 1:]]
    with together(mesh.comm):
        offset = mesh.boundary_map(points[sides.facet]).offset.reshape(-1, dim)
    node = nodes[sides.cell[:, None], on_facet[sides.facet]].ravel()
    sums = _shared_sums(index_map, node, np.column_stack([offset, np.ones(len(node))]))
    return sums[:, :dim] / np.maximum(sums[:, dim:], 1)


def _fit(
    mesh: FlowMesh, points: Floats, shifts: Floats, cells: Ints, index_map: IndexMap
) -> Floats:
    """Move the nodes, holding back those that would crush a cell: the method allows the gap."""
    near = cells[(length(shifts) > 0)[cells].any(axis=1)]
    before = determinant(edges(points[near]))
    for share in HOLDING_BACK:
        crushed = near[determinant(edges((points + shifts)[near])) / before < CRUSHED].ravel()
        if not mesh.comm.allreduce(len(crushed)):
            break
        shifts[_shared_sums(index_map, crushed, np.ones((len(crushed), 1)))[:, 0] > 0] *= share
    return points + shifts
