"""Shapes from map files, which these tests write themselves."""

import json
import shutil
import sqlite3
import sys
from pathlib import Path

import numpy as np
import pyogrio
import pyproj
import pytest
import shapely

import curved_darcy as cd
from app.case.geometry import geometry_of
from app.case.schema.case import as_tables
from app.case.stored import inputs_of
from app.results.summary import fingerprint

pytestmark = pytest.mark.usefixtures("here")
UTM, ORIGIN = "EPSG:32632", np.array([500_000, 0])  # which is at 9° east on the equator
HOLED = shapely.box(0, 0, 400, 300) - shapely.box(100, 100, 300, 200)
LAND = [
    shapely.MultiPolygon([HOLED, shapely.box(150, 120, 200, 180)]),
    shapely.box(400, 0, 500, 100),
]
QUICK = {"output.estimates": False, "flow.source": 1, "boundary.land.pressure": 0}


def write(name, geometries, crs=UTM, layer=None, **columns):
    """Save geometries that are given in metres from the origin."""
    to_file = pyproj.Transformer.from_crs(UTM, crs, always_xy=True).transform
    moved = shapely.transform(geometries, lambda x: np.transpose(to_file(*(x + ORIGIN).T.tolist())))
    values = [
        np.array(v, dtype=object if isinstance(v[0], str) else None) for v in columns.values()
    ]
    options = {"geometry_type": moved[0].geom_type, "crs": crs, "layer": layer}
    pyogrio.raw.write(name, shapely.to_wkb(moved), values, list(columns), **options)
    return name


def case_of(file, crs=UTM, **keys):
    return cd.Case(crs=crs, domain="land", shape={"land": {"type": "polygon", "file": file} | keys})


def shape_of(file, crs=UTM, **keys):
    case = case_of(file, crs, **keys).replace({"domain": None, "mesh.file": "unread.msh"})
    return geometry_of(case).shapes[0]


@pytest.mark.parametrize(
    ("name", "crs"), [("a.geojson", "EPSG:4326"), ("a!b.shp", "EPSG:3857"), ("a.gpkg", UTM)]
)
def test_holes_parts_and_attributes(name, crs):
    """A unit source drains the area: a frame, an island in its lake, and a square that adjoins."""
    write(
        name.replace("!", ""), [*LAND, shapely.box(900, 0, 950, 50)], crs, soil=["é", "é", "clay"]
    )
    for file in list(Path().glob("ab.*")):
        file.rename(f"a!b{file.suffix}")
    solution = cd.solve(case_of(name, select={"soil": "é"}).replace(QUICK))
    assert solution.boundaries["land"]["outflow"] == pytest.approx(113_000, rel=1e-6)


def test_an_outline_with_a_hole_is_an_annulus():
    ring = shapely.Point(0, 0).buffer(200, quad_segs=16) - shapely.Point(0, 0).buffer(
        90, quad_segs=16
    )
    solution = cd.solve(case_of(write("a.gpkg", [ring]), type="outline").replace(QUICK))
    assert solution.boundaries["land"]["measure"] == pytest.approx(2 * np.pi * 290, rel=1e-6)


def test_the_inside_leaves_out_the_holes():
    points = ORIGIN + np.array([[50.0, 50], [120, 150], [170, 150], [450, 200]])
    assert shape_of(write("a.shp", LAND)).contains(points).tolist() == [True, False, True, False]


def test_a_river_of_several_reaches_and_wells_from_layers():
    reaches = [[(0, 10), (200, 10)], [(200, 10), (230, 50)], [(300, 20), (300, 80)]]
    write("site.gpkg", [shapely.box(-50, -50, 400, 100)], layer="land")
    write("site.gpkg", list(map(shapely.LineString, reaches)), "EPSG:4326", layer="river")
    write("site.gpkg", shapely.points([[50, 60], [99, 60]]), layer="wells", NAME=[1, 2], Q=[2.5, 4])
    changes = {
        "domain": "land - wells",
        "shape.river": cd.Line(file="site.gpkg"),
        "shape.wells": cd.Circles(file="site.gpkg", radius=5),
        "boundary": {"river": {"pressure": 0}, "wells": {"rate": "Q"}},
        "output.estimates": False,
        "method.scheme": "multiplier",
    }
    boundaries = cd.solve(case_of("site.gpkg").replace(changes)).boundaries
    assert boundaries["river"]["measure"] == pytest.approx(310)
    assert [boundaries[name]["outflow"] for name in ("wells_2", "river")] == pytest.approx(
        [4, -6.5]
    )


def test_simplify_drops_only_what_is_within_its_distance():
    points = [[0, 0], [50, 1], [100, 0], [100, 100], [50, 105], [0, 100]]
    np.savetxt("a.csv", points)
    for file in (write("a.shp", [shapely.Polygon(points)]), "a.csv"):
        assert [len(shape_of(file, simplify=d).corners) for d in (0.5, 2, 9)] == [6, 5, 4]


def test_a_table_in_degrees_is_projected():
    Path("a.csv").write_text("lat,lon\n0,9\n0,9.01\n0.01,9\n")
    shape = shape_of("a.csv")
    assert shape.low == pytest.approx(ORIGIN, abs=1e-6)
    assert shape.high[0] - shape.low[0] == pytest.approx(0.9996 * 6_378_137 * np.radians(0.01))
    assert "WGS 84" in shape.warnings[0]


def test_doubts_are_warned_of():
    write("far.geojson", [shapely.box(0, 6.65e6, 100, 6.651e6)], "EPSG:3857")
    assert "factor of 2" in shape_of("far.geojson", None).warnings[0]
    write("mixed.geojson", [HOLED, shapely.Point(0, 0)])
    assert "feature 2" in shape_of("mixed.geojson").warnings[0]


BOW = shapely.Polygon([(0, 0), (9, 9), (9, 0), (0, 9)])


@pytest.mark.parametrize(
    ("geometries", "keys", "message"),
    [
        (LAND, {"crs": None}, 'in degrees.*crs = "EPSG:32632"'),
        (LAND, {"crs": "EPSG:4326"}, "no map projection"),
        (LAND, {"crs": "UTM please"}, "no known coordinate system"),
        (LAND, {"select": {"soil": "peat"}}, "The values are: 'clay', 'sand'"),
        (LAND, {"select": {"Soil": "sand"}}, "Did you mean 'soil'"),
        (LAND, {"simplify": -1}, "shape.land.simplify"),
        (LAND, {"layer": "a"}, "has no layers"),
        (LAND, {"type": "circles", "radius": 1}, "needs points, but its features hold polygons"),
        ([HOLED, BOW], {}, "feature 2: the polygon is invalid: Self-intersection"),
        ([shapely.LineString([(0, 0), (9, 9)])] * 2, {}, "feature 1: it is an open line"),
    ],
)
def test_bad_input(geometries, keys, message):
    with pytest.raises(cd.InputError, match=message):
        shape_of(write("a.geojson", geometries, "EPSG:4326", soil=["sand", "clay"]), **keys)


def test_files_in_two_systems_need_a_crs():
    other = {"shape.zone": cd.Polygon(file=write("b.shp", LAND, "EPSG:3857"))}
    with pytest.raises(cd.InputError, match=r"shape\.land is in .* and shape\.zone in"):
        geometry_of(case_of(write("a.shp", LAND), None).replace(other))


def test_layers_of_one_kind_need_a_name():
    write("a.gpkg", [HOLED], layer="old")
    write("a.gpkg", LAND[1:], layer="new")
    assert len(shape_of("a.gpkg", layer="new").corners) == 4
    with pytest.raises(cd.InputError, match="Choose from: new, old"):
        shape_of("a.gpkg")


def test_a_file_cannot_stand_for_another():
    """Each of these refers to a file beside it, as it might to an address."""
    write("real.gpkg", LAND[1:])
    Path("a.shp").write_text(
        '<OGRVRTDataSource><OGRVRTLayer name="real"><SrcDataSource>real.gpkg</SrcDataSource>'
        "</OGRVRTLayer></OGRVRTDataSource>"
    )
    link = {"type": "link", "properties": {"href": "real.prj"}}
    Path("a.geojson").write_text(json.dumps(HOLED.__geo_interface__ | {"crs": link}))
    database = sqlite3.connect(shutil.copy("real.gpkg", "a.gpkg"))
    database.executescript(
        "PRAGMA writable_schema = ON; INSERT INTO sqlite_master VALUES ('table', 'v', 'v', 0, "
        "'CREATE VIRTUAL TABLE v USING VirtualOGR(real.gpkg)')"
    )
    database.close()
    for file, message in {"a.shp": "not a .shp", "a.geojson": "Links", "a.gpkg": "refers"}.items():
        with pytest.raises(cd.InputError, match=message):
            shape_of(file)


def test_a_missing_library_is_named(monkeypatch):
    write("a.shp", LAND)
    monkeypatch.setitem(sys.modules, "pyogrio", None)
    with pytest.raises(cd.InputError, match=r"a\.shp needs pyogrio.*\[gis\]"):
        shape_of("a.shp")


def test_sidecars_are_inputs():
    case = case_of(str(Path(write("a.shp", LAND, soil=["sand", "clay"])).absolute()))
    inputs = inputs_of(case)
    assert {Path(file).suffix for file in inputs} == {".shp", ".shx", ".dbf", ".prj", ".cpg"}
    summary = {"format": 1, "case": as_tables(case), "levels": [], "run": {"inputs": inputs}}
    Path("summary.json").write_text(json.dumps(summary))
    assert cd.load("summary.json").crs == UTM
    Path("a.dbf").write_bytes(Path("a.dbf").read_bytes().replace(b"sand", b"peat"))
    assert fingerprint(case, inputs_of(case)) != fingerprint(case, inputs)
    with pytest.raises(cd.InputError, match=r"a\.dbf has changed"):
        cd.load("summary.json")
    Path("a.prj").write_text("UTM")
    with pytest.raises(cd.InputError, match=r"\.prj file names no"):
        geometry_of(case)
    Path("a.shx").unlink()
    with pytest.raises(cd.InputError, match=r"a\.shx is missing"):
        geometry_of(case)
