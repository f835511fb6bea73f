"""The nodes of continuous Lagrange elements, through which cells and ranks share values."""

from dataclasses import dataclass
from functools import cached_property

import dolfinx
import numpy as np
from dolfinx.common import IndexMap

from groundwork.arrays import Floats, Ints, sum_by
from groundwork.parallel import together
from groundwork.simplex import barycentric, facet_vertices
from meshes.boundary.sides import Sides
from meshes.distributed import FlowMesh

ON_FACET = 1e-12  # a barycentric coordinate that is zero but for rounding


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
            return cls(mesh, mesh.entities(0), corners, mesh.native.topology.index_map(0))
        space = dolfinx.fem.functionspace(mesh.native, ("Lagrange", degree))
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
        shape = values.shape[nodes.ndim :]
        vector = dolfinx.la.vector(self.index_map, int(np.prod(shape)))
        vector.array[:] = sum_by(nodes.ravel(), values.reshape(-1, *shape), self.count).ravel()
        vector.scatter_reverse(dolfinx.la.InsertMode.add)
        vector.scatter_forward()
        return vector.array.reshape(-1, *shape).copy()

    def tally(self, nodes: Ints) -> Floats:
        """How often each node is listed, on all ranks. Collective."""
        return self.sums(nodes, np.ones(nodes.shape))

    def shifts(self, sides: Sides) -> Floats:
        """The way from each node of some sides to the true surface; else zero. Collective."""
        with together(self.mesh.comm):
            offset = self.mesh.boundary_map(self.facet_points[sides.facet], sides).offset
        nodes = self.of_sides(sides)
        return self.sums(nodes, offset) / np.maximum(self.tally(nodes), 1)[:, None]
