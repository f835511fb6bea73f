"""Values in the cells of a regular grid, interpolated as piecewise constant or multilinear."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from groundwork.arrays import EPSILON, Floats, Ints, Mask
from groundwork.grids.blocks import members

FRINGE = 1e-3  # of a cell: data extend this far beyond their edge, to allow for rounded bounds
ON_LINE = 2e-6  # of a cell: a point this close to a grid line counts as on it
ROUNDING = 32  # units in the last place, used instead where coordinates are large


def upright(table: Floats) -> Floats:
    """Values by [x, y, z], from a table by [layer, row, column] with the top ones first."""
    return np.ascontiguousarray(np.flip(table, axis=tuple(range(table.ndim - 1))).T)


@dataclass(frozen=True, eq=False)
class Raster:
    """A grid in 2D or 3D. A 2D grid is the same at every z."""

    values: Floats  # by [x, y, z], and NaN where there is no data
    low: Floats  # the outer edges
    high: Floats

    @property
    def dim(self) -> int:
        return self.values.ndim

    def precompute(self, smooth: bool) -> None:
        """Derive now all that takes a pass over the values, so that ranks can share it."""
        for name in ("_padded", "_jumps", "complete", "positive", *["_extrapolated"] * smooth):
            getattr(self, name)

    @cached_property
    def _step(self) -> Floats:
        return (self.high - self.low) / self.values.shape

    @cached_property
    def _tolerance(self) -> Floats:
        farthest = np.maximum(np.abs(self.low), np.abs(self.high))
        return np.maximum(ON_LINE, ROUNDING * EPSILON * farthest / self._step)

    @cached_property
    def _padded(self) -> Floats:
        """The values, within a ring of cells that have none."""
        return np.pad(self.values, 1, constant_values=np.nan)

    def _scaled(self, points: Floats) -> Floats:
        """Positions in units of cells, from the corner of `_padded`, and within it."""
        scaled = (points[..., : self.dim] - self.low) / self._step + 1
        return np.nan_to_num(scaled).clip(0.5, np.add(self.values.shape, 1.5))

    @cached_property
    def _jumps(self) -> list[Mask]:
        """Along each axis, whether any value changes across each line, the outer ones included."""
        found = []
        for axis in range(self.dim):
            rows = np.moveaxis(self._padded, axis, 0).reshape(self._padded.shape[axis], -1)
            same = (rows[1:] == rows[:-1]) | (np.isnan(rows[1:]) & np.isnan(rows[:-1]))
            found.append(~same.all(axis=1))
        return found

    def jumps(self, axis: int) -> Floats:
        """The coordinates of the lines or planes across which a value changes."""
        if axis >= self.dim:
            return np.zeros(0)
        lines = np.linspace(self.low[axis], self.high[axis], self.values.shape[axis] + 1)
        return lines[self._jumps[axis]]

    def constant_in(self, simplices: Floats) -> Mask:
        """Whether the value is constant in each simplex, as no line with a jump crosses it."""
        scaled, constant = self._scaled(simplices), np.ones(len(simplices), dtype=bool)
        first = (scaled.min(axis=1) + self._tolerance).astype(int)
        last = (scaled.max(axis=1) - self._tolerance).astype(int)
        for axis, jumps in enumerate(self._jumps):
            passed = np.append(0, np.cumsum(jumps))
            constant &= passed[last[:, axis]] <= passed[first[:, axis]]
        return constant

    def in_cells(self, points: Floats, outward: Floats | None = None) -> Floats:
        """The value of each point's cell, or NaN. On a line, the cell behind `outward` counts."""
        scaled = self._scaled(points)
        if outward is not None:
            scaled = scaled - 2 * self._tolerance * outward[..., : self.dim]
        values = np.array(_at(self._padded, scaled.astype(int)))
        for shift in itertools.product((0, -FRINGE, FRINGE), repeat=self.dim):
            if not (missing := np.isnan(values)).any():
                break
            values[missing] = _at(self._padded, (scaled[missing] + shift).astype(int))
        return values

    @cached_property
    def _extrapolated(self) -> Floats:
        """`_padded`, with the data extrapolated linearly into the cells next to them."""
        values = self._padded
        for axis in range(self.dim):
            rows = np.pad(values, [(2 * (a == axis),) * 2 for a in range(self.dim)], "edge")
            rows, values = np.moveaxis(rows, axis, 0), np.moveaxis(values, axis, 0)
            before, after = 2 * rows[1:-3] - rows[:-4], 2 * rows[3:-1] - rows[4:]
            for guess in ((before + after) / 2, before, after, rows[1:-3], rows[3:-1]):
                values = np.where(np.isnan(values), guess, values)
            values = np.moveaxis(values, 0, axis)
        return np.nan_to_num(values)

    def smoothly(self, points: Floats, along: tuple[int, ...] = ()) -> Floats:
        """The multilinear function through the centres, or its derivative along some axes."""
        scaled = self._scaled(points) - 0.5
        first = np.minimum(scaled.astype(int), self.values.shape)
        share = scaled - first
        weights = np.stack([1 - share, share])
        for axis in along:
            weights[0, ..., axis], weights[1, ..., axis] = np.array([-1, 1]) / self._step[axis]
        values = 0 * self.in_cells(points)  # which is NaN where there is no data
        for corner in itertools.product((0, 1), repeat=self.dim):
            weight = np.prod([weights[end, ..., axis] for axis, end in enumerate(corner)], axis=0)
            values = values + weight * _at(self._extrapolated, first + corner)
        return values

    @cached_property
    def complete(self) -> bool:
        """Whether every cell has data."""
        return not np.isnan(self.values).any()

    @cached_property
    def positive(self) -> bool:
        """Whether all values are positive."""
        return not (self.values <= 0).any()

    def gaps_near(self, simplices: Floats) -> tuple[Ints, Floats]:
        """Cells without data in the simplices' bounding boxes: their simplices and centres."""
        scaled = self._scaled(simplices) - 0.5
        first = np.ceil(scaled.min(axis=1)).astype(int).clip(1)
        last = np.minimum(scaled.max(axis=1).astype(int), self.values.shape)
        simplex, cells = members(first, last + 1)
        empty = np.isnan(_at(self._padded, cells))
        return simplex[empty], self.low + (cells[empty] - 0.5) * self._step

    def position(self, point: Floats) -> str | None:
        """The cell that a point is in, as its file counts them. None outside the grid."""
        cell = self._scaled(point).astype(int)
        if (cell < 1).any() or (cell > self.values.shape).any():
            return None
        counted = [cell[0], *(np.add(self.values.shape, 1) - cell)[1:]]
        names = zip(("column", "row", "layer"), counted, strict=False)
        return ", ".join(f"{name} {number}" for name, number in reversed(list(names)))


def _at(values: Floats, cells: Ints) -> Floats:
    return values[tuple(np.moveaxis(cells, -1, 0))]
