"""The operators that reach across the gap between a facet and the true boundary."""

import itertools
import math
from collections import Counter
from dataclasses import dataclass
from typing import Any

import ufl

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


def taylor_term(velocity: Expr, offset: Expr, order: int) -> Expr:
    """δʲ/j! ∂ᵥʲv, summed over multi-indices: nested gradients would have dʲ terms."""
    if order == 0:
        return velocity
    terms = []
    for axes in itertools.combinations_with_replacement(range(offset.ufl_shape[0]), order):
        counts = Counter(axes)
        weight = math.prod(offset[i] ** n / math.factorial(n) for i, n in counts.items())
        terms.append(weight * velocity.dx(*axes))
    return sum(terms[1:], terms[0])


def taylor(velocity: Expr, gap: Gap) -> Expr:
    """Tᵐv = Σⱼ δʲ/j! ∂ᵥʲv. For m = k it is the cell's polynomial, evaluated at ρ(x)."""
    return sum((taylor_term(velocity, gap.offset, j) for j in range(1, gap.order + 1)), velocity)


def normal_flux(velocity: Expr, gap: Gap) -> Expr:
    """N(v) = Tᵐv·ñ, the flux through the true boundary."""
    return ufl.dot(taylor(velocity, gap), gap.normal)


def pressure_drop(velocity: Expr, gap: Gap) -> Expr:
    """∫₀^δ R Tᵐv·ν ds: the part of I(v) = p(x) - p(ρ(x)) that depends on v."""
    return sum(
        ufl.dot(gap.moments[j, :], taylor_term(velocity, gap.offset, j))
        for j in range(gap.order + 1)
    )


def flow_along(velocity: Expr, test: Expr, gap: Gap) -> Expr:
    """∫ Tᵐv·∇φ across the gap per unit of facet, in 3D, for a φ that is constant across it.

    It is the flow through the ribbons that φ's contours sweep on their way to the true boundary.
    """
    normal = ufl.FacetNormal(test.ufl_function_space().ufl_domain())
    contour = ufl.cross(normal, ufl.grad(test))
    ribbon, widening = (ufl.cross(edge, gap.offset) for edge in (contour, gap.slope * contour))
    return sum(
        ufl.dot(taylor_term(velocity, gap.offset, j), ribbon / (j + 1) + widening / (j + 2))
        for j in range(gap.order + 1)
    )
