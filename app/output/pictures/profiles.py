"""A picture of the solution along lines."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from app.case.schema.case import Case
from app.output.curves import time_columns
from app.output.pictures.canvas import ABOVE, BELOW, LEFT, new_figure, png, style
from app.results.figures import LevelFigures

WIDTH, PANEL, GAP, RIGHT = 6.9, 1.5, 0.15, 0.65  # inches
MOST_PROFILES = 12  # the table has them all
MOST_TIMES = 6


def _pressures_in_time(axes: Axes, case: Case, level: LevelFigures, name: str) -> None:
    """The pressure along a profile at some of the times, up to the last."""
    labels, count = time_columns(case, level)["time"], len(level.times)
    rows = np.linspace(0, count - 1, min(count, MOST_TIMES)).round().astype(int)
    for row, colour in zip(
        rows, colormaps["viridis"](np.linspace(0.85, 0, len(rows))), strict=True
    ):
        samples = level.times[row]["profiles"][name]
        line = np.array([[own["distance"], own["pressure"]] for own in samples], dtype=float)
        axes.plot(*line.T, color=colour, label=labels[row])
    axes.legend(
        loc="center left", bbox_to_anchor=(1, 0.5), handlelength=1, fontsize=8, title="time"
    )


def profiles_picture(case: Case, level: LevelFigures) -> bytes:
    """For each profile, the pressure above the velocity. Lines break outside the domain."""
    profiles, dim, right = level.profiles, level.dimension, RIGHT * (2 if level.times else 1)
    shown, each = list(profiles.items())[:MOST_PROFILES], BELOW + 2 * PANEL + GAP + ABOVE
    height = each * len(shown)
    with style():
        figure = new_figure(WIDTH, height)
        for index, (name, samples) in enumerate(reversed(shown)):
            lower, upper = (
                figure.add_axes(
                    (LEFT / WIDTH, bottom / height, 1 - (LEFT + right) / WIDTH, PANEL / height)
                )
                for bottom in index * each + BELOW + np.array([0, PANEL + GAP])
            )
            distances = [sample.distance for sample in samples]
            if level.times:
                _pressures_in_time(upper, case, level, name)
            else:
                upper.plot(distances, np.array([own.pressure for own in samples], dtype=float))
            velocities = np.array([sample.velocity or [np.nan] * dim for sample in samples])
            lower.plot(distances, velocities, label=["ux", "uy", "uz"][:dim])
            lower.legend(loc="center left", bbox_to_anchor=(1, 0.5), handlelength=1, fontsize=8)
            lower.set(
                xlabel="distance along the line",
                ylabel="last velocity" if level.times else "velocity",
            )
            upper.set(ylabel="pressure", xticklabels=[])
            cut = f" (of the first {len(shown)})" if len(shown) < len(profiles) else ""
            upper.set_title(f"Profile {name}{cut}", loc="left")
            for axes in (lower, upper):
                axes.set_xlim(0, distances[-1])
                axes.grid(color="#dde2ea", linewidth=0.5)
        return png(figure)
