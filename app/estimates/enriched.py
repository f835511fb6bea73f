"""The enriched solution: a second one on the same mesh, of the next degree and fully corrected."""

from app.case.schema.case import Method
from app.discrete.problem import Problem
from app.results.evaluation import Evaluated, evaluate, refuse_non_finite, with_true_mean
from app.results.lifting import lift_quickly
from app.solvers.choice import Operator
from app.solvers.solved import solve_with_units
from groundwork.parallel import together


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


def solve_enriched(operator: Operator, problem: Problem, first: Evaluated) -> Evaluated:
    """Solve the first solution's problem by another method, starting from it. Collective."""
    solved = solve_with_units(operator, problem, guess=first.lifted)
    refuse_non_finite(solved.problem, solved.fields)
    with together(problem.comm):
        lifted = lift_quickly(solved.problem, solved.fields)
    fields, lifted = with_true_mean(solved.problem, solved.fields, lifted)
    return evaluate(solved.problem, fields, lifted, first.probes, solved.units)
