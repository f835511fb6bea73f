"""Shapes from surveys, slender domains, and the warnings about shapes and regions."""

import re
from pathlib import Path

import numpy as np
import pytest

import curved_darcy as cd
from tests.support import annulus, ball, mesh_of


def surveyed(kind, points, **tables):
    np.savetxt("shore.csv", points, delimiter=",")
    shape = {"shore": {"type": kind, "file": "shore.csv"}} | tables.pop("shape", {})
    case = cd.Case(domain="shore", shape=shape, boundary={"shore": {"pressure": 0}})
    return case.replace({"flow.source": 1, "method.degree": 1} | tables)


def round_about(count, radius=1.0):
    t = np.linspace(0, 2 * np.pi, count, endpoint=False)
    return np.c_[np.cos(t), np.sin(t)] * np.reshape(radius, (-1, 1))


@pytest.mark.slow
def test_a_spline_that_strays_suggests_a_polygon():
    bank = [(np.sin(y), y) for y in range(30)]
    (warning,) = mesh_of(surveyed("outline", [*bank, (60, 29), (60, 0)])).warnings
    assert "strays" in warning
    assert "polygon" in warning
    assert mesh_of(surveyed("outline", round_about(4))).warnings == ()


@pytest.mark.parametrize("diagonals", [False, True])
def test_the_steps_of_a_raster_are_smoothed_away(diagonals):
    x = np.arange(-30, 30) + 0.5
    heights = np.round(np.sqrt(900 - x**2))
    top = np.c_[np.c_[x - 0.5, heights], np.c_[x + 0.5, heights]].reshape(-1, 2)
    steps = np.vstack([top, -top])
    if diagonals:  # through the pixels nearest to the circle
        steps = np.round(round_about(4000, 30))
    solution = cd.solve(surveyed("outline", [512_000, 5_403_000] + 25 * steps))
    shore = solution.boundaries["shore"]
    assert shore["outflow"] == pytest.approx(np.pi * 750**2, rel=1e-2)
    assert shore["measure"] == pytest.approx(2 * np.pi * 750, rel=1e-2)
    assert "pixels of a raster, 25 wide" in solution.warnings[0]


@pytest.mark.slow
def test_a_long_winding_curve():
    radius = "(1 + 0.02*cos(40*t))"
    curve = {"type": "curve", "x": f"{radius}*cos(t)", "y": f"-{radius}*sin(t)", "t": [0, "2*pi"]}
    solution = cd.solve(surveyed("outline", [], shape={"shore": curve}))
    assert solution.boundaries["shore"]["outflow"] == pytest.approx(np.pi * (1 + 0.02**2 / 2), 1e-7)
    assert solution.warnings == []


@pytest.mark.slow
def test_a_polygon_of_many_corners_round_a_well():
    corners = round_about(1500)[np.random.default_rng(0).random(1500) < 0.8]
    case = surveyed("polygon", corners, shape={"well": ball([0, 0], 1e-3)}, domain="shore - well")
    changes = {"flow.source": 0, "boundary.well.rate": 1, "method.degree": 2}
    figures = cd.solve(case.replace(changes)).boundaries
    sides = np.linalg.norm(corners - np.roll(corners, 1, axis=0), axis=1)
    assert figures["shore"]["measure"] == pytest.approx(sides.sum(), rel=1e-12)
    assert figures["well"]["mean_pressure"] == pytest.approx(np.log(1e-3) / (2 * np.pi), rel=1e-4)


@pytest.mark.parametrize("kind", ["polygon", "outline"])
def test_too_many_points_are_refused(kind):
    points = round_about(20_001)
    inline = {"shore": {"type": kind, "points": points.tolist()}}
    for case in (surveyed(kind, points), surveyed(kind, points, shape=inline)):
        with pytest.raises(cd.InputError, match=r"20,001.*the limit is 20,000\. Thin"):
            cd.solve(case)


@pytest.mark.slow
def test_a_long_strip_is_solved_at_the_default_size():
    case = cd.Case(
        domain="a",
        shape={"a": cd.Rectangle(min=[0, 0], max=[10_000, 1])},
        boundary={"a_left": {"pressure": 1}, "a_right": {"pressure": 0}},
        mesh={"max_cells": 50_000},
        method={"degree": 1},
    )
    solution = cd.solve(case)
    assert solution.boundaries["a_right"]["outflow"] == pytest.approx(1e-4, rel=1e-6)
    assert solution.warnings == []


def test_doubts_about_files_reach_the_result():
    Path("shore.csv").write_text("lat,lon\n60,10\n60,10.2\n60.1,10.2\n")
    text = 'title = "Rivière"\ndomain = "a"\nshape.a = {type = "polygon", file = "shore.csv"}\n'
    Path("case.toml").write_bytes(text.encode("cp1252"))
    code_page, degrees = cd.solve(cd.load("case.toml")).warnings
    assert "case.toml is not UTF-8" in code_page
    assert "suggests degrees" in degrees


@pytest.mark.parametrize(
    ("regions", "said"),
    [
        ({"a": {"source": 1}, "b": {"permeability": 2}}, ["b gives no source"]),
        ({"a": {"permeability": "1 + x*x"}, "b": {"source": 1}}, ["b gives no permeability"]),
        ({"a": {"source": 1}, "b": {"source": 0}, "c": {}}, []),
        ({"a": {"source": 1}, "b": {"source": 2}, "c": {}}, ["c gives no source"]),
        ({"a": {"permeability": "2/2"}, "b": {"source": 1}}, []),
    ],
)
def test_an_inner_region_that_resets_the_outer_one(regions, said):
    radii = {"a": 1.6, "b": 1.2, "c": 0.8}
    shapes = {f"shape.{name}": ball([0, 0], radii[name]) for name in regions}
    warnings = mesh_of(annulus(shapes | {"region": regions})).warnings
    assert [text.removeprefix("region.").split(",")[0] for text in warnings] == said


@pytest.mark.parametrize(
    ("domain", "idle"),
    [
        ("(rim | (arm & east)) - well", []),  # the cut lies within the rim
        ("(rim | arm) - (well & east)", ["east"]),
    ],
)
def test_a_shape_that_only_cuts_another_has_an_effect(domain, idle):
    shapes = {
        "shape.arm": cd.Rectangle(min=[-3, -0.2], max=[3, 0.2]),
        "shape.east": cd.Rectangle(min=[-1, -4], max=[4, 4]),
    }
    warnings = mesh_of(annulus(shapes | {"domain": domain})).warnings
    assert [re.match(r"shape\.(\w+) has no effect", text)[1] for text in warnings] == idle
