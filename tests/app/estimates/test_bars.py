"""The bars cover the true errors, and not by too much."""

from mpi4py import MPI

import numpy as np
import pytest

import curved_darcy as cd
from app.discrete.subdivision import checked_rule
from benchmarks.coverage import Coverage, trials
from groundwork.errors import SolverError
from tests.support import (
    ANNULUS_FLOW,
    ELL_FLOW,
    annulus,
    ball,
    checkerboard,
    ell,
    error_and_bar,
    everything,
    level_of,
    slow,
    square,
)


def assert_good(coverage):
    assert coverage.covered >= 0.99
    assert coverage.worst <= 3
    assert coverage.median <= 10


@pytest.mark.slow
def test_random_problems():
    """A sample of what `make docs` draws."""
    assert_good(Coverage.of(trials(range(60))))


@pytest.mark.slow
def test_random_problems_without_duals_as_on_a_large_mesh(monkeypatch):
    monkeypatch.setattr("app.estimates.bars.DUAL_UNKNOWNS", 0)
    assert_good(Coverage.of(trials(range(60, 100))))


@pytest.mark.slow
def test_the_share_of_each_of_two_boundaries_that_meet_in_a_corner():
    """A ring of arcs, whose capacity is Nasser's, by a boundary integral equation."""
    ways = {"e": (1, 0), "n": (0, 1), "w": (-1, 0), "s": (0, -1)}
    outer = {name: ball(way, 1) for name, way in ways.items()}
    inner = {f"{name}_in": ball(1.7 * np.array(way), 1.3) for name, way in ways.items()}
    case = cd.Case(
        domain=f"({' | '.join(outer)}) - (core - {' - '.join(inner)})",
        shape=outer | inner | {"core": ball([0, 0], 0.8)},
        boundary={name: {"pressure": int(name in inner)} for name in outer | inner},
        method={"accuracy": 1e-5, "degree": 5},
    )
    levels = cd.solve(case).summary["levels"]
    assert levels[-1]["unknowns"] * len(case.boundary) > 400_000  # too many for dual problems
    for level in levels:
        for name in outer:
            error = abs(level["boundaries"][name]["outflow"] - 5.5975456637022 / 4)
            assert error < level["estimates"]["boundaries"][name]["outflow"]


@pytest.mark.parametrize("method", [{}, {"scheme": "multiplier", "degree": 1}, {"element": "RT"}])
def test_the_bar_at_a_corner_is_sharp(method):
    error, bar = error_and_bar(cd.solve(ell({"method": method})), "up_top", ELL_FLOW)
    assert error < bar < 10 * error


def test_the_indicator_bounds_the_energy_error_and_falls_with_it():
    """Prager and Synge: between two pressures, the flow is low by the squared energy error."""
    squares = []
    for refine in (0, 1):
        level = level_of(ell({"mesh.refine": refine, "method.scheme": "multiplier"}))
        squares.append(np.square(level.indicators.error).sum())
        missing = ELL_FLOW - level.figures.boundaries["up_top"]["outflow"]
        assert missing < squares[-1] < 5 * missing
    assert np.log2(squares[0] / squares[1]) == pytest.approx(4 / 3, abs=0.1)


@pytest.mark.parametrize(
    ("case", "flow", "words"),
    [
        (checkerboard(100), 10, "near (0.5, 0.5), where the solution is singular"),
        (
            square({"flow.permeability": "50.5 + 49.5*sign(y - 0.37)"}),
            0.37 + 63,
            "does not resolve the permeability",
        ),
        (  # no quadrature point of either degree is within this source
            square({"flow.source": "1e4*(1 + sign(0.004 - hypot(x - 0.5, y - 0.43)))"}),
            1 + 1e4 * np.pi * 0.004**2,
            "does not resolve the source",
        ),
    ],
    ids=["checkerboard", "layer", "peak"],
)
def test_a_large_error_is_covered_and_its_cause_named(case, flow, words):
    solution = cd.solve(case)
    error, bar = error_and_bar(solution, "cell_right", flow)
    assert 0.01 * flow < error < bar
    assert any("error estimate" in text and words in text for text in solution.warnings)


def test_a_jump_in_a_boundarys_flux_within_a_facet():
    changes = {"boundary.cell_left": {"flux": "-(1 + sign(y - 0.3141))/2"}}
    solution = cd.solve(square(changes | {"method.scheme": "multiplier"}))
    for name, sign in (("cell_left", -1), ("cell_right", 1)):
        error, bar = error_and_bar(solution, name, sign * (1 - 0.3141))
        assert error < bar < 1e-6


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_the_finer_rule_agrees_with_the_rule_on_its_polynomials(dim):
    check = checked_rule(dim, 4, 4)
    cubic, step = (check.points.sum(axis=1) - 0.3) ** 4, np.sign(check.points[:, 0] - 0.37)
    assert cubic @ check.difference == pytest.approx(0, abs=1e-14)
    mean = 2 * 0.63**dim - 1
    own = len(check.predict)
    assert abs(step[:own] @ -check.difference[:own] - mean) < check.error(step[None, :, None])[0]


@pytest.mark.parallel([1, 3])
def test_an_infinite_flow_has_no_bar():
    solution = cd.solve(square({"boundary.cell_right": {}, "boundary.cell_bottom.pressure": 0}))
    bars = solution.estimates["boundaries"]
    assert solution.estimates["overall"] is bars["cell_left"]["outflow"] is None
    assert "meet, as at (0, 0)" in solution.warnings[0]
    mean = [solution.boundaries[name]["mean_pressure"] for name in ("cell_top", "cell_right")]
    assert abs(sum(mean) - 1) < 2 * bars["cell_top"]["mean_pressure"] < 0.01  # by symmetry


def test_a_well_that_touches_a_pressure_boundary_has_no_bar():
    solution = cd.solve(square({"boundary.cell_top.rate": 1}))
    assert solution.estimates["boundaries"]["cell_top"]["mean_pressure"] is None


def test_pressures_that_meet_continuously_have_bars():
    boundary = {f"cell_{side}": {"pressure": "x^2 - y^2"} for side in ("left", "top", "bottom")}
    boundary["cell_right"] = {"flux": -2}
    solution = cd.solve(square({"boundary": boundary, "method.scheme": "multiplier"}))
    error, bar = error_and_bar(solution, "cell_top", 2)
    assert error < bar < 1e-9


def test_the_velocity_at_a_singular_corner_has_no_bar():
    inner, outer = cd.solve(ell({"output.probes": [[1, 1], [0, 0]]})).estimates["probes"]
    assert inner["velocity"] == [None, None]
    assert max(inner["pressure"], *outer["velocity"]) < 0.2


def test_a_floating_pressure_is_measured_from_its_mean_over_the_true_domain():
    case = cd.Case(
        domain="rim",
        shape={"rim": ball([0, 0], 1)},
        exact={"pressure": "x^2 + y^2"},
        method={"scheme": "multiplier"},
    )
    error, bar = error_and_bar(cd.solve(case), "rim", 0.5, "mean_pressure")
    assert 1e-3 < error < bar < 3 * error
    accurate = cd.solve(case.replace({"method.accuracy": 1e-10}))
    assert accurate.boundaries["rim"]["mean_pressure"] == pytest.approx(0.5, abs=1e-10)


@pytest.mark.parametrize("origin", [slow([0, 0]), [512_000, 5_403_000]])
def test_rounding_is_covered(origin):
    shapes = {"rim": ball(origin, 2), "well": ball(origin, 0.5)}
    case = annulus({"shape": shapes, "method": {"degree": 10, "scheme": "multiplier"}})
    error, bar = error_and_bar(cd.solve(case), "rim", ANNULUS_FLOW)
    assert error < bar < 1e-7


@pytest.mark.slow
@pytest.mark.parallel(3)
@pytest.mark.parametrize("dim", [2, 3])
def test_the_bars_do_not_depend_on_the_ranks(dim):
    case = everything(dim, False, degree=4 - dim).replace({"output.probes": [[0.5, 0.5, 0][:dim]]})
    serial, parallel = (cd.solve(case, comm=c).estimates for c in (MPI.COMM_SELF, MPI.COMM_WORLD))
    assert parallel["probes"][0]["pressure"] == pytest.approx(serial["probes"][0]["pressure"])
    for name, bars in serial["boundaries"].items():
        assert parallel["boundaries"][name] == pytest.approx(bars, rel=1e-4, abs=1e-9)


@pytest.mark.parametrize("degree", [1, 3])
def test_without_memory_a_cheaper_estimate_says_so(monkeypatch, degree):
    monkeypatch.setattr("app.solvers.capacity.total_memory", lambda comm: 0)
    solution = cd.solve(ell({"method.degree": degree}))
    error, bar = error_and_bar(solution, "up_top", ELL_FLOW)
    assert error < bar
    assert "cheaper estimate" in solution.warnings[0]


def test_a_failed_estimate_costs_only_the_bars(monkeypatch):
    def fail(*_, **__):
        raise SolverError("It broke.")

    monkeypatch.setattr("app.estimates.estimation.operator_of", fail)
    solution = cd.solve(annulus())
    assert solution.boundaries["rim"]["outflow"] == pytest.approx(ANNULUS_FLOW, rel=1e-5)
    assert solution.estimates["overall"] is None
    assert "no error estimate" in solution.warnings[0]


def test_the_bars_can_be_skipped_and_change_no_figure():
    with_bars, without = (cd.solve(ell({"output.estimates": flag})) for flag in (True, False))
    assert without.boundaries == with_bars.boundaries
    assert without.estimates == {}
    assert "estimates" not in without.summary["levels"][0]


@pytest.mark.parametrize("scheme", ["penalty", "multiplier"])
def test_water_at_rest_under_a_tight_cap_gets_no_warning(scheme):
    changes = {
        "shape.cap": cd.Rectangle(min=[0, 0.8], max=[1, 1]),
        "flow": {"permeability": 1e-12, "viscosity": 1e-3, "body_force": [0, -9810]},
        "region.cap.permeability": 1e-18,
        "boundary": {"cell_top": {"pressure": 1e5}},
        "method.scheme": scheme,
    }
    solution = cd.solve(square(changes))
    error, bar = error_and_bar(solution, "cell_bottom", 109_810, "mean_pressure")
    assert error < bar < 1e-2
    assert solution.warnings == []


def test_a_problem_without_data_has_no_error():
    solution = cd.solve(square({"boundary.cell_left.pressure": 0}))
    assert solution.estimates["overall"] < 1e-12


@pytest.mark.parametrize("degree", [1, 2])
def test_stopping_the_enriched_solve_early_never_narrows_a_bar(degree, monkeypatch):
    case = annulus({"mesh.size": 0.08, "method": {"degree": degree, "solver": "multigrid"}})
    error, bar = error_and_bar(cd.solve(case), "rim", ANNULUS_FLOW)
    monkeypatch.setattr("app.estimates.enriched.LOOSEST", 0.0)
    _, converged = error_and_bar(cd.solve(case), "rim", ANNULUS_FLOW)
    assert error <= converged < bar <= 1.2 * converged
