"""A Neumann problem inside a 3D level set, on a mesh whose vertices are only near the surface.

    -Δu + u = f where φ < 0,    ∇u·n = g where φ = 0,    φ = (x - z²/2)² + y² + z² - 1.

The mesh is the user's own: a ball, bent into shape and then shrunk by O(h²), so that no vertex is
on the surface. It has no tags, so one shape stands for its whole boundary. The correction takes
quadratic elements from order 2 to order 3.

    python demos/level_set.py [LEVELS]
"""

import math
import sys

import curved_darcy as cd  # before DOLFINx, for which it loads MPI

# isort: split
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import LinearProblem
from ufl import dot, grad

MUMPS = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
MUMPS |= {"ksp_error_if_not_converged": True}

# The formula may also be a Python function of points x, of shape (3, n).
surface = cd.LevelSet(formula="(x - z^2/2)^2 + y^2 + z^2 - 1", bounds=[(-2, -2, -2), (2, 2, 2)])


def nearby_mesh(level):
    """A DOLFINx mesh of size h = 0.4 / 2^level, whose boundary is about h²/4 inside the surface."""
    ball = {"ball": cd.Sphere(center=(0, 0, 0), radius=1)}
    sizes = cd.Mesh(size=0.4, per_circle=0, refine=level)
    mesh = cd.make_mesh(cd.Case(domain="ball", shape=ball, mesh=sizes)).mesh
    x, h = mesh.geometry.x, 0.4 / 2**level
    x[:, 0] += x[:, 2] ** 2 / 2
    x *= 1 - h**2 / 4
    return mesh


def error(mesh, corrected):
    """Solve with quadratic elements. Returns the L² error."""
    gap = cd.BoundaryMap(mesh, surface, quadrature_degree=6)
    x, n_h = ufl.SpatialCoordinate(mesh), ufl.FacetNormal(mesh)
    dx, ds = ufl.dx(mesh, degree=6), gap.ds()

    # The flux g is known only on the true surface, along the true normal ñ.
    exact = ufl.sin(x[0] + x[1]) * ufl.exp(x[2])
    f, g = exact - ufl.div(grad(exact)), dot(gap.at_image(grad(exact)), gap.normal)

    V = fem.functionspace(mesh, ("Lagrange", 2))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    a = (dot(grad(u), grad(v)) + u * v) * dx
    L = f * v * dx + g * v * ds
    if corrected:
        # The plain method takes g for the flux through the facet, ∇u·n_h. This term makes g the
        # flux through the true surface instead, T¹(∇u)·ñ.
        a += (dot(gap.taylor(grad(u), 1), gap.normal) - dot(grad(u), n_h)) * v * ds

    u_h = LinearProblem(
        a, L, entity_maps=gap.entity_maps, petsc_options=MUMPS, petsc_options_prefix="level_set_"
    ).solve()
    return math.sqrt(mesh.comm.allreduce(fem.assemble_scalar(fem.form((u_h - exact) ** 2 * dx))))


levels = int(sys.argv[1]) if len(sys.argv) > 1 else 3
meshes = [nearby_mesh(level) for level in range(levels)]
errors = {corrected: [error(mesh, corrected) for mesh in meshes] for corrected in (False, True)}

if meshes[0].comm.rank == 0:
    print("method     h      L2 error  order")
    for corrected, column in errors.items():
        for level, e in enumerate(column):
            order = f"{math.log2(column[level - 1] / e):.2f}" if level else ""
            method = "corrected" if corrected else "plain"
            print(f"{method:<9}  {0.4 / 2**level:.3f}  {e:.2e}  {order}")
