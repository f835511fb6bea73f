"""Grids and maps as a GIS saves them: nodata, coordinate systems, units and sidecar files."""

import json
import sys
from pathlib import Path

import numpy as np
import pyogrio
import pyproj
import pytest
import rasterio
import shapely

import curved_darcy as cd
from app.case.geometry import geometry_of
from app.case.inputs.grids import grid_warnings, names_of
from app.case.inputs.rows import rows_of
from app.case.schema.case import as_tables
from app.case.stored import inputs_of

pytestmark = pytest.mark.usefixtures("here")
UTM, SURVEY_FOOT = "EPSG:32632", 1200 / 3937
IN_UTM, IN_DEGREES = (10, 0, 500_000, 0, -10, 20), (1e-3, 0, 8.99, 0, -1e-3, 0.02)
OLD_UTM = "Projection    UTM\r\nZone          32\r\nDatum         WGS84\r\nUnits         METERS\r\n"
OLD_DEGREES = "Projection    GEOGRAPHIC\nDatum         WGS84\nUnits         DD\nParameters\n"


def geotiff(values, crs=UTM, transform=IN_UTM, dtype="float32", name="k.tif", **attributes):
    height, width = np.shape(values)
    transform = transform and rasterio.Affine(*transform)
    with rasterio.open(name, "w", "GTiff", width, height, 1, crs, transform, dtype) as file:
        file.write(np.array([values], dtype=dtype))
        for key, value in attributes.items():
            setattr(file, key, value)
    return name


def esri(rows="1 2\n3 4", corner=(500_000, 0), size=10, name="k.asc", prj=None, ending=".prj"):
    header = "ncols 2\nnrows 2\nxllcorner {}\nyllcorner {}\ncellsize {}\n".format(*corner, size)
    Path(name).write_text(header + rows)
    if prj is not None:
        Path(name).with_suffix(ending).write_text(prj)
    return name


def points(name, xyz, crs, **columns):
    geometries = shapely.to_wkb(shapely.points([xyz]))
    values = [np.array([value]) for value in columns.values()]
    kind = "Point Z" if len(xyz) == 3 else "Point"
    pyogrio.raw.write(name, geometries, values, list(columns), geometry_type=kind, crs=crs)
    return name


def case_of(file, crs=None, **keys):
    grid = {"file": str(Path(file).absolute())} | keys
    return cd.Case(crs=crs, grid={"k": grid}, flow={"source": "k"})


def values_of(file, crs=None, **keys):
    """The values by [row, column], as in the file."""
    return names_of(case_of(file, crs, **keys), 2)["k"].raster.values.T[::-1]


def rows_in(file, crs, kind=cd.Circles, radius=1):
    return rows_of(cd.Case(crs=crs, shape={"w": kind(file=file, radius=radius)}))["w"]


def test_esri_ascii_has_a_default_nodata_value():
    np.testing.assert_equal(values_of(esri("1 2\n3 -9999")), [[1, 2], [3, np.nan]])
    stated = esri("NODATA_value 1\n1 2\n3 -9999")
    np.testing.assert_equal(values_of(stated), [[np.nan, 2], [3, -9999]])


def test_nodata_matches_in_single_precision():
    np.save("k.npy", np.array([[-999.9, -999.8]], dtype=np.float32))
    grids = [
        values_of("k.npy", nodata=-999.9, bounds=[[0, 0], [1, 1]]),
        values_of(geotiff([[-999.9, -999.8]]), nodata=-999.9),
        values_of(geotiff([[np.finfo("float32").min, -999.8]]), nodata=-3.4e38),
        values_of(geotiff([[-9999, -9998]], dtype="int16", scales=[0.1]), nodata=-9999),
        values_of(esri("NODATA_value -999.9\n-999.900024414 -999.8\n1 1"))[:1],
    ]
    np.testing.assert_allclose(grids, [[[np.nan, -999.8]]] * 5, rtol=1e-7)


def test_nodata_is_not_blended_into_resampled_values():
    table = np.where(np.eye(20), -999.9, 7)
    file = geotiff(table, "EPSG:4326", IN_DEGREES)
    values = values_of(file, UTM, nodata=-999.9, interpolation="smooth")
    assert [np.nanmin(values), np.nanmax(values)] == pytest.approx([7, 7])
    assert np.isnan(values).any()


@pytest.mark.parametrize(
    "write",
    [
        lambda: geotiff(np.ones((2, 2)), "EPSG:4326+3855", IN_DEGREES),
        lambda: esri(corner=(9, 0), size=0.01, prj=OLD_DEGREES),
        lambda: esri(corner=(9, 0), size=0.01, prj=OLD_DEGREES, name="K.TXT", ending=".PRJ"),
        lambda: esri(corner=(9, 0), size=0.01, prj=pyproj.CRS(4326).to_wkt(), ending=".Prj"),
    ],
)
def test_degrees_are_found_however_they_are_stated(write):
    with pytest.raises(cd.InputError, match=r"in degrees.*EPSG:326"):
        values_of(file := write())
    raster = names_of(case_of(file, UTM), 2)["k"].raster
    assert raster.low[0] == pytest.approx(499_500, abs=700)  # 9° east is at 500 km


def test_an_old_prj_file_names_its_utm_zone():
    file = esri(prj=OLD_UTM)
    assert values_of(file, UTM).tolist() == [[1, 2], [3, 4]]
    assert grid_warnings(case_of(file, UTM)) == []
    points("w.shp", (500_000, 10), UTM)
    Path("w.prj").unlink()
    Path("w.PRJ").write_text(OLD_UTM)
    assert rows_in("w.shp", "EPSG:32732").records.points[0] == pytest.approx([5e5, 1e7 + 10])


@pytest.mark.parametrize("crs", ["EPSG:31467", "EPSG:2193", "EPSG:3006"])
def test_a_prj_file_matches_a_system_that_lists_the_northing_first(crs):
    file = esri(prj=pyproj.CRS(crs).to_wkt("WKT1_ESRI"))
    assert not any("resampled" in text for text in grid_warnings(case_of(file, crs)))


def test_a_projected_grid_needs_no_library(monkeypatch):
    file = esri(prj=pyproj.CRS(UTM).to_wkt("WKT1_ESRI"))
    monkeypatch.setitem(sys.modules, "pyproj", None)
    assert values_of(file).tolist() == [[1, 2], [3, 4]]
    assert "could not be checked" in grid_warnings(case_of(file))[0]


def test_grids_and_shapes_must_share_a_system():
    wells = cd.Circles(file=points("w.gpkg", (500_010, 10), UTM), radius=1)
    case = case_of(esri(prj=OLD_UTM)).replace({"domain": "w", "shape.w": wells})
    geometry_of(case)
    esri(prj=OLD_UTM.replace("32", "33"))
    with pytest.raises(cd.InputError, match=r"shape\.w is in .*32N, and grid\.k in .*33N"):
        geometry_of(case)
    Path("w.csv").write_text("x (ft),y (ft)\n500010,10\n")
    with pytest.raises(cd.InputError, match=r"shape\.w in ft"):
        geometry_of(case.replace({"shape.w.file": "w.csv"}))


@pytest.mark.parametrize(
    ("stated", "xy", "crs", "warning"),
    [
        ("EPSG:4326", (-93, 45), "EPSG:26915", "only to 4 m"),  # EPSG's figure for NAD83
        ("EPSG:4326", (9, 50), "+proj=utm +zone=32 +ellps=intl", "no stated accuracy"),
        ("EPSG:4326", (9, 50), UTM, None),
        ("EPSG:4258", (9, 50), "EPSG:25832", None),
    ],
)
def test_a_coarse_change_of_datum_gets_a_warning(stated, xy, crs, warning):
    grid = geotiff(np.ones((2, 2)), stated, (1e-3, 0, xy[0], 0, -1e-3, xy[1]))
    for warnings in (
        rows_in(points("w.gpkg", xy, stated), crs).records.warnings,
        grid_warnings(case_of(grid, crs)),
    ):
        assert [warning in text for text in warnings if "datum" in text] == [True] * bool(warning)


@pytest.mark.parametrize(
    ("stated", "xy", "crs", "z"),
    [
        ("EPSG:26914+6360", (6e5, 3.3e6), None, 100 * SURVEY_FOOT),
        ("EPSG:2277", (3.1e6, 1e7), "EPSG:26914", 100 * SURVEY_FOOT),
        ("EPSG:4269", (-98, 30), "EPSG:2277", 100 / SURVEY_FOOT),
        ("EPSG:2277", (3.1e6, 1e7), None, 100),
    ],
)
def test_heights_in_a_map_take_the_unit_of_the_case(stated, xy, crs, z):
    records = rows_in(points("w.gpkg", (*xy, 100), stated), crs, cd.Spheres).records
    assert records.points[0, 2] == pytest.approx(z, rel=1e-12)
    assert len(records.warnings) == (z != 100)


def test_heights_in_a_grid_take_the_unit_of_the_case():
    for write, factor in [
        (lambda: geotiff([[100]], "EPSG:26914+6360"), SURVEY_FOOT),
        (lambda: geotiff([[100]], units=["ft"]), 0.3048),
        (lambda: esri("100 1\n1 1", prj=OLD_UTM + "Zunits        FEET\r\n"), 0.3048),
        (lambda: geotiff([[100]], units=["mm"]), 1),
        (lambda: geotiff([[100]], "EPSG:26914+6360", units=["m/d"]), 1),
    ]:
        assert values_of(file := write())[0, 0] == pytest.approx(100 * factor, rel=1e-12)
        assert len(grid_warnings(case_of(file))) == (factor != 1)


def test_a_formula_gets_an_attribute_converted_with_a_warning():
    file = points("w.gpkg", (500_000, 10), UTM, **{"diameter (mm)": 300.0, "depth (ft)": 9.0})
    rows = rows_in(file, None, radius="diameter/2")
    assert rows.balls.radii == pytest.approx([0.15])
    assert ["diameter is in mm" in text for text in rows.records.warnings] == [True]


def store(case, inputs, release="1.2.0"):
    summary = {"format": 1, "case": as_tables(case), "levels": [], "run": {"inputs": inputs}}
    Path("summary.json").write_text(json.dumps(summary | {"versions": {"curved-darcy": release}}))


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
@pytest.mark.parametrize(
    ("sidecar", "text"),
    [
        ("k.tfw", "10\n0\n0\n-10\n{x}5\n15\n"),
        ("K.TIFW", "10\n0\n0\n-10\n{x}5\n15\n"),
        ("k.wld", "10\n0\n0\n-10\n{x}5\n15\n"),
        (
            "k.tif.aux.xml",
            "<PAMDataset><GeoTransform>{x}0,10,0,20,0,-10</GeoTransform></PAMDataset>",
        ),
    ],
)
def test_a_sidecar_that_moves_a_raster_is_an_input(sidecar, text):
    case = case_of(geotiff(np.ones((2, 2)), None, None))
    alone = inputs_of(case)
    for x in (1, 2):
        Path(sidecar).write_text(text.format(x=x))
        assert names_of(case, 2)["k"].raster.low.tolist() == [10 * x, 0]

    store(case, alone, release="1.1.0")
    assert f"{sidecar} is read with k.tif" in cd.load("summary.json")._reading.warnings[0]
    store(case, alone)
    with pytest.raises(cd.InputError, match=f"{sidecar} has changed"):
        cd.load("summary.json")

    store(case, inputs_of(case))
    assert cd.load("summary.json")._reading.warnings == ()
    for change in (lambda: Path(sidecar).write_text(text.format(x=3)), Path(sidecar).unlink):
        change()
        with pytest.raises(cd.InputError, match=f"(?i){sidecar} has changed"):
            cd.load("summary.json")
