"""Read GeoTIFF files, and resample grids to the case's coordinate system, with rasterio."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from groundwork.errors import InputError, counted
from groundwork.grids.contents import Contents, refuse_too_large, without_nodata
from groundwork.maps.libraries import library
from groundwork.maps.systems import (
    System,
    case_unit,
    converted_heights,
    could_be_degrees,
    projected,
    stated_system,
    target_system,
)
from groundwork.sidecars import read_prj
from groundwork.units import FOOT, METRE, length_unit, same_unit


def read_geotiff(path: Path, band: int | None, nodata: float | None) -> Contents:
    """One band, with the file's scale and offset applied. `nodata` may be raw or scaled."""
    rasterio = library("rasterio", path)
    try:
        with (
            warnings.catch_warnings(action="ignore"),  # that the file has no georeference
            rasterio.open(path.absolute(), driver="GTiff") as file,
        ):
            if (band or file.count) > file.count or (band is None and file.count > 1):
                raise InputError(
                    f"{path} has {counted(file.count, 'band')}. Choose one with 'band'."
                )
            refuse_too_large(path, float(file.width) * file.height)
            index, transform = (band or 1) - 1, file.transform
            if file.dtypes[index].startswith("complex"):
                raise InputError(f"{path} holds complex numbers, and a grid needs real ones.")
            table = file.read(index + 1, masked=True).astype(float).filled(np.nan)
            table = without_nodata(table, nodata) * file.scales[index] + file.offsets[index]
            table = without_nodata(table, nodata)
            crs = file.crs.to_wkt() if file.crs else read_prj(path)
            unit = file.units[index] or ""  # GDAL falls back on that of the vertical axis
    except rasterio.errors.RasterioError as error:
        raise InputError(f"{path} is no GeoTIFF that can be read: {error}") from None
    if transform.is_identity:
        return Contents(table, unit=unit)
    if transform.b or transform.d:
        raise InputError(f"{path}: its rows are turned against the axes. Warp it to north-up.")
    corners = np.array([transform.c, transform.f]) + np.outer([0, 1], table.shape[::-1]) * [
        transform.a,
        transform.e,
    ]
    table = table[:: -1 if transform.e > 0 else 1, :: -1 if transform.a < 0 else 1]
    return Contents(table, np.sort(corners, axis=0), crs, unit=unit)


def _resampled(
    path: Path, grid: Contents, source: System, target: System, smooth: bool
) -> Contents:
    """The grid in another system, on cells of about the same size."""
    rasterio, warp = library("rasterio", path), library("rasterio.warp", path)
    assert grid.bounds is not None
    (rows, columns), edges = grid.table.shape, grid.bounds.ravel().tolist()
    try:
        with rasterio.Env():
            old, new = (
                rasterio.crs.CRS.from_wkt(system.crs.to_wkt()) for system in (source, target)
            )
            transform, width, height = warp.calculate_default_transform(
                old, new, columns, rows, *edges
            )
            refuse_too_large(path, float(width) * height)
            table = np.full((height, width), np.nan)
            warp.reproject(
                np.ascontiguousarray(grid.table),
                table,
                src_transform=rasterio.transform.from_bounds(*edges, columns, rows),
                src_crs=old,
                src_nodata=np.nan,
                dst_transform=transform,
                dst_crs=new,
                dst_nodata=np.nan,
                resampling=rasterio.enums.Resampling["bilinear" if smooth else "nearest"],
            )
    except InputError:
        raise
    except Exception as error:  # GDAL's own errors have no public class
        raise InputError(f"{path} cannot be transformed to {target.name}: {error}") from None
    note = (
        f"{path.name} is in another coordinate system, so it was resampled to {width} x {height} "
        "cells in the case's. The error bars do not cover that."
    )
    bounds = np.reshape(rasterio.transform.array_bounds(height, width, transform), (2, 2))
    return replace(grid, table=table, bounds=bounds, warnings=(*grid.warnings, note))


def _positioned(path: Path, grid: Contents, crs: str | None, smooth: bool) -> Contents:
    if grid.bounds is None:
        return grid
    try:
        stated = stated_system(grid.crs, path)
    except InputError as error:  # an unknown dialect, or the libraries are not installed
        if crs is not None or could_be_degrees(grid.bounds):
            raise
        warning = f"{path.name} is used as it is, as its system could not be checked. {error}"
        return replace(grid, warnings=(*grid.warnings, warning))
    if stated is None:
        return grid
    centre = grid.bounds.mean(axis=0, keepdims=True)
    warnings = grid.warnings + projected(path, centre, stated, crs)[1]
    grid = replace(grid, warnings=warnings, system=stated)
    target = target_system(path, centre, stated, crs)
    return grid if target is None else _resampled(path, grid, stated, target, smooth)


def _height_unit(grid: Contents) -> float | None:
    """The unit of the values if they are heights: in metres or feet, unlike rainfall in mm."""
    if grid.unit is None:
        return None if grid.system is None else grid.system.height_unit
    unit = length_unit(grid.unit)
    return unit if unit and (unit == METRE or same_unit(unit, FOOT)) else None


def in_system(path: Path, grid: Contents, crs: str | None, smooth: bool) -> Contents:
    """The grid in the case's coordinate system, with any heights in the case's unit."""
    grid = _positioned(path, grid, crs, smooth)
    what, unit = f"{path.name}: its values, which it marks as heights,", case_unit(grid.system, crs)
    table, warnings = converted_heights(what, grid.table, _height_unit(grid), unit)
    return replace(grid, table=table, warnings=grid.warnings + warnings)
