"""Rivers and barriers in a drawn domain: open lines, and the outlines of closed shapes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from groundwork.arrays import Floats, Ints, Mask, dot, find_rows, groups, length, mixed, row_ids
from groundwork.errors import InputError, place
from groundwork.simplex import area_vector, diameter, edges
from meshes.geometry.booleans import Domain, names_in
from meshes.geometry.periodic import TOUCHING, Period
from meshes.geometry.shapes import Shape
from meshes.geometry.surfaces import Plane
from meshes.serial import Adjacency, MeshRequest, SerialMesh, look_up
from meshes.sources.naming import meshed_parts

ROUNDED = 1e-11  # of the domain's size: ten times the rounding of coordinates in the frame


@dataclass(frozen=True)
class Line:
    """A shape, or one of its faces, that lies inside the domain and has a table of its own."""

    key: str
    name: str
    shape: Shape

    @property
    def is_river(self) -> bool:
        """Whether it has a boundary's condition, and is no barrier."""
        return self.key.startswith("boundary.")

    def touches_nothing(self) -> InputError:
        return InputError(
            f"{self.key}: the line touches nothing, as no part of it lies inside the domain. "
            "Check its position, and the units. A periodic cell's side counts as outside: move the "
            "cell a little."
        )


def _overlap(first: Line, second: Line, facet: Floats) -> InputError:
    return InputError(
        f"{first.key} and {second.key} run along each other at {place(facet.mean(axis=0))}. "
        "Lines may cross or meet, but each segment can have only one condition."
    )


def lines_of(domain: Domain, shapes: Sequence[Shape], request: MeshRequest) -> list[Line]:
    """The barriers, and the boundaries whose shapes are not in the domain."""
    owner = {name: shape for shape in shapes for name in {shape.name, *shape.boundaries}}
    stretches = [stretch.name for stretch in request.stretches]
    rivers = [n for n in request.boundaries if n in owner and n not in stretches]
    rivers = [name for name in rivers if owner[name].name not in names_in(domain)]
    tables = (("boundary", rivers), ("barrier", list(request.barriers)))
    return [Line(f"{table}.{name}", name, owner[name]) for table, own in tables for name in own]


@dataclass(frozen=True)
class Traced:
    """Which of the mesh's facets and cells came from which shape."""

    facets: Ints  # all that lie on the model's curves or faces
    entity: Ints  # gmsh's tag for the curve or face of each facet
    members: Mapping[str, Mask]  # the cells in each closed shape
    curves: Mapping[str, Sequence[int]]  # the entities of each open line


def _oriented(mesh: SerialMesh, facets: Ints, outward: Mask) -> Ints:
    """Facets, reversed unless their `area_vector` is `outward`."""
    return np.where(outward[:, None], facets, facets[:, [1, 0, 2][: mesh.points.shape[1]]])


def _on_segments(shape: Shape, middles: Floats) -> tuple[Ints, Floats]:
    """The part of a straight line that each point lies on, and its normal."""
    import shapely

    segments = np.concatenate([path.segments for path in shape.polylines])
    part = shapely.STRtree(shapely.linestrings(segments)).nearest(shapely.points(middles))
    return part, (segments[part, 1] - segments[part, 0])[:, ::-1] * [1, -1]


def _on_curves(shape: Shape, vertices: Floats, entity: Ints) -> tuple[Ints, Floats]:
    """The part of any open line that each facet lies on, and its normal."""
    part, middles = meshed_parts([shape], [shape], vertices, entity, ()), vertices.mean(axis=1)
    normals = np.empty_like(middles)
    for index, own in groups(part):
        surface, scale = shape.parts[index].surface, diameter(vertices[own])
        normals[own] = surface.project(middles[own], middles[own], scale).normal
    return part, normals


def _facets_of(
    line: Line, mesh: SerialMesh, adjacency: Adjacency, traced: Traced, entity: Ints
) -> tuple[Ints, Ints]:
    """The inner facets of a line's whole shape, oriented from front to back, and their parts.

    `entity` is that of each facet in `adjacency`. The parts are numbered within the shape.
    """
    (front, back), shape = adjacency.cells(), line.shape
    if shape.is_open:
        rows = np.flatnonzero(np.isin(entity, traced.curves[shape.name]) & (back >= 0))
    else:
        inside = traced.members[shape.name]
        rows = np.flatnonzero((inside[front] != inside[back]) & (back >= 0))
    facets, vertices = adjacency.facets[rows], mesh.points[adjacency.facets[rows]]
    if not len(rows):
        return facets, rows
    if not shape.is_open:
        part = meshed_parts([shape], [shape], vertices, entity[rows], ())
        inner = np.where(inside[front[rows]], front[rows], back[rows])
        normals = vertices.mean(axis=1) - mesh.points[mesh.cells[inner]].mean(axis=1)
    elif all(isinstance(part.surface, Plane) for part in shape.parts) and shape.polylines:
        part, normals = _on_segments(shape, vertices.mean(axis=1))
    else:
        part, normals = _on_curves(shape, vertices, entity[rows])
    return _oriented(mesh, facets, dot(area_vector(edges(vertices)), normals) > 0), part


def _share_of(line: Line, facets: Ints, part: Ints, start: int) -> tuple[Ints, Ints]:
    """Those of its shape's facets that belong to a line, and their parts, counted from `start`."""
    wanted = np.array([line.name in (line.shape.name, p.name) for p in line.shape.parts])[part]
    if not wanted.any() and not line.shape.is_open:  # an open one may yet lie on the boundary
        raise line.touches_nothing()
    return facets[wanted], start + part[wanted]


def _with_exact_tips(mesh: SerialMesh, facets: Ints, shapes: Sequence[Shape]) -> Floats:
    """The mesh's points, with the lines' ends restored to their exact coordinates."""
    points, tips = mesh.points.copy(), np.flatnonzero(np.bincount(facets.ravel()) == 1)
    for ends in (np.array(shape.corners) for shape in shapes if shape.is_open):
        if len(tips) and len(ends):
            gaps = length(points[tips, None] - ends)
            close = gaps.min(axis=1) < ROUNDED * np.ptp(mesh.points, axis=0).max()
            points[tips[close]] = ends[gaps.argmin(axis=1)[close]]
    return points


def with_lines(
    mesh: SerialMesh, lines: Sequence[Line], traced: Traced, shapes: Sequence[Shape]
) -> SerialMesh:
    """Add the lines' facets to a mesh. On a region's edge, they take the place of the region's."""
    if not lines:
        return mesh
    adjacency = Adjacency.of(mesh.cells, mesh.points)
    first_lines = {line.shape.name: line for line in reversed(lines)}  # one for each shape
    entity = look_up(traced.entity, traced.facets, adjacency.facets)
    whole = {n: _facets_of(own, mesh, adjacency, traced, entity) for n, own in first_lines.items()}
    counts = np.cumsum([0, *(len(shape.parts) for shape in shapes)]).tolist()
    start = {shape.name: count for shape, count in zip(shapes, counts, strict=False)}
    found = [_share_of(line, *whole[line.shape.name], start[line.shape.name]) for line in lines]
    facets, part = map(np.concatenate, zip(*found, strict=True))
    line = np.repeat(np.arange(len(lines)), [len(own) for own, _ in found])
    ids = row_ids(facets)
    if len(shared := np.flatnonzero(mixed(ids, line))):
        first, second = line[ids == ids[shared[0]]][:2]
        raise _overlap(lines[first], lines[second], mesh.points[facets[shared[0]]])
    names = tuple(dict.fromkeys([*mesh.names, *(each.name for each in lines)]))
    name = np.array([names.index(each.name) for each in lines])[line]
    # Interfaces lose their region's name, or they would count as a line of the same name.
    rest = find_rows(mesh.facets, facets) < 0
    inner = adjacency.back[find_rows(mesh.facets, adjacency.facets)] >= 0
    return replace(
        mesh,
        points=_with_exact_tips(mesh, facets, shapes),
        facets=np.concatenate([mesh.facets[rest], facets]),
        facet_name=np.concatenate([np.where(inner, -1, mesh.facet_name)[rest], name]),
        facet_part=np.concatenate([mesh.facet_part[rest], part]),
        names=names,
        lines=tuple(each.name for each in lines),
    )


def _on_seam(facets: Floats, period: Period | None) -> Mask:
    """Which facets lie on a side of a periodic cell at which it repeats."""
    if period is None:
        return np.zeros(len(facets), dtype=bool)
    offsets = np.abs(np.abs(facets.mean(axis=1) - period.center) / period.lengths - 0.5)
    return np.asarray((offsets[:, period.axes] < TOUCHING).any(axis=1))


def with_rivers_on_boundary(
    mesh: SerialMesh, lines: Sequence[Line], traced: Traced, request: MeshRequest
) -> SerialMesh:
    """Give a river's name to the boundary along which it runs. A barrier has no effect there."""
    drawn = [line for line in lines if line.shape.is_open]
    if not drawn:
        return mesh
    adjacency = Adjacency.of(mesh.cells, mesh.points)
    outer = adjacency.back[find_rows(mesh.facets, adjacency.facets)] < 0
    entity, facets = look_up(traced.entity, traced.facets, mesh.facets), mesh.points[mesh.facets]
    name, seam, warnings = mesh.facet_name.copy(), _on_seam(facets, request.period), []
    owner = np.full(len(name), -1)
    for index, line in enumerate(drawn):
        along = outer & np.isin(entity, traced.curves[line.shape.name])
        taken = along & ~seam & line.is_river
        if (shared := taken & (owner >= 0)).any():
            raise _overlap(drawn[owner[shared][0]], line, facets[shared][0])
        name[taken], owner[taken] = mesh.names.index(line.name), index
        if not (name == mesh.names.index(line.name)).any():
            raise line.touches_nothing()
        if (idle := along & ~taken).any():
            warnings.append(
                f"{line.key}: the line runs along the domain's boundary near "
                f"{place(facets[idle][0].mean(axis=0))}, and has no effect there."
            )
    for lost in np.setdiff1d(mesh.facet_name[owner >= 0], name):
        if lost >= 0 and mesh.names[lost] in request.boundaries:
            river = drawn[owner[(mesh.facet_name == lost) & (owner >= 0)][0]]
            raise InputError(
                f"boundary.{mesh.names[lost]} and {river.key} conflict: the river takes all of "
                "that boundary. Keep one of the conditions."
            )
    return replace(mesh, facet_name=name, warnings=(*mesh.warnings, *warnings))
