"""Refinement to an accuracy, and how it ends when that is out of reach."""

import signal

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest

import curved_darcy as cd
from tests.app.command.test_failures import at, kill
from tests.support import (
    ANNULUS_FLOW,
    BARE,
    ELL_FLOW,
    annulus,
    ball,
    checkerboard,
    ell,
    error_and_bar,
    run,
    slow,
    square,
    summary_in,
)


def assert_reached(solution, boundary, expected, accuracy, key="outflow"):
    error, bar = error_and_bar(solution, boundary, expected, key)
    assert solution.reached
    assert error < bar
    assert solution.estimates["overall"] <= accuracy


def cells(solution):
    return [level["cells"] for level in solution.summary["levels"]]


@pytest.mark.parallel([1, 3])
def test_a_corner_gets_eight_digits_from_the_same_few_cells_on_any_ranks():
    case = ell({"method.accuracy": 1e-8})
    solution = cd.solve(case)
    assert_reached(solution, "up_top", ELL_FLOW, 1e-8)
    assert solution.warnings == []
    assert cells(solution) == cells(cd.solve(case, comm=MPI.COMM_SELF))
    assert cells(solution)[-1] < 2000
    assert solution.case.method.scheme == "multiplier"


def test_a_named_scheme_and_degree_are_kept():
    solution = cd.solve(ell({"method": {"accuracy": 1e-5, "scheme": "penalty", "degree": 2}}))
    assert_reached(solution, "up_top", ELL_FLOW, 1e-5)
    method = solution.summary["case"]["method"]
    assert (method["scheme"], method["degree"]) == ("penalty", 2)


@pytest.mark.slow
def test_it_refines_for_a_probe():
    """The value is that of Gopal and Trefethen's lightning solver."""
    case = cd.Case(
        domain="ell",
        shape={"ell": cd.Polygon(points=[[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]])},
        boundary={"ell": {"pressure": "x^2"}},
        output={"probes": [[0.99, 0.99]]},
        method={"accuracy": 1e-9},
    )
    solution = cd.solve(case)
    error = abs(solution.probes[0]["pressure"] - 1.0267919261073)
    assert error < solution.estimates["probes"][0]["pressure"] < 4e-9


@pytest.mark.slow
def test_a_well_in_anisotropic_rock():
    """Confocal ellipses, once x is divided by ten."""
    rim = cd.Ellipse(center=[0, 0], radii=[10, np.sqrt(1 + 0.01 - 0.0001)])
    changes = {"shape": {"rim": rim, "well": ball([0, 0], 0.1)}, "boundary.well": {"rate": -1}}
    changes |= {"flow.permeability": [[100, 0], [0, 1]], "mesh.size": 1, "method.accuracy": 1e-8}
    pressure = np.log((1 + rim.radii[1]) / 0.11) / (20 * np.pi)
    solution = cd.solve(annulus(changes))
    assert_reached(solution, "well", pressure, 1e-8, "mean_pressure")
    assert solution.warnings == []


def test_a_model_in_a_gmsh_script():
    solution = cd.solve(cd.load("elbow", {"mesh.size": 1, "method.accuracy": 1e-8}))
    assert_reached(solution, "outlet", 2 * np.log(3) / np.pi, 1e-8)
    assert len(cells(solution)) > 1


@pytest.mark.parallel([1, 3])
def test_a_callers_mesh():
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 2, 2)
    case = cd.Case(
        flow={"source": 1},
        boundary={"boundary": {"pressure": 0}},
        output={"probes": [[0.5, 0.5]]},
        method={"accuracy": 1e-8},
    )
    solution = cd.solve(case, mesh=cd.OwnMesh(mesh))
    n = np.arange(1, 40, 2)
    torsion = 1 / 8 - 4 / np.pi**3 * np.sum((-1) ** (n // 2) / (n**3 * np.cosh(n * np.pi / 2)))
    assert solution.probes[0]["pressure"] == pytest.approx(torsion, rel=1e-8)
    assert solution.velocity.function_space.mesh is solution.mesh is not mesh


@pytest.mark.slow
def test_a_singular_edge_in_3d():
    shapes = {
        "a": cd.Box(min=[0, 0, 0], max=[2, 1, 0.5]),
        "b": cd.Box(min=[0, 0, 0], max=[1, 2, 0.5]),
    }
    boundary = {"a_right": {"pressure": 1}, "b_back": {"pressure": 0}}
    case = cd.Case(domain="a | b", shape=shapes, boundary=boundary, mesh={"size": 0.5})
    solution = cd.solve(case.replace({"method.accuracy": 3e-3}))
    assert_reached(solution, "b_back", ELL_FLOW / 2, 3e-3)
    assert len(cells(solution)) > 1


@pytest.mark.parametrize(
    ("case", "boundary", "flow", "cause"),
    [
        slow(annulus({"method.accuracy": 1e-15}), "rim", ANNULUS_FLOW, "rounding limits it"),
        slow(checkerboard(100, {"method.accuracy": 1e-6}), "cell_right", 10, "their coordinates"),
        (ell({"method.accuracy": 1e-9, "mesh.max_cells": 300}), "up_top", ELL_FLOW, "max_cells"),
    ],
    ids=["rounding", "floats", "cells"],
)
def test_what_is_out_of_reach_ends_with_true_bars(case, boundary, flow, cause):
    solution = cd.solve(case)
    error, bar = error_and_bar(solution, boundary, flow)
    assert not solution.reached
    assert error < bar < 0.01 * flow
    assert "not reached" in solution.warnings[-1]
    assert cause in solution.warnings[-1]
    assert max(cells(solution)) <= (case.mesh.max_cells or 5000)


def test_memory_stops_it(monkeypatch):
    monkeypatch.setattr("app.study.accuracy.held_memory", lambda comm: 0)
    monkeypatch.setattr("app.study.accuracy.total_memory", lambda comm: 2e7)
    solution = cd.solve(ell({"method": {"accuracy": 1e-9, "degree": 1}}))
    assert not solution.reached
    assert "memory holds" in solution.warnings[-1]
    assert np.less(*error_and_bar(solution, "up_top", ELL_FLOW))


def test_an_infinite_flow_ends_at_once():
    solution = cd.solve(square({"boundary.cell_top.pressure": 0, "method.accuracy": 1e-4}))
    assert (solution.reached, len(cells(solution))) == (False, 1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"method.accuracy": 0}, "between 0 and 1"),
        ({"method.accuracy": 8}, "between 0 and 1"),
        ({"output.estimates": False}, "needs the error bars"),
        ({"method.tolerance": 1e-3}, "looser than"),
    ],
)
def test_mistakes_are_refused(changes, message):
    with pytest.raises(cd.InputError, match=message):
        cd.solve(cd.load("corner", changes))


def test_levels_conflict_with_it(here):
    assert "conflict" in run("corner", "--levels", 2, status=2)[1]
    with pytest.raises(cd.InputError, match="conflict"):
        cd.study(cd.load("corner"), 2)


@pytest.mark.slow
def test_the_command_shows_its_steps_and_is_repeated_from_its_summary(here):
    output, messages = run("corner", "--accuracy", "1e-6", "--out", "first")
    first = summary_in("first")
    assert "step 1: the error estimate is" in output
    assert (messages, first["reached"], first["case"]["method"]["accuracy"]) == ("", True, 1e-6)
    assert {"indicator.png", "convergence.png"} <= set(first["files"])
    assert not (here / "first/refined-mesh.npz").exists()
    run("first/summary.json", "--out", "again", *BARE)
    assert summary_in("again")["levels"][-1]["boundaries"] == first["levels"][-1]["boundaries"]


@pytest.mark.slow
def test_a_killed_run_resumes_on_other_ranks(here):
    command = ("corner", "--accuracy", "1e-9", "--out", "out", *BARE)
    hook = at("app.study.accuracy.solve_on", kill(signal.SIGTERM), call=3)
    run(*command, status=-signal.SIGTERM, before=hook)
    stopped = summary_in("out", "summary.partial.json")
    output, _ = run(*command, "--resume", ranks=2)
    levels = summary_in("out")["levels"]
    assert "step 1:" not in output
    assert levels[0] == stopped["levels"][0]
    assert levels[1]["cells"] == stopped["levels"][1]["cells"]
    assert levels[-1]["boundaries"]["up_top"]["outflow"] == pytest.approx(ELL_FLOW, rel=1e-9)
    assert "solving" not in run(*command, "--resume")[0]


def test_status_3_and_a_raised_limit_goes_on(here):
    command = ("corner", "--out", "out", *BARE)
    _, messages = run(*command, "--set", "mesh.max_cells=300", status=3, ranks=2)
    assert messages.count("not reached") == 1
    assert summary_in("out")["reached"] is False
    assert "step 1:" not in run(*command, "--resume")[0]
    assert summary_in("out")["reached"]
