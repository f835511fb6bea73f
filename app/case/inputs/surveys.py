"""Polygons, outlines and lines, from a case's own points, a table or a map file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from app.case.formulas.formula import number
from app.case.schema import case as schema
from groundwork.arrays import Floats
from groundwork.errors import InputError, place
from groundwork.maps.features import LINE, POLYGON, read_features, simplified
from groundwork.maps.formats import is_map
from groundwork.maps.polygons import Area, areas_of, crossing, filled
from groundwork.maps.systems import System
from groundwork.tables.points import read_table
from meshes.geometry import shapes
from meshes.geometry.areas import area
from meshes.geometry.curves import IN_ORDER
from meshes.geometry.lines import line, path_through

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


def _simple_rings(key: str, points: Floats) -> list[Area]:
    """The pieces and holes of a polygon whose one ring may touch itself."""
    loop = [np.vstack([points, points[:1]])]
    if (where := crossing(loop)) is not None:
        raise InputError(f"{key}: the curve crosses itself near {place(where)}. {IN_ORDER}")
    if not (pieces := areas_of(filled(loop))):
        raise InputError(
            f"{key}: the shape is empty. It needs three different points that are not on one line."
        )
    return pieces


def _refuse_too_many(name: str, table: Surveyed, count: int) -> None:
    if count > MOST_POINTS:
        key = f"shape.{name}.{'points' if table.file is None else 'file'}"
        raise InputError(
            f"{key}: there are {count:,} points, and the limit is {MOST_POINTS:,}. {THINNING}"
        )


def _built(
    name: str, table: Surveyed, pieces: Sequence[Area], warnings: tuple[str, ...]
) -> shapes.Shape:
    """Build a shape from polygons, each a list of rings. For a line, the rings are its paths."""
    paths = [path for piece in pieces for path in piece]
    if isinstance(table, schema.Line):
        shape = line(name, [path_through(name, path, table.smooth) for path in paths])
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
        _refuse_too_many(name, table, sum(len(path) for piece in pieces for path in piece))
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
        points = simplified(points, tolerance, closed=not is_open)
    _refuse_too_many(name, table, len(points))
    pieces = _simple_rings(key, points) if isinstance(table, schema.Polygon) else [[points]]
    return Sourced(_built(name, table, pieces, warnings), system)
