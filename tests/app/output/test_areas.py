"""Leaky areas in the pictures, and under --check."""

import numpy as np
import pytest
from matplotlib.image import imread

import curved_darcy as cd
from app.output.pictures.outline import area_outline, area_outline_in_slice
from groundwork.arrays import length
from tests.support import ball, mesh_of, run, square

LEAKY = {"pressure": 0, "leakance": 1}


def extent(lines):
    return length(np.diff(lines, axis=1)).sum()


def test_an_outline_has_its_straight_and_its_curved_parts():
    shapes = {"shape.field": cd.Rectangle(min=[-1, 0.5], max=[0.5, 2])}
    shapes["shape.pond"] = ball([0.5, 0.5], 0.2)
    mesh = mesh_of(square(shapes | {"boundary.top": LEAKY | {"over": "field - pond"}}))
    outline = area_outline(mesh, 0)
    assert extent(outline.lines[outline.inner]) == pytest.approx(0.6 + 0.1 * np.pi, rel=1e-4)
    assert extent(outline.lines[~outline.inner]) == pytest.approx(1)


def test_an_outline_in_a_slice():
    shapes = {"cube": cd.Box(min=[-1] * 3, max=[1] * 3), "pond": ball([0, 0, 0], 0.5)}
    shapes["layer"] = cd.Box(min=[0.7, -2, -2], max=[2, 2, 2])
    case = cd.Case(
        domain="cube",
        shape=shapes,
        boundary={"top": LEAKY | {"over": "pond | layer"}},
        mesh={"size": 0.7, "per_circle": 12},
    )
    outline = area_outline_in_slice(mesh_of(case), 0, axis=2, height=0.3)
    assert extent(outline.lines) == pytest.approx(2 + 0.8 * np.pi, rel=3e-3)


@pytest.mark.slow
def test_check_lists_and_draws_an_area(tmp_path):
    table = 'boundary.top={over="aquifer", pressure=0, leakance=1e-18}'
    output, _ = run("well", "--check", "--out", tmp_path, "--set", table)
    assert "leakage over aquifer" in output
    red, green, blue = imread(tmp_path / "mesh.png")[..., :3].transpose(2, 0, 1)
    assert ((green > red + 0.15) & (green > blue)).mean() > 0.01  # the first area's hatching
