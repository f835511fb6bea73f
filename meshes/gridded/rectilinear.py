"""A wholly structured mesh, for a domain whose walls all run along the axes."""

from dataclasses import dataclass, replace

import numpy as np

from groundwork.arrays import Floats, Ints, sum_by
from groundwork.grids.blocks import members
from groundwork.simplex import measure
from meshes.gridded.draft import Draft, Walls
from meshes.gridded.lattice import Lattice
from meshes.gridded.slicing import sliced
from meshes.gridded.structured import OUTSIDE, Filling, with_boxes

MOST_BLOCKS = 10_000  # more come from a staircase, whose planes would run through the whole mesh
COVERED = 1e-6  # by this share, the facets in a block's face may miss its area


@dataclass(frozen=True)
class Blocks:
    """The fewest boxes that make up the domain and its regions, with their walls."""

    lattice: Lattice
    region: Ints  # of each box
    faces: Ints  # the codes of the faces that are walls
    origin: Ints  # and a facet of the source in each

    @classmethod
    def of(cls, draft: Draft, walls: Walls) -> "Blocks | None":
        """None, unless the walls and their rims all run along the axes."""
        if (walls.axis < 0).any():
            return None
        corners = draft.points[walls.rims(draft.facets, draft.origin)]
        lattice = Lattice.around(draft.points, _levels(corners))
        if np.prod(lattice.shape, dtype=float) > MOST_BLOCKS:
            return None
        draft = replace(draft, points=lattice.snapped(draft.points))
        for axis in range(draft.dim):
            draft = sliced(draft, walls, lattice, axis)
        facets = draft.points[draft.facets]
        codes = lattice.codes(lattice.snapped(facets.mean(axis=1)))
        keys = np.column_stack([codes, walls.label[draft.origin]])
        _, first, face = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        faces = codes[first]
        if ((faces % 2 == 0).sum(axis=1) != 1).any():
            return None
        # A slanting rim leaves a face partly covered, and the two lips of a slit cover it twice.
        widths = lattice.middles(faces + faces % 2) - lattice.middles(faces - faces % 2)
        areas = np.where(faces % 2, widths, 1).prod(axis=1)
        shares = sum_by(face, measure(facets), len(faces)) / areas
        if np.abs(shares - 1).max() > COVERED or len(np.unique(faces, axis=0)) < len(faces):
            return None
        region = np.full(lattice.shape, OUTSIDE)
        region[tuple(lattice.boxes(draft.points[draft.cells].mean(axis=1)).T)] = draft.region
        return cls(lattice, region, faces, draft.origin[first])

    def meshed(self, walls: Walls, finer: Lattice) -> Draft:
        """The mesh on a lattice that has the blocks' planes among its own."""
        dim = len(finer.planes)
        points, rows = np.zeros((0, dim)), np.zeros((0, dim + 1), dtype=int)
        empty = Draft(points, points, points[:, 0], rows, rows[:, 0], rows[:, 1:], rows[:, 0])
        filling = Filling(finer, points, rows)
        draft = with_boxes(empty, filling, self.lattice.spread(self.region, finer))

        spanned = self.faces % 2
        low, high = (
            finer.codes(self.lattice.middles(self.faces + sign * spanned)) // 2 for sign in (-1, 1)
        )
        face, corner = members(low, high + 1 - spanned)
        facets, row = filling.simplices(2 * corner + spanned[face], dim - 1)
        origin = self.origin[face[row]]
        return replace(draft, facets=walls.facing(draft.points, facets, origin), origin=origin)


def _levels(rims: Floats) -> list[Floats]:
    """Along each axis, the coordinates of the rims that do not run along it."""
    extents = np.ptp(rims, axis=1)
    level = extents <= COVERED * extents.max(axis=1, keepdims=True)
    return [rims[level[:, axis], 0, axis] for axis in range(rims.shape[2])]
