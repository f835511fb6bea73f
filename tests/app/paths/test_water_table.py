"""Paths under a water table, and at seepage faces and drains, against closed forms."""

from mpi4py import MPI

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp

import curved_darcy as cd
from app.paths.tracking.leakage import REMAINING
from tests.support import annulus, slow, square

QUICK = {"output.estimates": False}


def column(rows, key):
    return np.array([row[key] for row in rows])


def check(solution, stop, times, rel):
    """The bars cover the times, and are small. Returns the largest error."""
    paths, bars = solution.paths["p"], column(solution.estimates["paths"]["p"], "time")
    assert set(column(paths, "stop")) == {stop}
    errors = abs(column(paths, "time") - times)
    assert (errors <= bars).all()
    assert bars.max() < rel * np.max(times)
    return errors.max()


def unconfined_ring(changes):
    """Heads of 3 and 1 over a base at 100, so that b² = 1 + 8 ln(2r) / ln 4."""
    heads = {"boundary.rim.pressure": 103, "boundary.well.pressure": 101}
    flow = {"flow": {"base": 100, "porosity": 0.3}, "path.p": {"from": "rim", "count": 5}}
    return annulus(heads | flow | {"method.scheme": "multiplier"}).replace(changes)


RING_TIME = quad(
    lambda r: 0.3 * r * np.sqrt(np.log(4) * (np.log(4) + 8 * np.log(2 * r))) / 4, 0.5, 2
)[0]


def test_water_moves_through_the_wet_thickness():
    assert check(cd.solve(unconfined_ring({})), "well", RING_TIME, rel=1e-2) < 1e-3 * RING_TIME


@pytest.mark.slow
@pytest.mark.parametrize("degree", [1, 2, 3])
def test_the_time_converges_at_the_order_of_the_velocity(degree):
    case = unconfined_ring(QUICK | {"method.degree": degree, "path.p.count": 40})
    levels = cd.study(case, levels=3)
    errors = [np.abs(column(own.paths["p"], "time") / RING_TIME - 1).mean() for own in levels]
    assert np.log2(errors[0] / errors[2]) / 2 > degree + 0.7
    assert errors[2] < 0.02 ** (degree + 1)


def test_the_thickness_ends_at_the_top():
    """The potential is b²/2 below the top at 2, and 2 b - 2 above. It falls from 4 to 1/2."""
    changes = {"boundary.cell_left.pressure": 3, "boundary.cell_right.pressure": 1}
    case = square(changes | {"flow": {"base": 0, "top": 2}, "path.p.from": "cell_left"})
    check(cd.solve(case), "cell_right", (2 * 2 + (2**3 - 1) / 3) / 3.5**2, rel=1e-2)


def valley(changes):
    """Water runs down a slope of 0.1 at one speed, and the bank beyond y = 0.6 is dry."""
    heads = {"boundary.cell_left.pressure": 0.6, "boundary.cell_right.pressure": 0.5}
    return square(heads | {"flow": {"base": "y - 0.1*x", "porosity": 0.2}} | changes)


def test_a_start_on_dry_land_has_no_time():
    paths = {"path.p.start": [[0, 0.1], [0, 0.55]], "path.q.start": [[0.2, 0.9]]}
    solution = cd.solve(valley(paths))
    check(solution, "cell_right", 2, rel=1)
    assert solution.paths["p"][0]["time"] == pytest.approx(2, rel=1e-3)
    (path,), (bars,) = solution.paths["q"], solution.estimates["paths"]["q"]
    assert (path["stop"], path["time"], bars["time"]) == ("dry", 0, None)
    assert path["end"] == pytest.approx([0.2, 0.9])
    assert any("path.q: 1 of 1 paths start in dry ground" in own for own in solution.warnings)


def test_a_path_stops_where_it_reaches_dry_land():
    """Rain runs off a hill into a lake, whose level is the base's at x = 0.5."""
    flow = {"base": "0.5 - x", "source": 1e-6}
    changes = {"flow": flow, "boundary.cell_left": None}
    path = {"path.p": {"start": [[0.9, 0.5]], "backward": True}}
    solution = cd.solve(square(QUICK | changes | path))
    (path,) = solution.paths["p"]
    assert path["stop"] == "dry"
    assert 0.2 < path["end"][0] < 0.5


def test_unsaturated_soil_holds_its_effective_saturation():
    """Rain of 0.05 K soaks down to a water table, with dψ/dy = 0.05/k - 1."""

    def slopes(_, state):
        saturation = (1 + abs(2 * state[0]) ** 2.5) ** -0.6
        k = saturation**0.5 * (1 - (1 - saturation ** (1 / 0.6)) ** 0.6) ** 2
        return [0.05 / k - 1, 0.4 * saturation / 0.05]

    time = solve_ivp(slopes, (0, 1), [0, 0], rtol=1e-10, atol=1e-12).y[1, -1]
    case = cd.Case(
        domain="column",
        shape={"column": cd.Rectangle(min=[0, 0], max=[0.2, 1])},
        flow={"soil": {"alpha": 2, "n": 2.5}, "porosity": 0.4},
        boundary={"column_bottom": {"pressure": 0}, "column_top": {"flux": -0.05}},
        path={"p": {"from": "column_top", "count": 3}},
        mesh={"size": 0.1},
    )
    check(cd.solve(case), "column_bottom", time, rel=1e-2)


@pytest.mark.parametrize("scheme", ["multiplier", slow("penalty")])
def test_a_seepage_face_is_a_wall_where_it_is_shut(scheme):
    """With p = -Re (z - 0.3)^1.5, the bottom seeps where x < 0.3. Beyond, u = 1.5 √(x - 0.3)."""
    pressure = {"pressure": "-hypot(x - 0.3, y)^1.5*cos(1.5*atan2(y, x - 0.3))"}
    boundary = dict.fromkeys(("cell_left", "cell_right", "cell_top"), pressure)
    boundary["cell_bottom"] = {"pressure": 0, "only": "out"}
    paths = {"p": {"start": [[0.5, 0]]}, "q": {"from": "cell_bottom", "backward": True}}
    solution = cd.solve(square({"boundary": boundary, "path": paths, "method.scheme": scheme}))
    check(solution, "cell_right", (0.7**0.5 - 0.2**0.5) / 0.75, rel=0.05)
    starts = 0.3 - 0.3 * ((np.arange(20) + 0.5) / 20) ** (2 / 3)
    found = np.sort(column(solution.paths["q"], "start")[:, 0])
    assert found == pytest.approx(starts[::-1], abs=0.02)


@pytest.mark.parametrize(
    ("river", "source", "stop", "time"),
    [
        ({"pressure": -1, "only": "out"}, "cell_left", "river", 0.5 / 2.5),
        ({"pressure": 5, "only": "out"}, "cell_left", "cell_right", 1),
        ({"pressure": 5, "bed": 4}, "river", None, None),
    ],
    ids=["running", "shut", "perched"],
)
def test_paths_at_a_drain_and_at_a_river_with_a_bed(river, source, stop, time):
    """The line is at x = 0.5, and its leakance of 4 matches that of the ground on both sides."""
    line = {"shape.river": cd.Line(points=[[0.5, 0], [0.5, 1]])}
    changes = {"boundary.river": river | {"leakance": 4}, "path.p": {"from": source, "count": 4}}
    paths = cd.solve(square(QUICK | line | changes)).paths["p"]
    if source == "river":  # it gives 4, so its head is 1.5, and 1 flows left and 3 right
        assert sorted(column(paths, "stop")) == ["cell_left"] + 3 * ["cell_right"]
        assert sorted(column(paths, "time")) == pytest.approx([1 / 6] * 3 + [1 / 2])
    else:
        assert set(column(paths, "stop")) == {stop}
        assert column(paths, "time") == pytest.approx(time)


def test_a_path_ends_in_an_area_of_drains():
    """They all run, so p = cosh(2 s) / cosh(2), at the distance s from the closed end."""
    drains = {"over": "cell", "pressure": 0, "leakance": 4, "only": "out"}
    changes = {"boundary.cell_right": None, "boundary.drains": drains, "method.degree": 3}
    solution = cd.solve(square(changes | {"path.p.start": [[0, 0.4]]}))
    end = np.arcsinh(REMAINING * np.sinh(2)) / 2
    check(solution, "drains", np.cosh(2) / 4 * np.log(np.tanh(1) / np.tanh(end)), rel=0.05)


@pytest.mark.slow
@pytest.mark.parallel(3)
def test_ranks_agree_in_an_embankment():
    case = cd.load("embankment", QUICK | {"path.p": {"from": "reservoir", "count": 10}})
    shared, alone = (cd.solve(case, comm=own).paths["p"] for own in (MPI.COMM_WORLD, MPI.COMM_SELF))
    assert set(column(shared, "stop")) == {"drain", "dry"}
    assert (column(shared, "stop") == column(alone, "stop")).all()
    assert column(shared, "time") == pytest.approx(column(alone, "time"), rel=1e-5)
