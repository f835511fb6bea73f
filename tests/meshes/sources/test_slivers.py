"""Flat tetrahedra with two faces on one curved surface."""

import numpy as np
import pytest

import curved_darcy as cd
from groundwork.simplex import measure
from meshes.serial import Adjacency
from meshes.sources.drawn.slivers import without_slivers

FACES = np.array([[0, 1, 2], [1, 0, 3]])  # of the sliver, on the surface
CELLS = np.array([[0, 1, 2, 3], [2, 3, 0, 4], [2, 3, 4, 1]])


def sliver_under_two_cells(thickness):
    return np.array([[-1, 0, 0], [1, 0, 0], [0, 1, thickness], [0, -1, thickness], [0, 0, 1]])


def test_a_sliver_is_split_into_thick_cells_with_the_same_outline():
    before = sliver_under_two_cells(0.02)
    points, cells, parents = without_slivers(before, CELLS, FACES, np.array([7, 7]))
    assert measure(points[cells]).sum() == pytest.approx(measure(before[CELLS]).sum())
    assert measure(points[cells]).min() > 5 * measure(before[CELLS]).min()
    assert sorted(parents) == [0, 0, 1, 1, 2, 2]

    def outline(cells):
        adjacency = Adjacency.of(cells, points)
        return sorted(np.sort(adjacency.facets[adjacency.back < 0]).tolist())

    assert outline(cells) == outline(CELLS)


def test_a_cell_at_the_edge_between_two_surfaces_is_kept():
    cells = without_slivers(sliver_under_two_cells(0.02), CELLS, FACES, np.array([7, 8]))[1]
    assert np.array_equal(cells, CELLS)


@pytest.mark.slow
def test_multigrid_solves_round_a_slender_ellipsoid():
    """The flow between confocal spheroids."""
    focus = np.sqrt(1 - 0.05**2)
    radii = {"rim": [*[np.sqrt(4 - focus**2)] * 2, 2], "well": [0.05, 0.05, 1]}
    solution = cd.solve(
        cd.Case(
            domain="rim - well",
            shape={name: cd.Ellipsoid(center=[0, 0, 0], radii=own) for name, own in radii.items()},
            boundary={"rim": {"pressure": 0}, "well": {"pressure": 1}},
            mesh={"size": 0.7, "per_circle": 10},
            output={"estimates": False},
        )
    )
    flow = 4 * np.pi * focus / (np.arctanh(focus) - np.arctanh(focus / 2))
    assert solution.boundaries["rim"]["outflow"] == pytest.approx(flow, rel=1e-3)
    solver = solution.summary["levels"][-1]["solver"]
    assert solver["name"] == "multigrid"
    assert solver["iterations"] < 40  # a sphere takes 20 to 30
