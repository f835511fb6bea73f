"""Wells that lie within each other, and grains that may."""

from pathlib import Path

import pytest

import curved_darcy as cd
from app.case.geometry import geometry_of

pytestmark = pytest.mark.usefixtures("here")
NESTED = "name,x,y,radius,Q\nA,0,0,1,100\nB,0.5,0,0.5,200\n"
APART = "name,x,y,radius,Q\nA,0,0,1,100\nB,5,0,0.5,200\n"


def check(table, condition, changes=None):
    Path("wells.csv").write_text(table)
    shapes = {"rim": cd.Circle(center=[0, 0], radius=50), "wells": cd.Circles(file="wells.csv")}
    case = cd.Case(domain="rim - wells", shape=shapes, boundary={"wells": condition})
    return geometry_of(case.replace(changes or {}))


@pytest.mark.parametrize("condition", [{"rate": "Q"}, {"rate": 1}, {"pressure": "Q"}])
def test_a_well_within_a_well_is_refused(condition):
    with pytest.raises(cd.InputError, match=r"wells\.csv, line 3 lies within that of .*line 2"):
        check(NESTED, condition)


@pytest.mark.parametrize(
    "other", [cd.Circles(points=[[5, 0]], radius=2), cd.Ellipse(center=[5, 0], radii=[1, 2])]
)
def test_a_well_within_another_shape_with_a_rate_is_refused(other):
    changes = {"domain": "rim - (wells | pit)", "shape.pit": other, "boundary.pit.rate": 7}
    with pytest.raises(cd.InputError, match=r"boundary\.pit and boundary\.wells_B conflict"):
        check(APART, {"rate": "Q"}, changes)


@pytest.mark.parametrize(
    ("table", "condition", "changes"),
    [
        (NESTED, {}, {}),
        (NESTED, {"pressure": 0}, {}),
        (NESTED.replace("name", "id"), {"rate": 1}, {}),
        (APART, {"rate": "Q"}, {"boundary.rim.rate": -300}),
    ],
)
def test_where_no_condition_is_lost_rows_may_overlap(table, condition, changes):
    assert len(check(table, condition, changes).shapes[1].parts) == 2
