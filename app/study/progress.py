"""What the steps of a refinement tell of each other: agreement, luck and stagnation."""

import math
from collections.abc import Sequence
from itertools import pairwise

from app.results.figures import LevelFigures
from app.results.quantities import SECTIONS
from app.results.readings import entry_at, flattened

PATIENCE, PROGRESS = 4, 0.7  # so many steps must lower the bar by this factor


def overall(figures: LevelFigures) -> float:
    """The largest relative bar; infinite if there is none."""
    return math.inf if figures.overall is None else figures.overall


def agrees(earlier: LevelFigures, later: LevelFigures) -> bool:
    """Whether the later figures are where the earlier bars allow, if they are no worse."""
    if earlier.estimates is None:
        return False
    bars = {section.key: getattr(earlier.estimates, section.key) for section in SECTIONS}
    bars["times"] = earlier.estimates.times
    return all(
        abs(entry_at(vars(later), address) - entry_at(vars(earlier), address)) <= 2 * bar
        for address, bar in flattened(bars)
        if bar is not None and "velocity" not in address
    )


def may_be_luck(steps: Sequence[LevelFigures], accuracy: float) -> bool:
    """Whether the last step's bar needs another step to confirm it.

    It does if the bars before it have failed to hold, or have risen and fallen. They then depend
    on where quadrature points happen to lie, and one of them may be small by chance.
    """
    if len(steps) < 2:
        return False
    if not agrees(steps[-2], steps[-1]):
        return True
    erratic = any(PROGRESS * overall(after) > overall(before) for before, after in pairwise(steps))
    return erratic and overall(steps[-2]) > accuracy


def has_stagnated(bars: Sequence[float]) -> bool:
    """Whether the last steps have gained little on the two before, one of which may be luck."""
    before, recent = bars[-PATIENCE - 2 : -PATIENCE], bars[-PATIENCE:]
    return len(bars) > PATIENCE and min(recent) > PROGRESS * max(before)
