"""The two schemes, as blocks of bilinear and linear forms.

The unknowns are the velocity u, the pressure p, and where they apply:

- λ, the `trace`: the pressure on the true boundary, in the multiplier scheme;
- c, the `drift`: one constant for each piece without pressure data. It makes div u = Πf + c,
  and its equation gives p zero mean;
- P, the `well_pressure`: the pressure on each boundary that has a given total outflow;
- m, the `spill`: in 3D, the flux that makes up for what the multiplier scheme loses in the gap.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import ufl

from forms import terms
from forms.gap import Expr, Gap, normal_flux


@dataclass(frozen=True)
class Medium:
    """The data in the cells."""

    resistivity: Expr  # R = μK⁻¹
    source: Expr  # f
    body_force: Expr  # b
    weight: Expr  # w = R L², which is 1 in the paper's examples
    div_weight: Expr  # as much of w as the div-div term can carry without loss of digits


@dataclass(frozen=True)
class Conditions:
    """The data on the true boundary, pulled back to the facets. Each is zero where unused."""

    gap: Gap
    flux: Expr  # g, or Q over the boundary's measure
    pressure: Expr  # given, or outside a leaky boundary
    leakance: Expr  # α
    resistance: Expr  # 1/α


@dataclass(frozen=True)
class Measures:
    """Where each term applies."""

    cells: ufl.Measure
    floating: ufl.Measure  # the cells of pieces without pressure data
    flux: ufl.Measure  # facets with a given flux
    natural: ufl.Measure  # facets with a pressure, a leakance or a rate
    rate: ufl.Measure
    given: ufl.Measure  # facets with a pressure or a rate
    balanced: ufl.Measure  # facets with a flux or a leakance, and the first sides of interfaces
    front: ufl.Measure  # given and balanced together
    back: ufl.Measure  # the second sides of interfaces
    vertices: ufl.Measure


@dataclass
class Blocks[Space: ufl.FunctionSpace]:
    """Forms by the names of their test and trial spaces."""

    spaces: Mapping[str, Space]
    bilinear: dict[tuple[str, str], ufl.Form] = field(default_factory=dict)
    linear: dict[str, ufl.Form] = field(default_factory=dict)

    def __getitem__(self, name: str) -> tuple[Expr, Expr]:
        """A space's trial and test functions."""
        return ufl.TrialFunction(self.spaces[name]), ufl.TestFunction(self.spaces[name])

    def add(self, *forms: ufl.Form) -> None:
        """Add each form to the block that its arguments belong to."""
        for form in forms:
            names = tuple(
                next(name for name, space in self.spaces.items() if space is own)
                for own in (argument.ufl_function_space() for argument in form.arguments())
            )
            match names:
                case (test, trial):
                    self.bilinear[test, trial] = self.bilinear.get((test, trial), 0) + form
                case (test,):
                    self.linear[test] = self.linear.get(test, 0) + form


def _darcy[Space: ufl.FunctionSpace](
    spaces: Mapping[str, Space], medium: Medium, data: Conditions, on: Measures
) -> Blocks[Space]:
    """What both schemes share: Darcy's law, the mass balance, and the rates' equations."""
    blocks = Blocks(spaces)
    (u, v), (p, q) = blocks["velocity"], blocks["pressure"]
    blocks.add(
        terms.mass(medium.resistivity, u, v) * on.cells,
        terms.divergence(v, p) * on.cells,
        terms.divergence(u, q) * on.cells,
        ufl.dot(medium.body_force, v) * on.cells,
        -medium.source * q * on.cells,
    )
    if "drift" in spaces:
        c, d = blocks["drift"]
        blocks.add(c * q * on.floating, p * d * on.floating)
    if "well_pressure" in spaces:
        _, z = blocks["well_pressure"]
        blocks.add(
            terms.on_true_surface(normal_flux(u, data.gap), z, data.gap) * on.rate,
            terms.on_true_surface(data.flux, z, data.gap) * on.rate,
        )
    return blocks


def penalty[Space: ufl.FunctionSpace](
    spaces: Mapping[str, Space], medium: Medium, data: Conditions, on: Measures
) -> Blocks[Space]:
    """Hou and Wang's scheme: a_h(u, v) + b_h1(v, p) = l_h(v) and b_h0(u, q) = -(f, q).

    Boundaries without a given flux add ⟨p_Γ + I(u), v·n_h⟩ to the first equation.
    """
    blocks, gap = _darcy(spaces, medium, data, on), data.gap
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
    if "drift" in spaces:
        # The rest of the div-div term, in which div u - Πf is known to be c.
        rest = medium.weight - medium.div_weight
        blocks.add(rest * blocks["drift"][0] * ufl.div(v) * on.floating)
    if "well_pressure" in spaces:
        blocks.add(terms.facet_pressure(blocks["well_pressure"][0], v) * on.rate)
    return blocks


def multiplier[Space: ufl.FunctionSpace](
    spaces: Mapping[str, Space],
    medium: Medium,
    data: Conditions,
    on: Measures,
    back: Gap | None,
) -> Blocks[Space]:
    """Each side adds ⟨λ + I(u), v·n_h⟩ to Darcy's law, and each facet has one equation for λ.

    That is ⟨J (N(u) - g - α(λ - p_ext)), η⟩ = 0, with N summed over both sides of an interface;
    or else λ = p_Γ, or λ = P. `back` is the gap as interfaces' second sides see it.
    """
    blocks = _darcy(spaces, medium, data, on)
    (u, v), (trace, eta) = blocks["velocity"], blocks["trace"]
    sides = [(data.gap, on.front, on.balanced)] + ([(back, on.back, on.back)] if back else [])
    for gap, everywhere, balanced in sides:
        blocks.add(
            terms.facet_pressure(trace, v) * everywhere,
            terms.transfer(u, v, gap) * everywhere,
            terms.facet_pressure(gap.body_drop, v) * everywhere,
            terms.on_true_surface(normal_flux(u, gap), eta, gap) * balanced,
        )
    outside = data.flux - data.leakance * data.pressure
    blocks.add(
        -terms.on_true_surface(data.leakance * trace, eta, data.gap) * on.balanced,
        terms.on_true_surface(outside, eta, data.gap) * on.balanced,
        trace * eta * on.given,
        data.pressure * eta * on.given,
    )
    if "well_pressure" in spaces:
        blocks.add(-blocks["well_pressure"][0] * eta * on.rate)
    return blocks


def spill[Space: ufl.FunctionSpace](
    blocks: Blocks[Space], area: Expr, front: Gap, back: Gap | None, on: Measures
) -> None:
    """Make the multiplier scheme conservative in 3D: J N(u) + m takes the place of J N(u).

    Neighbouring cells' polynomials disagree on what passes between their gaps. At each vertex, m
    is what is lost there, over the `area` of the walls that belongs to the vertex.
    """
    u, (m, phi), eta = blocks["velocity"][0], blocks["spill"], blocks["trace"][1]
    blocks.add(area * m * phi * on.vertices, m * eta * on.balanced)
    for gap, sides in [(front, on.front)] + ([(back, on.back)] if back else []):
        blocks.add(-terms.gap_loss(u, phi, gap) * sides, gap.gap_source * phi * sides)
    if "well_pressure" in blocks.spaces:
        blocks.add(m * blocks["well_pressure"][1] * on.rate)
