"""The paths and profiles that a case asks for, in numbers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from app.case.formulas.formula import number, resolve_parameters
from app.case.physics.assignment import area_tables
from app.case.schema.case import Case
from app.case.schema.paths import USUAL_COUNT, Path, Profile
from groundwork.arrays import Floats, length
from groundwork.errors import InputError


@dataclass(frozen=True)
class PathRequest:
    """A group of paths, from a boundary or else from given points."""

    name: str
    boundary: str | None
    count: int
    points: Floats
    backward: bool
    duration: float  # infinite if there is no limit


@dataclass(frozen=True)
class ProfileRequest:
    """The points at which to sample a line."""

    name: str
    distances: Floats
    points: Floats


def path_requests(case: Case, dim: int) -> list[PathRequest]:
    parameters = resolve_parameters(case.parameters)
    for name, table in case.path.items():
        if table.from_ in area_tables(case):
            raise InputError(
                f"path.{name}.from: '{table.from_}' is an area, and paths start from a boundary "
                "or a line. Give points in the area as 'start'."
            )
    return [_path(name, table, parameters, dim) for name, table in case.path.items()]


def profile_requests(case: Case, dim: int) -> list[ProfileRequest]:
    parameters = resolve_parameters(case.parameters)
    return [_profile(name, table, parameters, dim) for name, table in case.profile.items()]


def _points(
    key: str, points: Sequence[Sequence[float | str]], parameters: Mapping[str, float], dim: int
) -> Floats:
    if any(len(point) != dim for point in points):
        raise InputError(f"{key}: each point needs {dim} coordinates, as the domain is {dim}D.")
    return np.array([[number(key, x, parameters) for x in point] for point in points]).reshape(
        -1, dim
    )


def _path(name: str, table: Path, parameters: Mapping[str, float], dim: int) -> PathRequest:
    key = f"path.{name}"
    duration = np.inf if table.time is None else number(f"{key}.time", table.time, parameters)
    if not duration > 0:
        raise InputError(
            f"{key}.time = {duration:g}: it must be positive. To go back in time, "
            "set backward = true."
        )
    points = _points(f"{key}.start", table.start or [], parameters, dim)
    count = len(points) or table.count or USUAL_COUNT
    return PathRequest(name, table.from_, count, points, table.backward, duration)


def _profile(
    name: str, table: Profile, parameters: Mapping[str, float], dim: int
) -> ProfileRequest:
    corners = _points(key := f"profile.{name}.points", table.points, parameters, dim)
    reached = np.append(0, np.cumsum(length(np.diff(corners, axis=0))))
    if reached[-1] == 0:
        raise InputError(f"{key}: they are all the same, so the line has no length.")
    distances = np.linspace(0, reached[-1], table.count)
    points = np.column_stack([np.interp(distances, reached, column) for column in corners.T])
    return ProfileRequest(name, distances, points)
