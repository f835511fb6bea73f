"""What a water table costs: beside a confined solve, with its bars, and beside xslope.

The island's times are those to solve and to read off the figures, on one mesh and without bars.
The rectangular dam's is that of the whole command, with bars and fields but no pictures.

The zoned dam has a core 50 times tighter than its shells. Its zones are vertical, so Charny's
Q = (H₁² − H₂²) / (2 ∫dx/K) is exact. For each of its settings, a program gets the coarsest of
`SIZES` from which its flow stays within 0.5 % of that, and its fastest setting counts. Neither
makes bars or pictures. Each is timed twice: to mesh and solve, in a process that has already done
so, and as a whole process with its imports.
"""

import importlib.util
import itertools
import json
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import curved_darcy as cd
from benchmarks.pages import fill, markdown
from benchmarks.runs import ROOT, Figures, call, compile_bytecode

ISLAND = """
domain = "rim - well"
shape.rim = { type = "circle", center = [0, 0], radius = 1000 }
shape.well = { type = "circle", center = [0, 0], radius = 0.2 }
flow = { permeability = 10, base = 0, source = 0.001 }
boundary = { rim.pressure = 20, well.rate = 1000 }
mesh.size = 9.3
output.estimates = false
"""
CONFINED = {"flow": {"permeability": 10 * 20, "source": 0.001}}  # as thick as at the rim
RECTANGULAR_DAM = """
domain = "dam"
shape.dam = { type = "rectangle", min = [0, 0], max = [0.5, 1] }
shape.pool = { type = "rectangle", min = [0, -1], max = [1, 0.5] }
flow.soil = "sharp"
boundary.dam_left.pressure = 1
boundary.tail = { within = "pool", of = "dam_right", pressure = 0.5 }
boundary.dam_right = { pressure = "y", only = "out" }
output = { probes = [[0.25, 0.891938476788]], plots = false }
method.accuracy = 1e-3
"""

EDGES, SHELL, CORE = (0, 8, 12, 20), 1.0, 0.02  # of the zones, and their permeabilities
HEIGHT, POOL, TAIL = 20, 18, 2
FLOW = (POOL**2 - TAIL**2) / (2 * float(np.sum(np.diff(EDGES) / (SHELL, CORE, SHELL))))
ZONED_DAM = f"""
domain = "dam"
shape.dam = {{ type = "rectangle", min = [0, 0], max = [{EDGES[3]}, {HEIGHT}] }}
shape.core = {{ type = "rectangle", min = [{EDGES[1]}, 0], max = [{EDGES[2]}, {HEIGHT}] }}
shape.lake = {{ type = "rectangle", min = [-1, 0], max = [1, {POOL}] }}
shape.pond = {{ type = "rectangle", min = [{EDGES[3] - 1}, 0], max = [{EDGES[3] + 1}, {TAIL}] }}
flow = {{ permeability = {SHELL}, soil = "sharp" }}
region.core.permeability = {CORE}
boundary.reservoir = {{ within = "lake", of = "dam_left", pressure = {POOL} }}
boundary.tail = {{ within = "pond", of = "dam_right", pressure = {TAIL} }}
boundary.dam_right = {{ pressure = "y", only = "out" }}
output = {{ estimates = false, fields = false, plots = false }}
"""
WITHIN = 0.005
SIZES = (0.5, 0.7, 1, 1.4, 2, 2.8, 4, 5.6, 8, 11, 16)
ROUNDS = 2  # of which the least time counts

type Row = tuple[str, str, str, bool | None]  # a measure, its figure and aim, and if that is met


def _load(text: str, changes: dict | None = None) -> cd.Case:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "case.toml")).write_text(text)
        return cd.load(path, changes or {})


def _command(text: str, *words: str) -> float:
    """The seconds of a whole command. One that misses its accuracy fails."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "case.toml")).write_text(text)
        program = [sys.executable, "-m", "app.run", str(path), "--quiet"]
        return call([*program, *words, "--out", f"{folder}/out"])[1]


def _island() -> Row:
    first = cd.solve(_load(ISLAND, CONFINED))

    def seconds(case: cd.Case) -> float:
        own = cd.solve(case, mesh=first).summary["levels"][-1]["seconds"]
        return float(own["solve"] + own["evaluate"])

    confined, unconfined = min(seconds(first.case) for _ in range(ROUNDS)), seconds(_load(ISLAND))
    cells, ratio = first.summary["levels"][-1]["cells"], unconfined / confined
    what = f"an unconfined island, over the confined solve; {cells:,} cells"
    return what, f"{unconfined:.3g} s / {confined:.3g} s = {ratio:.3g}", "6", ratio <= 6


def _rectangular_dam() -> Row:
    seconds = _command(RECTANGULAR_DAM)
    what = "a rectangular dam to 1e-3, with its bars; the whole command"
    return what, f"{seconds:.3g} s", "15 s", seconds <= 15


@dataclass(frozen=True)
class Ours:
    """curved-darcy on the zoned dam."""

    degree: int

    def __str__(self) -> str:
        return f"degree {self.degree}"

    def solves(self, sizes: Sequence[float]) -> Iterator[Figures]:
        for size in sizes:
            case = _load(ZONED_DAM, {"mesh.size": size, "method.degree": self.degree})
            start = time.perf_counter()
            level = cd.solve(case).summary["levels"][-1]
            yield {
                "cells": level["cells"],
                "flow": -level["boundaries"]["reservoir"]["outflow"],
                "seconds": time.perf_counter() - start,
            }

    def whole(self, size: float) -> float:
        return _command(ZONED_DAM, f"--set=mesh.size={size}", f"--set=method.degree={self.degree}")


@dataclass(frozen=True)
class Xslope:
    """xslope on the zoned dam. The fields are its script's options."""

    element: str
    front: float

    def __str__(self) -> str:
        return f"{self.element} with a front of {self.front:g}"

    def _call(self, sizes: Sequence[float]) -> tuple[str, float]:
        zones = {"edges": EDGES, "permeabilities": (SHELL, CORE, SHELL)}
        levels = {"height": HEIGHT, "pool": POOL, "tail": TAIL}
        options = json.dumps({**vars(self), **zones, **levels, "sizes": sizes})
        return call([sys.executable, "-m", "benchmarks.xslope_dam", options])

    def solves(self, sizes: Sequence[float]) -> Iterable[Figures]:
        return json.loads(self._call(sizes)[0].splitlines()[-1])

    def whole(self, size: float) -> float:
        return self._call([size])[1]


# Higher degrees, `method.accuracy` and xslope's quadratic elements all take longer. xslope has no
# sharp surface: on fine meshes its default front of 1 adds 5 % to the flow, and 0.1 adds 0.5 %.
OURS = Ours(1), Ours(2)
XSLOPE = Xslope("tri3", 0.05), Xslope("quad4", 0.05)


def _fastest(name: str, settings: Iterable[Ours | Xslope]) -> Figures | None:
    """The times of a program's best setting, unless none gets the flow."""
    found = []
    for setting in settings:
        solves = zip(SIZES, setting.solves(SIZES), strict=True)
        good = list(itertools.takewhile(lambda s: abs(s[1]["flow"] / FLOW - 1) <= WITHIN, solves))
        if not good:
            print(f"{name}, {setting}: not within {WITHIN:.1%} on the finest mesh", flush=True)
            continue
        size, figures = good[-1]
        print(
            f"{name}, {setting}: from size {size:g}, {figures['cells']:,} cells, off by "
            f"{figures['flow'] / FLOW - 1:+.2%}, in {figures['seconds']:.3g} s",
            flush=True,
        )
        found.append((figures["seconds"], size, setting))
    if not found:
        return None
    _, size, setting = min(found, key=lambda own: own[0])
    return {
        "meshing and solving": min(own["seconds"] for own in setting.solves([size] * ROUNDS)),
        "whole processes": min(setting.whole(size) for _ in range(ROUNDS)),
    }


def _zoned_dam() -> list[Row]:
    what = "a zoned dam's flow to 0.5 %, over xslope"
    if not importlib.util.find_spec("xslope"):
        print("xslope is not installed, so the zoned dam is skipped. 'make bench' installs it.")
        return [(what, "not measured", "1", None)]
    ours, theirs = _fastest("curved-darcy", OURS), _fastest("xslope", XSLOPE)
    if not ours or not theirs:
        short = [name for name, own in (("curved-darcy", ours), ("xslope", theirs)) if not own]
        return [(what, f"not reached by {' or '.join(short)}", "1", bool(ours))]
    return [
        (
            f"{what}; {timed}",
            f"{ours[timed]:.3g} s / {theirs[timed]:.3g} s = {ours[timed] / theirs[timed]:.3g}",
            "1",
            ours[timed] < theirs[timed],
        )
        for timed in ours
    ]


def main() -> None:
    compile_bytecode(ROOT)
    rows = [_island(), _rectangular_dam(), *_zoned_dam()]
    for what, figure, aim, is_met in rows:
        verdict = {True: "met", False: "missed", None: "skipped"}[is_met]
        print(f"{what}: {figure}, against {aim}: {verdict}")
    fill("water-table.md", "costs", markdown(["measure", "result"], [row[:2] for row in rows]))


if __name__ == "__main__":
    main()
