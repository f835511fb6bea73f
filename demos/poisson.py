"""Poisson's equation by Nitsche's method, with and without the boundary value correction.

    -Δu = f in Ω,    u = g on Γ.

Cubic elements can reach order 4 in L². On a mesh with straight sides they reach order 2, since g
is imposed on facets that are δ_h = O(h²) away from Γ. The correction, which is Bramble, Dupont and
Thomée's idea, replaces the condition u = g∘ρ on the facets by Tᵐu = g∘ρ, and restores order 4.

    python demos/poisson.py [LEVELS]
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
DEGREE = 3

# The domain is the inside of a closed curve with five petals.
radius = "(1 + 0.1*cos(5*t))"
flower = cd.Curve(x=f"{radius}*cos(t)", y=f"{radius}*sin(t)", t=(0, "2*pi"))
case = cd.Case(domain="rim", shape={"rim": flower}, mesh=cd.Mesh(size=0.15, per_circle=0))


def exact(x):
    return ufl.exp(x[0]) * ufl.sin(3 * x[1])


def error(own, m):
    """Solve with the Taylor order m. Returns the L² error. T⁰u is u, so m = 0 corrects nothing."""
    mesh = own.mesh
    gap = cd.BoundaryMap(own, case.shape, quadrature_degree=2 * DEGREE + 2)
    x, n_h, h = ufl.SpatialCoordinate(mesh), ufl.FacetNormal(mesh), ufl.CellDiameter(mesh)
    dx, ds = ufl.dx(mesh, degree=2 * DEGREE + 2), gap.ds("rim")

    # The data g are used only on the true boundary, at the images ρ(x) of the facets' points.
    f, g = -ufl.div(grad(exact(x))), exact(gap.image)

    V = fem.functionspace(mesh, ("Lagrange", DEGREE))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)

    # Integration by parts holds on the mesh, so it uses the facets' normal n_h.
    a = dot(grad(u), grad(v)) * dx - dot(grad(u), n_h) * v * ds
    L = f * v * dx

    # Nitsche's two terms test the boundary condition. The correction is this one use of `taylor`.
    test = 10 * DEGREE**2 / h * v - dot(grad(v), n_h)
    a += gap.taylor(u, m) * test * ds
    L += g * test * ds

    u_h = LinearProblem(
        a, L, entity_maps=gap.entity_maps, petsc_options=MUMPS, petsc_options_prefix="poisson_"
    ).solve()
    squared = fem.assemble_scalar(fem.form((u_h - exact(x)) ** 2 * dx))
    return math.sqrt(mesh.comm.allreduce(squared))


levels = int(sys.argv[1]) if len(sys.argv) > 1 else 4
meshes = [cd.make_mesh(case, level=level) for level in range(levels)]
errors = {m: [error(own, m) for own in meshes] for m in (0, DEGREE)}

if meshes[0].mesh.comm.rank == 0:
    print("m  h       L2 error  order")
    for m, column in errors.items():
        for level, e in enumerate(column):
            order = f"{math.log2(column[level - 1] / e):.2f}" if level else ""
            print(f"{m}  {0.15 / 2**level:.4f}  {e:.2e}  {order}")
