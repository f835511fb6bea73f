"""The mixed element on the reference cell, in the orthonormal basis of `groundwork.simplex`.

On a cell with Jacobian J, a velocity is J û / volume, with û in [P_k]ᵈ stored component by
component. Its divergence and its fluxes through the facets are then the same on every cell.
"""

from dataclasses import dataclass
from functools import cached_property

import basix
import numpy as np

from groundwork import simplex
from groundwork.arrays import Floats, Ints

SYMMETRIC_UP_TO = 30  # Basix's rules on triangles are symmetric up to this degree


@dataclass(frozen=True)
class Element:
    """BDM_k or RT_k, with pressures in P_{k-1}."""

    dim: int
    degree: int
    family: str

    @property
    def trace_degree(self) -> int:
        return self.degree - (self.family == "RT")

    @property
    def modes(self) -> int:
        """The coefficients of one velocity component."""
        return simplex.polynomial_count(self.dim, self.degree)

    @property
    def pressure_modes(self) -> int:
        return simplex.polynomial_count(self.dim, self.degree - 1)

    @property
    def trace_modes(self) -> int:
        """The coefficients of a trace on one facet."""
        return simplex.polynomial_count(self.dim - 1, self.trace_degree)

    @property
    def cell_degree(self) -> int:
        """The degree of quadrature for data in cells."""
        return 2 * self.degree + 2

    @property
    def facet_degree(self) -> int:
        """The degree of quadrature on sides. In 2D it keeps the mass balance at round-off."""
        return 2 * self.degree + 14 if self.dim == 2 else min(2 * self.degree + 4, SYMMETRIC_UP_TO)

    @property
    def cell_rule(self) -> tuple[Floats, Floats]:
        return simplex.quadrature(self.dim, self.cell_degree)

    @property
    def facet_rule(self) -> tuple[Floats, Floats]:
        return simplex.quadrature(self.dim - 1, self.facet_degree)

    @cached_property
    def mass_weights(self) -> Floats:
        """From a weight at the cell rule's points to the weighted mass matrix of P_k, flattened."""
        points, weights = self.cell_rule
        basis = simplex.polynomials(self.degree, points)
        return np.einsum("q,qi,qj->qij", weights, basis, basis).reshape(len(points), -1)

    @cached_property
    def facet_points(self) -> Floats:
        """The facet rule's points on each facet of the reference cell, (facet, point, d)."""
        corners = np.vstack([np.zeros(self.dim), np.eye(self.dim)])
        return simplex.positions(corners[simplex.facet_vertices(self.dim)], self.facet_rule[0])

    @cached_property
    def trace_basis(self) -> Floats:
        """The traces' basis at the facet rule's points."""
        return simplex.polynomials(self.trace_degree, self.facet_rule[0])

    @cached_property
    def span(self) -> Floats | None:
        """Orthonormal columns that span RT_k within [P_k]ᵈ. None for BDM_k, which is all of it."""
        if self.family == "BDM":
            return None
        cell = simplex.CELL_TYPE[self.dim]
        element = basix.create_element(
            basix.ElementFamily.RT, cell, self.degree, basix.LagrangeVariant.legendre
        )
        return np.linalg.qr(np.asarray(element.wcoeffs).T)[0]

    @property
    def velocity_size(self) -> int:
        return self.dim * self.modes if self.span is None else self.span.shape[1]

    @cached_property
    def divergence(self) -> Floats:
        """B, with (B û)_j = (div u, q_j)."""
        return np.hstack(list(simplex.differentiation(self.dim, self.degree)))[
            : self.pressure_modes
        ]

    @cached_property
    def fluxes(self) -> Floats:
        """C, with (C û)_{facet, t} = ⟨u·n_h, η_t⟩."""
        return np.vstack([(outflow @ self.trace_basis).T for outflow in self.outflows])

    @cached_property
    def outflows(self) -> Floats:
        """From values f at a facet's points to ⟨f, v·n_h⟩, (facet, velocity, point)."""
        normals = self.dim * np.vstack([np.ones(self.dim), -np.eye(self.dim)])
        tests = np.einsum("fa,q,fqi->faiq", normals, self.facet_rule[1], self._facet_basis)
        return tests.reshape(self.dim + 1, self.dim * self.modes, -1)

    @cached_property
    def linear_traces(self) -> Floats:
        """The trace coefficients of a facet's hat functions, (mode, vertex)."""
        points, weights = self.facet_rule
        moments = (self.trace_basis.T * weights) @ simplex.barycentric(points)
        return np.where(np.abs(moments) < 1e-12, 0.0, moments)

    @cached_property
    def _facet_basis(self) -> Floats:
        """The basis of P_k at `facet_points`."""
        return simplex.polynomials(self.degree, self.facet_points)

    def taylor_terms(self, facets: Ints, offsets: Floats, order: int) -> list[Floats]:
        """δʲ/j! ∂ᵥʲφ for j = 0 … order, for the basis φ of P_k at some local facets' points.

        The offsets δv are in reference coordinates, (facet, point, d).
        """
        lower = self.pressure_modes  # a derivative has no modes of degree k
        slopes = simplex.differentiation(self.dim, self.degree)[:, :lower].reshape(-1, self.modes)
        terms = [self._facet_basis[facets]]
        for j in range(1, order + 1):
            products = np.einsum("nqa,nqi->nqai", offsets / j, terms[-1][..., :lower])
            terms.append((products.reshape(-1, len(slopes)) @ slopes).reshape(terms[0].shape))
        return terms
