"""Paths that end at a river or a lake, and paths that pass beneath one."""

from mpi4py import MPI

import numpy as np
import pytest

import curved_darcy as cd
from tests.app.paths.test_tracing import QUICK, column, paths_of
from tests.support import SCHEMES, ball, square


def assert_times_hold(solution, name, stop, exact, sharpness):
    paths, bars = solution.paths[name], column(solution.estimates["paths"][name], "time")
    assert set(column(paths, "stop")) == {stop}
    assert (abs(column(paths, "time") - exact) <= bars).all()
    assert (bars < sharpness * exact).all()


def lake(dim, changes):
    """Radial flow from a rim of radius 2 to a lake of radius 1, within which nothing moves."""
    return cd.Case(
        domain="rim",
        shape={"rim": ball([0] * dim, 2), "lake": ball([0] * dim, 1)},
        boundary={"rim": {"pressure": 1}, "lake": {"pressure": 0}},
        path={"p": {"from": "rim", "count": 30}},
        mesh={"size": 0.4, "per_circle": 20} if dim == 2 else {"size": 0.8, "per_circle": 12},
    ).replace(changes)


@pytest.mark.parametrize("backward", [False, True])
@pytest.mark.parametrize(
    ("share", "passes"), [(-1e-7, False), (0, False), (1e-7, False), (0.01, False), (0.02, True)]
)
def test_a_path_passes_if_more_than_a_hundredth_flows_on(share, passes, backward):
    """The flux is 2 on the near bank, and that share of it on the far one."""
    sign = -1 if backward else 1
    pressures = {"cell_left": sign, "line": 0, "cell_right": -sign * share}
    changes = {"boundary": {name: {"pressure": p} for name, p in pressures.items()}}
    changes |= {"shape.line": cd.Line(points=[[0.5, -1], [0.5, 2]]), "mesh.size": 0.3}
    (path,) = paths_of(square(changes | {"path.p": {"start": [[0, 0.3]], "backward": backward}}))
    stop, time = ("cell_right", 0.25 + 0.25 / share) if passes else ("line", 0.25)
    assert (path["stop"], path["time"]) == (stop, pytest.approx(time))


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("leakance", [None, 0.5])
@pytest.mark.parametrize("dim", [2, pytest.param(3, marks=pytest.mark.slow)])
def test_paths_end_at_a_lake(dim, leakance, scheme):
    solution = cd.solve(lake(dim, {"boundary.lake.leakance": leakance, "method.scheme": scheme}))
    resistance = (np.log(2) if dim == 2 else 0.5) + (1 / leakance if leakance else 0)
    assert_times_hold(solution, "p", "lake", resistance * (2**dim - 1) / dim, 10.0 ** (2 * dim - 7))
    assert np.linalg.norm(column(solution.paths["p"], "end"), axis=1) == pytest.approx(1, abs=1e-4)


def test_a_start_on_a_lake_takes_the_bank_that_flows():
    starts = [[np.cos(angle), np.sin(angle)] for angle in range(12)]
    solution = cd.solve(lake(2, {"path.p": {"start": starts, "backward": True}}))
    assert_times_hold(solution, "p", "rim", 1.5 * np.log(2), 1e-3)


def bank_filtration():
    """A well at a distance of 1 from a straight river, whose image makes the flow."""
    pressure = "log(((max(x, 0) - 1)^2 + y^2)/((max(x, 0) + 1)^2 + y^2))/2"
    return cd.Case(
        domain="land - well",
        shape={
            "land": cd.Rectangle(min=[-1, -3], max=[3, 3]),
            "well": ball([np.hypot(1, 0.05), 0], 0.05),
            "river": cd.Line(points=[[0, -4], [0, 4]]),
        },
        boundary={
            **{f"land_{side}": {"pressure": pressure} for side in ("right", "bottom", "top")},
            "river": {"pressure": 0},
            "well": {"rate": "2*pi"},
        },
        mesh={"size": 0.5},
    )


def test_times_from_a_river_to_a_well():
    """With w = log((z - 1)/(z + 1)) = s + iθ, dt = ds / |dw/dz|² = ds / (cosh s - cos θ)²."""
    heights = np.array([0, 0.4, -1, 1.5])
    starts = np.column_stack([0 * heights, heights])
    case = bank_filtration().replace({"path.p.start": starts})
    points, weights = np.polynomial.legendre.leggauss(60)
    last = np.arcsinh(1 / 0.05)
    cosines = (heights**2 - 1) / (heights**2 + 1)
    exact = last / 2 * weights @ (np.cosh(last * (points[:, None] + 1) / 2) - cosines) ** -2.0
    there = cd.solve(case)
    assert_times_hold(there, "p", "well", exact, 0.01)
    ends = column(there.paths["p"], "end")
    back = paths_of(case.replace({"path.p": {"start": ends, "backward": True}}))
    assert set(column(back, "stop")) == {"river"}
    assert column(back, "end") == pytest.approx(starts, abs=1e-6)


def test_the_rule_applies_point_by_point():
    """The far bank's flux is 0.02 y, against 1 on the near one."""
    changes = {"shape.line": cd.Line(points=[[0.5, -1], [0.5, 2]]), "mesh.size": 0.3}
    changes |= {"shape.far": cd.Rectangle(min=[0.5, 0], max=[1, 1])}
    changes |= {"region.far.permeability": "0.02*y + 1e-9", "boundary.line.pressure": 0.5}
    paths = paths_of(square(changes | {"path.p.start": [[0, 0.499], [0, 0.501]]}))
    assert list(column(paths, "stop")) == ["line", "cell_right"]


@pytest.mark.slow
@pytest.mark.parallel(3)
def test_ranks_agree_at_a_lake():
    starts = [[np.cos(angle), np.sin(angle)] for angle in range(40)]
    case = lake(2, QUICK | {"path.q": {"start": starts, "backward": True}})
    shared, alone = (cd.solve(case, comm=comm) for comm in (MPI.COMM_WORLD, MPI.COMM_SELF))
    for name, stop in (("p", "lake"), ("q", "rim")):
        assert set(column(shared.paths[name], "stop")) == {stop}
        assert column(shared.paths[name], "time") == pytest.approx(
            column(alone.paths[name], "time")
        )
