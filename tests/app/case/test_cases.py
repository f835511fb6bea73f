"""Cases with known answers, the examples among them, and cases that must be refused."""

import numpy as np
import pytest
from scipy.special import exp1

import curved_darcy as cd
from tests.support import ANNULUS_FLOW, SCHEMES, annulus, ball, mesh_of, square


def eccentric_spheres(a, b, d):
    """The flow between them under a unit pressure drop, in bispherical coordinates."""
    angle, n = np.arccosh((a * a + b * b - d * d) / (2 * a * b)), np.arange(1, 60)
    return (
        4
        * np.pi
        * a
        * b
        * np.sum(np.sinh(angle) / (b * np.sinh(n * angle) - a * np.sinh((n - 1) * angle)))
    )


DRAWDOWN = (
    1e-4 * 1e-3 / (2 * np.pi * 1e-12) * np.arccosh((500**2 + 0.1**2 - 200**2) / (2 * 500 * 0.1))
)
REFERENCES = {
    "well": ("well", "mean_pressure", 2e6 - DRAWDOWN, 1e-7),
    "cylinders": ("cell_right", "outflow", 0.537579983970, 2e-7),  # Rayleigh's series
    "island": ("shore", "outflow", 649000 * np.pi * 5e-4, 1e-5),
    "corner": ("up_top", "outflow", 1 / 2.5585231423, 1e-8),
    "elbow": ("outlet", "outflow", 2 * np.log(3) / np.pi, 1e-7),
    "cavity": ("cavity", "outflow", eccentric_spheres(0.4, 1, 0.2), 1e-4),
}
PAPER = {"disk": 3.54e-3, "ring": 1.66}


@pytest.mark.parametrize("name", cd.examples())
def test_the_examples(name):
    solution = cd.solve(cd.load(name))
    assert [own for own in solution.warnings if "along the water table" not in own] == []
    if name in PAPER:
        assert solution.errors["energy"] == pytest.approx(PAPER[name], rel=0.4)
    elif name == "dam":  # a pile lowers the flow of a flat dam on an endless layer, 0.5332 K H
        assert 0.35 < solution.boundaries["downstream"]["outflow"] / 50 < 0.5
    elif name == "embankment":  # Dupuit: 11 to 16 m of core and 20 m of shell, in series
        flows = [18**2 / 2 / (core / 0.05 + 20 / 0.5) for core in (16, 11)]
        assert flows[0] < solution.boundaries["drain"]["outflow"] < flows[1]
        assert solution.boundaries["face"]["active"] == 0
    elif name == "worm":  # Barnett, Marple, Veerapaneni and Zhao
        error = abs(solution.permeability[0, 0] - 0.5568613934999)
        assert error < solution.estimates["permeability"][0][0] < 1e-8
    elif name == "wellfield":  # the river makes up what the recharge does not supply
        river = solution.boundaries["river"]["outflow"]
        assert river == pytest.approx(solution.balance["source"] - 4550, rel=1e-6)
    elif name == "pumping":  # Theis, summed over the changes of the rate
        for own, bars in zip(solution.times, solution.estimates["times"], strict=True):
            steps = [(own["time"] - t, q) for t, q in ((0, 60), (4, -2.5), (12, -57.5))]
            head = -sum(q * exp1(30**2 * 5e-4 / (100 * t)) for t, q in steps if t > 0) / 100 / np.pi
            error = abs(own["probes"][0]["pressure"] - head)  # the well's radius accounts for 2e-5
            assert error < bars["probes"][0]["pressure"] + 2e-5 < 1e-3
    elif name in REFERENCES:
        boundary, key, expected, error = REFERENCES[name]
        assert solution.boundaries[boundary][key] == pytest.approx(expected, rel=error)
    else:  # a more permeable lens lets more through, but not twenty times as much
        plain = cd.solve(cd.load(name, {"region": {}})).boundaries["reach_right"]["outflow"]
        assert 1.1 < solution.boundaries["reach_right"]["outflow"] / plain < 1.6
        assert solution.balance["defect"] < 1e-8


@pytest.mark.parametrize("scheme", SCHEMES)
def test_two_holes_from_one_level_set(scheme):
    """Cassini ovals are the level lines of log|z² - 1|."""
    ovals = {
        name: cd.LevelSet(
            formula=f"hypot(x^2 - y^2 - 1, 2*x*y) - {size}", bounds=[[-2, -2], [2, 2]]
        )
        for name, size in (("rim", 1.6), ("well", 0.4))
    }
    solution = cd.solve(
        annulus({"shape": ovals, "mesh.size": 0.1, "method": {"degree": 3, "scheme": scheme}})
    )
    assert solution.boundaries["rim"]["outflow"] == pytest.approx(2 * ANNULUS_FLOW, rel=1e-6)


def test_an_array_of_permeable_lenses():
    solution = cd.solve(cd.load("cylinders", {"domain": "cell", "region.grain.permeability": 10}))
    expected = 1.65203601108  # NGSolve, at order 8 on curved cells
    assert solution.boundaries["cell_right"]["outflow"] == pytest.approx(expected, rel=1e-7)


def test_nested_regions_and_priorities():
    shapes = {
        "shape.skin": ball([0, 0], 1),
        "shape.zone": ball([0, 0], 1.5),
        "method.scheme": "multiplier",
    }
    regions = {
        "region": {"skin": {"permeability": 0.1}, "zone": {"permeability": 5, "priority": 9}}
    }
    resistance = np.log(2) / 0.1 + np.log(1.5) / 5 + np.log(2 / 1.5)
    solution = cd.solve(annulus(shapes | regions | {"method.degree": 3}))
    assert solution.boundaries["rim"]["outflow"] == pytest.approx(2 * np.pi / resistance, rel=1e-6)

    strips = {
        n: cd.Rectangle(min=[a, -1], max=[b, 2]) for n, a, b in (("a", 0, 0.6), ("b", 0.4, 1))
    }
    case = cd.Case(
        domain="bar",
        shape=strips | {"bar": cd.Rectangle(min=[0, 0], max=[1, 1])},
        boundary={"bar_left": {"pressure": 1}, "bar_right": {"pressure": 0}},
        region={"a": {"permeability": 2}, "b": {"permeability": 4}},
    )
    with pytest.raises(cd.InputError, match=r"region\.a and region\.b overlap.*priority"):
        cd.solve(case)
    solution = cd.solve(case.replace({"region.b.priority": 1}))
    assert solution.boundaries["bar_right"]["outflow"] == pytest.approx(1 / (0.4 / 2 + 0.6 / 4))
    assert solution.warnings == []  # straight interfaces cost no order


def test_probes_follow_the_true_curves():
    case = annulus(
        {
            "shape.skin": ball([0, 0], 1),
            "region.skin.permeability": 0.1,
            "method.scheme": "multiplier",
        }
    )
    solution = cd.solve(case.replace({"method.degree": 4}))
    flow, angles = 1 / (11 * np.log(2)), np.linspace(0, 6, 40)
    for r in (0.5, 0.5001, 0.9999, 1.0001, 1.9999, 2):
        exact = flow * (np.log(2 / max(r, 1)) + 10 * np.log(1 / min(r, 1)))
        pressure, velocity = solution.probe(r * np.c_[np.cos(angles), np.sin(angles)])
        assert pressure == pytest.approx(exact, abs=2e-6)
        assert np.hypot(*velocity.T) == pytest.approx(flow / r, rel=1e-3)
    for angle in angles[:8]:
        for r in (0.4995, 2.001):  # the first is mostly inside the mesh
            with pytest.raises(cd.InputError, match="outside the domain"):
                solution.probe([r * np.cos(angle), r * np.sin(angle)])


def test_two_small_wells_need_few_cells():
    shapes = {"rim": ball([0, 0], 500), "well": ball([-100, 0], 0.1), "other": ball([100, 0], 0.1)}
    assert (
        mesh_of(
            annulus({"shape": shapes, "domain": "rim - well - other", "mesh.size": None})
        ).total_count
        < 6000
    )


@pytest.mark.parametrize("solver", ["monolithic", "condensed", "multigrid"])
def test_a_system_that_is_singular_to_rounding_gives_no_result(solver):
    case = annulus(
        {"boundary.well": {"rate": -1}, "method": {"scheme": "multiplier", "solver": solver}}
    )
    solution = cd.solve(case.replace({"boundary.rim.leakance": 1e-3}))
    assert solution.boundaries["rim"]["outflow"] == pytest.approx(1, rel=1e-9)
    with pytest.raises(cd.SolverError, match="close to singular"):
        cd.solve(case.replace({"boundary.rim.leakance": 1e-20}))


def test_a_coarse_mesh_gets_a_warning_that_says_where():
    (warning,) = cd.solve(
        annulus({"mesh": {"size": 1, "per_circle": 0}, "method.degree": 4})
    ).warnings
    assert "too coarse for the curvature of" in warning
    assert " near (" in warning


def test_data_that_nearly_balance_get_a_warning():
    case = annulus({"boundary": {"well": {"rate": -1}, "rim": {"flux": "1.0001/(4*pi)"}}})
    assert "nearly balance" in cd.solve(case).warnings[0]
    wavy = case.replace(
        {"boundary": {}, "flow.source": "cos(8*pi*hypot(x, y)^2/3.75)", "method.degree": 1}
    )
    assert not any("nearly balance" in text for text in cd.solve(wavy).warnings)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("overlap", [0, 0.5])
def test_a_union_whose_sides_continue_in_one_line(dim, overlap):
    kind, z = ("rectangle", []) if dim == 2 else ("box", [1])
    shapes = {
        name: {"type": kind, "min": [start, 0, 0][:dim], "max": [end, 1, *z]}
        for name, start, end in (("a", 0, 1), ("b", 1 - overlap, 2))
    }
    boundary = {"b_bottom": {"flux": -1}, "a_left": {"pressure": 0}}
    case = cd.Case(domain="a | b", shape=shapes, boundary=boundary, mesh={"size": 0.5})
    figures = cd.solve(case.replace({"method.scheme": "multiplier"})).boundaries
    assert figures["a_left"]["outflow"] == pytest.approx(1 + overlap)
    assert figures["a_bottom"]["measure"] == pytest.approx(1 - overlap)
    if overlap:
        with pytest.raises(cd.InputError, match=r"a_bottom and boundary\.b_bottom conflict"):
            cd.solve(case.replace({"boundary.a_bottom.flux": 1}))


@pytest.mark.parametrize("angle", [0, 30])
def test_a_fracture_keeps_its_tips(angle):
    """Confocal ellipses: the flow is 2π over the log of the ratio of their semi-axes' sums."""
    shapes = {
        name: cd.Ellipse(center=[0, 0], radii=[np.hypot(1, minor), minor], angle=angle)
        for name, minor in (("rim", 3), ("well", 1e-3))
    }
    solution = cd.solve(annulus({"shape": shapes, "mesh.size": 0.5, "method.degree": 3}))
    flow = 2 * np.pi / (np.arcsinh(3) - np.arcsinh(1e-3))
    assert solution.boundaries["rim"]["outflow"] == pytest.approx(flow, rel=1e-6)
    assert solution.warnings == []


def test_a_level_set_may_touch_the_corners_of_its_bounds():
    ground = cd.LevelSet(formula="y - 0.8 - 0.2*cos(2*pi*x)", bounds=[[0, 0], [2, 1]])
    shapes = {"box": cd.Rectangle(min=[0, 0], max=[2, 1]), "ground": ground}
    case = cd.Case(
        domain="box & ground",
        shape=shapes,
        flow={"source": 1},
        boundary={"ground": {"pressure": 0}},
    )
    assert cd.solve(case).balance["source"] == pytest.approx(1.6, rel=1e-10)


def test_a_layer_that_misses_the_edge_by_rounding_is_solved_with_a_warning():
    case = cd.Case(
        domain="bar",
        shape={
            "bar": cd.Rectangle(min=[0, 0], max=[1, "1/3"]),
            "layer": cd.Rectangle(min=[0, 0.1], max=[1, 0.333333]),
        },
        region={"layer": {"permeability": 10}},
        boundary={"bar_left": {"pressure": 1}, "bar_right": {"pressure": 0}},
    )
    solution = cd.solve(case)
    assert solution.boundaries["bar_right"]["outflow"] == pytest.approx(1 / 3 + 9 * 0.233333)
    assert "sliver near" in solution.warnings[0]


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"shape.spare": ball([1, 0], 0.1)}, "shape.spare has no effect"),
        ({"shape.far": ball([9, 0], 1), "domain": "rim - well - far"}, "shape.far has no effect"),
        ({"flow.source": "exp(-((x - 1)^2 + y^2)/0.001^2)"}, "source varies too fast"),
        ({"flow.body_force": [0, -1], "boundary.well": {"rate": 0}}, "no hydrostatic part"),
        ({"flow.permeability": "exp(6*x)"}, "permeability varies by a factor"),
        (
            {"method": {"degree": 1, "taylor_order": 0}, "boundary.well": {"rate": 1}},
            "mass balance",
        ),
    ],
)
def test_doubtful_answers_get_a_warning(changes, warning):
    assert any(warning in text for text in cd.solve(annulus(changes)).warnings)


def test_a_narrow_source_is_integrated_by_subdivision():
    solution = cd.solve(annulus({"flow.source": "exp(-((x - 1)^2 + y^2)/0.01^2)"}))
    assert solution.balance["source"] == pytest.approx(np.pi * 0.01**2, rel=1e-7)
    assert solution.warnings == []


BOUNDS = [[-3, -3], [3, 3]]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"flow.permeabilty": 2}, "flow.permeabilty: unknown key. Did you mean 'permeability'"),
        ({"shape.well.raduis": 1, "shape.well.radius": None}, "shape.well.raduis.*'radius'"),
        ({"shape.well.type": "cirlce"}, "shape.well.type.*'circle'"),
        ({"shape.well.center": None}, "shape.well.center is missing"),
        ({"shape.well.center": [0, 0, 0]}, "shape.well.center: expected 2"),
        ({"shape.well": ball([0, 0, 0], 1)}, "is 2D and shape.well is 3D"),
        ({"shape.well.radius": -1}, "shape.well.radius.*positive"),
        ({"shape.well.radius": True}, "shape.well.radius.*expected a number"),
        ({"shape.well.radius": 3}, "empty"),
        ({"degree": 3}, r"belongs under \[method\]"),
        ({"method.domain": "rim"}, "at the top"),
        ({"method.degree": 0}, "method.degree"),
        ({"method.taylor_order": 3}, "taylor_order = 3 is above degree"),
        ({"method.scheme": "multiplyer"}, "method.scheme.*'multiplier'"),
        ({"method.tolerance": 2}, "method.tolerance"),
        ({"domain": "rim - wel"}, "no shape 'wel'. Did you mean 'well'"),
        ({"domain": "rim - well | rim"}, "needs parentheses"),
        ({"domain": "rim | well"}, "boundary.well: no part of the boundary"),
        ({"domain": None}, "domain is missing"),
        ({"mesh.file": "a.msh"}, "conflict"),
        ({"mesh.size": 1e-7}, "mesh.size.*mesh.max_cells"),
        ({"mesh.per_circle": 1e6}, "mesh.per_circle"),
        ({"mesh.max_cells": 100}, "mesh.max_cells is 100"),
        ({"boundary.wel.flux": 1}, "boundary.wel.*Did you mean 'well'"),
        ({"boundary.rim.flux": 1}, "boundary.rim: 'flux' and 'pressure' conflict"),
        ({"boundary.rim": {"leakance": 1}}, "needs 'pressure'"),
        ({"boundary.rim.leakance": "x"}, "boundary.rim.leakance is not positive at"),
        ({"boundary.rim.pressure": "exact"}, r"needs an \[exact\]"),
        ({"boundary.rim.pressure": "nx"}, "'nx' has no meaning here"),
        ({"exact.pressure": "x", "flow.source": 1}, "flow.source conflicts"),
        ({"region.lens.source": 1}, "region.lens: there is no such shape"),
        ({"region.well.source": 1}, "region.well: it is empty"),
        ({"flow.permeability": 0}, "flow.permeability is not positive"),
        ({"flow.permeability": "x"}, r"flow.permeability is not positive at \(-"),
        ({"flow.permeability": [[1, 2], [2, 1]]}, "not positive definite"),
        ({"flow.permeability": [[1, 0.1], [0, 1]]}, "not symmetric"),
        ({"flow.viscosity": -1}, "flow.viscosity is not positive"),
        ({"flow.source": "sqrt(x)"}, "flow.source is not finite at"),
        ({"flow.source": float("nan")}, "flow.source.*finite"),
        ({"flow.source": "q0*x"}, "unknown name 'q0'"),
        ({"output.probes": [[0, 0]]}, r"probe at \(0, 0\) is outside"),
        ({"boundary": {}, "flow.source": 1}, "source totals 11.78097 and the outflow 0"),
        (
            {
                "domain": "rim | well",
                "shape.well.center": [5, 0],
                "boundary": {"rim": {"rate": 1}, "well": {"rate": -1}},
            },
            "bounded by (rim|well).*; .*bounded by (rim|well)",
        ),
        (
            {"shape.rim": cd.LevelSet(formula="x^2 + y^2 - 10", bounds=BOUNDS)},
            "shape.rim.*open.*bounds",
        ),
        ({"shape.rim": cd.LevelSet(formula="x^2 + y^2 + 1", bounds=BOUNDS)}, "shape.rim.*empty"),
        (
            {"shape.rim": cd.LevelSet(formula="abs(x) + abs(y) - 2", bounds=BOUNDS)},
            "shape.rim.*corner",
        ),
        ({"shape.rim": cd.Curve(x="2*cos(t)", y="2*sin(t)", t=[0, 6])}, "shape.rim.*open"),
        ({"shape.rim": cd.Curve(x="2*cos(t)", y="sin(2*t)", t=[0, "2*pi"])}, "shape.rim.*crosses"),
        ({"shape.rim": cd.Curve(x="2*cos(t)", y="2*sin(t)", t=[0, "4*pi"])}, "shape.rim.*crosses"),
        ({"shape.rim": cd.Polygon(points=[[0, 0], [3, 3], [3, 0], [0, 2]])}, "shape.rim.*crosses"),
        ({"shape.rim": cd.Outline(points=[[0, 0], [1, 1], [2, 2]])}, "shape.rim.*empty"),
        ({"shape.rim": cd.Outline(file="absent.csv")}, "absent.csv: there is no such file"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_mistakes_are_refused_with_their_cause(changes, message):
    with pytest.raises(cd.InputError, match=message):
        cd.solve(annulus(changes))


@pytest.mark.parametrize("domain", ["cell - notch", "cell | notch"])
def test_a_shallow_notch_or_bump_is_not_taken_for_its_side(domain):
    center = [0.5, 1.199 if "-" in domain else 0.801]
    solution = cd.solve(square({"shape.notch": ball(center, 0.2), "domain": domain}))
    assert solution.boundaries["notch"]["measure"] == pytest.approx(0.4 * np.arccos(0.995))
