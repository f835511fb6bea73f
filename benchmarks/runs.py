"""The programs under test. Each measurement is a process of its own."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

type Figures = dict[str, float]

LONG = 20  # seconds; a solve that takes longer is timed only once
CASES = {"ring": "ring"} | {
    name: str(Path(__file__).with_name(f"{name}.toml")) for name in ("shell", "paths")
}


@dataclass(frozen=True)
class Run:
    """A run of curved-darcy or, if `solver` is one of its two, of NGSolve."""

    degree: int
    size: float = 1 / 128
    solver: str = "auto"
    scheme: str = "multiplier"
    cores: int = 1
    problem: str = "ring"
    refine: int = 0
    files: bool = False  # whether to write the fields and pictures
    bars: bool = False  # whether to estimate the error
    crowded: bool = False  # whether a second copy runs at the same time

    def measure(self) -> Figures:
        if self.crowded:
            with ThreadPoolExecutor() as pool:
                both = pool.map(Run.measure, [replace(self, crowded=False)] * 2)
                return max(both, key=lambda figures: figures["solve"])
        if self.solver in ("sparsecholesky", "bddc"):
            words = (self.problem, self.degree, self.size, self.solver, self.cores)
            return json.loads(
                call([sys.executable, "-m", "benchmarks.ngsolve_run", *map(str, words)])
            )
        settings = {f"method.{key}": getattr(self, key) for key in ("degree", "solver", "scheme")}
        settings |= {"mesh.size": self.size, "mesh.refine": self.refine}
        settings |= dict.fromkeys(("output.fields", "output.plots"), str(self.files).lower())
        settings["output.estimates"] = str(self.bars).lower()
        command = ["mpirun", "-n", str(self.cores)] * (self.cores > 1)
        command += [sys.executable, "-m", "app.run", CASES[self.problem], "--quiet"]
        with tempfile.TemporaryDirectory() as out:
            start = time.perf_counter()
            call([*command, "--out", out, *(f"--set={k}={v}" for k, v in settings.items())])
            whole = time.perf_counter() - start
            (level,) = json.loads(Path(out, "summary.json").read_text())["levels"]
        return level["seconds"] | {
            "whole": whole,
            "cells": level["cells"],
            "error": level["errors"].get("velocity", 0.0),
            "memory": level["peak_memory_mb"],
            "iterations": level["solver"]["iterations"],
        }


@dataclass(frozen=True)
class Corner:
    """The `corner` example to eight digits, as a whole process."""

    ngsolve: bool = False

    def measure(self) -> Figures:
        with tempfile.TemporaryDirectory() as out:
            ours = ["app.run", "corner", "--out", out, "--set=output={fields=false,plots=false}"]
            start = time.perf_counter()
            call([sys.executable, "-m", *(["benchmarks.ngsolve_corner"] if self.ngsolve else ours)])
            return {"solve": time.perf_counter() - start}


def call(command: list[str]) -> str:
    """Run a program on one thread a process, and return its output."""
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    return subprocess.run(
        command, env=os.environ | threads, check=True, stdout=subprocess.PIPE, text=True
    ).stdout


def medians(runs: Iterable[Run | Corner], repeats: int) -> dict[Run | Corner, Figures]:
    """Go through all runs several times, so that a busy moment does not fall on one alone."""
    samples: dict[Run | Corner, list[Figures]] = {run: [] for run in runs}
    for turn in range(repeats):
        for run, figures in samples.items():
            if figures and figures[0]["solve"] > LONG:
                continue
            figures.append(run.measure())
            print(f"round {turn + 1}/{repeats}: {run}: {figures[-1]['solve']:.2f} s", flush=True)
    return {
        run: {key: statistics.median(sample[key] for sample in figures) for key in figures[0]}
        for run, figures in samples.items()
    }
