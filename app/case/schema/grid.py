"""The table `[grid.NAME]` of a case."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PlainValidator, model_validator

from app.case.schema.values import File, Point, Real, Table, Whole
from groundwork.arrays import Floats

MOST_STORED = 10_000  # values of an array that summary.json repeats; they take about 300 kB


@dataclass(frozen=True)
class LargeArray:
    """An array too large to store in summary.json, which keeps its description instead."""

    values: Floats = field(compare=False, repr=False)
    description: str

    @property
    def __name__(self) -> str:
        return self.description


def _values(given: Any) -> Any:
    """Nested lists, with None for no data, or else a `LargeArray`."""
    if isinstance(given, LargeArray):
        return given
    try:
        if np.iscomplexobj(given):
            raise TypeError
        array = np.ma.array(given, dtype=float, copy=True).filled(np.nan)
    except (TypeError, ValueError, OverflowError):
        raise ValueError("expected real numbers, in rows of equal length") from None
    if array.ndim not in (2, 3) or not array.size or np.isinf(array).any():
        raise ValueError("expected finite numbers by [row, column], or by [layer, row, column]")
    if isinstance(given, list) or array.size <= MOST_STORED:
        return np.where(np.isnan(array), np.array(None), array).tolist()
    digest = hashlib.sha256(array.tobytes()).hexdigest()
    return LargeArray(array, f"an array of shape {array.shape}, SHA-256 {digest}")


class Grid(Table):
    """Values on a regular grid, which formulas use by the grid's name.

    They come from a `file`, or are given as `values` by [row, column] or [layer, row, column],
    with the top row and layer first. `bounds` are the outer edges: [lowest corner, highest corner].
    """

    file: File | None = None
    values: Annotated[Any, PlainValidator(lambda v: None if v is None else _values(v))] = None
    bounds: Annotated[Sequence[Point], Field(min_length=2, max_length=2)] | None = None
    interpolation: Literal["cells", "smooth"] = "cells"
    nodata: Real | None = None
    band: Annotated[Whole, Field(ge=1)] | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.values is None) == (self.file is None):
            raise ValueError("give either 'file' or 'values'")
        if self.values is not None and self.band is not None:
            raise ValueError("'band' is for a GeoTIFF, and not for 'values'")
        return self
