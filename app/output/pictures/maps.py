"""A map of the domain or of its slice: its outline, lines, areas and wells, and colours."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Colormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.path import Path
from matplotlib.ticker import FuncFormatter, NullLocator

from app.output.pictures.canvas import FAINT, INDENT, INK, map_figure
from app.output.pictures.raster import spread
from app.output.pictures.views import Views
from app.output.pictures.water import count_keys, draw_water
from groundwork.arrays import Floats, groups

SMALLEST_HOLE = 0.015  # of the map: an open boundary smaller than this is marked as a well
MOST_LABELS = 12  # of wells
MOST_KEYS = 5  # in a row
ON_TOP = 4  # Matplotlib's order of drawing, above lines and their labels
_PLAIN = FuncFormatter(lambda value, _: f"{value:.3g}")
_LINE_STYLES = {
    "edge of a leaky area": ("#0b8a3c", 1.4),
    "barrier": ("black", 2.6),
    "leaky barrier": ("#a020b0", 2.4),
    "river or drain": ("#0a6cff", 2.2),
    "seeping or draining": ("#e0218a", 2.6),
}


@dataclass(frozen=True)
class Map:
    """A figure whose axes show the domain."""

    figure: Figure
    axes: Axes
    domain: Path  # to clip to
    wells: Floats  # where they are marked


def filled(polygons: Floats) -> Path:
    """One path of closed polygons (polygon, corner, 2), which fills where they wind round."""
    codes = np.full(polygons.shape[:2], Path.LINETO)
    codes[:, 0], codes[:, -1] = Path.MOVETO, Path.CLOSEPOLY
    path = Path(polygons.reshape(-1, 2), codes.ravel())
    path.should_simplify = False
    return path


def new_map(
    views: Views, title: str, right: float = 1.35, notes: Sequence[str] = (), shaded: bool = True
) -> Map:
    """The outline, with all that lies within it, and a key to that. Dry ground may be shaded."""
    raster, outline = views.raster, views.outline
    x, y = raster.across, raster.up
    lines, wells = _named_lines(views), _wells(views)
    rows = math.ceil((len(lines) + bool(wells) + count_keys(raster, shaded)) / MOST_KEYS)
    figure, axes = map_figure(np.ptp(x), np.ptp(y), right, notes, spare_rows=rows)
    pad = 0.02 * np.array([-1, 1])
    axes.set(xlim=x[[0, -1]] + np.ptp(x) * pad, ylim=y[[0, -1]] + np.ptp(y) * pad)
    axes.set(xlabel="xyz"[raster.axes[0]], ylabel="xyz"[raster.axes[1]])
    axes.set_title(title + raster.caption, loc="left", y=1.0)

    for inner, colour, width in ((False, INK, 1.0), (True, FAINT, 0.6)):
        own = list(outline.lines[outline.inner == inner])
        axes.add_collection(LineCollection(own, colors=colour, linewidths=width))
    domain = filled(outline.fan())
    keys = draw_water(axes, raster, domain, shaded)
    for label, own in lines.items():
        colour, width = _LINE_STYLES[label]
        drawn = LineCollection(own, colors=colour, linewidths=width)
        axes.add_collection(drawn).set(capstyle="round", zorder=ON_TOP)
        keys.append(Line2D([], [], color=colour, linewidth=width, label=label))
    if wells:
        keys.append(_mark_wells(axes, wells))
    if keys:
        place = (INDENT / figure.get_figwidth(), 0)
        figure.legend(
            handles=keys, loc=place, ncols=math.ceil(len(keys) / rows), fontsize=8, columnspacing=1
        )
    middles = np.array([middle for _, middle in wells]).reshape(-1, 2)
    return Map(figure, axes, domain, middles)


def _named_lines(views: Views) -> dict[str, list[Floats]]:
    """The lines of each kind that the domain has within it."""
    tight, leaky = views.kind.is_sealed, views.kind.has_resistance
    river = views.outline.inner & views.kind.is_boundary
    edges = [line for area in views.areas for line in area.lines[area.inner]]
    walls = (list(views.outline.lines[mask]) for mask in (tight, leaky, river))
    return {
        label: own
        for label, own in zip(_LINE_STYLES, (edges, *walls, list(views.active)), strict=True)
        if own
    }


def _wells(views: Views) -> list[tuple[str, Floats]]:
    """The names and the middles of open boundaries that are too small to be seen."""
    raster, outline = views.raster, views.outline
    rows = np.flatnonzero(~outline.inner & (views.kind.anchors_pressure | views.kind.has_rate))
    if not len(rows):
        return []
    curves = outline.curves() if raster.height is None else np.zeros_like(outline.name)
    smallest = SMALLEST_HOLE * np.array([np.ptp(raster.across), np.ptp(raster.up)]).max()
    wells = []
    for _, own in groups(curves[rows] * len(views.names) + outline.name[rows]):
        lines = outline.lines[rows[own]]
        chords = lines[:, -1] - lines[:, 0]
        turns = np.hypot(*chords.sum(axis=0)) < 0.95 * np.hypot(*chords.T).sum()
        if turns and np.ptp(lines, axis=(0, 1)).max() < smallest:
            wells.append((views.names[outline.name[rows[own[0]]]], lines.mean(axis=(0, 1))))
    return wells


def _mark_wells(axes: Axes, wells: Sequence[tuple[str, Floats]]) -> Line2D:
    x, y = np.transpose([middle for _, middle in wells])
    (marks,) = axes.plot(x, y, "o", color=INK, markerfacecolor="white", markersize=5, label="well")
    marks.set_zorder(ON_TOP + 1)
    if 1 < len({name for name, _ in wells}) == len(wells) <= MOST_LABELS:
        box = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 1}
        table = wells[0][0].partition("_")[0] + "_"  # whose name its rows all begin with
        shared = len(table) * all(name.startswith(table) for name, _ in wells)
        for name, middle in wells:
            label = axes.annotate(
                name[shared:] or name, tuple(middle), (4, 4), textcoords="offset points", size=7
            )
            label.set(bbox=box, zorder=ON_TOP)
    return marks


def paint(
    map_: Map, views: Views, values: Floats, colours: str | Colormap, norm: Normalize
) -> None:
    """Colour the domain by values at the pixels, and add their scale."""
    figure, axes, x, y = map_.figure, map_.axes, views.raster.across, views.raster.up
    dx, dy = (x[1] - x[0]) / 2, (y[1] - y[0]) / 2
    image = axes.imshow(
        spread(values),
        extent=(x[0] - dx, x[-1] + dx, y[0] - dy, y[-1] + dy),
        origin="lower",
        aspect=axes.get_aspect(),
        interpolation="bilinear",
        interpolation_stage="data",
        cmap=colours,
        norm=norm,
    )
    image.set_clip_path(map_.domain, axes.transData)
    box, width = axes.get_position(original=True), figure.get_figwidth()
    bar = figure.add_axes((box.x1 + 0.2 / width, box.y0, 0.15 / width, box.height))
    scale = figure.colorbar(image, cax=bar)
    if isinstance(norm, LogNorm):
        scale.formatter, scale.minorlocator = _PLAIN, NullLocator()
