"""One function for each term of the schemes. Each returns an integrand."""

import ufl

from forms.gap import Expr, Gap, flow_along, normal_flux, pressure_drop


def outflow(velocity: Expr) -> Expr:
    """v·n_h, the flux through the straight facet."""
    return ufl.dot(velocity, ufl.FacetNormal(velocity.ufl_function_space().ufl_domain()))


def mass(resistivity: Expr, velocity: Expr, test: Expr) -> Expr:
    """(R u, v)."""
    return ufl.dot(resistivity * velocity, test)


def div_div(weight: Expr, velocity: Expr, test: Expr) -> Expr:
    """(w div u, div v)."""
    return weight * ufl.div(velocity) * ufl.div(test)


def divergence(velocity: Expr, pressure: Expr) -> Expr:
    """b_h0(v, q) = -(div v, q)."""
    return -ufl.div(velocity) * pressure


def reaction(coefficient: Expr, pressure: Expr, test: Expr) -> Expr:
    """(c p, q): leakage over an area, and storage."""
    return coefficient * pressure * test


def lifting(gradient: Expr, test: Expr) -> Expr:
    """(g, ∇w) in the reference cell's metric, by which a pressure is fitted to a gradient g."""
    jacobian = ufl.Jacobian(test.ufl_function_space().ufl_domain())
    return ufl.dot(jacobian.T * gradient, jacobian.T * ufl.grad(test))


def facet_pressure(pressure: Expr, test: Expr) -> Expr:
    """⟨p, v·n_h⟩. On the flux boundary it turns b_h0 into b_h1."""
    return pressure * outflow(test)


def flux_penalty(weight: Expr, flux: Expr, test: Expr, gap: Gap) -> Expr:
    """⟨w/h_K g, N(v)⟩, where g is N(u) or its given value."""
    diameter = ufl.CellDiameter(test.ufl_function_space().ufl_domain())
    return weight / diameter * flux * normal_flux(test, gap)


def transfer(velocity: Expr, test: Expr, gap: Gap) -> Expr:
    """⟨I(u), v·n_h⟩ without the body force: it carries a pressure from Γ to the facet."""
    return facet_pressure(pressure_drop(velocity, gap), test)


def on_true_surface(value: Expr, test: Expr, gap: Gap) -> Expr:
    """⟨J g, η⟩, an integral over the true boundary."""
    return gap.jacobian * value * test


def gap_loss(velocity: Expr, test: Expr, gap: Gap) -> Expr:
    """⟨u·n_h - J N(u), φ⟩ + (u, ∇φ) over the gap, for a continuous φ.

    With the gap's source it vanishes for the exact u, by the divergence theorem.
    """
    entering, leaving = outflow(velocity) * test, gap.jacobian * normal_flux(velocity, gap) * test
    return entering - leaving + flow_along(velocity, test, gap)
