"""Paths at barriers, rivers and periodic sides."""

import numpy as np
import pytest

import curved_darcy as cd
from tests.app.paths.test_tracing import QUICK, column, paths_of
from tests.support import SCHEMES, ball, square

ACROSS = {"shape.line": cd.Line(points=[[0.5, -1], [0.5, 2]])}


@pytest.mark.parametrize("scheme", SCHEMES)
def test_paths_go_round_a_tight_barrier(scheme):
    pile = {"shape.pile": cd.Line(points=[[0.5, 2], [0.5, 0.4]]), "barrier.pile": {}}
    starts = [[0, 1], [0, 0.999], [0, 0.7], [0.5 - 1e-6, 0.9]]
    changes = {"path.p.start": starts, "method": {"scheme": scheme, "degree": 1}}
    solution = cd.solve(square(QUICK | pile | changes))
    stops = column(solution.paths["p"], "stop")
    assert stops[0] in ("cell_right", "stagnant")  # it heads for the dead corner
    assert list(stops[1:3]) == ["cell_right"] * 2
    # The penalty's leak draws the last one into the dead corner behind the pile.
    rests = scheme == "penalty" and np.allclose(solution.paths["p"][3]["end"], [0.5, 1], atol=1e-3)
    assert stops[3] == ("stagnant" if rests else "cell_right")
    for number in range(1, len(starts)):
        x, y = solution.track("p", number)[1].T
        assert y[np.argmax(x > 0.5 + 1e-9) - 1] < 0.4 + 0.01


def test_nothing_enters_or_moves_within_a_closed_barrier():
    ring = {"shape.ring": ball([0.5, 0.5], 0.2), "barrier.ring": {}}
    starts = [[0, 0.5], [0.3 - 1e-5, 0.501], [0.55, 0.5]]
    solution = cd.solve(square(QUICK | ring | {"path.p.start": starts}))
    assert list(column(solution.paths["p"], "stop")[1:]) == ["cell_right", "stagnant"]
    assert solution.paths["p"][2]["length"] == 0
    for number in (0, 1):
        assert np.hypot(*(solution.track("p", number)[1] - 0.5).T).min() > 0.2 - 1e-8


def test_a_leaky_barrier_is_crossed():
    """It adds the resistance 1 / 0.5 to the square's 1."""
    (path,) = paths_of(square(ACROSS | {"barrier.line.leakance": 0.5, "path.p.start": [[0, 0.3]]}))
    assert (path["stop"], path["time"]) == ("cell_right", pytest.approx(3))


@pytest.mark.parametrize(
    ("stage", "stop", "time"),
    [(-0.25, "line", 0.5 / 2.5), (0.25, "cell_right", 0.5 / 1.5 + 0.5 / 0.5)],
    ids=["strong", "weak"],
)
def test_a_river_takes_a_path_only_if_both_banks_flow_into_it(stage, stop, time):
    changes = {"boundary.line.pressure": stage, "path.p.start": [[0, 0.3]]}
    solution = cd.solve(square(ACROSS | changes))
    (path,), river = solution.paths["p"], solution.boundaries["line"]
    assert (path["stop"], path["time"]) == (stop, pytest.approx(time))
    assert (river["entering"], river["leaving"]) == pytest.approx((0, 2 - 4 * stage))


def test_paths_from_a_river_share_out_both_banks():
    """It loses 2 to the left and 4 to the right."""
    paths = paths_of(
        square(ACROSS | {"boundary.line.pressure": 2, "path.p": {"from": "line", "count": 6}})
    )
    assert sorted(column(paths, "stop")) == ["cell_left"] * 2 + ["cell_right"] * 4
    assert sorted(column(paths, "time")) == pytest.approx([0.125] * 4 + [0.25] * 2)


def test_a_barrier_gives_no_paths():
    with pytest.raises(cd.InputError, match=r"path\.p\.from: no water enters or leaves"):
        cd.solve(square(ACROSS | {"barrier.line.leakance": 1, "path.p.from": "line"}))


def test_a_path_wraps_round_a_periodic_cell():
    changes = {"boundary": None, "periodic": {"cell": "cell", "gradient": [-1, -0.5]}}
    changes |= {"path.p": {"start": [[0.1, 0.1]], "time": 2.5}, "path.q.start": [[0.1, 0.1]]}
    changes |= {"profile.a": {"points": [[0, 0], [1, 0]], "count": 2}, "mesh.size": 0.3}
    solution = cd.solve(square(QUICK | changes))
    (timed,), (endless,) = solution.paths.values()
    assert timed["end"] == pytest.approx([0.6, 0.35])
    assert timed["length"] == pytest.approx(2.5 * np.hypot(1, 0.5))
    assert (endless["stop"], len(solution.warnings)) == ("stagnant", 1)
    assert np.diff(column(solution.profiles["a"], "pressure")) == pytest.approx([-1])
