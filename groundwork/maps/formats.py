"""Read the features of GeoJSON files, shapefiles and GeoPackages, from the local disk only.

GDAL follows addresses in a file's name and in its contents, whatever its suffix. So it sees only
copies under a plain name, whose format has been checked. It never sees GeoJSON, in which even
the coordinate system may be a link.
"""

import contextlib
import json
import shutil
import tempfile
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from groundwork.errors import InputError, suggestion
from groundwork.maps.libraries import library
from groundwork.maps.systems import WGS84, System, could_be_degrees, stated_system, system_of
from groundwork.sidecars import sidecars
from groundwork.text import encoding_warnings, read_bytes, read_text

type Geometry = Any  # one of Shapely's

_SIGNATURES = {".shp": b"\0\0\x27\x0a", ".gpkg": b"SQLite format 3\0"}
_GEOJSON = (".geojson", ".json")
_OTHER_MAPS = (".zip", ".kml", ".kmz", ".gml", ".vrt", ".dxf", ".gdb", ".dbf", ".shx", ".fgb")


@dataclass(frozen=True)
class Layer:
    """The features of a file, as it states them."""

    geometries: Sequence[Geometry | None]
    attributes: Mapping[str, Sequence[object]]
    system: System | None
    warnings: tuple[str, ...] = ()


def is_map(path: Path) -> bool:
    """Whether a file is a map, and not a table. Maps of other formats are refused."""
    if path.suffix.lower() in _OTHER_MAPS:
        raise InputError(
            f"{path}: {path.suffix} files are not read. Give a .geojson, a .shp, a .gpkg or a "
            "table of text."
        )
    return path.suffix.lower() in (*_GEOJSON, *_SIGNATURES)


def read_layer(path: Path, layer: str | None, kind: str) -> Layer:
    """A map file's features. Without a `layer`, only one may have geometries of that `kind`."""
    if path.suffix.lower() in _GEOJSON:
        if layer is not None:
            raise InputError(f"{path}: a GeoJSON file has no layers. Leave out 'layer'.")
        return _read_geojson(path)
    with tempfile.TemporaryDirectory() as folder:
        return _read_with_gdal(path, _checked_copy(path, Path(folder)), layer, kind)


def _read_geojson(path: Path) -> Layer:
    shapely = library("shapely", path)
    try:
        top = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: {error.msg}. It is not JSON.") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: it is nested too deeply, or a number is too long.") from None
    kind = top.get("type") if isinstance(top, dict) else None
    if kind is None or (kind == "FeatureCollection" and not isinstance(top.get("features"), list)):
        raise InputError(f"{path} is not GeoJSON: it needs a 'type', and a list of 'features'.")
    single = top if kind == "Feature" else {"geometry": top}
    geometries, properties = [], []
    for count, feature in enumerate(top["features"] if kind == "FeatureCollection" else [single]):
        try:
            with np.errstate(invalid="ignore"):
                given = feature["geometry"]
                geometries.append(shapely.geometry.shape(given) if given else None)
            properties.append(dict(feature.get("properties") or {}))
        except (AttributeError, LookupError, TypeError, ValueError, shapely.errors.ShapelyError):
            raise InputError(
                f"{path}, feature {count + 1}: it is not valid GeoJSON. It needs a geometry with "
                "a known type, and enough coordinates for that, all of them numbers."
            ) from None
    keys = dict.fromkeys(key for own in properties for key in own)
    attributes = {key: [own.get(key) for own in properties] for key in keys}
    system = _geojson_system(path, top, could_be_degrees(shapely.get_coordinates(geometries)))
    return Layer(geometries, attributes, system, encoding_warnings(path, read_bytes(path)))


def _geojson_system(path: Path, top: Mapping[str, Any], in_range: bool) -> System | None:
    """The system that the file names, or else WGS 84 unless the numbers are too large for it."""
    if "crs" not in top:
        return system_of(WGS84, path) if in_range else None
    match top["crs"]:
        case None:
            return None
        case {"properties": {"name": str(name)}} | str(name):
            return system_of(name, path)
        case {"properties": {"code": code}}:
            return system_of(f"EPSG:{code}", path)
    raise InputError(f"{path}: its 'crs' must name a system. Links are not followed.")


def _checked_copy(path: Path, folder: Path) -> Path:
    suffix = path.suffix.lower()
    if not read_bytes(path).startswith(_SIGNATURES[suffix]):
        raise InputError(f"{path} is not a {suffix} file, whatever its name. Export it again.")
    for ending, file in ({suffix: path} | sidecars(path)).items():
        try:
            shutil.copyfile(file, folder / f"map{ending}")
        except OSError as error:
            raise InputError(f"{file} cannot be read: {error.strerror}.") from None
    if suffix == ".gpkg":
        _refuse_virtual_tables(path, folder / "map.gpkg")
    elif not (folder / "map.shx").exists():
        raise InputError(
            f"{path}: {path.stem}.shx is missing. A shapefile is several files: keep its .shx, "
            ".dbf and .prj beside it."
        )
    return folder / f"map{suffix}"


def _refuse_virtual_tables(path: Path, copy: Path) -> None:
    """Refuse virtual tables other than spatial indices, as they can read other files."""
    import sqlite3

    query = "SELECT name, sql FROM sqlite_master WHERE lower(sql) LIKE '%virtual%table%using%'"
    try:
        with contextlib.closing(sqlite3.connect(copy)) as database:
            database.execute("SELECT 1 FROM gpkg_contents")
            virtual = database.execute(query).fetchall()
    except sqlite3.Error as error:
        raise InputError(f"{path} is damaged, or no GeoPackage: {error}.") from None
    for name, statement in virtual:
        if not all(
            rest.lstrip().startswith("rtree") for rest in statement.lower().split("using")[1:]
        ):
            raise InputError(f"{path}: its table {name!r} refers to other files. Export it again.")


def _chosen_layer(path: Path, kinds: Mapping[str, str], layer: str | None, kind: str) -> str:
    if layer is not None:
        if layer not in kinds:
            raise InputError(f"{path} has no layer {layer!r}. {suggestion(layer, kinds)}")
        return layer
    fitting = [name for name, own in kinds.items() if kind in own or own == "Unknown"] or [*kinds]
    if len(fitting) != 1:
        raise InputError(
            f"{path} has {len(kinds)} layers. Name one with the shape's key 'layer'. "
            + suggestion("", kinds)
        )
    return fitting[0]


def _read_with_gdal(path: Path, copy: Path, layer: str | None, kind: str) -> Layer:
    shapely, pyogrio = library("shapely", path), library("pyogrio", path)
    errors = pyogrio.errors
    if copy.suffix == ".shp" and layer == path.stem:
        layer = None
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            kinds = {name: own for name, own in pyogrio.list_layers(copy) if own}
            facts, _, binary, columns = pyogrio.raw.read(
                copy, layer=_chosen_layer(path, kinds, layer, kind), datetime_as_string=True
            )
            geometries = shapely.from_wkb(binary)
    except (
        errors.DataSourceError,
        errors.DataLayerError,
        shapely.errors.ShapelyError,
        UnicodeError,
    ) as error:
        cause = str(error).replace(str(copy.with_suffix("")), path.stem)
        raise InputError(f"{path} cannot be read as a map: {cause}") from None
    if not facts["crs"] and copy.with_suffix(".prj").exists():
        raise InputError(f"{path}: its .prj file names no coordinate system. Export it again.")
    messages = (str(warning.message) for warning in caught if warning.category is RuntimeWarning)
    return Layer(
        list(geometries),
        {name: column.tolist() for name, column in zip(facts["fields"], columns, strict=True)},
        stated_system(facts["crs"], path),
        tuple(f"{path.name}: {text.replace(str(copy), path.name)}" for text in messages),
    )
