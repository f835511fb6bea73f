"""The points along paths: as CSV, for ParaView, and as GeoJSON."""

import csv
import io
import json
from base64 import b64encode
from collections.abc import Iterator
from dataclasses import asdict

import numpy as np

from app.output.csv_files import inert
from app.results.figures import LevelFigures
from app.results.tracks import Tracks
from groundwork.arrays import Floats, Ints
from groundwork.maps.systems import in_degrees

POINTS, POLYLINES, FEATURES = "path-points.csv", "paths.vtp", "paths.geojson"


def track_files(figures: LevelFigures, tracks: Tracks, crs: str | None) -> dict[str, str]:
    """The files' names and contents."""
    files = {POINTS: _csv(figures, tracks), POLYLINES: _polydata(figures, tracks)}
    return files if crs is None else files | {FEATURES: _geojson(figures, tracks, crs)}


def _numbering(figures: LevelFigures) -> tuple[Ints, Ints]:
    """Each path's group, and its number in that group."""
    counts = list(map(len, figures.paths.values()))
    return np.repeat(np.arange(len(counts)), counts), np.concatenate([*map(np.arange, counts)])


def _csv(figures: LevelFigures, tracks: Tracks) -> str:
    group, number = (column[tracks.path] for column in _numbering(figures))
    names = np.array(list(map(inert, figures.paths)), dtype=object)[group]
    columns = (names, number, tracks.time, tracks.length, *tracks.points.T)
    writer = csv.writer(text := io.StringIO())
    writer.writerow(["path", "number", "time", "length", *"xyz"[: figures.dimension]])
    writer.writerows(zip(*(column.tolist() for column in columns), strict=True))
    return text.getvalue()


def _array(name: str, values: Floats | Ints) -> str:
    kind, code = ("Float64", "<f8") if values.dtype.kind == "f" else ("Int64", "<i8")
    data = np.ascontiguousarray(values, dtype=code).tobytes()
    encoded = b64encode(len(data).to_bytes(8, "little") + data).decode()
    components = values.shape[1] if values.ndim > 1 else 1
    return (
        f'<DataArray Name="{name}" type="{kind}" NumberOfComponents="{components}" '
        f'format="binary">{encoded}</DataArray>'
    )


def _polydata(figures: LevelFigures, tracks: Tracks) -> str:
    """One polyline for each unbroken line. VTK wants two points in each."""
    firsts = tracks.firsts()
    counts = np.diff(firsts, append=len(tracks.path))
    copies = np.ones(len(tracks.path), dtype=int)
    copies[firsts[counts == 1]] = 2
    group, number = (column[tracks.path[firsts]] for column in _numbering(figures))
    sections = {
        "Points": {"points": np.pad(tracks.points, [(0, 0), (0, 3 - figures.dimension)])},
        "Lines": {
            "connectivity": np.arange(len(copies)).repeat(copies),
            "offsets": np.cumsum(np.maximum(counts, 2)),
        },
        "PointData": {"time": tracks.time, "length": tracks.length},
        "CellData": {"group": group, "number": number},
    }
    lines = [
        '<?xml version="1.0"?>',
        '<VTKFile type="PolyData" version="1.0" byte_order="LittleEndian" header_type="UInt64">',
        f'<PolyData><Piece NumberOfPoints="{len(copies)}" NumberOfLines="{len(firsts)}">',
    ]
    for section, arrays in sections.items():
        lines += [f"<{section}>", *map(_array, arrays, arrays.values()), f"</{section}>"]
    return "\n".join([*lines, "</Piece></PolyData></VTKFile>\n"])


def _properties(figures: LevelFigures) -> Iterator[dict[str, object]]:
    for name, paths in figures.paths.items():
        for number, path in enumerate(paths):
            bars = (
                {} if figures.estimates is None else asdict(figures.estimates.paths[name][number])
            )
            own = {"time": path.time, "length": path.length, "stop": path.stop}
            yield {"path": name, "number": number} | own | {f"{k}_bar": v for k, v in bars.items()}


def _geojson(figures: LevelFigures, tracks: Tracks, crs: str) -> str:
    """In longitude and latitude, as the format asks. Failing that, the file names its system."""
    points, declared = in_degrees(tracks.points, crs), {}
    if points is None:
        points, declared = tracks.points, {"crs": {"type": "name", "properties": {"name": crs}}}
    lines = np.split(points, np.flatnonzero(np.diff(tracks.path)) + 1)
    features = [
        {
            "type": "Feature",
            "properties": properties,
            "geometry": {
                "type": "LineString",
                "coordinates": line.tolist() * (1 + (len(line) < 2)),
            },
        }
        for properties, line in zip(_properties(figures), lines, strict=True)
    ]
    return json.dumps({"type": "FeatureCollection", **declared, "features": features}) + "\n"
