"""Polygons, outlines and lines, from a case's own points, a table or a map file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from app.case.formulas.formula import number
from app.case.schema import case as schema
from groundwork.arrays import Floats
from groundwork.errors import InputError
from groundwork.maps.features import LINE, POLYGON, Area, read_features, simplified
from groundwork.maps.formats import is_map
from groundwork.maps.systems import System
from groundwork.tables.points import read_table
from meshes.geometry import shapes
from meshes.geometry.areas import area
from meshes.geometry.lines import line

MOST_POINTS = 20_000  # of a polygon or an outline; so many take about half a minute to mesh
MOST_READ = 1_000_000  # rows of a table that will be simplified; so many take as long to read
THINNING = "Thin the points out with the shape's key 'simplify', to the detail that the flow needs."

type Surveyed = schema.Polygon | schema.Outline | schema.Line


@dataclass(frozen=True)
class Sourced:
    """A shape, with the coordinate system that its file states."""

    shape: shapes.Shape
    system: System | None = None


def given_points(
    key: str, points: Sequence[Sequence[float | str]], parameters: Mapping[str, float], dim: int
) -> Floats:
    """The points that a case lists itself."""
    for point in points:
        if len(point) != dim:
            raise InputError(f"{key}.points: expected {dim} numbers, not {len(point)}.")
    return np.array([[number(f"{key}.points", x, parameters) for x in point] for point in points])


def _tolerance(key: str, table: Surveyed, parameters: Mapping[str, float]) -> float | None:
    if table.simplify is None:
        return None
    if (tolerance := number(f"{key}.simplify", table.simplify, parameters)) < 0:
        raise InputError(
            f"{key}.simplify = {tolerance:g}: it is a distance, and cannot be negative."
        )
    return tolerance or None


def _built(
    name: str, table: Surveyed, pieces: Sequence[Area], warnings: tuple[str, ...]
) -> shapes.Shape:
    """Build a shape from polygons, each a list of rings. For a line, the rings are its paths."""
    paths = [path for piece in pieces for path in piece]
    if (count := sum(map(len, paths))) > MOST_POINTS:
        key = f"shape.{name}.{'points' if table.file is None else 'file'}"
        raise InputError(
            f"{key}: there are {count:,} points, and the limit is {MOST_POINTS:,}. {THINNING}"
        )
    if isinstance(table, schema.Line):
        shape = line(name, paths, table.smooth)
    else:
        build = shapes.polygon if isinstance(table, schema.Polygon) else shapes.outline
        shape = area(name, [[build(name, ring) for ring in piece] for piece in pieces])
    return replace(shape, warnings=warnings + shape.warnings)


def surveyed(
    name: str, table: Surveyed, parameters: Mapping[str, float], crs: str | None
) -> Sourced:
    """Read and build a shape that goes through points."""
    key, is_open = f"shape.{name}", isinstance(table, schema.Line)
    tolerance = _tolerance(key, table, parameters)
    if table.file is not None and is_map(path := Path(table.file)):
        kind = LINE if is_open else POLYGON
        features = read_features(path, kind, table.select or {}, table.layer, crs)
        pieces = [features.paths(tolerance)] if is_open else features.areas(tolerance)
        return Sourced(_built(name, table, pieces, features.warnings), features.system)

    if table.select is not None or table.layer is not None:
        unused = "layer" if table.select is None else "select"
        raise InputError(f"{key}.{unused} needs a map file: a .geojson, a .shp or a .gpkg.")
    warnings: tuple[str, ...] = ()
    system = None
    if table.file is None:
        points = given_points(key, table.points or [[0, 0]], parameters, 2)
    else:
        most = MOST_POINTS if tolerance is None else MOST_READ
        survey = read_table(Path(table.file), most, THINNING, crs, least=2 if is_open else 3)
        points, warnings, system = survey.points, survey.warnings, survey.system
    if tolerance is not None:
        points = simplified(f"{key}.simplify", points, tolerance, closed=not is_open)
    return Sourced(_built(name, table, [[points]], warnings), system)
