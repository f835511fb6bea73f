"""Time the meshing of river networks: `python -m benchmarks.rivers`."""

import time

from mpi4py import MPI

import numpy as np

import curved_darcy as cd
from app.study.preparation import meshes_of
from benchmarks.pages import fill, markdown
from groundwork.arrays import Floats

POINTS = (1250, 2500, 5000, 10_000)
AIM = (5000, 10.0)  # points, and the seconds within which they are to be meshed
TRIBUTARIES = 24
WIDTH, HEIGHT = 20_000.0, 10_000.0


def network(count: int) -> list[Floats]:
    """A meandering river that leaves the domain, and tributaries that join it at its points."""
    t = np.linspace(0, 1, count // 3)
    meanders = 600 * np.sin(25 * t) + 60 * np.sin(230 * t)
    stem = np.column_stack([500 + WIDTH * t, HEIGHT / 2 + meanders])
    s = np.linspace(0, 1, (count - len(stem)) // TRIBUTARIES)
    branch = np.column_stack([120 * np.sin(19 * s) * s, 3800 * s])
    mouths = stem[np.linspace(0.04 * len(stem), 0.93 * len(stem), TRIBUTARIES).astype(int)]
    return [stem, *(mouth + branch * [1, (-1) ** i] for i, mouth in enumerate(mouths))]


def case_of(count: int) -> cd.Case:
    rivers = {f"river{i}": cd.Line(points=path.tolist()) for i, path in enumerate(network(count))}
    return cd.Case(
        domain="land",
        shape={"land": cd.Rectangle(min=[0, 0], max=[WIDTH, HEIGHT]), **rivers},
        boundary={name: cd.Boundary(pressure=0) for name in rivers},
    )


def measured(count: int) -> tuple[int, float]:
    """The cells of a network's mesh, and the CPU seconds from the case to the mesh."""
    case, start = case_of(count), time.process_time()
    cells = next(meshes_of(case, MPI.COMM_SELF, range(1))).total_count
    return cells, time.process_time() - start


def main() -> None:
    measured(POINTS[0])  # imports the libraries
    results = {count: measured(count) for count in POINTS}
    rows = [[f"{n:,}", f"{cells:,}", f"{seconds:.1f}"] for n, (cells, seconds) in results.items()]
    fill("performance.md", "rivers", markdown(["points", "cells", "meshing (s)"], rows))
    seconds = results[AIM[0]][1]
    verdict = "met" if seconds <= AIM[1] else "missed"
    print(f"Rivers of {AIM[0]:,} points: {seconds:.1f} s, against {AIM[1]:.0f} s: {verdict}")


if __name__ == "__main__":
    main()
