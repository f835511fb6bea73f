"""Time curved-darcy against NGSolve and the monolithic solve, and write docs/performance.md."""

import argparse
import importlib.metadata
import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from app.output.pictures.canvas import new_figure, png, style
from benchmarks.pages import DOCS, fill, markdown
from benchmarks.runs import Corner, Figures, Run, medians

PAGE = "performance.md"
DEGREES, SIZES = (1, 2, 3), (1 / 32, 1 / 64, 1 / 128)
INVERSES = ("sparsecholesky", "bddc")
TENFOLD = Run(2, size=4 / 128 / 10**0.5, refine=2)
SHELL = Run(2, size=0.075, problem="shell")
NGSOLVE_SHELL = replace(SHELL, size=0.0675)  # its mesher needs this for as many cells
PATHS = Run(2, size=0.019, refine=2, problem="paths")  # 93,000 cells
SMALL = Run(2, size=1 / 8, scheme="penalty", files=True, bars=True)

type Results = Mapping[Run | Corner, Figures]


def plan() -> list[Run | Corner]:
    """Every run, with those that are compared next to each other."""
    runs: list[Run | Corner] = [SMALL, Corner(), Corner(ngsolve=True)]
    for k in DEGREES:
        for size in SIZES:
            runs += [Run(k, size, solver) for solver in ("monolithic", "sparsecholesky", "auto")]
        runs += [Run(k, cores=2), Run(k, crowded=True), Run(k, bars=True)]
        runs += [Run(k, scheme="penalty"), Run(k, solver="condensed")]
        runs += [Run(k, solver="bddc"), *(Run(k, solver=s, cores=2) for s in INVERSES)]
        runs += [replace(PATHS, degree=k)]
        runs += [TENFOLD] * (k == 2)
    return [*runs, SHELL, *(replace(NGSOLVE_SHELL, solver=inverse) for inverse in INVERSES)]


def ngsolve(results: Results, run: Run) -> Figures:
    """NGSolve's figures, with the faster of its two solvers."""
    return min((results[replace(run, solver=s)] for s in INVERSES), key=lambda f: f["solve"])


def timings(results: Results) -> str:
    """The table of times, errors and memory."""
    rows = []
    for name, run in [*((f"ring, k = {k}", Run(k)) for k in DEGREES), ("shell, k = 2", SHELL)]:
        rival = NGSOLVE_SHELL if run == SHELL else run
        entries = {"curved-darcy": run, "… on two ranks": replace(run, cores=2)}
        entries |= {"… beside a second copy": replace(run, crowded=True)}
        entries |= {"… `penalty`": replace(run, scheme="penalty")}
        entries |= {f"… `{s}`": replace(run, solver=s) for s in ("condensed", "monolithic")}
        entries |= {"… ten times the cells": TENFOLD} if run == Run(2) else {}
        entries |= {f"NGSolve, {s}": replace(rival, solver=s) for s in INVERSES}
        figures = {label: results[entry] for label, entry in entries.items() if entry in results}
        if run != SHELL:
            figures["… on two threads"] = ngsolve(results, replace(run, cores=2))
        for index, (label, f) in enumerate(figures.items()):
            numbers = (
                f"{f['cells']:,.0f}",
                f"{f['solve']:.2f}",
                f"{f['error']:.1e}",
                f"{f['memory']:,.0f}",
            )
            rows.append(["" if index else name, label, *numbers])
    return markdown(
        ["problem", "program", "cells", "solve (s)", "velocity error", "memory (MB)"], rows
    )


def targets(results: Results) -> str:
    """The table of targets, each with what was measured."""

    def ratios(key: str, above: list[Figures], below: list[Figures]) -> list[float]:
        return [a[key] / b[key] for a, b in zip(above, below, strict=True)]

    one, two, penalty = (
        [results[Run(k, **other)] for k in DEGREES]
        for other in ({}, {"cores": 2}, {"scheme": "penalty"})
    )  # type: ignore[arg-type]
    rival, threaded = ([ngsolve(results, Run(k, cores=n)) for k in DEGREES] for n in (1, 2))
    base, large = results[Run(2)], results[TENFOLD]
    growth = [
        large[key] / base[key] * base["cells"] / large["cells"] for key in ("solve", "memory")
    ]
    shell = ratios("solve", [ngsolve(results, NGSOLVE_SHELL)], [results[SHELL]])
    small = results[SMALL]["whole"]
    bars = [f["estimate"] / f["solve"] for f in (results[Run(k, bars=True)] for k in DEGREES)]
    corner = ratios("solve", [results[Corner()]], [results[Corner(ngsolve=True)]])
    paths = [f["paths"] / f["solve"] for f in (results[replace(PATHS, degree=k)] for k in DEGREES)]
    measures = [
        ("speed over NGSolve's, one core, k = 1, 2, 3", "≥", 2.5, ratios("solve", rival, one)),
        ("velocity error over NGSolve's", "≤", 1, ratios("error", one, rival)),
        ("`penalty` time over `multiplier` time", "≤", 1.25, ratios("solve", penalty, one)),
        ("speed on two ranks over one", "≥", 1.6, ratios("solve", one, two)),
        (
            "speed on two ranks over NGSolve's on two threads",
            "≥",
            2,
            ratios("solve", threaded, two),
        ),
        ("peak memory over NGSolve's, k = 3", "≤", 0.6, ratios("memory", one, rival)[-1:]),
        ("ten times the cells, k = 2: time and memory per cell", "≤", 1.3, growth),
        (
            "ten times the cells: more iterations",
            "≤",
            3,
            [large["iterations"] - base["iterations"]],
        ),
        ("speed over NGSolve's, 3D shell", "≥", 2, shell),
        (
            "norms, balance and lifted pressure over the solve",
            "≤",
            1,
            [f["evaluate"] / f["solve"] for f in one],
        ),
        ("a small case, whole command with bars and pictures (s)", "≤", 2.5, [small]),
        ("error bars over the solve, k = 1, 2, 3", "≤", 2.5, bars),
        ("`corner` to eight digits, whole command over NGSolve's script", "≤", 3, corner),
        ("10,000 paths across 90,000 cells over the solve, k = 1, 2, 3", "≤", 5, paths),
    ]
    rows = []
    for name, sense, bound, values in measures:
        met = min(values) >= bound if sense == "≥" else max(values) <= bound
        rows.append(
            [
                name,
                f"{sense} {bound:g}",
                ", ".join(f"{v:.3g}" for v in values),
                "met" if met else "**missed**",
            ]
        )
    return markdown(["measure", "target", "measured", ""], rows)


def picture(results: Results) -> bytes:
    """The velocity error against the time, on the ring."""
    programs = {"auto": "curved-darcy", "sparsecholesky": "NGSolve", "monolithic": "monolithic"}
    with style():
        figure = new_figure(6.4, 4.4)
        axes = figure.add_axes((0.11, 0.11, 0.86, 0.81), xscale="log", yscale="log")
        for colour, (solver, label) in enumerate(programs.items()):
            for k, marker in zip(DEGREES, "os^", strict=True):
                line = [
                    [results[Run(k, h, solver)][key] for h in SIZES] for key in ("solve", "error")
                ]
                axes.plot(*line, marker=marker, color=f"C{colour}", label=label if k == 1 else None)
                if solver == "auto":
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5)
    repeats = parser.parse_args().repeats
    results = medians(plan(), repeats)
    processor = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    version = importlib.metadata.version("ngsolve")
    machine = f"{os.cpu_count()} cores of {(processor or ['an unnamed processor'])[0]}"
    fill(
        PAGE,
        "machine",
        f"Medians of {repeats} alternating runs on {machine}, with NGSolve {version}.",
    )
    fill(PAGE, "targets", targets(results))
    fill(PAGE, "timings", timings(results))
    (DOCS / "images/error-time.png").write_bytes(picture(results))


if __name__ == "__main__":
    main()
