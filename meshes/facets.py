"""What lies across each cell's facets, on this rank or on another."""

from dataclasses import dataclass

import numpy as np

from groundwork.arrays import Ints, Mask
from groundwork.simplex import facet_vertices
from meshes.distributed import FlowMesh
from meshes.nodes import Nodes


def facet_nodes(mesh: FlowMesh) -> Nodes:
    """One node in the middle of each facet, through which its two cells share values."""
    middles = np.eye(mesh.dim + 1)[:, 1:][facet_vertices(mesh.dim)].mean(axis=1)
    index_map = mesh.dolfinx_mesh.topology.index_map(mesh.dim - 1)
    return Nodes(mesh, mesh.entities(mesh.dim - 1), middles, index_map)


def seam_facets(mesh: FlowMesh) -> Mask:
    """The facets (cell, facet) whose other cell lies a period away. Collective."""
    nodes = facet_nodes(mesh)
    own = mesh.vertices()[:, facet_vertices(mesh.dim)[:, 0]]
    both = nodes.sums(nodes.of_cells, own)[nodes.of_cells]
    return (nodes.tally(nodes.of_cells)[nodes.of_cells] == 2) & (both != 2 * own).any(axis=2)


def facets_round(mesh: FlowMesh, chosen: Mask) -> tuple[Mask, Mask]:
    """The facets (cell, facet) that bound some cells. Collective.

    The first are inside the domain. The second are on its boundary, or on a periodic cell's sides.
    """
    nodes = facet_nodes(mesh)
    outer = (nodes.tally(nodes.of_cells)[nodes.of_cells] == 1) | seam_facets(mesh)
    alone = nodes.tally(nodes.of_cells[chosen])[nodes.of_cells] == 1
    return chosen[:, None] & alone & ~outer, chosen[:, None] & outer


@dataclass(frozen=True)
class Neighbours:
    """Cells are numbered over all ranks here, rank after rank."""

    firsts: Ints  # each rank's first cell, and then the number of all
    cell: Ints  # (cell, facet): the cell on the other side, or -1
    facet: Ints  # and the facet's place in that cell

    @classmethod
    def of(cls, mesh: FlowMesh) -> "Neighbours":
        """Collective."""
        firsts, each = np.cumsum([0, *mesh.comm.allgather(mesh.count)]), mesh.dim + 1
        nodes = facet_nodes(mesh)
        own = 1.0 + each * firsts[mesh.comm.rank] + np.arange(each * mesh.count).reshape(-1, each)
        other = (nodes.sums(nodes.of_cells, own)[nodes.of_cells] - own).astype(np.int64) - 1
        return cls(firsts, other // each, other % each)

    def rank_of(self, cells: Ints) -> Ints:
        return np.searchsorted(self.firsts, cells, side="right") - 1
