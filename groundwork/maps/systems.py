"""Coordinate systems: how tables, maps and grids are brought into that of the case."""

import contextlib
import re
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from groundwork.arrays import Floats
from groundwork.errors import InputError, place
from groundwork.maps.libraries import library
from groundwork.units import METRE, length_unit, same_unit, symbol

WGS84 = "EPSG:4326"
DISTORTION = 0.01  # of lengths; within its own zone, UTM has a tenth of this
COARSE_DATUM = 1.0  # metres: a change of datum that is known no better gets a warning
_UNNAMED = ("unnamed", "unknown", "undefined")
_ARCINFO = re.compile(r"\s*projection\s", re.IGNORECASE)
_ARCINFO_HEIGHTS = re.compile(r"^\s*zunits\s+(\w+)", re.IGNORECASE | re.MULTILINE)


@dataclass(frozen=True)
class System:
    """What a file or a case states about its coordinates. Units are sizes in metres."""

    name: str
    unit: float | None  # of x and y; None for degrees
    height_unit: float | None = None  # if the system has a vertical axis
    crs: Any = None  # the horizontal pyproj.CRS; None for a table that states only its unit

    def agrees_with(self, other: "System") -> bool:
        """Whether x and y mean the same in both, whatever their dialects and orders of axes."""
        if self.crs is None or other.crs is None:
            return same_unit(self.unit or 0, other.unit or 0)
        first, second = (c.source_crs if c.is_bound else c for c in (self.crs, other.crs))
        if first.equals(second, ignore_axis_order=True) or _same_projection(first, second):
            return True
        return first.to_epsg() is not None and first.to_epsg() == second.to_epsg()


def _same_projection(first: Any, second: Any) -> bool:
    """Compare two projected systems by their parts, as PROJ's own test minds the order of axes."""
    if not (first.is_projected and second.is_projected):
        return False
    axes = [
        {(axis.direction, round(axis.unit_conversion_factor, 12)) for axis in crs.axis_info}
        for crs in (first, second)
    ]
    return bool(
        axes[0] == axes[1]
        and first.coordinate_operation == second.coordinate_operation
        and first.geodetic_crs.equals(second.geodetic_crs, ignore_axis_order=True)
    )


@contextlib.contextmanager
def _offline(needed_by: object) -> Iterator[Any]:
    """pyproj, kept from downloading datum grids whatever the environment says."""
    pyproj = library("pyproj", needed_by)
    before = pyproj.network.is_network_enabled()
    pyproj.network.set_network_enabled(False)
    try:
        yield pyproj
    finally:
        pyproj.network.set_network_enabled(before)


def _arcinfo_as_wkt(text: str, stated_by: object) -> str:
    """Translate the keywords of an old .prj file. GDAL reads them only beside a data file."""
    rasterio = library("rasterio", stated_by)
    with tempfile.TemporaryDirectory() as folder:
        grid = Path(folder, "cell.asc")
        grid.write_text("ncols 1\nnrows 1\nxllcorner 5\nyllcorner 5\ncellsize 1\n0\n")
        grid.with_suffix(".prj").write_text(text.strip(), encoding="utf-8")
        with rasterio.open(grid, driver="AAIGrid") as file:
            return str(file.crs.to_wkt()) if file.crs else text


def system_of(text: str, stated_by: object) -> System:
    """The system that a key or a file names: by a code, as WKT, or in ArcInfo's keywords."""
    definition = _arcinfo_as_wkt(text, stated_by) if _ARCINFO.match(text) else text
    with _offline(stated_by) as pyproj:
        try:
            whole = pyproj.CRS.from_user_input(definition)
            plane = whole.to_2d()
        except pyproj.exceptions.ProjError:
            raise InputError(
                f"{stated_by}: {text[:60]!r} is no known coordinate system. "
                'Name one by its code, such as "EPSG:32632".'
            ) from None
        name = plane.name
        if name.lower() in _UNNAMED and (code := plane.to_epsg()):
            name = pyproj.CRS.from_epsg(code).name
    heights = [axis.unit_conversion_factor for axis in whole.axis_info if axis.direction == "up"]
    heights += map(length_unit, _ARCINFO_HEIGHTS.findall(text))
    unit = None if plane.is_geographic else plane.axis_info[0].unit_conversion_factor
    return System(name, unit, heights[0] if heights else None, plane)


def stated_system(text: str | None, path: Path) -> System | None:
    """The system of a file. Some formats write a placeholder for none."""
    if not text:
        return None
    system = system_of(text, path)
    placeholders = _UNNAMED if system.crs.is_engineering else "undefined"
    return None if system.name.lower().startswith(placeholders) else system


def case_system(crs: str) -> System:
    """The system of a case, which must measure lengths on a plane."""
    system = system_of(crs, "crs")
    if system.crs.is_geographic or system.crs.is_geocentric or system.crs.is_vertical:
        raise InputError(
            f"crs = {crs[:60]!r}: {system.name} is in degrees, or otherwise no map projection. "
            'The flow needs lengths: use the site\'s UTM zone, such as "EPSG:32632".'
        )
    return system


def case_unit(stated: System | None, crs: str | None) -> float | None:
    """The unit of the case's lengths: that of its `crs`, or else that of a file's coordinates."""
    system = stated if crs is None else case_system(crs)
    return None if system is None else system.unit


def refuse_mixed_systems(systems: Mapping[str, System | None]) -> None:
    """Refuse files, given by their keys, that state different systems in a case with no `crs`."""
    stated = [(key, system) for key, system in systems.items() if system is not None]
    stated.sort(key=lambda item: item[1].crs is None)  # compare all with a complete system
    for key, system in stated[1:]:
        if not system.agrees_with(stated[0][1]):
            raise InputError(
                f"{stated[0][0]} is in {stated[0][1].name}, and {key} in {system.name}. "
                'Name the case\'s own coordinate system at its top, with crs = "EPSG:...".'
            )


def could_be_degrees(points: Floats) -> bool:
    """Whether points are within the range of longitudes and latitudes."""
    return bool((np.abs(points[:, :2]) <= [360, 90]).all())


def _utm_zone(degrees: Floats) -> str:
    longitude, latitude = np.median(degrees[:, :2], axis=0)
    return f"EPSG:{(32601 if latitude >= 0 else 32701) + int((longitude + 180) % 360 // 6)}"


def _distortion_warnings(path: Path, system: System, points: Floats) -> tuple[str, ...]:
    if not system.crs.is_projected:
        return ()
    with _offline(path) as pyproj, contextlib.suppress(pyproj.exceptions.ProjError):
        projection = pyproj.Proj(system.crs)
        where = projection(*np.median(points[:, :2], axis=0), inverse=True)
        factors = projection.get_factors(*where)
        scale = max(factors.meridional_scale, factors.parallel_scale, key=lambda s: abs(s - 1))
        if DISTORTION < abs(scale - 1) < np.inf:
            return (
                f"{path.name}: {system.name} stretches lengths there by a factor of {scale:.3g}. "
                f'For true lengths, set crs = "{_utm_zone(np.array([where]))}".',
            )
    return ()


def _transformed(points: Floats, source: System, target: System) -> tuple[Floats, Any]:
    """The points with x and y transformed, and PROJ's operation: None if it has none."""
    with _offline("crs") as pyproj:
        try:
            operation = pyproj.Transformer.from_crs(source.crs, target.crs, always_xy=True)
        except pyproj.exceptions.ProjError:
            return points, None
        moved = points.copy()
        moved[:, :2] = np.transpose(operation.transform(*points[:, :2].T.tolist()))
        with contextlib.suppress(pyproj.exceptions.ProjError):
            operation = operation.get_last_used_operation()  # PROJ chooses one by the position
    return moved, operation


def _datum_warnings(path: Path, source: System, target: System, operation: Any) -> tuple[str, ...]:
    if operation.accuracy >= COARSE_DATUM:
        finding = f"PROJ knows only to {operation.accuracy:g} m. The positions may be off by that"
    elif operation.accuracy < 0 and '"Transformation"' in (operation.to_json() or ""):
        finding = "PROJ knows to no stated accuracy. The positions may be off by hundreds of metres"
    else:
        return ()
    return (
        f"{path.name}: from {source.name} to {target.name} is a change of datum, which {finding}. "
        "The error bars do not cover it.",
    )


def target_system(path: Path, points: Floats, stated: System, crs: str | None) -> System | None:
    """The system to which a file must be transformed, or None if it can be used as it is."""
    if crs is not None:
        return None if stated.agrees_with(target := case_system(crs)) else target
    if stated.crs.is_geographic:
        raise InputError(
            f"{path} is in degrees, and the flow needs lengths. Name a projection at the top "
            f'of the case, such as its UTM zone: crs = "{_utm_zone(points)}".'
        )
    return None


def projected(
    path: Path, points: Floats, stated: System | None, crs: str | None
) -> tuple[Floats, tuple[str, ...]]:
    """A file's points in the case's system, with any warnings. Heights stay as they are."""
    if stated is None:
        if not could_be_degrees(points):
            return points, ()
        return points, (
            f"{path.name} states no coordinate system, and its numbers could be degrees. They are "
            "taken as lengths: if that is wrong, save the file with its system.",
        )
    if (target := target_system(path, points, stated, crs)) is None:
        return points, _distortion_warnings(path, stated, points)
    moved, operation = _transformed(points, stated, target)
    if operation is None:
        raise InputError(
            f"{path}: its system, {stated.name}, cannot be transformed to crs = {crs!r}."
        )
    if (lost := ~np.isfinite(moved[:, :2]).all(axis=1)).any():
        raise InputError(
            f"{path}: the point {place(points[lost][0, :2])} cannot be transformed from "
            f"{stated.name} to crs = {crs!r}. Check both systems, and the order of x and y."
        )
    warnings = _datum_warnings(path, stated, target, operation)
    return moved, warnings + _distortion_warnings(path, target, moved)


def converted_heights(
    what: str, heights: Floats, unit: float | None, target: float | None
) -> tuple[Floats, tuple[str, ...]]:
    """Heights from a map or a grid in the case's unit, with a warning if theirs is another."""
    if unit is None or same_unit(unit, target or METRE):
        return heights, ()
    if target is None:
        return heights, (f"{what} are in {symbol(unit)}. The coordinates must be so too.",)
    factor = unit / target
    return factor * heights, (
        f"{what} are in {symbol(unit)}, and the case's lengths in {symbol(target)}, so they were "
        f"multiplied by {factor:.9g}.",
    )


def in_degrees(points: Floats, crs: str) -> Floats | None:
    """A case's points as longitudes and latitudes, with heights as they are.

    None if its system is a local grid, or the points are outside the projection's valid area.
    """
    moved, operation = _transformed(points, case_system(crs), system_of(WGS84, "crs"))
    return moved if operation is not None and np.isfinite(moved).all() else None
