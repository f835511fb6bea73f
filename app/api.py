"""The functions and the solution that `curved_darcy` offers."""

import os
from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
from numpy.typing import ArrayLike

from app.case import loading
from app.case.loading import examples
from app.case.schema.case import Case
from app.case.stored import inputs_of
from app.output.folder import result_folder
from app.output.report import describe, html_tables
from app.output.writing import planned_files, write_results
from app.results.figures import LevelFigures
from app.results.functions import nodal_function
from app.results.level import Level
from app.results.sampling import locate_probes, sample
from app.results.summary import Summary, as_json, summarize, summarize_steps
from app.study.accuracy import (
    accuracy_of,
    first_mesh,
    refine_until_accurate,
    refuse_levels,
    with_fastest_method,
)
from app.study.levels import solve_levels
from app.study.reuse import judged, refuse_other_geometry
from app.study.solving import solve_on
from groundwork.arrays import Floats
from groundwork.errors import InputError, suggestion
from groundwork.parallel import from_root, together
from meshes.sources.given.caller import OwnMesh

__all__ = ["Solution", "examples", "load", "solve", "study"]


class Solution:
    """A solved case. Its figures are those of summary.json, and are the same on every rank.

    The DOLFINx functions are made when first asked for, which every rank must do together.
    """

    def __init__(
        self, case: Case, level: Level, summary: Summary, home: dolfinx.mesh.Mesh | None = None
    ) -> None:
        """Internal: solutions come from `solve` and `study`."""
        self._level, self._summary, self._home = level, summary, home
        self.case = case
        self.summary: dict[str, Any] = as_json(summary)
        """The contents of summary.json, up to this level."""
        figures = self.summary["levels"][-1]
        self.boundaries: dict[str, dict[str, float]] = figures["boundaries"]
        """Each boundary's `outflow`, `mean_pressure`, `measure`, `entering` and `leaving`.

        One that lets water pass `only` one way also has `active`.
        """
        self.barriers: dict[str, dict[str, float]] = figures["barriers"]
        """Each barrier's `flow` and `measure`."""
        self.balance: dict[str, float] = figures["balance"]
        """The total `source` and `outflow`, and the relative `defect` between them."""
        self.probes: list[dict[str, Any]] = figures["probes"]
        """The `point`, `pressure` and `velocity` of each of the case's probes."""
        self.paths: dict[str, list[dict[str, Any]]] = figures["paths"]
        """The `start`, `end`, `time`, `length` and `stop` of each path, by its table's name."""
        self.profiles: dict[str, list[dict[str, Any]]] = figures["profiles"]
        """The `distance`, `point`, `pressure` and `velocity` of each profile's samples."""
        self.times: list[dict[str, Any]] = figures["times"]
        """In a transient case, each `time` with its figures. The others are the last time's."""
        self.errors: dict[str, float] = figures["errors"]
        """The error norms, if the case has an exact solution."""
        self.orders: dict[str, float | None] = figures["orders"]
        """Their orders of convergence, from a study's second level on."""
        self.warnings: list[str] = figures["warnings"]
        """Reasons not to trust the result. Nothing prints them, so look."""
        self.estimates: dict[str, Any] = figures.get("estimates", {})
        """The error bars of `boundaries` and `probes`, and the largest relative one, `overall`."""
        self.permeability: Floats | None = None
        """A periodic cell's effective permeability, over its periodic axes."""
        if "permeability" in figures:
            self.permeability = np.array(figures["permeability"])
        self.reached: bool = summary.reached is not False
        """False if the case asks for an accuracy that could not be reached."""

    @property
    def mesh(self) -> dolfinx.mesh.Mesh:
        """The DOLFINx mesh of the functions: the caller's own, unless it was refined."""
        return self._level.problem.mesh.dolfinx_mesh if self._home is None else self._home

    @cached_property
    def velocity(self) -> dolfinx.fem.Function:
        """u_h, exactly, as a discontinuous Lagrange vector function of degree k."""
        return self._function(self._level.fields.velocity, "velocity")

    @cached_property
    def pressure(self) -> dolfinx.fem.Function:
        """p_h, a discontinuous function of degree k - 1."""
        return self._function(self._level.fields.pressure, "pressure")

    @cached_property
    def lifted_pressure(self) -> dolfinx.fem.Function:
        """The more accurate pressure of degree k + 1, which probes, pictures and files use."""
        return self._function(self._level.lifted, "lifted_pressure")

    def probe(self, points: ArrayLike) -> tuple[Floats, Floats]:
        """The pressures (n,) and velocities (n, d) at points (n, d) of the true domain.

        Every rank passes the same points, and gets all the values.
        """
        mesh = self._level.problem.mesh
        with together(mesh.comm):
            try:
                where = np.atleast_2d(np.asarray(points, dtype=float))
            except (TypeError, ValueError):
                where = np.zeros(0)
            if where.shape[1:] != (mesh.dim,) or not np.isfinite(where).all():
                raise InputError(f"points: expected finite numbers of shape (n, {mesh.dim}).")
        if len(set(mesh.comm.allgather(hash(tuple(where.ravel().tolist()))))) > 1:
            raise InputError("points: every rank must pass the same points.")
        cells = locate_probes(mesh, where, "points")
        return sample(mesh, self._level.fields.velocity, self._level.lifted, where, cells)

    def track(self, name: str, number: int = 0) -> tuple[Floats, Floats]:
        """The times (n,) and the points (n, d) along `paths[name][number]`, for drawing it."""
        if name not in self.paths or self._level.tracks is None:
            raise InputError(f"name: there is no path '{name}'. {suggestion(name, self.paths)}")
        count = len(self.paths[name])
        if not isinstance(number, int | np.integer) or not -count <= number < count:
            raise InputError(f"number = {number!r}: path.{name} has {count} paths, from 0.")
        earlier = list(self.paths.values())[: list(self.paths).index(name)]
        path = sum(map(len, earlier)) + number % count
        track = self._level.tracks.select(range(path, path + 1))
        return track.time.copy(), track.points.copy()

    def write(self, folder: str | os.PathLike[str]) -> None:
        """Write the files that the command would: summary, tables, fields, pictures and report."""
        comm, path = self._level.problem.comm, Path(folder)
        with result_folder(comm, path, planned_files(self.case, comm.size)) as held:
            write_results(held, path.absolute().name, self._level, self._summary)

    def __repr__(self) -> str:
        warnings = "".join(f"\n warning: {text}" for text in self.warnings)
        return f"<Solution: {describe(self._summary)}{warnings}>"

    def _repr_html_(self) -> str:
        return html_tables(self._summary)

    def _function(self, coefficients: Floats, name: str) -> dolfinx.fem.Function:
        mesh = self._level.problem.mesh
        order = np.arange(mesh.count)
        if self._home is not None:
            order = np.argsort(mesh.dolfinx_mesh.topology.original_cell_index)
        return nodal_function(self.mesh, mesh.vertices(order), coefficients[order], name)


def load(source: str | os.PathLike[str], changes: Mapping[str, Any] | None = None) -> Case:
    """Read a case file, a bundled example by its name, or the case in a summary.json.

    `changes` overrides dotted keys, as `--set` does: `{"method.degree": 3}`.
    """
    return loading.load(source, changes or {}).case


def solve(
    case: Case, *, mesh: OwnMesh | Solution | None = None, comm: MPI.Comm | None = None
) -> Solution:
    """Solve a case. If it has a `method.accuracy`, refine until the error bars are that small.

    Args:
        case: The problem and the method.
        mesh: A DOLFINx mesh with its tags, in place of the case's `domain` or `mesh.file`. Or an
            earlier solution, whose mesh is then used as it is, so that the result varies smoothly
            with the case's data.
        comm: The ranks that share the work: by default the mesh's, or else all.

    Raises:
        InputError: If the case is not a problem that can be solved.
        SolverError: If the equations could not be solved accurately.
    """
    return study(case, 1, mesh=mesh, comm=comm)[0]


def study(
    case: Case, levels: int, *, mesh: OwnMesh | Solution | None = None, comm: MPI.Comm | None = None
) -> list[Solution]:
    """Solve on `levels` meshes, each of half the size before. Otherwise like `solve`."""
    if not isinstance(case, Case):
        raise InputError(f"Expected a Case, not {type(case).__name__}. Use load(...) or Case(...).")
    if not isinstance(levels, int | np.integer) or levels < 1:
        raise InputError(f"levels = {levels!r}: expected a whole number, 1 or more.")
    if isinstance(mesh, Solution):
        if levels > 1:
            raise InputError(
                "mesh: an earlier solution has one mesh, so there can be only one level."
            )
        return [_solve_again(case, mesh, comm)]
    if mesh is not None:
        if not isinstance(mesh, OwnMesh):
            raise InputError("mesh: wrap the DOLFINx mesh, as in OwnMesh(mesh, facet_tags).")
        if comm is not None and comm.Compare(mesh.mesh.comm) not in (MPI.IDENT, MPI.CONGRUENT):
            raise InputError("comm: it is not the communicator of the mesh.")
        comm = mesh.mesh.comm if comm is None else comm
    comm = MPI.COMM_WORLD if comm is None else comm
    inputs = from_root(comm, lambda: inputs_of(case))
    if case.method.accuracy is not None:
        refuse_levels(levels)
        first, meshing = first_mesh(case, comm, mesh)
        case = with_fastest_method(case, first.dim)
        (step,) = deque(refine_until_accurate(case, first, meshing), maxlen=1)
        summary = summarize_steps(case, inputs, step.figures, step.reached, comm.size)
        return [_solution(case, step.level, summary, mesh)]
    solutions = []
    figures: list[LevelFigures] = []
    for level in solve_levels(case, comm, range(levels), mesh):
        figures.append(level.figures)
        summary = summarize(case, inputs, figures, len(figures), comm.size)
        solutions.append(_solution(case, level, summary, mesh))
    return solutions


def _solve_again(case: Case, earlier: Solution, comm: MPI.Comm | None) -> Solution:
    """Solve on an earlier solution's mesh. An accuracy chooses the method, but refines nothing."""
    mesh = earlier._level.problem.mesh
    if comm is not None and comm.Compare(mesh.comm) not in (MPI.IDENT, MPI.CONGRUENT):
        raise InputError("comm: it is not the communicator of the mesh.")
    inputs = from_root(mesh.comm, lambda: inputs_of(case))
    with together(mesh.comm):
        refuse_other_geometry(case, inputs, earlier.case, earlier._summary.run.inputs)
    reached = None
    if case.method.accuracy is not None:
        case = with_fastest_method(case, mesh.dim)
    level = solve_on(case, mesh)
    if case.method.accuracy is not None:
        level, reached = judged(level, accuracy_of(case))
    summary = replace(summarize(case, inputs, [level.figures], 1, mesh.comm.size), reached=reached)
    run, versions = mesh.comm.bcast((summary.run, summary.versions))
    return Solution(case, level, replace(summary, run=run, versions=versions), earlier._home)


def _solution(case: Case, level: Level, summary: Summary, own: OwnMesh | None) -> Solution:
    """A solution with rank 0's date and versions, on the caller's mesh if that was not refined."""
    run, versions = level.problem.comm.bcast((summary.run, summary.versions))
    unrefined = len(summary.levels) == 1 and not case.mesh.refine
    home = own.mesh if own is not None and unrefined else None
    return Solution(case, level, replace(summary, run=run, versions=versions), home)
