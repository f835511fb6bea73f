from mpi4py import MPI

import numpy as np
import pytest

from groundwork.arrays import length
from groundwork.parallel import largest, smallest, summed
from groundwork.simplex import diameter, measure, quadrature
from meshes.refining.bisection import Marks, refine_marked
from tests.support import annulus, ball, mesh_of


def shell(dim, comm=MPI.COMM_WORLD):
    shapes = {name: ball([0] * dim, r) for name, r in (("rim", 2), ("well", 0.7), ("skin", 1.3))}
    changes = {"shape": shapes, "region.skin": {}, "mesh": {"size": 0.9, "per_circle": 10}}
    return mesh_of(annulus(changes), comm)


def refined(mesh, rounds):
    """Halve the cells on one side, and grade towards the vertex that lies furthest out there."""
    for _ in range(rounds):
        x = mesh.vertices()[..., 0]
        marks = Marks((x.min(axis=1) > 1).astype(int), 3 * (x == largest(mesh.comm, x)))
        mesh = refine_marked(mesh, marks, np.eye(mesh.dim))[0]
    return mesh


def fullness(mesh):
    return smallest(mesh.comm, mesh.volumes / diameter(mesh.vertices()) ** mesh.dim)


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize(("dim", "rounds"), [(2, 3), (3, 1)])
def test_a_refined_mesh_conforms_fits_its_curves_and_is_balanced(dim, rounds):
    coarse = shell(dim)
    mesh, comm = refined(coarse, rounds), coarse.comm
    outer = mesh.atlas.name[mesh.sides.patch] >= 0
    facets = mesh.dolfinx_mesh.topology.index_map(dim - 1).size_global
    assert 2 * facets == (dim + 1) * mesh.total_count + summed(comm, outer)  # none hangs

    points, weights = quadrature(dim - 1, 12)
    at = mesh.boundary_map(points)
    off = np.abs(length(at.facets)[..., None] - [0.7, 1.3, 2]).min(axis=2)
    assert largest(comm, off) < 1e-13
    sphere = 2 * (dim - 1) * np.pi * np.array([0.7, 1.3, 1.3, 2]) ** (dim - 1)
    assert summed(comm, measure(at.facets) * (at.jacobian @ weights)) == pytest.approx(sphere.sum())
    skin = length(mesh.vertices()).max(axis=1) < 1.3 + 1e-9
    assert not summed(comm, skin != (mesh.region == 1))

    assert mesh.total_count > 1.3 * coarse.total_count
    assert mesh.total_count == refined(shell(dim, MPI.COMM_SELF), rounds).total_count
    assert largest(comm, mesh.count) < 1.15 * mesh.total_count / comm.size
    assert fullness(mesh) > fullness(coarse) / 4 ** (dim - 1)
