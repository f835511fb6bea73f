"""Matplotlib figures that need no display and leave the caller's settings alone."""

import contextlib
import io
import warnings
from collections.abc import Iterator
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

INK = "#1c2430"
MAP, LEFT, BELOW, ABOVE = 4.6, 0.95, 0.55, 0.4  # inches: a map's longer side, and room for labels
FLATTEST, TALLEST = 0.2, 2.5  # height over width; beyond these a map is stretched to stay legible
_STYLE: Any = {
    "text.parse_math": False,  # users' titles are text
    "text.usetex": False,
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-4, 8),
    "axes.formatter.offset_threshold": 7,
    "legend.frameon": False,
}


@contextlib.contextmanager
def style() -> Iterator[None]:
    """The settings for all pictures."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def new_figure(width: float, height: float) -> Figure:
    """A figure of a size in inches."""
    figure = Figure(figsize=(width, height), dpi=130)
    FigureCanvasAgg(figure)
    return figure


def map_figure(width: float, height: float, right: float) -> tuple[Figure, Axes]:
    """A figure and axes for a domain of some size, with inches to spare on the right.

    The margins are fixed, since finding them would draw the picture twice.
    """
    ratio = min(max(height / width, FLATTEST), TALLEST)
    across, up = (MAP, MAP * ratio) if ratio < 1 else (MAP / ratio, MAP)
    figure = new_figure(LEFT + across + right, BELOW + up + ABOVE)
    wide, high = figure.get_size_inches()
    axes = figure.add_axes((LEFT / wide, BELOW / high, across / wide, up / high))
    axes.set_aspect("equal" if ratio == height / width else "auto")
    axes.locator_params(nbins=5)
    return figure, axes


def png(figure: Figure) -> bytes:
    """The figure as a PNG file."""
    buffer = io.BytesIO()
    FigureCanvasAgg(figure).print_png(buffer, pil_kwargs={"compress_level": 3})
    return buffer.getvalue()
