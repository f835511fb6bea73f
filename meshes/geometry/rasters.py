"""Outlines that were traced along the pixels of a raster.

Such an outline is a staircase. A spline through its corners would overshoot at every step, and
need ten facets for each, so the steps are smoothed away first.
"""

import numpy as np

from groundwork.arrays import Floats, length

FEWEST_TURNS = 24  # an outline with fewer right angles is taken as drawn, not traced
LONGEST_STEP = 4  # pixels, at the median: a staircase's steps are mostly one or two
ROUNDING = 0.05  # of a pixel: the error allowed for rounded coordinates
BLUR = 1.5  # pixels: the narrowest Gaussian that takes the ripple out of a staircase
SPACING = 2  # pixels between the smoothed points, which resolves what the blur leaves
MOST_PIXELS = 1_000_000  # round an outline; a finer lattice is only the coordinates' rounding


def pixel_of(loop: Floats) -> Floats | None:
    """The width and height of the pixels whose sides or diagonals a loop follows, if it does."""
    steps = np.roll(loop, -1, axis=0) - loop
    moves = np.abs(steps) > ROUNDING * length(steps).min()
    pixel = np.where(moves, np.abs(steps), np.inf).min(axis=0)
    counts = np.round(steps / pixel)
    spans = np.abs(counts).max(axis=1)
    if (np.abs(steps / pixel - counts) > ROUNDING * spans[:, None]).any() or not spans.all():
        return None
    directions = counts / spans[:, None]
    turns = (directions != np.roll(directions, 1, axis=0)).any(axis=1).sum()
    stepped = np.isin(directions, (-1, 0, 1)).all() and turns >= FEWEST_TURNS
    fits = np.median(spans) <= LONGEST_STEP and spans.sum() <= MOST_PIXELS
    return pixel if stepped and fits else None


def smoothed(loop: Floats, pixel: Floats) -> Floats:
    """Points on a smooth curve through the middle of a loop's steps."""
    from scipy.ndimage import gaussian_filter1d

    fine = 4  # samples a pixel, so that the corners weigh no more than the sides
    closed = np.vstack([loop, loop[:1]]) - loop[0]
    travelled = np.concatenate([[0], np.cumsum(length(np.diff(closed, axis=0) / pixel))])
    count = round(travelled[-1] / SPACING) * SPACING * fine
    stops = np.linspace(0, travelled[-1], count, endpoint=False)
    points = np.stack([np.interp(stops, travelled, column) for column in closed.T], axis=1)
    return loop[0] + gaussian_filter1d(points, BLUR * fine, axis=0, mode="wrap")[:: SPACING * fine]
