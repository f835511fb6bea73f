"""The refinement indicators: which cells to refine, and what that would gain."""

import numpy as np

from app.discrete.problem import Problem
from app.estimates.bars import Analysis
from app.estimates.bounds import gap_share
from app.estimates.propagation import peak_vertices
from app.results.evaluation import Evaluated
from app.results.integrals.boundaries import normal_flux
from app.results.level import RefinementIndicators
from groundwork.arrays import TINY, Floats, sum_by

MOST_GAIN = 30  # in η_K from one degree to the next; more is by chance
LEAST_EXPONENT = 0.1  # of a singularity r^α. Two materials in a checkerboard at 100 : 1 have 0.13


def _gains(before: Floats, after: Floats) -> Floats:
    return np.clip(before / np.maximum(after, TINY), 1, MOST_GAIN)


def exponents(problem: Problem, lower: Floats, higher: Floats) -> Floats:
    """α, from η at two degrees: at a singularity r^α, η² falls as k^(-4α).

    RT_k has all velocities only up to the degree k - 1, which is that of its traces.
    """
    element = problem.element
    return np.log(_gains(lower, higher)) / (
        2 * np.log((element.degree + 3) / (element.trace_degree + 2))
    )


def _leaks(solution: Evaluated) -> Floats:
    """The flow that the penalty scheme lets through each cell's sides, beyond the given one."""
    problem, walls = solution.problem, solution.problem.walls
    sides = np.flatnonzero(problem.penalised)
    excess = normal_flux(problem, solution.fields.velocity, sides) - walls.flux[sides]
    leaks = np.abs((excess * walls.scheme_weights[sides]).sum(axis=1))
    return sum_by(problem.mesh.sides.cell[sides], leaks, problem.mesh.count)


def _uncorrected(problem: Problem) -> Floats:
    """The share of each cell's volume by which its gaps go uncorrected."""
    method, gap = problem.method, gap_share(problem)
    uncorrected = gap ** (method.order + 2) * (method.order < method.degree)
    plain = problem.mesh.sides.cell[~problem.walls.kind.is_corrected | (not method.correction)]
    uncorrected[plain] = gap[plain]
    return uncorrected


def _shares(solution: Evaluated, analysis: Analysis, accuracy: float | None) -> Floats:
    """The solution's own errors: the enriched one's, times the gain of both primal and dual."""
    missing = analysis.counted > (accuracy or 0)
    weighed = [own for own in analysis.weighed if missing[list(own.goals)].any()]
    gains = _gains(analysis.error, analysis.residuals.solution.error) ** 2
    share, uncorrected = (
        analysis.local * gains + _leaks(solution) / analysis.flow,
        _uncorrected(solution.problem),
    )
    for own in weighed or analysis.weighed[-1:]:
        share += own.removable * gains + uncorrected * own.overlap
    return share


def indicators_of(
    first: Evaluated, second: Evaluated, analysis: Analysis, accuracy: float | None
) -> RefinementIndicators:
    """For the first solution's mesh. At a singularity r^α, η² falls as h^(2α)."""
    floors = (analysis.rounding + analysis.modelling) * analysis.counts
    worst, problem = int(floors.argmax()), first.problem
    cause = "rounding limits it"
    if analysis.rounding[worst] < analysis.modelling[worst]:
        cause = "the first mesh follows the model's curves no more closely (raise mesh.per_circle)"
    alpha = exponents(problem, *analysis.by_degree).clip(LEAST_EXPONENT, problem.element.degree + 1)
    return RefinementIndicators(
        error=analysis.error,
        share=_shares(first, analysis, accuracy),
        reduction=4.0**-alpha,
        apex=peak_vertices(second),
        floor=float(floors[worst]),
        floor_cause=cause,
    )
