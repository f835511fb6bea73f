"""The nodes of continuous Lagrange elements, through which cells and ranks share values."""

from dataclasses import dataclass, replace
from functools import cached_property

import dolfinx
import numpy as np
from dolfinx.common import IndexMap

from groundwork.arrays import Floats, Ints, best_by, components, sum_by
from groundwork.parallel import together
from groundwork.simplex import barycentric, facet_vertices
from meshes.boundary.sides import Sides
from meshes.cpp_layer import index_map_of
from meshes.distributed import FlowMesh, global_numbers

ON_FACET = 1e-12  # a barycentric coordinate that is zero but for rounding


def _shared_sums(index_map: IndexMap, entities: Ints, values: Floats) -> Floats:
    shape, count = values.shape[entities.ndim :], index_map.size_local + index_map.num_ghosts
    vector = dolfinx.la.vector(index_map, int(np.prod(shape)))
    vector.array[:] = sum_by(entities.ravel(), values.reshape(-1, *shape), count).ravel()
    vector.scatter_reverse(dolfinx.la.InsertMode.add)
    vector.scatter_forward()
    return vector.array.reshape(-1, *shape).copy()


def both_sides(mesh: FlowMesh, sides: Sides, values: Floats) -> Floats:
    """Each side's values, plus those of its facet's other side if it is listed. Collective."""
    if not mesh.comm.allreduce(len(sides)):
        return values
    facets = mesh.entities(mesh.dim - 1)[sides.cell, sides.facet]
    return _shared_sums(mesh.dolfinx_mesh.topology.index_map(mesh.dim - 1), facets, values)[facets]


@dataclass(frozen=True)
class Nodes:
    """A numbering of the nodes of one degree. Those of degree 1 are the vertices."""

    mesh: FlowMesh
    of_cells: Ints  # (cell, node): the vertices first, and then the nodes of edges, and so on
    points: Floats  # on the reference cell
    index_map: IndexMap

    @classmethod
    def of(cls, mesh: FlowMesh, degree: int) -> "Nodes":
        """Collective."""
        if degree == 1:
            corners = np.eye(mesh.dim + 1)[:, 1:]
            return cls(mesh, mesh.entities(0), corners, mesh.dolfinx_mesh.topology.index_map(0))
        space = dolfinx.fem.functionspace(mesh.dolfinx_mesh, ("Lagrange", degree))
        points = np.asarray(space.element.interpolation_points)
        return cls(mesh, space.dofmap.list, points, space.dofmap.index_map)

    @property
    def count(self) -> int:
        """The nodes of this rank's cells."""
        return int(self.index_map.size_local + self.index_map.num_ghosts)

    @cached_property
    def weights(self) -> Floats:
        """The nodes' barycentric coordinates."""
        weights = barycentric(self.points)
        return np.where(np.abs(weights) < ON_FACET, 0.0, weights)

    @cached_property
    def on_facets(self) -> Ints:
        """The nodes of each facet of the reference cell."""
        return np.array([np.flatnonzero(column == 0) for column in self.weights.T])

    @cached_property
    def facet_points(self) -> Floats:
        """Those nodes in their facet's own coordinates, (facet, node, d - 1)."""
        return self.weights[self.on_facets[:, :, None], facet_vertices(self.mesh.dim)[:, None, 1:]]

    @cached_property
    def edge_ends(self) -> Ints:
        """At degree 2, the two vertices between which each further node lies."""
        return np.array([np.flatnonzero(row) for row in self.weights[self.mesh.dim + 1 :]])

    def of_sides(self, sides: Sides) -> Ints:
        """The nodes of some sides, (side, node)."""
        return self.of_cells[sides.cell[:, None], self.on_facets[sides.facet]]

    def sums(self, nodes: Ints, values: Floats) -> Floats:
        """Add up values by their nodes, over all ranks. Further axes are kept. Collective."""
        return _shared_sums(self.index_map, nodes, values)

    def tally(self, nodes: Ints) -> Floats:
        """How often each node is listed, on all ranks. Collective."""
        return self.sums(nodes, np.ones(nodes.shape))

    def broken(self, sides: Sides) -> "Nodes":
        """The numbering in which the banks of some inner sides share no node. Collective."""
        mesh, comm = self.mesh, self.mesh.comm
        if not comm.allreduce(len(sides)):
            return self
        cell, node = np.nonzero((self.tally(self.of_sides(sides)) > 0)[self.of_cells])
        number = global_numbers(self.index_map)[self.of_cells[cell, node]]
        passable = np.ones((mesh.count, mesh.dim + 1), dtype=bool)
        passable[sides.cell, sides.facet] = False
        row, facet = np.nonzero((self.weights[node] == 0) & passable[cell])
        facets = global_numbers(mesh.dolfinx_mesh.topology.index_map(mesh.dim - 1))
        links = np.column_stack(
            [facets[mesh.entities(mesh.dim - 1)[cell[row], facet]], number[row]]
        )

        # A node's cells are on one bank if passable facets link them. Such nodes are few, so every
        # rank finds the banks of all.
        starts = np.cumsum([0, *comm.allgather(len(cell))])
        numbers, rows, links = (
            np.concatenate(comm.allgather(own)) for own in (number, starts[comm.rank] + row, links)
        )
        link = np.unique(links, axis=0, return_inverse=True)[1].ravel()
        bank = components(len(numbers) + len(rows), rows, len(numbers) + link)[: len(numbers)]
        first_bank = bank[best_by(numbers, bank.astype(float))]
        further = np.setdiff1d(bank, first_bank)
        own = bank[starts[comm.rank] : starts[comm.rank + 1]]
        moved = np.isin(own, further)
        return self._with_more(
            len(further), cell[moved], node[moved], np.searchsorted(further, own[moved])
        )

    def _with_more(self, count: int, cell: Ints, node: Ints, new: Ints) -> "Nodes":
        """Give some cells' nodes numbers among `count` new ones, which the last rank owns."""
        comm, old, of_cells = self.mesh.comm, self.index_map, self.of_cells.copy()
        owned, ghosts, owners = old.size_local, old.ghosts, old.owners
        if comm.rank == comm.size - 1:
            of_cells[of_cells >= owned] += count
            of_cells[cell, node], owned = owned + new, owned + count
        else:
            used, new = np.unique(new, return_inverse=True)
            of_cells[cell, node] = self.count + new
            ghosts = np.append(ghosts, old.size_global + used)
            owners = np.append(owners, np.full(len(used), comm.size - 1))
        return replace(self, of_cells=of_cells, index_map=index_map_of(comm, owned, ghosts, owners))

    def shifts(self, sides: Sides) -> Floats:
        """The vector from each node of some sides to the true surface; else zero. Collective."""
        with together(self.mesh.comm):
            offset = self.mesh.boundary_map(self.facet_points[sides.facet], sides).offset
        nodes = self.of_sides(sides)
        return self.sums(nodes, offset) / np.maximum(self.tally(nodes), 1)[:, None]
