"""Smooth pieces of the true boundary, and closest points on those given by a level set."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from groundwork.arrays import EPSILON, Floats, Mask, dot, length
from groundwork.simplex import inverse

NEWTON_STEPS = 40  # five are usual; the rest are for steps that are damped to one facet's length

type PointFunction = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Foot:
    """The closest points of a surface to some points y."""

    point: Floats
    normal: Floats  # a unit vector, of either sign
    derivative: Floats  # of the closest point with respect to y
    found: Mask


class Surface(Protocol):
    """A smooth curve in 2D or surface in 3D. Points are arrays of shape (n, d)."""

    def project(self, points: Floats, start: Floats, scale: Floats) -> Foot:
        """The closest points on the sheet nearest to `start`; `scale` is the local mesh size."""

    def distance(self, points: Floats) -> Floats:
        """The distance to the surface, accurate close to it. It may carry a sign."""


def resolution(points: Floats, scale: Floats) -> Floats:
    """The rounding error of positions near `points`, at which an iteration can stop."""
    return 1e-14 * scale + 4 * EPSILON * np.abs(points).max(axis=-1)


@dataclass(frozen=True)
class Plane:
    """A straight line or a plane, with its outward unit normal."""

    origin: Floats
    normal: Floats

    def distance(self, points: Floats) -> Floats:
        return (points - self.origin) @ self.normal

    def project(self, points: Floats, start: Floats, scale: Floats) -> Foot:
        count, dim = points.shape
        tangential = np.eye(dim) - np.outer(self.normal, self.normal)
        return Foot(
            points - self.distance(points)[:, None] * self.normal,
            np.broadcast_to(self.normal, points.shape),
            np.broadcast_to(tangential, (count, dim, dim)),
            np.ones(count, dtype=bool),
        )


@dataclass(frozen=True)
class LevelSet:
    """The zeros of a function that is negative inside."""

    value: PointFunction
    gradient: PointFunction
    hessian: PointFunction

    def distance(self, points: Floats) -> Floats:
        with np.errstate(all="ignore"):
            value = self.value(points)
            estimate = value / length(self.gradient(points))
        return np.where(np.isnan(estimate), np.where(value < 0, -np.inf, np.inf), estimate)

    def curvature(self, points: Floats) -> Floats:
        """The largest principal curvature, at points of the surface."""
        gradient = self.gradient(points)
        slope = length(gradient)[:, None, None]
        tangential = np.eye(points.shape[1]) - _outer(gradient) / slope**2
        shape = tangential @ self.hessian(points) @ tangential / slope
        return np.abs(np.linalg.eigvalsh(np.nan_to_num(shape))).max(axis=1)

    def project(self, points: Floats, start: Floats, scale: Floats) -> Foot:
        """Newton's method on z - y + μ∇φ(z) = 0, φ(z) = 0, for all points y at once.

        Each point stops by itself, so its result does not depend on the others in the batch.
        """
        count, dim = points.shape
        z, normal = start.copy(), np.zeros((count, dim))
        derivative, found = np.zeros((count, dim, dim)), np.zeros(count, dtype=bool)
        tolerance, previous = resolution(points, scale), np.full(count, np.inf)
        active = np.arange(count)
        with np.errstate(all="ignore"):
            for _ in range(NEWTON_STEPS):
                step, normal[active], derivative[active] = self._step(points[active], z[active])
                size = length(step)
                z[active] += step * np.minimum(1, scale[active] / np.maximum(size, 1e-300))[:, None]
                # A formula's own rounding can be coarser than that of the coordinates.
                stalled = (size > 0.5 * previous[active]) & (size < 1e-8 * scale[active])
                found[active] = (size <= tolerance[active]) | stalled
                previous[active] = size
                active = active[~found[active] & np.isfinite(size)]
                if not len(active):
                    break
        return Foot(z, normal, derivative, found)

    def _step(self, y: Floats, z: Floats) -> tuple[Floats, Floats, Floats]:
        """The Newton step at z, with the normal there and the closest point's derivative."""
        gradient = self.gradient(z)
        slope = length(gradient)
        normal, height = gradient / slope[:, None], self.value(z) / slope
        identity = np.eye(y.shape[1])
        tangential = identity - _outer(normal)
        bending = (dot(y - z, normal) / slope)[:, None, None] * self.hessian(z)
        derivative = inverse(identity + tangential @ bending @ tangential) - _outer(normal)
        down = -height[:, None] * normal
        along = derivative @ ((y - z)[..., None] - bending @ down[..., None])
        return down + along[..., 0], normal, derivative


@dataclass(frozen=True)
class Round(LevelSet):
    """A circle or a sphere, whose closest points need no iteration."""

    center: Floats
    radius: float

    def project(self, points: Floats, start: Floats, scale: Floats) -> Foot:
        distance = length(points - self.center)
        away = np.where(distance > 0, distance, 1)[:, None]
        normal = (points - self.center) / away
        derivative = (np.eye(points.shape[1]) - _outer(normal)) * (self.radius / away)[..., None]
        return Foot(self.center + self.radius * normal, normal, derivative, distance > 0)


def _outer(vectors: Floats) -> Floats:
    return vectors[:, :, None] * vectors[:, None, :]


def quadric(center: Floats, matrix: Floats) -> LevelSet:
    """|A(x - c)|² = 1: a circle, an ellipse, a sphere, an ellipsoid or a cylinder."""
    return LevelSet(
        lambda x: np.square((x - center) @ matrix.T).sum(axis=-1) - 1,
        lambda x: 2 * ((x - center) @ matrix.T) @ matrix,
        lambda x: np.broadcast_to(2 * matrix.T @ matrix, (len(x), *matrix.shape)),
    )


def differenced(function: PointFunction, step: float) -> PointFunction:
    """The gradient of a function that is known only by its values, by sixth-order differences."""

    def gradient(points: Floats) -> Floats:
        columns = [
            sum(
                weight * (function(points + j * shift) - function(points - j * shift))
                for j, weight in ((1, 3 / 4), (2, -3 / 20), (3, 1 / 60))
            )
            for shift in step * np.eye(points.shape[-1])
        ]
        return np.stack(columns, axis=-1) / step

    return gradient


def twice_differenced(function: PointFunction, step: float) -> PointFunction:
    """A scalar function's Hessian, by sixth-order differences along the axes and their diagonals.

    That takes an eighth of the evaluations that differencing the gradient would.
    """

    def hessian(points: Floats) -> Floats:
        center, axes = function(points), step * np.eye(dim := points.shape[-1])

        def along(shift: Floats) -> Floats:
            terms = (
                weight * (function(points + j * shift) + function(points - j * shift) - 2 * center)
                for j, weight in ((1, 3 / 2), (2, -3 / 20), (3, 1 / 90))
            )
            return np.sum(list(terms), axis=0) / step**2

        result = np.empty((*center.shape, dim, dim))
        for i in range(dim):
            result[..., i, i] = along(axes[i])
            for j in range(i):
                mixed = (along(axes[i] + axes[j]) - result[..., i, i] - result[..., j, j]) / 2
                result[..., i, j] = result[..., j, i] = mixed
        return result

    return hessian
