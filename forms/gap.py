"""The Taylor operator, and the terms that use it to cross the gap to the true boundary."""

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import ufl
from ufl.checks import is_cellwise_constant
from ufl.constantvalue import Zero

# UFL attaches an expression's operators at run time, where no type checker sees them.
type Expr = Any


@dataclass(frozen=True)
class Gap:
    """The boundary map, as functions on facets. The uncorrected method has δ_h = 0, ñ = n_h."""

    order: int  # m
    offset: Expr  # δ_h ν_h
    normal: Expr  # ñ
    jacobian: Expr  # J
    moments: Expr  # row j is ∫₀¹ τʲ R(x + τ δ_h ν_h) δ_h ν_h dτ
    body_drop: Expr  # ∫₀^δ b·ν ds
    slope: Expr  # the gradient of δ_h ν_h along the facet
    gap_source: Expr  # ∫f across the gap, per unit of facet


def _derivative(field: Expr, axes: Sequence[int]) -> Expr:
    """A partial derivative. UFL's own fails on an expression that is constant in each cell."""
    if is_cellwise_constant(field):
        return Zero(field.ufl_shape, field.ufl_free_indices, field.ufl_index_dimensions)
    return field.dx(*axes)


def taylor_term(field: Expr, offset: Expr, order: int) -> Expr:
    """δʲ/j! ∂ᵥʲv, summed over multi-indices: nested gradients would have dʲ terms."""
    if order == 0:
        return field
    terms = []
    for axes in itertools.combinations_with_replacement(range(offset.ufl_shape[0]), order):
        counts = Counter(axes)
        weight = math.prod(offset[i] ** n / math.factorial(n) for i, n in counts.items())
        terms.append(weight * _derivative(field, axes))
    return sum(terms[1:], terms[0])


def taylor(field: Expr, offset: Expr, order: int) -> Expr:
    """Tᵐv = Σⱼ δʲ/j! ∂ᵥʲv, for v of any rank. For a polynomial of degree m, it is v at ρ(x)."""
    return sum((taylor_term(field, offset, j) for j in range(1, order + 1)), field)


def normal_flux(velocity: Expr, gap: Gap) -> Expr:
    """N(v) = Tᵐv·ñ, the flux through the true boundary."""
    return ufl.dot(taylor(velocity, gap.offset, gap.order), gap.normal)


def pressure_drop(velocity: Expr, gap: Gap) -> Expr:
    """∫₀^δ R Tᵐv·ν ds: the part of I(v) = p(x) - p(ρ(x)) that depends on v."""
    return sum(
        ufl.dot(gap.moments[j, :], taylor_term(velocity, gap.offset, j))
        for j in range(gap.order + 1)
    )


def reaction_across(pressure: Expr, moments: Expr, gap: Gap) -> Expr:
    """∫c p across the gap, from the moments of c."""
    orders = range(moments.ufl_shape[0])
    return sum(moments[j] * taylor_term(pressure, gap.offset, j) for j in orders)


def flow_along(velocity: Expr, test: Expr, gap: Gap) -> Expr:
    """∫ Tᵐv·∇φ across the gap per unit of facet, in 3D, for a φ that is constant across it.

    Each contour of φ sweeps a ribbon from the facet to the true boundary. This is the flux through
    those ribbons.
    """
    normal = ufl.FacetNormal(test.ufl_function_space().ufl_domain())
    contour = ufl.cross(normal, ufl.grad(test))
    ribbon, widening = (ufl.cross(edge, gap.offset) for edge in (contour, gap.slope * contour))
    return sum(
        ufl.dot(taylor_term(velocity, gap.offset, j), ribbon / (j + 1) + widening / (j + 2))
        for j in range(gap.order + 1)
    )
