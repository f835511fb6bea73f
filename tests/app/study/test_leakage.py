"""Leakage over areas, against closed forms and the UFL forms."""

import numpy as np
import pytest
from scipy.special import i0, i1, k0, k1

import curved_darcy as cd
from tests.app.solvers.test_solvers import assert_solvers_agree
from tests.support import SCHEMES, ball, error_and_bar, everything, slow, square


def leaking(dim, floating, **method):
    """Two areas that overlap each other and a region, one of them with data that vary."""
    areas = {
        "boundary.top": {"over": "rim", "pressure": 2, "leakance": 0.5},
        "boundary.pond": {"over": "pond - lens", "pressure": "x - y", "leakance": "3 + x"},
    }
    pond = {"shape.pond": ball([0.2, 0, 0][:dim], 0.5)} if dim == 2 else {}
    if dim == 3:
        areas["boundary.pond"]["over"] = "lens"
    return everything(dim, floating, **method).replace(pond | areas)


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize(
    ("dim", "method"),
    [
        (2, {"scheme": "penalty"}),
        slow(2, {"scheme": "multiplier", "element": "RT"}),
        slow(3, {"scheme": "multiplier", "degree": 1}),
    ],
)
def test_the_three_solvers_agree(dim, method):
    assert_solvers_agree(leaking(dim, dim == 2, **method))


def disk(k, changes):
    """Δp = k²p in the unit disk, with p = 1 on its rim: p = I₀(kr) / I₀(k)."""
    boundary = {"rim": {"pressure": 1}, "top": {"over": "rim", "pressure": 0, "leakance": k**2}}
    case = cd.Case(domain="rim", shape={"rim": ball([0, 0], 1)}, boundary=boundary)
    return case.replace(changes)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_outflow_keeps_its_order_and_the_balance_closes(scheme):
    mesh = {"size": 0.3, "per_circle": 0}
    levels = cd.study(
        disk(3, {"mesh": mesh, "method.scheme": scheme, "output.estimates": False}), 3
    )
    errors = [abs(own.boundaries["top"]["outflow"] - 6 * np.pi * i1(3) / i0(3)) for own in levels]
    assert np.log2(errors[1] / errors[2]) > 3.7
    assert errors[2] < 2e-5
    assert levels[-1].balance["defect"] < 1e-12
    assert levels[-1].boundaries["top"]["measure"] == pytest.approx(np.pi, rel=1e-12)
    assert levels[-1].boundaries["top"]["mean_pressure"] == pytest.approx(
        2 * i1(3) / 3 / i0(3), rel=1e-5
    )


@pytest.mark.slow
def test_a_ball_keeps_its_order_and_its_balance():
    """p = sinh(2r) / (r sinh 2), whose flux is given."""
    flux = 2 / np.tanh(2) - 1
    boundary = {"rim": {"flux": -flux}, "top": {"over": "rim", "pressure": 0, "leakance": 4}}
    case = cd.Case(domain="rim", shape={"rim": ball([0, 0, 0], 1)}, boundary=boundary)
    changes = {"mesh": {"size": 0.5, "per_circle": 0}, "method.scheme": "multiplier"}
    levels = cd.study(case.replace(changes), 2)
    (coarse, _), (fine, bar) = (error_and_bar(own, "rim", 1, "mean_pressure") for own in levels)
    assert np.log2(coarse / fine) > 3
    assert fine < bar < 1e-3
    assert levels[-1].balance["defect"] < 1e-10


@pytest.mark.parallel([1, 3])
def test_a_polder_in_a_sealed_aquifer_anchors_it():
    """Bessel's functions, matched at the dike. All that the land gives, the polder takes."""
    outer = lambda r, f, g, sign: f(r) * i1(3) + sign * g(r) * k1(3)  # noqa: E731
    slope, value = -outer(1, k1, i1, -1), outer(1, k0, i0, 1)
    inner = 1 / (i0(2) - 2 * i1(2) * value / slope)
    boundary = {
        "polder": {"over": "dike", "pressure": 99, "leakance": 4},
        "land": {"over": "rim - dike", "pressure": 100, "leakance": 1},
    }
    shapes = {"rim": ball([0, 0], 3), "dike": ball([0, 0], 1)}
    case = cd.Case(domain="rim", shape=shapes, boundary=boundary, method={"accuracy": 1e-8})
    solution = cd.solve(case)
    error, bar = error_and_bar(solution, "polder", 4 * np.pi * inner * i1(2))
    assert error < bar < 1e-7
    assert solution.boundaries["land"]["entering"] == pytest.approx(4 * np.pi * inner * i1(2))
    assert solution.warnings == []


def test_the_bar_holds_in_a_layer_far_thinner_than_the_cells():
    error, bar = error_and_bar(cd.solve(disk(500, {})), "rim", -2 * np.pi * (500 - 0.5))
    assert 100 < error < bar


def test_water_at_the_level_outside_is_at_rest():
    top = {"over": "cell", "pressure": 7, "leakance": "1 + x"}
    solution = cd.solve(square({"boundary": {"top": top}, "output.probes": [[0.3, 0.3]]}))
    assert solution.probes[0]["pressure"] == pytest.approx(7, abs=1e-13)
    assert solution.warnings == []


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"boundary.top.leakance": "x - 0.5"}, "negative"),
        ({"boundary.top.leakance": None}, "needs 'pressure' and 'leakance'"),
        ({"exact.pressure": "x"}, 'must be "exact"'),
    ],
)
def test_mistakes_are_refused(changes, message):
    with pytest.raises(cd.InputError, match=message):
        cd.solve(disk(1, changes))
