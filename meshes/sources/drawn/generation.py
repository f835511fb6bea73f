"""Mesh a domain of shapes with gmsh, body-fitted, following its regions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from groundwork.arrays import Floats, Ints, find_rows, groups
from groundwork.errors import InputError
from groundwork.simplex import diameter, measure
from meshes.geometry.booleans import Domain, names_in
from meshes.geometry.frame import Entities, Frame
from meshes.geometry.shapes import MANY_CORNERS, Shape, all_parts
from meshes.geometry.surfaces import Plane
from meshes.serial import Adjacency, MeshRequest, SerialMesh
from meshes.sources.drawn import solids
from meshes.sources.drawn.contacts import contact_spots
from meshes.sources.drawn.dividing import divide_curves
from meshes.sources.drawn.embedding import MARGIN, embed, room_for, within_shells
from meshes.sources.drawn.isosurface import Shell, remesh, trace
from meshes.sources.drawn.lines import Line, Traced, along_boundary, lines_of, with_lines
from meshes.sources.drawn.notches import halve_notches
from meshes.sources.drawn.regions import assign_regions
from meshes.sources.drawn.repeating import ACROSS_PERIOD, CellSides
from meshes.sources.naming import idle_rows, meshed_parts
from meshes.sources.session import (
    Gmsh,
    gmsh_failures,
    gmsh_model,
    mesh_curved_surfaces_with_care,
    nodes,
    simplices,
)
from meshes.sources.sizing import (
    CELLS_PER_VOLUME,
    Sizes,
    Spots,
    estimate_cells,
    fine_spots,
    grade,
    steepness_among,
)

WHOLE = "(domain)"  # no shape can have this name
# The largest gap to the true surface, over the cell's height, before a thin place is refined.
# In 3D another pass is dear, and is made only for cells that would stall multigrid.
THIN = {2: 0.2, 3: 1.0}
THIN_PASSES = 6  # each halves the size there, and so quarters the gap
CELLS_ACROSS = 10  # the domain's shorter side, at the default size
# A slender domain would get millions of cells that way. Above the first number it gets the second.
DEFAULT_CELLS = {2: (100_000, 20_000), 3: (1_000_000, 100_000)}
LONG_ROW = 4000  # facets along the domain, which take that triangulation about a second
FAILURE = (
    "mesh: gmsh could not mesh the domain ({cause}). Shapes that touch or nearly touch are the "
    "usual cause: let them overlap or stand clear, or lower mesh.size."
)

type _Tags = dict[str, list[int]]


@dataclass(frozen=True)
class _Plan:
    domain: Domain
    shapes: Mapping[str, Shape]
    request: MeshRequest
    box: Floats
    frame: Frame
    shells: Sequence[Shell]  # the level sets of a 3D domain, which OpenCASCADE cannot draw
    lines: Sequence[Line]

    @property
    def dim(self) -> int:
        return self.box.shape[1]

    @property
    def warp(self) -> Floats:
        return np.eye(self.dim) if self.request.warp is None else self.request.warp

    @property
    def used(self) -> list[str]:
        """The solids that the mesh follows."""
        return _solids(self.domain, self.request, self.lines)

    @property
    def intricate(self) -> bool:
        shapes = [self.shapes[name] for name in self.used] + [line.shape for line in self.lines]
        return any(shape.intricate for shape in shapes)


def _solids(domain: Domain, request: MeshRequest, lines: Sequence[Line]) -> list[str]:
    closed = [line.shape.name for line in lines if not line.shape.is_open]
    return list(dict.fromkeys([*names_in(domain), *request.regions, *closed]))


def generate(domain: Domain, shapes: Sequence[Shape], request: MeshRequest) -> SerialMesh:
    """Mesh the domain. Places too thin for their cells are meshed again, finer."""
    named = {shape.name: shape for shape in shapes}
    lines = lines_of(domain, shapes, request)
    used = _solids(domain, request, lines)
    shells = [trace(named[name]) for name in used if named[name].draw is None]
    extent = solids.bounding_box(domain, named)
    plan = _Plan(domain, named, request, extent, Frame.around(*extent), shells, lines)
    per_circle = request.per_circle * 2**request.halvings
    spots = contact_spots([named[name] for name in used], plan.frame, per_circle).warped(plan.warp)
    for _ in range(THIN_PASSES):
        with gmsh_failures(InputError, FAILURE):
            mesh, thin = _attempt(plan, spots)
        if not len(thin) or not request.per_circle:
            break
        spots = Spots.joined(spots, thin)
    return mesh


def _attempt(plan: _Plan, spots: Spots) -> tuple[SerialMesh, Spots]:
    dim, frame = plan.dim, plan.frame
    with gmsh_model() as gmsh:
        fragments, curves = _draw(gmsh, plan)
        sides = None if plan.request.period is None else CellSides(gmsh, frame, plan.request.period)
        if sides is not None:
            fragments, curves = _imprinted(gmsh, sides, dim, fragments, curves)
        size, sizes = _sizes(gmsh, plan, fragments)
        if plan.request.warp is not None:
            _warp(gmsh, plan.warp)
        shells = [remesh(shell, frame, sizes) for shell in plan.shells]
        sizes.apply(gmsh)
        if sizes.per_circle:
            spots = Spots.joined(spots, *(shell.spots(frame, sizes) for shell in shells))
            if plan.intricate:
                own, details = divide_curves(gmsh, sizes, spots)
            else:
                own, details = fine_spots(gmsh, dim, sizes), None
            every = Spots.joined(spots, own)
            every = every if sides is None else sides.repeated(every, sizes)
            grade(gmsh, every, sizes, len(spots) > 0, details)
        if sides is not None:
            sides.make_alike()
        embedded = embed(gmsh, frame, shells, [plan.shapes[name] for name in plan.used])
        if dim == 3:
            mesh_curved_surfaces_with_care(gmsh)
        else:
            halve_notches(gmsh)
        # gmsh's usual first triangulation takes quadratic time on long rows of points.
        slender = np.ptp(plan.box, axis=0).max() > LONG_ROW * size
        gmsh.option.setNumber("Mesh.OldInitialDelaunay2D", slender or plan.intricate)
        gmsh.model.mesh.generate(dim)
        local, tags = nodes(gmsh)
        cells, solid = simplices(gmsh, dim, tags)
        facets, entity = simplices(gmsh, dim - 1, tags)
        if len(np.unique(solid)) < len(gmsh.model.getEntities(dim)):
            raise InputError(FAILURE.format(cause="a part of it got no cells"))

    points = frame.physical(local[:, :dim] @ np.linalg.inv(plan.warp))
    members = {name: np.isin(solid, own) for name, own in fragments.items()}
    cutters = None
    if shells:
        members |= within_shells(shells, points, cells, facets[np.isin(entity, embedded)])
        keep = solids.inside(plan.domain, members)
        if not keep.any():
            raise InputError(solids.EMPTY)
        cutters = solids.shaping(plan.domain, members, names_in(plan.domain))
        cells, members = cells[keep], {name: mask[keep] for name, mask in members.items()}
    region, warnings = assign_regions(members, plan.request, len(cells))
    mesh = _label(plan, points, cells, region, (facets, entity), size)
    traced = Traced(facets, entity, members, curves)
    mesh = with_lines(mesh, plan.lines, traced, list(plan.shapes.values()))
    warnings += along_boundary(mesh, plan.lines, traced)
    warnings += plan.request.size_warnings(np.ptp(plan.box, axis=0))
    warnings += idle_rows(list(plan.shapes.values()), mesh.facet_part, plan.request.boundaries)
    return replace(mesh, warnings=_idle_shapes(plan, mesh, cutters) + warnings), _thin_spots(
        plan, mesh
    )


def _idle_shapes(plan: _Plan, mesh: SerialMesh, cutters: set[str] | None) -> tuple[str, ...]:
    """Warn of shapes that make no difference. `cutters` are those that do, if they are known."""
    owner = np.repeat(list(plan.shapes), [len(shape.parts) for shape in plan.shapes.values()])
    seen = {*owner[mesh.facet_part].tolist(), *plan.request.regions}
    seen |= {plan.request.cell, *(stretch.within for stretch in plan.request.stretches)}
    if cutters is None and (hidden := set(names_in(plan.domain)) - seen):
        with gmsh_model() as gmsh:
            members = solids.fragments_of(gmsh.model.occ, plan.frame, plan.domain, plan.shapes)
        cutters = solids.shaping(plan.domain, members, hidden)
    return tuple(
        f"shape.{name} has no effect: it is no region, and forms no part of the boundary."
        for name in plan.shapes
        if name not in seen | (cutters or set())
    )


def _draw(gmsh: Gmsh, plan: _Plan) -> tuple[_Tags, _Tags]:
    """Draw what is to be meshed. Returns the solids of the domain and of each shape, and the
    curves of each open line."""
    occ, frame = gmsh.model.occ, plan.frame
    # Merging a union's faces would lose their names in 3D. In 2D it removes the lines inside.
    gmsh.option.setNumber("Geometry.OCCUnionUnify", plan.dim == 2)
    # Turning a face's loops the right way is most of the cost of a long polygon. Only the faces
    # of level sets have several loops, and need it.
    shapes = [plan.shapes[name] for name in plan.used]
    long = any(len(shape.corners) > MANY_CORNERS for shape in shapes)
    gmsh.option.setNumber("Geometry.OCCAutoFix", not long or any(s.bounds for s in shapes))
    if plan.shells:
        # Cells are sorted into the domain after meshing, so every shape is meshed, in a box.
        wanted: dict[str, Domain] = {name: name for name in plan.used if plan.shapes[name].draw}
        drawn = {name: solids.draw(occ, frame, name, plan.shapes) for name in wanted}
        if room := room_for(WHOLE, plan.shells, [plan.shapes[name] for name in wanted]):
            drawn[WHOLE] = solids.draw(occ, frame, WHOLE, {WHOLE: room})
    else:
        wanted = {WHOLE: plan.domain} | {name: name for name in plan.request.regions}
        wanted |= {
            line.shape.name: line.shape.name for line in plan.lines if not line.shape.is_open
        }
        drawn = {name: solids.draw(occ, frame, what, plan.shapes) for name, what in wanted.items()}
        if not drawn[WHOLE]:
            raise InputError(solids.EMPTY)
        if plan.dim == 2:
            drawn[WHOLE] = solids.with_corners(occ, frame, drawn[WHOLE], plan.domain, plan.shapes)
    marks = {} if plan.shells else _marks(gmsh, plan, drawn[WHOLE])
    fragments = solids.split(occ, drawn | marks)
    curves = {name: fragments.pop(name) for name in marks}
    if not plan.shells:
        outside = {tag for tags in fragments.values() for tag in tags} - set(fragments[WHOLE])
        occ.remove([(plan.dim, tag) for tag in sorted(outside)], recursive=True)
    occ.synchronize()
    return fragments, curves


def _warp(gmsh: Gmsh, warp: Floats) -> None:
    """Map a 2D model to x @ warp. Curves keep their tags only if listed before the faces."""
    matrix = np.eye(4)[:3]
    matrix[:2, :2] = warp
    entities = gmsh.model.getEntities(1) + gmsh.model.getEntities(2)
    gmsh.model.occ.affineTransform(entities, matrix.ravel().tolist())
    gmsh.model.occ.synchronize()


def _imprinted(
    gmsh: Gmsh, sides: CellSides, dim: int, fragments: _Tags, curves: _Tags
) -> tuple[_Tags, _Tags]:
    """The solids and the lines' curves, once the opposite sides are cut alike."""
    present = set(gmsh.model.getEntities())
    drawn = {
        name: [(own, tag) for tag in tags if (own, tag) in present]
        for own, tagged in ((dim, fragments), (dim - 1, curves))
        for name, tags in tagged.items()
    }
    cut = sides.imprinted(drawn)
    gmsh.model.occ.synchronize()
    return {name: cut[name] for name in fragments}, {name: cut[name] for name in curves}


def _marks(gmsh: Gmsh, plan: _Plan, domain: Entities) -> dict[str, Entities]:
    """The open lines within the domain, and its boundary within each stretch's shape."""
    occ, marks = gmsh.model.occ, {}
    for line in (line for line in plan.lines if line.shape.is_open):
        whole = solids.draw(occ, plan.frame, line.shape.name, plan.shapes)
        marks[line.shape.name] = solids.clipped(occ, whole, domain)
        occ.remove(whole, recursive=True)
        if not marks[line.shape.name]:
            raise line.touches_nothing()
    for stretch in plan.request.stretches:
        if plan.shapes[stretch.within].draw is not None:
            outline = marks.get(stretch.of or "") or solids.outline_of(gmsh, domain)
            cutter = solids.draw(occ, plan.frame, stretch.within, plan.shapes)
            marks[f"({stretch.name})"] = solids.clipped(occ, outline, cutter)
            occ.remove(cutter, recursive=True)
    return marks


def _default_size(extents: Floats, volume: float) -> float:
    dim, size = len(extents), extents.min() / CELLS_ACROSS
    most, instead = DEFAULT_CELLS[dim]
    if CELLS_PER_VOLUME[dim] * volume / size**dim <= most:
        return float(f"{size:.6g}")
    # Along the axes on which it is thinner than a cell, the domain still takes one cell.
    fullness, longest = volume / extents.prod(), np.sort(extents)[::-1]
    spans = CELLS_PER_VOLUME[dim] * fullness * np.cumprod(longest) / instead
    return float(f"{(spans ** (1 / np.arange(1, dim + 1))).max():.2g}")


def _sizes(gmsh: Gmsh, plan: _Plan, fragments: Mapping[str, list[int]]) -> tuple[float, Sizes]:
    """The target size, and gmsh's sizes. Refuses a mesh that would be too large."""
    request, frame, dim = plan.request, plan.frame, plan.dim
    size = request.size
    volume = abs(sum(gmsh.model.occ.getMass(*entity) for entity in gmsh.model.getEntities(dim)))
    if size is None:
        boxes = [gmsh.model.getBoundingBox(*entity) for entity in gmsh.model.getEntities(dim)]
        drawn = np.ptp(np.reshape(boxes, (-1, 3)), axis=0)[:dim] * frame.unit
        extents = np.minimum(drawn, np.ptp(plan.box, axis=0))
        if WHOLE in fragments and plan.shells:
            margins = drawn.max() * MARGIN / (0.5 + MARGIN)  # of the room, on both sides
            extents = np.minimum(extents, drawn - margins)
        size = _default_size(extents, volume * frame.unit**dim)
    if request.period is not None:
        size = min(size, request.period.lengths[request.period.axes].min() / ACROSS_PERIOD[dim])
    size /= 2**request.halvings
    rows = sum(bool(part.row) for name in plan.used for part in plan.shapes[name].parts)
    per_circle = request.per_circle * 2**request.halvings
    sizes = Sizes(frame.length(size), per_circle, steepness_among(rows))
    count = estimate_cells(gmsh, dim, volume, sizes)
    for shell in plan.shells if sizes.per_circle else []:
        h = shell.spots(frame, sizes).sizes[shell.triangles[:, 0]]
        area = measure(frame.point(shell.points)[shell.triangles])
        count += CELLS_PER_VOLUME[3] * (area / h**2).sum() / sizes.growth
    request.admit(dim, count)
    return size, sizes


def _label(
    plan: _Plan, points: Floats, cells: Ints, region: Ints, drawn: tuple[Ints, Ints], size: float
) -> SerialMesh:
    """Name the facets of the boundary and of the regions' edges."""
    adjacency = Adjacency.of(cells, points)
    marked = adjacency.separating(region)
    facets, back = adjacency.facets[marked], adjacency.back[marked]
    entity = drawn[1][find_rows(facets, drawn[0])]

    every, vertices = list(plan.shapes.values()), points[facets]
    part = np.empty(len(facets), dtype=int)
    for rows, keys, conditions in (
        (back < 0, names_in(plan.domain), plan.request.boundaries),
        (back >= 0, plan.request.regions, ()),
    ):
        shapes = [plan.shapes[key] for key in keys]
        part[rows] = meshed_parts(shapes, every, vertices[rows], entity[rows], conditions)

    parts = all_parts(every)
    names = tuple(dict.fromkeys(p.name for p in parts))
    name = np.array([names.index(p.name) for p in parts])[part]
    return SerialMesh(points, cells, region, facets, name, part, names, size, fitted=True)


def _thin_spots(plan: _Plan, mesh: SerialMesh) -> Spots:
    """The places that are too thin for their cells."""
    points, cells, parts = mesh.points, mesh.cells, all_parts(list(plan.shapes.values()))
    adjacency, vertices = Adjacency.of(cells, points), points[mesh.facets]
    front, back = (side[find_rows(mesh.facets, adjacency.facets)] for side in adjacency.cells())
    gap = np.zeros(len(vertices))
    for index, own in groups(mesh.facet_part):
        if not isinstance(parts[index].surface, Plane):
            gap[own] = parts[index].gap(vertices[own].mean(axis=1))
    volumes = measure(points[cells[[front, np.where(back < 0, front, back)]]]).min(axis=0)
    thin = vertices[gap * measure(vertices) > THIN[plan.dim] * plan.dim * volumes]
    sizes = diameter(thin @ plan.warp) / plan.frame.unit / 2
    return Spots(plan.frame.point(thin.mean(axis=1)), sizes).warped(plan.warp)
