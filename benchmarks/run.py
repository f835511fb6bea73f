"""Time curved-darcy against NGSolve, write the costs to the manual, and print the targets."""

import argparse
import importlib.metadata
import math
import os
import re
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

from app.output.pictures.canvas import new_figure, png, style
from benchmarks.pages import DOCS, fill, markdown, update
from benchmarks.runs import ROOT, Measured, Results, Rival, Run, compile_bytecode, medians
from benchmarks.targets import (
    DEGREES,
    GROUPS,
    HUGE,
    NGSOLVE_SHELL,
    PUBLISHED,
    SHELL,
    TENFOLD,
    chosen,
    continuous,
    measurement,
    mixed,
    scorecard,
)

PAGE = "performance.md"
SIZES = (1 / 32, 1 / 64, 1 / 128)
PLOTTED: dict[str, Callable[[int, float], Measured]] = {
    "curved-darcy": Run,
    "NGSolve, mixed": Rival,
    "monolithic": partial(Run, solver="monolithic"),
}


def _ring_rows(k: int) -> dict[str, list[Measured]]:
    larger = {1: {"… 5 million cells": HUGE}, 2: {"… ten times the cells": TENFOLD}}
    ours = {
        "curved-darcy": Run(k),
        "… on two ranks": Run(k, cores=2),
        "… beside a second copy": Run(k, crowded=True),
        "… `penalty`": Run(k, scheme="penalty"),
        "… `condensed`": Run(k, solver="condensed"),
        "… `monolithic`": Run(k, solver="monolithic"),
    } | larger.get(k, {})
    theirs = {
        "NGSolve, mixed": mixed(k),
        "… on two threads": mixed(k, cores=2),
        "NGSolve, continuous": continuous(k),
        "… from a coarse mesh": continuous(k, refine=2),
    }
    rows: dict[str, list[Measured]] = {label: [run] for label, run in ours.items()}
    return rows | {label: [*runs] for label, runs in theirs.items()}


# By problem and program, the runs of which the table of times shows the fastest.
TIMED = {f"ring, k = {k}": _ring_rows(k) for k in DEGREES}
TIMED["shell, k = 2"] = {
    "curved-darcy": [SHELL],
    "NGSolve, mixed": [*NGSOLVE_SHELL.with_each_solver()],
}


# The table of times and the picture are rewritten only if all these runs were made.
TIMINGS = [
    *(run for rows in TIMED.values() for row in rows.values() for run in row),
    *(program(k, h) for k in DEGREES for h in SIZES for program in PLOTTED.values()),
]


def timings(results: Results) -> str:
    """The table of times, errors and memory."""
    formats = {"cells": ",.0f", "solve": ".2f", "whole": ".1f", "error": ".1e", "memory": ",.0f"}
    rows = []
    for problem, programs in TIMED.items():
        for index, (label, runs) in enumerate(programs.items()):
            figures = min((results[run] for run in runs), key=lambda each: each["solve"])
            numbers = [format(figures[key], spec) for key, spec in formats.items()]
            rows.append(["" if index else problem, label, *numbers])
    headings = ["cells", "solve (s)", "whole (s)", "velocity error", "memory (MB)"]
    return markdown(["problem", "program", *headings], rows)


def picture(results: Results) -> bytes:
    """The velocity error against the time, on the ring."""
    with style():
        figure = new_figure(6.4, 4.4)
        axes = figure.add_axes((0.11, 0.11, 0.86, 0.81), xscale="log", yscale="log")
        for colour, (label, program) in enumerate(PLOTTED.items()):
            for k, marker in zip(DEGREES, "os^", strict=True):
                line = [[results[program(k, h)][key] for h in SIZES] for key in ("solve", "error")]
                axes.plot(*line, marker=marker, color=f"C{colour}", label=label if k == 1 else None)
                if program is Run:
                    axes.annotate(
                        f"k = {k}",
                        (line[0][0], line[1][0]),
                        (-6, -3),
                        textcoords="offset points",
                        ha="right",
                    )
        axes.set(xlabel="seconds to solve, one core", ylabel="L² velocity error", xlim=(0.02, None))
        axes.set_title("The paper's ring at h = 1/32, 1/64 and 1/128", loc="left")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_major_formatter("{x:.0e}")
        axes.grid(color="#dde2ea", linewidth=0.5)
        axes.legend(loc="lower left")
        return png(figure)


def _machine() -> str:
    processor = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    name = (processor or ["an unnamed processor"])[0]
    version = importlib.metadata.version("ngsolve")
    return f"The machine has {os.cpu_count()} cores of {name}, and NGSolve {version}."


def publish(results: Results) -> None:
    """Rewrite what the results cover of the manual's page."""
    for marker, targets in PUBLISHED.items():
        rows = [measurement(target, results) for target in targets]
        update(PAGE, marker, ["measure", "value"], rows)
    if all(run in results for run in TIMINGS):
        fill(PAGE, "timings", timings(results))
        (DOCS / "images/error-time.png").write_bytes(picture(results))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    groups = f"groups ({', '.join(GROUPS)}) or words of single measures, in the order to run them"
    parser.add_argument("--only", nargs="+", metavar="NAME", help=groups)
    parser.add_argument("--repeats", type=int, default=5, help="rounds through all runs")
    parser.add_argument("--minutes", type=float, default=math.inf, help="start no run after this")
    options = parser.parse_args()
    try:
        targets = chosen(options.only or list(GROUPS))
    except ValueError as error:
        parser.error(str(error))
    runs = [run for target in targets for run in target.runs] + ([] if options.only else TIMINGS)
    machine = _machine()
    compile_bytecode(ROOT)
    results = medians(runs, options.repeats, 60 * options.minutes)
    fill(PAGE, "machine", machine)
    publish(results)
    print(scorecard(targets, results))
    if len(results) < len(set(runs)):
        sys.exit("Some runs failed, or were not reached in time.")


if __name__ == "__main__":
    main()
