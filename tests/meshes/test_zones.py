"""Meshes follow the areas over which water leaks, and know the cells in each."""

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest

import curved_darcy as cd
from app.study.preparation import meshes_of
from groundwork.arrays import dot
from groundwork.parallel import summed
from groundwork.simplex import area_vector, edges, measure, quadrature
from meshes.geometry.booleans import parse_domain, settled
from meshes.refining.bisection import Marks, refine_marked
from meshes.refining.redistribution import from_shares, share_of
from meshes.zones import MOST_AREAS
from tests.support import annulus, ball, mesh_of, slow, square


def leaky(*areas):
    return {
        f"boundary.a{i}": {"over": a, "pressure": 0, "leakance": 1} for i, a in enumerate(areas)
    }


def true_measure(mesh, cells):
    """That of the cells, and of the gaps to their true surfaces by the divergence theorem."""
    points, weights = quadrature(mesh.dim - 1, 12)
    at = mesh.boundary_map(points, mesh.sides.select(np.flatnonzero(cells[mesh.sides.cell])))
    normal = area_vector(edges(at.facets))
    normal *= (np.sign(dot(normal, at.normal[:, 0])) / np.linalg.norm(normal, axis=1))[:, None]
    gaps = (dot(at.images, at.normal) * at.jacobian) @ weights - dot(at.facets[:, 0], normal)
    swept = summed(mesh.comm, measure(at.facets) * gaps) / mesh.dim
    return summed(mesh.comm, mesh.volumes[cells]) + swept


def measures(mesh, count):
    return [true_measure(mesh, mesh.in_area(index)) for index in range(count)]


def lens(r, s, d):
    """The area that two circles share, whose centres are `d` apart."""
    angles = [np.arccos((d**2 + a**2 - b**2) / (2 * d * a)) for a, b in ((r, s), (s, r))]
    return sum(a**2 * (t - np.sin(2 * t) / 2) for a, t in zip((r, s), angles, strict=True))


@pytest.mark.parallel([1, 3])
def test_overlapping_areas_keep_their_true_measures_through_refinement():
    shapes = {"shape.dike": ball([0, 0], 1.2), "shape.lake": ball([1.8, 0], 0.9)}
    shapes |= {"shape.clay": ball([-1.2, 0], 0.4), "region.clay": {}, "mesh.refine": 1}
    mesh = mesh_of(annulus(shapes | leaky("rim", "dike - lake", "lake", "dike | lake")))
    ring, shared, lake = np.pi * (1.2**2 - 0.25), lens(1.2, 0.9, 1.8), lens(2, 0.9, 1.8)
    expected = [np.pi * 3.75, ring - shared, lake, ring + lake - shared]
    marked = (mesh.vertices()[..., 0].min(axis=1) > 0.8).astype(int)
    finer = refine_marked(mesh, Marks(marked, np.zeros((mesh.count, 3), int)), np.eye(2))[0]
    for own in (mesh, from_shares(mesh, [share_of(finer)])):
        assert measures(own, 4) == pytest.approx(expected, rel=1e-10)
        assert true_measure(own, own.region == 1) == pytest.approx(np.pi * 0.16, rel=1e-10)
        assert own.region.max() <= 1
    assert set(mesh.atlas.names) == {"rim", "well"}
    assert not mesh.warnings


@pytest.mark.parametrize(
    ("pond", "volume"),
    [
        (ball([0, 0, 0], 0.6), 0.288 * np.pi),
        (ball([1, 1, 1], 0.6), 0.036 * np.pi),
        slow(
            cd.LevelSet(formula="x^2+y^2+z^2 - 0.36", bounds=[[-0.7] * 3, [0.7] * 3]), 0.288 * np.pi
        ),
    ],
)
def test_an_area_in_3d(pond, volume):
    shapes = {"cube": cd.Box(min=[-1] * 3, max=[1] * 3), "pond": pond}
    case = cd.Case(domain="cube", shape=shapes, mesh={"size": 0.6, "per_circle": 12})
    mesh = mesh_of(case.replace(leaky("pond", "cube - pond")))
    assert measures(mesh, 2) == pytest.approx([volume, 8 - volume], rel=1e-6)


def test_a_periodic_cell_has_no_areas():
    case = square({"boundary": {}, "periodic": {"cell": "cell"}}).replace(leaky("cell"))
    with pytest.raises(cd.InputError, match="a periodic cell cannot leak"):
        mesh_of(case)


def test_an_area_among_solid_pixels():
    grid = {"values": np.array([[1.0, 1], [0, 1]]), "bounds": [[0, 0], [1, 1]]}
    changes = {"grid.k": grid, "flow.permeability": "k", "shape.pond": ball([0.5, 0.5], 0.3)}
    mesh = mesh_of(square(changes | leaky("pond", "cell")))
    assert measures(mesh, 2) == pytest.approx([0.75 * np.pi * 0.09, 0.75], rel=1e-10)


def test_an_area_is_snapped_to_the_boundary():
    field = cd.Polygon(points=[[1e-5, 0.2], [0.5, 0.2], [0.5, 0.7], [2e-5, 0.7]])
    mesh = mesh_of(square({"shape.field": field, "mesh.snap": 1e-3} | leaky("field")))
    assert measures(mesh, 1) == pytest.approx([0.25], rel=1e-12)


def test_an_area_is_not_snapped_away():
    shapes = {"shape.dry": cd.Rectangle(min=[1e-4, -1], max=[0.9, 2]), "mesh.snap": 1e-3}
    shapes["shape.west"] = cd.Rectangle(min=[-1, -0.5], max=[0.5, 1.5])
    with pytest.raises(cd.InputError, match=r"a0\.over: the area is 0\.0001 wide"):
        mesh_of(square(shapes | leaky("west - dry")))


def test_groups_of_cells_are_joined_as_shapes_are():
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 4, 4)
    cells = np.arange(mesh.topology.index_map(2).size_local, dtype=np.int32)
    column = (4 * dolfinx.mesh.compute_midpoints(mesh, 2, cells)[:, 0]).astype(np.int32)
    tags = dolfinx.mesh.meshtags(mesh, 2, cells, column + 1)
    own = cd.OwnMesh(mesh, cell_tags=tags, cell_names={1: "west", 2: "low-lying land"})

    def meshed(*areas):
        case = cd.Case(region={"west": {}}).replace(leaky(*areas))
        return next(meshes_of(case, mesh.comm, range(1), own))

    made = meshed("low-lying land", "west | 3 | 4", "(west | 3) - west")
    assert measures(made, 3) == pytest.approx([0.25, 0.75, 0.25])
    assert made.volumes[made.region == 1].sum() == pytest.approx(0.25)
    with pytest.raises(cd.InputError, match=r"a0\.over: the mesh has no group of cells .* 'wets'"):
        meshed("wets | 3")


def test_make_mesh_tags_the_regions_alone():
    changes = {"shape.dike": ball([0, 0], 1), "shape.clay": ball([1, 0], 0.3), "region.clay": {}}
    assert set(cd.make_mesh(annulus(changes | leaky("dike"))).cell_tags.values) == {0, 1}


def test_an_area_may_take_the_name_of_its_shape():
    table = {"over": "dike", "pressure": 0, "leakance": 1}
    mesh = mesh_of(annulus({"shape.dike": ball([0, 0], 1), "boundary.dike": table}))
    assert set(mesh.atlas.names) == {"rim", "well"}


@pytest.mark.parametrize(
    ("domain", "expected"),
    [
        ("a - b - c", [True, False, False]),
        ("(a & b) - c", [True, True, False]),
        ("(a | b) - c", [None, None, False]),
        ("a - (b - c)", [True, None, None]),
    ],
)
def test_shapes_that_cannot_cut_the_domain(domain, expected):
    assert [settled(parse_domain(domain, "abc"), name) for name in "abc"] == expected


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (leaky("rim - wel"), r"boundary\.a0\.over = 'rim - wel': there is no shape 'wel'.*well"),
        (leaky("well"), "a0.over = 'well': the area is empty"),
        (leaky("far") | {"shape.far": ball([9, 0], 1)}, "the area is empty"),
        (leaky("ditch") | {"shape.ditch": cd.Line(points=[[1, 0], [1, 1]])}, "is a line"),
        ({"boundary.rim": leaky("rim")["boundary.a0"]}, "a boundary has that name already"),
        (leaky("rim") | {"shape.a0": ball([1, 0], 0.2), "barrier.a0": {}}, "conflict"),
        (leaky("rim") | {"path.p": {"from": "a0"}}, "'a0' is an area"),
        (leaky("rim") | {"boundary.b": {"of": "a0", "within": "rim"}}, "'a0' is an area"),
        (leaky(*["rim"] * (MOST_AREAS + 1)), f"the limit is {MOST_AREAS}"),
    ],
)
def test_bad_areas_are_refused(changes, message):
    with pytest.raises(cd.InputError, match=message):
        mesh_of(annulus(changes))


def test_the_last_area_that_is_allowed_is_told_from_the_others():
    areas = leaky(*["rim"] * (MOST_AREAS - 1), "dike")
    mesh = mesh_of(annulus({"shape.dike": ball([0, 0], 1)} | areas))
    assert measures(mesh, MOST_AREAS)[-2:] == pytest.approx([3.75 * np.pi, 0.75 * np.pi])
