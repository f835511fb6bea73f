"""Rivers and barriers of many points, most of whose segments bypass the boolean operations."""

from dataclasses import replace

import numpy as np
import pytest
import shapely

import curved_darcy as cd
from app.case.geometry import geometry_of
from benchmarks.rivers import HEIGHT, WIDTH, case_of, network
from meshes.sources.drawn.generation import generate
from tests.support import ball, mesh_of, square

QUICK = {"output.estimates": False, "method.degree": 1, "mesh.size": 0.2}


def winding(count=240):
    t = np.linspace(-0.1, 1.1, count)
    return np.column_stack([t, 0.5 + 0.2 * np.sin(9 * t)])


def test_a_long_river_through_zones_a_well_and_another_river():
    """Under the exact pressure x, nothing leaves by a river, whose length is Shapely's."""
    other = [[0.8, -1], [0.8, 0.95]]
    shapes = {
        "shape.river": cd.Line(points=winding().tolist()),
        "shape.other": cd.Line(points=other),
        "shape.lens": ball([0.35, 0.5], 0.1),
        "shape.pit": cd.Rectangle(min=[0.5, 0.2], max=[0.6, 0.4]),
        "shape.west": cd.Rectangle(min=[-1, 0], max=[0.3, 1]),
    }
    tables = {name: {"pressure": "exact"} for name in ("river", "other")}
    tables["upper"] = {"within": "west", "of": "river", "pressure": "exact"}
    changes = {"domain": "cell - pit", "region.lens": {}, "boundary": tables, "exact.pressure": "x"}
    found = cd.solve(square(shapes | changes | QUICK | {"method.degree": 2})).boundaries
    river = shapely.LineString(winding()) - shapely.box(0.5, 0.2, 0.6, 0.4)
    for name, (west, east) in {"upper": (0, 0.3), "river": (0.3, 1)}.items():
        assert found[name]["measure"] == pytest.approx(
            (river & shapely.box(west, 0, east, 1)).length
        )
        assert found[name]["outflow"] == pytest.approx(0, abs=1e-8)
    assert found["other"]["measure"] == pytest.approx(0.95)


def test_long_barriers_close_off_pieces():
    turn = np.linspace(0, 2 * np.pi, 120)
    loop = np.column_stack([0.85 + 0.05 * np.cos(turn), 0.2 + 0.05 * np.sin(turn)])
    loop[-1] = loop[0]
    shapes = {
        "shape.a": cd.Line(points=winding().tolist()),
        "shape.b": cd.Line(points=loop.tolist()),
    }
    mesh = mesh_of(square(shapes | QUICK | {"barrier": {"a": {}, "b": {}}}))
    areas = np.sort(np.bincount(mesh.piece, mesh.volumes))
    above = shapely.Polygon([*winding(), [1.1, 1], [-0.1, 1]]) & shapely.box(0, 0, 1, 1)
    assert len(areas) == 3
    assert areas[:2] == pytest.approx([shapely.Polygon(loop).area, above.area])


def test_a_long_river_in_a_warped_mesh():
    changes = {"shape.river": cd.Line(points=winding().tolist()), "boundary.river.pressure": 0}
    geometry = geometry_of(square(changes | QUICK))
    request = replace(geometry.request, warp=np.array([[1.25, 0.75], [0.75, 1.25]]))
    mesh = generate(geometry.source, geometry.shapes, request)
    facets = mesh.points[mesh.facets[mesh.facet_name == mesh.names.index("river")]]
    inside = shapely.LineString(winding()) & shapely.box(0, 0, 1, 1)
    assert shapely.length(shapely.linestrings(facets)).sum() == pytest.approx(inside.length)


def test_a_long_line_outside_the_domain_is_refused():
    far = {"shape.far": cd.Line(points=(winding() + 5).tolist()), "boundary.far.pressure": 0}
    with pytest.raises(cd.InputError, match=r"far.*touches nothing"):
        mesh_of(square(far))


@pytest.mark.slow
def test_the_network_of_the_benchmark_is_meshed_whole():
    solution = cd.solve(case_of(600).replace(QUICK | {"mesh.size": 2000, "flow.source": 1}))
    inside = shapely.MultiLineString(network(600)) & shapely.box(0, 0, WIDTH, HEIGHT)
    rivers = [own for name, own in solution.boundaries.items() if name.startswith("river")]
    assert sum(own["measure"] for own in rivers) == pytest.approx(inside.length)
    assert not solution.warnings
