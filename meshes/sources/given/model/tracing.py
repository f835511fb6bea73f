"""Trace a meshed model's true curves and surfaces with facets of a high order."""

import itertools
from collections.abc import Collection

import numpy as np

from groundwork.arrays import Floats, Ints, Mask, find_rows, groups, length, row_ids
from meshes.sources.given.model.freeform import free_forms, project, vertex_parameters
from meshes.sources.given.msh.high_order import ON, CurvedFacets, curved_facets, from_edges, lattice
from meshes.sources.session import (
    SIMPLEX_TYPE,
    Element,
    Gmsh,
    drawn_tags,
    element_type,
    nodes,
)

HIGHEST_ORDER = 9  # of gmsh's triangles, with equally spaced nodes, that still gains digits
# Free-form surfaces get an order this much lower, which halves the work. Degree 6 still follows
# a circle of 24 facets to 1e-11.
FREE_FORM_SAVING = 2
OFF_MODEL = 1e-6  # of the model's width: the accuracy of gmsh's closest points
FLAT = 1e-12  # of its distance from the origin; a surface that is thinner is a plane


def follows_model(gmsh: Gmsh) -> bool:
    """Whether the mesh's vertices are still on the model's curves, after what a script did."""
    slack = OFF_MODEL * np.ptp(nodes(gmsh)[0], axis=0).max()
    for tag in drawn_tags(gmsh, 1):
        points = gmsh.model.mesh.getNodes(1, tag, True, False)[1]
        if len(points) and np.ptp(points.reshape(-1, 3), axis=0).max() > slack:  # else it is a pole
            closest = gmsh.model.getValue(1, tag, gmsh.model.getParametrization(1, tag, points))
            if np.abs(closest - points).max() > slack:
                return False
    return True


def trace(gmsh: Gmsh, dim: int, degree: int) -> list[CurvedFacets]:
    """The curved facets of a model that has a straight mesh. That mesh is destroyed.

    gmsh raises the order on curves and simple surfaces. Free-form surfaces are projected here,
    and so are the planes of a model that has any free-form surface.
    """
    drawn = set(drawn_tags(gmsh, dim - 1))
    forms = free_forms(gmsh) & drawn if dim == 3 else set()
    planes = {tag for tag in drawn if forms and gmsh.model.getType(2, tag) == "Plane"}
    order = min(degree - FREE_FORM_SAVING * bool(forms), HIGHEST_ORDER)
    triangles = {
        tag: members.reshape(-1, 3)
        for tag in sorted(forms | planes)
        if len(members := gmsh.model.mesh.getElementsByType(SIMPLEX_TYPE[2], tag)[1])
    }
    starts = {tag: vertex_parameters(gmsh, tag, triangles[tag]) for tag in forms & set(triangles)}
    vertices, vertex_tags = nodes(gmsh)  # before `_raise_order` removes some

    _raise_order(gmsh, dim, order, drawn - forms - planes)
    points, tags = nodes(gmsh)
    element, members = _elements(gmsh, dim - 1, order, tags)
    curved = curved_facets(element, members, points, dim)
    if triangles:
        corners = np.concatenate(list(triangles.values()))
        lines = _elements(gmsh, 1, order, tags)[1]
        guides, fixed = _guides(
            vertices[np.searchsorted(vertex_tags, corners)],
            corners,
            tags[lines[:, :2]],
            points[lines[:, 2:]],
        )
        weights = lattice(order)
        surface = np.repeat(list(triangles), [len(own) for own in triangles.values()])
        for tag, rows in groups(surface):
            if tag in starts and not _flat(guides[rows].reshape(-1, 3)):
                guides[rows] = project(gmsh, tag, guides[rows], weights @ starts[tag], ~fixed[rows])
        curved.append(CurvedFacets(order, weights, guides))
    return curved


def _raise_order(gmsh: Gmsh, dim: int, order: int, walls: Collection[int]) -> None:
    """Let gmsh bend some of the curves or surfaces round the cells, and in 3D all curves."""
    for entity in gmsh.model.getEntities(dim) + gmsh.model.getEntities(dim - 1):
        if entity[0] == dim or entity[1] not in walls:
            gmsh.model.mesh.removeElements(*entity)
    _drop_repeated_lines(gmsh)
    for name in ("SecondOrderLinear", "SecondOrderIncomplete", "HighOrderOptimize", "Renumber"):
        gmsh.option.setNumber(f"Mesh.{name}", 0)
    gmsh.model.mesh.setOrder(order)


def _drop_repeated_lines(gmsh: Gmsh) -> None:
    """Curves that Coherence Mesh has glued share their lines, which gmsh refuses to bend twice."""
    curves = [tag for _, tag in gmsh.model.getEntities(1)]
    if not curves:
        return
    blocks = [gmsh.model.mesh.getElementsByType(SIMPLEX_TYPE[1], tag) for tag in curves]
    lines, ends = map(np.concatenate, zip(*blocks, strict=True))
    curve = np.repeat(curves, [len(tags) for tags, _ in blocks])
    again = np.ones(len(lines), dtype=bool)
    again[np.unique(row_ids(ends.reshape(-1, 2)), return_index=True)[1]] = False
    for tag, rows in groups(curve[again]):
        gmsh.model.mesh.removeElements(1, tag, lines[again][rows])


def _elements(gmsh: Gmsh, dim: int, order: int, tags: Ints) -> tuple[Element, Ints]:
    """The lines or triangles of an order, by their nodes' positions in `tags`."""
    kind = gmsh.model.mesh.getElementType("Line" if dim == 1 else "Triangle", order)
    element, members = element_type(gmsh, kind), gmsh.model.mesh.getElementsByType(kind)[1]
    assert element is not None
    return element, np.searchsorted(tags, members).reshape(-1, element.node_count)


def _guides(vertices: Floats, triangles: Ints, lines: Ints, between: Floats) -> tuple[Floats, Mask]:
    """The triangles' nodes when only their edges on curves are bent, and which are on those.

    `triangles` and `lines` hold their vertices' tags, and `between` the lines' inner nodes.
    """
    order = between.shape[1] + 1
    weights = lattice(order)
    flat = vertices[:, :1] + weights @ (vertices - vertices[:, :1])
    flat[:, :3] = vertices
    moves, fixed = np.zeros_like(flat), np.zeros(flat.shape[:2], dtype=bool)
    fixed[:, :3] = True
    for i, j in itertools.combinations(range(3), 2):
        on = np.flatnonzero((weights[:, 3 - i - j] < ON) & (weights[:, i] * weights[:, j] > ON))
        on = on[np.argsort(weights[on, j])]
        line = find_rows(triangles[:, [i, j]], lines)
        rows = np.flatnonzero(line >= 0)[:, None]
        inner, forwards = between[line[line >= 0]], lines[line[rows], 0] == triangles[rows, i]
        inner = np.where(forwards[..., None], inner, inner[:, ::-1])
        moves[rows, on], fixed[rows, on] = inner - flat[rows, on], True
    return flat + from_edges(order, weights, weights) @ moves, fixed


def _flat(points: Floats) -> bool:
    offsets = points - points[0]
    normal = np.linalg.svd(offsets, full_matrices=False)[2][-1]
    return bool(np.abs(offsets @ normal).max() <= FLAT * length(points).max())
