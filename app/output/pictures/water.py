"""Draw the water table, the ground above it, and the parts of areas that drain."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path

from app.output.pictures.raster import Raster, spread
from groundwork.arrays import Floats

DRY, WATER, DRAINED = "#e9dfcc", "#0b3fa8", "#0b8a3c"
VEIL = 0.6  # the opacity of the shade where water flows above the water table
UNDER, OVER, LINE = -1, 0.5, 3.5  # Matplotlib's order of drawing, in which the colours are at 0


def _where_positive(raster: Raster, values: Floats) -> Path:
    """The part of the plane in which a function of the pixels is positive."""
    from contourpy import contour_generator

    generator = contour_generator(raster.across, raster.up, spread(values), fill_type="OuterCode")
    polygons = zip(*generator.filled(0, np.inf), strict=True)
    return Path.make_compound_path(*(Path(points, codes) for points, codes in polygons))


def saturated_part(raster: Raster) -> Path | None:
    """Where the flow net is drawn, or None for everywhere."""
    if raster.water is None or not raster.water.is_divided:
        return None
    return _where_positive(raster, raster.water.wetness)


def _is_shaded(raster: Raster) -> bool:
    return raster.water is not None and bool(raster.water.is_divided or raster.water.dry.any())


def count_keys(raster: Raster, shaded: bool) -> int:
    """How many keys `draw_water` gives."""
    has_line = raster.water is not None and raster.water.is_divided
    return int((raster.drained > 0).any()) + (shaded and _is_shaded(raster)) + has_line


def draw_water(axes: Axes, raster: Raster, domain: Path, shaded: bool) -> list[Artist]:
    """Draw what a raster has of these, and return their keys. The shade hides a map's colours."""
    from contourpy import contour_generator

    def fill(path: Path, **style: object) -> None:
        patch = PathPatch(path, linewidth=0)
        patch.update(style)
        axes.add_artist(patch).set_clip_path(domain, axes.transData)

    keys: list[Artist] = []
    if (raster.drained > 0).any():
        hatched = {"facecolor": "none", "edgecolor": DRAINED, "hatch": "..."}
        fill(_where_positive(raster, raster.drained - 0.5), zorder=OVER, **hatched)
        keys.append(Patch(label="drains run", linewidth=0, **hatched))  # type: ignore[arg-type]
    if (water := raster.water) is None:
        return keys
    if shaded and _is_shaded(raster):
        above = _where_positive(raster, -water.wetness)
        fill(above, facecolor=DRY, zorder=UNDER)
        opacity = VEIL if water.has_soil_curve else 1
        fill(above, facecolor=DRY, alpha=opacity, zorder=OVER)
        keys.append(Patch(color=DRY, label="unsaturated" if water.has_soil_curve else "dry"))
    if water.is_divided:
        lines = contour_generator(raster.across, raster.up, spread(water.wetness)).lines(0)
        drawn = LineCollection(list(map(np.asarray, lines)), colors=WATER, linewidths=1.5)
        axes.add_collection(drawn, autolim=False).set_clip_path(domain, axes.transData)
        drawn.set_zorder(LINE)
        label = "edge of the wet land" if water.in_plan_view else "water table"
        keys.append(Line2D([], [], color=WATER, linewidth=1.5, label=label))
    return keys
