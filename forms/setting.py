"""What the schemes are built from: their data, their measures, and the blocks that they fill."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import ufl

from forms.gap import Expr, Gap


@dataclass(frozen=True)
class Medium:
    """The data in the cells."""

    resistivity: Expr  # R = μK⁻¹
    source: Expr  # f, and c p_ext where water leaks
    body_force: Expr  # b
    weight: Expr  # w = R L², which is 1 in the paper's examples
    div_weight: Expr  # as much of w as the div-div term can carry without loss of digits
    reaction: Expr | None = None  # the c of a term c p: the leakances, and σ S in time
    drag: Expr = None  # R'(s₀) u₀, in a step of Newton's method
    about: Expr = None  # s₀, the pressure at which R was taken
    steep: Expr = None  # 1 in the cells in which that is p, and 0 where it is the lifted pressure


@dataclass(frozen=True)
class Conditions:
    """The data on the true boundary, pulled back to the facets. Each is zero where unused."""

    flux: Expr  # g, or Q over the boundary's measure
    pressure: Expr  # given, or outside a leaky boundary
    leakance: Expr  # α; on a well with the storage A, σ A over its measure
    resistance: Expr  # 1/α
    barrier_resistance: Expr  # 1/2a, for a leaky barrier of leakance a


@dataclass(frozen=True)
class WallSides:
    """The first or the second sides of the walls."""

    gap: Gap
    traced: ufl.Measure  # the sides that take their pressure from the trace
    balanced: ufl.Measure  # those of them whose flux enters their facet's equation
    rate: ufl.Measure
    reaction: Expr | None = None  # entry j is ∫c τʲ across the gap, per unit of facet
    drag: Expr | None = None  # entry j is ∫₀¹ τʲ R' Tᵐu₀·δ_h ν_h dτ, in a step of Newton's method


@dataclass(frozen=True)
class Measures:
    """Where each term applies. Unless it says otherwise, a measure is over first sides."""

    cells: ufl.Measure
    floating: ufl.Measure  # the cells of pieces without pressure data
    corners: ufl.Measure  # all cells, by the rule whose points are their vertices
    flux: ufl.Measure  # without a trace, and with a given flux
    natural: ufl.Measure  # without a trace, and with a pressure, a leakance or a rate
    natural_rate: ufl.Measure
    given: ufl.Measure  # with a trace, and a pressure or a rate
    given_rate: ufl.Measure
    tight: ufl.Measure  # the second sides of tight barriers
    not_tight: ufl.Measure


@dataclass(frozen=True)
class Setting:
    """All that a scheme needs beside its spaces."""

    medium: Medium
    data: Conditions
    on: Measures
    front: WallSides
    back: WallSides | None  # if any wall that the scheme corrects has two sides

    @property
    def both_sides(self) -> list[WallSides]:
        return [self.front] if self.back is None else [self.front, self.back]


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
