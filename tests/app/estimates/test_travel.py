"""The bars of paths along jumps, and the warning about uncertain travel times."""

from mpi4py import MPI

import numpy as np
import pytest

import curved_darcy as cd
from app.estimates.travel import travel_warnings
from app.results.figures import PathBars, PathFigures
from tests.app.paths.test_tracing import bend, column
from tests.support import SCHEMES, annulus, ball, square


def times_and_bars(case, key="time", **options):
    solution = cd.solve(case.replace({"output.plots": False}), **options)
    return column(solution.paths["p"], key), column(solution.estimates["paths"]["p"], key)


def assert_bars_reach(case, exact, key="time", **options):
    """Each bar reaches both of its path's exact values, and is at most 30 times that wide."""
    values, bars = times_and_bars(case, key, **options)
    errors = abs(values[:, None] - exact).max(axis=1)
    assert (errors <= bars).all()
    assert (bars <= 30 * errors + 1e-5 * values).all()


def wedges(changes=None):
    """Radial flow in four quadrants, along each edge between them and through one's middle."""
    grid = {"values": [[1, 10], [1000, 100]], "bounds": [[-3, -3], [3, 3]]}
    starts = [[0.5, 0], [0, 0.5], [-0.5, 0], [0, -0.5], [0.4, 0.3]]
    own = {"grid.K": grid, "flow.permeability": "K", "path.p.start": starts}
    permeabilities = np.array([[10, 100], [10, 1], [1, 1000], [1000, 100], [10, 10]])
    return annulus(own | (changes or {})), np.log(4) * (2**2 - 0.5**2) / 2 / permeabilities


def test_a_bar_reaches_both_sides_of_a_grids_line():
    assert_bars_reach(*wedges())


@pytest.mark.slow
@pytest.mark.parallel(3)
def test_it_does_so_on_several_ranks():
    assert_bars_reach(*wedges(), comm=MPI.COMM_WORLD)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(("key", "value"), [("permeability", 1e-3), ("porosity", 0.9)])
def test_a_bar_reaches_both_sides_of_a_curved_edge(key, value, scheme):
    changes = {"shape.zone": ball([0, 0], 1.5), f"region.zone.{key}": value}
    case = bend(changes | {"path.p.start": [[1.5, 0], [1.6, 0]], "method.scheme": scheme})
    factors = np.array([[1, value if key == "porosity" else 1 / value], [1, 1]])
    assert_bars_reach(case, (np.pi / 2 * np.array([[1.5], [1.6]])) ** 2 * factors)


def test_a_path_that_meets_a_jump_on_its_way():
    changes = {"shape.zone": cd.Rectangle(min=[0.6, 0.5], max=[1, 1]), "region.zone.porosity": 3}
    case = square(changes | {"path.p.start": [[0, 0.5], [0, 0.501], [0, 0.499]]})
    assert_bars_reach(case, [[1, 1.8], [1.8, 1.8], [1, 1]])
    timed = case.replace({"path.p": {"start": [[0, 0.5]], "time": 0.9}})
    assert_bars_reach(timed, [[0.9, 0.7]], "length")


def test_a_formulas_jump_in_porosity():
    along = {"flow.porosity": "2 + sign(y - 0.43)", "path.p.start": [[0, 0.43], [0, 0.44]]}
    assert_bars_reach(square(along), [[1, 3], [3, 3]])
    times, bars = times_and_bars(square(along | {"flow.porosity": "2 + x + sign(x - 0.43)"}))
    assert times == pytest.approx(0.5 + 0.43 + 3 * 0.57, rel=1e-9)
    assert bars.max() < 1e-6


def test_a_bar_reaches_all_four_blocks_round_an_edge():
    values = np.array([[1, 10], [1000, 100.0]])[:, :, None]
    case = cd.Case(
        domain="box",
        shape={"box": cd.Box(min=[0, 0, 0], max=[1, 1, 1])},
        grid={"K": cd.Grid(values=values, bounds=[[0, 0, 0], [1, 1, 1]])},
        flow={"permeability": "K"},
        boundary={"box_left": {"pressure": 1}, "box_right": {"pressure": 0}},
        path={"p": {"start": [[0, 0.5, 0.5], [0, 0.5, 0.25], [0, 0.75, 0.75]]}},
        mesh={"size": 0.5},
    )
    assert_bars_reach(case, [[1, 1e-3], [1e-3, 1e-2], [1, 1]])


def warnings_of(rows, accuracy=None):
    """For paths given as (time, bar, stop)."""
    paths = [PathFigures([i, 0], [i, 1], time, 1, stop) for i, (time, _, stop) in enumerate(rows)]
    return travel_warnings({"a": paths}, {"a": [PathBars(bar, 0) for _, bar, _ in rows]}, accuracy)


@pytest.mark.parametrize(
    ("bar", "accuracy", "warned"),
    [
        (0.09, None, False),
        (0.11, None, True),
        (0.11, 1e-2, True),
        (0.9e-3, 1e-6, False),
        (1.1e-3, 1e-6, True),
        (None, None, True),
    ],
)
def test_the_warnings_threshold(bar, accuracy, warned):
    assert len(warnings_of([(10, bar, "rim")], accuracy)) == warned


def test_one_warning_names_the_worst_path():
    (warning,) = warnings_of(
        [(10, 1, "rim"), (1, 0.5, "rim"), (1, 0, "rim"), (1, None, "stagnant")]
    )
    assert "travel time of 2 of 4 paths" in warning
    assert "number 1 of path.a, from (1, 0): its time of 1 has a bar of 50 %" in warning


def test_a_run_warns_once_of_its_paths_along_jumps():
    warnings = cd.solve(wedges()[0]).warnings
    assert ["travel time of 4 of 5 paths" in text for text in warnings] == [True]


def test_paths_without_a_travel_time_get_no_warning():
    """They start on the outlet, reach their time limit, or rest within a barrier."""
    changes = {"shape.ring": ball([0, 1.2], 0.3), "barrier.ring": {}, "path.r.start": [[0, 1.2]]}
    changes |= {"path.p.start": [[2 * np.cos(angle), 2 * np.sin(angle)] for angle in range(9)]}
    solution = cd.solve(annulus(changes | {"path.q": {"from": "well", "time": 0.01}}))
    assert list(column(solution.paths["p"], "time")) == [0] * 9
    assert not solution.warnings
