"""Users' gmsh files: meshes (.msh) and models (.geo)."""

import re
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from groundwork.arrays import EPSILON, Floats, Ints, length, row_ids
from groundwork.errors import InputError, place
from groundwork.simplex import barycentric, diameter, polynomials, positions
from groundwork.text import decode, read_bytes
from meshes.geometry.shapes import Shape
from meshes.serial import Bulges, MeshRequest, SerialMesh
from meshes.sources.given.groups import Groups, grouped_mesh
from meshes.sources.session import (
    Gmsh,
    gmsh_failures,
    gmsh_model,
    mesh_curved_surfaces_with_care,
    nodes,
)
from meshes.sources.sizing import Sizes, estimate_cells

UNSET = 1e21  # gmsh's largest size is above this unless a model sets it


def read_msh(path: Path, shapes: Sequence[Shape], request: MeshRequest) -> SerialMesh:
    """Read a mesh in format 2.2 or 4.1, text or binary, of any order."""
    data = read_bytes(path)
    if not re.match(rb"\$MeshFormat\s+\S+ 1 ", data):
        data = decode(data).lstrip().encode() + b"\n"
    # gmsh would run a file that is no mesh as a script.
    if not re.match(rb"\$MeshFormat\s+(2(\.\d)?|4\.1)\s", data):
        raise InputError(f"{path} is not a gmsh mesh in format 2.2 or 4.1. Save it as one of them.")
    if b"$EndElements" not in data:
        raise InputError(f"{path} is cut short: its elements have no end. Save or copy it again.")
    failure = f"{path} is damaged: {{cause}}. Save it again from gmsh."
    with tempfile.TemporaryDirectory() as folder, gmsh_model() as gmsh:
        copy = Path(folder, "copy.msh")  # away from any .opt script beside the original
        copy.write_bytes(data)
        with gmsh_failures(InputError, failure):
            gmsh.merge(str(copy))
        points, cells, facets = _contents(gmsh, path)
        bulges = _bulges(gmsh, points, points.shape[1])
    mesh = grouped_mesh(points, cells, facets, shapes, request, bulges)
    if request.size is None:
        return mesh
    return replace(mesh, warnings=("mesh.size has no effect on a .msh file. Use mesh.refine.",))


def read_geo(path: Path, shapes: Sequence[Shape], request: MeshRequest) -> SerialMesh:
    """Run a gmsh script and mesh its model. High-order facets then stand for its surfaces."""
    data = read_bytes(path)
    text = decode(data)
    code = re.sub(r"//.*|/\*[\s\S]*?\*/", lambda m: "\n" * m[0].count("\n"), text)
    if stop := re.search(r"\bExit\b[^;\n]*;", code):
        line = code.count("\n", 0, stop.start()) + 1
        raise InputError(f"{path}, line {line}: 'Exit' would end the whole run. Remove it.")
    with tempfile.TemporaryDirectory() as folder, gmsh_model() as gmsh:
        script = path  # where it can stay, its relative includes work
        if text.encode() != data.replace(b"\r\n", b"\n") or not text.endswith("\n"):
            script = Path(folder, path.name)
            script.write_text(_absolute_includes(text, path.parent) + "\n", encoding="utf-8")
        with gmsh_failures(InputError, f"{path}: {{cause}}."):
            gmsh.merge(str(script))
            dim = gmsh.model.getDimension()
            if dim < 2:
                raise InputError(f"{path} has no surface or volume to mesh. Add a Plane Surface.")
            if gmsh.option.getNumber("Mesh.ScalingFactor") != 1:
                raise InputError(
                    f"{path}: Mesh.ScalingFactor applies only when gmsh saves a mesh. "
                    "Use that .msh, or scale the model itself with Dilate."
                )
            size = _set_sizes(gmsh, dim, request)
            gmsh.model.mesh.clear()
            if dim == 3:
                mesh_curved_surfaces_with_care(gmsh)
            gmsh.model.mesh.generate(dim)
            points, cells, facets = _contents(gmsh, path)
            gmsh.model.mesh.clear(gmsh.model.getEntities(dim))
            gmsh.model.mesh.setOrder(min(request.geometry_degree, 9))
            bulges = _bulges(gmsh, points, dim - 1)
    return grouped_mesh(points, cells, facets, shapes, request, bulges, size)


def _absolute_includes(text: str, folder: Path) -> str:
    pattern = r'\b(Include\s*|Merge\s*|ShapeFromFile\s*\(\s*)"([^"]+)"'
    return re.sub(pattern, lambda m: f'{m[1]}"{(folder / m[2]).absolute()}"', text)


def _set_sizes(gmsh: Gmsh, dim: int, request: MeshRequest) -> float | None:
    """Apply the request over the model's own sizes. Returns the target size, if there is one."""
    option = gmsh.option
    option.setNumber("Mesh.ElementOrder", 1)
    if request.size is not None:
        for field in gmsh.model.mesh.field.list():
            gmsh.model.mesh.field.remove(field)
        settings = {"Max": request.size, "Min": 0, "Factor": 1, "FromPoints": 0}
        for name, value in settings.items():
            option.setNumber(f"Mesh.MeshSize{name}", value)
    per_circle = max(request.per_circle, option.getNumber("Mesh.MeshSizeFromCurvature"))
    factor = option.getNumber("Mesh.MeshSizeFactor") / 2**request.halvings
    option.setNumber("Mesh.MeshSizeFromCurvature", np.ceil(per_circle))
    option.setNumber("Mesh.MeshSizeFactor", factor)

    largest = option.getNumber("Mesh.MeshSizeMax")
    extent = np.ptp(np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3)), axis=0)[:dim]
    solids = gmsh.model.occ.getEntities(dim)
    volume = sum(gmsh.model.occ.getMass(*solid) for solid in solids) or extent.prod()
    given = gmsh.model.mesh.getSizes(gmsh.model.getEntities(0))
    coarsest = given.max() if request.size is None and given.all() and len(given) else np.inf
    sizes = Sizes(factor * min(largest, coarsest, extent.max()), per_circle / factor)
    request.admit(dim, estimate_cells(gmsh, dim, volume, sizes))
    return factor * largest if largest < UNSET else None


def _contents(gmsh: Gmsh, path: Path) -> tuple[Floats, Groups, Groups]:
    """The nodes, and the cells and facets with their physical groups."""
    dim = next((d for d in (3, 2) if len(gmsh.model.mesh.getElementTypes(d))), 0)
    if not dim:
        raise InputError(
            f"{path} has no triangles or tetrahedra. Once a model has physical groups, gmsh saves "
            "only those: put the surface or volume in one too."
        )
    points, tags = nodes(gmsh)
    cells, facets = (_groups(gmsh, path, d, points, tags) for d in (dim, dim - 1))
    if path.suffix.lower() == ".geo" and (kept := cells.number >= 0).any():  # as gmsh would save
        cells = Groups(cells.vertices[kept], cells.number[kept], cells.names)
    extent = np.ptp(points[cells.vertices.ravel()], axis=0)
    if not np.isfinite(extent).all():
        raise InputError(f"{path}: a node's coordinates are not finite.")
    if dim == 2 and extent[2] > 1e-9 * extent.max():
        raise InputError(
            f"{path} is a surface mesh that does not lie in a plane z = constant. "
            "For a 3D problem, mesh the volume and put it in a physical group."
        )
    return points[:, :dim], cells, facets


def _groups(gmsh: Gmsh, path: Path, dim: int, points: Floats, tags: Ints) -> Groups:
    names = {
        tag: gmsh.model.getPhysicalName(dim, tag) for _, tag in gmsh.model.getPhysicalGroups(dim)
    }
    blocks, numbers = [np.zeros((0, dim + 1), int)], [np.zeros(0, int)]
    for _, entity in gmsh.model.getEntities(dim):
        own = sorted({abs(int(n)) for n in gmsh.model.getPhysicalGroupsForEntity(dim, entity)})
        for kind, _, members in zip(*gmsh.model.mesh.getElements(dim, entity), strict=True):
            title, _, _, count, _, corners = gmsh.model.mesh.getElementProperties(kind)
            if corners != dim + 1:
                raise InputError(
                    f"{path} has {title.split()[0].lower()} elements. Only triangles and "
                    "tetrahedra are supported: mesh it without Recombine or extruded layers."
                )
            block = np.searchsorted(tags, members).reshape(-1, count)[:, :corners]
            for group in own or [-1]:
                blocks.append(block)
                numbers.append(np.full(len(block), group))
    vertices, number = np.concatenate(blocks), np.concatenate(numbers)
    ids = row_ids(vertices)
    _, first = np.unique(ids, return_index=True)
    if len(clash := np.flatnonzero(number != number[first][ids])):
        pair = (number[first][ids[clash[0]]], number[clash[0]])
        raise InputError(
            f"{path}: the groups "
            + " and ".join(f"'{names.get(n) or n}'" for n in pair)
            + f" overlap, near {place(points[vertices[clash[0]]].mean(axis=0))}. "
            "Put each element in one physical group at most."
        )
    first.sort()
    return Groups(vertices[first], number[first], names)


def _bulges(gmsh: Gmsh, points: Floats, dim: int) -> Bulges | None:
    """The curved facets of the model's elements of a dimension: cells, or facets themselves."""
    kinds = gmsh.model.mesh.getElementTypes(dim)
    if len(kinds) != 1:
        if len(kinds) > 1:
            raise InputError("mesh.file: its elements have several orders. Save it with one.")
        return None
    _, _, order, count, local, _ = gmsh.model.mesh.getElementProperties(kinds[0])
    if order == 1:
        return None
    space = points.shape[1]
    coordinates, tags = nodes(gmsh)
    members = np.searchsorted(tags, gmsh.model.mesh.getElementsByType(kinds[0])[1])
    members, coordinates = members.reshape(-1, count), coordinates[:, :space]
    local = local.reshape(count, dim)
    weights = barycentric((local + 1) / 2 if dim == 1 else local)  # gmsh's line is [-1, 1]

    facets, coefficients = [], []
    for opposite in range(dim + 1) if dim == space else [None]:
        corners = [vertex for vertex in range(dim + 1) if vertex != opposite]
        on = np.abs(weights[:, corners].sum(axis=1) - 1) < 1e-9
        spots, ends = weights[on][:, corners[1:]], coordinates[members[:, corners]]
        moves = coordinates[members[:, on]] - positions(ends, spots)
        noise = 1e-10 * diameter(ends) + 16 * EPSILON * np.abs(ends).max(axis=(1, 2))
        bent = length(moves).max(axis=1) > noise
        facets.append(members[bent][:, corners])
        coefficients.append(np.linalg.pinv(polynomials(order, spots)) @ moves[bent])
    rows = _renumber(np.concatenate(facets), coordinates, points)
    return Bulges(rows, np.concatenate(coefficients), order)


def _renumber(rows: Ints, source: Floats, target: Floats) -> Ints:
    """Vertices as positions in `target`, which holds the same points in another order."""
    _, ids = np.unique(np.vstack([target, source[rows.ravel()]]), axis=0, return_inverse=True)
    position = np.zeros(len(ids), int)
    position[ids[: len(target)]] = np.arange(len(target))
    return position[ids[len(target) :]].reshape(rows.shape)
