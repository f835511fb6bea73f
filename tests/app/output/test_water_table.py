"""The water table in the files, the tables and the pictures, against closed forms."""

import csv
import io
import re

from mpi4py import MPI

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.image import imread

import curved_darcy as cd
from app.output.pictures.views import views_of
from app.output.pictures.water import DRY
from app.output.vtk import write_fields
from app.output.water_table import WATER_TABLE, water_table_files
from app.output.writing import planned_files
from groundwork.arrays import length
from tests.support import ball, level_of, square

QUICK = {"output.estimates": False}
# Polubarinova-Kochina's heights: of the surface half-way, and of the top of the seepage face.
MIDDLE, EXIT = 0.891938476788, 0.662382


def dam(changes=None):
    return cd.Case(
        domain="dam",
        shape={
            "dam": cd.Rectangle(min=[0, 0], max=[0.5, 1]),
            "pool": cd.Rectangle(min=[0, -1], max=[1, 0.5]),
        },
        flow={"soil": "sharp"},
        boundary={
            "dam_left": {"pressure": 1},
            "tail": {"within": "pool", "of": "dam_right", "pressure": 0.5},
            "dam_right": {"pressure": "y", "only": "out"},
        },
    ).replace(QUICK | (changes or {}))


def columns(text):
    names, *rows = csv.reader(io.StringIO(text))
    return dict(zip(names, np.array(rows, dtype=float).reshape(-1, len(names)).T, strict=True))


def table_of(case, comm=MPI.COMM_WORLD):
    text = water_table_files(level_of(case.replace(QUICK), comm))[WATER_TABLE]
    return columns(comm.bcast(text))


def point_data(folder, case):
    """The arrays of a field file that are floats."""
    write_fields(folder, level_of(case.replace(QUICK)))
    head, data = (folder / "fields/piece-0000.vtu").read_bytes().split(b'"raw">\n_', 1)
    pattern = r'Name="(\w+)" type="Float64" NumberOfComponents="(\d)".*offset="(\d+)"'
    arrays = {}
    for name, components, offset in re.findall(pattern, head.decode()):
        count = int.from_bytes(data[int(offset) :][:8], "little") // 8
        arrays[name] = np.frombuffer(data, "<f8", count, int(offset) + 8).reshape(
            -1, int(components)
        )
    return {name: own.T.squeeze() for name, own in arrays.items()}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dam")
    solution = cd.solve(dam({"profile.up": {"points": [[0.4, 0], [0.4, 1]], "count": 11}}))
    solution.write(folder)
    return folder, solution


def test_the_surface_in_a_rectangular_dam(results):
    branch, x, y = columns((results[0] / WATER_TABLE).read_text()).values()
    assert not branch.any()
    assert (np.diff(x) > 0).all()
    assert np.interp([0, 0.25, 0.5], x, y) == pytest.approx([1, MIDDLE, EXIT], abs=0.012)
    assert WATER_TABLE in planned_files(dam(), 1)
    assert WATER_TABLE not in planned_files(square(), 1)


@pytest.mark.slow
def test_the_surface_converges():
    _, x, y = table_of(dam({"mesh.size": 0.0125})).values()
    assert np.interp(0.25, x, y) == pytest.approx(MIDDLE, abs=2e-3)


def test_the_tables_have_the_steps_and_the_active_length(results):
    report = (results[0] / "report.html").read_text()
    assert "Newton steps" in report
    assert "time steps" not in report
    assert ">active<" in report
    rows = csv.DictReader(io.StringIO((results[0] / "boundaries.csv").read_text()))
    active = {row["boundary"]: float(row["active"]) for row in rows if row["active"]}
    assert active == {"dam_right": pytest.approx(EXIT - 0.5, abs=0.02)}


def test_dry_ground_is_shaded_and_has_no_profile(results):
    folder, solution = results
    picture = imread(folder / "pressure.png")[..., :3]
    assert (np.abs(picture - to_rgb(DRY)).max(axis=2) < 0.01).mean() > 0.02
    assert [own["pressure"] is None for own in solution.profiles["up"]][7::2] == [False, True]


def test_the_wet_part_of_a_seepage_face():
    x, y = views_of(level_of(dam())).active.T
    assert x == pytest.approx(0.5)
    assert [y.min(), y.max()] == pytest.approx([0.5, EXIT], abs=0.02)


def test_the_running_part_of_an_area_of_drains():
    """They hardly disturb p = 1 - x, so they run where x < 0.3."""
    drains = {"over": "cell", "pressure": 0.7, "leakance": 1e-3, "only": "out"}
    raster = views_of(level_of(square(QUICK | {"boundary.drains": drains}))).raster
    assert (raster.drained == (raster.across < 0.3)).all()


def test_a_drain_in_dry_ground_neither_runs_nor_is_a_water_table():
    """By Kozeny, a drain takes a flow q over the length q / 2K."""
    level = level_of(cd.load("embankment", QUICK))
    branch, x, y = columns(water_table_files(level)[WATER_TABLE]).values()
    wetted = level.figures.boundaries["drain"]["outflow"] / (2 * 0.5)
    assert not branch.any()
    assert [x[0], y[0], x[-1], y[-1]] == pytest.approx([45, 18, 81 + wetted, 0], abs=0.5)
    assert length(np.diff(views_of(level).active, axis=1)).sum() < wetted + 1


def test_a_closed_branch_round_a_wet_spot():
    """A source of 4 makes ψ = 0.25 - r², if the curve is so flat that all ground conducts alike."""
    case = cd.Case(
        domain="rim",
        shape={"rim": ball([0, 0], 1)},
        flow={"soil": {"alpha": 1e-3, "n": 5}, "source": 4},
        boundary={"rim": {"pressure": "y - 0.75"}},
        method={"scheme": "multiplier"},
    )
    branch, x, y = table_of(case).values()
    assert not branch.any()
    assert (x[0], y[0]) == (x[-1], y[-1])
    assert np.hypot(x, y) == pytest.approx(0.5, abs=1e-5)
    assert np.diff(np.unwrap(np.arctan2(y, x))).max() < 0


@pytest.mark.slow
def test_a_level_surface_in_3d():
    case = cd.Case(
        domain="cube",
        shape={"cube": cd.Box(min=[0, 0, 0], max=[1, 1, 1])},
        flow={"soil": {"alpha": 1, "n": 2}},
        boundary={"cube_left": {"pressure": 0.43}},
        mesh={"size": 0.5},
    )
    x, y, z = table_of(case).values()
    assert z == pytest.approx(0.43)
    assert [x.min(), y.min(), x.max(), y.max()] == pytest.approx([0, 0, 1, 1])


def strip(changes=None):
    """Dupuit's parabola: the thickness over a base at 10 is √(9 - 5 x)."""
    heads = {"boundary.cell_left.pressure": 13, "boundary.cell_right.pressure": 12}
    return square(heads | {"flow.base": 10} | (changes or {}))


def test_the_water_table_in_plan_view():
    x, _, head, base, thickness = table_of(strip()).values()
    assert thickness == pytest.approx(np.sqrt(9 - 5 * x), abs=1e-5)
    assert (base, head) == (pytest.approx(10), pytest.approx(10 + thickness))


def test_dry_land_has_no_rows_and_does_not_set_the_colours():
    """Only the film could reach the head of 20, on a bank at 30."""
    shapes = {"shape.bank": cd.Rectangle(min=[0, 0.6], max=[1, 1])}
    level = level_of(
        strip(QUICK | shapes | {"region.bank.base": 30, "boundary.cell_top.pressure": 20})
    )
    assert columns(water_table_files(level)[WATER_TABLE])["y"].max() == pytest.approx(
        0.6, abs=0.011
    )
    assert views_of(level).pressure_range == pytest.approx((12, 13), abs=1e-3)


def test_the_field_files_have_the_true_permeability_and_the_wet_thickness(tmp_path):
    data = point_data(tmp_path, strip({"flow.permeability": "p - 9", "flow.top": 12.5}))
    assert data["permeability"] == pytest.approx(data["pressure"] - 9)
    assert data["wet_thickness"] == pytest.approx(np.minimum(data["pressure"], 12.5) - 10)


def test_the_field_files_have_the_pressure_head_and_the_saturation(tmp_path):
    heads = {"boundary.cell_left.pressure": 0.4, "boundary.cell_right": None}
    data = point_data(tmp_path, square(heads | {"flow.soil": {"alpha": 2, "n": 2}}))
    head = 0.4 - data["points"][1]
    assert data["pressure_head"] == pytest.approx(head, abs=1e-9)
    assert data["saturation"] == pytest.approx(1 / np.hypot(1, 2 * head.clip(max=0)))


@pytest.mark.slow
@pytest.mark.parallel(3)
@pytest.mark.parametrize("case", [dam(), strip()], ids=["section", "plan"])
def test_ranks_agree(case):
    shared, alone = (table_of(case, comm) for comm in (MPI.COMM_WORLD, MPI.COMM_SELF))
    for name, values in alone.items():
        assert shared[name] == pytest.approx(values, abs=1e-6)
    shared, alone = (views_of(level_of(case, comm)) for comm in (MPI.COMM_WORLD, MPI.COMM_SELF))
    assert shared.active.shape == alone.active.shape
    assert shared.raster.water.wetness == pytest.approx(alone.raster.water.wetness, abs=1e-2)
