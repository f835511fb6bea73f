"""The roots of many functions at once, each within its own bracket."""

from collections.abc import Callable

import numpy as np

from groundwork.arrays import Floats, Ints

MOST_ITERATIONS = 60  # four are usual, and bisection alone would reach rounding in these

type Functions = Callable[[Ints], Callable[[Floats], Floats]]  # picks some by their positions
type End = tuple[Floats, Floats]  # arguments, and the values there


def falling_roots(functions: Functions, before: End, after: End, tolerance: Floats) -> Floats:
    """Where functions that are positive `before` and negative `after` are within a tolerance of 0.

    The secant method, with a bisection wherever it leaves the bracket. Each root is taken when it
    is first good enough, so it does not depend on the others.
    """
    (low, _), (high, _) = before, after
    (older, older_value), (last, last_value) = before, after
    rows: Ints = np.arange(len(low))
    roots, open_ = high.copy(), np.ones(len(low), dtype=bool)
    function = functions(rows)
    for _ in range(MOST_ITERATIONS):
        with np.errstate(all="ignore"):
            guess = last - last_value * (last - older) / (last_value - older_value)
        guess = np.where((guess >= low) & (guess <= high), guess, (low + high) / 2)
        value = function(guess)
        roots[rows[open_]] = guess[open_]
        open_ &= np.abs(value) > tolerance
        if not open_.any():
            break
        low, high = np.where(value > 0, guess, low), np.where(value > 0, high, guess)
        older, older_value, last, last_value = last, last_value, guess, value
        if 4 * open_.sum() < len(rows):  # picking costs about as much as an iteration
            state = (low, high, older, older_value, last, last_value, tolerance)
            low, high, older, older_value, last, last_value, tolerance = (a[open_] for a in state)
            rows, open_ = rows[open_], open_[open_]
            function = functions(rows)
    return roots
