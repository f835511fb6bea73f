"""The error bars of paths' times and lengths, from the same paths in the enriched solution."""

from dataclasses import replace

import numpy as np

from app.estimates.bars import SAFETY, Analysis
from app.paths.following import Followed, trace_in
from app.paths.tracking.particles import Stop
from app.paths.tracking.stepping import StepControl
from app.results.evaluation import Evaluated
from app.results.figures import PathBars
from groundwork.arrays import TINY, Floats


def path_bars(
    followed: Followed, first: Evaluated, second: Evaluated, analysis: Analysis
) -> dict[str, list[PathBars]]:
    """Twice the change, as for any figure, plus the enriched solution's error along the path.

    The latter is the better solution's relative error in each cell, integrated along the path.
    It does not vanish where the change does by accident. Collective.
    """
    traced, starts = followed.traced, followed.starts
    circling = traced.stop == Stop.CIRCLING  # these take longest, and get no bars
    starts = replace(starts, duration=np.where(circling, TINY, starts.duration))
    enriched = trace_in(second, starts, relative_error=analysis.doubt)
    values = np.array([traced.time, traced.length])
    changes = np.abs(values - [enriched.time, enriched.length])
    floor = StepControl.for_figures(first.problem.element.degree).tolerance
    floor += analysis.rounding.max() + analysis.modelling.max()
    bars = SAFETY * analysis.growth * changes + enriched.error_integrals.clip(0) + floor * values

    timed = (traced.stop == Stop.TIME, enriched.stop == Stop.TIME)
    bars[0, timed[0] & timed[1]] = 0
    bars[0, traced.stop == Stop.STAGNANT] = np.inf  # the true particle never arrives
    # A path that ends elsewhere in the enriched solution is too near a divide to have a bar.
    diverted = (traced.stop != enriched.stop) & ~timed[0] & ~timed[1]
    bars[:, diverted | circling] = np.inf
    return _records(followed, bars)


def unknown_bars(followed: Followed) -> dict[str, list[PathBars]]:
    """Bars of None, for when there is no enriched solution."""
    return _records(followed, np.full((2, len(followed.traced.time)), np.inf))


def _records(followed: Followed, bars: Floats) -> dict[str, list[PathBars]]:
    columns = np.where(np.isfinite(bars), bars, None).tolist()  # type: ignore[call-overload]
    return followed.by_group(list(map(PathBars, *columns)))
