"""The figures that get bars, and their dual problems."""

from collections.abc import Sequence

import numpy as np

from app.discrete.problem import Problem, without_data
from app.results.evaluation import Evaluated
from app.results.readings import Figure, by_quantity, figures_of
from app.results.scales import Scales
from groundwork.arrays import Floats, Mask

GOLDEN = (5**0.5 - 1) / 2  # its multiples' fractions never repeat, whatever symmetry there is


def goals_of(solution: Evaluated) -> list[Figure]:
    """The figures that have a relative bar."""
    return [figure for figure in figures_of(solution) if figure.quantity.scale is not None]


def counting(goals: Sequence[Figure], solution: Evaluated) -> Mask:
    """Which goals count in the overall bar. Collective."""
    counts = np.ones(len(goals), dtype=bool)
    for quantity, positions, rows in by_quantity(goals):
        if quantity.is_void is not None:
            counts[positions] = ~quantity.is_void(solution)[rows]
    return counts


def scales_of(goals: Sequence[Figure], scales: Scales) -> Floats:
    """What each goal's error is relative to."""
    return np.array([goal.quantity.scale(scales) for goal in goals if goal.quantity.scale])


def dual_problem(
    problem: Problem, goals: Sequence[Figure], solution: Evaluated, scales: Scales
) -> Problem:
    """The dual of a sum of relative figures. Their weights differ, so that they do not cancel."""
    dual, turns = without_data(problem), np.arange(len(goals))
    weights = (-1) ** turns * (1 + turns * GOLDEN % 1) / scales_of(goals, scales)
    for quantity, positions, rows in by_quantity(goals):
        assert quantity.load is not None
        by_row = np.zeros(len(quantity.value(solution)))
        by_row[rows] = weights[positions]
        quantity.load(dual, solution, by_row)
    return dual
