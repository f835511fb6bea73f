"""The contents of a grid file, and the limit on their size."""

from dataclasses import dataclass
from pathlib import Path

from mpi4py import MPI

from groundwork.arrays import Floats
from groundwork.errors import InputError
from groundwork.machine import total_memory

BYTES_PER_VALUE = 80  # ten doubles: the copies that reading, padding and continuing a grid make


@dataclass(frozen=True)
class Contents:
    """A grid as its file gives it."""

    table: Floats  # by [layer, row, column], the top ones first; NaN where there is no data
    bounds: Floats | None = None  # the lowest and the highest corner, if the file states them
    crs: str | None = None  # likewise its coordinate system, as well-known text
    warnings: tuple[str, ...] = ()


def refuse_too_large(path: Path, values: float) -> None:
    """Refuse a file with more values than memory holds, before they are read."""
    memory = total_memory(MPI.COMM_SELF)
    if values * BYTES_PER_VALUE > memory:
        raise InputError(
            f"{path} is too large: it has about {values:.2g} values, and {memory / 2**30:.3g} GiB "
            f"of memory hold {memory / BYTES_PER_VALUE:.2g}. Clip it to the domain, or coarsen it."
        )
