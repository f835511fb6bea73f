"""The chosen features of a map file, as areas, paths or points in the case's coordinates."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from groundwork.arrays import Floats
from groundwork.errors import InputError
from groundwork.maps.formats import Geometry, Layer, read_layer
from groundwork.maps.libraries import library
from groundwork.maps.systems import System, case_unit, converted_heights, projected
from groundwork.tables.headers import column_names, in_brackets
from groundwork.tables.records import Records, Selection, as_text, check_names, selected
from groundwork.units import METRE, length_unit

type Area = Sequence[Floats]  # its outer ring, and then its holes

POINT, LINE, POLYGON = "Point", "LineString", "Polygon"
_SUBSTITUTES = {POLYGON: (LINE,), LINE: (POLYGON,), POINT: ()}  # a closed line, or an outline
_NOUNS = {POINT: "points", LINE: "lines", POLYGON: "polygons"}


@dataclass(frozen=True)
class Features:
    """Geometries of one kind, each with a single part."""

    path: Path
    parts: Sequence[Geometry]
    feature: Sequence[int]  # each part's position in the layer
    layer: Layer
    warnings: tuple[str, ...]
    unit: float | None  # of x and y, in metres

    @property
    def system(self) -> System | None:
        return self.layer.system

    @property
    def labels(self) -> list[str]:
        return [f"feature {index + 1}" for index in self.feature]

    def _shapely(self) -> Any:
        return library("shapely", self.path)

    def areas(self, tolerance: float | None) -> list[Area]:
        """The union of the polygons, simplified to within a tolerance."""
        shapely, polygons = self._shapely(), []
        for label, part in zip(self.labels, self.parts, strict=True):
            if part.geom_type == LINE and not (part.is_closed and len(part.coords) > 3):
                raise InputError(
                    f"{self.path}, {label}: it is an open line, which has no inside. Close it, "
                    'or use type = "line".'
                )
            polygons.append(shapely.Polygon(part.coords) if part.geom_type == LINE else part)
            if not polygons[-1].is_valid:
                raise InputError(
                    f"{self.path}, {label}: the polygon is invalid: "
                    f"{shapely.is_valid_reason(polygons[-1])}. Mend it in a GIS, as by 'fix "
                    "geometries'."
                )
        if self.parts[0].geom_type == LINE:  # a line within another bounds a hole
            whole = shapely.build_area(shapely.union_all(shapely.boundary(polygons)))
        else:
            whole = shapely.union_all(polygons)
        if tolerance is not None:
            whole = shapely.simplify(whole, tolerance)
        rings = map(shapely.get_rings, shapely.get_parts(whole))
        return [[shapely.get_coordinates(ring) for ring in own] for own in rings]

    def paths(self, tolerance: float | None) -> list[Floats]:
        """The lines, joined where one runs on into the next, and simplified."""
        shapely, lines = self._shapely(), list(self.parts)
        if lines[0].geom_type == POLYGON:  # anticlockwise, so that their right is the outside
            lines = list(shapely.get_rings([shapely.geometry.polygon.orient(p) for p in lines]))
        whole = shapely.line_merge(shapely.multilinestrings(lines), directed=True)
        if whole.is_empty:
            raise InputError(f"{self.path}: its lines have no length.")
        if tolerance is not None:
            whole = shapely.simplify(whole, tolerance)
        return [shapely.get_coordinates(part) for part in shapely.get_parts(whole)]

    def records(self, dim: int) -> Records:
        """The points, with their attributes as columns."""
        points = self._shapely().get_coordinates(self.parts, include_z=dim == 3)
        if np.isnan(points).any():
            label = self.labels[int(np.isnan(points).any(axis=1).argmax())]
            raise InputError(f"{self.path}, {label}: the point has no z, which a sphere needs.")
        system, warnings = self.system, self.warnings
        if dim == 3 and system is not None:  # without a vertical axis, z has the unit of x
            what, unit = (
                f"{self.path.name}: its heights",
                system.height_unit or system.unit or METRE,
            )
            points[:, 2], converted = converted_heights(what, points[:, 2], unit, self.unit)
            warnings += converted
        attributes = self.layer.attributes
        headings = dict(zip(column_names(list(attributes)), attributes, strict=True))
        columns = {
            name: [as_text(attributes[heading][index]) for index in self.feature]
            for name, heading in headings.items()
        }
        units = {name: length_unit(in_brackets(heading)) for name, heading in headings.items()}
        return check_names(
            Records(
                self.path, points, self.labels, columns, ".", warnings, system, units, self.unit
            )
        )


def _single_parts(geometry: Geometry | None) -> list[Geometry]:
    if geometry is None or geometry.is_empty:
        return []
    if hasattr(geometry, "geoms"):
        return [part for member in geometry.geoms for part in _single_parts(member)]
    return [geometry]


def read_features(
    path: Path, kind: str, select: Selection, layer_name: str | None, crs: str | None
) -> Features:
    """The selected features of a kind, or of one that can substitute for it."""
    shapely, layer = library("shapely", path), read_layer(path, layer_name, kind)
    chosen = selected(path, layer.attributes, len(layer.geometries), select)
    found = [(index, part) for index in chosen for part in _single_parts(layer.geometries[index])]
    present = {part.geom_type for _, part in found}
    taken = next((own for own in (kind, *_SUBSTITUTES[kind]) if own in present), None)
    if taken is None:
        others = " and ".join(sorted(_NOUNS.get(own, own) for own in present)) or "nothing"
        raise InputError(f"{path}: the shape needs {_NOUNS[kind]}, but its features hold {others}.")
    feature = [index for index, part in found if part.geom_type == taken]
    parts = np.array([part for _, part in found if part.geom_type == taken])
    warnings = layer.warnings
    others_too = {index for index, part in found if part.geom_type != taken}
    if skipped := sorted(set(chosen) - set(feature) | others_too):
        warnings += (
            f"{path.name}: only its {_NOUNS[taken]} are used. {len(skipped)} feature(s) hold "
            f"something else or nothing, the first being feature {skipped[0] + 1}.",
        )
    points, part = shapely.get_coordinates(parts, include_z=True, return_index=True)
    if (bad := ~np.isfinite(points[:, :2]).all(axis=1)).any():
        raise InputError(f"{path}, feature {feature[part[bad][0]] + 1}: a point is not finite.")
    points, more = projected(path, points, layer.system, crs)
    moved = shapely.set_coordinates(parts, points)
    return Features(
        path, list(moved), feature, layer, warnings + more, case_unit(layer.system, crs)
    )


def simplified(key: str, points: Floats, tolerance: float, closed: bool) -> Floats:
    """A path or a loop, simplified to within a tolerance by Douglas and Peucker's method."""
    shapely = library("shapely", key)
    if len(points) <= 3 - (not closed):
        return points
    path = shapely.LinearRing(points) if closed else shapely.LineString(points)
    return np.asarray(shapely.get_coordinates(shapely.simplify(path, tolerance)))
