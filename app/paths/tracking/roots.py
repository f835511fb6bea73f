"""The roots or the jumps of many functions at once, each within its own bracket."""

from collections.abc import Callable

import numpy as np

from groundwork.arrays import Floats, Ints

MOST_ITERATIONS = 60  # four are usual, and bisection alone would reach rounding in these
BISECTIONS = 40  # after which only a jump leaves a difference between a bracket's ends

type Functions = Callable[[Ints], Callable[[Floats], Floats]]  # selects functions by their indices
type End = tuple[Floats, Floats]  # one end of the brackets: arguments and values


def falling_roots(functions: Functions, before: End, after: End, tolerance: Floats) -> Floats:
    """Where functions that are positive `before` and negative `after` are within a tolerance of 0.

    The secant method, with a bisection wherever it leaves the bracket. Each root is the first
    iterate that meets its tolerance, so it does not depend on the other functions.
    """
    (low, _), (high, _) = before, after
    (older, older_value), (last, last_value) = before, after
    rows: Ints = np.arange(len(low))
    roots, active = high.copy(), np.ones(len(low), dtype=bool)
    function = functions(rows)
    for _ in range(MOST_ITERATIONS):
        with np.errstate(all="ignore"):
            guess = last - last_value * (last - older) / (last_value - older_value)
        guess = np.where((guess >= low) & (guess <= high), guess, (low + high) / 2)
        value = function(guess)
        roots[rows[active]] = guess[active]
        active &= np.abs(value) > tolerance
        if not active.any():
            break
        low, high = np.where(value > 0, guess, low), np.where(value > 0, high, guess)
        older, older_value, last, last_value = last, last_value, guess, value
        if 4 * active.sum() < len(rows):  # selecting costs about as much as an iteration
            state = (low, high, older, older_value, last, last_value, tolerance)
            low, high, older, older_value, last, last_value, tolerance = (a[active] for a in state)
            rows, active = rows[active], active[active]
            function = functions(rows)
    return roots


def find_jumps(functions: Functions, count: int) -> tuple[Ints, Floats]:
    """The functions that jump between 0 and 1, and where.

    Bisection keeps the half over which a function changes more. It gives up on a function once
    both halves change about equally, which a smooth one soon does.
    """
    rows, low = np.arange(count), np.zeros(count)
    before, after = functions(rows)(low), functions(rows)(low + 1)
    for width in 0.5 ** np.arange(1, BISECTIONS):
        if not len(rows):
            break
        middle = functions(rows)(low + width)
        first, second = np.abs(middle - before), np.abs(after - middle)
        later, uneven = second > first, np.abs(first - second) > (first + second) / 5
        before, after = np.where(later, middle, before), np.where(later, after, middle)
        rows, low, before, after = (a[uneven] for a in (rows, low + later * width, before, after))
    return rows, low
