"""A picture of the mesh, with each boundary's name and condition, its regions and its areas."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch, PathPatch

from app.discrete.problem import Problem
from app.output.pictures.canvas import INK, map_figure, new_figure, png, style
from app.output.pictures.maps import filled
from app.output.pictures.outline import Outline, area_outline, area_surface, outline_of
from app.output.pictures.raster import MOST_CELLS
from groundwork.arrays import Floats, Ints, components, groups
from groundwork.parallel import root_alone
from meshes.boundary.atlas import Atlas

MOST_NAMES = 20  # which fill the legend's height
SPECK = 0.01  # of the picture: a smaller well is drawn as a dot
HATCHES = ("//", "\\\\", "||", "--")  # of successive areas, so that overlaps show


def _colour(index: Any) -> Any:
    return colormaps["tab10"](index % 10)


def _tint(region: Any) -> Any:
    return np.where(np.asarray(region)[..., None] > 0, colormaps["Pastel2"]((region - 1) % 8), 1.0)


def _area_style(index: int, dim: int) -> dict[str, Any]:
    colour = colormaps["Dark2"](index % 8)
    if dim == 3:
        return {"facecolor": colour, "edgecolor": colour}
    return {"facecolor": "none", "edgecolor": colour, "hatch": HATCHES[index % len(HATCHES)]}


def _hatch(axes: Axes, outline: Outline, look: dict[str, Any]) -> None:
    whole = replace(outline, inner=np.zeros_like(outline.inner))
    axes.add_artist(PathPatch(filled(whole.fan()), linewidth=0, alpha=0.45, **look))
    lines = list(outline.lines[outline.inner])
    axes.add_collection(LineCollection(lines, colors=look["edgecolor"], linewidths=1.4))


def mesh_picture(
    problem: Problem,
    regions: Sequence[str],
    areas: Sequence[str],
    listed: Sequence[tuple[str, str]],
) -> bytes | None:
    """The PNG file, on rank 0. `listed` has each boundary's label and condition. Collective."""
    entries = {entry: index for index, entry in enumerate(dict.fromkeys(listed))}
    entry = np.array([*(entries[own] for own in listed), -1])  # by name; the last for interfaces
    mesh = problem.mesh
    outline = outline_of(mesh) if mesh.dim == 2 else None
    drawn = slice(mesh.count if mesh.dim == 2 and mesh.total_count <= MOST_CELLS else 0)
    shares = mesh.comm.gather((mesh.vertices(drawn), mesh.region[drawn]))
    outlines = [area_outline(mesh, i) for i in range(len(areas)) if mesh.dim == 2]
    surfaces = [area_surface(mesh, i) for i in range(len(areas)) if mesh.dim == 3]

    def draw() -> bytes:
        cells, region = map(np.concatenate, zip(*shares or [], strict=True))
        with style():
            figure, axes = (
                _solid(mesh.atlas, entry, surfaces)
                if outline is None
                else _plane(outline, cells, region, entry)
            )
            for index, own in enumerate(outlines):
                _hatch(axes, own, _area_style(index, 2))
            keys = [
                (f"{n}: {kind}", Patch(color=_colour(i))) for i, (n, kind) in enumerate(entries)
            ]
            keys += [(f"area {n}", Patch(**_area_style(i, mesh.dim))) for i, n in enumerate(areas)]
            if len(keys) > MOST_NAMES:
                keys[MOST_NAMES:] = [(f"and {len(keys) - MOST_NAMES} more", Patch(color="none"))]
            if len(cells):
                keys += [(f"region {n}", Patch(color=_tint(i + 1))) for i, n in enumerate(regions)]
            handles = [handle for _, handle in keys]
            figure.legend(handles, [text for text, _ in keys], loc="upper right")
            axes.set_title(f"{mesh.total_count:,} cells, size {mesh.size:.4g}", loc="left")
            return png(figure)

    return root_alone(mesh.comm, draw)


def _specks(ends: Floats, width: float) -> Floats:
    """The middles of the connected runs of facets that are narrower than a width."""
    first, last = np.unique(ends.reshape(-1, 2), axis=0, return_inverse=True)[1].reshape(-1, 2).T
    runs = (ends[rows] for _, rows in groups(components(2 * len(ends), first, last)[first]))
    small = [run for run in runs if np.ptp(run, axis=(0, 1)).max() < width]
    return np.array([run.mean(axis=(0, 1)) for run in small])


def _plane(outline: Outline, cells: Floats, region: Ints, entry: Ints) -> tuple[Figure, Axes]:
    figure, axes = map_figure(
        np.ptp(outline.lines[..., 0]), np.ptp(outline.lines[..., 1]), right=2.4
    )
    axes.add_collection(
        PolyCollection(list(cells), facecolors=_tint(region), edgecolors="#8a94a3", linewidths=0.3)
    )
    outer, speck = outline.name >= 0, SPECK * np.ptp(outline.lines, axis=(0, 1)).max()
    axes.add_collection(LineCollection(list(outline.lines[~outer]), colors=INK, linewidths=0.7))
    for index, rows in groups(entry[outline.name[outer]]):
        lines = outline.lines[outer][rows]
        axes.add_collection(LineCollection(list(lines), colors=_colour(index), linewidths=2))
        if len(dots := _specks(outline.ends[outer][rows], speck)):
            size = 5 if len(dots) <= MOST_NAMES else 2
            axes.plot(*dots.T, "o", color=_colour(index), markersize=size)
    axes.autoscale_view()
    axes.set(xlabel="x", ylabel="y")
    return figure, axes


def _solid(atlas: Atlas, entry: Ints, areas: Sequence[Floats]) -> tuple[Figure, Axes]:
    """The first mesh's boundary and the areas' facets. The eighth in front is cut away."""
    from mpl_toolkits.mplot3d import Axes3D
    from mpl_toolkits.mplot3d.art3d import Poly3DCollection

    low, high = atlas.anchors.min(axis=(0, 1)), atlas.anchors.max(axis=(0, 1))
    facing = ((atlas.anchors.mean(axis=1) - (low + high) / 2) * [1, -1, 1] > 0).all(axis=1)
    # Only boundaries that reach the bounding box can hide others.
    reaching = (np.minimum(atlas.anchors - low, high - atlas.anchors) < 0.02 * (high - low)).any(
        axis=(1, 2)
    )
    hiding = np.isin(atlas.name, atlas.name[reaching])
    has_areas = any(map(len, areas))  # whose facets then take the place of the interfaces
    hidden = facing & hiding & ((~hiding).any() or has_areas)
    keep = np.flatnonzero(~hidden & ~((atlas.name < 0) & has_areas))
    keep = keep[:: len(keep) // MOST_CELLS + 1]
    figure = new_figure(8, 5.6)
    axes: Axes3D = figure.add_axes((0, 0.04, 0.7, 0.88), projection="3d")
    colours = np.where(atlas.name[keep, None] >= 0, _colour(entry[atlas.name[keep]]), 0.85)
    facets = atlas.anchors[keep]
    for index, own in enumerate(areas):
        own = own[:: len(own) // MOST_CELLS + 1]
        colour = _area_style(index, 3)["facecolor"]
        facets = np.concatenate([facets, own])
        colours = np.vstack([colours, np.tile(colour, (len(own), 1))])
    axes.add_collection3d(
        Poly3DCollection(facets, facecolors=colours, edgecolors=INK, linewidths=0.15)
    )
    axes.set(**{f"{axis}lim": (a, b) for axis, a, b in zip("xyz", low, high, strict=True)})
    axes.set(xlabel="x", ylabel="y", zlabel="z")
    axes.set_box_aspect(high - low, zoom=0.9)
    axes.locator_params(nbins=4)
    return figure, axes
