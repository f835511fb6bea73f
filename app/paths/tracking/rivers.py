"""Whether a particle that reaches a river ends there, or passes beneath it.

A river is a line, or in 3D a surface, that takes or gives water. A particle ends where the river
takes nearly all the water that arrives with it. Traced backward, it ends where the river gives
nearly all. A flux on the far bank counts only as far as it exceeds its discretization error.
"""

from dataclasses import dataclass

import numpy as np

from app.discrete.problem import Fields, Problem
from app.paths.tracking.surfaces import SidePolynomials
from app.results.integrals.boundaries import normal_flux
from groundwork.arrays import Floats, Ints, Mask
from groundwork.parallel import together
from groundwork.simplex import polynomials
from meshes.nodes import both_sides

# The shares are of the normal flux on the other bank.
WEAK_SINK = 0.01 + 1e-8  # a particle passes if more flows on; rounding must not decide at 1 %
DRY_BANK = 1e-6  # a bank that is fed less than this carries no particle away from the river


@dataclass(frozen=True)
class Rivers:
    """The normal fluxes on both banks, for one rank's sides on rivers."""

    of_facets: Ints  # (cell, facet): an index into `inflows`, or -1
    inflows: SidePolynomials  # u·n into the river, from the side's own bank and from the far one
    noise: Floats  # by side: the far flux's part of the highest degree, as a measure of its error

    @classmethod
    def of(cls, problem: Problem, fields: Fields, rows: Ints) -> "Rivers":
        """Fit the scheme's fluxes on the sides `rows`. Collective."""
        mesh, element, sides = problem.mesh, problem.element, problem.mesh.sides.select(rows)
        own = normal_flux(problem, fields.velocity, rows)
        far = both_sides(mesh, sides, own) - own
        of_facets = np.full((mesh.count, mesh.dim + 1), -1, dtype=np.int32)
        of_facets[sides.cell, sides.facet] = np.arange(len(sides))
        with together(mesh.comm):
            points, weights = rule = element.facet_rule
            lower = polynomials(max(element.trace_degree - 1, 0), points)
            noise = np.abs(far - (far * weights) @ lower @ lower.T).max(axis=1)
            at = mesh.boundary_map(points, sides)
            degree = min(element.degree + 2, element.facet_degree // 2)
            inflows = SidePolynomials.fitted(at, rule, degree, np.stack([own, far], axis=-1))
            return cls(of_facets, inflows, noise)

    def captures(self, cells: Ints, facets: Ints, positions: Floats, direction: Floats) -> Mask:
        """Which of some particles end at the river facets that they have reached."""
        own, far = self._inflows(cells, facets, positions) * direction
        onward = -far - self.noise[self.of_facets[cells, facets]]
        takes_most = own + far > (-far).clip(0)
        return takes_most & (onward <= WEAK_SINK * own.clip(0))

    def feeds_only_far_bank(
        self, cells: Ints, facets: Ints, positions: Floats, direction: Floats
    ) -> Mask:
        """Which of some particles on river facets can move only on the other bank."""
        own, far = self._inflows(cells, facets, positions) * direction
        return (far < 0) & (own > DRY_BANK * far)

    def _inflows(self, cells: Ints, facets: Ints, positions: Floats) -> Floats:
        return self.inflows(self.of_facets[cells, facets], positions).T
