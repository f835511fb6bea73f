"""Stokes flow past a cylinder, with Taylor–Hood elements and a corrected no-slip condition.

    -Δu + ∇p = 0 and div u = 0 in Ω,    u = 0 on the cylinder r = 1.

Stokes's own solution has the stream function y (ln r - 1/2 + 1/2r²), and a drag of 4π. It gives
the data on a box round the cylinder. `taylor` extends a vector here, and for the drag a tensor.

    python demos/stokes.py [LEVELS]
"""

import math
import sys

import curved_darcy as cd  # before DOLFINx, for which it loads MPI

# isort: split
import ufl
from dolfinx import fem, io
from dolfinx.fem.petsc import LinearProblem
from ufl import div, dot, grad, inner

MUMPS = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
MUMPS |= {"mat_mumps_icntl_14": 100, "ksp_error_if_not_converged": True}  # room for pivoting
shapes = {"box": cd.Rectangle(min=(-3, -2), max=(3, 2)), "rod": cd.Circle(center=(0, 0), radius=1)}
case = cd.Case(domain="box - rod", shape=shapes, mesh=cd.Mesh(size=0.4, per_circle=0))


def solve(own, m):
    """Solve with P3–P2 and the Taylor order m. Returns u_h, and the errors of u, p and the drag."""
    mesh = own.mesh
    gap = cd.BoundaryMap(own, shapes, quadrature_degree=8)
    x, n_h, h = ufl.SpatialCoordinate(mesh), ufl.FacetNormal(mesh), ufl.CellDiameter(mesh)
    dx, sides = ufl.dx(mesh, degree=8), gap.ds("box_left", "box_bottom", "box_top")

    stream = x[1] * (ufl.ln(dot(x, x)) - 1 + 1 / dot(x, x)) / 2
    u_exact, p_exact = ufl.curl(stream), -2 * x[0] / dot(x, x)

    def stress(u, p):
        return 2 * ufl.sym(grad(u)) - p * ufl.Identity(2)

    V, Q = fem.functionspace(mesh, ("Lagrange", 3, (2,))), fem.functionspace(mesh, ("Lagrange", 2))
    W = ufl.MixedFunctionSpace(V, Q)
    (u, p), (v, q) = ufl.TrialFunctions(W), ufl.TestFunctions(W)

    # Nitsche's method imposes Tᵐu = 0 on the rod, and u on three sides, where the gap is zero.
    test, walls = 200 / h * v - stress(v, q) * n_h, gap.ds("rod") + sides
    a = (inner(stress(u, p), grad(v)) - div(u) * q) * dx
    a += (dot(gap.taylor(u, m), test) - dot(stress(u, p) * n_h, v)) * walls
    L = dot(u_exact, test) * sides + dot(stress(u_exact, p_exact) * n_h, v) * gap.ds("box_right")
    u_h, p_h = LinearProblem(
        ufl.extract_blocks(a),
        ufl.extract_blocks(L),
        entity_maps=gap.entity_maps,
        petsc_options=MUMPS,
        petsc_options_prefix="stokes_",
    ).solve()

    def integral(form):
        return mesh.comm.allreduce(fem.assemble_scalar(fem.form(form, entity_maps=gap.entity_maps)))

    # The drag is an integral over the true circle: it takes the stress there, ñ and J.
    traction = gap.taylor(stress(u_h, p_h), m) * gap.normal
    drag = -integral(traction[0] * gap.jacobian * gap.ds("rod"))
    norms = (math.sqrt(integral(inner(e, e) * dx)) for e in (u_h - u_exact, p_h - p_exact))
    return u_h, (*norms, abs(drag - 4 * math.pi))


levels = int(sys.argv[1]) if len(sys.argv) > 1 else 3
meshes = [cd.make_mesh(case, level=level) for level in range(levels)]
errors = {0: [], 3: []}
for m, rows in errors.items():
    for level, own in enumerate(meshes):
        velocity, row = solve(own, m)
        rows.append(row)
        if own.mesh.comm.rank == 0:
            line = "m = {}  h = {:.3f}  errors: velocity {:.2e}  pressure {:.2e}  drag {:.2e}"
            print(line.format(m, 0.4 / 2**level, *row))

velocity.name = "velocity"
with io.VTKFile(velocity.function_space.mesh.comm, "results/stokes/velocity.pvd", "w") as file:
    file.write_function(velocity)  # for ParaView
