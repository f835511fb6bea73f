"""Solve a case on one mesh."""

import time
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import asdict, replace
from typing import Any

from mpi4py import MPI

from app.case.schema.case import Case
from app.estimates.estimation import Estimated, estimate
from app.estimates.travel import travel_warnings
from app.nonlinear.newton import Newton
from app.nonlinear.progress import Progress, Stage
from app.nonlinear.state import Guess
from app.nonlinear.steady import solve_steady
from app.paths.following import follow, path_figures, path_warnings
from app.results.dry_figures import dry_warnings
from app.results.evaluation import (
    Evaluated,
    evaluate,
    refuse_non_finite,
    with_true_mean,
    with_whole_pressure,
)
from app.results.figures import Errors, LevelFigures, ProfilePoint, Seconds, SolverFigures
from app.results.integrals.errors import error_norms
from app.results.integrals.permeability import cell_figures
from app.results.level import Level
from app.results.lifting import lift_pressure
from app.results.profiles import sample_profile
from app.results.readings import given_figures, read_figures
from app.results.sampling import Probes
from app.results.scales import Scales
from app.results.warnings import balance_warnings
from app.solvers.choice import operator_of
from app.solvers.solved import Solved, solve_with_units
from app.study.preparation import Prepared, prepare, setting
from groundwork.arrays import Floats
from groundwork.machine import peak_memory_mb
from groundwork.parallel import largest, together
from meshes.distributed import FlowMesh


def labelled(stage: Stage, label: str) -> Stage:
    """A stage whose steps all begin with a label."""
    return lambda step: stage(label + step)


class _Stopwatch:
    """The seconds of a level's stages, on the slowest rank."""

    def __init__(self, comm: MPI.Comm, meshing: float) -> None:
        self._comm, self._last = comm, time.perf_counter()
        self.seconds = dict.fromkeys(("compile", "solve", "evaluate"), 0.0) | {"mesh": meshing}

    def lap(self, stage: str, compiling: float = 0.0) -> None:
        """Count the time since the last lap for a stage."""
        now = time.perf_counter()
        self.seconds[stage] = self.seconds.get(stage, 0.0) + now - self._last - compiling
        self.seconds["compile"] += compiling
        self._last = now

    def restart(self, solving: float) -> None:
        """Of the time so far, count only some seconds, for the solve."""
        self._last = time.perf_counter() - solving

    def read(self) -> Seconds:
        return Seconds(**{key: largest(self._comm, own) for key, own in self.seconds.items()})


def solve_on(
    case: Case,
    mesh: FlowMesh,
    meshing: float = 0.0,
    stage: Stage = nullcontext,
    guess: Guess | None = None,
) -> Level:
    """Solve a case on one mesh, and work out its figures.

    `meshing` is the mesh's time, and `guess` a start for a steady nonlinear case.
    """
    watch = _Stopwatch(mesh.comm, meshing)
    if case.time is None:
        return _steady_level(case, mesh, watch, stage, guess)
    return _transient_level(case, mesh, watch, stage)


def _steady_level(
    case: Case, mesh: FlowMesh, watch: _Stopwatch, stage: Stage, guess: Guess | None
) -> Level:
    accuracy = setting(case, "method", "accuracy", below=1)
    with Progress(stage, f"solving on {mesh.total_count:,} cells") as progress:
        ready = prepare(case, mesh)
        watch.restart(ready.seconds)
        if ready.physics.laws:
            newton = Newton(report=progress.report)
            converged = solve_steady(ready.problem, newton, guess, accuracy)
            solved, lifted, compiling = (
                Solved(converged.frozen, converged.fields),
                converged.lifted,
                newton.compiling,
            )
            del converged
        else:
            with operator_of(ready.problem) as operator:
                solved = solve_with_units(
                    operator, ready.problem, setting(case, "method", "tolerance")
                )
            lifted, compiling = None, operator.compiling
            del operator  # and with it the cells' factors
        watch.lap("solve", compiling)
    with stage("evaluating"):
        solution, errors = _evaluated(ready, solved, lifted, true_mean=accuracy is not None)
        watch.lap("evaluate")
    followed, estimated = None, None
    if ready.paths:
        with stage("tracing paths"):
            followed = follow(solution, ready.paths)
            watch.lap("paths")
    if case.output.estimates:
        with stage("estimating the error"):
            estimated = estimate(solution, accuracy, followed)
            watch.lap("estimate")

    figures = replace(_figures(ready, solution, estimated, watch.read()), errors=errors)
    if followed is None:
        return _level(solution, figures, estimated)
    paths, warnings = path_figures(followed, mesh.atlas.names), path_warnings(followed)
    if estimated is not None:
        warnings += travel_warnings(paths, estimated.estimates.paths, accuracy)
    figures = replace(figures, paths=paths, warnings=figures.warnings + warnings)
    return replace(_level(solution, figures, estimated), tracks=followed.traced.tracks)


def _transient_level(case: Case, mesh: FlowMesh, watch: _Stopwatch, stage: Stage) -> Level:
    from app.estimates.in_time import estimate_in_time
    from app.study.transient import solve_in_time

    accuracy = setting(case, "method", "accuracy", below=1)
    with stage(f"preparing {mesh.total_count:,} cells"):
        ready = prepare(case, mesh)
    watch.restart(ready.seconds)
    probes = Probes(ready.probes, ready.probe_cells)
    transient = solve_in_time(ready.problem, ready.physics, probes, accuracy, stage)
    watch.lap("solve", transient.compiling)
    solutions, estimated = transient.solutions, None
    if case.output.estimates:
        with stage("estimating the error"):
            scales, tolerance = transient.scales, transient.tolerance
            estimated = estimate_in_time(solutions, ready.physics, scales, tolerance, accuracy)
            watch.lap("estimate")

    assert ready.physics.schedule is not None
    times = zip(ready.physics.schedule.times.tolist(), solutions, strict=True)
    worst = max(solution.flow.imbalance for solution in solutions)
    last = replace(solutions[-1], flow=replace(solutions[-1].flow, imbalance=worst))
    figures = _figures(ready, last, estimated, watch.read())
    figures = replace(figures, times=[_at_time(ready, *pair, transient.scales) for pair in times])
    return replace(_level(last, figures, estimated), at_times=_Levels(solutions, figures))


def _evaluated(
    ready: Prepared, solved: Solved, lifted: Floats | None, true_mean: bool
) -> tuple[Evaluated, Errors]:
    """A nonlinear solution has its `lifted` pressure already."""
    problem, fields, errors = solved.problem, solved.fields, {}
    refuse_non_finite(problem, fields)
    with together(problem.comm):
        lifted = lift_pressure(problem, fields) if lifted is None else lifted
    if problem.physics.has_exact:
        errors = error_norms(problem, *with_whole_pressure(problem, fields, lifted))
    if true_mean:
        fields, lifted = with_true_mean(problem, fields, lifted)
    probes = Probes(ready.probes, ready.probe_cells)
    return evaluate(problem, fields, lifted, probes, solved.units), errors


def _level(solution: Evaluated, figures: LevelFigures, estimated: Estimated | None = None) -> Level:
    fields, lifted = with_whole_pressure(solution.problem, solution.fields, solution.lifted)
    indicators = estimated.indicators if estimated else None
    return Level(solution.problem, fields, lifted, solution.flow.flows, figures, indicators)


class _Levels(Sequence[Level]):
    """A level for each time, made when it is asked for."""

    def __init__(self, solutions: Sequence[Evaluated], figures: LevelFigures) -> None:
        self._solutions, self._figures = solutions, figures

    def __len__(self) -> int:
        return len(self._solutions)

    def __getitem__(self, index: Any) -> Any:
        return _level(self._solutions[index], self._figures)


def _profiles(ready: Prepared, solution: Evaluated) -> dict[str, list[ProfilePoint]]:
    return {line.request.name: sample_profile(solution, line) for line in ready.profiles}


def _at_time(ready: Prepared, time: float, solution: Evaluated, scales: Scales) -> dict[str, Any]:
    """One time's entry of `LevelFigures.times`."""
    profiles = {name: list(map(asdict, own)) for name, own in _profiles(ready, solution).items()}
    return {"time": time, "boundaries": {}, "barriers": {}, "probes": []} | {
        **read_figures(solution),
        "profiles": profiles,
        "balance": asdict(solution.flow.balance),
        "given": given_figures(solution, scales),
    }


def _figures(
    ready: Prepared, solution: Evaluated, estimated: Estimated | None, seconds: Seconds
) -> LevelFigures:
    mesh, fields, flow = solution.problem.mesh, solution.fields, solution.flow
    warnings = [*ready.warnings, *fields.warnings, *balance_warnings(flow.imbalance)]
    warnings += dry_warnings(solution)
    return LevelFigures(
        h=mesh.size,
        dimension=mesh.dim,
        cells=mesh.total_count,
        unknowns=solution.problem.unknowns,
        **read_figures(solution),
        given=given_figures(solution, Scales.of(solution)),
        balance=flow.balance,
        paths={},
        profiles=_profiles(ready, solution),
        errors={},
        orders={},
        solver=SolverFigures(
            fields.solver,
            fields.iterations,
            fields.residual,
            fields.newton_steps,
            fields.time_steps,
        ),
        seconds=seconds,
        peak_memory_mb=peak_memory_mb(mesh.comm),
        warnings=list(dict.fromkeys(warnings + (estimated.warnings if estimated else []))),
        estimates=estimated.estimates if estimated else None,
        periodic=cell_figures(solution.problem, solution.permeability),
    )
