"""Rivers, drains and barriers inside the domain."""

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
from scipy.special import ellipk

import curved_darcy as cd
from tests.app.solvers.test_solvers import assert_solvers_agree
from tests.app.study.test_convergence import LEVEL, SLOPE, converge
from tests.support import SCHEMES, annulus, ball, error_and_bar, slow, square

# On the ellipse LEVEL = 1, a term LEVEL - 1 in the pressure inside sends -SLOPE into the line.
BASE, OFF = "sin(2*x + 0.3)*exp(y)", f"({LEVEL} - 1)"
ON_ELLIPSE = {
    "pressure": ("boundary", {"pressure": "exact"}, f"{BASE} + {OFF}", BASE),
    "flux": ("boundary", {"flux": f"-{SLOPE}"}, f"{BASE} + {OFF}", BASE),
    "leaky": (
        "boundary",
        {"pressure": f"{BASE} + {SLOPE}/(2 + x)", "leakance": "2 + x"},
        f"{BASE} + {OFF}",
        BASE,
    ),
    "rate": (
        "boundary",
        {"rate": "-2*pi*0.4*0.25*(1/0.4^2 + 1/0.25^2)"},
        f"{OFF}*({BASE} + 1)",
        f"{OFF}*{BASE}",
    ),
    "tight": ("barrier", {}, f"{OFF}^2*cos(x)", f"1 + {OFF}^2*{BASE}/20"),
    "leaky barrier": (
        "barrier",
        {"leakance": f"{SLOPE}/2"},
        f"5*sin({OFF}/5) - 2",
        f"5*sin({OFF}/5)",
    ),
}


@pytest.mark.parametrize("kind", ON_ELLIPSE)
@pytest.mark.parametrize("scheme", [slow("penalty"), "multiplier"])
def test_each_kind_has_its_full_order_on_an_ellipse(kind, scheme):
    table, condition, inside, outside = ON_ELLIPSE[kind]
    case = cd.Case(
        domain="rim",
        shape={"rim": ball([0, 0], 0.7), "line": cd.Ellipse(center=[0, 0], radii=[0.4, 0.25])},
        exact={"pressure": outside},
        region={"line": {"exact_pressure": inside}},
        boundary={"rim": {"pressure": "exact"}},
        mesh={"size": 0.12, "refine": 1},
        method={"scheme": scheme},
    )
    orders = converge(case.replace({f"{table}.line": condition}), slack=3)
    assert orders["velocity"] > 2.9
    assert orders["lifted_pressure"] > 3.8


def site(floating, **method):
    """Lines that end inside, cross each other, leave the domain, and lie on a region's edge."""
    paths = {
        "river": [[-3, 0.9], [-1, 0.6], [0, 0.9], [1, 0.7], [3, 1]],
        "fault": [[-0.9, -3], [-0.7, 0], [-1.1, 1.2]],
        "pile": [[0.9, -3], [0.7, -0.8], [1, 0.1]],
        "drain": [[-1.5, -0.3], [-0.3, -0.2], [0.3, 0.2]],
        "well": [[0.2, -0.4], [1.3, -0.3], [1.5, 0.2]],
    }
    shapes = {name: cd.Line(points=points, smooth=True) for name, points in paths.items()}
    shapes |= {"rim": cd.Ellipse(center=[0, 0], radii=[2, 1.6]), "pit": ball([0, -1], 0.35)}
    shapes |= {"pond": ball([0.3, 1.25], 0.2)}
    boundary = {"river": {"pressure": "x", "leakance": "2 + y"}, "drain": {"flux": "y"}}
    boundary |= {"well": {"rate": 1}, "pond": {"pressure": "y"}}
    if floating:
        boundary = {name: {"rate": rate} for name, rate in (("river", -1), ("well", 1))}
        boundary |= {"drain": {"rate": 0}, "pond": {}}
    return cd.Case(
        domain="rim",
        shape=shapes,
        boundary=boundary,
        barrier={"fault": {"leakance": "3 + x"}, "pile": {}, "pit": {"leakance": 0.5}},
        region={"pit": {"permeability": [["5 + x", 1], [1, 3]]}},
        flow={"source": "sin(x)", "body_force": ["y", -1]},
        mesh={"size": 0.35, "per_circle": 12},
        method=method,
    )


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("scheme", [slow("penalty"), "multiplier"])
def test_the_fast_solvers_agree_with_the_forms(scheme):
    for floating in (False, True):
        assert_solvers_agree(site(floating, scheme=scheme))


@pytest.mark.parallel([1, 3])
def test_walls_in_3d_agree_with_the_forms_and_conserve():
    shapes = {"box": cd.Box(min=[-2, -1, -1], max=[2, 1, 1])}
    shapes |= {"cap": ball([-1, 0, 1], 0.8), "cage": ball([1, 0, 0], 0.6)}
    case = cd.Case(
        domain="box",
        shape=shapes,
        boundary={"box_top": {"pressure": "x"}, "box_bottom": {"flux": -1}},
        barrier={"cap": {}, "cage": {"leakance": 2}},
        region={"cage": {"source": 1}},
        mesh={"size": 0.7, "per_circle": 10},
        method={"scheme": "multiplier", "degree": 1},
        output={"estimates": False},
    )
    assert_solvers_agree(case)
    solution = cd.solve(case)
    assert solution.balance["defect"] < 1e-11
    assert solution.barriers["cage"]["flow"] == pytest.approx(4 / 3 * np.pi * 0.6**3, rel=1e-2)
    assert solution.barriers["cap"]["measure"] == pytest.approx(2 * np.pi * 0.8**2, rel=1e-6)


@pytest.mark.parametrize("leakance", [0, slow(1e-3), slow(1e3)])
def test_multigrid_is_not_slowed_by_a_barrier(leakance):
    changes = {"shape.pile": cd.Line(points=[[0.5, 2], [0.45, 0.1]]), "mesh.refine": 3}
    case = square({"method.solver": "multigrid", "output.estimates": False} | changes)
    counts = [
        cd.solve(each).summary["levels"][0]["solver"]["iterations"]
        for each in (case, case.replace({"barrier.pile.leakance": leakance}))
    ]
    assert counts[1] <= counts[0] + 4


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_river_takes_from_both_banks(scheme):
    """Its balance is 4 (1 - p) = p / 0.75 + 2 p."""
    changes = {"shape.river": cd.Line(points=[[0.25, -1], [0.25, 2]]), "method.scheme": scheme}
    solution = cd.solve(square(changes | {"boundary.river": {"pressure": 0, "leakance": 2}}))
    expected = {"outflow": 12 / 11, "mean_pressure": 6 / 11, "measure": 1}
    expected |= {"entering": 0, "leaving": 12 / 11}
    assert solution.boundaries["river"] == pytest.approx(expected, rel=1e-10)
    assert solution.warnings == []


@pytest.mark.parametrize("sign", [1, -1])
def test_a_barriers_flow_is_from_its_left_to_its_right(sign):
    wall = cd.Line(points=[[0.3, -1], [0.3, 2]][::sign])
    solution = cd.solve(square({"shape.wall": wall, "barrier.wall.leakance": 0.25}))
    assert solution.barriers["wall"] == pytest.approx({"flow": 0.2 * sign, "measure": 1})
    assert "wall" not in solution.boundaries


def test_a_closed_walls_flow_is_outwards_whichever_way_it_is_drawn():
    clockwise = cd.Curve(x="cos(t)", y="-sin(t)", t=[0, "2*pi"])
    solution = cd.solve(annulus({"shape.wall": clockwise, "barrier.wall.leakance": 0.3}))
    error = abs(solution.barriers["wall"]["flow"] - 2 * np.pi / (np.log(4) + 1 / 0.3))
    assert error < solution.estimates["barriers"]["wall"]["flow"] < 1e-4


def sheet_pile(depth):
    """A pile in a layer of unit thickness, and its flow in elliptic integrals."""
    shapes = {
        "ground": cd.Rectangle(min=[-14, -1], max=[14, 0]),
        "lake": cd.Rectangle(min=[-20, -0.1], max=[0, 1]),
        "pile": cd.Line(points=[[0, 1], [0, -depth]]),
    }
    boundary = {"up": {"within": "lake", "of": "ground_top", "pressure": 1}}
    boundary |= {"ground_top": {"pressure": 0}}
    case = cd.Case(
        domain="ground", shape=shapes, boundary=boundary, barrier={"pile": {}}, mesh={"size": 0.4}
    )
    m = np.sin(np.pi * depth / 2) ** 2
    return case, ellipk(1 - m) / ellipk(m) / 2


@pytest.mark.parallel([1, 3])
def test_a_sheet_pile_has_a_sharp_bar_and_reaches_an_accuracy():
    case, flow = sheet_pile(0.3)
    error, bar = error_and_bar(cd.solve(case), "ground_top", flow)
    assert error < bar < 10 * error
    solution = cd.solve(case.replace({"method.accuracy": 1e-7}))
    error, bar = error_and_bar(solution, "ground_top", flow)
    assert error < bar < 1e-7
    assert solution.barriers["pile"] == pytest.approx({"flow": 0, "measure": 0.3}, rel=1e-13)


@pytest.mark.slow
def test_a_horizontal_well_between_an_ellipses_foci():
    shapes = {"rim": cd.Ellipse(center=[0, 0], radii=[np.cosh(1), np.sinh(1)])}
    shapes["well"] = cd.Line(points=[[-1, 0], [1, 0]])
    changes = {"domain": "rim", "shape": shapes, "boundary.well": {"rate": 2 * np.pi}}
    solution = cd.solve(annulus(changes | {"method.accuracy": 1e-6}))
    error, bar = error_and_bar(solution, "well", -1, "mean_pressure")
    assert error < bar < 1e-6


def test_a_tight_wall_parts_the_domain_into_pieces_that_must_each_balance():
    case = annulus({"shape.wall": ball([0, 0], 1), "barrier.wall": {}})
    assert cd.solve(case).boundaries["rim"]["outflow"] == pytest.approx(0, abs=1e-12)
    with pytest.raises(cd.InputError, match=r"bounded by (well, wall|wall, well)"):
        cd.solve(case.replace({"boundary.well": {"rate": 1}}))


SLIT = """
Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Point(3) = {1, 1, 0}; Point(4) = {0, 1, 0};
Point(5) = {0.4, 0, 0}; Point(6) = {0.4, 1, 0};
Line(1) = {1, 5}; Line(2) = {5, 2}; Line(3) = {2, 3}; Line(4) = {3, 6}; Line(5) = {6, 4};
Line(6) = {4, 1}; Line(7) = {6, 5}; Curve Loop(1) = {1:6}; Plane Surface(1) = {1};
Curve{7} In Surface{1}; Mesh.MeshSizeMax = 0.25;
Physical Curve("left") = {6}; Physical Curve("right") = {3}; Physical Curve("wall", 9) = {7};
Physical Surface("rock") = {1};
"""


def test_an_inner_group_of_a_gmsh_file(here):
    (here / "m.geo").write_text(SLIT)
    boundary = {"left": {"pressure": 1}, "right": {"pressure": 0}}
    case = cd.Case(mesh={"file": "m.geo"}, boundary=boundary)
    assert "group 'wall' lies inside the domain" in cd.solve(case).warnings[0]
    for key in ("wall", "9"):
        solution = cd.solve(case.replace({f"barrier.{key}.leakance": 0.25}))
        assert solution.barriers["wall"]["flow"] == pytest.approx(-0.2)  # it is drawn downwards
        assert solution.warnings == []
    drained = cd.solve(case.replace({"boundary.wall.pressure": 0}))
    assert drained.boundaries["wall"]["outflow"] == pytest.approx(2.5)
    with pytest.raises(cd.InputError, match=r"barrier\.wal: .*Did you mean 'wall'"):
        cd.solve(case.replace({"barrier.wal": {}}))


@pytest.mark.parallel([1, 3])
def test_an_inner_surface_of_a_callers_mesh():
    mesh = dolfinx.mesh.create_unit_cube(MPI.COMM_WORLD, 4, 2, 2)
    planes = [dolfinx.mesh.locate_entities(mesh, 2, lambda x, a=a: x[0] == a) for a in (0, 0.5, 1)]
    facets, numbers = np.concatenate(planes), np.repeat([1, 2, 3], list(map(len, planes)))
    order = np.argsort(facets)
    tags = dolfinx.mesh.meshtags(mesh, 2, facets[order], numbers[order].astype(np.int32))
    boundary = {"1": {"pressure": 1}, "3": {"pressure": 0}}
    case = cd.Case(boundary=boundary, barrier={"2": {"leakance": 0.25}}, method={"degree": 1})
    solution = cd.solve(case.replace({"method.scheme": "multiplier"}), mesh=cd.OwnMesh(mesh, tags))
    assert solution.barriers["2"] == pytest.approx({"flow": 0.2, "measure": 1})


WALL = {"shape.wall": cd.Line(points=[[0.3, -1], [0.3, 2]])}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"shape.far": cd.Line(points=[[5, 0], [5, 1]]), "barrier.far": {}},
            "far.*touches nothing",
        ),
        ({"shape.far": ball([5, 0], 1), "boundary.far.pressure": 1}, "far.*touches nothing"),
        (
            {"shape.e": cd.Line(points=[[0, 0], [1, 0]]), "barrier.e": {}},
            "barrier.e.*touches nothing",
        ),
        ({"shape.dot": cd.Line(points=[[0, 0], [0, 0]])}, "shape.dot.*two different points"),
        ({"barrier.wal": {}} | WALL, "barrier.wal.*Did you mean 'wall'"),
        ({"domain": "cell - wall"} | WALL, "is a line, and has no inside"),
        ({"region.wall": {}} | WALL, "region.wall.*is a line"),
        ({"barrier.wall": {}, "boundary.wall": {}} | WALL, "conflict"),
        ({"barrier.wall.leakance": "y - 0.5"} | WALL, "barrier.wall.leakance is not positive"),
        ({"barrier.cell_top": {}}, "is in the domain"),
        (
            {"shape.b": cd.Line(points=[[0.3, 0.2], [0.3, 0.6]]), "barrier": {"b": {}, "wall": {}}}
            | WALL,
            "run along each other",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_mistakes_are_refused_with_their_cause(changes, message):
    with pytest.raises(cd.InputError, match=message):
        cd.solve(square(changes))


def test_a_line_that_is_ignored_in_whole_or_in_part_gets_a_warning():
    assert "shape.wall has no effect" in cd.solve(square(WALL)).warnings[0]
    bent = cd.Line(points=[[0.2, 0], [0.6, 0], [0.6, 0.5]])
    solution = cd.solve(square({"shape.bent": bent, "barrier.bent": {}}))
    assert "runs along the domain's boundary" in solution.warnings[0]
