"""Newton's terms are the forms' derivative, and all solvers take the same steps."""

from dataclasses import replace
from itertools import pairwise

import dolfinx
import numpy as np
import pytest
import ufl

import curved_darcy as cd
from app.nonlinear.linearization import Linearization
from app.nonlinear.newton import Newton
from app.nonlinear.points import Points
from app.nonlinear.state import State, distance
from app.nonlinear.steady import solve_steady
from app.results.functions import nodal_function
from app.solvers.monolithic import variational
from app.solvers.monolithic.coefficients import WallMesh
from app.study.preparation import prepare
from forms import schemes
from tests.app.solvers.test_solvers import assert_solvers_agree
from tests.support import annulus, everything, level_of, mesh_of, slow, square


def problem_of(case):
    return prepare(case, mesh_of(case)).problem


def test_the_added_terms_are_the_derivative_of_the_forms():
    changes = {"flow.permeability": "exp(p)", "flow.source": "x + y", "mesh.size": 0.5}
    converged = solve_steady(problem_of(square(changes | {"method.degree": 1})), Newton())
    tangent, mesh = converged.tangent, converged.tangent.mesh
    walls = WallMesh.of(tangent)
    spaces, setting = (
        make(tangent, walls, False) for make in (variational._spaces, variational._setting)
    )

    def blocks_with(**medium):
        own = replace(setting, medium=replace(setting.medium, **medium))
        schemes.newton_terms(blocks := schemes.multiplier(spaces, own), own)
        return blocks.bilinear

    def matrix(form):
        compiled = dolfinx.fem.form(form, entity_maps=[walls.entity_map])
        return dolfinx.fem.assemble_matrix(compiled).to_dense()

    pressure = setting.medium.about
    velocity = nodal_function(mesh.dolfinx_mesh, mesh.vertices(), converged.fields.velocity, "u")
    law = ufl.exp(-pressure - float(tangent.pieces.datum[0])) * ufl.Identity(2)
    nonlinear, linearized = blocks_with(resistivity=law), blocks_with()
    trial, test = ufl.TrialFunction(spaces["lifted"]), ufl.TestFunction(spaces["lifted"])
    cells = setting.on.cells
    stiffness = {
        "velocity": 0,
        "lifted": matrix(schemes.terms.lifting(ufl.grad(trial), test) * cells),
    }
    for name, plain in stiffness.items():
        residual = ufl.action(nonlinear[name, "velocity"], velocity)
        derivative = matrix(ufl.derivative(residual, pressure, trial))
        assert np.abs(derivative).max() > 1e-3
        assert matrix(linearized[name, "lifted"]) - plain == pytest.approx(derivative, abs=1e-12)


def with_every_law(dim, **method):
    """Smooth laws in a tensor, the viscosity, the source, a flux, and two leakances."""
    case = everything(dim, floating=False, **method)
    tensor = [list(row) for row in case.region["lens"].permeability]
    tensor[0][0] = "5 + x + sin(p)"
    return case.replace(
        {
            "region.lens.permeability": tensor,
            "flow.viscosity": "1 + 0.1*p^2",
            "flow.source": "sin(x) - 0.05*p^3",
            "boundary.rim.flux": "nx*y + 0.1*atan(p)",
            "boundary.north.leakance": "2 + y + 0.2*p^2",
            "boundary.roof": {"over": "lens", "pressure": 1, "leakance": "exp(p/4)"},
            "output.estimates": False,
        }
    )


@pytest.mark.parametrize("steep", [False, True])
def test_the_steps_shrink_quadratically_on_a_coarse_curved_mesh(steep):
    """They would not if any derivative were missing, in the cells or across the gaps."""
    problem = problem_of(with_every_law(2, scheme="multiplier"))
    solved = solve_steady(problem, Newton())
    linearization = Linearization(problem, Points(problem), problem.cells.resistance)
    state, changes = State.at_rest(problem, 2.0), []
    for _ in range(6):
        linear = linearization.at(state, solved.smoothing, np.full(problem.mesh.count, steep))
        state, before = Newton().step(linear, state), state
        changes.append(distance(linear, state, before))
    assert changes[-1] < 1e-11
    assert all(after < max(10 * before**2, 1e-11) for before, after in pairwise(changes))


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize(
    ("dim", "method"),
    [
        (2, {"scheme": "multiplier", "degree": 1}),
        slow(2, {"scheme": "penalty"}),
        slow(3, {"scheme": "multiplier", "degree": 1}),
    ],
)
def test_the_three_solvers_agree(dim, method):
    assert_solvers_agree(with_every_law(dim, **method))


@pytest.mark.slow
def test_they_agree_in_steep_cells_and_on_a_seepage_face():
    changes = {
        "flow.soil": "sharp",
        "mesh.size": 0.25,
        "output.estimates": False,
        "method.degree": 1,
    }
    case = square(changes | {"boundary.cell_right": {"pressure": "y", "only": "out"}})
    first, second = (
        level_of(case.replace({"method.solver": own})) for own in ("monolithic", "condensed")
    )
    assert first.fields.velocity == pytest.approx(second.fields.velocity, abs=1e-8)


@pytest.mark.parametrize(("degree", "most"), [(1, 4e-3), slow(2, 3e-5), slow(3, 3e-7)])
@pytest.mark.parametrize("flow", [{"permeability": "1 + p^2"}, slow({"base": "x/4 - 2"})])
def test_a_smooth_law_keeps_the_full_order(degree, most, flow):
    changes = {
        "exact.pressure": "sin(x)*cos(y)",
        "flow": flow,
        "boundary": {"rim": {"pressure": "exact"}},
    }
    changes |= {
        "mesh": {"size": 0.25, "per_circle": 0},
        "method.degree": degree,
        "output.estimates": False,
    }
    last = cd.study(annulus(changes), 3)[-1]
    assert last.orders["velocity"] > degree + 0.8
    assert last.errors["velocity"] < most


def test_a_failed_iteration_says_what_it_reached_and_gives_no_result():
    """Bratu's problem on a unit interval has no solution above 3.51."""
    case = square({"boundary.cell_left.pressure": 0, "mesh.size": 0.5})
    solution = cd.solve(case.replace({"flow.source": "exp(p)", "output.probes": [[0.5, 0.5]]}))
    middle = 2 * np.log(np.cosh(1.5171645990507543 / 4))  # θ = √2 cosh(θ/4)
    assert (
        abs(solution.probes[0]["pressure"] - middle)
        < solution.estimates["probes"][0]["pressure"]
        < 1e-3
    )
    with pytest.raises(cd.SolverError, match=r"did not converge in \d+ steps.*had reached"):
        cd.solve(case.replace({"flow.source": "4*exp(p)"}))
