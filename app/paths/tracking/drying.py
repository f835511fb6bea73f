"""Where a step enters dry ground. Only the film flows there, so a path has no time beyond."""

import numpy as np

from app.paths.tracking.exits import SAMPLES, Exits
from app.paths.tracking.roots import falling_roots
from app.paths.tracking.series import at_own_times, at_shared_times, rescaled
from app.results.moisture import Moisture, wet_margin
from groundwork.arrays import Floats, Ints, Mask

TOLERANCE = 1e-9  # of the margin, which is in widths of the film
WITHIN = SAMPLES.clip(1e-4, 1 - 1e-4)  # a step's ends may lie beyond a jump in the base


def stop_at_dry_ground(moisture: Moisture, cells: Ints, step: Floats, exits: Exits) -> Mask:
    """Cut short the steps that begin in dry ground or reach it, and return them."""
    taken = rescaled(step, exits.fraction)
    margins = moisture.read(wet_margin, cells, at_shared_times(taken, WITHIN).transpose(2, 0, 1), 1)
    dried, first = (margins < 0).any(axis=1), (margins < 0).argmax(axis=1)
    exits.facet[dried] = -1
    exits.fraction[dried & (first == 0)] = 0
    if len(rows := np.flatnonzero(first > 0)):

        def margin(own: Ints, times: Floats) -> Floats:
            local = at_own_times(taken[:, :, own], times).T[:, None]
            return moisture.read(wet_margin, cells[own], local, 1)[:, 0]

        before, after = ((WITHIN[at], margins[rows, at]) for at in (first[rows] - 1, first[rows]))
        exits.fraction[rows] *= falling_roots(
            lambda chosen: lambda times: margin(rows[chosen], times),
            before,
            after,
            tolerance=np.full(len(rows), TOLERANCE),
        )
    return dried
