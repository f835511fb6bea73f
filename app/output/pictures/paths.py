"""Pictures of paths: where they go, the zones that they sweep, and when they arrive."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch

from app.case.schema.paths import Path
from app.output.pictures.canvas import FAINT, new_figure, png, style, thinned
from app.output.pictures.maps import Map, filled, new_map
from app.output.pictures.net import draw_flow_lines
from app.output.pictures.views import Views
from app.results.figures import DRY, STAGNANT, TIME, PathFigures
from app.results.tracks import Tracks
from groundwork.arrays import Floats, length
from groundwork.simplex import determinant, edges
from meshes.boundary.atlas import Atlas

MOST_DRAWN = 100  # paths of one group
MOST_KEYS = 12  # in a legend
MOST_FACETS = 3000  # of the walls round paths in 3D
MOMENTS = 60  # times at which neighbouring paths are joined, to fill a zone
PARTED = 6  # neighbours this many times further apart than the median have a divide between them
LOGARITHMIC = 30  # the latest arrival over the earliest, from which time has a logarithmic axis


@dataclass(frozen=True)
class _Group:
    """The paths of one table that are drawn."""

    label: str
    colour: str
    tracks: Sequence[Tracks]
    backward: bool
    zone: bool  # whether they bound a capture zone

    def lines(self) -> list[Floats]:
        """In the direction of the flow."""
        sign = -1 if self.backward else 1
        return [line[::sign] for track in self.tracks for line in track.lines()]


def _groups(
    tables: Mapping[str, Path], paths: Mapping[str, Sequence[PathFigures]], tracks: Tracks
) -> list[_Group]:
    groups, first = [], 0
    for index, (name, own) in enumerate(paths.items()):
        table = tables[name]
        drawn = [
            tracks.select(range(first + i, first + i + 1)) for i in thinned(len(own), MOST_DRAWN)
        ]
        zone = table.backward and table.from_ is not None and len(own) > 2
        limits = [path.time for path in own if path.stop == TIME]
        label = name + (f", time {limits[0]:.5g}" if limits else "")
        groups.append(_Group(label, f"C{index}", drawn, table.backward, zone))
        first += len(own)
    return groups


def paths_picture(
    views: Views,
    atlas: Atlas,
    tables: Mapping[str, Path],
    paths: Mapping[str, Sequence[PathFigures]],
    tracks: Tracks,
) -> bytes:
    """Each group in a colour of its own, on a map or, in 3D, among the walls."""
    groups = _groups(tables, paths, tracks)
    with style():
        figure = (
            _picture_2d(views, groups)
            if views.raster.height is None
            else _picture_3d(atlas, groups)
        )
        keyed = groups[:MOST_KEYS]
        handles = [Line2D([], [], color=group.colour) for group in keyed]
        figure.legend(handles, [group.label for group in keyed], loc="upper right", fontsize=8)
        return png(figure)


def _picture_2d(views: Views, groups: Sequence[_Group]) -> Figure:
    zoned = any(group.zone for group in groups)
    notes = ["Arrows go with the flow, and dots mark where paths end."]
    map_ = new_map(views, "Paths and capture zones" if zoned else "Paths", right=1.9, notes=notes)
    for group in groups:
        if group.zone:
            _fill_zone(map_, group)
        draw_flow_lines(map_.axes, group.lines(), group.colour)
        ends = np.array([track.points[-1] for track in group.tracks])
        map_.axes.plot(*ends.T, ".", color=group.colour, markersize=3)
    return map_.figure


def _fill_zone(map_: Map, group: _Group) -> None:
    """Shade what lies between neighbouring paths, for as long as they stay neighbours."""
    typical = np.median([track.time[-1] for track in group.tracks])
    latest = max(track.time[-1] for track in group.tracks)
    if not typical > 0:
        return
    early = typical * np.linspace(0, 1, MOMENTS) ** 2  # round a well, distance goes as √t
    moments = np.append(early, np.geomspace(typical, latest, MOMENTS // 2))
    points = np.array(
        [[np.interp(moments, t.time, column) for column in t.points.T] for t in group.tracks]
    ).transpose(0, 2, 1)
    beside = np.roll(points, -1, axis=0)
    apart = length(beside - points)
    together = apart <= PARTED * np.median(apart, axis=0)
    together = together[:, :-1] & together[:, 1:]
    now, later = (slice(None), slice(None, -1)), (slice(None), slice(1, None))
    halves = [
        (points[now], beside[now], beside[later]),
        (points[now], beside[later], points[later]),
    ]
    triangles = np.concatenate([np.stack(half, axis=2)[together] for half in halves])
    clockwise = determinant(edges(triangles)) < 0
    triangles[clockwise] = triangles[clockwise, ::-1]
    zone = PathPatch(filled(triangles[:, [0, 1, 2, 0]]), color=group.colour, alpha=0.2, linewidth=0)
    map_.axes.add_artist(zone).set_clip_path(map_.domain, map_.axes.transData)


def _picture_3d(atlas: Atlas, groups: Sequence[_Group]) -> Figure:
    from mpl_toolkits.mplot3d import Axes3D
    from mpl_toolkits.mplot3d.art3d import Line3DCollection, Poly3DCollection

    figure = new_figure(7, 5.2)
    axes: Axes3D = figure.add_axes((0, 0.04, 0.78, 0.88), projection="3d")
    walls = atlas.anchors[thinned(len(atlas.anchors), MOST_FACETS)]
    axes.add_collection3d(Poly3DCollection(walls, facecolors=FAINT, alpha=0.06, linewidths=0))
    for group in groups:
        axes.add_collection3d(Line3DCollection(group.lines(), colors=group.colour, linewidths=0.8))
        ends = np.array([track.points[-1] for track in group.tracks])
        axes.plot(*ends.T, ".", color=group.colour, markersize=3)
    low, high = atlas.anchors.min(axis=(0, 1)), atlas.anchors.max(axis=(0, 1))
    axes.set(**{f"{axis}lim": (a, b) for axis, a, b in zip("xyz", low, high, strict=True)})
    axes.set(xlabel="x", ylabel="y", zlabel="z")
    axes.set_box_aspect(high - low, zoom=0.9)
    axes.locator_params(nbins=4)
    axes.set_title("Paths, with dots where they end", loc="left")
    return figure


def breakthrough_picture(
    paths: Mapping[str, Sequence[PathFigures]], areas: Collection[str] = ()
) -> bytes | None:
    """The share of each group that has reached each boundary. None if no group has a curve.

    The `areas` get none, as their water leaves all along a path, and not at its end.
    """
    curves = []
    for name, own in paths.items():
        times, stops = np.array([path.time for path in own]), np.array([path.stop for path in own])
        for stop in np.setdiff1d(stops, [TIME, STAGNANT, DRY, *areas]) if len(own) > 1 else ():
            curves.append((f"{name} at {stop}", np.sort(times[stops == stop]), 100 / len(own)))
    curves = sorted(curves, key=lambda curve: -len(curve[1]) * curve[2])[:MOST_KEYS]
    if not curves or not (latest := max(times[-1] for _, times, _ in curves)):
        return None
    earliest = min(times[0] for _, times, _ in curves)
    logarithmic = 0 < LOGARITHMIC * earliest < latest
    first, last = (earliest / 1.5, latest * 1.5) if logarithmic else (0, latest * 1.05)
    with style():
        figure = new_figure(6.4, 4)
        axes = figure.add_axes((0.11, 0.13, 0.85, 0.78), xscale="log" if logarithmic else "linear")
        lines = []
        for _, times, each in curves:
            shares = each * np.append(np.arange(len(times) + 1), len(times))
            lines += axes.step([first, *times, last], shares, where="post")
        axes.set(xlim=(first, last), ylim=(0, 102), xlabel="travel time", ylabel="arrived (%)")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter("")
        axes.set_title("Breakthrough", loc="left")
        axes.grid(color="#dde2ea", linewidth=0.5)
        axes.legend(lines, [label for label, _, _ in curves], loc="upper left", fontsize=8)
        return png(figure)
