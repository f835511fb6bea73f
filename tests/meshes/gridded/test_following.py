"""Meshes that follow a grid keep their domain, regions and named facets."""

from dataclasses import replace

import numpy as np
import pytest

import curved_darcy as cd
from app.case.geometry import geometry_of
from groundwork.arrays import find_rows, sum_by
from groundwork.simplex import area_vector, edges, measure
from meshes.geometry.shapes import all_parts
from meshes.gridded.following import follow
from meshes.serial import Adjacency
from meshes.sources.drawn.generation import generate

SQUARE = cd.Rectangle(min=[0, 0], max=[1, 1])
CUBE = cd.Box(min=[0, 0, 0], max=[1, 1, 1])
KITE = cd.Polygon(points=[[0.5, 0], [1, 0.4], [0.45, 1], [0, 0.3]])


def followed(shapes, size, counts, changed=lambda mesh: mesh):
    """The source's mesh of the first shape, with the others as regions, and the one after it."""
    first, *others = shapes
    case = cd.Case(domain=first, shape=shapes, region={n: {} for n in others}, mesh={"size": size})
    geometry = geometry_of(case)
    source = changed(generate(geometry.source, geometry.shapes, geometry.request))
    jumps = tuple(np.linspace(0, 1, count + 1) for count in counts)
    return source, follow(
        source, all_parts(geometry.shapes), replace(geometry.request, jumps=jumps)
    )


def totals(mesh):
    """Each region's volume, each name's area vector, and the area of the whole boundary."""
    adjacency, facets = Adjacency.of(mesh.cells, mesh.points), mesh.points[mesh.facets]
    assert (find_rows(mesh.facets, adjacency.facets) >= 0).all()
    return np.concatenate(
        [
            np.bincount(mesh.region, measure(mesh.points[mesh.cells])),
            sum_by(mesh.facet_name, area_vector(edges(facets)), len(mesh.names)).ravel(),
            [measure(mesh.points[adjacency.facets[adjacency.back < 0]]).sum()],
        ]
    )


def turned_alike(mesh):
    """The mesh with all facets facing one way, so that a turned piece would show in the sums."""
    ahead = area_vector(edges(mesh.points[mesh.facets])) @ [1, 0.3, 0.2][: mesh.points.shape[1]] > 0
    return replace(mesh, facets=np.where(ahead[:, None], mesh.facets, mesh.facets[:, ::-1]))


def assert_follows(mesh, counts):
    scaled = mesh.points[mesh.cells] * counts
    assert (np.floor(scaled.min(axis=1) + 1e-9) == np.floor(scaled.max(axis=1) - 1e-9)).all()


@pytest.mark.parametrize(
    ("shapes", "size", "counts"),
    [
        ({"a": KITE}, 0.1, (3, 4)),
        ({"a": KITE}, 0.2, (47, 31)),
        ({"a": SQUARE, "b": KITE}, 0.15, (2, 60)),
        ({"a": SQUARE, "b": cd.Rectangle(min=[0.21, 0.3], max=[0.7, 1])}, 0.1, (20, 7)),
        ({"a": CUBE, "b": cd.Box(min=[0.3, 0, 0], max=[1, 0.55, 0.6])}, 0.3, (5, 4, 6)),
    ],
)
def test_straight_walls_are_kept_exactly(shapes, size, counts):
    source, mesh = followed(shapes, size, counts, turned_alike)
    assert_follows(mesh, counts)
    np.testing.assert_allclose(totals(mesh), totals(source), atol=1e-12)


def test_a_slanting_face_in_3d_joins_the_structured_cells():
    def sheared(mesh):
        x, y, z = mesh.points.T
        points = np.column_stack([x * (1 - 0.1 * z), y, z])
        return turned_alike(
            replace(mesh, points=points, facet_part=np.full_like(mesh.facet_part, -1))
        )

    source, mesh = followed({"a": CUBE}, 0.6, (6, 5, 5), sheared)
    assert_follows(mesh, (6, 5, 5))
    np.testing.assert_allclose(totals(mesh), totals(source), atol=1e-12)


def test_a_rectangle_gets_two_triangles_a_box():
    assert len(followed({"a": SQUARE}, 0.1, (30, 20))[1].cells) == 2 * 30 * 20


def test_only_a_band_is_cut():
    """A disk covers π/4 of the boxes. Those along its rim may take a few more cells each."""
    _, mesh = followed({"a": cd.Circle(center=[0.5, 0.5], radius=0.497)}, 0.1, (100, 100))
    assert_follows(mesh, (100, 100))
    assert len(mesh.cells) < 2 * np.pi / 4 * 100**2 + 4 * 400
    radii = np.hypot(*(mesh.points[mesh.facets.ravel()] - 0.5).T)
    np.testing.assert_allclose(radii, 0.497, atol=1e-9)


def test_a_mesh_that_crosses_no_jump_is_left_alone():
    source, mesh = followed({"a": KITE}, 0.2, (1, 1))
    assert mesh is source
