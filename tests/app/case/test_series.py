"""A case's times and series, before any mesh."""

import datetime
import json
from pathlib import Path

import numpy as np
import pytest

import curved_darcy as cd
from app.case.inputs.rows import rows_of
from app.case.inputs.series import output_times, series_of, series_warnings
from app.case.physics.assignment import boundary_tables, region_tables
from app.case.stored import inputs_of
from app.results.summary import case_as_json
from tests.support import annulus

pytestmark = pytest.mark.usefixtures("here")
DATED = {"time.start": datetime.date(2024, 3, 25), "time.unit": "hour"}
FILE = {"series.pump": {"file": "pump.csv"}}


def pumped(changes=None, table=""):
    Path("pump.csv").write_text(table)
    given = {
        "time": {"at": [1, 2], "initial": 0},
        "series.pump": {"points": [[0, 5]]},
        "boundary.well": {"rate": "pump"},
    }
    return annulus(given | (changes or {}))


def points(case, name="pump"):
    own = series_of(case)[name]
    return own.times.tolist(), own.values.tolist()


def test_dates_of_toml_and_python_survive_the_summary():
    Path("case.toml").write_text(
        'time = { start = 2024-03-25T06:00:00+01:00, unit = "hour", initial = 0, at = '
        '{ from = 2024-03-25T06:00:00Z, to = "25 Mar 2024 10:00", count = 4 } }\n'
        'series.pump.points = [[2024-03-25, 1], ["1/2", 2], ["25.03.2024 08:00", 3]]\n'
    )
    loaded = cd.load("case.toml")
    times = cd.Times(from_=np.datetime64("2024-03-25T07:00"), to=4, count=4)
    for case in (loaded, loaded.replace({"time.at": times})):
        stored = cd.Case(**json.loads(json.dumps(case_as_json(case, {}))))
        assert output_times(stored).tolist() == [1, 2, 3, 4]
        assert points(stored) == ([-6, 0.5, 2], [1, 2, 3])


def test_a_time_that_rounding_puts_after_a_step_is_at_the_step():
    case = pumped({"time.at": ["0.1 + 0.2"], "series.pump.points": [[0, 1], [0.3, 0]]})
    assert output_times(case).tolist() == [0.3]


def test_rows_may_be_newest_first_unordered_or_repeated():
    for rows, warned in (("2,7\n1,6\n1,6\n0,5", False), ("0,5\n2,7\n1,6\n2,7", True)):
        case = pumped(FILE, f"t,Q\n{rows}\n")
        assert points(case) == ([0, 1, 2], [5, 6, 7])
        assert any("out of order" in text for text in series_warnings(case)) == warned
    assert list(inputs_of(case)) == ["pump.csv"]


def test_the_corners_of_steps_are_steps():
    case = pumped({"series.pump.points": [[0, 0], [0, 5], [1, 5], [1, 2], [3, 2]]})
    assert series_of(case)["pump"](np.array([-0.5, 0, 0.9, 1, 9])).tolist() == [0, 5, 5, 2, 2]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"time.initial": None}, r"time\.initial is missing.*steady"),
        ({"time.at": []}, r"time\.at = \[\]: it is empty"),
        ({"time.at": [0, 1]}, r"time\.at: 0 is time 0, which is the initial state"),
        ({"time.at": [1, -1]}, r"time\.at: -1 is before time 0"),
        ({"time.at": [1, 3, 2]}, r"time\.at: .*ascend, but 2 follows 3"),
        ({"time.at": list(range(1, 1002))}, r"time\.at.*limit is 1,000"),
        ({"time.at": {"from": 0, "to": 1, "count": 3}}, r"time\.at\.from: 0 is time 0"),
        ({"time.at": {"from": 1, "to": 2, "count": 1001}}, r"time\.at\.count = 1001"),
        ({"time.at": {"from": 1, "to": 2, "step": 1}}, r"time\.at\.step: unknown key"),
        ({"time.at": ["2024-03-26"]}, r"time\.at has dates, which need time\.start"),
        ({"time.start": "2024-03-25"}, "time: 'start' needs 'unit'"),
        (DATED | {"time.start": "03/04/2024"}, r"time\.start: .*two ways"),
        (DATED | {"time.at": ["26/03/24"]}, r"time\.at: .*two ways"),
        (DATED | {"time.at": ["2024-04-31"]}, r"time\.at: '2024-04-31' is not a date"),
        ({"series.t": {"points": [[0, 1]]}}, r"series\.t: that name is reserved"),
        ({"parameters.pump": 1}, r"series\.pump: a parameter has that name"),
        ({"series.pump.points": []}, r"series\.pump\.points = \[\]"),
        ({"series.pump.points": [[0, 1]] * 100_001}, r"series\.pump\.points.*limit is 100,000"),
        ({"series.pump.points": [[1, 1], [0, 2]]}, r"series\.pump\.points: .*ascend"),
        ({"series.pump.points": [[0, 1], [1, 2], [1, 3]]}, "point 3 repeats a time"),
        (FILE, r"boundary\.well\.rate: series\.pump has several.*Q, T"),
        (FILE | {"series.pump.column": "q"}, r"series\.pump: .*no column 'q'.*Did you mean 'Q'"),
    ],
)
def test_refusals(changes, cause):
    with pytest.raises(cd.InputError, match=cause):
        output_times(pumped(changes, "t,Q,T\n0,1,2\n"))


def test_warnings():
    assert series_warnings(pumped()) == []
    (unused,) = series_warnings(pumped({"boundary.well.rate": 1}))
    assert unused.startswith("series.pump has no effect")
    table = "date,Q (l/s)\n2023-03-25,1\n2023-03-26,2\n"
    early, unit = series_warnings(pumped(DATED | FILE, table))
    assert "constant in this run" in early
    assert "not converted" in unit
    late = {"series.pump": {"points": [[1, 800], [5, 0]], "interpolation": "steps"}}
    assert "begins at time 1, and has its first value, 800," in series_warnings(pumped(late))[0]


def well_field(rate, table, wells="name,x,y,plan,C\nA,1,0,pump,2\nB,0,1,40,3\n"):
    Path("wells.csv").write_text(wells)
    shape = cd.Circles(file="wells.csv", radius=0.1)
    case = pumped(FILE | {"shape.well": shape, "boundary.well.rate": rate}, table)
    return case, rows_of(case), {"t": "t", "pump": "pump"}


def assigned(case, *rest):
    return [dict(boundary_tables(case, *rest)[f"well_{own}"].columns) for own in "AB"]


def test_each_well_of_a_table_takes_its_own_series():
    wide = "t,B,A\n0,1,2\n1,3,4\n"
    case, *rest = well_field("2*pump", wide)
    assert assigned(case, *rest) == [{"pump": "pump[A]"}, {"pump": "pump[B]"}]
    assert points(case, "pump[A]") == ([0, 1], [2, 4])
    stored = case.replace({"boundary.well": {"rate": "plan", "storage": "C"}})
    assert assigned(stored, *rest) == [{"plan": "pump[A]", "C": 2}, {"plan": 40, "C": 3}]
    assert series_warnings(stored) == []
    (idle,) = series_warnings(well_field("pump", "t,A,B,b\n0,1,2,3\n")[0])
    assert "no row has, such as 'b'" in idle
    assert assigned(*well_field("pump", "t,Q\n0,1\n")) == [{"pump": "pump"}] * 2


def test_a_well_does_not_take_the_series_of_another():
    for table in ("t,A,C\n0,1,2\n", "t,A\n0,1\n", "well,t,Q\nA,0,1\nA,1,2\n"):
        with pytest.raises(cd.InputError, match=r"line 3: series\.pump has no values for 'B'"):
            assigned(*well_field("pump", table))
    with pytest.raises(cd.InputError, match=r"boundary\.well: series\.pump has several"):
        assigned(*well_field("pump", "t,A,B\n0,1,2\n", wells="x,y\n1,0\n0,1\n"))


def test_columns_by_position_cannot_change_in_time():
    case, *rest = well_field(1, "t,Q\n0,1\n")
    with pytest.raises(cd.InputError, match=r"region\.well\.source uses both 'pump'"):
        region_tables(case.replace({"region.well.source": "C*pump"}), *rest)
    storage = region_tables(case.replace({"region.well.storage": "C"}), *rest)["well"].storage
    assert storage(np.array([[1.0, 0], [0, 1], [0, 0]])).tolist() == [2, 3]


def test_wells_pump_what_their_own_series_say():
    long = (
        "well,date,Q\nA,2024-03-25,1\nB,2024-03-25,4\nA,2024-03-25 02:00,5\nB,2024-03-25 03:00,1\n"
    )
    changes = {"flow.storage": 1, "output.estimates": False, "mesh": {"per_circle": 8}}
    solution = cd.solve(well_field("pump", long)[0].replace(DATED | changes))
    rates = [[own["boundaries"][f"well_{n}"]["outflow"] for n in "AB"] for own in solution.times]
    assert np.array(rates) == pytest.approx(np.array([[3, 3], [5, 2]]), rel=1e-5)
