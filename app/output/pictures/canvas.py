"""Matplotlib figures that need no display and leave the caller's settings alone."""

import contextlib
import io
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

INK = "#1c2430"
MAP, LEFT, BELOW, ABOVE = 4.6, 0.95, 0.55, 0.4  # inches: a map's longer side, and room for labels
LEAST_HEIGHT, WIDEST = 2.0, 8.0  # inches: a flat map is drawn wider, to leave room for its lines
FAINT = "#566173"
ROW = 0.22  # inches, of a line of notes below a map
FLATTEST, TALLEST = 0.2, 2.5  # height over width; beyond these a map is stretched to stay legible
NO_STRETCH = 0.1  # a map that would be stretched by less is left true
INDENT = 0.25  # inches, of the notes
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


def map_figure(
    width: float, height: float, right: float, notes: Sequence[str] = (), spare_rows: int = 0
) -> tuple[Figure, Axes]:
    """A figure and axes for a domain of some size, with inches to spare on the right.

    Lines of notes go below the axes, and rows to spare below those. The margins are fixed, since
    finding them would draw the picture twice.
    """
    ratio = min(max(height / width, FLATTEST), TALLEST)
    stretch = ratio * width / height
    if stretched := abs(stretch - 1) > NO_STRETCH:
        way, factor = ("Vertically", stretch) if stretch > 1 else ("Horizontally", 1 / stretch)
        notes = [*notes, f"{way} stretched {factor:.3g} times, so angles are not true."]
    else:
        ratio = height / width
    wider = max(MAP, min(LEAST_HEIGHT / ratio, WIDEST))
    across, up = (wider, wider * ratio) if ratio < 1 else (MAP / ratio, MAP)
    below = BELOW + ROW * (len(notes) + spare_rows)
    figure = new_figure(LEFT + across + right, below + up + ABOVE)
    wide, high = figure.get_size_inches()
    axes = figure.add_axes((LEFT / wide, below / high, across / wide, up / high))
    axes.set_aspect("auto" if stretched else "equal")
    axes.locator_params(nbins=5)
    for row, note in enumerate(reversed(notes), start=spare_rows):
        figure.text(INDENT / wide, (row + 0.4) * ROW / high, note, color=FAINT, size=8)
    return figure, axes


def thinned(count: int, most: int) -> range:
    """Evenly spaced positions among some, so that there are no more than can be told apart."""
    return range(0, count, -(-count // most) or 1)


def png(figure: Figure) -> bytes:
    """The figure as a PNG file."""
    buffer = io.BytesIO()
    FigureCanvasAgg(figure).print_png(buffer, pil_kwargs={"compress_level": 3})
    return buffer.getvalue()
