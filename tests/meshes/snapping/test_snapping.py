"""Shapes that nearly fit. The flows are those of layers in series, or recharge times area."""

import json
import re
import subprocess
import sys

import numpy as np
import pyproj
import pytest
import shapely

import curved_darcy as cd
from tests.support import ball, environment, mesh_of

UTM = np.array([512_345.678, 5_412_345.678])
LEFT, RIGHT = (np.add([[0, 0], [500, 0], [500, 500], [0, 500]], [x, 0]) for x in (0, 500))


def polygon(points):
    return cd.Polygon(points=np.array(points, float).tolist())


def line(points, **keys):
    return cd.Line(points=np.array(points, float).tolist(), **keys)


def strip(changes=None):
    """1000 by 500, under a drop of 10. Its flow is 500."""
    return cd.Case(
        domain="land",
        shape={"land": cd.Rectangle(min=[0, 0], max=[1000, 500])},
        flow={"permeability": 100},
        boundary={"land_left": {"pressure": 20}, "land_right": {"pressure": 10}},
        mesh={"size": 125},
        output={"estimates": False},
    ).replace(changes or {})


def zones(a, b, changes=None):
    """Two zones, which in series carry 500 × 10 / (5 + 50)."""
    regions = {"region": {"a": {"permeability": 100}, "b": {"permeability": 10}}}
    return strip({"shape.a": polygon(a), "shape.b": polygon(b)} | regions | (changes or {}))


def recharged(shapes, changes=None):
    case = cd.Case(domain="land", shape=shapes, flow={"source": 1}, output={"estimates": False})
    return case.replace({"boundary.land.pressure": 0, "mesh.size": 150} | (changes or {}))


def flow(solution, name="land_right"):
    return solution.boundaries[name]["outflow"]


def said(solution):
    return " ".join(solution.warnings)


def test_a_gap_is_solved_as_written_with_a_warning_and_closed_on_request():
    case = strip({"shape.wall": line([[500, 0], [500, 499.995]]), "barrier.wall": {}})
    written, snapped = cd.solve(case), cd.solve(case.replace({"mesh.snap": 0.01}))
    assert set(mesh_of(case).piece) == {0}
    assert re.search(
        r"within 0.005 of shape.land at \(500, (499.99|500)\).*mesh.snap", said(written)
    )
    assert flow(snapped) == pytest.approx(0, abs=1e-9)
    assert "shape.wall moved by up to 0.005" in said(snapped)


def test_shapes_that_fit_get_no_warning_and_keep_their_mesh():
    dense = np.column_stack([np.linspace(299.9, 300.1, 41), np.linspace(-0.1, 0.1, 41)])
    slanted = [[0, 0], [1000 / 3, 0], [2000 / 3, 500], [0, 500]]
    met = [[1000 / 3 + 100 / 3, 50], [900, 100]]  # on the slanted edge, to rounding
    case = strip(
        {"shape.a": polygon(slanted), "region.a": {}, "shape.well": ball([900, 100], 2e-3)}
    )
    case = case.replace({"shape.r": line([*dense, [300, 200]]), "shape.s": line(met)})
    case = case.replace({"boundary.r.pressure": 1, "boundary.s.pressure": 1})
    assert not [text for text in mesh_of(case).warnings if "snap" in text]
    case = zones(LEFT, RIGHT)
    mesh, snapped = mesh_of(case), mesh_of(case.replace({"mesh.snap": 1}))
    assert np.array_equal(mesh.vertices(), snapped.vertices())
    assert not snapped.warnings


def test_the_domain_moves_last():
    solution = cd.solve(zones(LEFT + np.array([0.2, 0.3]), RIGHT - 0.2, {"mesh.snap": 1}))
    assert flow(solution) == pytest.approx(5000 / (5.002 + 49.98), rel=1e-9)
    assert solution.boundaries["land_top"]["measure"] == pytest.approx(1000, rel=1e-12)


def test_a_rectangle_that_moves_keeps_the_names_of_its_sides():
    east = cd.Rectangle(min=[500.2, 0.1], max=[1000, 500])
    case = strip({"shape.land.max": [500, 500], "shape.east": east, "domain": "land | east"})
    sides = {"land_left": {"pressure": 20}, "east_right": {"pressure": 10}}
    solution = cd.solve(case.replace({"boundary": sides, "mesh.snap": 0.5}))
    assert flow(solution, "east_right") == pytest.approx(500, rel=2e-4)


@pytest.mark.parametrize("width", [0, 1e-9, 1e-6])
def test_a_hair_is_removed(width):
    hair = [[400, 0], [400, 30], [400 + width, 30], [400 + width, 0]]
    solution = cd.solve(recharged({"land": polygon([[0, 0], *hair, *RIGHT[1:3], [0, 500]])}))
    assert flow(solution, "land") == pytest.approx(500_000)
    assert solution.boundaries["land"]["measure"] == pytest.approx(3000)
    assert ("removed from land" in said(solution)) == (width > 0)


@pytest.mark.parametrize("offset", [-0.003, 0.003])
def test_a_sliver_between_zones_needs_no_priority(offset):
    solution = cd.solve(zones(LEFT, [*RIGHT, [500 + offset, 230]]))
    assert flow(solution) == pytest.approx(5000 / 55, rel=1e-5)
    assert "mesh.snap" in said(solution)


def test_round_zones_that_overlap_by_a_sliver_need_no_priority():
    shapes = {"shape.a": ball([400, 250], 100), "shape.b": ball([599.995, 250], 100)}
    solution = cd.solve(strip(shapes | {"region": {"a": {}, "b": {}}}))
    assert flow(solution) == pytest.approx(500)
    assert "overlap in a sliver near (500" in said(solution)
    with pytest.raises(cd.InputError, match="overlap in part"):
        mesh_of(zones(LEFT, [*RIGHT, [499, 230]]))


def test_an_inner_region_wins_despite_slivers():
    """It sticks out by a sliver. Or it fills all but a sliver of the outer region, a thin skin."""
    for outer in ([0, 999.992], [499.992, 1000]):
        shapes = {"shape.a": cd.Rectangle(min=[outer[0], 0], max=[outer[1], 500])}
        mesh = mesh_of(zones(LEFT, RIGHT, shapes | {"region.a.priority": 1}))
        assert mesh.volumes[mesh.region == 2].sum() == pytest.approx(250_000)


def test_a_river_that_is_drawn_twice_counts_once():
    there_and_back = line([[500, 0], [500, 500], [500.008, 500], [500.008, 0]])
    solution = cd.solve(strip({"shape.river": there_and_back, "boundary.river.pressure": 10}))
    assert solution.boundaries["river"]["measure"] == pytest.approx(500)
    assert flow(solution, "river") == pytest.approx(1000, rel=1e-4)


def river_at_the_end(points, changes=None):
    tables = {"land_left": {"pressure": 20}, "river": {"pressure": 10, "leakance": 1}}
    return strip({"shape.river": line(points), "boundary": tables} | (changes or {}))


def test_a_river_on_the_edge_is_a_condition_there():
    solution = cd.solve(river_at_the_end([[1000, -100], [1000, 600]]))
    assert flow(solution, "river") == pytest.approx(5000 / 11)
    assert not solution.warnings


def test_a_river_takes_its_part_of_the_edge_and_goes_on_inside():
    path = [[300, 500], [300, 0], [600, 0]]
    exact = {"exact.pressure": "x + 2*y", "boundary": {"river": {"pressure": "exact"}}}
    solution = cd.solve(strip({"shape.river": line(path)} | exact))
    assert solution.boundaries["river"]["measure"] == pytest.approx(800)
    assert solution.boundaries["land_bottom"]["measure"] == pytest.approx(700)
    assert flow(solution, "river") == pytest.approx(100 * 2 * 300)


def test_a_river_astride_the_edge():
    case = river_at_the_end([[1000 + 0.2 * (-1) ** i, 125 * i] for i in range(5)])
    assert re.search(r"partly outside, by up to 0.2 .*mesh.snap", " ".join(mesh_of(case).warnings))
    solution = cd.solve(case.replace({"mesh.snap": 0.5}))
    assert flow(solution, "river") == pytest.approx(5000 / 11)
    with pytest.raises(cd.InputError, match=r"touches nothing.*mesh.snap"):
        mesh_of(river_at_the_end([[1000.2, 0], [1000.2, 500]]))


def test_a_thin_strip_that_picks_a_boundary_survives():
    picker = {"shape.end": cd.Rectangle(min=[999.9, -1], max=[1000.1, 501]), "mesh.snap": 0.5}
    tables = {"land_left": {"pressure": 20}, "out": {"within": "end", "pressure": 10}}
    assert flow(cd.solve(strip(picker | {"boundary": tables})), "out") > 499


def test_an_area_of_leakage_is_snapped_too():
    polder = {"over": "b", "pressure": 0, "leakance": 1e-3}
    case = strip(
        {"shape.b": polygon([*RIGHT[:2], [999.995, 500], [500, 500]]), "boundary.polder": polder}
    )
    assert "comes within 0.005" in " ".join(mesh_of(case).warnings)
    mesh = mesh_of(case.replace({"mesh.snap": 0.01}))
    assert mesh.volumes[mesh.in_area(0)].sum() == pytest.approx(250_000, rel=1e-12)


def test_a_small_well_survives():
    well = polygon(np.array([[0, 0], [0.2, 0], [0.2, 0.2], [0, 0.2]]) + 250)
    case = strip({"shape.well": well, "domain": "land - well", "boundary.well.rate": 1})
    solution = cd.solve(case.replace({"mesh.snap": 1}))
    assert solution.boundaries["well"]["measure"] == pytest.approx(0.8)


def thin(low, high):
    return {"shape.thin": cd.Rectangle(min=[low, -1], max=[high, 501])}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            thin(500, 500.0001) | {"region.thin.permeability": 1e-6},
            r"barrier.thin.*leakance = 0.01",
        ),
        (thin(500, 500.2) | {"region.thin": {}, "mesh.snap": 1}, r"0.2 thick.*\[\[500.1, 0\]"),
        (thin(999.8, 1100) | {"region.thin": {}, "mesh.snap": 1}, "region.thin.*0.2 thick"),
        (thin(500, 500.2) | {"domain": "land - thin", "mesh.snap": 1}, "hole is 0.2 wide"),
        (thin(500, 500.2) | {"barrier.thin": {}, "mesh.snap": 1}, "shape.thin.*too thin"),
        (
            {"shape.w": line([[100, 0.5], [900, 0.5]]), "barrier.w": {}, "mesh.snap": 1},
            "barrier.w.*on the domain's boundary",
        ),
        (
            {"shape.r": line([[1000, 0], [1000, 500]]), "boundary.r.pressure": 0},
            "land_right and boundary.r conflict",
        ),
        ({"mesh.snap": -1}, "cannot be negative"),
        ({"mesh.snap": 500}, "check the units"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(changes, message):
    with pytest.raises(cd.InputError, match=message):
        mesh_of(strip(changes))


def test_the_offered_barrier_stands_for_the_layer():
    with pytest.raises(cd.InputError) as refusal:
        mesh_of(strip(thin(500, 500.0001) | {"region.thin.permeability": 1e-6}))
    points, leakance = re.search(
        r"points = (.*) }.*leakance = ([\d.]+\d)", str(refusal.value)
    ).groups()
    barrier = {"shape.thin": line(json.loads(points)), "barrier.thin.leakance": float(leakance)}
    assert flow(cd.solve(strip(barrier))) == pytest.approx(5000 / (10 + 100), rel=1e-6)


def test_snapping_says_where_it_has_no_effect():
    box = cd.Box(min=[0, 0, 0], max=[1, 1, 1])
    case = cd.Case(domain="b", shape={"b": box}, mesh=cd.Mesh(size=1, snap=0.01))
    assert "mesh.snap has no effect" in mesh_of(case).warnings[0]


ROUND = 400 * np.exp(2j * np.pi * np.arange(24) / 24)[:, None].view(float)


@pytest.mark.parametrize("rim", [ball([0, 0], 400), cd.Outline(points=ROUND.tolist())])
def test_a_barrier_that_stops_short_of_a_curve_is_sealed_to_it(rim):
    wall = line([[50, -396.7], [50, 396.7]])  # the rim is at 396.86
    shapes = {"land": rim, "wall": wall, "well": ball([-200, 0], 20)}
    changes = {"domain": "land - well", "barrier.wall": {}, "mesh.snap": 1}
    mesh = mesh_of(recharged(shapes, changes))
    assert set(mesh.piece) == {0, 1}


def test_a_river_along_a_curved_edge_is_snapped_onto_it():
    angles = np.linspace(0, np.pi / 2, 40)
    radii = 400 + 0.1 * (-1) ** np.arange(40)
    river = line(radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)]))
    changes = {"boundary.river.pressure": 0, "mesh.snap": 0.5}
    solution = cd.solve(recharged({"land": ball([0, 0], 400), "river": river}, changes))
    assert solution.boundaries["river"]["measure"] == pytest.approx(200 * np.pi, rel=1e-3)
    assert flow(solution, "river") == pytest.approx(np.pi * 400**2 / 4, rel=2e-3)


def test_smooth_barriers_are_joined():
    stem = line([[500, 0.2], [530, 170], [480, 330], [500, 499.8]], smooth=True)
    branch = line([[0.3, 250], [250, 200], [529.7, 170]], smooth=True)
    shapes = {"shape.stem": stem, "shape.branch": branch, "barrier": {"stem": {}, "branch": {}}}
    assert set(mesh_of(strip(shapes | {"mesh.snap": 1})).piece) == {0, 1, 2}


def test_a_ring_may_touch_itself():
    pixels = [[0, 0], [3, 0], [3, 2], [2, 2], [2, 1], [1, 1], [1, 2], [2, 2], [2, 3], [0, 3]]
    solution = cd.solve(recharged({"land": polygon(100 * np.array(pixels))}))
    assert flow(solution, "land") == pytest.approx(70_000)
    assert not solution.warnings


def saved(path, geometries, crs):
    features = [{"type": "Feature", "geometry": g.__geo_interface__} for g in geometries]
    member = crs and {"type": "name", "properties": {"name": crs}}
    path.write_text(json.dumps({"type": "FeatureCollection", "crs": member, "features": features}))
    return cd.Polygon(file=str(path))


@pytest.mark.parametrize("north", [1, -1])
def test_a_polygon_that_the_projection_makes_invalid(tmp_path, north):
    """A hole and a neighbour touch the middle of edges that follow parallels, which bend."""
    hole = [[9.25, 50], [9.3, 50.1], [9.2, 50.1]]
    first = shapely.Polygon([[9, 50], [9.5, 50], [9.5, 50.25], [9, 50.25]], [hole])
    parts = [first, shapely.box(9.2, 50.25, 9.3, 50.3)]
    land = saved(
        tmp_path / "a.geojson", shapely.transform(parts, lambda x: x * [1, north]), "EPSG:4326"
    )
    mesh = mesh_of(recharged({"land": land}, {"crs": "EPSG:32632", "mesh.size": 5000}))
    expected = abs(
        pyproj.Geod(ellps="WGS84").geometry_area_perimeter(
            shapely.orient_polygons(shapely.union_all(parts))
        )[0]
    )
    assert mesh.volumes.sum() == pytest.approx(expected, rel=2e-3)  # UTM's own scale is 0.9996
    assert set(mesh.piece) == {0}


def test_parcels_with_slivers_between_them(tmp_path):
    parcels = [shapely.Polygon(ring + UTM) for ring in (LEFT, np.array([*RIGHT, [500.001, 230]]))]
    case = recharged({"land": saved(tmp_path / "a.geojson", parcels, None)})
    assert "shape.land comes within 0.001 of itself" in " ".join(mesh_of(case).warnings)
    solution = cd.solve(case.replace({"mesh.snap": 0.01}))
    assert solution.boundaries["land"]["measure"] == pytest.approx(3000)


def shaken(seed, amount):
    """Three zones, a river and its tributary, with T-junctions, turned and far from the origin."""
    rng = np.random.default_rng(seed)
    turn = np.exp(1j * rng.uniform(0, 2 * np.pi))

    def placed(points, noise=amount):
        z = np.array(points, float) @ [1, 1j]
        z = z * turn + 1000 * noise * rng.random(len(z)) * np.exp(2j * np.pi * rng.random(len(z)))
        return z[:, None].view(float) + UTM

    shapes = {
        "land": polygon(placed([[0, 0], [1000, 0], [1000, 500], [0, 500]], 0)),
        "a": polygon(placed([[0, 0], [400, 0], [400, 120], [400, 500], [0, 500]])),
        "b": polygon(placed([[400, 0], [700, 0], [1000, 0], [1000, 250], [400, 250]])),
        "c": polygon(
            placed([[400, 250], [650, 250], [1000, 250], [1000, 500], [400, 500], [400, 380]])
        ),
        "inlet": line(placed([[0, 0], [0, 200], [0, 500]])),
        "river": line(placed([[800, 0], [800, 250], [800, 310], [800, 500]])),
        "branch": line(placed([[800, 100], [900, 250], [1000, 250]])),
    }
    return cd.Case(
        domain="land",
        shape=shapes,
        region={name: {"permeability": k} for name, k in zip("abc", (100, 10, 10), strict=True)},
        boundary={"inlet": {"pressure": 20}, "river": {"pressure": 10}, "branch": {"pressure": 10}},
        mesh={"size": 150, "snap": 3000 * amount},
        output={"estimates": False},
    )


@pytest.mark.parametrize("amount", [1e-9, 1e-8, 1e-7, 1e-6, 1e-5])
@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in range(1, 10))]
)
def test_shaken_vertices_are_snapped_back(seed, amount):
    solution = cd.solve(shaken(seed, amount))
    assert flow(solution, "river") == pytest.approx(5000 / (4 + 40), rel=10 * amount)
    assert solution.boundaries["inlet"]["measure"] == pytest.approx(500, rel=1e-9)
    assert len(solution.warnings) == 1


@pytest.mark.slow
def test_round_shapes_alone_do_not_import_shapely():
    program = (
        "import sys; from tests.support import annulus, mesh_of, square;"
        "mesh_of(annulus()); mesh_of(square()); sys.exit('shapely' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", program], env=environment()).returncode == 0
