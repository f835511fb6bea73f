"""A picture of the solution along lines."""

from collections.abc import Mapping, Sequence

import numpy as np

from app.output.pictures.canvas import ABOVE, BELOW, LEFT, new_figure, png, style
from app.results.figures import ProfilePoint

WIDTH, PANEL, GAP, RIGHT = 6.9, 1.5, 0.15, 0.65  # inches
MOST_PROFILES = 12  # the table has them all


def profiles_picture(profiles: Mapping[str, Sequence[ProfilePoint]], dim: int) -> bytes:
    """For each profile, the pressure above the velocity. Lines break outside the domain."""
    shown, each = list(profiles.items())[:MOST_PROFILES], BELOW + 2 * PANEL + GAP + ABOVE
    height = each * len(shown)
    with style():
        figure = new_figure(WIDTH, height)
        for index, (name, samples) in enumerate(reversed(shown)):
            lower, upper = (
                figure.add_axes(
                    (LEFT / WIDTH, bottom / height, 1 - (LEFT + RIGHT) / WIDTH, PANEL / height)
                )
                for bottom in index * each + BELOW + np.array([0, PANEL + GAP])
            )
            distances = [sample.distance for sample in samples]
            upper.plot(distances, np.array([sample.pressure for sample in samples], dtype=float))
            velocities = np.array([sample.velocity or [np.nan] * dim for sample in samples])
            lower.plot(distances, velocities, label=["ux", "uy", "uz"][:dim])
            lower.legend(loc="center left", bbox_to_anchor=(1, 0.5), handlelength=1, fontsize=8)
            lower.set(xlabel="distance along the line", ylabel="velocity")
            upper.set(ylabel="pressure", xticklabels=[])
            cut = f" (of the first {len(shown)})" if len(shown) < len(profiles) else ""
            upper.set_title(f"Profile {name}{cut}", loc="left")
            for axes in (lower, upper):
                axes.set_xlim(0, distances[-1])
                axes.grid(color="#dde2ea", linewidth=0.5)
        return png(figure)
