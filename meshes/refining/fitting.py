"""Move a refined mesh's wall vertices onto the true surfaces, without flattening a cell.

Where the first mesh resolves the walls, their vertices simply move. In a narrow gap, or at a cusp,
the way to the surface can be longer than a cell is high. The vertices nearby then move along, by
the harmonic extension of the walls' displacement. What would still flatten a cell is left to the
next refinement, and the correction bridges it until then.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from groundwork.arrays import Floats, Ints, Mask, length
from groundwork.simplex import determinant, diameter, edges, facet_vertices, inverse, measure
from meshes.distributed import global_numbers
from meshes.nodes import Nodes

CRUSHED = 0.2  # the least share of its volume that a cell may keep when its vertices move
LAYERS = 4  # of cells round a crushed one, whose vertices move along
HALVINGS = 8  # of the moves that crush a cell, before they are given up
IN_PLANE = 1e-9  # of a cell's diameter


@dataclass(frozen=True)
class Children:
    """The cells of a refined mesh, before any vertex has moved."""

    nodes: Nodes  # the quadratic nodes of the coarser mesh
    cells: Ints  # the children's vertices, among those nodes
    places: Floats  # (parent's node, coordinate), as a node on a periodic seam has two places
    listed: Ints  # the children's vertices, among those places
    zone: Ints

    def touching(self, marked: Mask) -> Ints:
        """The cells with a marked node."""
        return np.flatnonzero(marked[self.cells].any(axis=1))

    def crushed_by(self, shifts: Floats) -> Mask | None:
        """The nodes of the cells that some moves would flatten or fold, if any. Collective."""
        rows = self.touching(length(shifts) > 0)
        cells, corners = self.cells[rows], self.places[self.listed[rows]]
        kept = determinant(edges(corners + shifts[cells])) / determinant(edges(corners))
        if not self.nodes.mesh.comm.allreduce(len(crushed := cells[kept < CRUSHED])):
            return None
        return self.nodes.tally(crushed) > 0


def safe_shifts(children: Children, shifts: Floats) -> Floats:
    """How far each node moves, given the way from those on walls to the surfaces. Collective."""
    if (crushed := children.crushed_by(shifts)) is None:
        return shifts
    shifts = _extended(children, shifts, _free(children, crushed))
    for turn in itertools.count():  # holding one node back can crush another cell
        if (crushed := children.crushed_by(shifts)) is None:
            break
        shifts[crushed] *= 0.5 if turn < HALVINGS else 0
    return shifts


def _free(children: Children, crushed: Mask) -> Mask:
    """The coordinates (node, axis) that may follow the walls. Collective.

    Nodes stay on walls and interfaces. They also stay in facets that are normal to an axis, which
    may be a periodic cell's sides or the jumps of a grid.
    """
    nodes, near = children.nodes, crushed
    for _ in range(LAYERS - 1):
        near = nodes.tally(children.cells[children.touching(near)]) > 0
    rows = children.touching(near)
    cells, corners = children.cells[rows], children.places[children.listed[rows]]

    # Zones differ round a node if they have a variance. In parts of 16 bits, its sums are exact.
    parts = children.zone[rows, None].astype(np.int64).view(np.uint16).astype(float)
    parts = np.broadcast_to(parts[:, None], (*cells.shape, 4))
    squares = nodes.tally(cells)[:, None] * nodes.sums(cells, parts**2)
    mixed = (squares != nodes.sums(cells, parts) ** 2).any(axis=1)
    on_wall = nodes.tally(nodes.of_sides(nodes.mesh.sides)) > 0

    facets = facet_vertices(nodes.mesh.dim)
    flat = np.ptp(corners[:, facets], axis=2) < IN_PLANE * diameter(corners)[:, None, None]
    at_vertices = flat[:, :, None].repeat(facets.shape[1], axis=2).astype(float)
    in_plane = nodes.sums(cells[:, facets], at_vertices)
    return (near & ~mixed & ~on_wall)[:, None] & (in_plane == 0)


def _extended(children: Children, shifts: Floats, free: Mask) -> Floats:
    """Solve Laplace's equation with linear elements for the `free` components of the shifts.

    Their cells are few, so every rank solves for all. Collective.
    """
    from scipy.sparse import coo_array
    from scipy.sparse.linalg import spsolve

    comm, rows = children.nodes.mesh.comm, children.touching(free.any(axis=1))
    cells, corners = children.cells[rows], children.places[children.listed[rows]]
    gradients = inverse(edges(corners))
    gradients = np.concatenate([-gradients.sum(axis=2, keepdims=True), gradients], axis=2)
    stiffness = measure(corners)[:, None, None] * gradients.mT @ gradients
    own = (global_numbers(children.nodes.index_map)[cells], stiffness, shifts[cells], free[cells])
    numbers, stiffness, given, unknown = (np.concatenate(comm.allgather(each)) for each in own)
    if not len(numbers):
        return shifts.copy()

    known, first, local = np.unique(numbers, return_index=True, return_inverse=True)
    at = np.broadcast_arrays(local[:, :, None], local[:, None, :])
    matrix = coo_array((stiffness.ravel(), (at[0].ravel(), at[1].ravel()))).tocsr()
    values, unknown = (each.reshape(-1, shifts.shape[1])[first] for each in (given, unknown))
    for column, solved in zip(values.T, unknown.T, strict=True):
        if solved.any():
            column[solved] -= spsolve(matrix[solved][:, solved], matrix[solved] @ column)
    shifts, moving = shifts.copy(), free.any(axis=1)
    shifts[moving] = values[
        np.searchsorted(known, global_numbers(children.nodes.index_map)[moving])
    ]
    return shifts
