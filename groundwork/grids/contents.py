"""The contents of a grid file, and the limit on their size."""

from dataclasses import dataclass
from pathlib import Path

from mpi4py import MPI

import numpy as np

from groundwork.arrays import Floats
from groundwork.errors import InputError
from groundwork.machine import total_memory
from groundwork.maps.systems import System

BYTES_PER_VALUE = 80  # ten doubles: the copies that reading, padding and continuing a grid make
SINGLE_ROUNDING = 1e-7  # relative: the most by which single precision changes a nodata value
HUGE, HUGE_ROUNDING = 1e30, 1e-2  # a nodata value such as -3.4028235e38 is often typed shorter


@dataclass(frozen=True)
class Contents:
    """A grid as its file gives it."""

    table: Floats  # by [layer, row, column], the top ones first; NaN where there is no data
    bounds: Floats | None = None  # the lowest and the highest corner, if the file states them
    crs: str | None = None  # likewise its coordinate system, as text
    warnings: tuple[str, ...] = ()
    unit: str | None = None  # of the values, where the format has a place for it
    system: System | None = None  # `crs`, once `in_system` has read it


def without_nodata(values: Floats, nodata: float | None) -> Floats:
    """The values, with NaN for those that equal `nodata` in single precision."""
    if nodata is None:
        return values
    rounding = HUGE_ROUNDING if abs(nodata) > HUGE else SINGLE_ROUNDING
    return np.where(np.abs(values - nodata) <= rounding * abs(nodata), np.nan, values)


def refuse_too_large(path: Path, values: float) -> None:
    """Refuse a file with more values than memory holds, before they are read."""
    memory = total_memory(MPI.COMM_SELF)
    if values * BYTES_PER_VALUE > memory:
        raise InputError(
            f"{path} is too large: it has about {values:.2g} values, and {memory / 2**30:.3g} GiB "
            f"of memory hold {memory / BYTES_PER_VALUE:.2g}. Clip it to the domain, or coarsen it."
        )
