"""Cut out the cells in which a grid makes the permeability zero, and name their outline."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from groundwork.arrays import Floats, Ints, Mask, components, find_rows
from groundwork.errors import InputError, place
from groundwork.grids.blocks import members
from groundwork.simplex import (
    barycentric,
    edges,
    facet_vertices,
    inverse,
    measure,
    positions,
    quadrature,
    simplices_of,
)
from meshes.boundary.ridges import Carriers
from meshes.geometry.shapes import Shape, all_parts
from meshes.gridded.contacts import separated
from meshes.gridded.lattice import Lattice
from meshes.gridded.working import facet_data
from meshes.serial import SOLID, UNNAMED, Adjacency, MeshRequest, SerialMesh

INSET = 1e-3  # of a cell: an overlap with the solid's outline this small is not reported
SAMPLING_DEGREE = 4  # of the quadrature points at which a cell is searched for that outline
MOST_LISTED = 5


def _solid_cells(mesh: SerialMesh, request: MeshRequest) -> Mask:
    """Whether each cell is solid, judged at its centre."""
    assert request.solid is not None
    return request.solid(simplices_of(mesh.points, mesh.cells).mean(axis=1), mesh.region)


def open_shares(mesh: SerialMesh, request: MeshRequest) -> Floats:
    """Roughly what share of each cell is open, for a mesh that does not follow the grid yet."""
    assert request.solid is not None
    dim = mesh.points.shape[1]
    points = positions(mesh.points[mesh.cells], quadrature(dim, 2)[0])
    solid = request.solid(points.reshape(-1, dim), mesh.region.repeat(points.shape[1]))
    return 1 - solid.reshape(points.shape[:2]).mean(axis=1)


def check_all_open(
    mesh: SerialMesh, shapes: Sequence[Shape], request: MeshRequest
) -> tuple[str, ...]:
    """Refuse solid cells in a caller's own mesh, which cannot be cut. Returns any warning."""
    if request.solid is None:
        return ()
    if (solid := _solid_cells(mesh, request)).any():
        raise InputError(
            f"The permeability is 0 at {place(mesh.points[mesh.cells[solid][0]].mean(axis=0))}, "
            "and a mesh of one's own is used as it is. Leave the solid cells out of it, or give a "
            "domain or a mesh.file, from which they are cut."
        )
    return _outline_warnings(mesh, solid, shapes, request)


def without_solid(mesh: SerialMesh, shapes: Sequence[Shape], request: MeshRequest) -> SerialMesh:
    """The mesh of the open cells, with the boundary `SOLID`. Join periodic sides first."""
    solid = _solid_cells(mesh, request)
    mesh = replace(mesh, warnings=mesh.warnings + _outline_warnings(mesh, solid, shapes, request))
    if not solid.any():
        return mesh
    if solid.all():
        raise InputError(
            "The permeability is 0 in every cell of the grid that the domain covers, so all of it "
            "is solid. Check the grid's bounds, and which of its values stands for the pores."
        )
    request.admit(mesh.points.shape[1], int((~solid).sum()))
    adjacency = Adjacency.of(mesh.original[mesh.cells], mesh.points)
    walls = _wall_facets(mesh, adjacency)
    if SOLID in [*_labels(mesh)[walls], *(stretch.name for stretch in request.stretches)]:
        raise InputError(
            f"The case has its own boundary or line '{SOLID}', and that is also the name of the "
            "outline of the cells whose permeability is 0. Rename the shape or the mesh's group."
        )
    named = _with_outline(mesh, _outline(mesh, adjacency, solid), request)
    cut = separated(replace(named, cells=mesh.cells[~solid], region=mesh.region[~solid]))
    lost = _lost_conditions(mesh, walls, cut, shapes, request)
    return replace(_small_pores_divided(cut), warnings=cut.warnings + lost)


def _small_pores_divided(mesh: SerialMesh) -> SerialMesh:
    """Divide one cell about its centre in each piece that has only one or two.

    The hybridized penalty scheme has unknowns only on inner facets, and fixes a closed pore's
    pressure through the conductance between them. That takes at least two.
    """
    front, back = Adjacency.of(mesh.original[mesh.cells], mesh.points).cells()
    piece = components(len(mesh.cells), front[back >= 0], back[back >= 0])
    _, first, sizes = np.unique(piece, return_index=True, return_counts=True)
    divided, corners = first[sizes <= 2], mesh.cells.shape[1]
    centres = len(mesh.points) + np.arange(len(divided))
    children = np.where(np.eye(corners), centres[:, None, None], mesh.cells[divided, None])
    return replace(
        mesh,
        points=np.vstack([mesh.points, mesh.points[mesh.cells[divided]].mean(axis=1)]),
        cells=np.vstack([np.delete(mesh.cells, divided, axis=0), children.reshape(-1, corners)]),
        region=np.append(np.delete(mesh.region, divided), mesh.region[divided].repeat(corners)),
        seams=mesh.seams and replace(mesh.seams, original=np.append(mesh.original, centres)),
    )


def _labels(mesh: SerialMesh) -> np.ndarray:
    """The name of each listed facet."""
    return np.array([*mesh.names, UNNAMED])[mesh.facet_name]


def _wall_facets(mesh: SerialMesh, adjacency: Adjacency) -> Mask:
    """Which listed facets are on the boundary or on a line."""
    outer = find_rows(mesh.original[mesh.facets], adjacency.facets[adjacency.back < 0]) >= 0
    return outer | np.isin(_labels(mesh), mesh.lines)


def _outline(mesh: SerialMesh, adjacency: Adjacency, solid: Mask) -> Ints:
    """The facets between open and solid cells. On a seam, those of the open cell's side."""
    dim, (front, back) = mesh.points.shape[1], adjacency.cells()
    between = (back >= 0) & (solid[front] != solid[back])
    cell, facet = np.divmod(np.where(solid[front], adjacency.back, adjacency.front), dim + 1)
    return mesh.cells[cell[between, None], facet_vertices(dim)[facet[between]]]


def _with_outline(mesh: SerialMesh, outline: Ints, request: MeshRequest) -> SerialMesh:
    """List the outline's facets as `SOLID`. A river along it keeps its name and its condition."""
    names = tuple(dict.fromkeys([*mesh.names, SOLID]))
    new = outline[find_rows(outline, mesh.facets) < 0]
    data = {k: np.pad(v, (0, len(new)), constant_values=-1) for k, v in facet_data(mesh).items()}
    mesh = replace(mesh, names=names, facets=np.vstack([mesh.facets, new]), **data)  # type: ignore[arg-type]
    rivers = set(mesh.lines) - {_own_name(mesh, key) for key in request.barriers}
    renamed = (find_rows(mesh.facets, outline) >= 0) & ~np.isin(_labels(mesh), list(rivers))
    return replace(mesh, facet_name=np.where(renamed, names.index(SOLID), mesh.facet_name))


def _own_name(mesh: SerialMesh, key: str) -> str:
    """The mesh's name for a boundary, which a case may call by its group's number."""
    return key if key in mesh.names else mesh.aliases.get(key, key)


def _lost_conditions(
    whole: SerialMesh, walls: Mask, cut: SerialMesh, shapes: Sequence[Shape], request: MeshRequest
) -> tuple[str, ...]:
    """Refuse a condition that lies wholly in solid. For rows of a table, return a warning."""
    parts = all_parts(shapes)
    left = {parts[index].row for index in np.unique(cut.facet_part) if index >= 0}
    rows = [parts[index] for index in np.unique(whole.facet_part[walls]) if index >= 0]
    rows = [p for p in rows if p.row and p.row not in left and p.name in request.boundaries]

    lost = set(_labels(whole)[walls]) - set(_labels(cut))
    lost -= {part.name for part in rows} - {shape.name for shape in shapes}
    lost -= {stretch.name for stretch in request.stretches}  # they may still get part of `SOLID`
    for table, keys in (("boundary", request.boundaries), ("barrier", request.barriers)):
        for key in (key for key in keys if _own_name(whole, key) in lost):
            raise InputError(
                f"{table}.{key}: it touches no open cell, as the permeability is 0 all along it. "
                "Drop it, or check the grid's bounds and which of its values stands for the pores."
            )
    if not (labels := list(dict.fromkeys(part.row for part in rows))):
        return ()
    listed = "; ".join(labels[:MOST_LISTED]) + "; ..." * (len(labels) > MOST_LISTED)
    return (f"The conditions of these rows have no effect, as they lie in solid cells: {listed}.",)


def _outline_warnings(
    mesh: SerialMesh, solid: Mask, shapes: Sequence[Shape], request: MeshRequest
) -> tuple[str, ...]:
    """A warning if some cells, taken up to their true curves, are partly solid and partly open."""
    assert request.solid is not None
    cell, points = map(
        np.concatenate, zip(_across_jumps(mesh, request), _on_curves(mesh, shapes), strict=True)
    )
    points += INSET * (mesh.points[mesh.cells[cell]].mean(axis=1) - points)
    wrong = request.solid(points, mesh.region[cell]) != solid[cell]
    if not wrong.any():
        return ()
    volumes = measure(mesh.points[mesh.cells])
    share = volumes[np.unique(cell[wrong])].sum() / volumes.sum()
    return (
        f"The mesh does not follow the outline of the solid near {place(points[wrong][0])}. Cells "
        f"that make up {100 * share:.2g} % of the domain count as wholly open or wholly solid, "
        "which the error bars cannot see. Lower mesh.size, or raise mesh.per_circle.",
    )


def _across_jumps(mesh: SerialMesh, request: MeshRequest) -> tuple[Ints, Floats]:
    """Sample points in the cells that reach across a grid's jump, each with its cell.

    They include the centres of the grid's own cells, which may be far smaller.
    """
    dim = mesh.points.shape[1]
    lattice = Lattice.around(mesh.points, request.jumps[:dim])
    cells = np.flatnonzero(lattice.cuts(simplices_of(mesh.points, mesh.cells)))
    vertices = mesh.points[mesh.cells[cells]]
    local = np.vstack([np.eye(dim + 1)[:, 1:], quadrature(dim, SAMPLING_DEGREE)[0]])
    row, boxes = members(
        lattice.boxes(vertices.min(axis=1)), lattice.boxes(vertices.max(axis=1)) + 1
    )
    centres = lattice.middles(2 * boxes + 1)
    offsets = (centres - vertices[row, 0])[:, None] @ inverse(edges(vertices))[row]
    inside = barycentric(offsets[:, 0]).min(axis=1) >= 0
    return (
        np.append(cells.repeat(len(local)), cells[row[inside]]),
        np.vstack([positions(vertices, local).reshape(-1, dim), centres[inside]]),
    )


def _on_curves(mesh: SerialMesh, shapes: Sequence[Shape]) -> tuple[Ints, Floats]:
    """Sample points on the true curved boundary, each with its facet's cell."""
    dim = mesh.points.shape[1]
    carriers = Carriers.of(mesh.points[mesh.facets], mesh.facet_part, all_parts(shapes))
    curved = np.flatnonzero(carriers.curved >= 0)
    near = np.flatnonzero(np.isin(mesh.cells, mesh.facets[curved]).sum(axis=1) >= dim)
    facet = find_rows(
        mesh.cells[near][:, facet_vertices(dim)].reshape(-1, dim), mesh.facets[curved]
    )
    cell, facet = near.repeat(dim + 1)[facet >= 0], curved[facet[facet >= 0]]
    local = quadrature(dim - 1, SAMPLING_DEGREE)[0]
    straight = positions(mesh.points[mesh.facets[facet]], local).reshape(-1, dim)
    return cell.repeat(len(local)), carriers.feet(facet.repeat(len(local)), straight)[0]
