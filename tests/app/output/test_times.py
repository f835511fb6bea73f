"""The tables and the files of a transient run."""

import csv
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.image import imread
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLPUnstructuredGridReader

import curved_darcy as cd
from app.output.csv_files import csv_files
from app.output.pictures.times import suits_logarithm, times_picture
from app.output.tables import result_tables
from app.output.writing import planned_files
from tests.support import run, slow, summary_in

# p = x + 3t, which the scheme holds exactly in space.
CASE = """
domain = "plot"
shape.plot = { type = "rectangle", min = [0, 0], max = [1, 1] }
mesh.size = 0.5
flow = { storage = 2, source = 6 }
boundary.plot_left.pressure = "level"
boundary.plot_right.flux = -1
series.level.file = "level.csv"
time = { initial = "x", start = 2024-03-25, unit = "day", at = [0.5, 2024-03-26, 2] }
profile.across = { points = [[0, 0.5], [1, 0.5]], count = 3 }
output.probes = [[0.25, 0.5]]
"""
TIMES, DATES = [0.5, 1, 2], ["2024-03-25 12:00", "2024-03-26 00:00", "2024-03-27 00:00"]


@pytest.fixture
def case_file(here):
    Path("level.csv").write_text("date;level\n25.03.2024;0\n27.03.2024;6\n")
    Path("case.toml").write_text(CASE)
    return "case.toml"


def rows_in(text):
    return list(csv.DictReader(text.splitlines()))


@pytest.mark.parametrize("ranks", [1, slow(3)])
def test_the_files_hold_every_time(case_file, ranks):
    printed, _ = run(case_file, "--out", "out", ranks=ranks)
    summary, rows = summary_in("out"), rows_in(Path("out/times.csv").read_text())
    assert [(float(row["time"]), row["date"]) for row in rows] == [*zip(TIMES, DATES, strict=True)]
    level = summary["levels"][0]
    for row, own, bars in zip(rows, level["times"], level["estimates"]["times"], strict=True):
        pressure = float(row["probes.0.pressure"])
        assert (
            pressure == own["probes"][0]["pressure"] == pytest.approx(0.25 + 3 * own["time"], 1e-5)
        )
        assert float(row["probes.0.pressure_bar"]) == bars["probes"][0]["pressure"]
        assert float(row["boundaries.plot_left.outflow"]) == pytest.approx(1, abs=1e-4)
        assert float(row["balance.stored"]) == pytest.approx(6, abs=1e-4)
    samples = rows_in(Path("out/profiles.csv").read_text())
    assert [float(row["time"]) for row in samples] == np.repeat(TIMES, 3).tolist()
    for row in samples:
        assert float(row["pressure"]) == pytest.approx(
            float(row["x"]) + 3 * float(row["time"]), 1e-5
        )

    series = list(ElementTree.parse("out/fields.pvd").iter("DataSet"))
    assert [float(own.get("timestep")) for own in series] == TIMES
    for time, own in zip(TIMES, series, strict=True):
        reader = vtkXMLPUnstructuredGridReader()
        reader.SetFileName(f"out/{own.get('file')}")
        reader.Update()
        grid = reader.GetOutput()
        assert grid.GetNumberOfCells() == level["cells"]
        x = vtk_to_numpy(grid.GetPoints().GetData())[:, 0]
        pressure = vtk_to_numpy(grid.GetPointData().GetArray("pressure"))
        assert pressure == pytest.approx(x + 3 * time, abs=1e-4)

    written = {own.relative_to("out").as_posix() for own in Path("out").rglob("*.*")}
    written = {name for name in written if not name.startswith(".")}
    assert written == set(summary["files"]) <= set(planned_files(cd.load(case_file), ranks))
    assert imread("out/times.png").std() > 0
    for text in (printed, Path("out/report.html").read_text()):
        assert "Probe pressure by time" in text
        assert "Boundaries at time 2 (2024-03-27 00:00)" in text
        assert "storage fills at a rate of 6" in text


@pytest.mark.slow
def test_a_run_is_resumed_repeated_and_replaced(case_file):
    options = ("--out", "out", "--set", "output.plots=false")
    first = run(case_file, *options)[0]
    again = run(case_file, *options, "--resume")[0]
    assert first[first.index("Boundary outflow") :] == again[again.index("Boundary outflow") :]
    run(case_file, *options, "--resume", "--levels", "2")
    assert [row["date"] for row in rows_in(Path("out/times.csv").read_text())] == DATES * 2
    run("out/summary.json", *options, "--set", "time.at=1")
    assert sorted(path.name for path in Path("out/fields").glob("*.pvtu")) == ["time-0000.pvtu"]
    Path("level.csv").write_text("t,level\n0,1\n")
    assert "has changed" in run("out/summary.json", status=2)[1]


def test_many_wells_at_many_times_stay_readable(case_file):
    summary = cd.solve(cd.load(case_file))._summary
    level, wells = summary.levels[0], [f"wells_{n}" for n in range(100)]

    def at(time):
        row = {"measure": 1.0, "entering": 0.0, "leaving": 1.0, "outflow": 1.0}
        figures = {name: row | {"mean_pressure": -n * time} for n, name in enumerate(wells)}
        given = {"boundaries": {name: {"outflow": 1.0} for name in wells}}
        return level.times[0] | {"time": time, "boundaries": figures, "given": given}

    times = [at(1 + n * 1e-7) for n in range(200)]
    bars = {"boundaries": {name: {"outflow": 0.0, "mean_pressure": 1e-9} for name in wells}}
    estimates = replace(level.estimates, times=[level.estimates.times[0] | bars] * 200, **bars)
    last = {key: times[-1][key] for key in ("boundaries", "given")}
    level = replace(level, times=times, estimates=estimates, **last)
    case = summary.case.replace({"shape.wells": cd.Circles(file="wells.csv")})
    summary = replace(summary, case=case, levels=[level])

    tables = [own for own in result_tables(summary) if own.title.startswith("Boundary ")]
    assert all("mean pressure" in own.title for own in tables)  # the rates are constant
    headings = [heading for own in tables for heading in own.headings[2:]]
    assert headings == ["wells (100 rows)", *wells[-7:]]
    assert float(tables[0].rows[0][2].split()[0]) == pytest.approx(-49.5)
    for table in tables:
        assert len({row[0] for row in table.rows}) == len({row[1] for row in table.rows}) == 25
        assert max(len("  ".join(row)) for row in table.rows) <= 100
    assert "93 more" in tables[-1].note
    assert "all 200 times" in tables[-1].note
    rows = rows_in(csv_files(summary)["times.csv"])
    assert [float(row["boundaries.wells_1.mean_pressure"]) for row in rows] == [
        -own["time"] for own in times
    ]
    assert times_picture(case, level).startswith(b"\x89PNG")


def test_the_axis_is_logarithmic_for_times_that_span_decades():
    assert suits_logarithm(np.geomspace(1e-4, 1, 9))
    assert not suits_logarithm(np.linspace(1e-4, 1, 9))
    assert not suits_logarithm(np.array([1.0, 2, 4]))
