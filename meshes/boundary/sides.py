"""Where cells face the true boundary."""

from dataclasses import dataclass

import numpy as np

from groundwork.arrays import Floats, Ints
from groundwork.simplex import facet_vertices


@dataclass(frozen=True)
class Sides:
    """The sides of cells that face a boundary or a curved interface. An interface has two."""

    cell: Ints
    facet: Ints  # local to the cell
    patch: Ints
    corners: Floats  # (side, vertex, d - 1): the facet's vertices in its patch's coordinates
    back: Ints  # 1 on an interface's second side, else 0

    def __len__(self) -> int:
        return len(self.cell)

    def select(self, rows: Ints, cells: Ints | None = None) -> "Sides":
        """Some of the sides, with their cells renumbered if new numbers are given."""
        cell = self.cell[rows] if cells is None else cells
        return Sides(cell, self.facet[rows], self.patch[rows], self.corners[rows], self.back[rows])

    def vertices(self, cells: Floats) -> Floats:
        """The facets' vertices, given the vertices of the sides' cells."""
        local = facet_vertices(cells.shape[2])[self.facet]
        return np.take_along_axis(cells, local[:, :, None], axis=1)
