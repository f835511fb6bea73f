"""Sets of edges, and the pieces into which splitting them divides simplices."""

from dataclasses import dataclass

import numpy as np

from groundwork.arrays import Floats, Ints
from meshes.gridded.working import edge_vertices


@dataclass(frozen=True)
class Edges:
    """Some edges of a mesh, in the order in which to split them."""

    ends: Ints
    vertices: int  # of the whole mesh

    def among(self, simplices: Ints) -> Ints:
        """The position here of each edge of each simplex; the count of edges if it is absent."""
        keys = edge_keys(self.ends, self.vertices + len(self.ends))
        order = np.append(np.argsort(keys), len(keys))
        pairs = simplices[:, edge_vertices(simplices.shape[1])]
        wanted = edge_keys(pairs, self.vertices + len(self.ends))
        found = order[np.searchsorted(keys[order[:-1]], wanted)]
        return np.where(np.append(keys, -1)[found] == wanted, found, len(keys))

    def split(self, simplices: Ints) -> tuple[Ints, Ints]:
        """The child simplices, oriented as their parents are, and the parent of each.

        Neighbours split their shared edges in one order, and so agree on their facets' pieces.
        """
        parents, pieces, sources = np.arange(len(simplices)), [], []
        while len(simplices):
            edge = self.among(simplices).min(axis=1)
            whole = edge == len(self.ends)
            pieces.append(simplices[whole])
            sources.append(parents[whole])
            simplices, edge = simplices[~whole], edge[~whole, None]
            halves = [
                np.where(simplices == self.ends[edge, end], self.vertices + edge, simplices)
                for end in (0, 1)
            ]
            simplices, parents = np.vstack(halves), np.tile(parents[~whole], 2)
        return np.vstack(pieces), np.concatenate(sources)


def edge_keys(pairs: Ints, count: int) -> Ints:
    """One number for each edge of a mesh with so many vertices."""
    first, second = pairs[..., 0], pairs[..., 1]
    return np.minimum(first, second) * count + np.maximum(first, second)


def between(values: Floats, ends: Ints, share: Floats) -> Floats:
    """The vertices' values, interpolated linearly along some edges."""
    start = values[ends[:, 0]]
    return start + (share * (values[ends[:, 1]] - start).T).T


def edges_of(simplices: Ints, count: int) -> tuple[Ints, Ints]:
    """The distinct edges of some simplices, and each simplex's edges as positions among them."""
    keys = edge_keys(simplices[:, edge_vertices(simplices.shape[1])], count)
    distinct, position = np.unique(keys, return_inverse=True)
    return np.column_stack(np.divmod(distinct, count)), position
