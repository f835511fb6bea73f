"""The meshes of a study, from coarse to fine."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from mpi4py import MPI

from groundwork.errors import InputError
from meshes.boundary.charting import ChartedMesh, chart
from meshes.distributed import FlowMesh, distribute
from meshes.geometry.booleans import Domain
from meshes.geometry.shapes import Shape, all_parts
from meshes.locating import refuse_unglued
from meshes.refinement import refine
from meshes.serial import MeshRequest
from meshes.sources.drawn.generation import generate
from meshes.sources.given.caller import OwnMesh, gather
from meshes.sources.given.files import read_geo, read_msh
from meshes.sources.given.groups import grouped_mesh

type Source = Domain | Path | OwnMesh


def _charted(source: Domain | Path, shapes: Sequence[Shape], request: MeshRequest) -> ChartedMesh:
    if not isinstance(source, Path):
        serial = generate(source, shapes, request)
    elif reader := {".msh": read_msh, ".geo": read_geo}.get(source.suffix.lower()):
        serial = reader(source, shapes, request)
    else:
        raise InputError(f"mesh.file: {source.name} is neither a .msh nor a .geo file.")
    return chart(serial, all_parts(shapes), request.geometry_degree)


def _adopted(own: OwnMesh, shapes: Sequence[Shape], request: MeshRequest) -> FlowMesh:
    """A copy of a caller's mesh, whose cells are numbered as the original's owned cells."""
    whole, parts = gather(own), all_parts(shapes)

    def make() -> ChartedMesh:
        serial = grouped_mesh(whole.points, whole.cells, whole.facets, shapes, request)
        return chart(serial, parts, request.geometry_degree)

    return distribute(own.mesh.comm, make, parts, whole.owners)


def mesh_sequence(
    comm: MPI.Comm,
    source: Source,
    shapes: Sequence[Shape],
    request: MeshRequest,
    refinements: int,
    levels: range,
) -> Iterator[FlowMesh]:
    """One mesh a level. A model is meshed afresh at half the size; a given mesh is refined."""
    remeshed = not isinstance(source, OwnMesh | Path) or str(source).lower().endswith(".geo")
    mesh = None
    for level in levels:
        if mesh is None or remeshed:
            halvings = level if remeshed else 0
            # The limit is for the last mesh of the study, so that it is refused at the start.
            halved = replace(request, halvings=halvings)
            halved = replace(halved, later_halvings=levels[-1] - halvings + refinements)
            if isinstance(source, OwnMesh):
                mesh = _adopted(source, shapes, halved)
            else:
                mesh = distribute(
                    comm, partial(_charted, source, shapes, halved), all_parts(shapes)
                )
            if isinstance(source, OwnMesh | Path):
                refuse_unglued(mesh)
            steps = refinements + level - halvings
        else:
            steps = 1
        for _ in range(steps):
            mesh = refine(mesh)
        yield mesh
