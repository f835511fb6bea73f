"""Fill a lattice's boxes with simplices that fit the cells already there.

A plain box gets Kuhn's simplices: two triangles, or six tetrahedra. Where the other cells have
split one of its edges or faces, its centre is joined to the simplices of its faces. A face with a
split edge is divided in the same way.
"""

import itertools
from dataclasses import replace

import numpy as np

from groundwork.arrays import Floats, Ints, groups, row_ids
from groundwork.grids.blocks import members
from groundwork.simplex import determinant, edges, simplices_of
from meshes.gridded.lattice import Lattice
from meshes.gridded.working import WorkingMesh

OUTSIDE = -1  # in place of a region, for a box that is not to be filled


class BoxMesher:
    """Simplices for boxes, faces and edges, which are given by their codes."""

    def __init__(self, lattice: Lattice, points: Floats, cells: Ints) -> None:
        self._lattice, self._points = lattice, [points]
        self._shape = tuple(2 * count + 1 for count in lattice.shape)
        codes = lattice.codes(points).clip(0, np.subtract(self._shape, 1))
        spanned = (codes % 2).sum(axis=1)
        # The vertex at each corner or centre, once it has one.
        self._vertex = np.full(self._shape, -1)
        self._vertex[tuple(codes[spanned == 0].T)] = np.flatnonzero(spanned == 0)
        self._given = {
            k: self._lying_in_faces(codes[cells], cells, k) for k in range(1, points.shape[1])
        }
        self._split = np.zeros(self._shape, dtype=bool)
        self._split[tuple(codes[spanned == 1].T)] = True
        if 2 in self._given:
            self._split.flat[self._given[2][0]] = True
        for axis in range(points.shape[1]):  # a face or box with a split side is split too
            split = np.moveaxis(self._split, axis, 0)
            split[1::2] |= split[:-1:2] | split[2::2]

    @property
    def points(self) -> Floats:
        """The given points, and then the new ones."""
        return np.vstack(self._points)

    def _lying_in_faces(self, codes: Ints, cells: Ints, dim: int) -> tuple[Ints, Ints]:
        """The cells' edges or triangles that lie in the lattice's, sorted by the keys of those.

        Returns the keys, which are flattened codes, and the simplices.
        """
        choices = list(itertools.combinations(range(cells.shape[1]), dim + 1))
        low, high = codes[:, choices].min(axis=2), codes[:, choices].max(axis=2)
        in_plane = (low == high) & (low % 2 == 0)
        within = (~in_plane).sum(axis=2) == dim
        faces = np.where(in_plane, low, low | 1)[within].clip(max=np.subtract(self._shape, 1))
        simplices = cells[:, choices][within]
        once = np.unique(row_ids(simplices), return_index=True)[1]
        keys = np.ravel_multi_index(tuple(faces[once].T), self._shape)
        return np.sort(keys), simplices[once[np.argsort(keys, kind="stable")]]

    def _vertices(self, codes: Ints) -> Ints:
        """The vertices at the centres of corners, faces or boxes. Missing ones are made."""
        keys, known = np.ravel_multi_index(tuple(codes.T), self._shape), self._vertex.reshape(-1)
        new = np.flatnonzero(np.bincount(keys[known[keys] < 0]))
        known[new] = sum(map(len, self._points)) + np.arange(len(new))
        places = np.column_stack(np.unravel_index(new, self._shape))
        self._points.append(self._lattice.middles(places))
        return known[keys]

    def simplices(self, codes: Ints, dim: int) -> tuple[Ints, Ints]:
        """The simplices of boxes, faces or edges of one dimension, each with its row in `codes`."""
        found = [(np.zeros((0, dim + 1), dtype=int), np.zeros(0, dtype=int))]
        split, left = self._split[tuple(codes.T)], np.arange(len(codes))
        if dim in self._given:
            keys, given = self._given[dim]
            wanted = np.ravel_multi_index(tuple(codes.T), self._shape)[:, None]
            first, stop = (np.searchsorted(keys, wanted, side) for side in ("left", "right"))
            row, slot = members(first, stop)
            found.append((given[slot[:, 0]], row))
            left = np.flatnonzero(first == stop)
        units = np.eye(codes.shape[1], dtype=int)
        for _, rows in groups(codes[left] % 2 @ 2 ** np.arange(len(units))):
            rows, steps = left[rows], units[codes[left[rows[0]]] % 2 == 1]
            plain, coned = rows[~split[rows]], rows[split[rows]]
            centres = codes[plain]
            for order in itertools.permutations(steps):
                path = 2 * np.cumsum([0 * steps[0], *order], axis=0) - steps.sum(axis=0)
                corners = [self._vertices(centres + offset) for offset in path]
                found.append((np.column_stack(corners), plain))
            for step in [*steps, *-steps] if len(coned) else []:
                base, row = self.simplices(codes[coned] + step, dim - 1)
                found.append(
                    (np.column_stack([base, self._vertices(codes[coned])[row]]), coned[row])
                )
        return np.vstack([some for some, _ in found]), np.concatenate([row for _, row in found])


def with_boxes(work: WorkingMesh, mesher: BoxMesher, region: Ints) -> WorkingMesh:
    """The mesh, with cells added in every box that has a region."""
    boxes = np.argwhere(region != OUTSIDE)
    cells, row = mesher.simplices(2 * boxes + 1, work.dim)
    points = mesher.points
    inverted = determinant(edges(simplices_of(points, cells))) < 0
    cells[inverted, :2] = cells[inverted, 1::-1]
    new = points[len(work.points) :]
    return replace(
        work,
        points=points,
        flat=np.vstack([work.flat, new]),
        sizes=np.pad(work.sizes, (0, len(new))),
        cells=np.vstack([work.cells, cells]),
        region=np.append(work.region, region[tuple(boxes[row].T)]),
    )
