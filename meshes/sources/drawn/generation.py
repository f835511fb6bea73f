"""Mesh a domain of shapes with gmsh: choose the sizes, mesh, and refine thin places."""

from collections.abc import Mapping, Sequence

import numpy as np

from groundwork.arrays import Floats, find_rows, groups
from groundwork.errors import InputError
from groundwork.simplex import diameter, measure
from meshes.geometry.booleans import Domain
from meshes.geometry.shapes import Shape, all_parts
from meshes.geometry.surfaces import Plane
from meshes.serial import PER_CIRCLE, Adjacency, MeshRequest, SerialMesh
from meshes.sources.drawn.dividing import divide_curves
from meshes.sources.drawn.drawing import WHOLE, Drawing, apply_warp, draw_model, with_free_curves
from meshes.sources.drawn.embedding import MARGIN, embed
from meshes.sources.drawn.isosurface import Shell, remesh
from meshes.sources.drawn.labelling import Meshed, labelled
from meshes.sources.drawn.lines import Traced
from meshes.sources.drawn.narrows.contacts import contact_spots
from meshes.sources.drawn.narrows.ends import end_spots
from meshes.sources.drawn.narrows.necks import neck_spots
from meshes.sources.drawn.narrows.outline import Outline
from meshes.sources.drawn.narrows.walls import Walls
from meshes.sources.drawn.notches import halve_notches
from meshes.sources.drawn.plan import Plan
from meshes.sources.drawn.repeating import ACROSS_PERIOD
from meshes.sources.drawn.slivers import without_slivers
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

# The largest gap to the true surface, over the cell's height, before a thin place is refined.
# In 3D another pass is costly, and is made only for cells that would stall multigrid.
THIN = {2: 0.2, 3: 1.0}
THIN_PASSES = 6  # each halves the size there, and so quarters the gap
CELLS_ACROSS = 10  # the domain's shorter side, at the default size
# A slender domain would get millions of cells that way. Above the first number it gets the second.
DEFAULT_CELLS = {2: (100_000, 20_000), 3: (1_000_000, 100_000)}
LONG_ROW = 4000  # facets along the domain, at which gmsh's first triangulation takes a second
FAILURE = (
    "mesh: gmsh could not mesh the domain ({cause}). Shapes that touch or nearly touch are the "
    "usual cause: let them overlap or stand clear, or lower mesh.size."
)


def generate(domain: Domain, shapes: Sequence[Shape], request: MeshRequest) -> SerialMesh:
    """Mesh the domain. Places too thin for their cells are meshed again, finer."""
    plan = Plan.of(domain, shapes, request)
    per_circle = request.per_circle * 2**request.halvings
    spots = contact_spots([plan.shapes[name] for name in plan.used], plan.frame, per_circle)
    spots = spots.warped(plan.warp)
    for _ in range(THIN_PASSES):
        with gmsh_failures(InputError, FAILURE):
            mesh = _attempt(plan, spots)
        if not request.per_circle or not len(thin := _thin_spots(plan, mesh)):
            break
        spots = Spots.joined(spots, thin)
    return mesh


def _attempt(plan: Plan, spots: Spots) -> SerialMesh:
    """Mesh once, with small cells at the `spots`."""
    with gmsh_model() as gmsh:
        drawing = draw_model(gmsh, plan)
        size, sizes = _sizes(gmsh, plan, drawing.fragments)
        if plan.request.warp is not None:
            apply_warp(gmsh, plan.warp)
        drawing = with_free_curves(gmsh, drawing)
        shells = [remesh(shell, plan.frame, sizes, Spots.joined()) for shell in plan.shells]
        sizes.apply(gmsh)
        if sizes.per_circle and len(gaps := _grade(gmsh, plan, drawing, shells, sizes, spots)):
            shells = [remesh(shell, plan.frame, sizes, gaps) for shell in plan.shells]
        meshed = _mesh(gmsh, plan, drawing, shells, size)
    return labelled(plan, meshed)


def _grade(
    gmsh: Gmsh, plan: Plan, drawing: Drawing, shells: Sequence[Shell], sizes: Sizes, given: Spots
) -> Spots:
    """Let the size grow from the `given` spots, and from tight curves, short edges and narrow gaps.

    Returns the spots of the gaps.
    """

    def repeated(spots: Spots) -> Spots:
        return spots if drawing.sides is None else drawing.sides.repeated(spots, sizes)

    if plan.intricate:
        gaps = _gap_spots(gmsh, plan, Outline.sampled(gmsh), sizes)
        own, details = divide_curves(gmsh, sizes, Spots.joined(given, repeated(gaps)))
    else:
        gmsh.model.mesh.generate(plan.dim - 1)
        outline = Outline.meshed(gmsh, plan.dim).with_shells(shells, plan.frame)
        gaps = _gap_spots(gmsh, plan, outline, sizes)
        own, details = fine_spots(gmsh, plan.dim, sizes), None
        gmsh.model.mesh.clear()
    given = Spots.joined(given, *(shell.spots(plan.frame, sizes) for shell in shells), gaps)
    grade(gmsh, repeated(Spots.joined(given, own)), sizes, len(given) > 0, details)
    return repeated(gaps)


def _gap_spots(gmsh: Gmsh, plan: Plan, outline: Outline, sizes: Sizes) -> Spots:
    """The sizes that a model's narrow gaps need. Most models have none."""
    walls = Walls(plan, outline)
    spots = neck_spots(walls)
    if plan.dim == 2:
        spots = Spots.joined(spots, end_spots(gmsh, walls, sizes.largest))
    # More facets per circle make them finer. Fewer must not make them coarser.
    return Spots(spots.points, spots.sizes * min(PER_CIRCLE / sizes.per_circle, 1))


def _mesh(gmsh: Gmsh, plan: Plan, drawing: Drawing, shells: Sequence[Shell], size: float) -> Meshed:
    """Run gmsh on a model whose sizes are set, and read the result."""
    dim = plan.dim
    if drawing.sides is not None:
        drawing.sides.make_alike()
    embedded = embed(gmsh, plan.frame, shells, [plan.shapes[name] for name in plan.used])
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
    points = plan.frame.physical(local[:, :dim] @ np.linalg.inv(plan.warp))
    if dim == 3:
        points, cells, parents = without_slivers(points, cells, facets, entity)
        solid = solid[parents]
    members = {name: np.isin(solid, own) for name, own in drawing.fragments.items()}
    traced = Traced(facets, entity, members, drawing.curves)
    return Meshed(points, cells, traced, facets[np.isin(entity, embedded)], size)


def _default_size(extents: Floats, volume: float) -> float:
    """The size for a domain with these extents, if the case gives none."""
    dim, size = len(extents), extents.min() / CELLS_ACROSS
    most, instead = DEFAULT_CELLS[dim]
    if CELLS_PER_VOLUME[dim] * volume / size**dim <= most:
        return float(f"{size:.6g}")
    # Along the axes on which it is thinner than a cell, the domain still takes one cell.
    fullness, longest = volume / extents.prod(), np.sort(extents)[::-1]
    spans = CELLS_PER_VOLUME[dim] * fullness * np.cumprod(longest) / instead
    return float(f"{(spans ** (1 / np.arange(1, dim + 1))).max():.2g}")


def _sizes(gmsh: Gmsh, plan: Plan, fragments: Mapping[str, list[int]]) -> tuple[float, Sizes]:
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


def _thin_spots(plan: Plan, mesh: SerialMesh) -> Spots:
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
