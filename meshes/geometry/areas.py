"""Areas with holes and several pieces, as maps have them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from groundwork.arrays import Floats, Mask
from groundwork.errors import InputError
from meshes.geometry.curves import AS_POLYGON, SmoothCurve
from meshes.geometry.frame import Entities, Frame, Kernel
from meshes.geometry.shapes import MANY_CORNERS, Shape


def _refuse_crossing_splines(name: str, pieces: Sequence[Sequence[Shape]]) -> None:
    """Splines overshoot between their points, so two can cross although their polygons do not."""
    curves = [ring.parts[0].surface for piece in pieces for ring in piece]
    loops = [curve.samples for curve in curves if isinstance(curve, SmoothCurve)]
    if not loops:
        return
    import shapely

    remaining = iter(loops)
    whole = shapely.MultiPolygon(
        [(next(remaining), [next(remaining) for _ in piece[1:]]) for piece in pieces]
    )
    if not whole.is_valid:
        raise InputError(
            f"shape.{name}: the splines through two of its rings cross: "
            f"{shapely.is_valid_reason(whole)}. {AS_POLYGON}"
        )


def area(name: str, pieces: Sequence[Sequence[Shape]]) -> Shape:
    """A multi-polygon. Each piece is a list of shapes: its outer ring, and then its holes."""
    rings = [ring for piece in pieces for ring in piece]
    if len(rings) == 1:
        return rings[0]
    _refuse_crossing_splines(name, pieces)

    def draw(occ: Kernel, frame: Frame) -> Entities:
        faces: Entities = []
        for outer, *holes in pieces:
            whole = outer.solids(occ, frame)
            cutters = [face for hole in holes for face in hole.solids(occ, frame)]
            faces += occ.cut(whole, cutters)[0] if cutters else whole
        return faces

    def holds(points: Floats) -> Mask:
        inside = np.zeros(len(points), dtype=bool)
        for ring in rings:
            near = ((points >= ring.low) & (points <= ring.high)).all(axis=1)
            inside[near] ^= ring.contains(points[near])
        return inside

    parts = tuple(
        replace(part, box=np.array([ring.low, ring.high])) if part.box is None else part
        for ring in rings
        for part in ring.parts
    )
    corners = [corner for ring in rings for corner in ring.corners]
    return Shape(
        name,
        parts,
        np.array([ring.low for ring in rings]).min(axis=0),
        np.array([ring.high for ring in rings]).max(axis=0),
        draw,
        corners=corners,
        intricate=len(corners) > MANY_CORNERS or any(ring.intricate for ring in rings),
        warnings=tuple(dict.fromkeys(text for ring in rings for text in ring.warnings)),
        holds=holds,
        polygonal=lambda: [[ring.polylines[0] for ring in piece] for piece in pieces],
    )
