"""Solve a case, save each level as it is finished, and show the results."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

from mpi4py import MPI

from app.case.loading import Loaded
from app.case.stored import inputs_of, read_summary
from app.command.console import Terminal
from app.output.folder import PARTIAL, SUMMARY, result_folder
from app.output.report import describe
from app.output.tables import result_tables
from app.output.writing import REPORT, planned_files, summary_text, write_results
from app.results.figures import LevelFigures
from app.results.summary import Summary, fingerprint, from_json, summarize
from app.study.levels import solve_levels
from groundwork.errors import InputError
from groundwork.parallel import from_root, root_alone


@dataclass(frozen=True)
class Plan:
    """How many levels to solve, and whether to go on from a stopped run."""

    levels: int
    stated: bool  # by --levels; if not, a resumed run keeps its own number
    resume: bool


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


def run_case(comm: MPI.Comm, terminal: Terminal, loaded: Loaded, out: Path, plan: Plan) -> None:
    """Solve all levels that are still to do."""
    case, inputs = loaded.case, from_root(comm, lambda: inputs_of(loaded.case))
    count, figures, summary = plan.levels, [], None
    with result_folder(comm, out, planned_files(case, comm.size)) as folder:
        terminal.say(case.title or loaded.name, "bold")
        if plan.resume:
            summary = from_root(comm, lambda: _stopped_run(out, fingerprint(case, inputs)))
            if summary is not None:
                count = count if plan.stated else summary.run.levels
                figures = _finished(summary, count)
            terminal.say(f"  resuming after {len(figures)} of {count} level(s)")
            terminal.warn(text for level in figures for text in level.warnings)

        remaining, before = range(len(figures), count), figures[-1] if figures else None
        for level in solve_levels(case, comm, remaining, None, before, terminal.stage):
            terminal.warn(level.figures.warnings)
            figures.append(level.figures)
            summary = summarize(case, inputs, figures, count, comm.size)
            if summary.complete:
                with terminal.stage("writing"):
                    summary = write_results(folder, loaded.name, level, summary)
            else:
                root_alone(comm, partial(folder.save, PARTIAL, summary_text(summary).encode()))
            del level  # the next one needs the memory
    assert summary is not None
    for table in result_tables(summary):
        terminal.show(table)
    terminal.say(f"\n{describe(summary)}\nResults are in {out}; start with {REPORT}")
