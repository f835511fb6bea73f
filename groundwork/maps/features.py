"""The chosen features of a map file, as areas, paths or points in the case's coordinates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from groundwork.arrays import Floats
from groundwork.errors import InputError, counted, place
from groundwork.maps.formats import Geometry, Layer, read_layer
from groundwork.maps.polygons import Area, areas_of, crossing, filled
from groundwork.maps.systems import System, case_unit, converted_heights, projected
from groundwork.tables.headers import column_names, in_brackets
from groundwork.tables.records import Records, Selection, as_text, check_names, selected
from groundwork.units import METRE, length_unit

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
    stated: Sequence[Geometry]  # the parts in the file's own coordinates
    project: Callable[[Floats], Floats]  # from those to the case's

    @property
    def system(self) -> System | None:
        return self.layer.system

    @property
    def labels(self) -> list[str]:
        return [f"feature {index + 1}" for index in self.feature]

    def areas(self, tolerance: float | None) -> list[Area]:
        """The union of the polygons, simplified to within a tolerance.

        They are checked and joined in the file's own coordinates, since a projection bends edges
        and so moves them off the vertices that they touched.
        """
        import shapely

        polygons = []
        for label, part in zip(self.labels, self.stated, strict=True):
            if part.geom_type == LINE and not (part.is_closed and len(part.coords) > 3):
                raise InputError(
                    f"{self.path}, {label}: it is an open line, which has no inside. Close it, "
                    'or use type = "line".'
                )
            rings = [part] if part.geom_type == LINE else shapely.get_rings(part)
            area = [shapely.get_coordinates(ring) for ring in rings]
            if (where := crossing(area)) is not None:
                raise InputError(
                    f"{self.path}, {label}: the polygon is invalid: Self-intersection at "
                    f"{place(where)}. Mend it in a GIS, as by 'fix geometries'."
                )
            polygons.append(filled(area))
        if shapely.is_empty(polygons).all():
            raise InputError(f"{self.path}: its polygons have no area.")
        if self.parts[0].geom_type == LINE:  # a line within another bounds a hole
            whole = shapely.build_area(shapely.union_all(shapely.boundary(polygons)))
        else:
            whole = shapely.union_all(polygons)
        whole = shapely.transform(whole, self.project)
        if not whole.is_valid:
            whole = shapely.union_all([filled(area) for area in areas_of(whole)])
        return areas_of(whole if tolerance is None else shapely.simplify(whole, tolerance))

    def paths(self, tolerance: float | None) -> list[Floats]:
        """The lines, joined where one runs on into the next, and simplified."""
        import shapely

        lines = list(self.parts)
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
        import shapely

        points = shapely.get_coordinates(self.parts, include_z=dim == 3)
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
    import shapely

    layer = read_layer(path, layer_name, kind)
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
            f"{path.name}: only its {_NOUNS[taken]} are used. There is something else or nothing "
            f"in {counted(len(skipped), 'feature')}, the first being feature {skipped[0] + 1}.",
        )
    points, part = shapely.get_coordinates(parts, include_z=True, return_index=True)
    if (bad := ~np.isfinite(points[:, :2]).all(axis=1)).any():
        raise InputError(f"{path}, feature {feature[part[bad][0]] + 1}: a point is not finite.")
    points, more = projected(path, points, layer.system, crs)
    moved, unit = shapely.set_coordinates(parts.copy(), points), case_unit(layer.system, crs)

    def project(corners: Floats) -> Floats:
        # Setting up a transformation is slow, and most unions make no new corner.
        known = dict(zip(map(tuple, shapely.get_coordinates(parts).tolist()), points, strict=True))
        if all(tuple(corner) in known for corner in corners.tolist()):
            return np.array([known[tuple(corner)][:2] for corner in corners.tolist()])
        return projected(path, corners, layer.system, crs)[0]

    return Features(path, list(moved), feature, layer, warnings + more, unit, list(parts), project)


def simplified(points: Floats, tolerance: float, closed: bool) -> Floats:
    """A path or a loop, simplified to within a tolerance by Douglas and Peucker's method."""
    import shapely

    if len(points) <= 3 - (not closed):
        return points
    path = shapely.LinearRing(points) if closed else shapely.LineString(points)
    return np.asarray(shapely.get_coordinates(shapely.simplify(path, tolerance)))
