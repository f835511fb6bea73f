"""A wholly structured mesh, for a domain whose walls all run along the axes."""

from dataclasses import dataclass, replace

import numpy as np

from groundwork.arrays import Floats, Ints, sum_by
from groundwork.grids.blocks import members
from groundwork.simplex import measure
from meshes.gridded.lattice import Lattice
from meshes.gridded.slicing import sliced
from meshes.gridded.structured import OUTSIDE, BoxMesher, with_boxes
from meshes.gridded.working import Walls, WorkingMesh

MOST_BLOCKS = 10_000  # more mean a staircase outline, whose planes would refine the whole mesh
COVERED = 1e-6  # relative tolerance on the area of the facets that cover a block's face


@dataclass(frozen=True)
class Blocks:
    """The fewest boxes that make up the domain and its regions, with their walls."""

    lattice: Lattice
    region: Ints  # of each box
    faces: Ints  # the codes of the faces that are walls
    origin: Ints  # one facet of the source in each of those faces

    @classmethod
    def of(cls, work: WorkingMesh, walls: Walls) -> "Blocks | None":
        """The blocks, or None if a wall or a rim does not run along the axes."""
        if (walls.axis < 0).any():
            return None
        corners = work.points[walls.rims(work.facets, work.origin)]
        lattice = Lattice.around(work.points, _rim_coordinates(corners))
        if np.prod(lattice.shape, dtype=float) > MOST_BLOCKS:
            return None
        work = replace(work, points=lattice.snapped(work.points))
        for axis in range(work.dim):
            work = sliced(work, walls, lattice, axis)
        facets = work.points[work.facets]
        codes = lattice.codes(lattice.snapped(facets.mean(axis=1)))
        keys = np.column_stack([codes, walls.label[work.origin]])
        _, first, face = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        faces = codes[first]
        if ((faces % 2 == 0).sum(axis=1) != 1).any():
            return None
        # A slanting rim leaves a face partly covered, and the two sides of a slit cover it twice.
        widths = lattice.middles(faces + faces % 2) - lattice.middles(faces - faces % 2)
        areas = np.where(faces % 2, widths, 1).prod(axis=1)
        shares = sum_by(face, measure(facets), len(faces)) / areas
        if np.abs(shares - 1).max() > COVERED or len(np.unique(faces, axis=0)) < len(faces):
            return None
        region = np.full(lattice.shape, OUTSIDE)
        region[tuple(lattice.boxes(work.points[work.cells].mean(axis=1)).T)] = work.region
        return cls(lattice, region, faces, work.origin[first])

    def meshed(self, walls: Walls, finer: Lattice) -> WorkingMesh:
        """The mesh on a lattice that has the blocks' planes among its own."""
        dim = len(finer.planes)
        points, rows = np.zeros((0, dim)), np.zeros((0, dim + 1), dtype=int)
        empty = WorkingMesh(points, points, points[:, 0], rows, rows[:, 0], rows[:, 1:], rows[:, 0])
        mesher = BoxMesher(finer, points, rows)
        work = with_boxes(empty, mesher, self.lattice.spread(self.region, finer))

        spanned = self.faces % 2
        low, high = (
            finer.codes(self.lattice.middles(self.faces + sign * spanned)) // 2 for sign in (-1, 1)
        )
        face, corner = members(low, high + 1 - spanned)
        facets, row = mesher.simplices(2 * corner + spanned[face], dim - 1)
        origin = self.origin[face[row]]
        return replace(work, facets=walls.oriented(work.points, facets, origin), origin=origin)


def _rim_coordinates(rims: Floats) -> list[Floats]:
    """Along each axis, the coordinates of the rims that do not run along it."""
    extents = np.ptp(rims, axis=1)
    in_plane = extents <= COVERED * extents.max(axis=1, keepdims=True)
    return [rims[in_plane[:, axis], 0, axis] for axis in range(rims.shape[2])]
