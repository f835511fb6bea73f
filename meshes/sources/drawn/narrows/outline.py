"""A coarse mesh of all curves or surfaces of a model, and the search for facets near each other."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from groundwork.arrays import TINY, Floats, Ints, Mask, groups, length
from groundwork.simplex import area_vector, diameter, edges
from meshes.geometry.frame import Frame
from meshes.sources.drawn.isosurface import Shell
from meshes.sources.sampling import CURVE_STEPS, Curves
from meshes.sources.session import Gmsh, nodes, simplices

STRAIGHT = ("Line", "Plane")  # gmsh's types of entity
CONIC_STEPS = 32  # facets on a sampled circle
HASH = np.array([1, 0x2545F4914F6CDD1D, 0x61C8864680B583EB])  # of a grid cell's indices


@dataclass(frozen=True)
class Outline:
    """The facets of the boundary, the interfaces, the lines and the periodic sides."""

    points: Floats  # in the model's coordinates, one for each dimension
    facets: Ints  # those of one entity all face the same way
    entity: Ints
    curved: Mask

    @classmethod
    def meshed(cls, gmsh: Gmsh, dim: int) -> "Outline":
        """The facets that gmsh has made."""
        points, tags = nodes(gmsh)
        facets, entity = simplices(gmsh, dim - 1, tags)
        bent = [t for t in set(entity.tolist()) if gmsh.model.getType(dim - 1, t) not in STRAIGHT]
        return cls(points[:, :dim], facets, entity, np.isin(entity, bent))

    @classmethod
    def sampled(cls, gmsh: Gmsh) -> "Outline":
        """Facets between samples of a 2D model's curves, if these are too many for gmsh."""
        corners = np.array([tag for _, tag in gmsh.model.getEntities(0)])
        points = np.array([gmsh.model.getValue(0, tag, [])[:2] for tag in corners])
        outline = cls(points, np.zeros((0, 2), int), np.zeros(0, int), np.zeros(0, bool))
        tags = np.array([tag for _, tag in gmsh.model.getEntities(1)])
        steps = {"Line": 1, "Circle": CONIC_STEPS}
        counts = [steps.get(gmsh.model.getType(1, tag), CURVE_STEPS) for tag in tags]
        for count, rows in groups(np.array(counts)):
            ends = np.array([gmsh.model.getAdjacencies(1, tag)[1][[0, -1]] for tag in tags[rows]])
            ends, inner = np.searchsorted(corners, ends), np.zeros((0, 2))
            if count > 1:
                inner = Curves.sampled(gmsh, tags[rows].tolist(), count).points[:, 1:-1, :2]
            numbers = len(outline.points) + np.arange(inner.size // 2).reshape(len(rows), count - 1)
            chains = np.column_stack([ends[:, 0], numbers, ends[:, 1]])
            facets = np.stack([chains[:, :-1], chains[:, 1:]], axis=2).reshape(-1, 2)
            outline = outline.extended(
                inner.reshape(-1, 2), facets, tags[rows].repeat(count), count > 1
            )
        return outline

    def with_shells(self, shells: Sequence[Shell], frame: Frame) -> "Outline":
        """With the triangles of 3D level sets, which are not in the model yet."""
        outline = self
        for number, shell in enumerate(shells, start=1):
            facets = len(outline.points) + shell.triangles
            entity = np.full(len(facets), -number)
            outline = outline.extended(frame.point(shell.points), facets, entity, curved=True)
        return outline

    def extended(self, points: Floats, facets: Ints, entity: Ints, curved: bool) -> "Outline":
        """With further facets, whose vertices count among the present points and then the new."""
        return Outline(
            np.concatenate([self.points, points]),
            np.concatenate([self.facets, facets]),
            np.concatenate([self.entity, entity]),
            np.concatenate([self.curved, np.full(len(facets), curved)]),
        )

    @cached_property
    def vertices(self) -> Floats:
        return self.points[self.facets]

    @cached_property
    def diameters(self) -> Floats:
        return diameter(self.vertices)

    @cached_property
    def normals(self) -> Floats:
        normals = area_vector(edges(self.vertices))
        return normals / np.maximum(length(normals), TINY)[:, None]


def points_within(centers: Floats, radii: Floats, points: Floats) -> tuple[Ints, Ints]:
    """The pairs of a ball and a point inside it.

    The points are sorted into a grid for each size of ball. SciPy's k-d tree would take longer
    to import than a small case takes to solve.
    """
    dim, pairs = points.shape[1], [np.zeros((2, 0), int)]
    around = np.array(list(itertools.product((-1, 0, 1), repeat=dim))) @ HASH[:dim]
    for exponent, balls in groups(np.ceil(2 * np.log2(np.maximum(radii, 1e-12))).astype(int)):
        keys, own = (
            np.floor(x / 2 ** (exponent / 2)).astype(np.int64) @ HASH[:dim]
            for x in (points, centers[balls])
        )
        order = np.argsort(keys)
        for offset in around:
            low, high = (np.searchsorted(keys[order], own + offset, s) for s in ("left", "right"))
            row = np.repeat(np.arange(len(balls)), high - low)
            ball, point = (
                balls[row],
                order[low[row] + np.arange(len(row)) - np.searchsorted(row, row)],
            )
            inside = length(points[point] - centers[ball]) < radii[ball]
            pairs.append(np.stack([ball[inside], point[inside]]))
    ball, point = np.concatenate(pairs, axis=1)
    return ball, point
