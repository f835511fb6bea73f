"""The programs under test. Each measurement is a process of its own."""

import itertools
import json
import math
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np

type Figures = dict[str, float]  # "whole" is the seconds from a process's start to its end

ROOT = Path(__file__).parents[1]
FIRST_RELEASE = "beaf6a6"  # the commit of 1.0.0
LONG = 20  # seconds; a run that takes longer is timed only once
PIXELS = 500  # along each side of the log-normal grid
_SHOWN = ("mesh", "solve", "estimate", "whole")  # the times that are printed after each run
_SHELL = str(ROOT / "benchmarks/shell.toml")
CASES = {  # the command's words for each problem
    "ring": ["ring"],
    "varying": ["ring", '--set=flow.permeability="exp(sin(3*x)*cos(2*y))"'],
    "anisotropic": ["ring", "--set=flow.permeability=[[1, 0], [0, 0.001]]"],
    "shell": [_SHELL],
    "shell with a rate": [_SHELL, '--set=boundary.outer={rate="4*pi"}'],
    "paths": [str(ROOT / "benchmarks/paths.toml")],
}


def call(command: list[str], folder: Path = ROOT) -> tuple[str, float]:
    """Run a program on one thread a process. Returns its output, and the seconds that it took."""
    environment = os.environ | dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    start = time.perf_counter()
    output = subprocess.check_output(command, env=environment, cwd=folder, text=True)
    return output, time.perf_counter() - start


def compile_bytecode(folder: Path) -> None:
    """As an install does, so that no run is timed while Python compiles it."""
    packages = [str(path.parent) for path in folder.glob("*/__init__.py")]
    call([sys.executable, "-m", "compileall", "-q", *packages])


@cache
def first_release() -> tempfile.TemporaryDirectory[str]:
    """A folder with the code of 1.0.0, from this clone's history."""
    folder = tempfile.TemporaryDirectory()
    archive = subprocess.check_output(["git", "archive", FIRST_RELEASE], cwd=ROOT)
    subprocess.run(["tar", "-xf", "-"], input=archive, cwd=folder.name, check=True)
    compile_bytecode(Path(folder.name))
    return folder


def _log_normal_case(folder: str) -> str:
    """Write the grid's case with its permeabilities, whose logarithms are independent N(0, 1)."""
    np.save(Path(folder, "k.npy"), np.random.default_rng(0).lognormal(size=(PIXELS, PIXELS)))
    return shutil.copy(ROOT / "benchmarks/grid.toml", folder)


@dataclass(frozen=True)
class Run:
    """A run of curved-darcy."""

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
    peaks: bool = False  # whether to find rank 0's share of the memory
    released: bool = False  # whether to run 1.0.0, which has no bars

    def _words(self, folder: str) -> list[str]:
        settings = {f"method.{key}": getattr(self, key) for key in ("degree", "solver", "scheme")}
        settings |= {"mesh.size": self.size, "mesh.refine": self.refine}
        settings |= dict.fromkeys(("output.fields", "output.plots"), str(self.files).lower())
        if not self.released:
            settings["output.estimates"] = str(self.bars).lower()
        launcher = ["mpirun", "-n", str(self.cores)] if self.cores > 1 else []
        program = [sys.executable, "-m", "benchmarks.peaks" if self.peaks else "app.run"]
        changes = [f"--set={key}={value}" for key, value in settings.items()]
        case = [_log_normal_case(folder)] if self.problem == "grid" else CASES[self.problem]
        return [*launcher, *program, *case, "--quiet", *changes, "--out", f"{folder}/out"]

    def measure(self) -> Figures:
        if self.crowded:
            with ThreadPoolExecutor() as pool:
                both = pool.map(Run.measure, [replace(self, crowded=False)] * 2)
                return max(both, key=lambda figures: figures["solve"])
        folder = Path(first_release().name) if self.released else ROOT
        with tempfile.TemporaryDirectory() as scratch:
            output, whole = call(self._words(scratch), folder)
            (level,) = json.loads(Path(scratch, "out/summary.json").read_text())["levels"]
        figures = level["seconds"] | {
            "whole": whole,
            "cells": level["cells"],
            "error": level["errors"].get("velocity", 0.0),
            "memory": level["peak_memory_mb"],
            "iterations": level["solver"]["iterations"],
        }
        if self.peaks:
            peaks = json.loads(output)
            figures["first rank's memory"] = peaks[0] / statistics.mean(peaks)
        return figures


@dataclass(frozen=True)
class Rival:
    """A run of NGSolve. The fields are its script's options."""

    degree: int
    size: float = 1 / 128
    inverse: str = "sparsecholesky"
    method: str = "mixed"
    cores: int = 1
    problem: str = "ring"
    refine: int = 0

    def measure(self) -> Figures:
        options = [f"--{key}={value}" for key, value in vars(self).items()]
        output, whole = call([sys.executable, "-m", "benchmarks.ngsolve_run", *options])
        return json.loads(output) | {"whole": whole}

    def with_each_solver(self) -> list["Rival"]:
        return [replace(self, inverse=inverse) for inverse in ("sparsecholesky", "bddc")]


@dataclass(frozen=True)
class Corner:
    """The `corner` example to eight digits."""

    ngsolve: bool = False

    def measure(self) -> Figures:
        with tempfile.TemporaryDirectory() as out:
            ours = ["app.run", "corner", "--out", out, "--set=output={fields=false,plots=false}"]
            words = ["benchmarks.ngsolve_corner"] if self.ngsolve else ours
            return {"whole": call([sys.executable, "-m", *words])[1]}


type Measured = Run | Rival | Corner
type Results = Mapping[Measured, Figures]


def medians(runs: Iterable[Measured], repeats: int, seconds: float = math.inf) -> Results:
    """Go through all runs several times, so that a busy moment does not fall on one alone.

    No run starts after `seconds`. The results lack the runs that were not reached, or that failed.
    """
    samples: dict[Measured, list[Figures]] = {run: [] for run in runs}
    end = time.perf_counter() + seconds
    for turn, (run, figures) in itertools.product(range(repeats), samples.items()):
        if time.perf_counter() > end:
            break
        if figures and figures[0]["whole"] > LONG:
            continue
        try:
            figures.append(last := run.measure())
            note = ", ".join(f"{key} {last[key]:.2f} s" for key in _SHOWN if last.get(key))
        except subprocess.CalledProcessError as error:
            note = f"FAILED with status {error.returncode}"
        print(f"round {turn + 1}/{repeats}: {run}: {note}", flush=True)
    return {
        run: {key: statistics.median(sample[key] for sample in figures) for key in figures[0]}
        | {"timed": len(figures)}
        for run, figures in samples.items()
        if figures
    }
