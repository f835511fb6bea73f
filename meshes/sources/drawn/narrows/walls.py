"""The true curves and surfaces behind the facets of an outline."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from groundwork.arrays import (
    TINY,
    Floats,
    Ints,
    dot,
    groups,
    length,
)
from groundwork.simplex import barycentric, edges
from meshes.geometry.shapes import Part
from meshes.geometry.surfaces import Plane
from meshes.sources.drawn.narrows.outline import Outline
from meshes.sources.drawn.plan import Plan
from meshes.sources.naming import nearest_parts

MARGIN = 0.05  # of a part's bounding box, which may come from samples of it


@dataclass(frozen=True)
class Walls:
    """An outline with its true surfaces. All points are in the model's coordinates."""

    plan: Plan
    outline: Outline

    @cached_property
    def surfaces(self) -> list[tuple[Part, Floats, Floats]]:
        """The curved parts, each with the corners of a box that holds it with room to spare."""
        surfaces = []
        for shape in self.plan.drawn:
            for part in (part for part in shape.parts if not isinstance(part.surface, Plane)):
                low, high = (shape.low, shape.high) if part.box is None else part.box
                margin = MARGIN * (high - low).max()
                surfaces.append((part, low - margin, high + margin))
        return surfaces

    def physical(self, points: Floats) -> Floats:
        """Points in the user's coordinates."""
        return self.plan.frame.physical(points @ np.linalg.inv(self.plan.warp))

    def part_of(self, facets: Ints) -> Ints:
        """The position in `surfaces` of some facets' true surface, or -1 if they are flat."""
        outline = self.outline
        part = np.full(len(outline.facets), -1)
        rows = np.flatnonzero(np.isin(outline.entity, outline.entity[facets]) & outline.curved)
        if len(rows):
            # By the vertices alone: whole facets are too long to tell two close surfaces apart.
            dim = self.plan.dim
            points = self.physical(outline.vertices[rows]).reshape(-1, 1, dim).repeat(dim, axis=1)
            part[rows] = nearest_parts(self.surfaces, points, outline.entity[rows].repeat(dim))[
                ::dim
            ]
        return part[facets]

    def feet(self, facet: Ints, part: Ints, points: Floats) -> tuple[Floats, Floats]:
        """The closest points to (n, q, d) points on n facets' true surfaces, and the normals.

        The normals point the same way as the facets'. A point that was not found is NaN.
        """
        outline, frame, warp = self.outline, self.plan.frame, self.plan.warp
        flat = np.broadcast_to(outline.normals[facet, None], points.shape)
        feet = points - dot(points - outline.vertices[facet, :1], flat)[..., None] * flat
        normals, (_, each, dim) = flat.copy(), points.shape
        for index, rows in groups(part):
            if index >= 0:
                targets, starts = (self.physical(x[rows]).reshape(-1, dim) for x in (points, feet))
                scale = frame.unit * outline.diameters[facet[rows]].repeat(each)
                foot = self.surfaces[index][0].surface.project(targets, starts, scale)
                found = np.where(foot.found[:, None], foot.point - frame.origin, np.nan)
                feet[rows] = (found / frame.unit @ warp).reshape(-1, each, dim)
                normals[rows] = (foot.normal @ np.linalg.inv(warp)).reshape(-1, each, dim)
        return feet, normals / (np.copysign(length(normals), dot(normals, flat)) + TINY)[..., None]

    def beyond(self, facet: Ints, points: Floats) -> Floats:
        """How far one point each lies beside a facet, along it. Zero if it is over the facet."""
        vertices = self.outline.vertices[facet]
        spans = edges(vertices)
        along = np.linalg.solve(spans @ spans.mT, spans @ (points - vertices[:, 0])[..., None])
        weights = barycentric(along[..., 0])
        within = weights.clip(0) / weights.clip(0).sum(axis=1, keepdims=True)
        return length(((weights - within)[:, None, 1:] @ spans)[:, 0])
