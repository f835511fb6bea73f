"""The roots of many functions at once, each within its own bracket."""

from collections.abc import Callable

import numpy as np

from groundwork.arrays import Floats, Ints

MOST_ITERATIONS = 60  # four are usual, and bisection alone would reach rounding in these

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
