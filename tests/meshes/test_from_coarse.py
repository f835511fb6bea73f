"""Large meshes that are made by refining."""

import numpy as np
import pytest

import curved_darcy as cd
from tests.support import ROOT, mesh_of, square

FAST = {"method.degree": 1, "method.scheme": "multiplier", "output.estimates": False}


@pytest.mark.parallel([1, 2])
def test_a_large_mesh_is_a_refined_one_with_the_same_error():
    case = cd.load("ring", FAST | {"mesh.size": 0.01})
    short, direct = (cd.solve(case.replace({"mesh.direct": on})) for on in (False, True))
    ours, gmshs = (solution.summary["levels"][0] for solution in (short, direct))
    assert ours["cells"] == 4 * mesh_of(case.replace({"mesh.size": 0.02})).total_count
    assert ours["cells"] != gmshs["cells"] == pytest.approx(ours["cells"], rel=0.03)
    assert ours["h"] == gmshs["h"] == 0.01
    assert short.errors["velocity"] == pytest.approx(direct.errors["velocity"], rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(("size", "per_circle"), [(0.02, 24), (0.0065, 0)])
def test_a_small_mesh_and_an_even_one_with_a_tight_curve_stay_as_they_are(size, per_circle):
    hole = {"shape.hole": cd.Circle(center=[0.5, 0.5], radius=0.01), "domain": "cell - hole"}
    case = square(hole | {"mesh": {"size": size, "per_circle": per_circle}})
    direct = mesh_of(case.replace({"mesh.direct": True}))
    assert np.array_equal(mesh_of(case).vertices(), direct.vertices())


@pytest.mark.slow
def test_a_small_hole_leaves_room_for_fewer_halvings():
    hole = {"shape.hole": cd.Circle(center=[0.5, 0.5], radius=1e-4), "domain": "cell - hole"}
    plain, holed = (mesh_of(square(changes | {"mesh.size": 0.0045})) for changes in ({}, hole))
    assert (len(plain.ancestry), len(holed.ancestry)) == (2, 1)
    assert holed.total_count < 1.15 * 2.31 / 0.0045**2


@pytest.mark.slow
@pytest.mark.parallel([1, 2])
def test_a_large_mesh_of_tetrahedra_is_refined_onto_its_spheres():
    case = cd.load(ROOT / "benchmarks/shell.toml", FAST | {"mesh.size": 0.069})
    mesh = mesh_of(case)
    assert (len(mesh.ancestry), mesh.size) == (1, 0.069)
    assert mesh.total_count == pytest.approx(4.7 * 7 / 6 * np.pi / 0.069**3, rel=0.15)
    radii = np.linalg.norm(mesh.boundary_map(np.array([[0.3, 0.3]])).facets, axis=2)
    assert np.minimum(abs(radii - 1), abs(radii - 0.5)).max() < 1e-12
