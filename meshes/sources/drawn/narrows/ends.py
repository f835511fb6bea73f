"""Mesh sizes ahead of a line's end, or a sharp corner, that nearly reaches another curve in 2D.

The flow converges on the gap as it does on a well, so the cells must grow from the gap's size.
"""

import numpy as np

from groundwork.arrays import (
    TINY,
    Floats,
    Ints,
    best_by,
    dot,
    length,
    sum_by,
)
from meshes.sources.drawn.narrows.outline import points_within
from meshes.sources.drawn.narrows.walls import Walls
from meshes.sources.session import Gmsh
from meshes.sources.sizing import Spots

CLOSE = 0.25  # of the facets at an end and across from it: a narrower gap needs finer ones
ACROSS = 2  # cells in the gap
SHARP = 0.75  # 2 cos(α/2) at a corner of angle α = 136°; a blunter one is like a smooth curve
TOWARDS = 0.5  # the cosine of the angle within which a facet leads towards the gap, not away


def end_spots(gmsh: Gmsh, walls: Walls, largest: float) -> Spots:
    """A spot at each end or corner that faces a narrow gap. No facet is longer than `largest`."""
    outline = walls.outline
    reach = CLOSE * np.minimum(outline.diameters, largest)
    # Each facet as seen from each of its two vertices.
    vertex, own_reach = outline.facets.ravel(), reach.repeat(2)
    away = outline.points[outline.facets[:, ::-1].ravel()] - outline.points[vertex]
    away /= np.maximum(length(away), TINY)[:, None]

    sharp = np.flatnonzero(length(sum_by(vertex, away, len(outline.points))) > SHARP)
    end, across, ahead = _facets_near(walls, sharp, reach)
    gap = length(ahead)
    # The end's own facets must be longer than the gap, and lead away from it.
    keep, order = (gap > 0) & (gap < reach[across]), np.argsort(vertex, kind="stable")
    first, last = (np.searchsorted(vertex[order], end, side) for side in ("left", "right"))
    for step in range((last - first).max(initial=0)):
        own = order[np.minimum(first + step, last - 1)]
        keep &= (gap < own_reach[own]) & (dot(away[own], ahead) < TOWARDS * gap)

    points, ahead = (np.pad(x, [(0, 0), (0, 1)]) for x in (outline.points[end], ahead))
    rows = [
        row
        for row in np.flatnonzero(keep)[best_by(end[keep], gap[keep])]
        if _in_domain(gmsh, outline.entity[across[row]], points[row] + ahead[row] / 2)
    ]
    return Spots(points[rows], gap[rows] / ACROSS)


def _facets_near(walls: Walls, ends: Ints, reach: Floats) -> tuple[Ints, Ints, Floats]:
    """Pairs of a vertex and another's facet within its reach, with the shortest way to it."""
    outline = walls.outline
    middles, radii = outline.vertices.mean(axis=1), outline.diameters / 2 + reach
    facet, row = points_within(middles, radii, outline.points[ends])
    apart = (outline.facets[facet] != ends[row, None]).all(axis=1)
    facet, end = facet[apart], ends[row[apart]]

    points = outline.points[end]
    feet = walls.feet(facet, walls.part_of(facet), points[:, None])[0][:, 0]
    nearer = length(outline.vertices[facet] - points[:, None]).argmin(axis=1)
    over = walls.beyond(facet, feet) == 0
    return end, facet, np.where(over[:, None], feet, outline.vertices[facet, nearer]) - points


def _in_domain(gmsh: Gmsh, curve: int, point: Floats) -> bool:
    """Whether a point next to a curve is in the domain. It is, if the curve is an inner one."""
    faces = gmsh.model.getAdjacencies(1, curve)[0]
    return len(faces) != 1 or bool(gmsh.model.isInside(2, faces[0], point))
