"""A grid as a leaf of a formula's tree."""

from dataclasses import dataclass, replace

import numpy as np

from groundwork.arrays import Floats
from groundwork.errors import InputError, place
from groundwork.grids.raster import Raster


@dataclass(frozen=True)
class Lookup:
    """A grid's value at the point, or its derivative `along` some axes."""

    name: str
    raster: Raster
    smooth: bool
    along: tuple[int, ...] = ()
    # Whether extrapolation beyond the outermost centres is limited, to keep the values positive.
    signed: bool = False

    def at(self, points: Floats, normals: Floats | None = None) -> Floats:
        """The values, and NaN where there are no data. `normals` point out of the domain."""
        if not self.smooth:
            return self.raster.in_cells(points, normals)
        values = self.raster.smoothly(points, self.along)
        if self.signed and not self.along and self.raster.positive:
            # A point's own cell has at least this weight, so only extrapolated values change.
            return np.maximum(values, self.raster.in_cells(points) / 2**self.raster.dim)
        return values

    def slope(self, axis: int) -> "Lookup | float":
        """The derivative along an axis, where there is one."""
        if not self.smooth or axis in self.along or axis >= self.raster.dim:
            return 0.0
        return replace(self, along=(*self.along, axis))

    def require(self, key: str, points: Floats) -> None:
        """Refuse points at which the field of a key would need data that the grid lacks."""
        if not (missing := np.isnan(self.raster.in_cells(points))).any():
            return
        point, raster = points[missing][0], self.raster
        cause = f"It covers only {place(raster.low)} to {place(raster.high)}"
        if cell := raster.position(point):
            cause = f"That is its {cell}"
        raise InputError(
            f"grid.{self.name} has no data at {place(point)}, where {key} needs it. {cause}. "
            "Every cell of the grid that the domain reaches into needs a value."
        )
