"""GeoTIFF files and coordinate systems, through rasterio."""

import warnings
from dataclasses import replace
from pathlib import Path
from types import ModuleType

import numpy as np

from groundwork.errors import InputError
from groundwork.grids.contents import Contents, admit


def _rasterio(path: Path, purpose: str) -> ModuleType:
    try:
        import rasterio
        import rasterio.warp
    except ImportError:
        raise InputError(
            f"{path}: {purpose} needs rasterio. Install it with: pip install 'curved-darcy[gis]'"
        ) from None
    return rasterio


def read_geotiff(path: Path, band: int | None) -> Contents:
    """One band, with the file's scale and offset applied."""
    rasterio = _rasterio(path, "a GeoTIFF")
    try:
        with (
            warnings.catch_warnings(action="ignore"),  # of no position, which `bounds` then gives
            rasterio.open(path.absolute(), driver="GTiff") as file,
        ):
            if (band or file.count) > file.count or (band is None and file.count > 1):
                raise InputError(f"{path} has {file.count} band(s). Choose one with 'band'.")
            admit(path, float(file.width) * file.height)
            index, place = (band or 1) - 1, file.transform
            if file.dtypes[index].startswith("complex"):
                raise InputError(f"{path} holds complex numbers, and a grid needs real ones.")
            table = file.read(index + 1, masked=True).astype(float).filled(np.nan)
            table = table * file.scales[index] + file.offsets[index]
            crs = file.crs.to_wkt() if file.crs else None
    except rasterio.errors.RasterioError as error:
        raise InputError(f"{path} is no GeoTIFF that can be read: {error}") from None
    if place.is_identity:
        return Contents(table)
    if place.b or place.d:
        raise InputError(f"{path}: its rows are turned against the axes. Warp it to north-up.")
    corners = np.array([place.c, place.f]) + np.outer([0, 1], table.shape[::-1]) * [
        place.a,
        place.e,
    ]
    table = table[:: -1 if place.e > 0 else 1, :: -1 if place.a < 0 else 1]
    return Contents(table, np.sort(corners, axis=0), crs)


def in_system(path: Path, contents: Contents, crs: str | None, smooth: bool) -> Contents:
    """The grid in the case's coordinate system. If the case names none, degrees are refused."""
    if contents.crs is None or contents.bounds is None:
        return contents
    if crs is None:
        if contents.crs.upper().startswith(("GEOGC", "GEODCRS")):
            raise InputError(
                f"{path} is in degrees. Name a system in metres at the top of the case, such as "
                'the UTM zone crs = "EPSG:32632", and the grid is transformed to it.'
            )
        return contents
    rasterio = _rasterio(path, "its coordinate system")
    try:
        with rasterio.Env():
            source, target = (rasterio.crs.CRS.from_user_input(s) for s in (contents.crs, crs))
            if source == target or (source.to_epsg() or -1) == target.to_epsg():
                return contents
            rows, columns = contents.table.shape
            edges = contents.bounds.ravel().tolist()
            place, width, height = rasterio.warp.calculate_default_transform(
                source, target, columns, rows, *edges
            )
            admit(path, float(width) * height)
            table = np.full((height, width), np.nan)
            rasterio.warp.reproject(
                np.ascontiguousarray(contents.table),
                table,
                src_transform=rasterio.transform.from_bounds(*edges, columns, rows),
                src_crs=source,
                src_nodata=np.nan,
                dst_transform=place,
                dst_crs=target,
                dst_nodata=np.nan,
                resampling=rasterio.enums.Resampling["bilinear" if smooth else "nearest"],
            )
    except InputError:
        raise
    except Exception as error:  # GDAL's own errors have no public class
        raise InputError(f"{path} cannot be transformed to crs = {crs!r}: {error}") from None
    note = (
        f"{path.name} is in another coordinate system, so it was resampled to {width} x {height} "
        "cells in the case's. The error bars do not cover that."
    )
    bounds = np.reshape(rasterio.transform.array_bounds(height, width, place), (2, 2))
    return replace(contents, table=table, bounds=bounds, warnings=(*contents.warnings, note))
