"""Mesh a case and check its data, so that a level is ready to solve."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from mpi4py import MPI

import numpy as np

from app.case.formulas.formula import number, resolve_parameters
from app.case.geometry import geometry_of, layer_leakance, probes_of, snap_of
from app.case.inputs.grids import grid_warnings, share_grids
from app.case.inputs.series import series_warnings
from app.case.physics.model import Physics, in_solid, physics_of
from app.case.physics.periodic import period_of, repeat_warnings
from app.case.physics.schedule import unused_storage_warnings
from app.case.physics.solid import may_have_solid
from app.case.requests import path_requests, profile_requests
from app.case.schema.case import Case, Method
from app.discrete.discretization import discretize
from app.discrete.problem import Problem
from app.paths.following import Planned, plan
from app.results.profiles import LocatedProfile, locate_profile
from app.results.sampling import locate_probes
from app.results.warnings import setup_warnings
from app.solvers.capacity import cell_limit
from app.study.anisotropy import warp_for_multigrid
from groundwork.arrays import Floats, Ints
from groundwork.errors import InputError
from groundwork.machine import total_memory
from groundwork.parallel import together
from meshes.distributed import FlowMesh
from meshes.geometry.periodic import wrapped
from meshes.geometry.shapes import Shape
from meshes.refining.warping import Warp
from meshes.sequence import mesh_sequence
from meshes.snapping.attempts import snapped_meshes, unsnapped_meshes
from meshes.snapping.layout import Layout
from meshes.sources.given.caller import OwnMesh
from meshes.zones import region_of


@dataclass(frozen=True)
class Prepared:
    """A level that has passed every check, and is ready to solve."""

    physics: Physics
    problem: Problem  # in a transient case, for the data of one early time
    probes: Floats
    probe_cells: Ints
    paths: list[Planned]
    profiles: list[LocatedProfile]
    warnings: list[str]
    seconds: float  # that the discrete problem took to set up


def setting(case: Case, table: str, key: str, below: float = np.inf) -> float | None:
    """An optional positive number."""
    if (given := getattr(getattr(case, table), key)) is None:
        return None
    value = number(f"{table}.{key}", given, resolve_parameters(case.parameters))
    if not 0 < value < below:
        wanted = "positive" if below == np.inf else f"between 0 and {below:g}"
        raise InputError(f"{table}.{key} = {value:g}: it must be {wanted}.")
    return value


def meshes_of(
    case: Case, comm: MPI.Comm, levels: range, own: OwnMesh | None = None
) -> Iterator[FlowMesh]:
    """Check all that can be checked without a mesh; the meshes then come one at a time."""
    memory = total_memory(comm)
    share_grids(comm, case)
    with together(comm):
        geometry = geometry_of(case, own)
        setting(case, "method", "tolerance", below=1)
        limit = partial(
            cell_limit, case.method, memory, setting(case, "mesh", "max_cells"), ranks=comm.size
        )
        if case.domain is not None:
            low = geometry.shapes[0].low
            probes_of(case, len(low))
            path_requests(case, len(low))
            profile_requests(case, len(low))
            for material in physics_of(case, len(low), extent=1.0).materials:
                if material.uniform:
                    material.resistivity(low[None])
        snap, period = snap_of(case), period_of(case)
        request = replace(geometry.request, most_cells=limit, period=period)
        if may_have_solid(case):
            request = replace(request, solid=lambda x, zone: in_solid(case, x, region_of(zone)))
        if case.periodic is not None and period is not None:
            request = replace(request, cell=case.periodic.cell)

    def find_warp(mesh: FlowMesh) -> Warp | None:
        with together(comm):
            physics = physics_of(case, mesh.dim, mesh.radius)
        return warp_for_multigrid(mesh, physics)

    def mesher(shapes: Sequence[Shape], levels: range) -> Iterator[FlowMesh]:
        if period is not None:
            with together(comm):
                shapes = [s if s.name == request.cell else wrapped(s, period) for s in shapes]
        return mesh_sequence(comm, source, shapes, request, case.mesh.refine, levels, find_warp)

    source, named = geometry.source, {shape.name: shape for shape in geometry.shapes}
    if isinstance(source, OwnMesh | Path):
        return unsnapped_meshes(mesher(geometry.shapes, levels), snap)
    layout = Layout(source, named, request, partial(layer_leakance, case))
    return snapped_meshes(comm, layout, snap, levels, mesher)


def method_for(case: Case, physics: Physics) -> Method:
    """The case's method. A nonlinear case that names no scheme gets the multiplier scheme.

    The penalty's weight follows the resistivity, so that its iteration is slow at a water table.
    """
    if physics.laws and "scheme" not in case.method.model_fields_set:
        return case.method.model_copy(update={"scheme": "multiplier"})
    return case.method


def prepare(case: Case, mesh: FlowMesh) -> Prepared:
    """Evaluate and check the case's data on a mesh."""
    with together(mesh.comm):
        physics, probes = physics_of(case, mesh.dim, mesh.radius), probes_of(case, mesh.dim)
        warnings = [*case._reading.warnings, *grid_warnings(case), *series_warnings(case)]
        warnings += unused_storage_warnings(case)
        first = physics.at(physics.schedule.times[0] / 2) if physics.schedule else physics
        if mesh.period is not None:
            warnings += repeat_warnings(physics.fields, mesh.period)
        paths, lines = path_requests(case, mesh.dim), profile_requests(case, mesh.dim)
    cells = locate_probes(mesh, probes)
    profiles = [locate_profile(mesh, request) for request in lines]
    start = time.perf_counter()
    problem = discretize(mesh, first, method_for(case, physics))
    seconds = time.perf_counter() - start
    planned = [plan(problem, request) for request in paths]
    return Prepared(
        physics,
        problem,
        probes,
        cells,
        planned,
        profiles,
        warnings + setup_warnings(problem),
        seconds,
    )
