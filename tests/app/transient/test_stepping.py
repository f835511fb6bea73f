"""Nonlinear cases in time, against closed forms and against the linear solver."""

import math

import numpy as np
import pytest

import curved_darcy as cd
from app.results.readings import flattened
from app.transient import bdf
from tests.support import ball, error_and_bar, slow, square


@pytest.mark.parametrize("order", bdf.MOST_GROWTH)
def test_the_formulas_are_exact_for_their_polynomials(order):
    times, to = [0.9, 0.7, 0.65, 0.3, 0.0, -1.0], 1.2
    values = np.array(times) ** order
    shift, weights = bdf.differentiation(times[:order], to)
    assert shift * to**order + weights @ values[:order] == pytest.approx(order * to ** (order - 1))
    assert bdf.extrapolation(times[: order + 1], to) @ values[: order + 1] == pytest.approx(
        to**order
    )


def strip(changes):
    thin = {"shape.cell.max": [1, 0.25], "mesh.size": 0.125, "boundary.cell_right": {}}
    return square(thin | {"flow": {"base": 0, "specific_yield": 1}} | changes)


PUMPING = cd.Case(
    domain="rim - well",
    shape={"rim": ball([0, 0], 100), "well": ball([0, 0], 1)},
    mesh={"per_circle": 10, "size": 50},
    flow={"storage": 1e-3},
    boundary={"rim": {"pressure": 5}, "well": {"rate": "pump", "storage": 0.1, "initial": 5.5}},
    series={"pump": {"points": [[-1, 0], [0, 1], [0.5, 0]], "interpolation": "steps"}},
    time={"initial": 5, "at": [0.01, 0.5, 0.6]},
    output={"probes": [[10, 0]]},
)
TIDE = square(
    {
        "flow": {"storage": 4, "source": 1},
        "boundary.cell_left.pressure": "sin(2*pi*t)",
        "time": {"initial": "steady", "at": [0.3]},
        "mesh.size": 0.4,
    }
)


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("case", [TIDE, slow(PUMPING)], ids=["tide", "pumping"])
def test_the_steps_agree_with_the_linear_solver(case):
    case = case.replace({"output.estimates": False, "method.scheme": "multiplier"})
    linear, stepped = (cd.solve(case.replace({"flow.permeability": k})) for k in (1, "1 + (p - p)"))
    assert stepped.summary["levels"][0]["solver"]["time_steps"] > 0
    for key in ("outflow", "mean_pressure", "stored"):
        expected, found = (
            np.array(
                [
                    value
                    for address, value in flattened(own.times)
                    if address[-1] == key and "given" not in address
                ]
            )
            for own in (linear, stepped)
        )
        assert found == pytest.approx(expected, abs=1e-4 * np.abs(expected).max())
    assert max(own["balance"]["defect"] for own in stepped.times) < 1e-9


@pytest.mark.parametrize("accuracy", [1e-3, slow(1e-6)])
def test_a_sinking_mound(accuracy):
    """Boussinesq's equation has the solution (t + 1)^(-1/3) - x² / (6 (t + 1))."""
    sides = {"cell_right": {"pressure": "(t + 1)^(-1/3) - 1/(6*(t + 1))"}}
    time = {"initial": "1 - x^2/6", "at": [7]}
    solution = cd.solve(
        strip({"boundary": sides, "time": time, "method.accuracy": accuracy, "mesh.size": 0.25})
    )
    outflow = 0.25 * (1 / 2 - 1 / 48) / 24
    error, bar = error_and_bar(solution, "cell_right", outflow)
    assert error < bar < 2 * accuracy * outflow


@pytest.mark.parametrize(
    ("flow", "head"),
    [
        ({"base": 0, "specific_yield": 0.25, "top": 2, "storage": 0.01}, 2 + 0.05 / 0.01),
        ({"storage": "p/10"}, math.sqrt(7)),
    ],
)
def test_rain_on_a_closed_basin_is_all_stored(flow, head):
    changes = {
        "boundary": {},
        "time": {"initial": 1, "at": [0.3]},
        "output.estimates": False,
        "mesh.size": 1,
    }
    solution = cd.solve(square(changes | {"flow": flow | {"source": 1}}))
    assert solution.boundaries["cell_top"]["mean_pressure"] == pytest.approx(head, rel=1e-7)


@pytest.mark.slow
def test_a_rising_river_wets_dry_land():
    """The wedge h = t - x moves at the speed 1."""
    changes = {"boundary.cell_left.pressure": "t", "time": {"initial": -1, "at": [0.5]}}
    error, bar = error_and_bar(cd.solve(strip(changes)), "cell_left", -0.25 * 0.5)
    assert error < bar < 0.1 * 0.25 * 0.5


def test_a_basin_fills_from_dry_and_empties_at_the_right_time():
    changes = {"boundary": {}, "mesh.size": 0.5, "time": {"initial": -1, "at": [5]}}
    filled = cd.solve(strip(changes | {"flow.source": 0.1}))
    error, bar = error_and_bar(filled, "cell_top", 0.5, "mean_pressure")
    assert error < bar < 1e-2
    assert filled.warnings == []
    with pytest.raises(cd.InputError, match=r"At about t = 2(\.0\d)?, the negative source"):
        cd.solve(strip(changes | {"flow.source": -0.5, "time.initial": 1}))


@pytest.mark.slow
def test_a_well_that_pumps_itself_dry_is_refused_with_the_time():
    changes = {
        "flow": {"base": 0, "specific_yield": 0.1},
        "boundary.well": {"rate": 100},
        "series": {},
    }
    with pytest.raises(cd.InputError, match=r"At about t = 0\.\d+, boundary 'well' runs dry at"):
        cd.solve(PUMPING.replace(changes))


def test_storage_that_has_no_effect_gets_a_warning():
    steady = cd.solve(strip({"output.estimates": False}))
    assert steady.warnings == [
        "flow.specific_yield has no effect, as the case is steady. For flow in time, add [time]."
    ]
    at_rest = cd.solve(
        strip({"flow.storage": 1e-4, "time": {"initial": 1, "at": [1]}, "output.estimates": False})
    )
    assert [own[:27] for own in at_rest.warnings] == ["flow.storage has no effect:"]
    assert at_rest.boundaries["cell_left"]["outflow"] == pytest.approx(0, abs=1e-9)
