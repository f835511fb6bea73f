"""Circles and spheres from tables, against closed forms."""

from pathlib import Path

import numpy as np
import pytest

import curved_darcy as cd
from app.case.geometry import geometry_of
from app.case.physics.model import physics_of
from meshes.sources.drawn import generation
from tests.support import ball, mesh_of, run, square, summary_in

pytestmark = pytest.mark.usefixtures("here")
WELLS = "name,x,y,radius,Q,head\nA,3,1,0.001,4,\nB,-4,2,0.002,-1,7\n"
QUICK = {"output.estimates": False, "method.scheme": "multiplier", "mesh.per_circle": 12}


def field(table=WELLS, changes=None):
    Path("wells.csv").write_text(table)
    return cd.Case(
        domain="rim - wells",
        shape={"rim": ball([0, 0], 10), "wells": cd.Circles(file="wells.csv")},
        boundary={"rim": {"pressure": 0}, "wells": {"rate": "Q"}},
    ).replace(QUICK | (changes or {}))


def test_named_wells_have_the_heads_of_their_images():
    z, radii, rates = np.array([[3 + 1j], [-4 + 2j]]), np.diag([1e-3, 2e-3]), np.array([4, -1])
    heads = np.log(10 * (abs(z - z.T) + radii) / abs(100 - z * z.T.conj())) @ rates / (2 * np.pi)
    solution = cd.solve(field(WELLS + "far,50,0,0.1,9,\n", {"method.degree": 3}))
    wells = [solution.boundaries[f"wells_{name}"] for name in "AB"]
    assert [well["outflow"] for well in wells] == pytest.approx(rates)
    assert [well["mean_pressure"] for well in wells] == pytest.approx(heads, rel=1e-4)
    assert ["wells.csv, line 4" in text for text in solution.warnings] == [True]


def test_a_row_with_its_own_table_has_its_columns_too():
    conditions = physics_of(field(WELLS, {"boundary.wells_B.pressure": "2*head"}), 2, 1).conditions
    assert (conditions["wells_A"].rate, conditions["wells_B"].value.constant) == (4, 14)


def test_columns_and_grids_share_a_formula():
    grid = cd.Grid(values=[[10, 20]], bounds=[[-10, -10], [10, 10]])
    changes = {"grid.ground": grid, "boundary.wells": {"pressure": "ground - depth"}}
    case = field("x,y,radius,depth\n-5,0,1,3\n5,0,1,4\n", changes)
    pressure = physics_of(case, 2, 1).conditions["wells"].value
    assert pressure(np.array([[-4.0, 0], [6, 0]])).tolist() == [7, 16]


def test_unnamed_rows_overlap_and_keep_their_own_data():
    """Two unit circles, each through the other's centre, keep two thirds of their outlines."""
    table = "x,y,d,q\n0,0,2,1\n1,0,2,3\n-5,0,1,-2\n"
    changes = {"shape.wells.radius": "d/2", "boundary.wells": {"flux": "q"}, "method.degree": 3}
    wells = cd.solve(field(table, changes)).boundaries["wells"]
    assert wells["measure"] == pytest.approx(8 * np.pi / 3 + np.pi, rel=1e-7)
    assert wells["outflow"] == pytest.approx((1 + 3) * 4 * np.pi / 3 - 2 * np.pi, rel=1e-7)


def test_rows_are_a_region_with_a_source_each():
    Path("ponds.csv").write_text("x,y,radius,seep\n0.3,0.3,0.2,5\n0.7,0.7,0.1,-3\n")
    ponds = {"shape.ponds": cd.Circles(file="ponds.csv"), "region.ponds.source": "seep"}
    solution = cd.solve(square(QUICK | ponds))
    assert solution.balance["outflow"] == pytest.approx(np.pi * (5 * 0.04 - 3 * 0.01), rel=1e-6)


def test_rows_keep_their_data_where_they_wrap_round_a_periodic_cell():
    Path("grains.csv").write_text("x,y,radius,q\n0.95,0.5,0.15,2\n0.3,0.5,0.1,-3\n")
    shapes = {"cell": cd.Rectangle(min=[0, 0], max=[1, 1]), "grains": cd.Circles(file="grains.csv")}
    case = cd.Case(domain="cell - grains", shape=shapes, periodic={"cell": "cell"})
    flux = physics_of(case.replace({"boundary.grains.flux": "q"}), 2, 1).conditions["grains"].value
    points = np.array([[0.1, 0.5], [0.2, 0.5]])
    assert flux(points, points).tolist() == [2, -3]
    solution = cd.solve(case.replace(QUICK | {"boundary.grains": {}}))
    assert solution.boundaries["grains"]["measure"] == pytest.approx(np.pi / 2)
    assert solution.warnings == []


def test_spheres_that_overlap_lose_their_caps():
    Path("grains.csv").write_text("x,y,z\n0,0,0\n0.6,0.8,0\n0,0,5\n")
    grains = cd.Spheres(file="grains.csv", radius=1)
    case = cd.Case(domain="grains", shape={"grains": grains}, flow={"source": 1})
    changes = {"boundary.grains.pressure": 0, "mesh.size": 0.6, "method.degree": 1}
    solution = cd.solve(case.replace(QUICK | changes))
    assert solution.boundaries["grains"]["measure"] == pytest.approx(10 * np.pi, rel=1e-4)


@pytest.mark.parametrize(
    ("table", "changes", "message"),
    [
        ("x,y,Q\n0,0,1\n", {}, "shape.wells.radius is missing"),
        (WELLS, {"shape.wells.radius": 1}, "conflicts with the column 'radius'"),
        (WELLS + "C,0,0,-1,1,\n", {}, "line 4: its radius = -1"),
        (WELLS + "C,0,0,1e-9,1,\n", {}, "line 4 is more than ten million times smaller"),
        (WELLS + "C,3,1,0.001,1,\n", {}, "wells_A and boundary.wells_C conflict"),
        (WELLS, {"boundary.wells.rate": "head"}, "line 2: its head is empty"),
        (WELLS, {"boundary.wells.rate": "q"}, "no column of wells.csv.*Did you mean 'Q'"),
        (WELLS, {"parameters.Q": 1}, "both a column"),
        (WELLS, {"boundary.wells_C.rate": 1}, "boundary.wells_C: no part"),
        (WELLS, {"barrier.wells": {}, "boundary.wells": None}, "is in the domain"),
        ("x,y,radius,Q\n0,0,1,1\n", {}, "Add a column 'name'"),
        ("name,x,y,radius,Q\nA,50,0,1,1\n", {}, "none of the shape's rows touches"),
    ],
)
def test_bad_input(table, changes, message):
    with pytest.raises(cd.InputError, match=message):
        mesh_of(field(table, changes))


def test_overlapping_rows_of_a_region_must_agree():
    changes = {"domain": "rim", "boundary.wells": None, "region.wells.permeability": "K"}
    with pytest.raises(cd.InputError, match="line 2 overlaps line 3, and has another K"):
        physics_of(field("x,y,radius,K\n0,0,1,1\n1,0,1,2\n", changes), 2, 1)


def test_circles_that_nearly_touch_are_meshed_in_one_pass(monkeypatch):
    attempts, attempt = [], generation._attempt
    monkeypatch.setattr(generation, "_attempt", lambda *a: attempts.append(a) or attempt(*a))
    table = "x,y,radius\n0,0,1\n1.601,1.2,1\n-5.4,7.198,1\n"
    mesh_of(field(table, {"boundary.wells": None, "mesh.per_circle": 24}))
    assert len(attempts) == 1


def test_points_need_no_file():
    shape = cd.Circles(points=np.array([[0, 0], [3, 0]]), radius=1)
    (built,) = geometry_of(cd.Case(domain="pair", shape={"pair": shape})).shapes
    assert [part.box.tolist() for part in built.parts] == [[[-1, -1], [1, 1]], [[2, -1], [4, 1]]]


def test_many_rows_are_listed_as_a_total_and_its_extremes():
    rows = [f"<b>{n},{n % 5},{n // 5},0.2,{n}" for n in range(25)]
    Path("wells.csv").write_text("\n".join(["name,x,y,radius,Q", *rows]))
    Path("case.toml").write_text(
        'domain = "rim - wells"\nshape.rim = { type = "circle", center = [2, 2], radius = 4 }\n'
        'shape.wells = { type = "circles", file = "wells.csv" }\nboundary.wells.rate = "Q"\n'
        "boundary.rim.pressure = 0\nmesh.per_circle = 6\nmethod.degree = 1\noutput.plots = false\n"
    )
    output, _ = run("case.toml")
    total = next(line for line in output.splitlines() if "wells (25 rows)" in line)
    assert float(total.split()[3]) == pytest.approx(300)
    assert "wells_<b>24" in output
    assert output.count("wells_") <= 4
    assert "<b>" not in Path("results/case/report.html").read_text()
    assert len(summary_in("results/case")["levels"][0]["boundaries"]) == 26
