"""Cases and commands that several test files use."""

import json
import os
import subprocess
import sys
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest

import curved_darcy as cd
from app.study.preparation import meshes_of
from app.study.solving import solve_on

ROOT = Path(__file__).parents[1]
SCHEMES = ("penalty", "multiplier")
BARE = ("--set", "output.fields=false", "--set", "output.plots=false")


def slow(*values):
    """A costly set of a test's parameters, which `make test` leaves to `make test-all`."""
    return pytest.param(*values, marks=pytest.mark.slow)


def ball(center, radius):
    return {"type": "circle" if len(center) == 2 else "sphere", "center": center, "radius": radius}


def flower(petals=3, depth=0.15):
    """A smooth curve that is not convex."""
    radius = f"(1 + {depth}*cos({petals}*t))"
    return {"type": "curve", "x": f"{radius}*cos(t)", "y": f"{radius}*sin(t)", "t": [0, "2*pi"]}


def annulus(changes=None):
    """Radii 0.5 and 2 under a unit pressure drop."""
    return cd.Case(
        domain="rim - well",
        shape={"rim": ball([0, 0], 2), "well": ball([0, 0], 0.5)},
        boundary={"rim": {"pressure": 0}, "well": {"pressure": 1}},
        mesh={"size": 0.3},
    ).replace(changes or {})


ANNULUS_FLOW = 2 * np.pi / np.log(4)


def everything(dim, floating, **method):
    """Every kind of boundary, a curved interface, a varying tensor, a source and a body force."""
    z = [0] * (dim - 2)
    shapes = {
        "rim": {
            "type": "ellipsoid" if z else "ellipse",
            "center": [0, 0, *z],
            "radii": [2, 1.6, 1.2][:dim],
        },
        "east": ball([1.1, 0, *z], 0.4),
        "west": ball([-1.1, 0, *z], 0.4),
        "north": ball([0, 0.9, *z], 0.35),
        "lens": ball([0, -0.5, *z], 0.55),
    }
    anchored = {
        "west": {"pressure": "x*y + 3"},
        "north": {"pressure": "1 + x", "leakance": "2 + y"},
        "rim": {"flux": "nx*y + 0.1"},
    }
    afloat = {"west": {"rate": -1}, "rim": {"flux": "nx"}}
    tensor = [["5 + x", 1, *z], [1, 3, *z], *([[0, 0, 2]] * len(z))]
    return cd.Case(
        domain="rim - east - west - north",
        shape=shapes,
        boundary={"east": {"rate": 1}} | (afloat if floating else anchored),
        region={"lens": {"permeability": tensor}},
        flow={"source": "sin(x)", "body_force": ["y", -1, *z]},
        mesh={"size": 0.8 if z else 0.35, "per_circle": 8 if z else 12},
        method=method,
    )


def ell(changes=None):
    """Three squares in an L, whose inner corner is singular."""
    return cd.load("corner", {"method.accuracy": None} | (changes or {}))


ELL_FLOW = 1 / 2.5585231423  # NGSolve at order 5, on a graded mesh, agrees to 1e-10


def square(changes=None):
    """The unit square under a unit pressure drop along x."""
    return cd.Case(
        domain="cell",
        shape={"cell": cd.Rectangle(min=[0, 0], max=[1, 1])},
        boundary={"cell_left": {"pressure": 1}, "cell_right": {"pressure": 0}},
    ).replace(changes or {})


def checkerboard(contrast, changes=None):
    """Its flow is the square root of the contrast."""
    shapes = {"shape.a": cd.Rectangle(min=[0, 0], max=[0.5, 0.5])}
    shapes["shape.b"] = cd.Rectangle(min=[0.5, 0.5], max=[1, 1])
    regions = {"region": {name: {"permeability": contrast} for name in "ab"}}
    return square(shapes | regions | (changes or {}))


def error_and_bar(solution, boundary, expected, key="outflow"):
    error = abs(solution.boundaries[boundary][key] - expected)
    return error, solution.estimates["boundaries"][boundary][key]


def mesh_of(case, comm=MPI.COMM_WORLD):
    return next(meshes_of(case, comm, range(1)))


def level_of(case, comm=MPI.COMM_WORLD):
    return solve_on(case, mesh_of(case, comm))


def environment(**variables):
    """This environment, with the checkout and this Python's own mpirun first."""
    paths = {"PATH": Path(sys.executable).parent, "PYTHONPATH": ROOT}
    joined = {
        k: os.pathsep.join(filter(None, [str(v), os.environ.get(k)])) for k, v in paths.items()
    }
    return os.environ | joined | {name: str(value) for name, value in variables.items()}


def start(*arguments, ranks=1, before="", **variables):
    """Start the command. `before` is Python that each rank runs first, to cause a failure."""
    program = ["-m", "app.run"]
    if before:
        program = ["-c", f"{before}\nimport sys, app.run\nsys.exit(app.run.main())"]
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    return subprocess.Popen(
        [*launcher, sys.executable, *program, *map(str, arguments)],
        env=environment(**variables),
        text=True,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
    )


def finish(process, status=0, seconds=240):
    """Wait for the command, check its exit status, and return its output and its messages."""
    try:
        output, messages = process.communicate(timeout=seconds)
    finally:
        process.terminate()
    assert process.returncode == status, messages
    assert "Traceback" not in messages
    return output, messages


def run(*arguments, status=0, **options):
    return finish(start(*arguments, **options), status)


def summary_in(folder, name="summary.json"):
    return json.loads(Path(folder, name).read_text())
