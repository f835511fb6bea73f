"""Mesh sizes in the necks between curves or surfaces that nearly touch.

Between surfaces of radius r, a gap of width w gets facets no longer than about

    √(r w),  so that the distance to the true surface is a small part of a cell's height; and
    ∛(R w²), where 1/R is the curvature of one surface relative to the other.

The second bound is for the triangles with an angle near 180°, which arise as the vertices on the
two sides do not face each other. Such a triangle multiplies the error of interpolation, (h/L)²,
by its aspect ratio h/w, and the flow changes over the length L = √(R w).
"""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from groundwork.arrays import Floats, Ints, Mask, components, dot, length
from groundwork.errors import InputError, place
from groundwork.simplex import diameter, measure
from meshes.sources.drawn.narrows.outline import points_within
from meshes.sources.drawn.narrows.walls import Walls
from meshes.sources.sizing import CELLS_PER_VOLUME, Spots

NARROW = 0.05  # of the radius: across a wider gap, the usual facets on a curve are fine enough
NARROWEST = 1e-8  # of the radius: a narrower gap is meshed as if it were this wide
SAGITTA, OBTUSE = 0.7, 1.5  # the factors of the two bounds
FACING = 0.5  # the least cosine between the normals of two facets across a gap
REACH = 1.25  # of the larger facet: the farthest that the middles of two such facets lie apart
SPACING = 2  # the most that spots lie apart, in units of their size

# A facet's halves or quarters, by the barycentric coordinates of their vertices.
_CHILDREN = {
    2: np.array([[[2, 0], [1, 1]], [[1, 1], [0, 2]]]) / 2,
    3: np.concatenate([np.eye(3)[:, None] + np.eye(3), [1 - np.eye(3)]]) / 2,
}


@dataclass(frozen=True)
class _Pairs:
    """Curved facets or their children, each with a facet across a gap."""

    vertices: Floats
    facet: Ints  # (pair, 2): the facet that the vertices lie in, and the one across
    part: Ints  # (pair, 2): their true surfaces

    def select(self, rows: Mask | Ints) -> "_Pairs":
        return _Pairs(self.vertices[rows], self.facet[rows], self.part[rows])

    def subdivided(self) -> "_Pairs":
        dim = self.vertices.shape[2]
        vertices = (_CHILDREN[dim] @ self.vertices[:, None]).reshape(-1, dim, dim)
        facet, part = (each.repeat(2 ** (dim - 1), axis=0) for each in (self.facet, self.part))
        return _Pairs(vertices, facet, part)


def neck_spots(walls: Walls) -> Spots:
    """Subdivide the facets in the gaps to about the sizes needed there, and put a spot on each."""
    pairs, spots = _without_wedges(walls, _facing_pairs(walls)), []
    while len(pairs.facet):
        on_surface = walls.feet(pairs.facet[:, 0], pairs.part[:, 0], pairs.vertices)[0]
        pairs = replace(pairs, vertices=on_surface)
        middles, h = pairs.vertices.mean(axis=1), diameter(pairs.vertices)
        least, typical = _wanted_sizes(walls, pairs)
        needed = least < walls.outline.diameters[pairs.facet].max(axis=1)
        needed &= walls.beyond(pairs.facet[:, 1], middles) < h
        _refuse_too_many(walls, pairs, typical)
        done = needed & (h <= SPACING * least)
        spots.append(np.column_stack([middles[done], typical[done]]))
        pairs = pairs.select(needed & ~done).subdivided()
    if not spots:
        return Spots.joined()
    rows = np.unique(np.concatenate(spots), axis=0)
    return Spots(np.pad(rows[:, :-1], [(0, 0), (0, 4 - rows.shape[1])]), rows[:, -1])


def _facing_pairs(walls: Walls) -> _Pairs:
    """The pairs of facets, one of them curved, that are close and not side by side."""
    outline = walls.outline
    h, middles = outline.diameters, outline.vertices.mean(axis=1)
    searched = slice(None if outline.curved.any() else 0)
    large, small = points_within(middles[searched], REACH * h[searched], middles)
    keep = (h[small] <= h[large]) & (outline.curved[small] | outline.curved[large])
    large, small = large[keep], small[keep]
    cosine = dot(outline.normals[large], outline.normals[small])
    keep = np.where(outline.entity[large] == outline.entity[small], -cosine, abs(cosine)) > FACING
    heights = dot(middles[small] - middles[large], outline.normals[large])
    keep &= abs(heights) < h[np.where(outline.curved[large], large, small)]
    facet = np.column_stack([small, large])[keep]
    facet = np.where(outline.curved[facet[:, :1]], facet, facet[:, ::-1])
    pairs = _Pairs(outline.vertices[facet[:, 0]], facet, walls.part_of(facet))

    # Neighbours on one surface may belong to different entities, with no gap between them.
    own = walls.feet(facet[:, 0], pairs.part[:, 0], middles[facet[:, :1]])[0]
    width = length(walls.feet(facet[:, 1], pairs.part[:, 1], own)[0] - own)[:, 0]
    one_surface = (pairs.part[:, 0] == pairs.part[:, 1]) & ~(width > NARROWEST * h[facet[:, 0]])
    return pairs.select(~one_surface & (pairs.part[:, 0] >= 0))


def _without_wedges(walls: Walls, pairs: _Pairs) -> _Pairs:
    """Drop the gaps that close, where two surfaces meet or touch. No size is fine enough there."""
    own, other = np.moveaxis(walls.outline.facets[pairs.facet], 1, 0)
    meet = (own[:, :, None] == other[:, None]).any(axis=(1, 2))
    # Pairs belong to one gap if they are between the same surfaces, and share a vertex.
    entity = walls.outline.entity[pairs.facet]
    surfaces = np.sort(np.where(pairs.part < 0, -1 - abs(entity), pairs.part), axis=1)
    count, vertices = len(meet), np.hstack([own, other])
    row = np.arange(count).repeat(vertices.shape[1])
    keys = np.column_stack([surfaces[row], vertices.ravel()])
    link = np.unique(keys, axis=0, return_inverse=True)[1]
    gap = components(count + len(row), row, count + link.ravel())[:count]
    return pairs.select(~np.isin(gap, gap[meet]))


def _wanted_sizes(walls: Walls, pairs: _Pairs) -> tuple[Floats, Floats]:
    """A lower bound of the size on each pair, infinite if the gap is wide; and its mean size."""
    own, normals = walls.feet(pairs.facet[:, 0], pairs.part[:, 0], pairs.vertices)
    other, across = walls.feet(pairs.facet[:, 1], pairs.part[:, 1], own)
    across *= np.sign(dot(normals, across))[..., None]
    first, second = np.array(list(combinations(range(own.shape[1]), 2))).T
    steps = length(own[:, first] - own[:, second])

    def turning(vectors: Floats) -> Floats:
        return (length(vectors[:, first] - vectors[:, second]) / steps).max(axis=1) + 1e-12

    radius = 1 / np.maximum(turning(normals), turning(across))
    relative = turning(normals - across)  # the second derivative of the width
    width = length(other - own)
    least = width.min(axis=1) - relative * steps.max(axis=1) ** 2 / 6

    def size(w: Floats) -> Floats:
        w = np.maximum(w, NARROWEST * radius)
        return np.minimum(SAGITTA * np.sqrt(radius * w), OBTUSE * np.cbrt(w**2 / relative))

    return np.where(least < NARROW * radius, size(least), np.inf), size(width.mean(axis=1))


def _refuse_too_many(walls: Walls, pairs: _Pairs, sizes: Floats) -> None:
    """Refuse a gap that is so narrow and so long that its cells alone would exceed the limit."""
    plan, middles = walls.plan, pairs.vertices.mean(axis=1)
    over = walls.beyond(pairs.facet[:, 1], middles) == 0
    facets = np.nan_to_num(over * measure(pairs.vertices) / sizes ** (plan.dim - 1))
    cells = CELLS_PER_VOLUME[plan.dim] * facets
    if not plan.request.allows(plan.dim, cells.sum()):
        raise InputError(
            f"mesh: the gap near {place(walls.physical(middles[cells.argmax()]))} is so narrow "
            f"that it would take over {cells.sum():.1g} cells. Widen it, or let the shapes "
            "overlap; model a thin layer as a leaky barrier; or raise mesh.max_cells."
        )
