"""A second solution on the same mesh, which has none of the first one's shortcuts."""

from collections.abc import Sequence
from dataclasses import dataclass

from app.case.schema.case import Method
from app.discrete.problem import Fields, Problem, discretize
from app.estimates.goals import dual_problem
from app.results.evaluation import Evaluated, evaluate, refuse_non_finite, with_true_mean
from app.results.lifting import lift_quickly
from app.results.readings import Figure
from app.results.scales import Scales
from app.solvers.choice import operator_of
from app.solvers.solved import Solved, solve_with_units
from groundwork.arrays import Floats
from groundwork.parallel import together

MOST_DUALS = 8  # with more figures than this, several share a dual problem
DUAL_UNKNOWNS = 400_000  # in all dual problems together, which then take about a second
ROUGH = 1e-8  # the tolerance of the dual problems, which only weigh the errors
PREFIX = "estimate_"  # of PETSc's options


@dataclass(frozen=True)
class Dual:
    """A solved dual problem, for some goals by their positions."""

    goals: Sequence[int]
    problem: Problem
    fields: Fields
    lifted: Floats


@dataclass(frozen=True)
class Enriched:
    """The second solution, and the dual solutions that share its matrix."""

    solution: Evaluated
    duals: Sequence[Dual]
    scales: Scales  # of the figures whose duals these are


def richer(method: Method) -> Method:
    """The fully corrected method of the next degree."""
    return _corrected(method, method.degree + 1, "BDM")


def poorer(method: Method) -> Method:
    """A fully corrected method that needs less memory, or at least no more."""
    if method.degree > 1:
        return _corrected(method, method.degree - 1, "BDM")
    return _corrected(method, 1, "RT")


def _corrected(method: Method, degree: int, element: str) -> Method:
    solver = "multigrid" if method.solver == "multigrid" else "auto"
    changes = {"degree": degree, "element": element, "solver": solver, "accuracy": method.accuracy}
    return Method(scheme="multiplier").model_copy(update=changes)


def _dual_groups(problem: Problem, goals: Sequence[Figure], least: int) -> list[list[int]]:
    """Deal the goals out to as many dual problems as can be afforded."""
    unknown = [index for index, goal in enumerate(goals) if goal.needs_dual]
    affordable = max(DUAL_UNKNOWNS // problem.unknowns, least)
    count = min(len(unknown), affordable, MOST_DUALS)
    return [unknown[first::count] for first in range(count)]


def solve_enriched(
    first: Evaluated, method: Method, goals: Sequence[Figure], least_duals: int = 0
) -> Enriched:
    """Solve by another method, with dual problems for the goals, if any. Collective."""
    problem = discretize(first.problem.mesh, first.problem.physics, method)
    groups = _dual_groups(problem, goals, least_duals)
    scales = Scales.of(first)
    duals = [dual_problem(problem, [goals[i] for i in group], first, scales) for group in groups]
    with operator_of(problem, PREFIX) as operator:
        main = solve_with_units(operator, problem, guess=first.lifted)
        others = [Solved(dual, operator.solve(dual, ROUGH)) for dual in duals]
    solved = [main, *others]
    refuse_non_finite(main.problem, main.fields)
    with together(problem.comm):
        lifted, *dual_lifted = (lift_quickly(each.problem, each.fields) for each in solved)
    fields, lifted = with_true_mean(main.problem, main.fields, lifted)
    solution = evaluate(main.problem, fields, lifted, first.probes, main.units)
    dual_fields = [each.fields for each in others]
    return Enriched(solution, list(map(Dual, groups, duals, dual_fields, dual_lifted)), scales)
