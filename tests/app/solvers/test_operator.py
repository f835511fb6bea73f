"""An operator keeps its factors for further loads, and takes a first guess."""

from dataclasses import replace

import pytest

from app.discrete.discretization import discretize
from app.results.lifting import lift_pressure
from app.solvers.choice import operator_of
from app.study.preparation import prepare
from tests.app.solvers.test_solvers import distance
from tests.support import annulus, everything, mesh_of

OTHER_DATA = {"flow.source": "x*y", "flow.body_force": [1, "x"], "boundary.east.rate": -2}


def solved_alone(problem):
    with operator_of(problem) as operator:
        return operator.solve(problem)


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("solver", ["monolithic", "condensed", "multigrid"])
def test_further_loads_need_no_further_factors(solver, monkeypatch):
    case = everything(2, False, solver=solver)
    mesh = mesh_of(case)
    first, second = (prepare(each, mesh).problem for each in (case, case.replace(OTHER_DATA)))
    expected = solved_alone(second)
    with operator_of(first) as operator:
        before = operator.solve(first)
        for module in ("hybrid.operator", "monolithic.solver"):
            monkeypatch.setattr(f"app.solvers.{module}.factor", None)
        further, again = operator.solve(second), operator.solve(first)
    assert distance(before.velocity, expected.velocity) > 0.1
    assert distance(further.velocity, expected.velocity) < 1e-9
    assert distance(further.pressure, expected.pressure) < 1e-9
    assert distance(again.velocity, before.velocity) < 1e-12


def test_two_operators_on_one_mesh_are_independent():
    mesh = mesh_of(annulus())
    loose = prepare(annulus({"method.solver": "multigrid"}), mesh).problem
    tight = prepare(annulus({"flow.permeability": 0.25}), mesh).problem
    with operator_of(loose) as first, operator_of(tight) as second:
        fast, slow = first.solve(loose), second.solve(tight)
    assert (fast.solver, slow.solver) == ("multigrid", "condensed")
    assert slow.iterations <= 2
    assert distance(4 * slow.velocity, fast.velocity) < 1e-9


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("floating", [False, True])
def test_a_first_guess_saves_iterations_and_changes_nothing(floating):
    case = everything(2, floating, scheme="multiplier", solver="multigrid", degree=3)
    problem = prepare(case, mesh_of(case)).problem
    lower = discretize(problem.mesh, problem.physics, case.replace({"method.degree": 2}).method)
    guess = lift_pressure(lower, solved_alone(lower))
    with operator_of(problem) as operator:
        cold, warm = (operator.solve(problem, 1e-8, start) for start in (None, guess))
        strict = operator.solve(replace(problem), guess=guess)
    assert warm.iterations < cold.iterations
    assert distance(strict.velocity, solved_alone(problem).velocity) < 1e-9
