"""Paths, profiles and flow nets, in files and pictures."""

import csv
import json

import numpy as np
import pytest

import curved_darcy as cd
from app.output.pictures.maps import new_map
from app.output.pictures.views import views_of
from app.paths.streamlines import LINES
from groundwork.simplex import determinant
from tests.support import ANNULUS_FLOW, annulus, ball, level_of, square

NAME = "=<b>../x"
QUICK = {"output.estimates": False}
EXACTING = QUICK | {"method.scheme": "multiplier", "method.degree": 3}


def rows_of(path):
    with path.open() as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    paths = {NAME: cd.Path(from_="rim", count=8, backward=True), "one": {"start": [[2, 0]]}}
    profiles = {NAME: cd.Profile(points=[[-2, 0], [2, 0], [0, 2]], count=30)}
    solution = cd.solve(annulus({"path": paths, "profile": profiles}))
    solution.write(folder := tmp_path_factory.mktemp("paths"))
    return solution, folder


def test_the_tables_hold_the_figures(written):
    solution, folder = written
    rows, points = rows_of(folder / "paths.csv"), rows_of(folder / "path-points.csv")
    assert [row["path"] for row in rows] == [f"'{NAME}"] * 8 + ["one"]
    assert float(rows[3]["time"]) == solution.paths[NAME][3]["time"]
    assert float(rows[3]["time_bar"]) == solution.estimates["paths"][NAME][3]["time"]
    own = [row for row in points if (row["path"], row["number"]) == (f"'{NAME}", "3")]
    for row, end in ((own[0], "start"), (own[-1], "end")):
        assert [float(row[a]) for a in "xy"] == pytest.approx(solution.paths[NAME][3][end])
    times, track = solution.track(NAME, 3)
    assert times.tolist() == [float(row["time"]) for row in own]
    assert (track**2).sum(axis=1) == pytest.approx(4 - 2 * times / np.log(4), abs=0.01)


def test_paraview_reads_the_paths(written):
    from vtkmodules.vtkIOXML import vtkXMLPolyDataReader

    reader = vtkXMLPolyDataReader()
    reader.SetFileName(str(written[1] / "paths.vtp"))
    reader.Update()
    lines = reader.GetOutput()
    assert lines.GetNumberOfLines() == 9
    assert lines.GetCellData().GetArray("group").GetValue(8) == 1
    latest = max(path["time"] for path in written[0].paths[NAME])
    assert lines.GetPointData().GetArray("time").GetRange() == (0, latest)


def test_names_stay_text_and_the_summary_runs_again(written):
    solution, folder = written
    page = (folder / "report.html").read_text()
    assert NAME not in page
    assert page.count("<img") == 6
    files = json.loads((folder / "summary.json").read_text())["files"]
    assert {"paths.png", "breakthrough.png", "profiles.png", "profiles.csv"} < set(files)
    assert cd.load(folder / "summary.json").path == solution.case.path


def test_a_case_with_a_function_is_written(tmp_path):
    changes = {"flow.porosity": lambda x: 1 + x[0], "path.p.start": [[0, 0.5]]}
    cd.solve(square(QUICK | changes | {"output.plots": False})).write(tmp_path)
    assert float(rows_of(tmp_path / "paths.csv")[0]["time"]) == pytest.approx(1.5)


def test_a_profile_is_blank_in_a_hole(written):
    samples = written[0].profiles[NAME]
    assert samples[-1]["distance"] == pytest.approx(4 + 8**0.5)
    for sample in samples:
        radius = np.hypot(*sample["point"])
        exact = None if radius < 0.5 else pytest.approx(np.log(2 / radius) / np.log(4), abs=1e-3)
        assert sample["pressure"] == exact
    assert [row["ux"] for row in rows_of(written[1] / "profiles.csv")].count("") == 4


def test_geojson_is_in_degrees(tmp_path):
    """In any zone of UTM, the point (500000, 0) is on the equator and the zone's meridian."""
    pytest.importorskip("pyproj")
    place = {"shape.cell": cd.Rectangle(min=[500_000, -1], max=[500_002, 1])}
    changes = {"crs": "EPSG:32632", "path.p.start": [[500_000, 0]], "output.plots": False}
    cd.solve(square(place | changes)).write(tmp_path)
    (feature,) = json.loads((tmp_path / "paths.geojson").read_text())["features"]
    assert feature["geometry"]["coordinates"][0] == pytest.approx([9, 0], abs=1e-9)
    assert feature["properties"]["time"] == pytest.approx(4)


def test_entering_and_leaving():
    """Under a water table cos 3πx, 3 tanh 3π goes in and out."""
    changes = {"boundary": {"cell_top": {"pressure": "cos(3*pi*x)"}}, "mesh.size": 0.07}
    boundaries = cd.solve(square(EXACTING | changes)).boundaries
    top, side = boundaries["cell_top"], boundaries["cell_left"]
    assert (top["entering"], top["leaving"]) == pytest.approx([3 * np.tanh(3 * np.pi)] * 2, 1e-4)
    assert top["leaving"] - top["entering"] == pytest.approx(top["outflow"], abs=1e-15)
    assert 0 <= side["entering"] + side["leaving"] < 1e-12


def test_streamlines_carry_equal_flows_from_boundary_to_boundary():
    streamlines = views_of(level_of(annulus(EXACTING))).streamlines
    assert streamlines.flow == pytest.approx(ANNULUS_FLOW / LINES, rel=1e-5)
    starts, ends = (np.array([line[i] for line in streamlines.lines]) @ [1, 1j] for i in (0, -1))
    assert ends == pytest.approx(4 * starts, abs=0.01)
    assert max(abs(np.diff(line @ [1, 1j])).max() for line in streamlines.lines) < 0.2
    assert np.diff(np.sort(np.angle(ends))) == pytest.approx(2 * np.pi / LINES, abs=0.01)


def test_recharge_begins_streamlines_where_it_enters():
    """A share x of the outflow passes x, and so must that share of the lines."""
    changes = {"boundary.cell_left": None, "flow.source": 1}
    lines = views_of(level_of(square(QUICK | changes))).streamlines.lines
    begin = np.sort([line[0, 0] for line in lines])
    assert begin == pytest.approx((np.arange(len(lines)) + 0.5) / len(lines), abs=2 / len(lines))


def test_a_periodic_cells_streamlines_cross_it_once():
    views = views_of(level_of(square(QUICK | {"boundary": None, "periodic.cell": "cell"})))
    ends = np.array([line[[0, -1]] for line in views.streamlines.lines])
    assert ends[:, :, 0] == pytest.approx(np.tile([0, 1], (LINES, 1)), abs=1e-3)
    assert np.sort(ends[:, 1, 1]) == pytest.approx((np.arange(LINES) + 0.5) / LINES)
    assert determinant(views.outline.ends).sum() / 2 == pytest.approx(1)


def test_the_colours_reach_a_well_between_the_pixels():
    views = views_of(level_of(annulus(QUICK | {"shape.well.radius": 1e-4})))
    assert np.nanmax(views.raster.pressure) < 0.7
    assert views.pressure_range == pytest.approx((0, 1), abs=1e-3)
    assert new_map(views, "").wells == pytest.approx(np.zeros((1, 2)), abs=1e-5)


@pytest.mark.parametrize(("width", "notes"), [(4, []), (50, ["Vertically stretched 10 times"])])
def test_a_stretched_map_says_so(width, notes):
    views = views_of(level_of(square(QUICK | {"shape.cell.max": [width, 1], "mesh.size": 1})))
    assert [text.get_text().split(",")[0] for text in new_map(views, "").figure.texts] == notes


def test_a_slice_has_the_true_outline():
    shapes = {"shape.rim": ball([0, 0, 0], 2), "shape.well": ball([0, 0, 0], 1)}
    coarse = {"mesh": {"size": 1, "per_circle": 12}, "method.degree": 1}
    lines = views_of(level_of(annulus(QUICK | shapes | coarse))).outline.lines
    assert abs(abs(np.hypot(*lines.T) - 1.5) - 0.5).max() < 0.01
    assert determinant(lines).sum() / 2 == pytest.approx(3 * np.pi, rel=0.01)
