"""The meshes of a study, from coarse to fine."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from mpi4py import MPI

from groundwork.errors import InputError
from groundwork.parallel import summed
from meshes.boundary.charting import ChartedMesh, chart
from meshes.distributed import FlowMesh, distribute
from meshes.geometry.booleans import Domain
from meshes.geometry.shapes import Shape, all_parts
from meshes.gridded.following import follow, unfollowed
from meshes.gridded.solid import check_all_open, without_solid
from meshes.locating import check_seams
from meshes.refining.from_coarse import Unrefined, coarsest
from meshes.refining.uniform import refine
from meshes.refining.warping import WarpFinder, warped_if_better
from meshes.serial import MeshRequest, SerialMesh
from meshes.sources.drawn.generation import generate
from meshes.sources.drawn.repeating import close_contacts
from meshes.sources.drawn.solids import bounding_box
from meshes.sources.given.caller import OwnMesh, gather
from meshes.sources.given.files import read_msh
from meshes.sources.given.geo import read_geo
from meshes.sources.given.groups import grouped_mesh
from meshes.sources.seams import join_sides
from meshes.sources.stretches import name_stretches
from meshes.zones import check_areas

type Source = Domain | Path | OwnMesh

FINER = 1.4  # a new mesh must be this much finer than the last level's; 2 is asked for
AS_ASKED = 0.1  # the relative deviation up to which a mesh's size is reported as its target


def _charted(source: Domain | Path, shapes: Sequence[Shape], request: MeshRequest) -> ChartedMesh:
    if not isinstance(source, Path):
        serial = generate(source, shapes, request)
    elif reader := {".msh": read_msh, ".geo": read_geo}.get(source.suffix.lower()):
        serial = reader(source, shapes, request)
    else:
        raise InputError(f"mesh.file: {source.name} is neither a .msh nor a .geo file.")
    return _finished(serial, shapes, request)


def _naming_contacts(
    source: Domain | Path, shapes: Sequence[Shape], request: MeshRequest
) -> ChartedMesh:
    """Mesh, and if a periodic pack fails to, name the grains that are the likely cause."""
    try:
        return _charted(source, shapes, request)
    except InputError as error:
        if request.period is None or not str(error).startswith(
            ("mesh:", "periodic:", "boundary '")
        ):
            raise
        raise InputError(f"{error}{close_contacts(shapes, request.period)}") from None


def _finished(serial: SerialMesh, shapes: Sequence[Shape], request: MeshRequest) -> ChartedMesh:
    """The steps that meshes of every source share."""
    tight = [key for key, is_tight in request.barriers.items() if is_tight]
    tight = [key if key in serial.names else serial.aliases[key] for key in tight]
    # Following a grid makes new vertices, so the sides must then be joined after it.
    if not (gridded := any(map(len, request.jumps))):
        serial = join_sides(serial, request)
    serial, may_cut = replace(serial, tight=tuple(tight)), request.solid is not None
    serial = name_stretches(serial, request.stretches, shapes, provisional=may_cut)
    parts = all_parts(shapes)
    if gridded:
        serial = join_sides(follow(serial, parts, request), request)
    if may_cut:
        serial = without_solid(serial, shapes, request)
        serial = name_stretches(serial, request.stretches, shapes, resumed=True)
    charted = chart(serial, parts, request.geometry_degree)
    names = charted.atlas.names
    numbers = [number for number, name in charted.aliases.items() if name in names]
    check_areas(request.areas, charted.region, [*names, *numbers])
    return charted


def _adopted(own: OwnMesh, shapes: Sequence[Shape], request: MeshRequest) -> FlowMesh:
    """A copy of a caller's mesh, whose cells are numbered as the original's owned cells."""
    whole, parts = gather(own), all_parts(shapes)

    def make() -> ChartedMesh:
        serial = grouped_mesh(whole.points, whole.cells, whole.facets, shapes, request)
        warnings = request.unused_sizes("a mesh of one's own") + serial.warnings
        warnings += unfollowed(serial, request, "A mesh of one's own is used as it is.")
        warnings += check_all_open(serial, shapes, request)
        serial = replace(serial, faceted=True, warnings=warnings)
        return _finished(serial, shapes, replace(request, jumps=(), solid=None))

    return distribute(own.mesh.comm, make, parts, whole.owners)


def _made(
    comm: MPI.Comm, source: Source, shapes: Sequence[Shape], request: MeshRequest
) -> FlowMesh:
    if isinstance(source, OwnMesh):
        mesh = _adopted(source, shapes, request)
    else:
        mesh = distribute(
            comm, partial(_naming_contacts, source, shapes, request), all_parts(shapes)
        )
    seams = check_seams(mesh) if isinstance(source, OwnMesh | Path) else ()
    surveys = tuple(warning for shape in shapes for warning in shape.warnings)
    warnings = tuple(dict.fromkeys(surveys + mesh.warnings + seams))
    return replace(mesh, warnings=warnings, warp=request.warp)


def _unrefined(
    comm: MPI.Comm, source: Source, shapes: Sequence[Shape], request: MeshRequest
) -> Unrefined:
    make = partial(_made, comm, source, shapes)
    if isinstance(source, OwnMesh | Path):
        return Unrefined(make(request), 0)
    return coarsest(make, request, bounding_box(source, {shape.name: shape for shape in shapes}))


def _coarseness(mesh: FlowMesh) -> float:
    """The size of the cell at a typical point of the domain."""
    moment = summed(mesh.comm, mesh.volumes ** (1 + 1 / mesh.dim))
    return moment / summed(mesh.comm, mesh.volumes)


def _true_size(target: float, measured: float) -> float:
    """A fresh mesh's size: the target, unless its cells have shrunk by another ratio."""
    return target if abs(measured / target - 1) <= AS_ASKED else float(f"{measured:.4g}")


def mesh_sequence(
    comm: MPI.Comm,
    source: Source,
    shapes: Sequence[Shape],
    request: MeshRequest,
    refinements: int,
    levels: range,
    find_warp: WarpFinder,
) -> Iterator[FlowMesh]:
    """One mesh a level, each finer than the last by the ratio of their sizes.

    A model is meshed afresh at half the size, for as long as that makes it finer. From then on
    the last mesh is refined, as a given mesh is from the start. A level so depends on those
    before it, which are meshed even if they are not wanted. If the first is warped, all are.
    """

    def of_level(level: int) -> MeshRequest:
        # The limit is for the last mesh of the study, so that it is refused at the start.
        return replace(request, halvings=level, later_halvings=levels[-1] - level + refinements)

    def refined(mesh: FlowMesh) -> FlowMesh:
        return Unrefined(mesh, refinements).refined()

    if not levels:
        return
    make, drawn = partial(_unrefined, comm, source, shapes), not isinstance(source, OwnMesh | Path)
    remeshing = drawn or str(source).lower().endswith(".geo")
    if drawn:
        first, caveats = warped_if_better(make, of_level(0), refinements, find_warp)
    else:
        first, caveats = make(of_level(0)), ()
    mesh = first.refined()
    size, coarseness = mesh.size, _coarseness(mesh)  # of the last fresh mesh
    mesh = refined(mesh)
    for level in range(levels[-1] + 1):
        if level and remeshing:
            fresh = make(replace(of_level(level), warp=mesh.warp)).refined()
            gain = coarseness / _coarseness(fresh)
            if remeshing := gain >= FINER:
                size, coarseness = _true_size(fresh.size, size / gain), coarseness / gain
                mesh = refined(replace(fresh, size=size))
            del fresh
        if level and not remeshing:
            replace(request, later_halvings=levels[-1] - level + 1).admit(
                mesh.dim, mesh.total_count
            )
            mesh = refine(mesh)
        if level in levels:
            yield replace(mesh, warnings=mesh.warnings + caveats)
