"""What passes between neighbouring cells' polynomials within the gap, in 3D.

This is `forms.schemes.balancing_flux`, cell by cell. In 2D neighbouring gaps meet in a vertex on
the curve, and nothing passes. In 3D they meet in a ribbon, through which the two cells see
different flows.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from app.discrete.problem import Problem
from groundwork.arrays import Floats, Ints, batches
from groundwork.simplex import barycentric, edges, facet_vertices, inverse
from meshes.nodes import Nodes


def _hats(problem: Problem, sides: Ints) -> Floats:
    """The hat functions of the sides' cells' vertices, (side, point, vertex)."""
    return barycentric(problem.element.facet_points)[problem.mesh.sides.facet[sides]]


def _losses(problem: Problem, sides: Ints) -> Floats:
    """What each velocity of the basis loses near each vertex, (side, vertex, component, mode)."""
    walls, terms = problem.walls, problem.taylor_terms(sides)
    weights, facet_normal = walls.weights[sides], walls.map.facet_normal[sides]
    hats = _hats(problem, sides) * weights[..., None]
    gradients = inverse(edges(walls.map.cells[sides])).transpose(0, 2, 1)
    gradients = np.concatenate([-gradients.sum(axis=1, keepdims=True), gradients], axis=1)

    # The contours of a hat function sweep ribbons across the gap, which widen with the slope.
    contours = np.cross(facet_normal[:, None], gradients)
    offset = (walls.offset[sides] * weights[..., None])[:, :, None]
    ribbons = np.cross(contours[:, None], offset)
    widening = np.cross(np.einsum("nqij,nvj->nqvi", walls.slope_of(sides), contours), offset)
    leaving = hats[..., None] * (walls.jacobian[sides, :, None] * walls.normal[sides])[:, :, None]

    def integrate(directions: Floats, basis: Floats) -> Floats:
        return directions.reshape(*weights.shape, -1).transpose(0, 2, 1) @ basis

    losses = integrate(hats[..., None] * facet_normal[:, None, None], terms[0])
    for j, term in enumerate(terms):
        losses += integrate(ribbons / (j + 1) + widening / (j + 2) - leaving, term)
    return losses.reshape(len(sides), 4, 3, -1)


def _all_losses(problem: Problem) -> Floats:
    """Those of all the sides that the scheme corrects."""
    element, sides = problem.element, np.flatnonzero(problem.walls.kind.is_corrected)
    losses = np.zeros((len(sides), 4, 3, element.modes))
    for batch in batches(len(sides), element.modes * len(element.facet_rule[1])):
        losses[batch] = _losses(problem, sides[batch])
    return losses


@dataclass(frozen=True)
class BalancingFlux:
    """The flux m through the walls, continuous and linear, that makes up the losses."""

    problem: Problem
    sides: Ints  # those that the scheme corrects
    losses: Floats
    vertices: Nodes
    areas: Floats  # the wall's area that belongs to each vertex; 1 off the walls

    @classmethod
    def of(cls, problem: Problem) -> "BalancingFlux":
        """Collective."""
        sides, losses = np.flatnonzero(problem.walls.kind.is_corrected), problem.table(_all_losses)
        vertices = problem.nodes(1, problem.walls.kind.is_sealed)
        return cls(problem, sides, losses, vertices, wall_areas(problem, vertices))

    @property
    def cells(self) -> Ints:
        return self.problem.mesh.sides.cell[self.sides]

    def of_source(self, in_gaps: Floats) -> Floats:
        """What a source in the gaps (side, point, ...) adds to the losses, (side, vertex, ...)."""
        hats = _hats(self.problem, self.sides) * self.problem.walls.weights[self.sides, :, None]
        return np.einsum("nq...,nqv->nv...", in_gaps[self.sides], hats)

    @cached_property
    def of_pressures(self) -> Floats | None:
        """What each pressure of the basis adds to the losses by the term c p in the gaps."""
        if (reaction := self.problem.reaction) is None:
            return None
        return -self.of_source(reaction.gaps[:, :, : self.problem.element.pressure_modes])

    def of_solution(self, problem: Problem, velocity: Floats, pressure: Floats) -> Floats:
        """The losses (side, vertex) of a solution for some problem's data."""
        losses = np.einsum("nvai,nai->nv", self.losses, velocity[self.cells])
        if self.of_pressures is not None:
            losses += np.einsum("nvi,ni->nv", self.of_pressures, pressure[self.cells])
        return losses + self.of_source(problem.source.gaps)

    def moments(self, losses: Floats) -> Floats:
        """⟨m, η⟩ for each trace η of the sides, on the counted ones alone. Collective."""
        sides = self.problem.mesh.sides.select(self.sides)
        corners = self.vertices.of_cells[sides.cell]
        balancing = self.vertices.sums(corners, losses) / self.areas
        on_facet = np.take_along_axis(corners, facet_vertices(3)[sides.facet], axis=1)
        area = (
            self.problem.walls.weights[self.sides].sum(axis=1)
            * self.problem.walls.counted[self.sides]
        )
        return area[:, None] * balancing[on_facet] @ self.problem.element.linear_traces.T


def wall_areas(problem: Problem, vertices: Nodes) -> Floats:
    """A third of the area of the walls' facets at each vertex; 1 off the walls. Collective."""
    front = np.flatnonzero(problem.walls.kind.is_corrected & problem.walls.counted)
    thirds = problem.walls.weights[front].sum(axis=1, keepdims=True).repeat(3, axis=1) / 3
    areas = vertices.sums(vertices.of_sides(problem.mesh.sides.select(front)), thirds)
    return np.where(areas > 0, areas, 1.0)
