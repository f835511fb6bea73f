"""Refine where the error arises, until the bars are as small as the case asks."""

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace

from mpi4py import MPI

from app.case.physics.model import physics_of
from app.case.schema.case import Case
from app.estimates.enriched import richer
from app.nonlinear.progress import Stage
from app.nonlinear.state import Guess
from app.results.figures import LevelFigures
from app.results.level import Level
from app.solvers.capacity import MARGIN, bytes_per_cell, index_remedy, indexable_cells
from app.study.anisotropy import isotropic_warp
from app.study.marking import frozen_share, mark
from app.study.preparation import meshes_of, setting
from app.study.progress import PROGRESS, agrees, has_stagnated, may_be_luck, overall
from app.study.solving import labelled, solve_on
from groundwork.errors import DarcyError, InputError
from groundwork.machine import held_memory, total_memory
from groundwork.parallel import together
from meshes.distributed import FlowMesh
from meshes.refining.bisection import refine_marked
from meshes.sources.given.caller import OwnMesh

UNDERSHOOT = 0.3  # aim this far below the accuracy: a near miss costs a whole step
BOLDEST = 1e-4  # the most that one step tries to gain
GROWTH, LEAST_ROOM = 2.0, 3000  # a step adds at most this many times the cells, or this many cells
NEARLY_FULL = 0.1  # of the cells: a step that could add no more is not worth its time
AT_FLOOR = 3  # times its floor: a bar below this has little left that refinement removes
HOPELESS_FROM = 0.05  # of the cells that memory holds: from here on, steps take minutes


@dataclass(frozen=True)
class Step:
    """A solved level, after the figures of those before it."""

    level: Level
    earlier: Sequence[LevelFigures]
    reached: bool | None = None  # None until the answer

    @property
    def figures(self) -> list[LevelFigures]:
        return [*self.earlier, self.level.figures]


def accuracy_of(case: Case) -> float:
    """The accuracy of a case that asks for one."""
    accuracy = setting(case, "method", "accuracy", below=1)
    assert accuracy is not None
    return accuracy


def refuse_levels(levels: int) -> None:
    """A run to an accuracy finds its own levels."""
    if levels > 1:
        raise InputError(f"method.accuracy and {levels} levels conflict. Keep one of them.")


def first_mesh(case: Case, comm: MPI.Comm, own: OwnMesh | None = None) -> tuple[FlowMesh, float]:
    """The mesh from which refinement starts, and the seconds that it took."""
    if (setting(case, "method", "tolerance") or 0) > accuracy_of(case):
        raise InputError("method.tolerance is looser than method.accuracy. Leave the former out.")
    start = time.perf_counter()
    return next(meshes_of(case, comm, range(1), own)), time.perf_counter() - start


def with_fastest_method(case: Case, dim: int) -> Case:
    """The case with a scheme and a degree for its accuracy, unless it names them.

    A degree costs little in 2D, and buys about two digits. In 3D it costs three times the one
    before, and buys nothing along a singular edge.
    """
    digits = -math.log10(accuracy_of(case))
    degree = (
        min(max(round(digits / 2 + 0.6), 2), 6) if dim == 2 else 2 + (digits > 4.5) + (digits > 7.5)
    )
    choices = {"scheme": "multiplier", "degree": degree}
    named = case.method.model_fields_set
    return case.replace({f"method.{k}": value for k, value in choices.items() if k not in named})


@dataclass(frozen=True)
class _Limit:
    cells: float
    reason: str
    by_machine: bool


def _limit(case: Case, mesh: FlowMesh) -> _Limit:
    """The most cells to refine to. Memory must also hold the solve of the error bars."""
    indexable = indexable_cells(richer(case.method), mesh.dim, mesh.comm.size)
    if (given := setting(case, "mesh", "max_cells")) is not None and given <= indexable:
        return _Limit(given, f"more cells would exceed mesh.max_cells = {given:.3g}", False)
    methods = (case.method, richer(case.method))
    with together(mesh.comm):
        nonlinear = bool(physics_of(case, mesh.dim, mesh.radius).laws)
    each = max(bytes_per_cell(method, mesh.dim, mesh.comm.size, nonlinear) for method in methods)
    # The best step so far and the one in hand are kept beside it, and take up to as much again.
    cells = (total_memory(mesh.comm) - held_memory(mesh.comm)) / (2 * MARGIN * each)
    if given is not None or indexable < cells:
        remedy = index_remedy(richer(case.method), mesh.dim, 2 * indexable)
        reason = f"PETSc's indices allow {indexable:.2g} cells. {remedy}"
        return _Limit(indexable, reason, True)
    reason = f"it would take more than the {cells:.2g} cells that memory holds. Use more nodes"
    return _Limit(cells, reason, True)


def _out_of_reach(figures: Sequence[LevelFigures], accuracy: float, limit: _Limit) -> bool:
    """Whether even twice the last steps' order of convergence would end beyond the memory."""
    if not limit.by_machine or len(figures) < 3 or figures[-1].cells < HOPELESS_FROM * limit.cells:
        return False
    before, now = figures[-3], figures[-1]
    order = math.log(overall(before) / overall(now)) / math.log(now.cells / before.cells)
    return overall(now) * (now.cells / limit.cells) ** (2 * order) > accuracy


def _obstacle(step: Step, accuracy: float, limit: _Limit) -> str | None:
    """Why refining further is of no use, if it is not. Collective."""
    bars, indicators = list(map(overall, step.figures)), step.level.indicators
    if indicators is None or math.isinf(bars[-1]):
        return "a figure has no error bar"
    slowing = len(bars) > 1 and bars[-1] > PROGRESS * bars[-2]
    within = AT_FLOOR if slowing else 1 / PROGRESS
    if indicators.floor > 0.8 * accuracy and bars[-1] < within * indicators.floor:
        return indicators.floor_cause
    if frozen_share(step.level.problem, indicators) > 0.5:
        cause = "the rounding of their coordinates allows"
        if step.level.problem.method.scheme == "penalty":
            cause = 'the penalty scheme allows. Use method.scheme = "multiplier"'
        return f"the cells at a singular point are as small as {cause}"
    if has_stagnated(bars):
        return "the last steps have gained little, so a figure may not converge"
    return limit.reason if _out_of_reach(step.figures, accuracy, limit) else None


def _refined(level: Level, accuracy: float, limit: float) -> tuple[FlowMesh, Guess | None] | None:
    """The next mesh and a start on it, or None if the limit leaves no room for one."""
    mesh, indicators = level.problem.mesh, level.indicators
    assert indicators is not None
    count, warp = mesh.total_count, isotropic_warp(mesh, level.problem.physics)
    aim = UNDERSHOOT * max(accuracy, indicators.floor)
    factor = min(max(aim / overall(level.figures), BOLDEST), UNDERSHOOT)
    room = min(max(GROWTH * count, LEAST_ROOM), limit - count)
    guess = None
    if level.problem.physics.laws and not level.at_times:
        guess = Guess.of(level.problem, level.fields, level.lifted)
    while room > NEARLY_FULL * count:
        marks = mark(level.problem, indicators, factor, room)
        finer, rows = refine_marked(mesh, marks, warp, guess.rows if guess else [])
        if finer.total_count <= limit:
            return (finer, guess and guess.with_rows(rows)) if finer.total_count > count else None
        room /= 2
    return None


def _better(best: Step | None, step: Step) -> Step:
    """The step with the smaller bar, unless the later one has found what the earlier missed."""
    if best is None or overall(step.level.figures) <= overall(best.level.figures):
        return step
    bar, indicators = overall(step.level.figures), step.level.indicators
    if indicators is None or 1 < bar < math.inf or bar < AT_FLOOR * indicators.floor:
        return best  # the later step has lost its bars or its digits, and tells nothing
    return best if bar < math.inf and agrees(best.level.figures, step.level.figures) else step


def _is_answer(step: Step, accuracy: float) -> bool:
    """Whether a step has the accuracy, and not by luck. A bar at its floor cannot be lucky."""
    bar, indicators = overall(step.level.figures), step.level.indicators
    if indicators is None or bar > accuracy:
        return False
    return bar < AT_FLOOR * indicators.floor or not may_be_luck(step.figures, accuracy)


def _given_up(best: Step, accuracy: float, obstacle: str) -> Step:
    figures, bar = best.level.figures, overall(best.level.figures)
    result = f" The best result has {bar:.1e}." if math.isfinite(bar) else ""
    if bar <= accuracy:
        result = f" One step has {bar:.1e}, but the bars were erratic, and no other confirms it."
    warning = f"The accuracy {accuracy:g} was not reached: {obstacle}.{result}"
    figures = replace(figures, warnings=[*figures.warnings, warning])
    return Step(replace(best.level, figures=figures), best.earlier, reached=False)


def refine_until_accurate(
    case: Case,
    mesh: FlowMesh,
    meshing: float = 0.0,
    earlier: Sequence[LevelFigures] = (),
    stage: Stage = nullcontext,
) -> Iterator[Step]:
    """Every step, from a mesh that follows `earlier` ones. The last is the answer."""
    accuracy, limit, best = accuracy_of(case), _limit(case, mesh), None
    guess = None
    while True:
        own_stage = labelled(stage, f"step {len(earlier) + 1}: ")
        try:
            step = Step(solve_on(case, mesh, meshing, own_stage, guess), earlier)
        except DarcyError as error:
            if best is None:
                raise
            yield _given_up(best, accuracy, f"a finer mesh failed ({str(error).rstrip('.')})")
            return
        if _is_answer(step, accuracy):
            yield replace(step, reached=True)
            return
        best = _better(best, step)
        if obstacle := _obstacle(step, accuracy, limit):
            yield _given_up(best, accuracy, obstacle)
            return
        yield step

        start = time.perf_counter()
        with own_stage("refining"):
            finer = _refined(step.level, accuracy, limit.cells)
        if finer is None:
            yield _given_up(best, accuracy, limit.reason)
            return
        (mesh, guess), meshing, earlier = finer, time.perf_counter() - start, step.figures
