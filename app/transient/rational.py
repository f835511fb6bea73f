"""The weights with which repeated steady solves add up to the solution at each time.

A mode of A x = λ M x obeys ∂x/∂t + λ x = a(t) b. With d = b / (λ + σ₀), which is one steady solve,

    x(t) = a(t) d + g(λ, t) d + exp(-λt) x(0),    g = (λ + σ₀) ∫₀ᵗ exp(-λ(t - s)) a(s) ds - a(t).

For all λ ≥ 0 at once, g and exp(-λt) are fitted by the rational functions

    y(λ) = σ / (σ + λ) T_l((σ - λ) / (σ + λ)),

with Chebyshev's polynomials T_l and a few shifts σ. Each of those is one more solve with A + σM.
The weights depend on neither the mesh nor the materials, and no eigenvalue is ever computed.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from app.transient.separation import Separation
from groundwork.arrays import EPSILON, Floats

BEST_SHIFT = 6  # over a time: the σ with which exp(-λt) needs the fewest terms
SHIFT_RATIO = 101  # between neighbouring shifts, at most: the fewest solves in all
ONE_SHIFT = 4  # a range of times up to this ratio needs only one
TERMS_A_DIGIT, MOST_TERMS = 2, 48  # for each shift: to begin with, and at most
RATES_A_DECADE = 100  # values of λ at which the fit is made and measured
NEGLIGIBLE = 1e-3  # of the tolerance: a combination of the y that is this small gets no weight
LARGE_ARGUMENT = 1e3  # from which Bessel's functions are their asymptotic series


@dataclass(frozen=True)
class Approximation:
    """A *start* is each term's d, and last the initial state."""

    shifts: Floats  # ascending
    weights: Floats  # (time, start, shift, l)
    errors: Floats  # (time, start): the fit's largest, for a start of size 1


def _shifts(separation: Separation) -> Floats:
    low, high = BEST_SHIFT / separation.outputs[-1], BEST_SHIFT / separation.lags.min()
    if high <= ONE_SHIFT * low:
        return np.array([math.sqrt(low * high)])
    return np.geomspace(low, high, 1 + math.ceil(math.log(high / low) / math.log(SHIFT_RATIO)))


def _rates(shifts: Floats) -> Floats:
    """Values of λ. Beyond them, all functions here are constant, or fall as 1/λ."""
    low, high = 1e-3 * shifts[0], 1e4 * shifts[-1]
    return np.append(0, np.geomspace(low, high, int(RATES_A_DECADE * math.log10(high / low))))


def _moments(z: Floats, degrees: int) -> Floats:
    """∫₀¹ exp(-z(1 - s)) P_n(2s - 1) ds for n < degrees, which is exp(-x) i_n(x) at x = z/2."""
    from scipy.special import ive

    x, n = np.maximum(z / 2, EPSILON**2), np.arange(degrees)[:, None]
    moments = np.sqrt(np.pi / (2 * x)) * ive(n + 0.5, np.minimum(x, LARGE_ARGUMENT))
    large = x[x > LARGE_ARGUMENT]
    term, series = np.ones((degrees, len(large))), np.zeros((degrees, len(large)))
    for k in range(degrees):
        series += term
        term = term * -(n + k + 1) * (n - k) / ((k + 1) * 2 * large)
    moments[:, x > LARGE_ARGUMENT] = series / (2 * large)
    return moments


def _targets(separation: Separation, rates: Floats, first_shift: float) -> Floats:
    """g for each term, and last exp(-λt), as (time, start, λ)."""
    coefficients = separation.coefficients
    degrees = 1 + int(np.flatnonzero(np.abs(coefficients).max(axis=(0, 1)) > 100 * EPSILON).max())

    @lru_cache(maxsize=256)  # loggers keep to a few lengths of interval
    def step(length: float) -> tuple[Floats, Floats]:
        return np.exp(-rates * length), length * _moments(rates * length, degrees)

    integral, targets = np.zeros((coefficients.shape[1], len(rates))), {}
    wanted = set(separation.outputs.tolist())
    for start, end, own in zip(separation.edges, separation.edges[1:], coefficients, strict=False):
        decay, moments = step(end - start)
        integral = decay * integral + own[:, :degrees] @ moments
        if end in wanted:
            of_data = (rates + first_shift) * integral - own[:, :degrees].sum(axis=1, keepdims=True)
            targets[end] = np.vstack([of_data, np.exp(-rates * end)])
    return np.array([targets[time] for time in separation.outputs])


def _basis(rates: Floats, shifts: Floats, terms: int) -> Floats:
    """The y at some λ, as (λ, shift and l)."""
    shares = shifts / (shifts + rates[:, None])
    return (chebvander(2 * shares - 1, terms - 1) * shares[..., None]).reshape(len(rates), -1)


def approximate(separation: Separation, tolerance: float) -> Approximation:
    """The fit with the fewest terms that meets a tolerance, or else the best there is."""
    rates = _rates(shifts := _shifts(separation))
    targets = _targets(separation, rates, shifts[0])
    columns, best = targets.reshape(-1, len(rates)).T, None
    terms = min(int(-TERMS_A_DIGIT * math.log10(tolerance)), MOST_TERMS)
    while terms <= MOST_TERMS:
        basis = _basis(rates, shifts, terms)
        weights = np.linalg.lstsq(basis, columns, rcond=max(NEGLIGIBLE * tolerance, 10 * EPSILON))[
            0
        ]
        errors = np.abs(basis @ weights - columns).max(axis=0).reshape(targets.shape[:2])
        if best is None or errors.max() < best.errors.max():
            best = Approximation(
                shifts, weights.T.reshape(*errors.shape, len(shifts), terms), errors
            )
        if errors.max() <= tolerance:
            break
        terms += math.ceil(TERMS_A_DIGIT * math.log10(errors.max() / tolerance))
    assert best is not None
    return best
