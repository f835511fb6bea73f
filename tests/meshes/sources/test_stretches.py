"""Parts of a boundary that a shape picks; and curves that only a mesh gives."""

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest

import curved_darcy as cd
from tests.support import ball, error_and_bar, flower, square


def measures(case, **options):
    changes = {"output.estimates": False, "method.degree": 1}
    return {
        n: f["measure"] for n, f in cd.solve(case.replace(changes), **options).boundaries.items()
    }


def test_two_opposite_arcs_of_a_disk():
    """A quarter turn exchanges the problem with its dual, so the flow is 1."""
    shapes = {"disk": ball([0, 0], 1), "a": cd.Polygon(points=[[0, 0], [3, 1], [-1, 3]])}
    shapes["b"] = cd.Polygon(points=[[0, 0], [-3, -1], [1, -3]])
    boundary = {"high": {"within": "a", "pressure": 1}, "low": {"within": "b", "pressure": 0}}
    case = cd.Case(domain="disk", shape=shapes, boundary=boundary, method={"accuracy": 1e-6})
    solution = cd.solve(case)
    error, bar = error_and_bar(solution, "low", 1)
    assert error < bar < 1e-6
    assert solution.boundaries["disk"]["measure"] == pytest.approx(np.pi, rel=1e-12)
    assert solution.warnings == []


def test_a_curve_cut_by_a_curve():
    shapes = {
        "rim": flower(depth=0),
        "pick": cd.LevelSet(formula="hypot(x - 1, y) - 1", bounds=[[-1, -2], [3, 2]]),
    }
    case = cd.Case(domain="rim", shape=shapes, boundary={"part": {"within": "pick", "pressure": 0}})
    assert measures(case)["part"] == pytest.approx(2 * np.pi / 3, rel=1e-12)


@pytest.mark.parametrize(
    ("of", "expected"),
    [(None, {"part": 1.6, "cell_top": 0.7}), ("cell_top", {"part": 0.3, "cell_left": 1})],
)
def test_the_shapes_own_outline_counts_as_within(of, expected):
    changes = {"shape.pick": cd.Rectangle(min=[0, 0], max=[0.3, 1])}
    changes |= {"boundary": {"part": {"within": "pick", "of": of, "pressure": 0}}}
    found = measures(square(changes))
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=1e-12)


def test_a_reach_of_a_river():
    changes = {
        "shape.river": cd.Line(points=[[0.5, -1], [0.5, 2]]),
        "shape.pick": ball([0.5, 0], 0.33),
    }
    changes |= {
        "boundary.river.flux": 1,
        "boundary.reach": {"within": "pick", "of": "river", "flux": 3},
    }
    figures = cd.solve(square(changes)).boundaries
    assert (figures["reach"]["outflow"], figures["river"]["outflow"]) == pytest.approx((0.99, 0.67))


@pytest.mark.parametrize(
    ("domain", "pick", "area"),
    [
        (cd.Box(min=[-1, -1, -1], max=[1, 1, 0]), ball([0, 0, 0.3], 0.5), np.pi * 0.16),
        (ball([0, 0, 0], 1), cd.Box(min=[0.4, -2, -2], max=[2, 2, 2]), 2 * np.pi * 0.6),
        (ball([0, 0, 0], 1), ball([0, 1, 0], 1), np.pi),
    ],
    ids=["a disk on a plane", "a cap by a plane", "a cap by a sphere"],
)
def test_curved_edges_in_3d(domain, pick, area):
    case = cd.Case(
        domain="rock",
        shape={"rock": domain, "pick": pick},
        boundary={"part": {"within": "pick", "pressure": 0}},
        mesh={"size": 0.4, "per_circle": 14},
    )
    assert measures(case)["part"] == pytest.approx(area, rel=1e-7)


@pytest.mark.parametrize(("end", "warns"), [(0.5, False), (0.55, True)])
def test_a_given_mesh_goes_by_its_facets(end, warns):
    mesh = cd.OwnMesh(dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 4, 4))
    case = cd.Case(
        shape={"pick": cd.Rectangle(min=[-1, -1], max=[end, 0])},
        boundary={"part": {"within": "pick", "pressure": 0}},
    )
    solution = cd.solve(case, mesh=mesh)
    assert solution.boundaries["part"]["measure"] == pytest.approx(0.5)
    assert any("cuts a facet" in text for text in solution.warnings) == warns


PICK = {"shape.pick": ball([0.5, 1], 0.2)}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"shape.pick": ball([0.5, 0.5], 0.2), "boundary.a.within": "pick"}, "a: .*touch nothing"),
        (
            PICK | {"boundary.a": {"within": "pick", "of": "cell_left"}},
            "of 'cell_left' lies within",
        ),
        (PICK | {"boundary.a": {"within": "pick", "of": "cell_tp"}}, "Did you mean 'cell_top'"),
        (PICK | {"boundary.a.within": "pik"}, "a.within.*Did you mean 'pick'"),
        (PICK | {"boundary.a.within": "pick", "boundary.b.within": "pick"}, "both claim"),
        (PICK | {"boundary.cell_top.within": "pick"}, "needs a new one"),
        ({"boundary.a.of": "cell_top"}, "needs 'within'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_mistakes_are_refused_with_their_cause(changes, message):
    with pytest.raises(cd.InputError, match=message):
        cd.solve(square(changes))


@pytest.mark.parametrize("dim", [2, 3])
def test_facets_that_trace_a_curve_are_said_to_be_beyond_the_bars(dim):
    create = dolfinx.mesh.create_unit_square if dim == 2 else dolfinx.mesh.create_unit_cube
    mesh = create(MPI.COMM_WORLD, *[6, 2, 1][:dim])
    case = cd.Case(boundary={"boundary": {"pressure": "x"}}, method={"degree": 1})
    assert cd.solve(case, mesh=cd.OwnMesh(mesh)).warnings == []
    mesh.geometry.x[:, 1] *= 1 + 0.3 * mesh.geometry.x[:, 0] ** 2
    (warning,) = cd.solve(case, mesh=cd.OwnMesh(mesh)).warnings
    assert "'boundary'" in warning
    assert "error bars cannot see" in warning
