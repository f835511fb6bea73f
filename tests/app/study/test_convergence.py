"""Orders from theory, with sizes bounded by the best approximation on the same mesh."""

import numpy as np
import pytest

import curved_darcy as cd
from app.study.preparation import meshes_of
from app.study.solving import solve_on
from groundwork.simplex import polynomials, positions, quadrature
from tests.support import MPI, SCHEMES, ball, flower, slow


def best_velocity_error(level):
    """The L² distance from the exact velocity to discontinuous polynomials of degree k."""
    mesh, degree = level.problem.mesh, level.problem.element.trace_degree
    points, weights = quadrature(mesh.dim, 2 * degree + 6)
    basis, x = polynomials(degree, points), positions(mesh.vertices(), points)
    squared = 0
    for index, material in enumerate(level.problem.physics.materials):
        own = mesh.region == index
        velocity = material.exact.velocity_at(x[own])
        residual = velocity - basis @ ((basis.T * weights) @ velocity)
        squared += mesh.volumes[own] @ (np.square(residual).sum(axis=2) @ weights)
    return np.sqrt(squared)


def converge(case, slack):
    """The orders between a mesh and its refinement, whose error is within `slack` of the best."""
    case = case.replace({"output.estimates": False})
    cases = [case.replace({"mesh.refine": case.mesh.refine + step}) for step in (0, 1)]
    coarse, fine = (solve_on(c, next(meshes_of(c, MPI.COMM_WORLD, range(1)))) for c in cases)
    before, after = coarse.figures.errors, fine.figures.errors
    assert after["velocity"] < slack * best_velocity_error(fine)
    return {key: np.log2(before[key] / after[key]) for key in after if after[key] > 0}


def on_flower(changes):
    return cd.Case(
        domain="rim - hole",
        shape={"rim": flower(), "hole": cd.Ellipse(center=[0.1, 0], radii=[0.45, 0.3], angle=20)},
        exact={"pressure": "sin(2*x + 0.3)*exp(y)"},
        mesh={"size": 0.2, "refine": 1},
    ).replace(changes)


# On the hole, φ = x²/0.4² + y²/0.25² is 1, and u·n = |∇φ|.
LEVEL = "(x^2/0.4^2 + y^2/0.25^2)"
SLOPE = "hypot(2*x/0.4^2, 2*y/0.25^2)"
WELL = {
    "shape.hole": cd.Ellipse(center=[0, 0], radii=[0.4, 0.25]),
    "exact.pressure": f"sin(0.2*({LEVEL} - 1))/0.2",
}
KINDS = {
    "flux": {},
    "pressure": {"boundary.rim.pressure": "exact", "boundary.hole.pressure": "exact"},
    "leaky": WELL | {"boundary.hole": {"pressure": f"-{SLOPE}/(2 + x)", "leakance": "2 + x"}},
    "rate": WELL | {"boundary.hole.rate": "2*pi*0.4*0.25*(1/0.4^2 + 1/0.25^2)"},
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("scheme", SCHEMES)
def test_each_kind_of_boundary_on_curves_that_are_not_circles(kind, scheme):
    case = on_flower(KINDS[kind] | {"method.scheme": scheme})
    if kind in ("leaky", "rate"):  # leave the condition under test as the only hard one
        case = case.replace({"boundary.rim.pressure": "exact"})
    penalised = scheme == "penalty" and kind == "flux"
    orders = converge(case, slack=40 if penalised else 3)
    assert orders["energy"] > 1.9
    assert orders["velocity"] > (2.4 if penalised else 2.9)
    assert orders["lifted_pressure"] > (2.8 if penalised else 3.8)


@pytest.mark.parametrize(
    ("element", "degree"),
    [*(("BDM", k) for k in (1, 2, 3)), slow("BDM", 4), ("RT", 1), slow("RT", 3)],
)
def test_the_multiplier_scheme_is_optimal(element, degree):
    flow = {"permeability": [["2 + x*y", 0.5], [0.5, "exp(x/2)"]], "body_force": ["y", "x^2"]}
    method = {"scheme": "multiplier", "element": element, "degree": degree}
    orders = converge(
        on_flower({"method": method, "flow": flow, "mesh.refine": int(degree < 3)}), slack=3
    )
    full = degree + (element == "BDM")
    assert orders["velocity"] > full - 0.15
    assert orders["pressure"] > degree - 0.15
    assert orders["lifted_pressure"] > full + (degree > 1) - 0.2


def inclusion(dim, contrast, degree, scheme="multiplier"):
    """A ball of radius 0.5 and another permeability, in a uniform flow."""
    r = "hypot(x, y)" if dim == 2 else "hypot(x, y, z)"
    return cd.Case(
        domain="rim",
        parameters={"a": f"(1 - {contrast})/({contrast} + {dim - 1})"},
        shape={"rim": ball([0] * dim, 1.2), "lens": ball([0] * dim, 0.5)},
        region={"lens": {"permeability": contrast, "exact_pressure": "(1 + a)*x"}},
        exact={"pressure": f"x*(1 + a*(0.5/{r})^{dim})"},
        mesh={"size": 0.15 if dim == 2 else 0.25, "per_circle": 0},
        method={"scheme": scheme, "degree": degree},
    )


@pytest.mark.parametrize(
    ("contrast", "degree"), [(10, 1), slow(10, 4), (1e6, 2), slow(1e6, 3), slow(1e-6, 2)]
)
def test_a_circular_inclusion(contrast, degree):
    orders = converge(inclusion(2, contrast, degree).replace({"mesh.refine": 1}), slack=3)
    assert orders["velocity"] > degree + 0.85
    assert orders["lifted_pressure"] > degree + (degree > 1) + 0.8


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["condensed", "multigrid"])
def test_rounding_in_a_tight_inclusion_does_not_add_up(solver):
    """The floor is the contrast times the machine's precision, whatever the number of cells."""
    case = inclusion(2, 1e-6, 3).replace({"mesh.refine": 2, "method.solver": solver})
    assert converge(case.replace({"mesh.refine": 1}), slack=3)["velocity"] > 3.85
    assert cd.solve(case).errors["lifted_pressure"] < 50 * 1e6 * np.finfo(float).eps


def test_penalty_warns_that_an_interface_caps_its_order():
    last = cd.study(inclusion(2, 10, 3, "penalty"), 2)[-1]
    assert last.orders["velocity"] < 2.3
    assert len(last.warnings) == 1
    assert "multiplier" in last.warnings[0]


@pytest.mark.parametrize(
    ("scheme", "degree"), [("multiplier", 1), slow("multiplier", 2), slow("penalty", 2)]
)
def test_an_ellipsoid(scheme, degree):
    case = cd.Case(
        domain="egg",
        shape={"egg": cd.Ellipsoid(center=[0, 0, 0], radii=[1, 0.8, 0.7])},
        exact={"pressure": "sin(2*x + 0.3)*cos(y + z)"},
        mesh={"size": 0.22, "per_circle": 0},
        method={"scheme": scheme, "degree": degree},
    )
    orders = converge(case, slack=3 if scheme == "multiplier" else 40)
    assert orders["energy"] > degree - 0.15
    if scheme == "multiplier":
        assert orders["velocity"] > degree + 0.75
        assert orders["lifted_pressure"] > degree + (degree > 1) + 0.7


@pytest.mark.slow
def test_a_spherical_inclusion():
    orders = converge(inclusion(3, 10, 2), slack=3)
    assert orders["velocity"] > 2.6
    assert orders["lifted_pressure"] > 3.5
