"""Time the permeability of random periodic packs: `python -m benchmarks.packs`."""

import json
import math
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.pages import fill, markdown
from benchmarks.runs import call
from groundwork.arrays import Floats, length


@dataclass(frozen=True)
class Pack:
    """Equal solid grains in a unit cell. They may come as close as chance has it."""

    dim: int
    count: int
    solid: float  # their share of the cell
    accuracy: float
    per_circle: int  # where refinement starts
    target: float  # seconds

    @property
    def radius(self) -> float:
        unit = math.pi if self.dim == 2 else 4 * math.pi / 3
        return float((self.solid / self.count / unit) ** (1 / self.dim))

    def centers(self) -> Floats:
        """Dropped one by one, and kept where they overlap no other."""
        rng, kept = np.random.default_rng(0), np.zeros((0, self.dim))
        while len(kept) < self.count:
            center = rng.random(self.dim)
            if (length((kept - center + 0.5) % 1 - 0.5) > 2 * self.radius).all():
                kept = np.vstack([kept, center])
        return kept

    def case(self) -> str:
        cell, grains = ("rectangle", "circles") if self.dim == 2 else ("box", "spheres")
        return f"""
            domain = "cell - grains"
            shape.cell = {{ type = "{cell}", min = {[0] * self.dim}, max = {[1] * self.dim} }}
            shape.grains.type = "{grains}"
            shape.grains.radius = {self.radius}
            shape.grains.points = {self.centers().tolist()}
            periodic.cell = "cell"
            mesh.per_circle = {self.per_circle}
            method.accuracy = {self.accuracy}
            output = {{ fields = false, plots = false }}
        """

    def row(self) -> list[str]:
        """Run the pack, print whether it met its target, and return its row of the table."""
        with tempfile.TemporaryDirectory() as out:
            (path := Path(out, "pack.toml")).write_text(self.case())
            _, seconds = call([sys.executable, "-m", "app.run", str(path), "--quiet", "--out", out])
            last = json.loads(Path(out, "summary.json").read_text())["levels"][-1]
        name = f"{self.count:,} {'disks' if self.dim == 2 else 'spheres'}, {self.solid:.0%} solid"
        verdict = "met" if seconds <= self.target else "MISSED"
        print(f"{name}: {seconds:.0f} s, for a target of {self.target:.0f} s: {verdict}")
        return [
            name,
            f"{self.accuracy:.0e}",
            f"{last['estimates']['overall']:.1e}",
            f"{last['cells']:,}",
            f"{last['peak_memory_mb']:,}",
            f"{seconds:.0f}",
        ]


PACKS = (Pack(2, 1000, 0.3, 1e-6, 24, 60), Pack(3, 50, 0.2, 1e-3, 12, 300))


def main() -> None:
    headings = ["pack", "accuracy", "bar", "cells", "memory (MB)", "whole command (s)"]
    fill("performance.md", "packs", markdown(headings, [pack.row() for pack in PACKS]))


if __name__ == "__main__":
    main()
