"""Read a grid file, whose format is recognised by its first bytes."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from groundwork.errors import InputError
from groundwork.grids.contents import Contents, refuse_too_large, without_nodata
from groundwork.grids.maps import read_geotiff
from groundwork.grids.plain import read_plain
from groundwork.sidecars import TIFF_SIGNATURES
from groundwork.text import read_bytes

_NUMPY, _ZIP = b"\x93NUMPY", b"PK\x03\x04"


def _read_numpy(path: Path) -> Contents:
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, OSError, EOFError, OverflowError) as error:
        raise InputError(f"{path} is no array of numbers that can be read: {error}") from None
    if array.ndim not in (2, 3) or not array.size or array.dtype.kind not in "biuf":
        raise InputError(
            f"{path} holds an array of {array.dtype} with the shape {array.shape}. A grid needs "
            "real numbers, by [row, column] or by [layer, row, column]."
        )
    refuse_too_large(path, array.size)
    return Contents(np.array(array, dtype=float))


def read_grid(path: Path, band: int | None = None, nodata: float | None = None) -> Contents:
    """A plain table, ESRI ASCII, a GeoTIFF or a NumPy array.

    `nodata` marks cells without data, in addition to the file's own mark.
    """
    try:
        with path.open("rb") as file:
            start = file.read(len(_NUMPY))
    except OSError:
        start = read_bytes(path)  # raises an error with the cause
    if start.startswith(TIFF_SIGNATURES):
        return read_geotiff(path, band, nodata)
    if band is not None:
        raise InputError(f"{path} is no GeoTIFF, so it has no bands. Leave 'band' out.")
    if start.startswith(_ZIP):
        raise InputError(f"{path} is an archive or a workbook. Save the grid as CSV, or as .npy.")
    grid = _read_numpy(path) if start == _NUMPY else read_plain(path)
    return replace(grid, table=without_nodata(grid.table, nodata))
