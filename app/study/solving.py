"""Solve a case on one mesh."""

import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext

import numpy as np

from app.case.schema import Case
from app.results.boundaries import boundary_flow
from app.results.errors import error_norms
from app.results.figures import LevelFigures, Probe, Seconds, SolverFigures
from app.results.level import Level
from app.results.lifting import lift_pressure
from app.results.sampling import sample
from app.results.trust import balance_warnings
from app.solvers.choice import solve_problem
from app.study.preparation import prepare, setting
from groundwork.errors import SolverError
from groundwork.machine import peak_memory_mb
from groundwork.parallel import largest, together
from meshes.distributed import FlowMesh

type Stage = Callable[[str], AbstractContextManager[object]]  # shows that a step is under way


def labelled(stage: Stage, label: str) -> Stage:
    """A stage whose steps all begin with a label."""
    return lambda step: stage(label + step)


def solve_on(case: Case, mesh: FlowMesh, meshing: float = 0.0, stage: Stage = nullcontext) -> Level:
    """Solve a case on one mesh, and work out its figures. `meshing` is the mesh's time."""
    with stage(f"solving on {mesh.total_count:,} cells"):
        ready = prepare(case, mesh)
        problem, start = ready.problem, time.perf_counter()
        fields, compiling = solve_problem(problem, setting(case, "method", "tolerance"))
        solved = time.perf_counter()
    with stage("evaluating"):
        with together(mesh.comm):
            if not (np.isfinite(fields.velocity).all() and np.isfinite(fields.pressure).all()):
                raise SolverError("The solution is not finite. Check the data's sizes and units.")
            lifted = lift_pressure(problem, fields)
        flow = boundary_flow(problem, fields, lifted)
        errors = error_norms(problem, fields, lifted) if problem.physics.has_exact else {}
        pressure, velocity = sample(mesh, fields.velocity, lifted, ready.probes, ready.probe_cells)
    figures = LevelFigures(
        h=mesh.size,
        dimension=mesh.dim,
        cells=mesh.total_count,
        unknowns=problem.unknowns,
        boundaries=flow.boundaries,
        balance=flow.balance,
        probes=list(map(Probe, ready.probes.tolist(), pressure.tolist(), velocity.tolist())),
        errors=errors,
        orders={},
        solver=SolverFigures(fields.solver, fields.iterations, fields.residual),
        seconds=Seconds(
            mesh=largest(mesh.comm, meshing),
            compile=largest(mesh.comm, compiling),
            solve=largest(mesh.comm, ready.seconds + solved - start - compiling),
            evaluate=largest(mesh.comm, time.perf_counter() - solved),
        ),
        peak_memory_mb=peak_memory_mb(mesh.comm),
        warnings=[*ready.warnings, *fields.warnings, *balance_warnings(flow.imbalance)],
    )
    return Level(problem, fields, lifted, flow.flows, figures)
