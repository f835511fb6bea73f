"""The true boundary and interfaces, as one smooth patch for each facet of the first mesh.

A patch is a polynomial *guide*, followed by the closest-point projection onto its surface if
it has one. On a fitted mesh the guide is the straight facet itself. It differs where a file
gives curved facets, where vertices lie off the surface, and beside a curved edge in 3D, so
that neighbouring patches meet with no gap. Refined facets keep their parent's patch.
"""

from dataclasses import dataclass

import numpy as np

from groundwork.arrays import Floats, Ints, Mask, dot, groups, length
from groundwork.errors import InputError, place
from groundwork.simplex import barycentric, diameter, differentiation, edges, polynomials
from meshes.geometry.shapes import Part


@dataclass(frozen=True)
class Atlas:
    """All patches. Every rank holds them: they number only as many as the boundary's facets."""

    anchors: Floats  # (patch, vertex, coordinate): the vertices' images on the true surface
    normals: Floats  # the surface's unit normals there, of either sign
    bulge: Ints  # a position in `bulges`, or -1 if the guide is flat
    bulges: Floats  # (guide, basis function, coordinate)
    degree: int  # of the bulges
    part: Ints  # a position in `parts`, or -1 if the guide is already the true surface
    name: Ints  # a position in `names`, or -1 on an interface
    inner: Mask  # whether it has cells on both sides: an interface or, with a name, a line
    border: Mask  # (patch, end or edge): where it meets a patch of another name
    piece: Ints  # the connected piece of the domain that the patch bounds
    names: tuple[str, ...]
    parts: tuple[Part, ...] = ()

    def evaluate(self, patches: Ints, points: Floats) -> tuple[Floats, Floats]:
        """The images of reference points, (n, q, d - 1), of n patches, and the tangents there.

        The images are relative to each patch's first anchor, which keeps their digits far from
        the origin. The tangents are rows, (n, q, d - 1, d).
        """
        spans = edges(self.anchors[patches])
        images = points @ spans
        tangents = np.repeat(spans[:, None], points.shape[1], axis=1)
        if len(bent := np.flatnonzero(self.bulge[patches] >= 0)):
            table = polynomials(self.degree, points[bent])
            coefficients = self.bulges[self.bulge[patches[bent]]]
            images[bent] += table @ coefficients
            for axis, slope in enumerate(differentiation(points.shape[2], self.degree)):
                tangents[bent, :, axis] += table @ (slope @ coefficients)
        for part, rows in groups(self.part[patches]):
            if part >= 0:
                images[rows], derivative = self._project(
                    self.parts[part], patches[rows], points[rows], images[rows]
                )
                tangents[rows] = tangents[rows] @ derivative
        return images, tangents

    def _project(
        self, part: Part, patches: Ints, points: Floats, guide: Floats
    ) -> tuple[Floats, Floats]:
        anchors, normals = self.anchors[patches], self.normals[patches]
        origin, dim = anchors[:, :1], anchors.shape[2]
        # Start halfway to the tangent planes at the vertices, which is exact for a parabola.
        # Newton's method then stays on the facet's own sheet, even across a thin gap.
        flat = points @ edges(anchors)
        heights = dot(anchors - origin, normals)[:, None] - flat @ normals.transpose(0, 2, 1)
        lift = 0.5 * (barycentric(points) * heights) @ normals
        start = guide + lift - dot(guide - flat, lift)[..., None] * _dual(lift)
        scale = np.repeat(diameter(anchors), points.shape[1])
        targets = (origin + guide).reshape(-1, dim)
        foot = part.surface.project(targets, (origin + start).reshape(-1, dim), scale)
        lost = ~foot.found | ~(length(foot.point - targets) <= scale)
        if lost.any():
            raise InputError(
                f"boundary '{part.name}': the search for the closest point of the true boundary "
                f"did not converge from {place(targets[lost][0])}. The boundary must be smooth "
                "there, and the mesh must resolve it: lower mesh.size or raise mesh.per_circle."
            )
        moves = (foot.point - targets).reshape(guide.shape)
        return guide + moves, foot.derivative.reshape(*guide.shape, dim)


def _dual(vectors: Floats) -> Floats:
    """v / |v|², or zero."""
    squares = dot(vectors, vectors)[..., None]
    return np.divide(vectors, squares, out=np.zeros_like(vectors), where=squares > 0)
