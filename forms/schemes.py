"""The two schemes, as blocks of bilinear and linear forms.

The unknowns are the velocity u, the pressure p, and where they apply:

- λ, the `trace`: the pressure on the true boundary, in the multiplier scheme, and on lines in both.
  A tight barrier's second side has one of its own, the `back_trace`;
- c, the `compatibility` constant of each piece without pressure data. It makes div u = Πf + c,
  and its equation gives p zero mean;
- P, the `well_pressure`: the pressure on each boundary that has a given total outflow;
- s, the `balancing_flux`: in 3D, it makes up for what the multiplier scheme loses in the gap;
- p*, the `lifted` pressure, if the resistivity depends on it, with a `lifted_mean` as a multiplier.

A nonlinear problem has the same forms, with its data taken at the solution: R at s, the terms of
the mass balance at p, and those of the boundaries at λ. For a step of Newton's method, the last
two kinds become a reaction and a leakance. `newton_terms` adds the derivative of the first.
"""

from collections.abc import Mapping

import ufl

from forms import terms
from forms.gap import Expr, Gap, normal_flux, reaction_across
from forms.setting import Blocks, Setting


def _darcy[Space: ufl.FunctionSpace](spaces: Mapping[str, Space], at: Setting) -> Blocks[Space]:
    """What both schemes share: Darcy's law, the mass balance, and the rates' equations."""
    blocks, medium, on = Blocks(spaces), at.medium, at.on
    (u, v), (p, q) = blocks["velocity"], blocks["pressure"]
    blocks.add(
        terms.mass(medium.resistivity, u, v) * on.cells,
        terms.divergence(v, p) * on.cells,
        terms.divergence(u, q) * on.cells,
        ufl.dot(medium.body_force, v) * on.cells,
        -medium.source * q * on.cells,
    )
    if medium.reaction is not None:
        blocks.add(-terms.reaction(medium.reaction, p, q) * on.cells)
    if "compatibility" in spaces:
        c, d = blocks["compatibility"]
        blocks.add(c * q * on.floating, p * d * on.floating)
    if "well_pressure" in spaces:
        well, z = blocks["well_pressure"]
        if medium.reaction is not None:
            stored = at.data.leakance * well
            blocks.add(-terms.on_true_surface(stored, z, at.front.gap) * at.front.rate)
        blocks.add(terms.on_true_surface(at.data.flux, z, at.front.gap) * at.front.rate)
        for side in at.both_sides:
            blocks.add(terms.on_true_surface(normal_flux(u, side.gap), z, side.gap) * side.rate)
    return blocks


def _traces[Space: ufl.FunctionSpace](blocks: Blocks[Space], at: Setting) -> None:
    """Each side adds ⟨λ + I(u), v·n_h⟩ to Darcy's law, and each facet has one equation for λ.

    That is ⟨J (N(u) - g - α(λ - p_ext)), η⟩ = 0, with N summed over the facet's sides; or else
    λ = p_Γ, or λ = P. A leaky barrier's sides see the pressure λ + N(u)/2a.
    """
    (u, v), (trace, eta), data, on = blocks["velocity"], blocks["trace"], at.data, at.on

    def add_side(
        gap: Gap, pressure: Expr, test: Expr, sides: ufl.Measure, summed: ufl.Measure
    ) -> None:
        blocks.add(
            terms.facet_pressure(pressure, v) * sides,
            terms.transfer(u, v, gap) * sides,
            terms.facet_pressure(gap.body_drop, v) * sides,
            terms.on_true_surface(normal_flux(u, gap), test, gap) * summed,
        )

    for side in at.both_sides:
        add_side(side.gap, trace, eta, side.traced, side.balanced)
        if at.back is not None:
            drop = data.barrier_resistance * normal_flux(u, side.gap)
            blocks.add(terms.facet_pressure(drop, v) * side.balanced)
    outside, front = data.flux - data.leakance * data.pressure, at.front
    blocks.add(
        -terms.on_true_surface(data.leakance * trace, eta, front.gap) * front.balanced,
        terms.on_true_surface(outside, eta, front.gap) * front.balanced,
        trace * eta * on.given,
        data.pressure * eta * on.given,
    )
    if "well_pressure" in blocks.spaces:
        blocks.add(-blocks["well_pressure"][0] * eta * on.given_rate)
    if at.back is not None and "back_trace" in blocks.spaces:
        back_trace, zeta = blocks["back_trace"]
        add_side(at.back.gap, back_trace, zeta, on.tight, on.tight)
        blocks.add(back_trace * zeta * on.not_tight)  # it is zero where it has no use


def penalty[Space: ufl.FunctionSpace](spaces: Mapping[str, Space], at: Setting) -> Blocks[Space]:
    """Hou and Wang's scheme: a_h(u, v) + b_h1(v, p) = l_h(v) and b_h0(u, q) = -(f, q).

    Boundaries without a given flux add ⟨p_Γ + I(u), v·n_h⟩ to the first equation.
    Lines have traces, as in the multiplier scheme.
    """
    blocks, gap, medium, data, on = _darcy(spaces, at), at.front.gap, at.medium, at.data, at.on
    (u, v), (p, _) = blocks["velocity"], blocks["pressure"]
    blocks.add(
        terms.div_div(medium.div_weight, u, v) * on.cells,
        medium.div_weight * medium.source * ufl.div(v) * on.cells,
        terms.flux_penalty(medium.weight, normal_flux(u, gap), v, gap) * on.flux,
        terms.flux_penalty(medium.weight, data.flux, v, gap) * on.flux,
        terms.facet_pressure(p, v) * on.flux,
        terms.transfer(u, v, gap) * on.natural,
        terms.facet_pressure(data.resistance * normal_flux(u, gap), v) * on.natural,
        terms.facet_pressure(gap.body_drop - data.pressure, v) * on.natural,
    )
    if medium.reaction is not None:  # the div-div term tests the whole mass balance
        blocks.add(terms.reaction(medium.reaction, p, medium.div_weight * ufl.div(v)) * on.cells)
    if "compatibility" in spaces:
        # The rest of the div-div term, in which div u - Πf is known to be c.
        rest = medium.weight - medium.div_weight
        blocks.add(rest * blocks["compatibility"][0] * ufl.div(v) * on.floating)
    if "well_pressure" in spaces:
        blocks.add(terms.facet_pressure(blocks["well_pressure"][0], v) * on.natural_rate)
    if "trace" in spaces:
        _traces(blocks, at)
        trace, eta = blocks["trace"]
        blocks.add(trace * eta * on.flux, trace * eta * on.natural)  # zero where it has no use
    return blocks


def multiplier[Space: ufl.FunctionSpace](spaces: Mapping[str, Space], at: Setting) -> Blocks[Space]:
    """The scheme in which every wall has a trace."""
    blocks = _darcy(spaces, at)
    _traces(blocks, at)
    return blocks


def newton_terms[Space: ufl.FunctionSpace](blocks: Blocks[Space], at: Setting) -> None:
    """Add R'(s₀) u₀ (s - s₀) wherever R u stands, and the equations of p*.

    s is p* or, in steep cells, p. In each cell, p* has the mean of p, and its gradient is the
    nearest to b - R u.
    """
    (u, v), (p, _), medium, cells = blocks["velocity"], blocks["pressure"], at.medium, at.on.cells
    (lifted, w), (multiplier, one) = blocks["lifted"], blocks["lifted_mean"]
    blocks.add(
        terms.lifting(ufl.grad(lifted), w) * cells,
        terms.lifting(medium.resistivity * u, w) * cells,
        terms.lifting(medium.body_force, w) * cells,
        multiplier * w * cells,
        lifted * one * cells,
        -p * one * cells,
    )
    across = [(side, side.traced) for side in at.both_sides] + [(at.front, at.on.natural)]
    across += [] if at.back is None else [(at.back, at.on.tight)]
    for share, pressure in ((1 - medium.steep, lifted), (medium.steep, p), (1, medium.about)):
        blocks.add(
            ufl.dot(share * medium.drag * pressure, v) * cells,
            terms.lifting(share * medium.drag * pressure, w) * cells,
        )
        for side, sides in across:
            drop = share * reaction_across(pressure, side.drag, side.gap)
            blocks.add(terms.facet_pressure(drop, v) * sides)


def balancing_flux[Space: ufl.FunctionSpace](
    blocks: Blocks[Space], at: Setting, lumped: Expr
) -> None:
    """Make the multiplier scheme conservative in 3D: J N(u) + s takes the place of J N(u).

    Neighbouring cells' polynomials disagree on what passes between their gaps. At each vertex, s
    is what is lost there, over the area of the walls that belongs to the vertex. That area is
    what `lumped` adds up to there, over the cells' corners.
    """
    u, (s, phi), eta = blocks["velocity"][0], blocks["balancing_flux"], blocks["trace"][1]
    blocks.add(lumped * s * phi * at.on.corners, s * eta * at.front.balanced)
    measured = [(side, side.traced) for side in at.both_sides]
    if at.back is not None and "back_trace" in blocks.spaces:
        measured.append((at.back, at.on.tight))
        blocks.add(s * blocks["back_trace"][1] * at.on.tight)
    for side, sides in measured:
        blocks.add(-terms.gap_loss(u, phi, side.gap) * sides, side.gap.gap_source * phi * sides)
        if side.reaction is not None:
            blocks.add(
                reaction_across(blocks["pressure"][0], side.reaction, side.gap) * phi * sides
            )
    if "well_pressure" in blocks.spaces:
        blocks.add(s * blocks["well_pressure"][1] * at.front.rate)
