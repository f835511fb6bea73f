"""A convergence study: one level after another, each finer than the one before."""

import math
import time
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import replace

from mpi4py import MPI

from app.case.schema.case import Case
from app.nonlinear.progress import Stage
from app.results.figures import LevelFigures, Orders
from app.results.level import Level
from app.study.preparation import meshes_of
from app.study.solving import labelled, solve_on
from meshes.sources.given.caller import OwnMesh


def orders(before: LevelFigures, after: LevelFigures) -> Orders:
    """The power of h by which each error has fallen; None where an error is zero."""
    halvings = math.log2(before.h / after.h)
    return {
        key: math.log2(before.errors[key] / error) / halvings
        if error > 0 and before.errors[key] > 0
        else None
        for key, error in after.errors.items()
    }


def solve_levels(
    case: Case,
    comm: MPI.Comm,
    levels: range,
    own: OwnMesh | None = None,
    before: LevelFigures | None = None,
    stage: Stage = nullcontext,
) -> Iterator[Level]:
    """Solve each level. `before` is the figures of the level before the first, if there is one."""
    meshes = meshes_of(case, comm, levels, own)
    for index in levels:
        label = f"level {index + 1}/{levels.stop}: " if levels.stop > 1 else ""
        start = time.perf_counter()
        with stage(f"{label}meshing"):
            mesh = next(meshes)
        level = solve_on(case, mesh, time.perf_counter() - start, labelled(stage, label))
        if before is not None:
            slopes = orders(before, level.figures)
            level = replace(level, figures=replace(level.figures, orders=slopes))
        before = level.figures
        yield level
        del level, mesh  # the next level needs the memory
