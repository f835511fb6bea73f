"""Narrow gaps: between curves or surfaces that nearly touch, and ahead of a line's end."""

from mpi4py import MPI

import numpy as np
import pytest
from scipy.special import ellipk, ellipkm1, gammaln

import curved_darcy as cd
from groundwork.arrays import length
from groundwork.parallel import largest
from groundwork.simplex import diameter, quadrature
from meshes.sources.drawn import generation
from meshes.sources.drawn.narrows.outline import points_within
from tests.support import ball, error_and_bar, mesh_of, slow


def rectangle(low, high):
    return cd.Rectangle(min=low, max=high)


def between(outer, inner, **tables):
    conditions = {"outer": {"pressure": 0}, "inner": {"pressure": 1}}
    shapes = {"outer": outer, "inner": inner}
    return cd.Case(domain="outer - inner", shape=shapes, boundary=conditions, **tables)


def eccentric(gap, angle=1.0, radius=0.5, drawn=ball):
    """A circle within the unit circle, and the flow between them, by bipolar coordinates."""
    offset = 1 - radius - gap
    inner = drawn([offset * np.cos(angle), offset * np.sin(angle)], radius)
    flow = np.pi / np.arcsinh(np.sqrt(gap * (gap + 2 * offset) / (4 * radius)))
    return between(ball([0, 0], 1), inner), flow


def as_curve(center, radius):
    x, y = (f"{c} + {radius}*{f}(t)" for c, f in zip(center, ("cos", "sin"), strict=True))
    return {"type": "curve", "x": x, "y": y, "t": [0, "2*pi"]}


def as_level_set(center, radius):
    squares = " + ".join(f"({x} - {c})^2" for x, c in zip("xyz", center, strict=False))
    bounds = [[-1.2] * len(center), [1.2] * len(center)]
    return {"type": "level_set", "formula": f"{squares} - {radius**2}", "bounds": bounds}


def pile(gap, changes=None):
    """A sheet pile that ends above the base of a layer, and its flow by a conformal map."""
    shapes = {
        "soil": rectangle([-8, -1], [8, 0]),
        "left": rectangle([-9, -0.5], [0, 1]),
        "right": rectangle([0, -0.5], [9, 1]),
        "pile": cd.Line(points=[[0, 0], [0, gap - 1]]),
    }
    conditions = {
        "up": {"within": "left", "of": "soil_top", "pressure": 1},
        "down": {"within": "right", "of": "soil_top", "pressure": 0},
    }
    case = cd.Case(
        domain="soil", shape=shapes, boundary=conditions, barrier={"pile": {}}, mesh={"size": 0.4}
    )
    parameter = np.sin(np.pi * gap / 2) ** 2
    return case.replace(changes or {}), ellipk(parameter) / ellipkm1(parameter) / 2


def square_array(radius, permeability, terms=600):
    """The permeability of a square array of cylinders in a unit matrix, by Rayleigh's method."""
    lattice = np.add.outer(np.arange(-40, 41), 1j * np.arange(-40, 41)).ravel()
    sums = np.zeros(4 * terms)
    sums[12::4] = 4  # the four nearest cylinders, which alone count in the higher sums
    sums[12:120:4] = [(lattice[lattice != 0] ** -float(n)).sum().real for n in range(12, 120, 4)]
    sums[2], sums[4] = np.pi, np.exp(8 * gammaln(0.25)) / (960 * np.pi**2)
    sums[8] = 3 / 7 * sums[4] ** 2
    m, n = np.meshgrid(*[2 * np.arange(terms) + 1] * 2)
    logs = gammaln(m + n) - gammaln(m) - gammaln(n) + (m + n) * np.log(radius)
    matrix = np.eye(terms) * (permeability + 1) / (permeability - 1)
    matrix -= np.exp(logs) * sums[m + n] / np.sqrt(m * n)
    return 1 + 2 * np.pi * radius**2 * np.linalg.solve(matrix, np.eye(terms)[0])[0]


def worst_sagitta(mesh):
    """The largest distance from a facet to its true surface, over the height of its cell."""
    return largest(mesh.comm, mesh.boundary_map(quadrature(mesh.dim - 1, 4)[0]).relative_gap()[1])


def assert_flow(case, boundary, expected, tolerance):
    solution = cd.solve(case)
    error, bar = error_and_bar(solution, boundary, expected)
    assert error < bar < tolerance * abs(expected)
    return solution


@pytest.fixture
def passes(monkeypatch):
    """A list that grows by one each time gmsh meshes the domain."""
    attempts, attempt = [], generation._attempt
    monkeypatch.setattr(generation, "_attempt", lambda *a: attempts.append(a) or attempt(*a))
    return attempts


@pytest.mark.parametrize(
    ("gap", "angle", "radius", "drawn"),
    [
        (5e-7, 1.0, 0.5, ball),
        slow(5e-7, 0.0, 0.5, ball),
        slow(1e-4, 2.0, 0.99, ball),
        slow(5e-7, 0.6, 0.5, as_curve),
        slow(5e-7, 2.0, 0.5, as_level_set),
    ],
)
def test_the_first_mesh_resolves_the_gap_of_an_eccentric_annulus(gap, angle, radius, drawn, passes):
    case, flow = eccentric(gap, angle, radius, drawn)
    assert not assert_flow(case, "outer", flow, 1e-4).warnings
    assert len(passes) == 1


@pytest.mark.parallel([1, 3])
@pytest.mark.slow
def test_an_accuracy_is_reached_across_a_gap():
    case, flow = eccentric(1e-6)
    case = case.replace({"method.accuracy": 1e-8, "method.degree": 2})
    solution = assert_flow(case, "outer", flow, 1e-8)
    assert solution.reached
    assert len(solution.summary["levels"]) > 1


@pytest.mark.slow
def test_uniform_refinement_of_a_gap_converges_and_needs_no_fallback():
    case, flow = eccentric(1e-6)
    solutions = [
        cd.solve(case.replace({"mesh.refine": n, "output.estimates": False})) for n in (0, 1, 3)
    ]
    errors = [abs(each.boundaries["outer"]["outflow"] / flow - 1) for each in solutions]
    assert errors[1] < errors[0] / 8
    assert errors[2] < 1e-9
    assert not solutions[2].warnings


def test_a_well_beside_a_river():
    """The river is a line inside the domain. The method of images gives the pressure."""
    gap = 1e-6
    focus, strength = np.sqrt(gap * (2 + gap)), np.arccosh(1 + gap)
    pressure = f"log((x^2 + (y + {focus})^2)/(x^2 + (y - {focus})^2))/{2 * strength}"
    shapes = {
        "rim": ball([0.3, 1], 3),
        "well": ball([0, 1 + gap], 1),
        "river": cd.Line(points=[[-4, 0], [4, 0]]),
    }
    conditions = {"rim": {"pressure": f"max({pressure}, 0)"}, "river": {"pressure": 0}}
    case = cd.Case(
        domain="rim - well", shape=shapes, boundary=conditions | {"well": {"pressure": 1}}
    )
    assert_flow(case, "well", -2 * np.pi / strength, 1e-4)


@pytest.mark.slow
def test_a_thin_skin_round_a_well():
    thickness, permeability = 1e-3, 1e-4
    case = between(ball([0, 0], 3), ball([0, 0], 1), method={"scheme": "multiplier"}).replace(
        {"shape.skin": ball([0, 0], 1 + thickness), "region.skin.permeability": permeability}
    )
    resistance = np.log1p(thickness) / permeability + np.log(3 / (1 + thickness))
    assert_flow(case, "outer", 2 * np.pi / resistance, 1e-4)


@pytest.mark.slow
def test_concentric_circles_are_told_apart():
    mesh = mesh_of(between(ball([0, 0], 1), ball([0, 0], 1 - 1e-5)))
    assert worst_sagitta(mesh) < 0.2
    assert set(mesh.atlas.names) == {"outer", "inner"}


@pytest.mark.parametrize(
    ("center", "permeability"),
    [([0.5, 0.5], 0), slow([0.3, 0.42], 0), slow([0.5, 0.5001], 0), slow([0, 0], 1000)],
)
def test_a_grain_nearly_touches_its_periodic_copies(center, permeability):
    radius = 0.5 - 5e-5
    shapes = {"cell": rectangle([0, 0], [1, 1]), "grain": ball(center, radius)}
    tables = {"region": {"grain": {"permeability": permeability}}} if permeability else {}
    domain = "cell" if permeability else "cell - grain"
    solution = cd.solve(
        cd.Case(domain=domain, shape=shapes, periodic={"cell": "cell"}, **tables).replace(
            {"method.scheme": "multiplier"}
        )
    )
    expected = square_array(radius, permeability)
    bar = solution.estimates["permeability"][0][0]
    assert abs(solution.permeability[0, 0] - expected) < bar < 5e-3 * expected


@pytest.mark.slow
def test_gaps_are_found_beside_an_intricate_outline(passes):
    turn = np.linspace(0, 2 * np.pi, 1100, endpoint=False)
    lake = cd.Polygon(points=0.2 * np.column_stack([np.cos(turn), np.sin(turn)]) - 0.5)
    case = eccentric(1e-6)[0].replace({"shape.lake": lake, "domain": "outer - inner - lake"})
    assert worst_sagitta(mesh_of(case)) < 0.2
    assert len(passes) == 1


@pytest.mark.parametrize("drawn", [ball, as_level_set])
@pytest.mark.slow
def test_a_sphere_nearly_touches_the_sphere_round_it(drawn):
    """The flow is a series in bispherical coordinates."""
    radius, offset = 0.5, 0.495
    inner = np.arccosh((1 - radius**2 - offset**2) / (2 * radius * offset))
    outer = np.arccosh((1 - radius**2 + offset**2) / (2 * offset))
    odd = 2 * np.arange(1000) + 1
    series = np.sum(np.exp(-odd * inner) / -np.expm1(odd * (outer - inner)))
    center = (offset * np.array([2, 6, 3]) / 7).tolist()
    case = between(ball([0, 0, 0], 1), drawn(center, radius), mesh={"size": 0.4, "per_circle": 12})
    assert not assert_flow(case, "outer", 8 * np.pi * np.sinh(outer) * series, 1e-3).warnings


def test_a_gap_between_spheres_is_meshed(passes):
    inner = ball((0.495 * np.array([2, 6, 3]) / 7).tolist(), 0.5)
    mesh = mesh_of(between(ball([0, 0, 0], 1), inner, mesh={"size": 0.5, "per_circle": 12}))
    assert worst_sagitta(mesh) < 0.4
    assert len(passes) == 1


def test_a_gap_that_would_take_too_many_cells_is_refused():
    case = between(ball([0, 0, 0], 1), ball([0, 0, 0], 1 - 1e-6), mesh={"max_cells": 1e6})
    with pytest.raises(cd.InputError, match=r"the gap near .* is so narrow.*leaky barrier"):
        mesh_of(case)


@pytest.mark.parametrize("gap", [1e-4, slow(1e-2), slow(1e-6)])
def test_a_pile_nearly_reaches_the_base(gap):
    case, flow = pile(gap)
    assert_flow(case, "down", flow, 0.03)


AHEAD = {
    "an interface": {"shape.clay": rectangle([-9, -2], [9, -0.5]), "region.clay.permeability": 0.1},
    "a line": {"shape.sill": cd.Line(points=[[-1, -0.5], [1, -0.5]]), "barrier.sill": {}},
    "another end": {"shape.stub": cd.Line(points=[[0, -0.5], [0, -1]]), "barrier.stub": {}},
    "a circle": {"shape.pipe": ball([0, -0.7], 0.2), "domain": "soil - pipe"},
    "a corner": {
        "shape.rock": cd.Polygon(points=[[0, -0.5], [-1, -1.5], [1, -1.5]]),
        "domain": "soil - rock",
    },
}


@pytest.mark.parametrize("wall", AHEAD)
def test_the_cells_at_a_lines_end_are_as_small_as_the_gap_ahead(wall):
    gap = 1e-5
    cells = mesh_of(pile(0.5 + gap, AHEAD[wall])[0]).vertices()
    at_end = (length(cells - [0, gap - 0.5]) < gap / 100).any(axis=1)
    assert gap / 8 < diameter(cells[at_end]).max() < 1.5 * gap


@pytest.mark.parametrize(
    "case",
    [
        eccentric(0.05)[0],
        between(ball([0, 0], 1), ball([0.3, 0.41], 0.5)),
        pile(0.3)[0],
        cd.Case(  # the corners at the slot's mouth face each other outside the domain
            domain="plate - slot",
            shape={"plate": rectangle([0, 0], [1, 1]), "slot": rectangle([0.5, 0.5], [0.501, 2])},
        ),
    ],
    ids=["a wide gap", "circles that cross", "a short pile", "a slot"],
)
def test_other_meshes_stay_as_they_are(case, monkeypatch):
    cells = mesh_of(case, MPI.COMM_SELF).vertices()
    monkeypatch.setattr(generation, "_gap_spots", lambda *_: generation.Spots.joined())
    assert np.array_equal(cells, mesh_of(case, MPI.COMM_SELF).vertices())


@pytest.mark.parametrize("dim", [2, 3])
def test_the_search_finds_every_point_in_every_ball(dim):
    random = np.random.default_rng(dim)
    centers, points = random.normal(size=(2, 300, dim))
    radii = 10 ** random.uniform(-2, 0.5, 300)
    expected = np.argwhere(length(centers[:, None] - points) < radii[:, None])
    assert sorted(np.transpose(points_within(centers, radii, points)).tolist()) == expected.tolist()
