"""Grids in files of each kind, clean or as spreadsheets save them, and those that are refused."""

import sys

import numpy as np
import pytest

from groundwork.errors import InputError
from groundwork.grids import contents
from groundwork.grids.files import read_grid
from groundwork.grids.maps import in_system
from groundwork.grids.raster import Raster, upright

TABLE = [[1.5, 2, 3000.25], [-4, 5e-3, 6]]
ROWS = "1.5 2 3000.25\n-4 5e-3 6\n"
HEADER = "ncols 3\nnrows 2\nxllcorner 100\nyllcorner 200\ncellsize 10\n"
BOUNDS = [[100, 200], [130, 220]]


def read(tmp_path, text, encoding="utf-8"):
    (path := tmp_path / "grid.txt").write_bytes(text.encode(encoding))
    return read_grid(path)


def geotiff(path, bands, transform=(10, 0, 100, 0, -10, 220), **more):
    rasterio = pytest.importorskip("rasterio")
    count, height, width = np.shape(bands)
    place = rasterio.Affine(*transform)
    with rasterio.open(path, "w", "GTiff", width, height, count, None, place, "float64") as file:
        file.write(np.array(bands, dtype=float))
        for key, value in more.items():
            setattr(file, key, value)
    return path


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (ROWS, "utf-8"),
        ("1.5, 2, 3000.25\r\n-4, 5e-3, 6\r\n\r\n", "utf-8-sig"),
        ("1.5\t2\t3000.25\r\n\u22124\t5.0E-03\t6", "utf-16"),
        ("Durchlässigkeit 2024;;\n;;\n1,5;2;3.000,25\n-4;0,005;6\n", "cp1252"),
        (',"1.5",2,"3,000.25",,\n,-4,0.005,6,,\n,,,,,\n', "utf-8"),
        ("# made by hand\n  1,5   2   3000,25\n -4   5D-3   6\n", "utf-8"),
    ],
)
def test_a_table_reads_the_same_however_it_is_saved(tmp_path, text, encoding):
    assert read(tmp_path, text, encoding).table.tolist() == TABLE


def test_skipped_lines_are_told_and_empty_cells_have_no_data(tmp_path):
    grid = read(tmp_path, "a,b,c\n1,,3\n,,\n4,5,#N/A\n")
    np.testing.assert_equal(grid.table, [[1, np.nan, 3], [4, 5, np.nan]])
    assert ["line 1 " in grid.warnings[0], "line 3 " in grid.warnings[1]] == [True, True]
    assert "without 1 that are empty" in read(tmp_path, "1,2,\n3,4,\n").warnings[0]


@pytest.mark.parametrize(
    "text",
    [
        HEADER + ROWS,
        "NCOLS 3\nNROWS 2\nXLLCENTER 105\nYLLCENTER 205\nDX 10\nDY 10\n1.5 2\n3000.25 -4\n5e-3 6",
        HEADER.replace(" ", ";").replace("\n", ";\n") + ROWS.replace(" ", ";").replace(".", ","),
    ],
)
def test_esri_ascii_states_its_bounds(tmp_path, text):
    grid = read(tmp_path, text)
    assert (grid.table.tolist(), grid.bounds.tolist()) == (TABLE, BOUNDS)


def test_esri_ascii_marks_missing_data(tmp_path):
    table = read(tmp_path, HEADER + "NODATA_value -4\n" + ROWS).table
    assert np.argwhere(np.isnan(table)).tolist() == [[1, 0]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 2 3\n4 5\n6 7 8\n", "line 2: the grid is ragged"),
        ("1 2 3\n4 five 6\n", "line 2, column 2: 'five'"),
        ("1 2 x3\n4 5 6\n", "line 1, column 3"),
        ("1;2\n3;#DIV/0!\n", "line 2, column 2"),
        ("1 2\n3 inf\n", "line 2, column 2"),
        ("1,234\t2\n3\t4,567\n", "decimals or thousands"),
        (",0,1,2\n0,5,6,7\n1,8,9,3\n", "numbers the columns"),
        ("only words\n", "no table of numbers"),
        ("", "no table of numbers"),
        (HEADER + "1 2 3 4\n5 6\n", "line 6: the grid is ragged"),
        (HEADER + "1 2 3\n", "nrows is 2"),
        (HEADER.replace("cellsize 10\n", "") + ROWS, "no cellsize"),
        (HEADER.replace("cellsize 10", "cellsize -1") + ROWS, "line 5: cellsize"),
        ("PK\x03\x04", "workbook"),
        ("II*\0 and no more", "GeoTIFF"),
    ],
)
def test_bad_grids_are_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


@pytest.mark.parametrize("array", [np.ones(4), np.ones((2, 2), complex), np.array([[{}]])])
def test_an_array_must_be_a_grid_of_numbers(tmp_path, array):
    np.save(tmp_path / "grid.npy", array)
    with pytest.raises(InputError, match="numbers"):
        read_grid(tmp_path / "grid.npy")


def test_a_grid_too_large_for_memory_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(contents, "total_memory", lambda comm: 10_000)
    np.save(tmp_path / "a.npy", np.ones((40, 40)))
    np.savetxt(tmp_path / "a.txt", np.ones((40, 40)))
    for name in ("a.npy", "a.txt"):
        with pytest.raises(InputError, match="too large"):
            read_grid(tmp_path / name)


def test_geotiff(tmp_path, monkeypatch):
    grid = read_grid(geotiff(tmp_path / "a.tif", [TABLE], nodata=2, scales=[2], offsets=[1]))
    np.testing.assert_allclose(grid.table, [[4, np.nan, 6001.5], [-7, 1.01, 13]])
    south_up = geotiff(tmp_path / "b.tif", [np.ones((2, 3)), TABLE[::-1]], (10, 0, 100, 0, 10, 200))
    grid = read_grid(south_up, band=2)
    assert (grid.table.tolist(), grid.bounds.tolist()) == (TABLE, BOUNDS)
    with pytest.raises(InputError, match="Choose one with 'band'"):
        read_grid(south_up)
    with pytest.raises(InputError, match="north-up"):
        read_grid(geotiff(tmp_path / "c.tif", [TABLE], (10, 1, 100, 1, -10, 220)))
    monkeypatch.setitem(sys.modules, "rasterio", None)
    with pytest.raises(InputError, match=r"\[gis\]"):
        read_grid(south_up)


def test_a_grid_in_degrees_is_transformed_or_refused(tmp_path):
    """The meridian 9° E is x = 500 km in UTM zone 32."""
    west_and_east = np.tile(np.repeat([1, 2], 10), (1, 20, 1))
    path = geotiff(tmp_path / "a.tif", west_and_east, (1e-3, 0, 8.99, 0, -1e-3, 0.02), crs=4326)
    with pytest.raises(InputError, match="degrees"):
        in_system(path, read_grid(path), None, smooth=False)
    grid = in_system(path, read_grid(path), "EPSG:32632", smooth=False)
    points = np.array([[499_800.0, 1000], [500_200, 1000]])
    assert Raster(upright(grid.table), *grid.bounds).in_cells(points).tolist() == [1, 2]
    assert "resampled" in grid.warnings[0]


def test_smooth_values_are_exact_for_a_bilinear_function_wherever_there_are_data():
    x, y = np.meshgrid(np.arange(6) + 0.5, 2 * np.arange(5) + 1.0, indexing="ij")
    values = np.where((x > 4) & (y > 6), np.nan, 3 + x - 2 * y + x * y)
    raster = Raster(values, np.zeros(2), np.array([6.0, 10]))
    points = np.random.default_rng(0).uniform(-1, 11, (2000, 2))
    x, y = points.T
    known = (x > 0) & (x < 6) & (y > 0) & (y < 10) & ~((x > 4) & (y > 6))
    clear = (np.abs(points - points.round()) > 0.01).all(axis=1)
    expected = np.where(known, 3 + x - 2 * y + x * y, np.nan)
    np.testing.assert_allclose(raster.smoothly(points)[clear], expected[clear], atol=1e-12)
