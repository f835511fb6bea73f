"""Flow in time, against closed forms, another code, and the UFL forms."""

import numpy as np
import pytest
from scipy.special import j0, j1, jn_zeros

import curved_darcy as cd
from app.study.preparation import prepare
from app.transient.rational import approximate
from app.transient.separation import separate
from benchmarks import known
from benchmarks.coverage import at
from tests.app.estimates.test_hard_bars import drawn, errors_and_bars
from tests.app.study.test_leakage import leaking
from tests.support import SCHEMES, annulus, ball, mesh_of, slow, square

ZEROS = jn_zeros(0, 200)


def disk(changes):
    """A unit disk whose rim is raised to 1 at the time 0."""
    case = cd.Case(domain="rim", shape={"rim": ball([0, 0], 1)}, boundary={"rim": {"pressure": 1}})
    return case.replace({"flow.storage": 1, "time": {"initial": 0, "at": [0.05, 0.3]}} | changes)


def tank(changes):
    """A sealed square, in which a uniform source only raises the pressure."""
    tables = {"boundary": {}, "flow.storage": 2, "mesh.size": 0.5, "output.probes": [[0.3, 0.6]]}
    return square(tables | changes)


def pressures(solution):
    return np.array([each["probes"][0]["pressure"] for each in solution.times])


def assert_covered(solution, path, expected, most):
    values = np.array([at(each, path) for each in solution.times])
    bars = np.array([at(each, path) for each in solution.estimates["times"]])
    assert (np.abs(values - expected) <= bars).all()
    assert bars.max() < most


@pytest.mark.parametrize("scheme", SCHEMES)
def test_orders_errors_and_the_balance(scheme):
    case = disk({"mesh": {"size": 0.4, "per_circle": 0}, "method.scheme": scheme})
    levels = cd.study(case.replace({"output.estimates": False}), 3)
    outflow = -4 * np.pi * np.exp(-0.05 * ZEROS**2).sum()
    errors = [abs(own.times[0]["boundaries"]["rim"]["outflow"] - outflow) for own in levels]
    assert np.log2(errors[0] / errors[2]) / 2 > 3.3
    assert errors[2] < 3e-4
    assert max(each["balance"]["defect"] for each in levels[-1].times) < 1e-11
    assert levels[-1].balance == levels[-1].times[-1]["balance"]
    assert levels[-1].times[0]["balance"]["stored"] == pytest.approx(-outflow, rel=1e-4)


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("accuracy", [1e-2, slow(1e-5)])
def test_an_accuracy_holds_at_every_time(accuracy):
    times = np.array([0.003, 0.1, 2])
    changes = {"time.at": times.tolist(), "method.accuracy": accuracy, "output.probes": [[0.9, 0]]}
    solution, decay = cd.solve(disk(changes)), np.exp(-times[:, None] * ZEROS**2)
    assert (solution.reached, solution.warnings) == (True, [])
    assert_covered(
        solution, "boundaries.rim.outflow", -4 * np.pi * decay.sum(axis=1), 100 * accuracy
    )
    assert_covered(
        solution,
        "probes.0.pressure",
        1 - decay @ (2 * j0(0.9 * ZEROS) / ZEROS / j1(ZEROS)),
        accuracy,
    )


@pytest.mark.parametrize(
    ("family", "seed"), [(known.pumping, 1), slow(known.pumping, 4), (known.tide, 0)]
)
def test_recovery_storage_in_a_well_leakage_and_tides(family, seed):
    case, answers = drawn(family, seed, {"mesh": {"size": 0.3, "per_circle": 12}})
    errors, bars = errors_and_bars(cd.solve(case), answers)
    assert (errors < bars).all()
    assert errors.max() < 0.02


@pytest.mark.slow
@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize(("dim", "method"), [(2, {}), (3, {"scheme": "multiplier", "degree": 1})])
def test_the_three_solvers_agree(dim, method):
    changes = {"flow.storage": "2 + y", "region.lens.storage": 0.1, "boundary.east.storage": 0.5}
    changes |= {"time": {"initial": "x", "at": [0.3]}, "output.estimates": False}
    case = leaking(dim, False, **method).replace(changes)
    first = cd.solve(case.replace({"method.solver": "monolithic"}))
    for solver in ("condensed", "multigrid"):
        other = cd.solve(case.replace({"method.solver": solver}), mesh=first)
        for name, figures in first.boundaries.items():
            assert other.boundaries[name] == pytest.approx(figures, rel=1e-8, abs=1e-8)
    assert first.balance["defect"] < (1e-10 if dim == 3 else 1e-2)


@pytest.mark.slow
def test_a_ball():
    changes = {
        "shape.rim": ball([0, 0, 0], 1),
        "mesh": {"size": 0.4, "per_circle": 0},
        "time.at": [0.1],
    }
    solution = cd.solve(disk(changes | {"method.scheme": "multiplier"}))
    outflow = -8 * np.pi * np.exp(-0.1 * (np.pi * np.arange(1, 20)) ** 2).sum()
    assert_covered(solution, "boundaries.rim.outflow", outflow, 0.1)
    assert solution.balance["defect"] < 1e-10


@pytest.mark.parametrize(
    ("source", "integral"),
    [
        ("sin(20*t)", lambda t: (1 - np.cos(20 * t)) / 20),
        ("sqrt(t)", lambda t: t**1.5 / 1.5),
        ("1 + sign(t - 0.7)", lambda t: 2 * (t - 0.7).clip(0)),
        ("ramp*t", lambda t: np.minimum(t, 1) ** 3 / 3 + (t.clip(1) ** 2 - 1) / 2),
        (lambda x, t: 3 * t**2 + 0 * x[0], lambda t: t**3),
    ],
    ids=["wave", "root", "step", "series", "function"],
)
def test_a_tank_fills_by_the_integral_of_its_source(source, integral):
    times = np.array([0.2, 0.7, 1.5])
    changes = {"flow.source": source, "time": {"initial": 5, "at": times.tolist()}}
    series = {"series.ramp.points": [[0, 0], [1, 1]]} if source == "ramp*t" else {}
    assert_covered(
        cd.solve(tank(changes | series)), "probes.0.pressure", 5 + integral(times) / 2, 1e-4
    )


def test_at_a_step_the_result_is_that_just_before_it():
    pump = {"points": [[0, 1], [0.3, -2]], "interpolation": "steps"}
    changes = {"series.pump": pump, "boundary.well": {"rate": "pump"}, "flow.storage": 1}
    times = {"initial": 0, "at": [0.1 + 0.2, 0.31]}  # the first is above 0.3 by its last digit
    solution = cd.solve(annulus(changes | {"time": times, "output.estimates": False}))
    rates = [each["boundaries"]["well"]["outflow"] for each in solution.times]
    assert rates == pytest.approx([1, -2], abs=1e-9)


def test_a_steady_start_stays_until_the_data_change():
    stage = {"points": [[-1, 3], [1, 4]], "interpolation": "steps"}
    changes = {"series.stage": stage, "boundary.cell_left.pressure": "stage", "flow.storage": 1}
    changes |= {"time": {"initial": "steady", "at": [0.5, 1.1, 9]}, "output.probes": [[0.5, 0.5]]}
    n = np.arange(1, 40)
    rising = 0.5 - np.sum(2 / (np.pi * n) * np.sin(n * np.pi / 2) * np.exp(-0.1 * (np.pi * n) ** 2))
    solution = cd.solve(square(changes | {"method.scheme": "multiplier", "mesh.size": 0.2}))
    assert_covered(solution, "probes.0.pressure", 1.5 + np.array([0, rising, 0.5]), 1e-3)


def test_a_slug_in_rock_without_storage_decays_as_hvorslev_says():
    well = {"rate": 0, "storage": 0.5, "initial": 12}
    changes = {"boundary": {"well": well, "rim": {"pressure": 10}}, "method.scheme": "multiplier"}
    times = np.array([0.05, 0.3])
    solution = cd.solve(annulus(changes | {"time": {"initial": 10, "at": times.tolist()}}))
    rate = 2 * np.pi / np.log(4) / 0.5
    assert_covered(solution, "boundaries.well.mean_pressure", 10 + 2 * np.exp(-rate * times), 1e-3)
    assert_covered(solution, "boundaries.well.outflow", -rate * np.exp(-rate * times), 1e-2)


def test_a_flow_that_has_died_away_needs_no_warning():
    solution = cd.solve(disk({"time.at": [50], "mesh.size": 0.4, "method.accuracy": 1e-5}))
    assert (solution.reached, solution.warnings) == (True, [])
    assert_covered(solution, "boundaries.rim.outflow", 0, 1e-6)


@pytest.mark.slow
def test_three_wells_beside_a_river_against_ttim():
    """TTim 0.8.0, with 120 line sinks that are graded towards the river's ends."""
    shapes = {
        "rim": ball([0, 0], 2e4),
        "river": {"type": "line", "points": [[100, -300], [100, 300]]},
        "a": ball([0, 0], 0.2),
        "b": ball([-80, 60], 0.2),
        "c": ball([220, -40], 0.3),
    }
    boundary = {"a": {"rate": "stops"}, "b": {"rate": "starts"}, "c": {"rate": 250}}
    boundary |= {"rim": {"pressure": 0}, "river": {"pressure": 0, "leakance": 1}}
    rates = {"stops": [[0, 600], [2, 0]], "starts": [[0, 0], [1, 400]]}
    case = cd.Case(
        domain="rim - a - b - c",
        shape=shapes,
        boundary=boundary,
        series={name: {"points": own, "interpolation": "steps"} for name, own in rates.items()},
        flow={"permeability": 200, "storage": 1e-3},
        time={"initial": 0, "at": [0.5, 1.5, 2.5, 10]},
        mesh={"per_circle": 12},
        method={"accuracy": 1e-5},
        output={"probes": [[30, 0]]},
    )
    solution = cd.solve(case)
    outflows = [each["boundaries"]["river"]["outflow"] for each in solution.times]
    assert pressures(solution) == pytest.approx(
        [-1.27473, -1.78096, -0.766540, -0.755292], rel=1e-4
    )
    assert outflows == pytest.approx([-262.304, -433.151, -312.942, -311.733], rel=1e-4)


def separated(case, tolerance=1e-10):
    ready = prepare(case, mesh_of(case))
    return separate(ready.problem, ready.physics, tolerance)


def test_wells_that_share_their_months_need_a_term_a_month():
    random, months = np.random.default_rng(0), np.arange(3.0)
    changes = {"time": {"initial": 0, "at": [3]}, "domain": "cell - " + " - ".join("abcdef")}
    for index, name in enumerate("abcdef"):
        points = np.column_stack([months, random.random(3)]).tolist()
        changes[f"series.q{name}"] = {"points": points, "interpolation": "steps"}
        changes[f"shape.{name}"] = ball([0.125 + 0.15 * index, 0.5], 0.04)
        changes[f"boundary.{name}"] = {"rate": f"q{name}"}
    assert len(separated(tank(changes | {"mesh.per_circle": 6})).pivots) == 3


def test_a_travelling_wave_separates_into_few_terms():
    changes = {"flow.source": "cos(8*t - 2*x)", "time": {"initial": 0, "at": [3]}}
    assert len(separated(tank(changes)).pivots) == 3  # a sine, a cosine, and what is constant


def test_six_decades_take_four_matrices_and_few_solves():
    times = np.geomspace(1e-6, 1, 50)
    fit = approximate(separated(tank({"time": {"initial": 0, "at": times.tolist()}})), 1e-6)
    rates = np.random.default_rng(0).lognormal(7, 6, 2000)
    shares = fit.shifts / (fit.shifts + rates[:, None])
    basis = np.polynomial.chebyshev.chebvander(2 * shares - 1, fit.weights.shape[3] - 1)
    values = np.einsum("tsl,nsl,ns->tn", fit.weights[:, -1], basis, shares)
    assert np.abs(values - np.exp(-times[:, None] * rates)).max() < 1.1e-6
    assert fit.weights[0, 0].size <= 4 * 16


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"flow.storage": None}, "flow.storage is missing"),
        ({"flow.storage": "x"}, "flow.storage is negative"),
        ({"flow.storage": "0*x + 0*y + abs(x) - abs(x)", "boundary": {}}, "has no level"),
        ({"flow.permeability": "1 + t"}, "flow.permeability cannot depend on t"),
        ({"flow.permeability": lambda x, t: 1 + t}, "flow.permeability cannot depend on t"),
        ({"boundary.rim.leakance": "1 + t"}, "leakance cannot depend on t"),
        ({"time.initial": "t"}, "time.initial cannot depend on t"),
        ({"boundary.rim.pressure": "log(0.1 - t)"}, "not finite at t"),
        ({"path.a.start": [[0, 0]]}, r"\[path\] and \[time\] conflict"),
        ({"exact.pressure": "x"}, r"\[exact\] and \[time\] conflict"),
        ({"time": None, "series.q.points": [[0, 1]]}, r"series.q needs \[time\]"),
    ],
)
def test_mistakes_are_refused(changes, message):
    with pytest.raises(cd.InputError, match=message):
        cd.solve(disk(changes | {"mesh": {"size": 0.6, "per_circle": 0}}))


def test_storage_in_a_steady_case_gets_a_warning():
    assert "flow.storage has no effect" in cd.solve(square({"flow.storage": 1})).warnings[0]


def test_an_earlier_mesh_serves_other_data_and_no_other_geometry():
    case = annulus(
        {"parameters": {"r": 0.5, "k": 1}, "shape.well.radius": "r", "flow.permeability": "k"}
    )
    first = cd.solve(case)
    again = cd.solve(case.replace({"parameters.k": 3}), mesh=first)
    assert again.mesh is first.mesh
    assert again.boundaries["rim"]["outflow"] == pytest.approx(
        3 * first.boundaries["rim"]["outflow"], rel=1e-12
    )
    assert not cd.solve(
        case.replace({"method": {"accuracy": 1e-9, "degree": 1}}), mesh=first
    ).reached
    for key, value in (("parameters.r", 0.4), ("mesh.size", 0.1)):
        with pytest.raises(cd.InputError, match=f"another {key.removesuffix('.size')}"):
            cd.solve(case.replace({key: value}), mesh=first)
