"""Refinement where the way to the true surface is longer than a cell is high."""

from mpi4py import MPI

import numpy as np
import pytest

import curved_darcy as cd
from groundwork.arrays import length
from groundwork.parallel import largest, smallest, summed
from groundwork.simplex import diameter, measure, quadrature
from meshes.refining.bisection import Marks, refine_marked
from meshes.refining.uniform import refine
from tests.support import ball, mesh_of, slow

CONTACT = np.array([np.cos(1), np.sin(1)])


def annulus(gap, comm=MPI.COMM_WORLD, **mesh):
    shapes = {"rim": ball([0, 0], 1), "well": ball(((0.5 - gap) * CONTACT).tolist(), 0.5)}
    return mesh_of(cd.Case(domain="rim - well", shape=shapes, mesh=mesh), comm)


def towards_contact(mesh):
    """Halve the cells at the vertex that is nearest to where the circles touch."""
    distance = length(mesh.vertices() - CONTACT).min(axis=1)
    halvings = (distance <= smallest(mesh.comm, distance) + 1e-14).astype(int)
    return refine_marked(mesh, Marks(halvings, np.zeros((mesh.count, 3), int)), np.eye(2))[0]


def assert_not_folded(mesh):
    """Only then do the cells' volumes add up to the volume that their outer facets enclose."""
    at = mesh.boundary_map(quadrature(mesh.dim - 1, 1)[0])
    moments = measure(at.facets) * (at.facet_normal * at.points[:, 0]).sum(axis=1) / mesh.dim
    assert summed(mesh.comm, mesh.volumes) == pytest.approx(summed(mesh.comm, moments), abs=1e-13)


def assert_fitted(mesh, sagitta):
    assert_not_folded(mesh)
    assert largest(mesh.comm, mesh.boundary_map(np.eye(mesh.dim)[:, 1:]).distance) < 1e-12
    over_height = mesh.boundary_map(quadrature(mesh.dim - 1, 3)[0]).relative_gap()[1]
    assert largest(mesh.comm, over_height) < sagitta


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize(("step", "times"), [(refine, 2), slow(towards_contact, 6)])
def test_the_cells_in_a_cusp_follow_its_curves(step, times):
    mesh, alone = annulus(0), annulus(0, MPI.COMM_SELF)
    for _ in range(times):
        mesh, alone = step(mesh), step(alone)
        assert_fitted(mesh, sagitta=0.7)
    assert mesh.total_count == alone.total_count
    assert smallest(mesh.comm, mesh.volumes) == pytest.approx(alone.volumes.min(), rel=1e-6)


@pytest.mark.slow
def test_bisection_stops_before_rounding_flattens_the_cell_in_a_cusp():
    mesh = annulus(0)
    for _ in range(40):
        mesh = towards_contact(mesh)
    assert mesh.total_count == towards_contact(mesh).total_count
    assert smallest(mesh.comm, mesh.volumes / diameter(mesh.vertices())) > 1e-16


@pytest.mark.parametrize("gap", [1e-3, 1e-6])
def test_no_cell_folds_in_a_gap_that_the_first_mesh_does_not_resolve(gap):
    mesh = annulus(gap, size=0.3, per_circle=0)
    for step in (refine, towards_contact, towards_contact, refine):
        mesh = step(mesh)
        assert_not_folded(mesh)


@pytest.mark.slow
def test_a_coarse_mesh_between_spheres_is_refined_onto_them():
    center = 0.46 * np.array([np.cos(1) * np.cos(0.5), np.sin(1) * np.cos(0.5), np.sin(0.5)])
    shapes = {"rim": ball([0, 0, 0], 1), "well": ball(center.tolist(), 0.5)}
    mesh = mesh_of(cd.Case(domain="rim - well", shape=shapes, mesh={"size": 0.5, "per_circle": 8}))
    assert_fitted(refine(refine(mesh)), sagitta=0.5)


def test_a_straight_interface_in_an_unresolved_gap_stays_straight():
    """It runs from the rim's centre through the gap."""
    along, normal = np.array([[np.cos(1.4), np.sin(1.4)], [-np.sin(1.4), np.cos(1.4)]])
    shapes = {"rim": ball([0, 0], 1), "well": ball((0.499 * CONTACT).tolist(), 0.5)}
    shapes["half"] = cd.Polygon(points=np.array([3 * along, -3 * along, 3 * normal]))
    sizes = {"size": 0.3, "per_circle": 0}
    mesh = mesh_of(cd.Case(domain="rim - well", shape=shapes, region={"half": {}}, mesh=sizes))
    mesh = refine(refine(mesh))
    heights = mesh.vertices() @ normal
    assert heights[mesh.region == 1].min() > -1e-9
    assert heights[mesh.region == 0].max() < 1e-9
