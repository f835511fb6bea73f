"""A particle's motion in a polynomial velocity, as a power series in time.

The particles are the last axis of every array here, so that each operation runs along memory.
"""

import itertools
import math
from functools import cache

import numpy as np

from groundwork.arrays import TINY, Floats
from groundwork.simplex import degree_of, differentiation, polynomial_count, polynomials

REACH = 1.1  # in reference coordinates: a step can cross its whole cell, and little more
BEND = 0.25  # the second term over the first: a step turns by at most half a radian


def centre(dim: int) -> float:
    """Each reference coordinate of the centroid, about which monomials are best conditioned."""
    return 1 / (dim + 1)


@cache
def to_monomials(dim: int, degree: int) -> Floats:
    """The matrix from coefficients in the orthonormal basis to those of the monomials.

    These go by degree, and within a degree as x², xy, xz, y², yz, z².
    """
    slopes = differentiation(dim, degree)
    at_centre = polynomials(degree, np.full(dim, centre(dim)))
    columns = []
    for order in range(degree + 1):
        for axes in itertools.combinations_with_replacement(range(dim), order):
            derivative = at_centre
            for axis in axes:
                derivative = derivative @ slopes[axis]
            columns.append(derivative / math.prod(map(math.factorial, map(axes.count, set(axes)))))
    return np.array(columns).T


@cache
def _products(dim: int, degree: int) -> list[tuple[slice, int, slice]]:
    """How monomials follow from lower ones: each run is one coordinate times an earlier run."""
    products, first = [], 1 + dim
    for order in range(2, degree + 1):
        lower_end = polynomial_count(dim, order - 1)
        for axis in range(dim):
            count = polynomial_count(dim - axis - 1, order - 1)
            products.append(
                (slice(first, first + count), 1 + axis, slice(lower_end - count, lower_end))
            )
            first += count
    return products


def expand(velocity: Floats, start: Floats, order: int) -> Floats:
    """The series of ξ' = v(ξ) from a start, as (term, coordinate, particle).

    `velocity` is (component, monomial, particle). Each term of ξ gives that term of every
    monomial by Cauchy's product, and so the next term of ξ.
    """
    dim, modes, count = velocity.shape
    terms = np.empty((order + 1, modes, count))
    position = terms[:, 1 : 1 + dim]
    terms[0, 0], position[0] = 1, start - centre(dim)
    products = _products(dim, degree_of(dim, modes))
    for n in range(order):
        for run, factor, lower in products:
            np.einsum("jp,jmp->mp", terms[n::-1, factor], terms[: n + 1, lower], out=terms[n, run])
        varying = slice(min(n, 1), None)  # the constant monomial has no later terms
        np.einsum("amp,mp->ap", velocity[:, varying], terms[n, varying], out=position[n + 1])
        position[n + 1] /= n + 1
    position[0] = start
    return position


def trusted_span(series: Floats, tolerance: float) -> Floats:
    """The step size: the time for which a series' error, over the distance, meets a tolerance."""
    order = len(series) - 1
    speed, second = np.abs(series[1:3]).max(axis=1) + TINY**0.5
    tails = np.abs(series[-2:]).max(axis=1) + TINY**0.5
    radius = np.minimum(
        (speed / tails[0]) ** (1 / (order - 2)), (speed / tails[1]) ** (1 / (order - 1))
    )
    local = np.minimum(REACH / speed, BEND * speed / second)
    return np.minimum(local, radius * tolerance ** (1 / (order - 1)))


def rescaled(series: Floats, span: Floats) -> Floats:
    """The same motion, in a time that runs from 0 to 1 over a span."""
    result, power = np.empty(series.shape), np.ones(len(span))
    for term, scaled in zip(series, result, strict=True):
        np.multiply(term, power, out=scaled)
        power *= span
    return result


def at_own_times(series: Floats, times: Floats) -> Floats:
    """The values at a separate time for each particle."""
    values = series[-1].copy()
    for term in series[-2::-1]:
        values *= times
        values += term
    return values


def at_shared_times(series: Floats, times: Floats) -> Floats:
    """The values at times that all particles share, as (time, coordinate, particle)."""
    return _combined(times[:, None] ** np.arange(len(series)), series)


def rates_at_shared_times(series: Floats, times: Floats) -> Floats:
    """The time derivatives at times that all particles share."""
    exponents = np.arange(1, len(series))
    return _combined(exponents * times[:, None] ** (exponents - 1), series[1:])


def _combined(weights: Floats, series: Floats) -> Floats:
    return (weights @ series.reshape(len(series), -1)).reshape(len(weights), *series.shape[1:])
