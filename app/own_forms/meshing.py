"""A case's mesh, as a DOLFINx mesh with tags."""

import os
from dataclasses import dataclass, field

from mpi4py import MPI

import dolfinx
import numpy as np

from app.case.geometry import geometry_of
from app.case.schema.case import Case
from app.own_forms.charting import ChartedBoundary, facets_of, numbers_by_name, tags_of
from app.study.preparation import meshes_of
from groundwork.arrays import Floats, Ints
from groundwork.errors import InputError
from groundwork.parallel import together
from meshes.cpp_layer import with_ghost_cells
from meshes.distributed import FlowMesh
from meshes.facets import Neighbours
from meshes.sources.given.caller import OwnMesh


@dataclass(frozen=True, kw_only=True)
class CaseMesh(OwnMesh):
    """An `OwnMesh` that remembers its case, and the true boundary that it was meshed from."""

    warnings: list[str]
    case: Case = field(repr=False)
    # None for a file of straight facets, which says nothing of the true boundary.
    boundary: ChartedBoundary | None = field(repr=False)
    coordinates: Floats = field(repr=False)  # as they were made: the user may move the mesh


def make_mesh(case: Case, *, level: int = 0, comm: MPI.Comm | None = None) -> CaseMesh:
    """The mesh that a case is solved on, with its boundaries and regions tagged.

    Args:
        case: Its `domain` or `mesh.file` is meshed. `method.accuracy` has no effect.
        level: The level of a study: each halves the size of the one before.
        comm: The ranks that share the mesh; by default, all.
    """
    if not isinstance(case, Case):
        raise InputError(f"Expected a Case, not {type(case).__name__}. Use load(...) or Case(...).")
    if not isinstance(level, int | np.integer) or level < 0:
        raise InputError(f"level = {level!r}: expected a whole number, 0 or more.")
    comm = MPI.COMM_WORLD if comm is None else comm
    (made,) = meshes_of(case, comm, range(level, level + 1))
    mesh, position = _ghosted(made)
    atlas, numbers = made.atlas, _tag_numbers(made)

    rows = np.flatnonzero(atlas.name[made.sides.patch] >= 0)
    sides = made.sides.select(rows, position[made.sides.cell[rows]])
    tag = numbers[atlas.name[sides.patch]]
    facet_tags = _shared_tags(mesh, made.dim - 1, facets_of(mesh, sides), tag)
    facet_names = dict(zip(numbers.tolist(), atlas.names, strict=True))
    cell_tags = _shared_tags(mesh, made.dim, position, made.region) if case.region else None

    with together(comm):
        parts = {shape.name: shape.boundaries for shape in geometry_of(case).shapes}
    present = numbers[np.unique(atlas.name[~atlas.inner])].tolist()
    outer = sides.select(np.flatnonzero(~atlas.inner[sides.patch]))
    by_name = numbers_by_name(present, facet_names, parts)
    faceted = os.fspath(case.mesh.file or "").lower().endswith(".msh") and not len(atlas.bulges)
    return CaseMesh(
        mesh,
        facet_tags,
        cell_tags,
        facet_names,
        dict(enumerate(case.region, 1)),
        warnings=list(made.warnings),
        case=case,
        boundary=None if faceted else ChartedBoundary(atlas, outer, facet_tags, by_name),
        coordinates=mesh.geometry.x.copy(),
    )


def _ghosted(made: FlowMesh) -> tuple[dolfinx.mesh.Mesh, Ints]:
    """The mesh with the ghost cells that `dS` needs, and the new position of each owned cell."""
    if made.comm.size == 1 or made.period is not None:
        return made.dolfinx_mesh, np.arange(made.count)
    neighbours = Neighbours.of(made)
    across = np.where(neighbours.cell >= 0, neighbours.rank_of(neighbours.cell), made.comm.rank)
    mesh = with_ghost_cells(made.dolfinx_mesh, across)
    return mesh, np.argsort(mesh.topology.original_cell_index[: made.count])


def _tag_numbers(made: FlowMesh) -> Ints:
    """A number for each of the atlas's names: that of its group in a mesh file, or a new one."""
    numbers = {name: int(number) for number, name in made.aliases.items() if number.isdecimal()}
    for name in made.atlas.names:
        numbers.setdefault(name, max(numbers.values(), default=0) + 1)
    return np.array([numbers[name] for name in made.atlas.names], dtype=int)


def _shared_tags(
    mesh: dolfinx.mesh.Mesh, dim: int, entities: Ints, tag: Ints
) -> dolfinx.mesh.MeshTags:
    """Tags that reach the ghosts too. Every owner must list its own entities. Collective."""
    values = dolfinx.la.vector(mesh.topology.index_map(dim), dtype=np.int32)
    values.array[:] = -1
    values.array[entities] = tag
    values.scatter_forward()
    tagged = np.flatnonzero(values.array >= 0)
    return tags_of(mesh, dim, tagged, values.array[tagged])
