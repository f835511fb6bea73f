"""Where surfaces meet: carry vertices onto corners, and 3D mesh edges onto curved edges."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from groundwork.arrays import Floats, Ints, Mask, dot, groups, length, mixed, row_ids, sum_by
from groundwork.simplex import (
    area_vector,
    barycentric,
    diameter,
    edges,
    facet_vertices,
    polynomials,
    positions,
    quadrature,
)
from meshes.geometry.shapes import Part
from meshes.geometry.surfaces import Plane, resolution

TANGENT = 1e-4  # surfaces at less than about a degree count as one
ON_CUTTER = 1e-3  # of a facet: a rim that the geometry kernel has put on a surface is this close
ITERATIONS = 30  # the iteration is quadratic unless surfaces touch, and then ends astray anyway


@dataclass(frozen=True)
class Carriers:
    """What each facet must lie on: a curved part, or else a plane."""

    parts: Sequence[Part]
    curved: Ints  # a position in `parts`, or -1
    origin: Floats
    normal: Floats
    scale: Floats

    @classmethod
    def of(cls, facets: Floats, part: Ints, parts: Sequence[Part]) -> "Carriers":
        """A facet with no part is its own plane."""
        curved, origin, normal = part.copy(), facets[:, 0].copy(), area_vector(edges(facets))
        normal /= length(normal)[:, None]
        for index, rows in groups(part):
            if index >= 0 and isinstance(plane := parts[index].surface, Plane):
                curved[rows], normal[rows] = -1, plane.normal
                origin[rows] -= plane.distance(origin[rows])[:, None] * plane.normal
        return cls(parts, curved, origin, normal, diameter(facets))

    def feet(self, facet: Ints, points: Floats) -> tuple[Floats, Floats, Mask]:
        """For each point: a tangent plane of its facet's carrier, and whether one was found."""
        origin, normal, found = self.origin[facet], self.normal[facet], np.ones(len(facet), bool)
        for index, rows in groups(self.curved[facet]):
            if index >= 0:
                surface = self.parts[index].surface
                foot = surface.project(points[rows], points[rows], self.scale[facet[rows]])
                found[rows] = good = foot.found
                origin[rows[good]], normal[rows[good]] = foot.point[good], foot.normal[good]
        return origin, normal, found

    def meet(self, points: Floats, point: Ints, facet: Ints) -> Floats:
        """The nearest positions at which each `points[point]` is on the carrier of `facet`."""
        moved, count = points.copy(), len(points)
        for _ in range(ITERATIONS):
            origin, normal, _ = self.feet(facet, moved[point])
            gram = sum_by(point, normal[:, :, None] * normal[:, None, :], count)
            pull = sum_by(point, normal * dot(normal, origin - points[point])[:, None], count)
            slack = sum_by(point, normal * dot(normal, origin - moved[point])[:, None], count)
            solve = np.linalg.pinv(gram, rcond=TANGENT, hermitian=True)
            remaining = length((solve @ slack[..., None])[..., 0])
            unsettled = remaining[point] > resolution(points[point], self.scale[facet])
            active = np.isin(point, point[unsettled])
            point, facet = point[active], facet[active]
            if not len(point):
                break
            moved[point] = points[point] + (solve[point] @ pull[point][..., None])[..., 0]
        return moved


@dataclass(frozen=True)
class Cuts:
    """The rims of facets at which a stretch ends, because a shape's surface cuts the wall there."""

    facet: Ints
    rim: Ints  # the vertex of the facet that is not on it
    carriers: Carriers  # the cutting surfaces

    @classmethod
    def of(
        cls,
        points: Floats,
        facets: Ints,
        part: Ints,
        cutters: Mapping[int, range],
        name: Ints,
        parts: Sequence[Part],
    ) -> "Cuts":
        """`cutters` has the parts that may end a stretch, by its position among the names."""
        dim = facets.shape[1]
        rims = facets[:, facet_vertices(dim - 1)].reshape(-1, dim - 1)
        rim, facet = row_ids(rims), np.arange(len(rims)) // dim
        cutter = np.full(len(rims), -1)
        ends = mixed(rim, name[facet]) & ~mixed(rim, part[facet])
        for stretch, candidates in cutters.items():
            rows = np.flatnonzero(ends & (name[facet] == stretch))
            on_rims, slack = points[rims[rows]], ON_CUTTER * diameter(points[facets[facet[rows]]])
            for index in candidates:
                gaps = parts[index].gap(on_rims.reshape(-1, dim)).reshape(-1, dim - 1)
                cutter[rim[rows[gaps.max(axis=1) < slack]]] = index
        facet, opposite = np.divmod(np.flatnonzero(cutter[rim] >= 0), dim)
        cutting = cutter[rim[dim * facet + opposite]]
        return cls(facet, opposite, Carriers.of(points[facets[facet]], cutting, parts))

    def with_own(self, own: Carriers) -> Carriers:
        """The facets' own carriers, followed by those of the cuts."""
        keys = ("curved", "origin", "normal", "scale")
        pairs = ((getattr(own, key), getattr(self.carriers, key)) for key in keys)
        return Carriers(own.parts, *map(np.concatenate, pairs))

    def fitted(self, points: Floats, facets: Ints, own: Carriers) -> Floats:
        """The points, with the vertices of the cuts exactly on both the wall and the cutter."""
        if not len(self.facet):
            return points
        dim = facets.shape[1]
        on_cuts = facets[self.facet[:, None], facet_vertices(dim - 1)[self.rim]]
        facet, corner = np.nonzero(np.isin(facets, on_cuts))
        point = np.append(facets[facet, corner], on_cuts)
        carrier = np.append(facet, len(facets) + np.arange(len(on_cuts)).repeat(dim - 1))
        used, point = np.unique(point, return_inverse=True)
        moved = points.copy()
        moved[used] = self.with_own(own).meet(points[used], point, carrier)
        return moved


def ridge_bulges(
    anchors: Floats, facets: Ints, surface: Ints, carriers: Carriers, cuts: Cuts, degree: int
) -> tuple[Ints, Floats]:
    """Bend the guides of the triangles that have a curved edge of the true boundary as a side.

    With closest points alone, a cylinder's flat end would keep the area of the inscribed
    polygon. Edge (i, j) is displaced by t(1 - t)φ(t), which λᵢλⱼφ extends into the triangle
    without moving its other sides. Returns the triangles, and their bulges' coefficients.
    """
    pairs = np.array(list(itertools.combinations(range(3), 2)))
    edge = row_ids(facets[:, pairs].reshape(-1, 2))
    facet, side = np.divmod(np.arange(len(edge)), 3)
    carriers, cutter = cuts.with_own(carriers), np.full(len(edge), -1)
    cutter[3 * cuts.facet + 2 - cuts.rim] = len(facets) + np.arange(len(cuts.facet))
    is_cut = cutter >= 0
    curved = (carriers.curved[facet] >= 0) | (is_cut & (carriers.curved[cutter] >= 0))
    on_ridge = np.flatnonzero(np.isin(edge, edge[curved]) & (mixed(edge, surface[facet]) | is_cut))
    cutter = cutter[on_ridge]
    facet, side, edge = facet[on_ridge], side[on_ridge], edge[on_ridge]

    # Every triangle on a ridge samples it in its own direction, against all carriers there.
    t = (1 - np.cos(np.pi * np.arange(1, degree) / degree)) / 2
    chords = positions(anchors[facet[:, None], pairs[side]], t[:, None])
    own, other = _pairs_within(edge)
    own = np.append(own, np.flatnonzero(cutter >= 0))
    carrier = np.append(facet[other], cutter[cutter >= 0])
    samples = (own[:, None] * len(t) + np.arange(len(t))).ravel()
    moved = carriers.meet(chords.reshape(-1, 3), samples, np.repeat(carrier, len(t)))
    ratio = (moved.reshape(chords.shape) - chords) / (t * (1 - t))[:, None]
    phi = np.linalg.solve(polynomials(degree - 2, t[:, None]), ratio)

    points, weights = quadrature(2, 2 * degree)
    start, end = barycentric(points).T[pairs[side].T]
    blend = (start * end)[..., None] * polynomials(degree - 2, (1 + end - start)[..., None] / 2)
    bent, row = np.unique(facet, return_inverse=True)
    return bent, sum_by(row, (polynomials(degree, points).T * weights) @ blend @ phi, len(bent))


def _pairs_within(keys: Ints) -> tuple[Ints, Ints]:
    """All ordered pairs of positions that hold the same key."""
    order = np.argsort(keys, kind="stable")
    low, high = (np.searchsorted(keys[order], keys, side=side) for side in ("left", "right"))
    own = np.repeat(np.arange(len(keys)), high - low)
    return own, order[low[own] + np.arange(len(own)) - np.searchsorted(own, own)]
