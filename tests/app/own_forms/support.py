"""Users' own meshes, and integrals with their boundary maps."""

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl
from dolfinx.mesh import GhostMode

import curved_darcy as cd

QUICKLY = {"cffi_extra_compile_args": ["-O0", "-g0"]}
CIRCLE = cd.Circle(center=(0, 0), radius=1)


def compiled(gap, form):
    return dolfinx.fem.form(form, entity_maps=gap.entity_maps, jit_options=QUICKLY)


def integral(gap, form):
    return gap.mesh.comm.allreduce(dolfinx.fem.assemble_scalar(compiled(gap, form)))


def measure(gap, *names):
    return integral(gap, gap.jacobian * gap.ds(*names))


def volume(gap):
    """The true domain's, by the divergence theorem."""
    flux = integral(gap, ufl.dot(gap.image, gap.normal) * gap.jacobian * gap.ds)
    return flux / gap.mesh.topology.dim


def cube(dim, n, ghosts=GhostMode.shared_facet):
    """[-1, 1]ᵈ, from DOLFINx."""
    create = dolfinx.mesh.create_rectangle if dim == 2 else dolfinx.mesh.create_box
    return create(MPI.COMM_WORLD, [[-1] * dim, [1] * dim], [n] * dim, ghost_mode=ghosts)


def rounded(mesh, axes):
    """A cube's mesh, with its squares or cubes about the origin made round in some axes."""
    x = mesh.geometry.x[:, :axes]
    x *= (np.abs(x).max(axis=1) / np.maximum(np.linalg.norm(x, axis=1), 1e-300))[:, None]
    return mesh


def tagged(mesh, **where):
    """The mesh with a named tag for each test of the boundary's points. Later ones win."""
    dim, tag = mesh.topology.dim - 1, {}
    for number, marker in enumerate(where.values(), 1):
        tag |= dict.fromkeys(dolfinx.mesh.locate_entities_boundary(mesh, dim, marker), number)
    facets, values = np.array(sorted(tag.items()), dtype=np.int32).reshape(-1, 2).T.copy()
    tags = dolfinx.mesh.meshtags(mesh, dim, facets, values)
    return cd.OwnMesh(mesh, tags, facet_names=dict(enumerate(where, 1)))


def everywhere(x):
    return np.ones(x.shape[1], dtype=bool)
