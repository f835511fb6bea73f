"""Measure a model's curves and surfaces from points on them.

The curvatures of gmsh's built-in kernel are unusable: they are mostly rounding
errors, up to hundreds of times the truth.
"""

from dataclasses import dataclass

import numpy as np

from groundwork.arrays import TINY, Floats, Ints, dot, length
from meshes.sources.session import Gmsh

LINE_STEPS, CURVE_STEPS = 4, 256  # between samples
STENCIL = 0.01  # of a surface's parameters: wide enough for map coordinates, and within 0.1 %
# Where to measure a surface. A three-sided one has only the half of its parameters with v < u.
_PLACES = np.array([[0.3, 0.1], [0.5, 0.25], [0.7, 0.1], [0.7, 0.5], [0.9, 0.4], [0.9, 0.75]])


@dataclass(frozen=True)
class Curves:
    """Curves that are sampled alike. Arrays begin with (curve, sample) or (curve, step)."""

    tags: Ints
    parameters: Floats
    points: Floats

    @classmethod
    def sampled(cls, gmsh: Gmsh, tags: list[int], steps: int) -> "Curves":
        bounds = np.reshape([gmsh.model.getParametrizationBounds(1, tag) for tag in tags], (-1, 2))
        parameters = np.linspace(bounds[:, 0], bounds[:, 1], steps + 1, axis=1)
        points = [gmsh.model.getValue(1, *pair) for pair in zip(tags, parameters, strict=True)]
        return cls(np.array(tags, int), parameters, np.reshape(points, (-1, steps + 1, 3)))

    @property
    def steps(self) -> Floats:
        return length(np.diff(self.points, axis=1))

    @property
    def middles(self) -> Floats:
        return (self.points[:, 1:] + self.points[:, :-1]) / 2

    @property
    def curvature(self) -> Floats:
        """That of each step, from the sharper of the turns at its ends."""
        steps = np.maximum(self.steps, TINY)
        turns = length(np.diff(np.diff(self.points, axis=1) / steps[..., None], axis=1))
        bends = np.pad(2 * turns / (steps[:, 1:] + steps[:, :-1]), [(0, 0), (1, 1)], mode="edge")
        return np.maximum(bends[:, 1:], bends[:, :-1])


def surface_curvature(gmsh: Gmsh, tag: int) -> float:
    """A surface's typical largest principal curvature."""
    low, high = gmsh.model.getParametrizationBounds(2, tag)
    offsets = STENCIL * np.moveaxis(np.mgrid[-1:2, -1:2], 0, -1)[:, :, None]
    parameters = low + (_PLACES + offsets) * (high - low)
    x = np.reshape(gmsh.model.getValue(2, tag, parameters.ravel()), (3, 3, -1, 3))
    tangents = np.stack([x[2, 1] - x[0, 1], x[1, 2] - x[1, 0]], axis=1) / 2
    twist = (x[2, 2] - x[2, 0] - x[0, 2] + x[0, 0]) / 4
    second = [[x[2, 1] - 2 * x[1, 1] + x[0, 1], twist], [twist, x[1, 2] - 2 * x[1, 1] + x[1, 0]]]
    normal = np.cross(tangents[:, 0], tangents[:, 1])
    bending = dot(np.array(second), normal / np.maximum(length(normal), TINY)[:, None])
    shape = np.linalg.pinv(tangents @ tangents.transpose(0, 2, 1)) @ np.moveaxis(bending, 2, 0)
    return float(np.median(np.abs(np.linalg.eigvals(shape)).max(axis=1)))
