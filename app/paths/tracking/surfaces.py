"""The true surfaces over the curved sides, as a particle in the side's cell meets them.

A facet is where one barycentric coordinate λ is zero. Its true surface is where λ = H(b), with H
a polynomial in the coordinates b of a point's foot on the facet's plane.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from app.discrete.problem import Problem
from groundwork.arrays import Floats, Ints, batches
from groundwork.simplex import (
    barycentric,
    edges,
    inverse,
    polynomial_count,
    polynomials,
    quadrature,
)
from meshes.boundary.boundary_map import SampledMap

# H's degree minus the velocity's. At 24 facets to a circle, each degree gains a factor of 15.
EXTRA_DEGREES = {2: 6, 3: 4}
MARGIN = 0.3  # of a facet: further beyond its ends H is held constant, as extrapolation diverges


@cache
def gradients(dim: int) -> Floats:
    """The gradients of the barycentric coordinates on the reference cell, as rows."""
    return np.vstack([-np.ones(dim), np.eye(dim)])


@dataclass(frozen=True)
class SidePolynomials:
    """Functions on the true surface over some sides, as polynomials in the foot's coordinates b."""

    feet: Floats  # (side, 1 + d, d - 1): b as an affine function of the reference coordinates
    coefficients: Floats  # (side, mode, function)
    degree: int

    @classmethod
    def fitted(
        cls, at: SampledMap, rule: tuple[Floats, Floats], degree: int, values: Floats
    ) -> "SidePolynomials":
        """The least-squares fit to values (side, point, function) at the images of a rule."""
        points, weights = rule
        frames = np.concatenate([edges(at.facets), at.facet_normal[:, None]], axis=1)
        onto_plane = inverse(frames)[:, :, :-1]
        origin = at.cells[:, :1] - at.facets[:, :1]
        feet = np.concatenate([origin, edges(at.cells)], axis=1) @ onto_plane
        basis = polynomials(degree, points + at.offset @ onto_plane)
        tested = basis.transpose(0, 2, 1) * weights
        return cls(feet, np.linalg.solve(tested @ basis, tested @ values), degree)

    def __call__(self, sides: Ints, positions: Floats) -> Floats:
        """The values (..., side, function) over reference points (..., coordinate, side)."""
        feet = self.feet[sides]
        foot = feet[:, 0] + np.einsum("...an,nab->...nb", positions, feet[:, 1:])
        basis = polynomials(self.degree, np.minimum(np.maximum(foot, -MARGIN), 1 + MARGIN))
        return np.einsum("...ni,nif->...nf", basis, self.coefficients[sides])


@dataclass(frozen=True)
class Surfaces:
    """The polynomials H of one rank's curved sides."""

    of_facets: Ints  # (cell, facet): an index into `heights`, or -1 if the facet is flat
    heights: SidePolynomials

    @classmethod
    def of(cls, problem: Problem) -> "Surfaces":
        """Fit H to the boundary map. An interface that the scheme leaves straight stays so."""
        mesh, walls = problem.mesh, problem.walls
        curved = walls.map.offset.any(axis=(1, 2)) & walls.kind.is_corrected
        sides = mesh.sides.select(np.flatnonzero(curved))
        of_facets = np.full((mesh.count, mesh.dim + 1), -1, dtype=np.int32)
        of_facets[sides.cell, sides.facet] = np.arange(len(sides))

        degree = problem.element.degree + EXTRA_DEGREES[mesh.dim]
        rule = quadrature(mesh.dim - 1, 2 * degree + 2)
        feet = np.empty((len(sides), 1 + mesh.dim, mesh.dim - 1))
        heights = np.empty((len(sides), polynomial_count(mesh.dim - 1, degree), 1))
        for batch in batches(len(sides), len(rule[1]) * heights.shape[1]):
            some = sides.select(np.arange(len(sides))[batch])
            at = mesh.boundary_map(rule[0], some)
            moved = barycentric(at.offset @ inverse(edges(at.cells))) - np.eye(mesh.dim + 1)[0]
            lift = moved[np.arange(len(some)), :, some.facet]
            fit = SidePolynomials.fitted(at, rule, degree, lift[..., None])
            feet[batch], heights[batch] = fit.feet, fit.coefficients
        return cls(of_facets, SidePolynomials(feet, heights, degree))

    def height(self, sides: Ints, positions: Floats) -> Floats:
        """H at reference points (..., coordinate, side)."""
        return self.heights(sides, positions)[..., 0]

    def clearances(self, cells: Ints, positions: Floats) -> Floats:
        """λ - H for each facet, (..., facet, particle). All are positive within the true cell."""
        dim = positions.shape[-2]
        clearances = gradients(dim) @ positions
        clearances[..., 0, :] += 1
        sides = np.take(self.of_facets, cells, axis=0)
        if sides.max(initial=-1) >= 0:
            row, facet = np.divmod(np.flatnonzero(sides >= 0), dim + 1)
            clearances[..., facet, row] -= self.height(sides[row, facet], positions[..., row])
        return clearances
