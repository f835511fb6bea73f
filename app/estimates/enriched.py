"""The enriched solution: a second one on the same mesh, of the next degree and fully corrected."""

from app.case.schema.case import Method
from app.discrete.problem import Problem
from app.results.evaluation import Evaluated, evaluate, refuse_non_finite, with_true_mean
from app.results.lifting import lift_quickly
from app.solvers.choice import Operator
from app.solvers.hybrid.coarse import MILD
from app.solvers.hybrid.iteration import STRICT
from app.solvers.solved import solve_with_units
from groundwork.parallel import together

OF_SQUARED_ERROR = 0.1  # the enriched solve's tolerance, over the first solution's squared error
LOOSEST = 1e-8  # that tolerance, at most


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


def _tolerance(problem: Problem, relative_error: float) -> float:
    """A figure errs as the square of the energy does, and its bar needs two digits of that.

    Contrast and leakage make some figures far smaller than the rest, and those need all digits. So
    may the entries of a periodic cell's permeability.
    """
    uneven = problem.contrast > MILD or problem.reaction is not None or problem.physics.drive
    if uneven or problem.method.accuracy is not None:
        return STRICT
    return min(max(OF_SQUARED_ERROR * relative_error**2, STRICT), LOOSEST)


def solve_enriched(
    operator: Operator, problem: Problem, first: Evaluated, relative_error: float
) -> tuple[Evaluated, float]:
    """Solve the first solution's problem by another method, starting from it. Collective.

    `relative_error` is the first solution's, in the energy norm. The second result bounds the
    relative error that stopping early leaves in the figures. That is seldom over a tenth of it.
    """
    tolerance = _tolerance(problem, relative_error)
    solved = solve_with_units(operator, problem, tolerance, first.lifted)
    left = tolerance if solved.fields.solver == "multigrid" and tolerance > STRICT else 0.0
    refuse_non_finite(solved.problem, solved.fields)
    with together(problem.comm):
        lifted = lift_quickly(solved.problem, solved.fields)
    fields, lifted = with_true_mean(solved.problem, solved.fields, lifted)
    return evaluate(solved.problem, fields, lifted, first.probes, solved.units), left
