"""The error bars of paths' times and lengths, from the same paths in the companion's velocity."""

from dataclasses import replace

import numpy as np

from app.estimates.bars import SAFETY, Analysis
from app.paths.following import Followed, trace_in
from app.paths.particles import Stop
from app.paths.stepping import Care
from app.results.evaluation import Evaluated
from app.results.figures import PathBars
from groundwork.arrays import TINY, Floats


def path_bars(
    followed: Followed, first: Evaluated, second: Evaluated, analysis: Analysis
) -> dict[str, list[PathBars]]:
    """Twice the change, as for any figure, plus what the companion may err by on the way.

    The latter is the better solution's relative error in each cell, integrated along the path.
    It does not vanish where the change does by accident. Collective.
    """
    ours, starts = followed.traced, followed.starts
    circling = ours.stop == Stop.CIRCLING  # these take longest, and get no bars
    starts = replace(starts, duration=np.where(circling, TINY, starts.duration))
    theirs = trace_in(second, starts, doubt=analysis.doubt)
    values = np.array([ours.time, ours.length])
    changes = np.abs(values - [theirs.time, theirs.length])
    floor = Care.for_figures(first.problem.element.degree).tolerance
    floor += analysis.rounding.max() + analysis.modelling.max()
    bars = SAFETY * analysis.growth * changes + theirs.doubt.clip(0) + floor * values

    timed = (ours.stop == Stop.TIME, theirs.stop == Stop.TIME)
    bars[0, timed[0] & timed[1]] = 0
    bars[0, ours.stop == Stop.STAGNANT] = np.inf  # the true particle never arrives
    # A path that ends elsewhere in the companion is so near a divide that anything may hold.
    diverted = (ours.stop != theirs.stop) & ~timed[0] & ~timed[1]
    bars[:, diverted | circling] = np.inf
    return _records(followed, bars)


def unknown_bars(followed: Followed) -> dict[str, list[PathBars]]:
    """For when there is no companion."""
    return _records(followed, np.full((2, len(followed.traced.time)), np.inf))


def _records(followed: Followed, bars: Floats) -> dict[str, list[PathBars]]:
    columns = np.where(np.isfinite(bars), bars, None).tolist()  # type: ignore[call-overload]
    return followed.by_group(list(map(PathBars, *columns)))
