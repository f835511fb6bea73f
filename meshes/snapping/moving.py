"""Snap a layout's shapes together, and measure how far they move."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import shapely

from groundwork.arrays import Floats, Ints, row_ids
from groundwork.errors import place
from meshes.geometry.polylines import Pieces, Polyline, polylines_in
from meshes.geometry.shapes import Shape
from meshes.snapping import curves
from meshes.snapping.layout import Layout, planar
from meshes.snapping.losses import KEPT, refuse_losses
from meshes.snapping.network import Network
from meshes.snapping.rebuilding import moved_polyline, rebuilt

MOST_LISTED = 5  # shapes, in a warning
ROUNDS = 3  # moving a spline's end moves the spline a little, away from what was snapped to it


@dataclass(frozen=True)
class Change:
    """What snapping did to one shape."""

    moved: float  # the farthest that its outline went
    where: tuple[float, ...]
    fold: tuple[float, ...] = ()  # a place at which it has closed on itself, as at a spike

    def after(self, earlier: "Change | None") -> "Change":
        """Both changes as one."""
        if earlier is None:
            return self
        farther = max(self, earlier, key=lambda change: change.moved)
        return replace(farther, fold=self.fold or earlier.fold)


@dataclass(frozen=True)
class Snapped:
    """A layout after snapping."""

    layout: Layout
    tolerance: float
    changes: Mapping[str, Change]  # of the shapes that are not as they were

    def warnings(self, asked: bool) -> tuple[str, ...]:
        """How far anything moved. `asked` tells whether the tolerance is the case's own."""
        changes, findings = self.changes, []
        moved = [name for name in changes if changes[name].moved > self.layout.rounding]
        if moved := sorted(moved, key=lambda name: -changes[name].moved):
            first = changes[moved[0]]
            others = f", and {_listed(moved[1:])} by no more" * (len(moved) > 1)
            findings.append(
                f"shape.{moved[0]} moved by up to {first.moved:.3g}, at {place(first.where)}"
                f"{others}."
            )
        # A line that repeats itself exactly counts once in any case.
        folded = [n for n in changes if n in moved or not self.layout.shapes[n].is_open]
        if folded := [name for name in folded if changes[name].fold]:
            findings.append(
                f"Slivers, spikes or doubled edges were removed from {_listed(folded)}, as at "
                f"{place(changes[folded[0]].fold)}."
            )
        cause = "" if asked else "The shapes cannot be meshed as written, and are snapped as by "
        text = f"{cause}mesh.snap = {self.tolerance:.3g}: {' '.join(findings)}"
        return (text,) if findings else ()


def _listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - MOST_LISTED} more" * (len(names) > MOST_LISTED)
    return ", ".join(names[:MOST_LISTED]) + more


def snapped(layout: Layout, tolerance: float) -> Snapped:
    """Make points, edges and lines coincide that are closer than the tolerance."""
    ranked = (layout.shapes[name] for name in dict.fromkeys([*layout.meshed, *layout.shapes]))
    large = [s for s in ranked if (s.high - s.low).max() > curves.SMALL * tolerance]
    outlines = {shape.name: shape.pieces for shape in large}
    new: dict[str, Shape | None] = {}  # None for a shape of which nothing is left
    changes: dict[str, Change] = {}

    def adopt(name: str, pieces: Pieces, change: Change) -> None:
        shape = new[name] = rebuilt(layout.shapes[name], pieces)
        changes[name] = change.after(changes.get(name))
        outlines[name] = () if shape is None else shape.pieces

    if tolerance > layout.rounding:
        meshed = [shape for shape in large if shape.name in layout.meshed]
        for name, pieces in curves.straightened_where_followed(meshed, tolerance, layout.rounding):
            where = tuple(pieces[0][0].points[0])
            adopt(name, pieces, Change(2 * curves.CHORD_ERROR * tolerance, where))
    for _ in range(ROUNDS):
        moved = _snap_once(outlines, tolerance, layout.rounding)
        for name, (pieces, change) in moved.items():
            adopt(name, pieces, change)
        if not any(p.curve is not None for name in moved for p in polylines_in(outlines[name])):
            break
    # A shape that only picks a part of the boundary may well be a thin strip round it.
    for name in [name for name in new if name not in layout.meshed]:
        if (own := new[name]) is None or planar(own).area < KEPT * planar(layout.shapes[name]).area:
            del new[name], changes[name]
    result = layout.with_shapes({name: shape for name, shape in new.items() if shape is not None})
    if new:
        refuse_losses(layout, result, new, tolerance)
    return Snapped(_with_splines_through_vertices(result), tolerance, changes)


def _snap_once(
    outlines: Mapping[str, Pieces], tolerance: float, rounding: float
) -> dict[str, tuple[Pieces, Change]]:
    """The outlines that snapping changes. They come in order of rank."""
    ranked = [polylines_in(pieces) for pieces in outlines.values()]
    owned = [(rank, p, path) for rank, own in enumerate(ranked) for p in own for path in p.movable]
    if not owned:
        return {}
    paths = curves.pulled_onto_curves(owned, ranked, tolerance, rounding)
    network = Network(paths, [rank for rank, _, _ in owned])
    network.snap(tolerance, rounding)
    remaining = iter(network.paths())
    changed: dict[str, tuple[Pieces, Change]] = {}
    for name, pieces in outlines.items():
        before = [path for polyline in polylines_in(pieces) for path in polyline.movable]
        vertices = [next(remaining) for _ in before]
        after = [network.points[own] for own in vertices]
        fold = _fold(vertices, network.points)
        if not fold and all(map(np.array_equal, before, after)):
            continue
        change = _displacement(before, after)
        if fold or change.moved > rounding:
            new = iter(after)
            moved = [
                [moved_polyline(name, p, [next(new) for _ in p.movable]) for p in piece]
                for piece in pieces
            ]
            changed[name] = (moved, replace(change, fold=fold))
    return changed


def _fold(paths: Sequence[Ints], points: Floats) -> tuple[float, ...]:
    """The middle of an edge along which some paths run twice, if there is one."""
    edges = [np.column_stack([path[:-1], path[1:]]) for path in paths]
    ends = np.concatenate([np.zeros((0, 2), int), *edges])
    ids = row_ids(ends)
    twice = ends[np.bincount(ids)[ids] > 1]
    return tuple(points[twice[0]].mean(axis=0)) if len(twice) else ()


def _displacement(before: Sequence[Floats], after: Sequence[Floats]) -> Change:
    """The Hausdorff distance between two sets of paths, as measured at their vertices."""
    found = []
    for paths, others in ((before, after), (after, before)):
        segments = [Polyline(np.vstack([path, path[-1:]])).segments for path in others]
        tree, points = shapely.STRtree(shapely.linestrings(np.vstack(segments))), np.vstack(paths)
        gaps = tree.query_nearest(shapely.points(points), return_distance=True, all_matches=False)[
            1
        ]
        found.append(Change(float(gaps.max()), tuple(points[gaps.argmax()])))
    return found[0].after(found[1])


def _with_splines_through_vertices(layout: Layout) -> Layout:
    """Have each spline drawn through the vertices that lie on it.

    OpenCASCADE's spline meets the true one only at its samples. Elsewhere a barrier that ends on
    the true curve could stop short of the drawn one, and leak.
    """
    shapes = [layout.shapes[name] for name in layout.meshed]
    paths = [path for shape in shapes for polyline in shape.polylines for path in polyline.movable]
    vertices, redrawn = np.vstack([np.zeros((0, 2)), *paths]), {}
    for shape in shapes:
        pieces = [
            [curves.sampled_through(p, vertices, layout.rounding) for p in piece]
            for piece in shape.pieces
        ]
        same = all(a is b for a, b in zip(polylines_in(pieces), shape.polylines, strict=True))
        if not same and (new := rebuilt(shape, pieces)) is not None:
            redrawn[shape.name] = new
    return layout.with_shapes(redrawn) if redrawn else layout
