"""Pictures of a solution."""

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import PolyCollection
from matplotlib.colors import ListedColormap, LogNorm, Normalize

from app.output.pictures.canvas import INK, png, style
from app.output.pictures.maps import new_map, paint
from app.output.pictures.net import (
    FLAT,
    draw_equipotentials,
    draw_flow_lines,
    equipotential_levels,
    to_step,
)
from app.output.pictures.views import Views
from app.output.pictures.water import saturated_part
from groundwork.arrays import TINY, Floats, length

INDICATOR_RANGE = 1e6  # cells further below the worst than this share its palest colour
# It darkens steadily with the pressure, and stops while dark lines still show on it.
_PRESSURE = ListedColormap(colormaps["YlGnBu"](np.linspace(0, 0.62, 256)))


def _linear(low: float, high: float) -> Normalize:
    """A colour scale that does not blow rounding up into a pattern."""
    if high - low <= FLAT * abs(high):
        low, high = low - 0.05 * (abs(low) or 1), high + 0.05 * (abs(high) or 1)
    return Normalize(low, high)


def pressure_picture(views: Views) -> bytes:
    """The pressure with its equipotentials and, in 2D if anything flows, the flow net."""
    levels, streamlines, notes = equipotential_levels(views), views.streamlines, []
    if len(levels) > 1:
        step = levels[1] - levels[0]
        notes.append(f"Lines of equal pressure are {to_step(step, step / 100)} apart.")
    if streamlines is not None and streamlines.flow is not None:
        notes.append(f"Each streamline stands for a flow of {streamlines.flow:.3g}.")
        notes += ["They begin in sources and end in sinks, as the water does."] * streamlines.fed
    with style():
        title = "Pressure" if streamlines is None else "Pressure and streamlines"
        map_ = new_map(views, title + views.when, notes=notes)
        pressure = views.raster.where_wet(views.raster.pressure)
        paint(map_, views, pressure, _PRESSURE, _linear(*views.pressure_range))
        if len(levels) > 1:
            draw_equipotentials(map_, views, levels)
        if streamlines is not None:
            draw_flow_lines(map_.axes, streamlines.lines, within=saturated_part(views.raster))
        return png(map_.figure)


def speed_picture(views: Views) -> bytes:
    """The speed, on a logarithmic scale if it is far from even."""
    speed = views.raster.where_wet(length(views.raster.velocity))
    slow, typical, top = *np.nanpercentile(speed, [1, 50]), np.nanmax(speed)
    uneven = views.flows and top > 20 * typical
    norm = LogNorm(max(slow, 1e-6 * top), top) if uneven else _linear(np.nanmin(speed), top)
    with style():
        map_ = new_map(views, "Speed" + views.when)
        paint(map_, views, speed, "viridis", norm)
        return png(map_.figure)


def indicator_picture(views: Views) -> bytes:
    """The mesh, coloured by η_K. A slice shows where its pixels pass from cell to cell."""
    raster, cells = views.raster, views.cells
    values = np.where(np.isnan(raster.pressure), np.nan, raster.indicator)
    top = max(np.nanmax(values), 0 if cells is None else cells.indicator.max(), TINY)
    norm = LogNorm(top / INDICATOR_RANGE, top, clip=True)
    with style():
        map_ = new_map(views, "Mesh and error indicator", shaded=False)
        paint(map_, views, values.clip(TINY), "YlOrRd", norm)
        axes = map_.axes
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
        elif raster.height is not None:
            extent = axes.images[0].get_extent()
            axes.imshow(
                _cell_borders(values), extent=extent, origin="lower", aspect=axes.get_aspect()
            )
        return png(map_.figure)


def _cell_borders(values: Floats) -> Floats:
    """Dark pixels, as RGBA, wherever the next one has another value."""
    borders = np.zeros((*values.shape, 4))
    for axis in (0, 1):
        borders[np.abs(np.diff(values, axis=axis, append=np.nan)) > 0, 3] = 0.35
    return borders
