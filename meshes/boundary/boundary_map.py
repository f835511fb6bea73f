"""The boundary map ρ(x) = x + δ_h ν_h, from straight facets to the true boundary."""

from dataclasses import dataclass

import numpy as np

from groundwork.arrays import EPSILON, Floats, dot, length
from groundwork.errors import InputError, place
from groundwork.simplex import area_vector, diameter, edges, measure, positions
from meshes.boundary.atlas import Atlas
from meshes.boundary.sides import Sides


@dataclass(frozen=True)
class SampledMap:
    """The map at points of some sides. Arrays begin with (side, point) or (side,)."""

    cells: Floats  # the vertices of the sides' cells
    facets: Floats  # and of their facets
    facet_normal: Floats  # n_h, out of the cell
    points: Floats  # x
    offset: Floats  # δ_h ν_h = ρ(x) - x
    tangents: Floats  # the derivatives of ρ along the facet's edges, as rows
    normal: Floats  # ñ, the true normal at ρ(x), on the side of n_h
    jacobian: Floats  # J, the true surface's measure over the facet's

    @property
    def images(self) -> Floats:
        """ρ(x)."""
        return self.points + self.offset

    @property
    def distance(self) -> Floats:
        """δ_h."""
        return length(self.offset)

    @property
    def direction(self) -> Floats:
        """ν_h, taken as ñ where the facet touches the true boundary."""
        distance = self.distance[..., None]
        return np.divide(self.offset, distance, out=self.normal.copy(), where=distance > 0)

    def relative_gap(self) -> tuple[Floats, Floats]:
        """Each side's largest δ_h over its facet's diameter, and over its cell's height."""
        across = np.abs(dot(self.offset, self.facet_normal[:, None])).max(axis=1)
        height = self.cells.shape[2] * measure(self.cells) / measure(self.facets)
        return self.distance.max(axis=1) / diameter(self.facets), across / height

    def swept(self, fraction: float) -> Floats:
        """The signed volume per unit of facet and of τ that x + τ δ_h ν_h sweeps at one τ."""
        flat = edges(self.facets)
        layer = area_vector((1 - fraction) * flat[:, None] + fraction * self.tangents)
        return dot(self.offset, layer) / dot(area_vector(flat), self.facet_normal)[:, None]


def map_sides(atlas: Atlas, sides: Sides, cells: Floats, points: Floats) -> SampledMap:
    """Evaluate the map at points of the reference facet, shared or one set a side.

    `cells` holds the vertices of each side's cell.
    """
    facets = sides.vertices(cells)
    spans = edges(facets)
    images, tangents = atlas.evaluate(sides.patch, positions(sides.corners, points))
    tangents = edges(sides.corners)[:, None] @ tangents
    offset = (atlas.anchors[sides.patch, :1] - facets[:, :1]) + images - points @ spans
    rounding = 4 * EPSILON * np.abs(facets).max(axis=(1, 2), initial=0)
    offset[length(offset).max(axis=1, initial=0) <= rounding] = 0

    flat = area_vector(spans)
    outward = np.sign(dot(flat, facets[:, 0] - cells[np.arange(len(sides)), sides.facet]))
    scale = (outward / length(flat))[:, None]
    facet_normal, area = flat * scale, area_vector(tangents) * scale[:, None]
    folded = ~(dot(area, facet_normal[:, None]) > 0).all(axis=1)
    if folded.any():
        raise InputError(
            f"mesh: the true boundary folds back over the facet at "
            f"{place(facets[folded][0].mean(axis=0))}. The mesh is too coarse to follow it: "
            "lower mesh.size or raise mesh.per_circle."
        )
    jacobian = length(area)
    return SampledMap(
        cells=cells,
        facets=facets,
        facet_normal=facet_normal,
        points=positions(facets, points),
        offset=offset,
        tangents=tangents,
        normal=area / jacobian[..., None],
        jacobian=jacobian,
    )
