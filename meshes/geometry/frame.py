"""The coordinates in which OpenCASCADE draws shapes, and what it gives back."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from groundwork.arrays import Floats

type Kernel = Any  # gmsh.model.occ, which has no annotations
type Entities = list[tuple[int, int]]  # gmsh's pairs of a dimension and a tag

SMALLEST = 1e-5  # the least width of a shape in a frame: 100 times OpenCASCADE's tolerance


@dataclass(frozen=True)
class Frame:
    """Coordinates in which the domain is centred and 100 wide.

    OpenCASCADE's tolerances are absolute, so microns and map coordinates would defeat it.
    Values are rounded, so that a problem gets the same mesh in any units; the vertices are
    put back on the true boundary afterwards.
    """

    origin: Floats
    unit: float

    @classmethod
    def around(cls, low: Floats, high: Floats) -> "Frame":
        return cls((low + high) / 2, float((high - low).max()) / 100)

    def point(self, x: Floats | Sequence[float]) -> Floats:
        """Points in the frame, with three coordinates."""
        local = np.round((np.asarray(x) - self.origin) / self.unit, 10) + 0.0
        return np.concatenate([local, np.zeros((*local.shape[:-1], 3 - len(self.origin)))], -1)

    def length(self, value: float) -> float:
        """A length in the frame."""
        return float(f"{value / self.unit:.12g}")

    def physical(self, local: Floats) -> Floats:
        """Points of the frame, in the user's coordinates."""
        return self.origin + self.unit * local[..., : len(self.origin)]
