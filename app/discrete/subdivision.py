"""Quadrature for rough data: how wrong a rule is on a simplex, and adaptive subdivision.

A source or a flux may be infinite at a point and still have an integral. No fixed rule finds that
integral, nor even its own error, so such a cell or side is subdivided towards the point.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from groundwork.arrays import EPSILON, TINY, Floats, Ints, Mask, batches, length, sum_by
from groundwork.simplex import diameter, polynomials, positions, quadrature

SAFETY = 2  # a rule's error is estimated, not bounded
INSET = (
    1e-4  # of a simplex, by which a sample stays off its vertex: a jump along a side is resolved
)

DEGREE = {1: 20, 2: 14, 3: 8}  # of the rule on each part, by its dimension
SPLITS_A_ROUND = {1: 4, 2: 8, 3: 4}  # of an item's worst parts
ROUNDS, TRIAL_ROUNDS = 50, 8  # a trial round splits only the worst part
# After the trial, an item goes on only if its range has grown, or its error fallen, by this much.
# Otherwise it has a jump along a line or a plane, which would take too many parts.
UNBOUNDED, CONVERGING = 1.5, 30
ROUGH_FROM = 2  # subdivisions: data that need fewer are smooth, and keep the scheme's own rule
SMALLEST = 1e3 * EPSILON  # of its coordinates: the size of the smallest part
SLOWEST_DECAY = 0.99  # data that decay no faster towards a point are taken to have no integral

# From items and reference points (item, point, d) to values (item, point).
type Integrand = Callable[[Ints, Floats], Floats]


@dataclass(frozen=True)
class CheckedRule:
    """A quadrature rule, followed by a finer one, followed by points beside the vertices."""

    points: Floats
    difference: Floats  # weights that give the finer rule's mean, less the rule's
    weights: Floats  # of the points after the rule's own
    predict: Floats  # values at those from values at the rule's own, by its polynomials

    def error(self, values: Floats) -> Floats:
        """How far the rule's mean may be off, for values (item, point, component).

        Two rules may agree by chance, so the polynomials' misfit counts too. Its square over the
        range of the values is about the size of a jump times the share that is beyond it, and for
        smooth data it is of the rule's own order.
        """
        values = np.moveaxis(values - values[:, :1], 1, 2)
        own = len(self.predict)
        misfit = np.square(values[..., own:] - values[..., :own] @ self.predict) @ self.weights
        by_misfit = misfit.sum(axis=1) / np.maximum(length(np.ptp(values, axis=2)), TINY)
        return SAFETY * np.maximum(length(values @ self.difference), by_misfit)


@cache
def _split(dim: int, splits: int) -> Floats:
    """The reference simplex as splitsᵈ equal ones, by Kuhn's triangulation."""
    corners = np.array(list(itertools.product(range(splits), repeat=dim)))
    steps = np.eye(dim)[list(map(list, itertools.permutations(range(dim))))]
    paths = np.pad(np.cumsum(steps, axis=1), [(0, 0), (1, 0), (0, 0)])
    simplices = (corners[:, None, None] + paths).reshape(-1, dim + 1, dim) / splits
    simplices = simplices[(np.diff(simplices.mean(axis=1), axis=1) < 0).all(axis=1)]
    return -np.diff(simplices, axis=2, append=0)


@cache
def checked_rule(dim: int, degree: int, splits: int) -> CheckedRule:
    """The rule of a degree, checked by the same rule on splitsᵈ parts of the simplex."""
    points, weights = quadrature(dim, degree)
    fine = positions(_split(dim, splits), points).reshape(-1, dim)
    fine_weights = np.tile(weights, splits**dim) / splits**dim
    corners = np.eye(dim + 1)[:, 1:]
    corners += INSET * (corners.mean(axis=0) - corners)
    beyond = np.vstack([fine, corners])
    project = polynomials(degree // 2, points) * weights[:, None]
    return CheckedRule(
        points=np.vstack([points, beyond]),
        difference=np.concatenate([-weights, fine_weights, np.zeros(dim + 1)]),
        weights=np.concatenate([fine_weights, np.full(dim + 1, fine_weights.min())]),
        predict=project @ polynomials(degree // 2, beyond).T,
    )


@dataclass(frozen=True)
class Subdivided:
    """The cells or sides whose data were integrated by subdivision."""

    items: Ints
    error: Floats  # of each one's mean

    @classmethod
    def none(cls) -> "Subdivided":
        return cls(np.zeros(0, int), np.zeros(0))


@dataclass(frozen=True)
class CompositeRule:
    """A rule for each of some subdivided items, with the integrand's values. Arrays go by part."""

    subdivided: Subdivided
    row: Ints  # the part's item, among those
    points: Floats  # on the item's reference simplex
    weights: Floats  # which add up to 1 in each item
    values: Floats

    def means(self, values: Floats) -> Floats:
        """Each item's mean of some values (part, point)."""
        return sum_by(self.row, (values * self.weights).sum(axis=1), len(self.subdivided.items))

    def projection(self, degree: int) -> Floats:
        """The integrand's coefficients in P_degree, (item, mode)."""
        moments = np.einsum(
            "nq,nqi->ni", self.values * self.weights, polynomials(degree, self.points)
        )
        return sum_by(self.row, moments, len(self.subdivided.items))


@dataclass(frozen=True)
class _Parts:
    """Simplices within the items' reference simplices. Integrals are over those, of measure 1."""

    row: Ints
    depth: Ints
    corners: Floats
    values: Floats  # at the rule's own points
    mass: Floats  # ∫|f|
    error: Floats
    range: Floats

    @classmethod
    def of(cls, integrand: Integrand, row: Ints, depth: Ints, corners: Floats) -> "_Parts":
        dim = corners.shape[2]
        rule, weights = checked_rule(dim, DEGREE[dim], 2), quadrature(dim, DEGREE[dim])[1]
        values, (error, spread) = np.empty((len(row), len(weights))), np.empty((2, len(row)))
        for batch in batches(len(row), 4 * len(rule.points)):
            every = integrand(row[batch], positions(corners[batch], rule.points))
            values[batch], spread[batch] = every[:, : len(weights)], np.ptp(every, axis=1)
            error[batch] = rule.error(every[..., None])
        share = 0.5 ** (dim * depth)
        return cls(
            row, depth, corners, values, np.abs(values) @ weights * share, error * share, spread
        )

    def select(self, which: Mask) -> "_Parts":
        return _Parts(*(array[which] for array in vars(self).values()))

    def with_split(self, integrand: Integrand, which: Mask) -> "_Parts":
        dim = self.corners.shape[2]
        corners = positions(self.corners[which], _split(dim, 2).reshape(-1, dim))
        row, depth = (np.repeat(array[which], 2**dim) for array in (self.row, self.depth + 1))
        children = _Parts.of(integrand, row, depth, corners.reshape(-1, dim + 1, dim))
        pairs = zip(vars(self.select(~which)).values(), vars(children).values(), strict=True)
        return _Parts(*map(np.concatenate, pairs))

    def worst(self, among: Mask, count: int) -> Mask:
        """In each item, so many of some parts, with the largest errors."""
        order = np.lexsort((-self.error, ~among, self.row))
        rank = np.empty_like(order)
        rank[order] = np.arange(len(order)) - np.searchsorted(self.row[order], self.row[order])
        return among & (rank < count)

    def most(self, values: Floats | Ints, count: int) -> Floats:
        """The largest value in each item."""
        result = np.zeros(count)
        np.maximum.at(result, self.row, values)
        return result


def _tail(parts: _Parts, deepest: Ints) -> Floats:
    """What lies closer to a singular point than the smallest parts, as a geometric series."""
    window = np.maximum(deepest // 3, 1)
    ring = (deepest[parts.row] - 1 - parts.depth) // window[parts.row]
    inner, outer = (sum_by(parts.row, parts.mass * (ring == i), len(deepest)) for i in (0, 1))
    decay = np.minimum(inner / np.maximum(outer, TINY), SLOWEST_DECAY)
    at_limit = parts.most(parts.depth, len(deepest)) >= deepest
    return SAFETY * at_limit * inner * decay / (1 - decay)


def subdivide(
    integrand: Integrand, items: Ints, simplices: Floats, tolerance: float
) -> CompositeRule:
    """A composite rule for those of some items in which subdivision is needed, and pays.

    Args:
        integrand: It may return any finite number at a singular point.
        items: What `integrand` calls them.
        simplices: Their vertices.
        tolerance: Relative to each one's mean of |f|.
    """

    def by_row(rows: Ints, points: Floats) -> Floats:
        return integrand(items[rows], points)

    count, dim = len(items), simplices.shape[1] - 1
    sizes = diameter(simplices)
    reach = np.maximum(np.abs(simplices).max(axis=(1, 2), initial=0), sizes)
    deepest = np.log2(sizes / (SMALLEST * reach)).clip(ROUGH_FROM).astype(int)
    whole = np.tile(np.eye(dim + 1)[:, 1:], (count, 1, 1))
    parts = first = _Parts.of(by_row, np.arange(count), np.zeros(count, int), whole)
    for turn in range(ROUNDS):
        error = sum_by(parts.row, parts.error, count)
        unfinished = error > tolerance * sum_by(parts.row, parts.mass, count)
        if turn == TRIAL_ROUNDS:
            unbounded = parts.most(parts.range, count) > UNBOUNDED * first.range
            pays = ~unfinished | unbounded | (CONVERGING * error < first.error)
            parts = parts.select(pays[parts.row])
        candidates = unfinished[parts.row] & (parts.depth < deepest[parts.row])
        if not candidates.any():
            break
        splits = 1 if turn < TRIAL_ROUNDS else SPLITS_A_ROUND[dim]
        parts = parts.with_split(by_row, parts.worst(candidates, splits))

    rough = parts.most(parts.depth, count) >= ROUGH_FROM
    error = sum_by(parts.row, parts.error, count) + _tail(parts, deepest)
    parts, (points, weights) = parts.select(rough[parts.row]), quadrature(dim, DEGREE[dim])
    return CompositeRule(
        subdivided=Subdivided(items[rough], error[rough]),
        row=(np.cumsum(rough) - 1)[parts.row],
        points=positions(parts.corners, points),
        weights=0.5 ** (dim * parts.depth[:, None]) * weights,
        values=parts.values,
    )
