"""Bars that are hard to get right: tight rock, many figures, rough data and singular points."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest

import curved_darcy as cd
from app.results.figures import Estimates
from app.study.progress import has_stagnated, may_be_luck
from benchmarks import known
from benchmarks.coverage import at
from groundwork.errors import SolverError
from tests.support import (
    ANNULUS_FLOW,
    ELL_FLOW,
    annulus,
    ball,
    ell,
    error_and_bar,
    level_of,
    square,
)


def drawn(family, seed, changes=None):
    tables, answers = family(np.random.default_rng(seed))
    return cd.Case(**tables).replace(changes or {}), answers


def errors_and_bars(solution, answers):
    level = solution.summary["levels"][-1]
    errors = [abs(at(level, path) - answer) for path, answer in answers.items()]
    return np.array(errors), np.array([at(level["estimates"], path) for path in answers], float)


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("duals", [0, 400_000])
@pytest.mark.parametrize("tightness", [1e-4, 1e-12])
def test_figures_in_clay_beside_sand_have_bars_of_their_own_size(monkeypatch, duals, tightness):
    monkeypatch.setattr("app.estimates.bars.DUAL_UNKNOWNS", duals)
    monkeypatch.setattr("app.estimates.bars.MOST_DUALS", 30)
    case, answers = drawn(known.clay, 1, {"mesh.size": 0.15})
    factor = tightness / case.region["clay"].permeability
    answers = {
        path: answer * (factor if "window" in path or "velocity" in path else 1)
        for path, answer in answers.items()
    }
    solution = cd.solve(case.replace({"region.clay.permeability": tightness}))
    errors, bars = errors_and_bars(solution, answers)
    assert (errors < bars).all()
    error, bar = error_and_bar(solution, "window", answers["boundaries.window.outflow"])
    assert bar < 10 * error


def test_each_of_eighty_probes_has_a_sharp_bar():
    """p = Re z^(2/3), round a re-entrant corner."""
    random = np.random.default_rng(0)
    z = random.uniform(0.02, 0.98, 80) * np.exp(0.74j * np.pi * random.uniform(-1, 1, 80))
    case = cd.Case(
        domain="rim - wedge",
        shape={"rim": ball([0, 0], 1), "wedge": cd.Polygon(points=[[0, 0], [-2, 2], [-2, -2]])},
        boundary={"rim": {"pressure": "cos(2*atan2(y, x)/3)"}, "wedge": {"pressure": 0}},
        output={"probes": np.column_stack([z.real, z.imag]).tolist()},
        method={"scheme": "multiplier", "degree": 3},
    )
    answers = {f"probes.{i}.pressure": value for i, value in enumerate((z ** (2 / 3)).real)}
    errors, bars = errors_and_bars(cd.solve(case), answers)
    assert (errors < bars).all()
    assert np.median(bars / errors) < 10


@pytest.mark.slow
def test_many_probes_are_refined_for():
    probes = [[0.9 - 0.08 * i, 0.95] for i in range(10)]
    solution = cd.solve(ell({"output.probes": probes, "method.accuracy": 1e-7}))
    assert solution.reached
    assert np.less(*error_and_bar(solution, "up_top", ELL_FLOW))
    assert solution.summary["levels"][-1]["cells"] < 3000


@pytest.mark.slow
@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize(("family", "seed"), [(known.peak, 2), (known.inflow, 0), (known.step, 0)])
def test_data_that_are_infinite_or_jump_at_a_point_reach_an_accuracy(family, seed):
    case, answers = drawn(family, seed, {"method.accuracy": 1e-5})
    solution = cd.solve(case)
    errors, bars = errors_and_bars(solution, answers)
    assert solution.reached
    assert (errors < bars).all()


@pytest.mark.parametrize("dim", [2, pytest.param(3, marks=pytest.mark.slow)])
def test_an_infinite_source_is_integrated_on_the_first_mesh(dim):
    case = cd.Case(
        domain="rim",
        shape={"rim": ball([0] * dim, 1)},
        flow={"source": f"hypot({', '.join('xyz'[:dim])})^{0.5 - dim}"},
        boundary={"rim": {"pressure": 0}},
        mesh={"size": 0.5, "per_circle": 12},
        method={"scheme": "multiplier"},
    )
    error, bar = error_and_bar(cd.solve(case), "rim", 4 * np.pi * (dim - 1))
    assert error < bar < 0.05


def test_a_quadrature_point_may_hit_the_singular_point():
    """At degree 1 the rule has a point in the middle of each facet."""
    changes = {"boundary.cell_left": {"flux": "-abs(y - 0.5)^(-0.5)"}, "method.degree": 1}
    solution = cd.solve(square(changes | {"mesh": {"size": 1, "per_circle": 0}}))
    error, bar = error_and_bar(solution, "cell_left", -(8**0.5))
    assert error < bar


def test_an_infinite_source_may_balance_a_flux():
    shapes, flow = {"rim": ball([0, 0], 1)}, {"source": "1/hypot(x, y)"}
    case = cd.Case(domain="rim", shape=shapes, flow=flow, boundary={"rim": {"flux": 1}})
    solution = cd.solve(case)
    assert np.less(*error_and_bar(solution, "rim", -1 / 3, "mean_pressure"))
    assert not any("balance" in text for text in solution.warnings)


@pytest.mark.parametrize("formula", ["1/(x - x)", "sqrt(x - 0.5)"])
def test_a_source_that_is_not_finite_over_an_area_is_refused(formula):
    with pytest.raises(cd.InputError, match="not finite"):
        cd.solve(square({"flow.source": formula}))


@pytest.mark.parametrize("jump", [1e-3, 5e-5, 1e-10])
@pytest.mark.parametrize("offset", [0, 100])
def test_any_jump_between_two_pressures_makes_their_flow_infinite(jump, offset):
    boundary = {"cell_left": {"pressure": offset + 1}, "cell_right": {"pressure": offset}}
    boundary["cell_bottom"] = {"pressure": f"{offset} + (1 - x)*(1 + {jump})"}
    bars = cd.solve(square({"boundary": boundary})).estimates["boundaries"]
    assert bars["cell_left"]["outflow"] is bars["cell_bottom"]["outflow"] is None
    assert bars["cell_right"]["outflow"] < 1e-3


@pytest.mark.parametrize("origin", [0, 5.4e6])
@pytest.mark.parametrize("formula", ["sqrt(x - x0)", "sin(3*(x - x0))*exp(y - x0)", "(x - x0)^0.2"])
def test_pressures_that_meet_are_no_jump(origin, formula):
    shapes = {"cell": cd.Rectangle(min=[origin] * 2, max=[origin + 100] * 2)}
    scaled = formula.replace("(x - x0)", "(abs(x - x0)/100)").replace("(y - x0)", "((y - x0)/100)")
    boundary = {"cell_left": {"pressure": 0}, "cell_bottom": {"pressure": scaled}}
    case = square({"shape": shapes, "boundary": boundary, "parameters.x0": origin})
    assert cd.solve(case).estimates["overall"] is not None


@pytest.mark.parametrize("degree", [1, 3])
def test_a_velocity_beside_a_tip_is_covered(degree):
    case, answers = drawn(known.tip, 3, {"method.degree": degree})
    errors, bars = errors_and_bars(cd.solve(case), answers)
    assert errors.max() > 100
    assert (errors < bars).all()


@pytest.mark.parametrize("drop", ["1", "1 + (x^2 + y^2 - 0.25)"])
def test_a_large_offset_costs_the_flows_no_digits(drop):
    pressures = {"rim": {"pressure": 1e11}, "well": {"pressure": f"1e11 + {drop}"}}
    changes = {"boundary": pressures, "output.probes": [[1, 0]], "method.accuracy": 1e-10}
    solution = cd.solve(annulus(changes))
    error, bar = error_and_bar(solution, "rim", ANNULUS_FLOW)
    assert solution.reached
    assert error < bar < 1e-9
    off = abs(solution.probes[0]["pressure"] - 1e11 - 0.5)
    assert off < solution.estimates["probes"][0]["pressure"] < 1e-3


def test_a_bar_after_erratic_ones_needs_another_step():
    level = level_of(annulus(), MPI.COMM_SELF).figures

    def steps(*bars):
        return [replace(level, estimates=Estimates(overall=bar)) for bar in bars]

    assert not may_be_luck(steps(1e-2, 1e-4, 1e-6), 1e-5)
    assert may_be_luck(steps(1e-3, 1e-4, 1e-3, 1e-6), 1e-5)
    assert not may_be_luck(steps(1e-4, 1e-3, 2e-6, 1e-6), 1e-5)
    moved = replace(
        level, boundaries={n: own | {"outflow": 0.0} for n, own in level.boundaries.items()}
    )
    assert may_be_luck([level, moved], 1.0)


def test_one_lucky_bar_is_not_what_later_ones_must_beat():
    assert not has_stagnated([1, 1e-3, 0.3, 0.1, 0.03, 0.01])
    assert has_stagnated([1, 0.9, 0.95, 0.8, 0.9, 0.85])


def test_a_step_that_loses_its_bars_leaves_the_best_before_it(monkeypatch):
    from app.estimates import estimation

    analysed = estimation._compared

    def failing_when_fine(solution, *others):
        if solution.problem.mesh.total_count > first["cells"]:
            raise SolverError("It broke.")
        return analysed(solution, *others)

    first = cd.solve(ell()).summary["levels"][0]
    monkeypatch.setattr(estimation, "_compared", failing_when_fine)
    solution = cd.solve(ell({"method.accuracy": 1e-8}))
    assert not solution.reached
    assert np.less(*error_and_bar(solution, "up_top", ELL_FLOW))
