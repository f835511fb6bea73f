"""The lines of a flow net: equipotentials at equal steps, and streamlines with their arrows."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Affine2D
from matplotlib.typing import ColorType

from app.output.pictures.canvas import INK, thinned
from app.output.pictures.maps import Map
from app.output.pictures.raster import spread
from app.output.pictures.views import Views
from groundwork.arrays import Floats, length

STEPS = 14  # between equipotentials, at most
OUTLIERS = 0.2  # per cent of the pixels at each end, such as a well's, where lines would merge
FLAT = 1e-7  # of the pressure: a range below this is rounding
PLATEAU = 1e-3  # of the range: a line so near its end would trace the errors where nothing happens
EQUIPOTENTIAL = "#8a3b12"
ARROW = np.array([[0.045, 0], [-0.035, 0.025], [-0.035, -0.025]])  # inches
LABELLED = 0.5  # inches: a shorter line would be hidden by its label or arrow
MOST_ARROWS = 20
STAGGERED = (0.2, 0.5, 0.8)  # arrows' places along successive lines, so that they do not overlap
APART = np.array([0.5, 0.13])  # inches, between labels' middles


def to_step(value: float, step: float) -> str:
    """A number as text, rounded to the leading digit of a step."""
    return f"{round(float(value), -int(np.floor(np.log10(step)))) + 0:.12g}"


def equipotential_levels(views: Views) -> Floats:
    """Round pressures at equal steps; none if the pressure is the same everywhere."""
    pressure = views.raster.where_saturated(views.raster.pressure)
    low, high = np.nanpercentile(pressure, [OUTLIERS, 100 - OUTLIERS])
    if high - low <= FLAT * max(abs(low), abs(high), np.ptp(views.pressure_range)):
        return np.zeros(0)
    levels = np.array(MaxNLocator(STEPS, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high))
    margin = PLATEAU * (high - low)
    return levels[(levels > low + margin) & (levels < high - margin)]


def draw_equipotentials(map_: Map, views: Views, levels: Floats) -> None:
    """Draw the contours. Each level gets one label, on its longest line, if there is room."""
    from contourpy import contour_generator

    axes, raster = map_.axes, views.raster
    pressure = spread(raster.where_saturated(raster.pressure), 1)
    pressure = np.ma.masked_invalid(_without_barriers(views, pressure))
    generator = contour_generator(raster.across, raster.up, pressure, corner_mask=False)
    contours = [[np.asarray(line) for line in generator.lines(level)] for level in levels]
    lines = [line for contour in contours for line in contour]
    drawn = LineCollection(lines, colors=EQUIPOTENTIAL, linewidths=0.55)
    axes.add_collection(drawn, autolim=False).set_clip_path(map_.domain, axes.transData)

    inches = _to_inches(axes)
    taken = inches.transform(map_.wells)
    box = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 0.8}
    for level, contour in zip(levels, contours, strict=True):
        line = inches.transform(max(contour, key=len, default=np.zeros((1, 2))))
        for fraction in (0.5, 0.3, 0.7, 0.15, 0.85) if _arc_lengths(line)[-1] > LABELLED else ():
            spot = _along(line, fraction)[0]
            if (np.abs(taken - spot) > APART).any(axis=1).all():
                x, y = inches.inverted().transform(spot)
                text = to_step(level, (levels[1] - levels[0]) / 100)
                axes.text(
                    x, y, text, size=7, color=EQUIPOTENTIAL, ha="center", va="center", bbox=box
                )
                taken = np.vstack([taken, spot])
                break


def _without_barriers(views: Views, pressure: Floats) -> Floats:
    """Blank the pixels along barriers, where the pressure's jump would gather lines."""
    raster, outline = views.raster, views.outline
    origin = np.array([raster.across[0], raster.up[0]])
    pixel = np.array([raster.across[1], raster.up[1]]) - origin
    lines = (outline.lines[views.kind.is_barrier] - origin) / pixel
    moves = np.diff(lines, axis=1)
    shares = np.linspace(0, 1, 2 + int(2 * np.abs(moves).max(initial=0)))[:, None, None, None]
    column, row = np.rint(lines[:, :-1] + shares * moves).astype(int).reshape(-1, 2).T
    blanked = pressure.copy()
    blanked[row.clip(0, len(raster.up) - 1), column.clip(0, len(raster.across) - 1)] = np.nan
    return blanked


def draw_flow_lines(
    axes: Axes, lines: Sequence[Floats], colour: ColorType = INK, within: Path | None = None
) -> None:
    """Lines that run with the flow, with arrows on some. They may be clipped to a region."""
    inches, heads = _to_inches(axes), []
    for index, chosen in enumerate(thinned(len(lines), MOST_ARROWS)):
        line = inches.transform(lines[chosen])
        if _arc_lengths(line)[-1] > LABELLED:
            spot, (cosine, sine) = _along(line, STAGGERED[index % len(STAGGERED)])
            heads.append(
                inches.inverted().transform(spot + ARROW @ [[cosine, sine], [-sine, cosine]])
            )
    arrows = PolyCollection(heads, facecolors=colour, zorder=2)
    for drawn in (LineCollection(lines, colors=colour, linewidths=0.7), arrows):
        axes.add_collection(drawn, autolim=False)
        if within is not None:
            drawn.set_clip_path(within, axes.transData)


def _to_inches(axes: Axes) -> Affine2D:
    """From the data's coordinates to the paper's, up to a shift."""
    (left, right), (bottom, top) = axes.get_xlim(), axes.get_ylim()
    size = np.array(axes.bbox.size) / axes.figure.dpi
    return Affine2D().translate(-left, -bottom).scale(*size / [right - left, top - bottom])


def _arc_lengths(line: Floats) -> Floats:
    return np.append(0, np.cumsum(length(np.diff(line, axis=0))))


def _along(line: Floats, fraction: float) -> tuple[Floats, Floats]:
    """The point at a fraction of a line's length, and its direction there."""
    lengths = _arc_lengths(line)
    after = np.searchsorted(lengths, fraction * lengths[-1])
    direction = (line[after] - line[after - 1]) / (lengths[after] - lengths[after - 1])
    return line[after] - (lengths[after] - fraction * lengths[-1]) * direction, direction
