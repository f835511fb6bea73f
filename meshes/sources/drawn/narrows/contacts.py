"""Foresee the thin cells among a table's circles, which would cost another pass of the mesher.

This covers what `necks` leaves out: circles that touch or barely overlap, and wider gaps.
"""

from collections.abc import Sequence

import numpy as np

from groundwork.arrays import Floats, length
from meshes.geometry.balls import Balls
from meshes.geometry.frame import Frame
from meshes.geometry.shapes import Part, Shape, all_parts
from meshes.sources.sizing import Spots

NEAR = 0.1  # of a radius; across a wider gap, 24 facets a turn are fine enough
FINEST = 1 / 16  # of a circle's own facets: circles that touch have no size that is fine enough
ROUGHLY = 0.5  # of a radius: a part's own distance is accurate only close to it


def _between(balls: Balls) -> tuple[Floats, Floats, Floats]:
    """Where two circles nearly touch: the points, the gaps and the smaller radii."""
    first, second = Balls(balls.centers, (1 + NEAR) * balls.radii).overlaps
    span, own, other = (
        balls.centers[second] - balls.centers[first],
        balls.radii[first],
        balls.radii[second],
    )
    points = balls.centers[first] + span * (own / (own + other))[:, None]
    return points, np.abs(length(span) - own - other), np.minimum(own, other)


def _beside(balls: Balls, part: Part) -> tuple[Floats, Floats, Floats]:
    """Likewise, where a circle nearly touches a part of another shape."""
    near = np.abs(part.gap(balls.centers) / balls.radii - 1) < ROUGHLY
    centers, radii = balls.centers[near], balls.radii[near]
    if not near.any():
        return centers, radii, radii
    foot = part.surface.project(centers, centers, radii)
    points, centers, radii = foot.point[foot.found], centers[foot.found], radii[foot.found]
    return points, np.abs(length(points - centers) - radii), radii


def contact_spots(shapes: Sequence[Shape], frame: Frame, per_circle: float) -> Spots:
    """Sizes at which the facets of a table's circles bulge by an eighth of the gap beside them."""
    boxes = np.array([part.box for shape in shapes for part in shape.parts if part.row])
    if not len(boxes) or boxes.shape[2] == 3 or not per_circle:
        return Spots.joined()
    balls = Balls(boxes.mean(axis=1), (boxes[:, 1, 0] - boxes[:, 0, 0]) / 2)
    found = [_between(balls), *(_beside(balls, p) for p in all_parts(shapes) if not p.row)]
    points, gaps, radii = map(np.concatenate, zip(*found, strict=True))
    usual = 2 * np.pi * radii / per_circle
    sizes = np.maximum(np.sqrt(radii * gaps), FINEST * usual)
    return Spots(frame.point(points[sizes < usual]), sizes[sizes < usual] / frame.unit)
