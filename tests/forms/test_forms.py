"""The UFL forms against their definitions, and the fast norms against the forms."""

import dolfinx
import numpy as np
import pytest
import scipy.linalg
import ufl

import curved_darcy as cd
from app.results.functions import nodal_function
from app.solvers.monolithic import cache
from app.solvers.monolithic.coefficients import WallMesh
from app.solvers.monolithic.variational import measures, scheme_blocks
from app.study.preparation import prepare
from forms.gap import taylor
from forms.norms import energy_product
from groundwork.simplex import polynomials
from meshes.locating import reference_points
from tests.support import ball, level_of, mesh_of, slow


def assemble(problem, wall_mesh, forms):
    compiled, _ = cache.compile_forms(problem.comm, forms, [wall_mesh.entity_map])
    dense = lambda form: dolfinx.fem.assemble_matrix(form).to_dense()  # noqa: E731
    return [dense(form) if form.rank else dolfinx.fem.assemble_scalar(form) for form in compiled]


@pytest.mark.parametrize(("dim", "degree"), [(2, 1), slow(2, 4), slow(3, 2)])
def test_taylor_of_full_order_is_the_polynomial_at_the_image(dim, degree):
    shapes = {"a": ball([0] * dim, 1), "b": ball([0] * dim, 0.5)}
    case = cd.Case(
        domain="a - b", shape=shapes, mesh={"size": 0.4, "per_circle": 9}, method={"degree": degree}
    )
    problem = prepare(case, mesh := mesh_of(case)).problem
    coefficients = np.random.default_rng(1).normal(size=(mesh.count, dim, problem.element.modes))
    field = nodal_function(mesh.dolfinx_mesh, mesh.vertices(), coefficients, "v")

    at, count = problem.walls.map, problem.walls.weights.shape[1]
    local = reference_points(at.cells.repeat(count, axis=0), at.images.reshape(-1, dim))
    basis = polynomials(degree, local).reshape(len(at.cells), count, -1)
    wall_mesh, ds = WallMesh.of(problem), measures(problem)[0].flux
    expected = wall_mesh.function(basis @ coefficients[mesh.sides.cell].transpose(0, 2, 1))
    misses = (taylor(field, wall_mesh.gap().offset, degree) - expected, field - expected)
    error, untaylored = assemble(problem, wall_mesh, [ufl.dot(m, m) * ds for m in misses])
    assert error < 1e-22 * untaylored


@pytest.mark.parametrize(("degree", "order"), [slow(1, 0), (2, 2)])
def test_the_norms_are_those_of_the_forms(degree, order):
    level = level_of(
        cd.load(
            "disk",
            {"method.degree": degree, "method.taylor_order": order, "exact.pressure": "x^4*y"},
        )
    )
    problem, mesh = level.problem, level.problem.mesh
    wall_mesh, on = WallMesh.of(problem), measures(problem)[0]
    x, y = ufl.SpatialCoordinate(mesh.dolfinx_mesh)
    error = -ufl.grad(x**4 * y) - nodal_function(
        mesh.dolfinx_mesh, mesh.vertices(), level.fields.velocity, "u"
    )
    parts = energy_product(
        error, error, wall_mesh.gap(), ufl.dx(mesh.dolfinx_mesh, degree=8), on.flux
    )
    for name, squared in zip(
        parts, assemble(problem, wall_mesh, list(parts.values())), strict=True
    ):
        assert level.figures.errors[name] == pytest.approx(np.sqrt(squared), rel=1e-6)


def inf_sup_constant(size):
    """The smallest singular value of the paper's system on V_h × Q_0h, in the paper's norms."""
    case = cd.load("ring", {"mesh.size": size, "mesh.per_circle": 0, "method.degree": 1})
    problem = prepare(case, mesh_of(case)).problem
    wall_mesh = WallMesh.of(problem)
    blocks, on = scheme_blocks(problem, wall_mesh), measures(problem)[0]
    (u, v), (p, q) = blocks["velocity"], blocks["pressure"]
    norm = sum(energy_product(u, v, wall_mesh.gap(), on.cells, on.flux).values())
    keys = [("velocity", "velocity"), ("velocity", "pressure"), ("pressure", "velocity")]
    forms = [*(blocks.bilinear[key] for key in keys), norm, p * q * on.cells]
    a, b1, b0, norm, mass = assemble(problem, wall_mesh, forms)
    velocities = np.linalg.inv(np.linalg.cholesky(norm)).T
    roots = np.sqrt(np.diag(mass))
    pressures = scipy.linalg.null_space(roots[None]) / roots[:, None]
    b1, b0 = velocities.T @ b1 @ pressures, pressures.T @ b0 @ velocities
    system = np.block([[velocities.T @ a @ velocities, b1], [b0, np.zeros((len(b0),) * 2)]])
    return scipy.linalg.svdvals(system)[-1]


@pytest.mark.slow
def test_the_inf_sup_constant_is_bounded_under_refinement(monkeypatch):
    monkeypatch.setattr("app.solvers.monolithic.variational.WIDEST", np.inf)  # all of the term
    # On the ring, with its first Neumann eigenvalue μ = 1.3547², the continuous problem has
    # β² = μ / (1 + μ), and the smallest singular value (√(1 + 4β²) - 1) / 2.
    beta = 1.3547 / np.hypot(1, 1.3547)
    continuous = (np.hypot(1, 2 * beta) - 1) / 2
    constants = [inf_sup_constant(size) for size in (0.4, 0.2, 0.1)]
    assert constants == sorted(constants)  # it does not decay
    assert constants[-1] == pytest.approx(continuous, rel=0.5)  # b_h1's boundary term costs some


def test_other_data_and_meshes_compile_nothing(monkeypatch):
    case = cd.load("ring", {"method.solver": "monolithic"})
    cd.solve(case)
    monkeypatch.setattr("ffcx.compiler.compile_ufl_objects", None)
    changes = {
        "mesh.size": 0.2,
        "shape.inner.radius": 0.3,
        "flow.permeability": [["2 + x", 0], [0, 7]],
        "flow.body_force": [0, "y"],
        "exact.pressure": "x*y",
        "boundary.inner.pressure": "exact",
        "method.correction": False,
    }
    condensed = cd.solve(case.replace(changes | {"method.solver": "condensed"}))
    assert cd.solve(case.replace(changes)).errors == pytest.approx(condensed.errors)
