"""Pictures of a solution."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.path import Path
from matplotlib.ticker import FuncFormatter, NullLocator
from matplotlib.transforms import Affine2D

from app.output.pictures.canvas import INK, map_figure, png, style
from app.output.pictures.raster import Outline, Raster, Triangles
from groundwork.arrays import TINY, Floats, length

INDICATOR_RANGE = 1e6  # cells further below the worst than this share its palest colour
_PLAIN = FuncFormatter(lambda value, _: f"{value:.3g}")


def _spread(values: Floats, steps: int = 3) -> Floats:
    """Copy values outwards by a few pixels, so that clipping to the outline leaves no steps."""
    for _ in range(steps):
        padded = np.pad(values, 1, constant_values=np.nan)
        for neighbour in (padded[:-2, 1:-1], padded[2:, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:]):
            values = np.where(np.isnan(values), neighbour, values)
    return values


def _field(
    raster: Raster,
    outline: Outline | None,
    values: Floats,
    title: str,
    colours: str,
    norm: Normalize,
) -> tuple[Figure, Axes, Path | None]:
    """A coloured map. Returns the figure, its axes, and the path to clip to."""
    x, y = raster.across, raster.up
    figure, axes = map_figure(np.ptp(x), np.ptp(y), right=1.35)
    dx, dy = (x[1] - x[0]) / 2, (y[1] - y[0]) / 2
    image = axes.imshow(
        values if outline is None else _spread(values),
        extent=(x[0] - dx, x[-1] + dx, y[0] - dy, y[-1] + dy),
        origin="lower",
        aspect=axes.get_aspect(),
        interpolation="bilinear",
        interpolation_stage="data",
        cmap=colours,
        norm=norm,
    )
    clip = None
    if outline is not None:
        clip = Path.make_compound_path(*(Path(loop) for loop in outline.loops()))
        image.set_clip_path(clip, axes.transData)
        widths = np.where(outline.name >= 0, 1.0, 0.5)
        axes.add_collection(LineCollection(list(outline.lines), colors=INK, linewidths=widths))
    pad = 0.02 * np.array([-1, 1])
    axes.set(xlim=x[[0, -1]] + np.ptp(x) * pad, ylim=y[[0, -1]] + np.ptp(y) * pad)
    axes.set(xlabel="xyz"[raster.axes[0]], ylabel="xyz"[raster.axes[1]])
    axes.set_title(title + raster.caption, loc="left", y=1.0)
    box, width = axes.get_position(original=True), figure.get_figwidth()
    bar = figure.add_axes((box.x1 + 0.2 / width, box.y0, 0.15 / width, box.height))
    scale = figure.colorbar(image, cax=bar)
    if isinstance(norm, LogNorm):
        scale.formatter, scale.minorlocator = _PLAIN, NullLocator()
    return figure, axes, clip


def _linear(values: Floats) -> Normalize:
    """A colour scale that does not blow rounding up into a pattern."""
    low, high = np.nanmin(values), np.nanmax(values)
    if high - low <= 1e-7 * abs(high):
        low, high = low - 0.05 * (abs(low) or 1), high + 0.05 * (abs(high) or 1)
    return Normalize(low, high)


def field_pictures(raster: Raster, outline: Outline | None, flows: bool) -> dict[str, bytes]:
    """The pressure, with streamlines in 2D if anything flows, and the speed."""
    if np.isnan(raster.pressure).all():  # the domain slipped between the pixels
        return {}
    speed = length(raster.velocity)
    with style():
        lines = outline is not None and flows
        title = "Pressure and streamlines" if lines else "Pressure"
        figure, axes, clip = _field(
            raster, outline, raster.pressure, title, "coolwarm", _linear(raster.pressure)
        )
        if lines:
            _streamlines(axes, raster, speed, clip)
        pictures = {"pressure.png": png(figure)}
        slow, typical, top = *np.nanpercentile(speed, [1, 50]), np.nanmax(speed)
        norm = (
            LogNorm(max(slow, 1e-6 * top), top) if flows and top > 20 * typical else _linear(speed)
        )
        pictures["speed.png"] = png(_field(raster, outline, speed, "Speed", "viridis", norm)[0])
    return pictures


def indicator_picture(raster: Raster, outline: Outline | None, cells: Triangles | None) -> bytes:
    """The mesh, coloured by η_K. A slice shows where its pixels pass from cell to cell."""
    values = np.where(np.isnan(raster.pressure), np.nan, raster.indicator)
    top = max(np.nanmax(values), 0 if cells is None else cells.indicator.max(), TINY)
    norm = LogNorm(top / INDICATOR_RANGE, top, clip=True)
    with style():
        title = "Mesh and error indicator"
        figure, axes, _ = _field(raster, outline, values.clip(TINY), title, "YlOrRd", norm)
        if cells is not None:
            axes.images[0].set_visible(False)
            colours = colormaps["YlOrRd"](norm(cells.indicator.clip(TINY)))
            width = min(0.3, 10 / len(cells.indicator) ** 0.5)
            triangles = PolyCollection(
                list(cells.vertices),
                facecolors=colours,
                edgecolors=INK,
                linewidths=width,
            )
            axes.add_collection(triangles, autolim=False)
        elif outline is None:
            limits, extent = axes.axis(), axes.images[0].get_extent()
            axes.imshow(
                _cell_borders(values), extent=extent, origin="lower", aspect=axes.get_aspect()
            )
            axes.axis(limits)
        return png(figure)


def _cell_borders(values: Floats) -> Floats:
    """Dark pixels, as RGBA, wherever the next one has another value."""
    borders = np.zeros((*values.shape, 4))
    for axis in (0, 1):
        borders[np.abs(np.diff(values, axis=axis, append=np.nan)) > 0, 3] = 0.45
    return borders


def _streamlines(axes: Axes, raster: Raster, speed: Floats, clip: Path | None) -> None:
    with np.errstate(invalid="ignore"):
        u, v = (np.ma.masked_invalid(_spread(raster.velocity[..., a] / speed, 1)) for a in (0, 1))
    origin = np.array([raster.across[0], raster.up[0]])
    x, y = (np.linspace(0, np.ptp(line), len(line)) for line in (raster.across, raster.up))
    shift = Affine2D().translate(*origin) + axes.transData  # map coordinates are unevenly rounded
    limits = axes.get_xlim(), axes.get_ylim()
    density = 0.8 * np.array(u.shape[::-1]) / np.sqrt(u.size)
    lines = axes.streamplot(
        x,
        y,
        u,
        v,
        density=density,
        color=INK,
        linewidth=0.5,
        arrowsize=0.7,
        minlength=0.1,
        transform=shift,
    )
    lines.lines.set_clip_path(clip, axes.transData)
    axes.set(xlim=limits[0], ylim=limits[1])
