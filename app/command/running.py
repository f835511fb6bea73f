"""Solve a case, save each level as it is finished, and show the results."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from mpi4py import MPI

from app.case.loading import Loaded
from app.case.schema.case import Case
from app.case.stored import inputs_of, read_summary
from app.command.console import Terminal
from app.output.checkpoint import REFINED_MESH, remove_stale_shares, stored_mesh, write_shares
from app.output.digits import relative
from app.output.folder import PARTIAL, SUMMARY, ResultFolder, result_folder
from app.output.report import describe
from app.output.tables import result_tables
from app.output.writing import REPORT, planned_files, summary_text, write_results
from app.results.figures import LevelFigures
from app.results.summary import Summary, fingerprint, from_json, summarize, summarize_steps
from app.study.accuracy import first_mesh, refine_until_accurate, with_fastest_method
from app.study.levels import solve_levels
from groundwork.errors import InputError, counted
from groundwork.parallel import from_root, root_alone

NOT_REACHED = 3  # the exit status of a run that has a result, but not the accuracy asked for


@dataclass(frozen=True)
class Plan:
    """How many levels to solve, and whether to go on from a stopped run."""

    levels: int
    stated: bool  # by --levels; if not, a resumed run keeps its own number
    resume: bool


@dataclass(frozen=True)
class _Job:
    """A run that holds its output folder."""

    comm: MPI.Comm
    terminal: Terminal
    folder: ResultFolder
    name: str
    inputs: Mapping[str, str]

    def save(self, name: str, content: bytes) -> None:
        root_alone(self.comm, partial(self.folder.save, name, content))

    def stopped_run(self, case: Case) -> Summary | None:
        expected = fingerprint(case, self.inputs)
        return from_root(self.comm, partial(_stopped_run, self.folder.path, expected))


def _stopped_run(out: Path, expected: str) -> Summary | None:
    """The stopped study in a folder or, failing that, its last whole one."""
    for path in (out / PARTIAL, out / SUMMARY):
        if path.exists():
            stored = read_summary(path)
            if stored.get("run", {}).get("fingerprint") != expected:
                raise InputError(
                    f"--resume: the case, a file that it reads, or the program has changed since "
                    f"{path} was written. Undo the change, or run without --resume."
                )
            return from_json(stored)
    return None


def _finished(stopped: Summary, count: int) -> list[LevelFigures]:
    """The levels that need no solving. Until its fields are written, the last one does."""
    if stopped.complete and count >= len(stopped.levels):
        return list(stopped.levels)
    return stopped.levels[: count - 1]


def _run_levels(job: _Job, case: Case, plan: Plan) -> Summary:
    """Solve the levels of a study that are still to do."""
    count, figures, summary, terminal = plan.levels, [], None, job.terminal
    if plan.resume:
        if summary := job.stopped_run(case):
            count = count if plan.stated else summary.run.levels
            figures = _finished(summary, count)
        terminal.say(f"  resuming after {len(figures)} of {counted(count, 'level')}")
        terminal.warn(text for level in figures for text in level.warnings)

    remaining, before = range(len(figures), count), figures[-1] if figures else None
    for level in solve_levels(case, job.comm, remaining, None, before, terminal.stage):
        terminal.warn(level.figures.warnings)
        figures.append(level.figures)
        summary = summarize(case, job.inputs, figures, count, job.comm.size)
        if summary.complete:
            with terminal.stage("writing"):
                summary = write_results(job.folder, job.name, level, summary)
        else:
            job.save(PARTIAL, summary_text(summary).encode())
        del level  # the next one needs the memory
    assert summary is not None
    return summary


def _run_to_accuracy(job: _Job, case: Case, resume: bool) -> Summary:
    """Refine step by step. A resumed run solves its last step again, to see where to refine."""
    terminal, out, earlier = job.terminal, job.folder.path, []
    with terminal.stage("meshing"):
        mesh, meshing = first_mesh(case, job.comm)
    case = with_fastest_method(case, mesh.dim)
    if resume and (stopped := job.stopped_run(case)):
        if stopped.reached:
            terminal.warn(stopped.warnings)
            return stopped
        mesh, before = stored_mesh(out, mesh, stopped.run.fingerprint, len(stopped.levels))
        earlier = stopped.levels[:before]
        terminal.say(f"  resuming after {counted(before, 'step')}")

    for step in refine_until_accurate(case, mesh, meshing, earlier, terminal.stage):
        summary = summarize_steps(case, job.inputs, step.figures, step.reached, job.comm.size)
        state = {}
        if not step.reached:
            mesh, before = step.level.problem.mesh, len(step.earlier)
            state[REFINED_MESH] = write_shares(out, mesh, summary.run.fingerprint, before)
        if step.reached is None:
            job.save(REFINED_MESH, state[REFINED_MESH])
            job.save(PARTIAL, summary_text(summary).encode())
            root_alone(job.comm, partial(remove_stale_shares, out))
            bar = relative(step.level.figures.overall)
            terminal.say(f"  step {len(step.figures)}: the error estimate is {bar}")
    terminal.warn(summary.warnings)
    with terminal.stage("writing"):
        return write_results(job.folder, job.name, step.level, summary, state)


def run_case(comm: MPI.Comm, terminal: Terminal, loaded: Loaded, out: Path, plan: Plan) -> int:
    """Solve, write and show. Returns the exit status."""
    case, inputs = loaded.case, from_root(comm, lambda: inputs_of(loaded.case))
    with result_folder(comm, out, planned_files(case, comm.size)) as folder:
        terminal.say(case.title or loaded.name, "bold")
        job = _Job(comm, terminal, folder, loaded.name, inputs)
        if case.method.accuracy is None:
            summary = _run_levels(job, case, plan)
        else:
            summary = _run_to_accuracy(job, case, plan.resume)
        root_alone(comm, partial(remove_stale_shares, out))
    for table in result_tables(summary):
        terminal.show(table)
    terminal.say(f"\n{describe(summary)}\nResults are in {out}; start with {REPORT}")
    return NOT_REACHED if summary.reached is False else 0
