"""Separate the data in space and time: F(t) = Σ a_r(t) F(t_r), for a few times t_r.

The a_r are piecewise polynomials, which are exact for steps and ramps. There are no more terms
than the data have independent histories, however many wells share them.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander

from app.case.formulas.fields import Field
from app.case.formulas.formula import Formula, apply, leaves
from app.case.physics.model import Physics
from app.case.physics.schedule import Schedule
from app.discrete.problem import Problem
from groundwork.arrays import TINY, Floats, Ints
from groundwork.errors import InputError
from groundwork.parallel import together
from groundwork.simplex import OBLIQUE

DEGREE = 9  # of the polynomials in time
INSET = 1e-9  # of an interval, by which its outer nodes stay off its ends, where the data may jump
SAME_TIME = 1e-11  # relative: a time this close to a step in a series is that of the step
SHORTEST = 1e-13  # of its time: an interval that holds a jump is halved down to this
FIRST_INTERVALS = 32  # for a formula in t. A pulse that fits between their nodes can go unseen
MOST_INTERVALS, MOST_TERMS = 300_000, 400
SAMPLES = 400  # points in space, for a formula that is no sum of products
MOST_PRODUCTS = 64

_NODES = INSET + (1 - 2 * INSET) * (1 - np.cos(np.linspace(0, np.pi, DEGREE + 1))) / 2
_TO_LEGENDRE = np.linalg.inv(legvander(2 * _NODES - 1, DEGREE)).T

type Sampled = Callable[[Floats], Floats]  # from times to the values (history, time)


@dataclass(frozen=True)
class Separation:
    """The times t_r, and the a_r, which add up to 1."""

    pivots: Floats
    edges: Floats  # of the intervals, from 0
    coefficients: Floats  # of Legendre polynomials, (interval, r, degree)
    outputs: Floats  # the times to report, which are among the edges
    lags: Floats  # for each of those, the time since the data last changed their course

    @property
    def at_outputs(self) -> Floats:
        """The a_r just before each time to report, (time, r)."""
        return self.coefficients[np.searchsorted(self.edges, self.outputs) - 1].sum(axis=2)


def _factors(formula: Formula, timed: frozenset[str]) -> list[Formula]:
    """Formulas whose values span a formula's histories: of time alone, as far as it separates."""
    names = leaves(formula)
    if not names & timed or names <= timed:
        return [formula if names & timed else 1.0]
    assert isinstance(formula, tuple)
    operation, parts = formula[0], [_factors(part, timed) for part in formula[1:]]
    if operation in ("+", "-"):
        return list(dict.fromkeys(parts[0] + parts[1]))
    separates = operation == "/" and (parts[1] == [1.0] or leaves(formula[2]) <= timed)
    if (operation == "*" or separates) and len(parts[0]) * len(parts[1]) <= MOST_PRODUCTS:
        return [apply(operation, *pair) for pair in itertools.product(*parts)]
    return [formula]


def _some_points(problem: Problem, points: Floats, normals: Floats) -> tuple[Floats, Floats]:
    """A sample of all ranks' points, which does not depend on how they are shared. Collective."""

    def chosen(rows: Floats) -> Floats:
        dim = problem.mesh.dim
        luck = np.sin(1e4 * (rows[:, :dim] / problem.mesh.radius @ OBLIQUE[:dim]))
        return rows[np.argsort(luck, kind="stable")[:SAMPLES]]

    rows = chosen(np.concatenate(problem.comm.allgather(chosen(np.hstack([points, normals])))))
    return rows[:, : problem.mesh.dim], rows[:, problem.mesh.dim :]


def _where(problem: Problem, physics: Physics) -> Iterator[tuple[Field, Floats, Floats]]:
    """Each of the data that may change, with this rank's points and normals for it."""
    mesh, true = problem.mesh, problem.walls.map
    centers = mesh.vertices().mean(axis=1)
    in_cells = [(own.source, mesh.region == i) for i, own in enumerate(physics.materials)]
    pairs = zip(physics.areas.values(), problem.areas, strict=True)
    in_cells += [(own.value, area.inside) for own, area in pairs if own.value is not None]
    for field, inside in in_cells:
        if field.timed:
            yield field, centers[inside], 0 * centers[inside]
    for name, condition in enumerate(physics.on(mesh.atlas.names, mesh.aliases)):
        for field in condition.data:
            if field.timed:
                own = problem.walls.name == name
                points, normals = (x[own].reshape(-1, mesh.dim) for x in (true.images, true.normal))
                yield field, points, normals


def _histories(problem: Problem, physics: Physics, schedule: Schedule) -> list[Sampled]:
    """Functions of time that span all the data's histories, the same on every rank. Collective."""

    def sampled(field: Field, points: Floats, normals: Floats) -> Sampled:
        def values(times: Floats) -> Floats:
            result = field.in_time(points, normals, schedule.variables(times, field.timed))
            if len(points) == 1 and not np.isfinite(result).all():
                when = times[~np.isfinite(result[0])][0]
                raise InputError(f"{field.key} is not finite at t = {when:.6g}.")
            return np.nan_to_num(result, nan=0.0, posinf=0.0, neginf=0.0)

        return values

    anywhere, seen = np.zeros((1, problem.mesh.dim)), set()
    histories: list[Sampled] = [lambda times: np.ones((1, len(times)))]
    for field, points, normals in _where(problem, physics):
        if callable(field.definition):
            histories.append(sampled(field, *_some_points(problem, points, normals)))
            continue
        for factor in _factors(field.definition, field.timed):
            part = Field(field.key, factor)
            if not leaves(factor) <= field.timed:
                histories.append(sampled(part, *_some_points(problem, points, normals)))
            elif part.timed and factor not in seen:
                seen.add(factor)
                histories.append(sampled(part, anywhere, anywhere))
    return histories


def _nodes(starts: Floats, ends: Floats) -> Floats:
    nodes = starts[:, None] + (ends - starts)[:, None] * _NODES
    return np.clip(nodes, np.nextafter(starts, np.inf)[:, None], np.nextafter(ends, 0)[:, None])


def _resolved(
    histories: Sequence[Sampled], edges: Floats, tolerance: float
) -> tuple[Floats, Floats]:
    """Halve intervals until polynomials fit. Returns the edges, and values (history, node)."""
    starts, ends, sizes = edges[:-1], edges[1:], np.full(len(histories), TINY)
    finished_ends: list[Floats] = []
    finished_values = []
    while len(starts):
        if sum(map(len, finished_ends)) + len(starts) > MOST_INTERVALS:
            raise InputError(
                f"time.at: up to the last time, the data change too often to follow with "
                f"{MOST_INTERVALS:,} polynomials. Check the formulas in t and their units."
            )
        groups = [history(_nodes(starts, ends).ravel()) for history in histories]
        sizes = np.maximum(sizes, [np.abs(group).max(initial=0) for group in groups])
        counts = list(map(len, groups))
        values = np.concatenate(groups).reshape(-1, len(starts), DEGREE + 1)
        misfit = np.abs(values @ _TO_LEGENDRE[:, -3:]).sum(axis=2) / sizes.repeat(counts)[:, None]
        shortest = SHORTEST * np.maximum(ends, edges[1])
        done = (misfit.max(axis=0) <= tolerance) | (ends - starts <= shortest)
        finished_ends.append(ends[done])
        finished_values.append(values[:, done])
        starts, ends, middles = starts[~done], ends[~done], (starts + ends)[~done] / 2
        starts, ends = np.append(starts, middles), np.append(middles, ends)
    order = np.argsort(ends := np.concatenate(finished_ends))
    values = np.concatenate(finished_values, axis=1)[:, order]
    return np.append(0, ends[order]), values.reshape(len(values), -1) / sizes.repeat(counts)[
        :, None
    ]


def _interpolate(values: Floats, tolerance: float) -> tuple[Ints, Floats]:
    """The fewest columns of a matrix that span it, and every column in terms of those."""
    from scipy.linalg import qr, solve_triangular

    triangle, order = qr(values, mode="r", pivoting=True)
    rank = int((np.abs(np.diag(triangle)) > tolerance).sum())
    if rank > MOST_TERMS:
        raise InputError(
            f"time: the data have {rank:,} independent histories, and the limit is {MOST_TERMS}. "
            "Let wells share their series, or give the series fewer points."
        )
    weights = np.empty((rank, values.shape[1]))
    weights[:, order] = solve_triangular(triangle[:rank, :rank], triangle[:rank])
    return order[:rank], weights


def separate(problem: Problem, physics: Physics, tolerance: float) -> Separation:
    """Separate a transient case's data, on the mesh of one of its problems. Collective."""
    schedule = physics.schedule
    assert schedule is not None
    histories, names = _histories(problem, physics, schedule), physics.timed
    breaks, outputs = schedule.breaks(names), schedule.times.copy()
    if len(breaks):
        nearest = breaks[np.abs(breaks - outputs[:, None]).argmin(axis=1)]
        outputs = np.where(np.abs(nearest - outputs) <= SAME_TIME * outputs, nearest, outputs)
    if "t" in names:
        evenly = np.linspace(0, outputs[-1], FIRST_INTERVALS + 1)
        apart = np.abs(evenly[:, None] - outputs).min(axis=1) > outputs[-1] / FIRST_INTERVALS / 4
        breaks = np.append(breaks, evenly[apart])
    breaks = np.append(0, breaks[(breaks > 0) & (breaks < outputs[-1])])
    with together(problem.comm):
        edges, values = _resolved(histories, np.union1d(breaks, outputs), tolerance)
        columns, weights = _interpolate(values, tolerance)
    weights = weights.reshape(len(columns), -1, DEGREE + 1).transpose(1, 0, 2)
    changes = np.union1d(breaks, np.setdiff1d(edges, outputs))
    lags = outputs - changes[np.searchsorted(changes, outputs) - 1]
    pivots = _nodes(edges[:-1], edges[1:]).ravel()[columns]
    return Separation(pivots, edges, weights @ _TO_LEGENDRE, outputs, lags)
