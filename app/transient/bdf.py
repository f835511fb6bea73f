"""Backward differentiation formulas on uneven steps, with their errors and their choice of order.

Orders 1 and 2 are L-stable. Orders 3 to 5 are so in a sector about the negative real axis, which
is where the spectrum of a diffusion lies.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from operator import add

import numpy as np

from app.discrete.reaction import Linear
from groundwork.arrays import TINY, Floats

MOST_GROWTH = {1: 5.0, 2: 2.0, 3: 1.5, 4: 1.3, 5: 1.2}  # of the step by order, to keep it stable
LEAST_GROWTH, SAFETY = 0.2, 0.8


def weighted[T: Linear](values: Sequence[T], weights: Floats) -> T:
    """The sum of the first values, times their weights."""
    return reduce(
        add, (weight * value for weight, value in zip(weights.tolist(), values, strict=False))
    )


def extrapolation(times: Sequence[float], to: float) -> Floats:
    """The weights that give the polynomial through some times, at another."""
    away = to - np.array(times)
    others = ~np.eye(len(times), dtype=bool)
    return np.prod(np.where(others, away / np.where(others, away - away[:, None], 1), 1), axis=1)


def differentiation(times: Sequence[float], to: float) -> tuple[float, Floats]:
    """The weight of a new value in the derivative at its time, and those of the earlier ones."""
    away = to - np.array(times)
    return float((1 / away).sum()), -extrapolation(times, to) / away


def local_errors[T: Linear](
    times: Sequence[float], values: Sequence[T], order: int, size: Callable[[T], float]
) -> dict[int, float]:
    """The last step's error at its own order and at those beside it, where the history tells.

    The times and the values go from the newest back.
    """
    errors = {}
    for own in range(max(order - 1, 1), min(order + 1, len(MOST_GROWTH), len(times) - 2) + 1):
        predicted = weighted(values[1:], extrapolation(times[1 : own + 2], times[0]))
        errors[own] = (
            size(values[0] - predicted) * (times[0] - times[1]) / (times[0] - times[own + 1])
        )
    return errors


def next_step(excesses: dict[int, float]) -> tuple[int, float]:
    """The order that allows the longest step, and that step over the last.

    `excesses` are the last step's errors over what was allowed, by order.
    """
    growth = {
        order: min(SAFETY * max(excess, TINY) ** (-1 / (order + 1)), MOST_GROWTH[order])
        for order, excess in excesses.items()
    }
    order = max(growth, key=growth.__getitem__)
    return order, max(growth[order], LEAST_GROWTH)
