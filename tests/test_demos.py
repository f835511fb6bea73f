"""Every demo, as a user runs it: its orders of convergence and the sizes of its errors."""

import ast
import runpy

from mpi4py import MPI

import numpy as np
import pytest

import curved_darcy as cd
from app.command.paper import TABLES
from tests.support import ROOT

DEMOS = ROOT / "demos"
slow = pytest.mark.slow


@pytest.fixture
def run_demo(tmp_path, monkeypatch):
    """Run a demo on some levels, in a folder that all ranks share. Returns its variables."""

    def run(name, levels):
        monkeypatch.chdir(MPI.COMM_WORLD.bcast(tmp_path))
        monkeypatch.setattr("sys.argv", [name, str(levels)])
        return runpy.run_path(str(DEMOS / name), run_name="__main__")

    return run


def order(errors):
    """The mean order, over meshes whose sizes halve."""
    errors = np.array(errors)
    return np.log2(errors[0] / errors[-1]) / (len(errors) - 1)


@slow
def test_the_paper(run_demo):
    errors = run_demo("paper.py", 2)["errors"]
    for k, column in errors.items():
        ring = cd.load("ring", {"method.degree": k, "output.estimates": False})
        assert column == pytest.approx([s.errors["energy"] for s in cd.study(ring, 2)], rel=1e-8)
        assert column == pytest.approx(TABLES[3].columns[k, k][:2], rel=0.25)  # on other meshes
        assert order(column) == pytest.approx(k, abs=0.2)


def test_poisson(run_demo):
    errors = run_demo("poisson.py", 2)["errors"]
    assert order(errors[0]) == pytest.approx(2, abs=0.1)
    assert order(errors[3]) == pytest.approx(4, abs=0.2)
    # At h = 0.075, the gap is about h²/8 times the curvature; h⁴ |D⁴u| / 1000 is 3e-6.
    assert errors[0][1] > 1e-3
    assert errors[3][1] < 3e-6


@slow
def test_stokes(run_demo):
    errors = run_demo("stokes.py", 2)["errors"]
    assert order(errors[0])[:2] == pytest.approx([2, 2], abs=0.2)
    assert order(errors[3])[:2] == pytest.approx([4, 3], abs=0.25)
    # At h = 0.2, with |u| about 1: h⁴/10 for the velocity, h³ for the pressure and the drag.
    assert (np.array(errors[3][1]) < [1.6e-4, 8e-3, 8e-3]).all()
    assert errors[0][1][2] > 0.1


@slow
def test_the_level_set(run_demo):
    errors = run_demo("level_set.py", 3)["errors"]
    assert order(errors[False]) == pytest.approx(2, abs=0.2)
    assert order(errors[True]) == pytest.approx(3, abs=0.25)
    assert errors[True][2] < min(0.1**3 / 2, errors[False][2] / 10)  # at h = 0.1


@slow
def test_the_fit_finds_the_aquifer_that_made_its_data(run_demo):
    names = run_demo("fit_pumping_test.py", 1)
    assert np.exp(names["fit"].x) == pytest.approx([450, 2e-4], rel=0.03)  # the noise allows 1 %


@slow
@pytest.mark.parallel(3)
def test_every_demo_on_three_ranks(run_demo):
    """One launch for all, as starting the ranks costs as much as a demo."""
    for test in (test_the_paper, test_poisson, test_stokes, test_the_level_set):
        test(run_demo)


@pytest.mark.parametrize("demo", sorted(DEMOS.glob("*.py")), ids=lambda path: path.stem)
def test_a_demo_imports_only_public_names(demo):
    nodes = list(ast.walk(ast.parse(demo.read_text())))
    modules = [alias.name for n in nodes if isinstance(n, ast.Import) for alias in n.names]
    modules += [n.module for n in nodes if isinstance(n, ast.ImportFrom)]
    allowed = {"basix", "curved_darcy", "dolfinx", "math", "sys", "ufl"}
    if demo.stem == "fit_pumping_test":
        allowed = {"curved_darcy", "numpy", "scipy"}
    assert {module.split(".")[0] for module in modules} <= allowed
