"""Users' meshes in gmsh's .msh files."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from groundwork.errors import InputError
from meshes.geometry.shapes import Shape
from meshes.serial import SOLID, UNNAMED, MeshRequest, SerialMesh
from meshes.sources.given.groups import grouped_mesh
from meshes.sources.given.msh.contents import contents_of
from meshes.sources.given.msh.high_order import CurvedFacets, bulges_of, curved_facets
from meshes.sources.given.msh.parsing import MshFile, parse_msh
from meshes.sources.session import gmsh_model


def read_msh(path: Path, shapes: Sequence[Shape], request: MeshRequest) -> SerialMesh:
    """Read a mesh in format 2.2 or 4.1, text or binary, of any order."""
    with gmsh_model() as gmsh:
        file = parse_msh(gmsh, path)
    contents = contents_of(file, path)
    warnings = contents.warnings + _lost_groups(file, path, shapes, request)
    bulges = bulges_of(saved_curves(file, contents.dim), contents)
    mesh = grouped_mesh(contents.points, contents.cells, contents.facets, shapes, request, bulges)
    return replace(
        mesh, faceted=True, warnings=warnings + request.unused_sizes("a .msh file") + mesh.warnings
    )


def saved_curves(file: MshFile, dim: int) -> list[CurvedFacets]:
    """The facets of a file's cells, where those are of a higher order."""
    cells = [block for block in file.blocks if block.element.dim == dim]
    return [
        f for block in cells for f in curved_facets(block.element, block.nodes, file.points, dim)
    ]


def _lost_groups(
    file: MshFile, path: Path, shapes: Sequence[Shape], request: MeshRequest
) -> tuple[str, ...]:
    """Refuse a case that needs groups from a file without any. Warn if only names are left."""
    if any((block.group >= 0).any() for block in file.blocks):
        return ()
    finding = (
        f"no element of {path.name} is in a physical group. Format 2.2 loses the groups under "
        "Mesh.SaveAll, and converters may lose them from 4.1. Save it with its groups."
    )
    keys = [
        f"boundary.{name}"
        for name in request.boundaries
        if name not in (UNNAMED, SOLID, *(s.name for s in request.stretches))
    ]
    keys += [f"barrier.{name}" for name in request.barriers]
    keys += [f"region.{name}" for name in request.regions]
    keys += [area.key for area in request.areas]
    keys += [
        f"shape.{shape.name}"
        for shape in shapes
        if shape.name not in (UNNAMED, request.cell, *(s.within for s in request.stretches))
    ]
    if keys:
        raise InputError(f"{keys[0]}: {finding}")
    return (f"Groups are named, but {finding}",) if file.names else ()
