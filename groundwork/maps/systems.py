"""Coordinate systems: how the points of tables and maps, and grids, get into the case's."""

import contextlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from groundwork.arrays import Floats
from groundwork.errors import InputError, place
from groundwork.maps.libraries import library

type System = Any  # pyproj.CRS

WGS84 = "EPSG:4326"
DISTORTION = 0.01  # of lengths; within its own zone, UTM has a tenth of this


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


def system_of(text: str, stated_by: object) -> System:
    """The system that a key or a file names."""
    with _offline(stated_by) as pyproj:
        try:
            return pyproj.CRS.from_user_input(text).to_2d()
        except pyproj.exceptions.ProjError:
            raise InputError(
                f"{stated_by}: {text[:60]!r} is no known coordinate system. "
                'Name one by its code, such as "EPSG:32632".'
            ) from None


def case_system(crs: str) -> System:
    """The system of a case, which must measure lengths on a plane."""
    system = system_of(crs, "crs")
    if system.is_geographic or system.is_geocentric or system.is_vertical:
        raise InputError(
            f"crs = {crs[:60]!r}: {system.name} is in degrees, or otherwise no map projection. "
            'The flow needs lengths: use the site\'s UTM zone, such as "EPSG:32632".'
        )
    return system


def same_system(first: System, second: System) -> bool:
    """Whether two descriptions are of one system, whatever their dialect and order of axes."""
    if first.equals(second, ignore_axis_order=True):
        return True
    return first.to_epsg() is not None and first.to_epsg() == second.to_epsg()


def refuse_mixed_systems(systems: Mapping[str, System | None]) -> None:
    """Refuse files, given by their keys, that state different systems in a case with no `crs`."""
    stated = [(key, system) for key, system in systems.items() if system is not None]
    for key, system in stated[1:]:
        if not same_system(system, stated[0][1]):
            raise InputError(
                f"{stated[0][0]} is in {stated[0][1].name}, and {key} in {system.name}. "
                'Name the case\'s own system at its top, with crs = "EPSG:...".'
            )


def target_system(path: Path, points: Floats, stated: System, crs: str | None) -> System | None:
    """The system to which a file must be transformed, or None if it can be used as it is."""
    if crs is not None:
        return None if same_system(stated, target := case_system(crs)) else target
    if stated.is_geographic:
        raise InputError(
            f"{path} is in degrees, and the flow needs lengths. Name a projection at the top "
            f'of the case, such as its UTM zone: crs = "{_utm_zone(points)}".'
        )
    return None


def _transformed(points: Floats, source: System, target: System) -> Floats | None:
    """The points with x and y transformed, or None if PROJ knows no way between the systems."""
    with _offline("crs") as pyproj:
        try:
            transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
        except pyproj.exceptions.ProjError:
            return None
        moved = points.copy()
        moved[:, :2] = np.transpose(transformer.transform(*points[:, :2].T.tolist()))
    return moved


def could_be_degrees(points: Floats) -> bool:
    """Whether points are within the range of longitudes and latitudes."""
    return bool((np.abs(points[:, :2]) <= [360, 90]).all())


def _utm_zone(degrees: Floats) -> str:
    longitude, latitude = np.median(degrees[:, :2], axis=0)
    return f"EPSG:{(32601 if latitude >= 0 else 32701) + int((longitude + 180) % 360 // 6)}"


def _distortion_warnings(path: Path, system: System, points: Floats) -> tuple[str, ...]:
    if not system.is_projected:
        return ()
    with _offline(path) as pyproj, contextlib.suppress(pyproj.exceptions.ProjError):
        projection = pyproj.Proj(system)
        where = projection(*np.median(points[:, :2], axis=0), inverse=True)
        factors = projection.get_factors(*where)
        scale = max(factors.meridional_scale, factors.parallel_scale, key=lambda s: abs(s - 1))
        if DISTORTION < abs(scale - 1) < np.inf:
            return (
                f"{path.name}: {system.name} stretches lengths there by a factor of {scale:.3g}. "
                f'For true lengths, set crs = "{_utm_zone(np.array([where]))}".',
            )
    return ()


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
    if (moved := _transformed(points, stated, target)) is None:
        raise InputError(
            f"{path}: its system, {stated.name}, cannot be transformed to crs = {crs!r}."
        )
    if (lost := ~np.isfinite(moved[:, :2]).all(axis=1)).any():
        raise InputError(
            f"{path}: the point {place(points[lost][0, :2])} cannot be transformed from "
            f"{stated.name} to crs = {crs!r}. Check both systems, and the order of x and y."
        )
    return moved, _distortion_warnings(path, target, moved)


def in_degrees(points: Floats, crs: str) -> Floats | None:
    """A case's points as longitudes and latitudes, with heights as they are.

    None if its system is a local grid, or the points are outside the projection's valid area.
    """
    moved = _transformed(points, case_system(crs), system_of(WGS84, "crs"))
    return moved if moved is not None and np.isfinite(moved).all() else None
