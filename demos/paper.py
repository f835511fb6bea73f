"""Hou and Wang's method, as their paper writes it, on its second example: Darcy flow in a ring.

    u + ∇p = 0 and div u = f in Ω,    u·n = g on Γ.                                        (3.1)

The mesh has straight sides, so its boundary misses Γ by δ_h = O(h²). The Taylor expansion Tᵐ
carries u from each facet to Γ, where a penalty imposes the flux. This prints the paper's Table 4.

    python demos/paper.py [LEVELS]
"""

import math
import sys

import curved_darcy as cd  # before DOLFINx, for which it loads MPI

# isort: split
import basix.ufl
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import LinearProblem
from ufl import div, dot

MUMPS = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
MUMPS |= {"mat_mumps_icntl_14": 100, "ksp_error_if_not_converged": True}  # room for pivoting
MUMPS |= {"mat_mumps_icntl_10": -2}  # iterative refinement, for the digits that div-div costs
shapes = {
    "outer": cd.Circle(center=(0, 0), radius=1),
    "inner": cd.Circle(center=(0, 0), radius=0.5),
}
ring = cd.Case(domain="outer - inner", shape=shapes, mesh=cd.Mesh(size=1 / 8))


def error(own, k, m):
    """Solve with BDM_k and the Taylor order m. Returns E = ‖u - u_h‖_{0,h} + ‖p - p_h‖."""
    mesh = own.mesh
    gap = cd.BoundaryMap(own, shapes, quadrature_degree=2 * k + 14)  # ρ_h, of (3.4)
    x, n_h, h_K = ufl.SpatialCoordinate(mesh), ufl.FacetNormal(mesh), ufl.CellDiameter(mesh)
    dx, ds = ufl.dx(mesh, degree=2 * k + 2), gap.ds()

    p_exact = -ufl.sin(2 * ufl.pi * x[0]) * ufl.sin(2 * ufl.pi * x[1])
    u_exact = -ufl.grad(p_exact)
    f, g = div(u_exact), dot(gap.at_image(u_exact), gap.normal)  # g̃ = g∘ρ_h

    # The multiplier c and its equation restrict the pressures to Q_0h, where the mean is zero.
    elements = ("BDM", k), ("DG", k - 1), basix.ufl.real_element("triangle")
    W = ufl.MixedFunctionSpace(*(fem.functionspace(mesh, element) for element in elements))
    (u, p, c), (v, q, d) = ufl.TrialFunctions(W), ufl.TestFunctions(W)

    def flux(w):
        return dot(gap.taylor(w, m), gap.normal)  # Tᵐw·ñ, with Tᵐ of (3.6)

    a_h = dot(u, v) * dx + div(u) * div(v) * dx + flux(u) * flux(v) / h_K * ds  # (4.11)
    b_h1 = -div(v) * p * dx + dot(v, n_h) * p * ds  # (4.11)
    b_h0 = -div(u) * q * dx  # (4.11)
    l_h = f * div(v) * dx + g * flux(v) / h_K * ds  # (4.11)
    zero_mean = c * q * dx + p * d * dx
    u_h, p_h, _ = LinearProblem(  # (4.12)
        ufl.extract_blocks(a_h + b_h1 + b_h0 + zero_mean),
        ufl.extract_blocks(l_h - f * q * dx + fem.Constant(mesh, 0.0) * d * dx),
        entity_maps=gap.entity_maps,
        petsc_options=MUMPS,
        petsc_options_prefix="paper_",
    ).solve()

    def integral(form):
        return mesh.comm.allreduce(fem.assemble_scalar(fem.form(form, entity_maps=gap.entity_maps)))

    dx, e_u, e_p = dx(degree=2 * k + 4), u_exact - u_h, p_exact - p_h
    mean = fem.Constant(mesh, integral(e_p * dx) / integral(1 * dx))
    velocity = integral((dot(e_u, e_u) + div(e_u) ** 2) * dx + flux(e_u) ** 2 / h_K * ds)  # §4.2
    return math.sqrt(velocity) + math.sqrt(integral((e_p - mean) ** 2 * dx))


levels = int(sys.argv[1]) if len(sys.argv) > 1 else 4
meshes = [cd.make_mesh(ring, level=level) for level in range(levels)]
errors = {k: [error(own, k, m=k) for own in meshes] for k in (1, 2, 3)}

if meshes[0].mesh.comm.rank == 0:
    print("k  m  h      E(u,p)            order")
    for k, column in errors.items():
        for level, E in enumerate(column):
            order = f"{math.log2(column[level - 1] / E):.2f}" if level else ""
            print(f"{k}  {k}  1/{8 << level:<3}  {E:.10e}  {order}")
