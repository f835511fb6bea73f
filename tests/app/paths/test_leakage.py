"""Paths and flow nets under leakage, against closed forms."""

from mpi4py import MPI

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import i0, i1, k0, k1

import curved_darcy as cd
from app.paths.streamlines import streamlines_of
from app.paths.tracking.leakage import REMAINING
from tests.support import annulus, ball, level_of, slow, square

QUICK = {"output.estimates": False}


def area(over, pressure=0, leakance=4):
    return {"over": over, "pressure": pressure, "leakance": leakance}


def column(rows, key):
    return np.array([row[key] for row in rows])


def check(solution, stop, times, lengths, rel):
    paths, bars = solution.paths["p"], solution.estimates["paths"]["p"]
    assert set(column(paths, "stop")) == {stop}
    for key, expected in (("time", times), ("length", lengths)):
        assert (abs(column(paths, key) - expected) <= column(bars, key)).all()
        assert column(bars, key).max() < rel * np.max(expected)


def strip(changes):
    """p = cosh(2 s) / cosh(2), at the distance s from the closed end."""
    return square({"boundary.cell_right": None, "boundary.top": area("cell")}).replace(changes)


def test_the_time_to_a_well_in_a_leaky_aquifer():
    def speed(r):
        return (k1(r) + i1(r) * k0(2) / i0(2)) / (k0(0.5) - i0(0.5) * k0(2) / i0(2))

    changes = {"boundary.top": area("rim", leakance=1), "flow.porosity": 0.3, "method.degree": 3}
    path = {"path.p": {"from": "rim", "count": 5, "backward": True}}
    time = 0.3 * quad(lambda r: 1 / speed(r), 0.5, 2, epsabs=1e-13)[0]
    check(cd.solve(annulus(changes | path)), "well", time, 1.5, rel=5e-3)


@pytest.mark.parametrize(
    ("degree", "sign", "rel"), [(3, 1, 1e-4), (1, -1, 0.1), slow(2, -1, 0.02), slow(4, 1, 1e-4)]
)
def test_a_path_that_comes_to_rest_ends_when_its_water_has_left(degree, sign, rel):
    """In a disc, p = ±I₀(2r) / I₀(2), and the flow through a circle goes as r I₁(2r)."""
    starts = np.linspace(0.05, 1, 20)
    ends = [brentq(lambda x, r=r: x * i1(2 * x) - REMAINING * r * i1(2 * r), 0, r) for r in starts]
    times = [
        quad(lambda y: np.exp(y) * i0(2) / (2 * i1(2 * np.exp(y))), *np.log(span), epsrel=1e-11)[0]
        for span in zip(ends, starts, strict=True)
    ]
    points = starts[:, None] * np.column_stack([np.cos(20 * starts), np.sin(20 * starts)])
    case = cd.Case(
        domain="rim",
        shape={"rim": ball([0, 0], 1)},
        boundary={"rim": {"pressure": sign}, "top": area("rim")},
        method={"degree": degree, "scheme": "multiplier"},
        path={"p": {"start": points.tolist(), "backward": sign < 0}},
    )
    check(cd.solve(case), "top", times, starts - ends, rel)


@pytest.mark.parametrize("dim", [2, slow(3)])
def test_a_path_that_comes_to_rest_at_a_wall(dim):
    start = np.array([1, 0.6, 0.2])
    end = np.arcsinh(REMAINING * np.sinh(2 * start)) / 2
    times = 0.2 * np.cosh(2) / 4 * np.log(np.tanh(start) / np.tanh(end))
    changes = {"path.p.start": [[1 - s, 0.37, 0.21][:dim] for s in start], "flow.porosity": 0.2}
    if dim == 3:
        changes |= {"shape.cell": cd.Box(min=[0, 0, 0], max=[1, 0.5, 0.5]), "mesh.size": 0.2}
    check(cd.solve(strip(changes)), "top", times, start - end, rel=0.05)


@pytest.mark.slow
@pytest.mark.parallel(3)
def test_a_path_takes_its_loss_from_rank_to_rank():
    case = strip(QUICK | {"path.p": {"from": "cell_left", "count": 3}})
    shared, alone = (
        cd.solve(case, comm=comm).paths["p"] for comm in (MPI.COMM_WORLD, MPI.COMM_SELF)
    )
    assert set(column(shared, "stop")) == {"top"}
    assert column(shared, "time") == pytest.approx(column(alone, "time"), rel=1e-6)


def test_a_time_limit_comes_first():
    time = np.cosh(2) / 4 * np.log(np.tanh(1) / np.tanh(0.1))
    (path,) = cd.solve(strip(QUICK | {"path.p": {"start": [[0, 0.4]], "time": time}})).paths["p"]
    assert (path["stop"], path["time"]) == ("time", time)
    assert path["end"] == pytest.approx([0.9, 0.4], abs=1e-4)


@pytest.mark.parametrize(
    ("changes", "stop"),
    [
        ({"boundary.deep": area("cell", pressure=-1)}, "deep"),
        ({"boundary.top.pressure": 1, "boundary.deep": area("cell", pressure=-1)}, "deep"),
        ({"boundary.deep": area("cell", leakance=1)}, "top"),
        slow({"boundary.top.pressure": 1, "flow.source": -1}, "stagnant"),
    ],
)
def test_a_path_ends_in_the_area_that_takes_most(changes, stop):
    solution = cd.solve(strip(QUICK | changes | {"path.p.start": [[0.2, 0.4]]}))
    assert solution.paths["p"][0]["stop"] == stop


@pytest.mark.parametrize("sign", [1, -1])
def test_streamlines_thin_out_as_the_flow_does(sign):
    streamlines = streamlines_of(level_of(strip(QUICK | {"boundary.cell_left.pressure": sign})))
    reach = np.array([line[:, 0].max() for line in streamlines.lines])
    for x in (0, 0.2, 0.5, 0.8):
        flow = 2 * np.sinh(2 * (1 - x)) / np.cosh(2)
        assert (reach > x).sum() == pytest.approx(flow / streamlines.flow, abs=2)


def test_streamlines_from_one_area_to_another():
    """The flow at a distance d from the nearer wall goes as sinh(2d)."""
    boundaries = {"high": area("west", pressure=1), "low": area("cell - west", pressure=-1)}
    west = cd.Rectangle(min=[0, 0], max=[0.5, 1])
    case = square(QUICK | {"shape.west": west, "boundary": boundaries, "mesh.size": 0.05})
    streamlines = streamlines_of(level_of(case))
    first, last = (np.array([line[i, 0] for line in streamlines.lines]) for i in (0, -1))
    for x in (0.15, 0.3, 0.5, 0.7, 0.85):
        flow = 2 * np.sinh(2 * min(x, 1 - x)) / np.cosh(1)
        assert ((first < x) & (x < last)).sum() == pytest.approx(flow / streamlines.flow, abs=4)
