"""A picture of the pressures and the flows against time."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.ticker import FuncFormatter, NullFormatter

from app.case.inputs.times import calendar_of
from app.case.schema.case import Case
from app.output.columns import Column
from app.output.curves import Curves, at_each_time, curves_of
from app.output.pictures.canvas import BELOW, FAINT, LEFT, new_figure, png, style
from app.results.figures import LevelFigures
from groundwork.arrays import Floats

WIDTH, PANEL, ABOVE, RIGHT = 9.0, 1.9, 0.5, 1.9  # inches
MOST_MARKED = 60  # times, beyond which markers and bars would merge: the bars become a band
LONGEST_LABEL = 26  # characters


def suits_logarithm(times: Floats) -> bool:
    """Whether times span decades, and a linear axis would crowd half of them at its start."""
    return bool(times[-1] >= 30 * times[0] and np.median(times) < 0.2 * times[-1])


def _panel(axes: Axes, x: Floats, curves: Curves, levels: Sequence[LevelFigures]) -> None:
    """One quantity's curves. A figure with no finite bar gets a cross."""
    marked, lines, largest = len(x) <= MOST_MARKED, [], 0.0
    for names in curves.groups.values():
        figures = [Column(curves.quantity, level).figure(names) for level in levels]
        values = np.array([value for value, _ in figures])
        bars = np.array([0 if bar is ... else bar for _, bar in figures], dtype=float)
        (line,) = axes.plot(x, values, marker="o" if marked else "", markersize=2.5, linewidth=1.2)
        colour, unbounded = line.get_color(), np.isnan(bars)
        if marked:
            axes.vlines(x, values - bars, values + bars, color=colour, linewidth=1)
        else:
            axes.fill_between(x, values - bars, values + bars, color=colour, alpha=0.25, lw=0)
        axes.plot(x[unbounded], values[unbounded], "x", color=colour)
        lines.append(line)
        largest = max(largest, np.inf if unbounded.any() else bars.max())
    labels = [
        own[: LONGEST_LABEL - 1] + "…" if own[LONGEST_LABEL:] else own for own in curves.groups
    ]
    axes.legend(lines, labels, loc="center left", bbox_to_anchor=(1, 0.5), fontsize=8)
    axes.set_title(curves.title, loc="left")
    notes = [f"{curves.left_out:,} more in times.csv"] * bool(curves.left_out)
    if largest:
        notes.append("× has no finite bar" if largest == np.inf else f"bars up to ± {largest:.1e}")
    axes.set_title("; ".join(notes), loc="right", color=FAINT, size=8)
    axes.grid(color="#dde2ea", linewidth=0.5)


def times_picture(case: Case, level: LevelFigures) -> bytes | None:
    """A panel for each quantity that changes, if any does."""
    if not (panels := curves_of(case, level)):
        return None
    times, calendar = np.array([entry["time"] for entry in level.times]), calendar_of(case)
    logarithmic, levels = suits_logarithm(times), at_each_time(level)
    x, label = times, "time" + f" ({calendar.unit}s)" * bool(calendar.unit)
    if dated := calendar.start is not None and not logarithmic:
        x, label = date2num(list(map(datetime.fromisoformat, calendar.dates(list(times))))), "date"
    elif calendar.start is not None:
        label += f" since {calendar.dates([0])[0]}"
    height = BELOW + (PANEL + ABOVE) * len(panels)
    with style():
        figure = new_figure(WIDTH, height)
        for index, curves in enumerate(reversed(panels)):
            bottom = (BELOW + index * (PANEL + ABOVE)) / height
            box = (LEFT / WIDTH, bottom, 1 - (LEFT + RIGHT) / WIDTH, PANEL / height)
            axes = figure.add_axes(box, xscale="log" if logarithmic else "linear")
            _panel(axes, x, curves, levels)
            if logarithmic:
                axes.xaxis.set_major_formatter(FuncFormatter(lambda time, _: f"{time:g}"))
                axes.xaxis.set_minor_formatter(NullFormatter())
            elif dated:
                axes.xaxis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=9))
                axes.xaxis.set_major_formatter(ConciseDateFormatter(locator, show_offset=not index))
            axes.tick_params(labelbottom=not index)
            axes.set_xlabel("" if index else label)
        return png(figure)
