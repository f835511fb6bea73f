"""What the schemes get right to round-off, and what must not change an answer."""

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import curved_darcy as cd
from app.results.integrals.conservation import conserved_outflow
from tests.support import (
    ANNULUS_FLOW,
    SCHEMES,
    annulus,
    ball,
    everything,
    flower,
    level_of,
    mesh_of,
    slow,
)


@pytest.mark.parametrize("solver", ["monolithic", "condensed"])
@pytest.mark.parametrize("degree", [2, slow(3)])
def test_the_papers_scheme_reproduces_its_own_spaces(degree, solver):
    case = cd.Case(
        domain="rim - hole",
        shape={"rim": flower(), "hole": ball([0.2, 0], 0.3)},
        exact={"pressure": f"(x - 2*y + 0.5)^{degree - 1}"},
        method={"degree": degree, "solver": solver},
    )
    assert cd.solve(case).errors["energy"] < 1e-9


@pytest.mark.parametrize(("dim", "degree"), [(2, 1), (2, 2), (2, 5), (3, 2)])
def test_the_multiplier_scheme_reproduces_any_velocity_of_degree_k(dim, degree):
    case = cd.Case(
        domain="rim",
        shape={
            "rim": flower() if dim == 2 else cd.Cylinder(start=[0, 0, 0], end=[0, 0, 1], radius=1)
        },
        flow={"permeability": (np.eye(dim) + 0.3).tolist(), "body_force": [1] * dim},
        exact={"pressure": f"(0.5*x - 0.4*y + 0.3)^{degree + 1}"},
        boundary={
            n: {"pressure": "exact"}
            for n in (["rim"] if dim == 2 else ["rim_side", "rim_start", "rim_end"])
        },
        mesh={"size": 0.4, "per_circle": 12},
        method={"degree": degree, "scheme": "multiplier", "solver": "condensed"},
    )
    errors = cd.solve(case).errors
    assert max(errors["velocity"], errors["lifted_pressure"]) < 1e-11


@pytest.mark.parametrize("degree", [1, 3])
def test_mass_balances_through_the_true_boundary(degree):
    case = everything(2, False, scheme="multiplier", degree=degree)
    solution = cd.solve(case.replace({"flow.source": 0, "boundary.rim": {}}))
    assert abs(solution.boundaries["rim"]["outflow"]) < 1e-13
    assert solution.boundaries["east"]["outflow"] == pytest.approx(1, abs=1e-13)
    assert solution.balance["defect"] < 1e-11


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("solver", ["condensed", "multigrid"])
def test_mass_balances_in_3d_too(solver):
    case = everything(3, False, scheme="multiplier", degree=1, solver=solver)
    solution = cd.solve(case.replace({"boundary.rim": {}, "output.estimates": False}))
    assert abs(solution.boundaries["rim"]["outflow"]) < 1e-11
    assert solution.boundaries["east"]["outflow"] == pytest.approx(1, abs=1e-11)
    assert solution.balance["defect"] < 1e-11


@pytest.mark.parametrize("condition", [{"rate": -2}, {"flux": "-2/pi"}])
def test_all_that_a_spherical_well_gives_arrives(condition):
    """The straight facets round the rim pass it too, whatever the balancing flux says."""
    shapes = {"rim": ball([0, 0, 0], 2), "well": ball([0, 0, 0], 0.5)}
    changes = {"shape": shapes, "boundary.well": condition, "mesh": {"size": 1, "per_circle": 14}}
    level = level_of(annulus(changes | {"method.scheme": "multiplier", "output.estimates": False}))
    rim = np.flatnonzero(level.problem.walls.kind.fixes_pressure)
    assert conserved_outflow(
        level.problem, level.fields, rim, level.problem.walls.gap_source
    ).sum() == pytest.approx(2, rel=1e-8)
    pressure = 2 * (1 / 0.5 - 1 / 2) / (4 * np.pi)
    assert level.figures.boundaries["well"]["mean_pressure"] == pytest.approx(pressure, rel=1e-4)


def test_the_source_is_that_of_the_true_domain():
    solution = cd.solve(annulus({"flow.source": "x^2", "region.rim.source": None}))
    assert solution.balance["source"] == pytest.approx(np.pi / 4 * (2**4 - 0.5**4), rel=1e-12)
    assert solution.balance["defect"] < 1e-12


@pytest.mark.parametrize("solver", ["monolithic", "condensed", "multigrid"])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_water_at_rest_stays_at_rest(scheme, solver):
    case = cd.Case(
        domain="lens",
        shape={"lens": cd.Ellipse(center=[0, 0], radii=[100, 30])},
        flow={"permeability": 1e-12, "viscosity": 1e-3, "body_force": [0, -9810]},
        method={"scheme": scheme, "solver": solver},
    )
    solution = cd.solve(case)
    pressure, velocity = solution.probe([[0, 10], [0, 30]])
    assert pressure[0] - pressure[1] == pytest.approx(9810 * 20, rel=1e-9)
    assert np.abs(velocity).max() < 1e-9 * 9.81e-6
    assert (solution.balance["defect"], solution.warnings) == (0, [])


@pytest.mark.parametrize("solver", ["condensed", "multigrid"])
def test_free_drainage_needs_no_pressure(solver):
    changes = {"flow.body_force": [0, -1], "boundary.well": {"rate": 0}, "method.solver": solver}
    solution = cd.solve(annulus(changes))
    pressure, velocity = solution.probe([[1, 1]])
    assert [*pressure, *velocity[0]] == pytest.approx([0, 0, -1], abs=1e-12)
    assert solution.summary["levels"][0]["solver"]["name"] == solver


@pytest.mark.slow
@settings(max_examples=10)
@given(
    scheme=st.sampled_from(SCHEMES),
    angle=st.floats(0, 6.3),
    scale=st.sampled_from([1e-5, 0.03, 1.0, 700.0]),
    shift=st.floats(-3e3, 3e3),
    permeability=st.sampled_from([1e-15, 1.0, 1e4]),
)
def test_moving_turning_and_scaling_change_nothing(scheme, angle, scale, shift, permeability):
    original = mesh_of(annulus({"shape.well.center": [0.6, 0]}))

    def outflow(angle, scale, shift, permeability):
        turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        move = lambda x: scale * (np.asarray(x) @ turn.T + shift)  # noqa: E731
        cells = original.dolfinx_mesh.geometry.dofmaps[0]
        element = original.dolfinx_mesh.ufl_domain().ufl_coordinate_element()
        grid = dolfinx.mesh.create_mesh(
            MPI.COMM_SELF, cells, element, move(original.dolfinx_mesh.geometry.x[:, :2])
        )
        inner = dolfinx.mesh.locate_entities_boundary(
            grid, 1, lambda x: np.linalg.norm(x[:2].T - move([0.6, 0]), axis=1) < 0.6 * scale
        )
        case = cd.Case(
            shape={
                "boundary": ball(move([0, 0]), 2 * scale),
                "1": ball(move([0.6, 0]), 0.5 * scale),
            },
            flow={
                "permeability": permeability * turn @ np.diag([3, 1]) @ turn.T,
                "source": permeability / scale**2,
            },
            boundary={"1": {"pressure": 5, "leakance": permeability / scale}},
            method={"scheme": scheme},
        )
        solution = cd.solve(case, mesh=cd.OwnMesh(grid, dolfinx.mesh.meshtags(grid, 1, inner, 1)))
        return solution.boundaries["1"]["outflow"] / permeability, solution.boundaries["boundary"][
            "mean_pressure"
        ]

    assert outflow(angle, scale, shift, permeability) == pytest.approx(
        outflow(0, 1, 0, 1), rel=1e-9
    )


@pytest.mark.parametrize("solver", ["monolithic", "condensed", "multigrid"])
@pytest.mark.parametrize(("unit", "origin"), [(1e-5, [0, 0]), (1.0, [512000, 5403000])])
def test_microns_and_map_coordinates_keep_their_accuracy(unit, origin, solver):
    changes = {
        "shape": {"rim": ball(origin, 2 * unit), "well": ball(origin, 0.5 * unit)},
        "mesh.size": 0.3 * unit,
        "flow": {"permeability": 1e-15, "viscosity": 1e-3},
        "boundary": {"rim": {"pressure": 3e7}, "well": {"pressure": 3e7 + 1}},
        "method.solver": solver,
    }
    plain = cd.solve(annulus()).boundaries["rim"]["outflow"]
    assert plain == pytest.approx(ANNULUS_FLOW, rel=1e-5)
    assert cd.solve(annulus(changes)).boundaries["rim"]["outflow"] * 1e12 == pytest.approx(
        plain, rel=1e-8
    )
