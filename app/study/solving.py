"""Solve a case on one mesh."""

import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace

from app.case.schema.case import Case
from app.estimates.estimation import estimate
from app.estimates.travel import travel_warnings
from app.paths.following import Followed, follow, path_figures, path_warnings
from app.results.evaluation import (
    Evaluated,
    evaluate,
    refuse_non_finite,
    with_true_mean,
    with_whole_pressure,
)
from app.results.figures import Errors, LevelFigures, Seconds, SolverFigures
from app.results.integrals.errors import error_norms
from app.results.integrals.permeability import cell_figures
from app.results.level import Level
from app.results.lifting import lift_pressure
from app.results.profiles import sample_profile
from app.results.readings import given_figures, read_figures
from app.results.sampling import Probes
from app.results.warnings import balance_warnings
from app.solvers.choice import operator_of
from app.solvers.solved import solve_with_units
from app.study.preparation import Prepared, prepare, setting
from groundwork.machine import peak_memory_mb
from groundwork.parallel import largest, together
from meshes.distributed import FlowMesh

type Stage = Callable[[str], AbstractContextManager[object]]  # shows that a step is under way


def labelled(stage: Stage, label: str) -> Stage:
    """A stage whose steps all begin with a label."""
    return lambda step: stage(label + step)


def solve_on(case: Case, mesh: FlowMesh, meshing: float = 0.0, stage: Stage = nullcontext) -> Level:
    """Solve a case on one mesh, and work out its figures. `meshing` is the mesh's time."""
    accuracy = setting(case, "method", "accuracy", below=1)
    with stage(f"solving on {mesh.total_count:,} cells"):
        ready = prepare(case, mesh)
        start = time.perf_counter()
        with operator_of(ready.problem) as operator:
            main = solve_with_units(operator, ready.problem, setting(case, "method", "tolerance"))
        problem, fields, compiling = main.problem, main.fields, operator.compiling
        del operator  # and with it the cells' factors
        solved = time.perf_counter()
    with stage("evaluating"):
        refuse_non_finite(problem, fields)
        with together(mesh.comm):
            lifted = lift_pressure(problem, fields)
        errors = {}
        if problem.physics.has_exact:
            errors = error_norms(problem, *with_whole_pressure(problem, fields, lifted))
        if accuracy is not None:
            fields, lifted = with_true_mean(problem, fields, lifted)
        solution = evaluate(
            problem, fields, lifted, Probes(ready.probes, ready.probe_cells), main.units
        )
        evaluated = time.perf_counter()
    followed, estimated = None, None
    if ready.paths:
        with stage("tracing paths"):
            followed = follow(solution, ready.paths)
    traced = time.perf_counter()
    if case.output.estimates:
        with stage("estimating the error"):
            estimated = estimate(solution, accuracy, followed)
    seconds = Seconds(
        mesh=largest(mesh.comm, meshing),
        compile=largest(mesh.comm, compiling),
        solve=largest(mesh.comm, ready.seconds + solved - start - compiling),
        evaluate=largest(mesh.comm, evaluated - solved),
        paths=largest(mesh.comm, traced - evaluated) if followed else 0.0,
        estimate=largest(mesh.comm, time.perf_counter() - traced) if estimated else 0.0,
    )
    figures = _figures(ready, solution, followed, errors, seconds)
    tracks = followed.traced.tracks if followed else None
    fields, lifted = with_whole_pressure(problem, fields, lifted)
    if estimated is None:
        return Level(problem, fields, lifted, solution.flow.flows, figures, tracks=tracks)
    warnings = figures.warnings + estimated.warnings
    warnings += travel_warnings(figures.paths, estimated.estimates.paths, accuracy)
    figures = replace(figures, estimates=estimated.estimates, warnings=warnings)
    return Level(
        problem, fields, lifted, solution.flow.flows, figures, estimated.indicators, tracks
    )


def _figures(
    ready: Prepared,
    solution: Evaluated,
    followed: Followed | None,
    errors: Errors,
    seconds: Seconds,
) -> LevelFigures:
    mesh, fields, flow = solution.problem.mesh, solution.fields, solution.flow
    warnings = [*ready.warnings, *fields.warnings, *balance_warnings(flow.imbalance)]
    return LevelFigures(
        h=mesh.size,
        dimension=mesh.dim,
        cells=mesh.total_count,
        unknowns=solution.problem.unknowns,
        **read_figures(solution),
        given=given_figures(solution),
        balance=flow.balance,
        paths=path_figures(followed, mesh.atlas.names) if followed else {},
        profiles={line.request.name: sample_profile(solution, line) for line in ready.profiles},
        errors=errors,
        orders={},
        solver=SolverFigures(fields.solver, fields.iterations, fields.residual),
        seconds=seconds,
        peak_memory_mb=peak_memory_mb(mesh.comm),
        warnings=warnings + (path_warnings(followed) if followed else []),
        periodic=cell_figures(solution.problem, solution.permeability),
    )
