"""The error bars of paths' times and lengths, from the same paths in the enriched solution."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from app.estimates.bars import SAFETY, Analysis
from app.paths.following import Followed, velocity_field
from app.paths.jumps import turning_angles, turning_directions
from app.paths.tracking.leakage import divergence_of
from app.paths.tracking.particles import Stop
from app.paths.tracking.stepping import StepControl
from app.paths.tracking.tracing import Traced, trace
from app.paths.tracking.velocity import VelocityField
from app.results.evaluation import Evaluated
from app.results.figures import DRY, STAGNANT, PathBars, PathFigures
from app.results.moisture import film_share
from groundwork.arrays import TINY, Floats, Ints
from groundwork.errors import place
from groundwork.parallel import together

WARNED = 0.01  # a time's relative bar above which there is a warning
ACCURACY_FACTOR = 100  # or this times the accuracy asked for, if that is less


def path_bars(
    followed: Followed,
    first: Evaluated,
    second: Evaluated,
    analysis: Analysis,
    thinner: Evaluated | None = None,
) -> dict[str, list[PathBars]]:
    """The bars of all paths, as the sum of these terms. Collective.

    1. Twice the change to the second solution, as for any figure.
    2. The better solution's relative error in each cell, integrated along the path. It does not
       vanish where the change does by accident.
    3. Along a jump in speed, twice the largest change when the velocity is turned to either side.
    4. For a path that ends in an area, twice the change when it loses its water more slowly.
       Its point of rest is uncertain too, which adds to the bar of its length.
    5. The tolerance of the tracing, and the errors that no refinement removes.
    6. Under a water table, the share of each cell's flow that the film carries, along the path.
    7. Twice the change to `thinner`, which is the second solution with a thinner film,
       extrapolated to no film.
    """
    traced, relative_error = followed.traced, analysis.relative_error
    field, control = velocity_field(second), StepControl.for_figures(second.problem.element.degree)
    angles = turning_angles(field, second, first, relative_error)
    rows = np.flatnonzero(traced.stop != Stop.CIRCLING)  # the others take longest, and get no bars
    integrands = np.array(
        [relative_error + _film_shares(field), angles, _rest_offsets(first, second)]
    )
    enriched = trace(field, followed.starts.select(rows), control, integrands=integrands)
    errors, turning, offsets = enriched.integrals.clip(0)

    bars = np.full((2, len(traced.stop)), np.inf)
    bars[:, rows] = SAFETY * analysis.growth * _changes(traced, rows, enriched) + errors
    timed = traced.stop == Stop.TIME  # in every trace
    timed[rows] &= enriched.stop == Stop.TIME
    if thinner is not None:
        # One linear step gave it, so its seepage faces and drains are open where the second's are.
        other = replace(velocity_field(thinner), facet_type=field.facet_type, rivers=field.rivers)
        varied = trace(other, followed.starts.select(rows), control)
        changes = _changes(enriched, np.arange(len(rows)), varied)
        bars[:, rows] += SAFETY * changes / _narrowing(second, thinner)
        timed[rows] &= varied.stop == Stop.TIME
    if len(leaked := np.flatnonzero(enriched.stop >= len(first.problem.conditions))):
        slower = trace(_losing_less(field, first), followed.starts.select(rows[leaked]), control)
        bars[:, rows[leaked]] += SAFETY * _changes(enriched, leaked, slower)
        bars[1, rows[leaked]] += offsets[0, leaked] / enriched.time[leaked].clip(TINY)
    if len(near := np.flatnonzero(turning[1])):
        spread, rows = np.zeros((2, len(near))), rows[near]
        for direction in turning_directions(field.mesh.dim):
            turned = trace(field.turned(angles, direction), followed.starts.select(rows), control)
            spread = np.maximum(spread, _changes(enriched, near, turned))
            timed[rows] &= turned.stop == Stop.TIME
        bars[:, rows] += SAFETY * spread

    floor = StepControl.for_figures(first.problem.element.degree).tolerance
    floor += analysis.rounding.max() + analysis.modelling.max()
    bars += floor * np.array([traced.time, traced.length])
    bars[0, timed] = 0
    bars[0, traced.stop == Stop.STAGNANT] = np.inf  # the true particle never arrives
    bars[:, traced.stop == Stop.DRY] = np.inf  # where it stops depends on the film
    return _records(followed, bars)


def _narrowing(second: Evaluated, thinner: Evaluated) -> float:
    """The share of its width that the film has lost."""
    before, after = second.problem.smoothing, thinner.problem.smoothing
    assert before is not None
    assert after is not None
    return 1 - after.width / before.width


def _film_shares(field: VelocityField) -> Floats:
    """Each cell's mean share of the flow that the film carries. Collective."""
    if (moisture := field.moisture) is None:
        return np.zeros(field.mesh.count)
    points, weights = moisture.problem.element.cell_rule
    with together(field.mesh.comm):
        return moisture.read(film_share, np.arange(field.mesh.count), points, 0) @ weights


def _norm_of_change(coarser: Floats, finer: Floats) -> Floats:
    """Each cell's norm of the difference of two fields, given as coefficients (cell, ..., mode).

    A path that comes to rest spends most of its time at one point, where the two solutions may
    agree by accident or by symmetry. Over the whole cell they do not.
    """
    change = finer.copy()
    change[..., : coarser.shape[-1]] -= coarser
    return np.sqrt((change**2).sum(axis=tuple(range(1, change.ndim))))


def _rest_offsets(first: Evaluated, second: Evaluated) -> Floats:
    """How far a point of rest in each cell may be off: the change in u, over its gradient."""
    mesh, velocity = first.problem.mesh, second.fields.velocity
    if not first.problem.areas:
        return np.zeros(mesh.count)
    gradient = np.linalg.norm(velocity, axis=(1, 2)) / mesh.diameters
    return _norm_of_change(first.fields.velocity, velocity) / (gradient + TINY**0.5)


def _losing_less(field: VelocityField, first: Evaluated) -> VelocityField:
    """The field whose rate of loss is lower, by each cell's norm of the change in div u."""
    assert field.leakage is not None
    coarser = divergence_of(first.problem, first.fields.velocity)
    change = _norm_of_change(coarser, field.leakage.divergence)
    return replace(field, leakage=replace(field.leakage, shortfall=change))


def _changes(traced: Traced, rows: Ints, again: Traced) -> Floats:
    """How far the times and lengths of some paths differ when they are traced again.

    A path that ends elsewhere is too near a divide to have a bar, so its change is infinite.
    """
    stop = traced.stop[rows]
    diverted = (stop != again.stop) & (stop != Stop.TIME) & (again.stop != Stop.TIME)
    changes = np.abs([traced.time[rows] - again.time, traced.length[rows] - again.length])
    return np.where(diverted, np.inf, changes)


def unknown_bars(followed: Followed) -> dict[str, list[PathBars]]:
    """Bars of None, for when there is no enriched solution."""
    return _records(followed, np.full((2, len(followed.traced.time)), np.inf))


def travel_warnings(
    paths: Mapping[str, Sequence[PathFigures]],
    bars: Mapping[str, Sequence[PathBars]],
    accuracy: float | None,
) -> list[str]:
    """One warning for all paths whose time is uncertain, which names the worst.

    A path that is stagnant or dry, or that starts where it ends, has no travel time to be sure of.
    """
    limit = WARNED if accuracy is None else min(WARNED, ACCURACY_FACTOR * accuracy)
    uncertain = [
        (relative, name, number)
        for name, group in paths.items()
        for number, (path, bar) in enumerate(zip(group, bars[name], strict=True))
        if path.stop not in (STAGNANT, DRY) and path.time > 0
        if (relative := np.inf if bar.time is None else bar.time / path.time) > limit
    ]
    if not uncertain:
        return []
    relative, name, number = max(uncertain, key=lambda entry: entry[0])
    count, path = sum(map(len, paths.values())), paths[name][number]
    bar = f"a bar of {_percent(relative)}" if relative < np.inf else "no bar"
    return [
        f"The travel time of {len(uncertain)} of {count} path{'s' * (count > 1)} is uncertain by "
        f"more than {_percent(limit)}. The worst is number {number} of path.{name}, from "
        f"{place(path.start)}: its time of {path.time:.4g} has {bar}. The mesh is not refined for "
        "paths, so try a smaller mesh.size or a higher method.degree. If the path runs along a "
        "divide or a jump in permeability or porosity, move its start."
    ]


def _percent(share: float) -> str:
    return f"{float(f'{100 * share:.2g}'):g} %"


def _records(followed: Followed, bars: Floats) -> dict[str, list[PathBars]]:
    columns = np.where(np.isfinite(bars), bars, None).tolist()  # type: ignore[call-overload]
    return followed.by_group(list(map(PathBars, *columns)))
