"""Where a path's water has leaked away.

The flow q in a thin stream tube changes as d(ln q)/dτ = div u, where dx/dτ is the Darcy velocity.
A particle that is coming to rest in a leaky area never arrives, but q falls exponentially. So its
path ends once q is a small share of its first value, which takes a finite and well-defined time.
"""

from dataclasses import dataclass

import numpy as np

from app.discrete.problem import Fields, Problem
from app.results.one_way import CANCELLED
from groundwork.arrays import Floats, Ints
from groundwork.simplex import degree_of, differentiation, inverse, polynomials

REMAINING = 1e-6  # of a stream tube's first flow, at which its water has left
FULL_LOSS = -np.log(REMAINING)


def divergence_of(problem: Problem, velocity: Floats) -> Floats:
    """div u in each cell, as coefficients (cell, mode)."""
    mesh, element = problem.mesh, problem.element
    local = inverse(mesh.spans()).transpose(0, 2, 1) @ velocity
    slopes = differentiation(mesh.dim, element.degree)[:, : element.pressure_modes]
    return np.einsum("aji,nai->nj", slopes, local)


@dataclass(frozen=True)
class Leakage:
    """What one rank's cells take from the paths that cross them."""

    divergence: Floats
    # (forward or backward, cell): the area that takes or feeds most water there, as an index into
    # `Problem.named`; -1 if none does, or if the source does more.
    taker: Ints
    shortfall: Floats  # by cell: how much to lower the rate of loss, to test what that changes

    @classmethod
    def of(cls, problem: Problem, fields: Fields, divergence: Floats) -> "Leakage":
        pressure, rates = fields.pressure, [-problem.cells.source[:, 0]]
        for area in problem.areas:
            taken = area.leakance.times(
                problem.element, pressure, pressure[problem.mesh.sides.cell]
            )
            rate = (taken - area.supply).cells[:, 0]
            if area.condition.kind.is_one_way:
                rate *= np.abs(rate) > CANCELLED * np.abs(taken.cells[:, 0])
            rates.append(rate)
        most = np.array([(sign * np.array(rates)).clip(0).argmax(axis=0) for sign in (1, -1)])
        taker = np.where(most > 0, len(problem.conditions) + most - 1, -1)
        return cls(divergence, taker, np.zeros(problem.mesh.count))

    def takers(self, cells: Ints, direction: Floats) -> Ints:
        return self.taker[(direction < 0).astype(int), cells]

    def rates(self, cells: Ints, direction: Floats, positions: Floats) -> Floats:
        """-d(ln q)/dτ along the paths, at reference points (point, coordinate, particle)."""
        degree = degree_of(positions.shape[1], self.divergence.shape[1])
        basis = polynomials(degree, positions.transpose(0, 2, 1))
        divergence = np.einsum("qpi,pi->qp", basis, self.divergence[cells])
        return -direction * divergence - self.shortfall[cells]
