"""Headers of tables, and the units in them."""

import numpy as np
import pytest

from groundwork.errors import InputError
from groundwork.tables.cells import read_sheet
from groundwork.tables.numbers import is_number
from groundwork.tables.points import read_table
from groundwork.tables.records import read_records
from groundwork.units import length_unit

TEXAS_FEET = "EPSG:2277"  # in US survey feet


def read(folder, text, crs=None, dim=2):
    (folder / "wells.csv").write_text(text)
    return read_records(folder / "wells.csv", dim, {}, crs, 100, "")


@pytest.mark.parametrize(
    "first",
    ["North,1.205E+02,40,", "North,120.5,40,east bank", "N,120.5,40,E", "y,120.5,40,x"],
)
@pytest.mark.parametrize("title", ["", "Wells of the north field,east part,,\n"])
def test_a_row_of_data_is_no_header(tmp_path, title, first):
    records = read(tmp_path, f"{title}name,x,y,note\n{first}\nSouth,-3.0075E+02,210.5,\n")
    assert records.points.tolist() == [[120.5, 40], [-300.75, 210.5]]


def test_a_title_is_no_header(tmp_path):
    (path := tmp_path / "shore.csv").write_text("North shore,east bay\nx,y\n0,0\n4,0\n0,3\n")
    assert read_table(path).points.tolist() == [[0, 0], [4, 0], [0, 3]]


def test_other_values_than_numbers_can_choose_the_delimiter(tmp_path):
    (path := tmp_path / "log.csv").write_text("date;level\n2024-03-01;3,5\n2024-03-02;3,75\n")
    sheet = read_sheet(path, is_value=lambda cell: is_number(cell) or cell.count("-") == 2)
    assert sheet.rows[-1] == (3, ["2024-03-02", "3,75"])


@pytest.mark.parametrize(
    ("unit", "texts"),
    [
        (1, ["m", "Metres", "m a.s.l.", "m ü. NN", "masl", "UTM m", "in m"]),
        (0.3048, ["ft", "feet NAVD88", "NM East, ft", "'"]),
        (1200 / 3937, ["US survey foot", "ftUS", "us-ft"]),
        (0.0254, ["in", '"', "inches"]),
        (1e-6, ["µm", "μm", "um"]),
        (None, ["m/d", "m3/d", "m2", "m²", "m s-1", "mm per year", "sq ft", "in %", "mD", ""]),
    ],
)
def test_spellings_of_units(unit, texts):
    assert [length_unit(text) for text in texts] == [unit] * len(texts)


@pytest.mark.parametrize(
    ("text", "crs", "point", "radius"),
    [
        ("x (m),y (m),radius (mm)\n500,20,150", None, [500, 20], 0.15),
        ("x,y,radius\nm,m,[cm]\n500,20,15", None, [500, 20], 0.15),
        ("x,y,radius,porosity\nm,m,mm,1\n500,20,150,0.3", None, [500, 20], 0.15),
        ("x (m),y (m),radius\uff08mm\uff09\n500,20,150", None, [500, 20], 0.15),
        ("x_ft,y_ft,Radius [in]\n500,20,6", None, [500, 20], 0.5),
        ("x (mm),y,radius (µm)\n5,2,150", None, [5, 2], 0.15),
        ("x (m),y (km),radius (m)\n500,2,1", None, [500, 2000], 1),
        ("x,y,radius\n,,mm\n500,20,150", "EPSG:32632", [500, 20], 0.15),
        ("x (km),y (km),radius (m)\n500,5400,1", "EPSG:32632", [5e5, 5.4e6], 1),
        ("x (ft),y (ft),radius (m)\n3100000,1e7,12", TEXAS_FEET, [3.1e6, 1e7], 39.37),
        ("lon,lat,radius (mm)\n9,0,150", "EPSG:32632", [5e5, 0], 0.15),
        ("x,y,radius (mm)\ndeg,deg,\n9,0,150", "EPSG:32632", [5e5, 0], 0.15),
    ],
)
def test_lengths_take_the_unit_of_the_coordinates(tmp_path, text, crs, point, radius):
    records = read(tmp_path, text, crs)
    np.testing.assert_allclose(records.points, [point], rtol=1e-12, atol=1e-6)
    assert records.number("radius", 0) == pytest.approx(radius, rel=1e-12)


def test_heights_and_heads_in_feet(tmp_path):
    text = "x (m),y (m),elevation (ft NAVD88),head (ft),K (ft/d)\n1,2,100,50,7"
    records = read(tmp_path, text, dim=3)
    assert records.points[0] == pytest.approx([1, 2, 30.48])
    assert [records.number(column, 0) for column in ("head", "K")] == pytest.approx([15.24, 7])


def test_a_length_that_is_used_needs_the_unit_of_the_coordinates(tmp_path):
    records = read(tmp_path, "x,y,radius (mm),Q\n500,20,150,3")
    assert records.number("Q", 0) == 3
    with pytest.raises(InputError, match=r"its radius is in mm.*'x \(m\)'"):
        records.numbers("radius")
    with pytest.raises(InputError, match=r"z \(ft\)' is in ft"):
        read(tmp_path, "x,y,z (ft)\n1,2,3", dim=3)


def test_an_unknown_unit_of_the_radius_gets_a_warning(tmp_path):
    assert "'px' is no known unit" in read(tmp_path, "x (m),y (m),radius (px)\n1,2,3").warnings[0]
    assert read(tmp_path, "x (px),y (px),radius (px)\n1,2,3").warnings == ()


def test_an_outline_in_kilometres_is_converted(tmp_path):
    (path := tmp_path / "shore.csv").write_text("x;y\nkm;km\n500;0\n500,5;0\n500;2\n")
    table = read_table(path, crs="EPSG:32632")
    assert table.points.tolist() == [[500_000, 0], [500_500, 0], [500_000, 2000]]
    assert "converted to m" in table.warnings[0]
