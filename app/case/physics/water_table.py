"""How the flow falls off above the water table: in an unconfined aquifer, and in soil.

Each law gives a *mobility*, which multiplies the permeability. It vanishes in dry ground, where
the pressure would then have no equation. So each law keeps a smooth film of water there, of a
`width` that the solver lowers step by step, and whose effect counts in the error bars.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from app.case.formulas.fields import Field, scalar_field
from app.case.formulas.formula import Formula
from app.case.physics.materials import positive
from groundwork.arrays import TINY, Floats
from groundwork.errors import InputError, place

SHARP = "sharp"

type WithSlope = tuple[Floats, Floats]  # values, and their derivatives by the pressure


@dataclass(frozen=True)
class Aquifer:
    """An unconfined aquifer in plan view, after Dupuit. Its mobility is the wet thickness.

    That is b = min(p, top) - base. Below the film's width w it goes on as w² / (2w - b).
    """

    base: Field
    top: Field | None
    specific_yield: Field | None
    has_front = True  # whether nothing but the film flows above the water table

    @property
    def fields(self) -> list[Field]:
        return [own for own in (self.base, self.top, self.specific_yield) if own is not None]

    def wetness(self, points: Floats, pressure: Floats) -> Floats:
        """The head above the base."""
        return pressure - self.base(points)

    def ceiling(self, points: Floats) -> Floats | float:
        """The head above which the aquifer is confined."""
        if self.top is None:
            return np.inf
        if (low := (top := self.top(points)) <= self.base(points)).any():
            raise InputError(
                f"{self.top.key} is not above {self.base.key} at {place(points[low][0])}. Where "
                "the aquifer wedges out, cut it from the domain."
            )
        return top

    def mobility(self, points: Floats, pressure: Floats, width: float) -> WithSlope:
        top = self.ceiling(points)
        thickness = self.wetness(points, np.minimum(pressure, top))
        film = width / (2 * width - np.minimum(thickness, width))
        return np.where(thickness < width, width * film, thickness), film**2 * (pressure < top)


@dataclass(frozen=True)
class Soil:
    """Ground in section or in 3D. Its mobility is the relative permeability, of ψ = p - height.

    That is van Genuchten and Mualem's k(ψ) or, without `alpha` and `n`, a step from 0 to 1. The
    film adds (1 - k) / (1 + ψ²/w²) where ψ < 0, which also smooths the infinite slope of n < 2.
    """

    alpha: Field | None
    n: Field | None

    @property
    def has_front(self) -> bool:
        return self.alpha is None

    @property
    def fields(self) -> list[Field]:
        return [own for own in (self.alpha, self.n) if own is not None]

    def wetness(self, points: Floats, pressure: Floats) -> Floats:
        """The pressure head ψ."""
        return pressure - points[..., -1]

    def mobility(self, points: Floats, pressure: Floats, width: float) -> WithSlope:
        suction = np.maximum(-self.wetness(points, pressure), 0)
        film = 1 / (1 + (suction / width) ** 2)
        film_slope = 2 * suction * (film / width) ** 2
        if self.alpha is None or self.n is None:
            return film, film_slope
        if (low := (n := self.n(points)) <= 1).any():
            raise InputError(
                f"{self.n.key} must be above 1, and is not at {place(points[low][0])}."
            )
        curve, slope = _mualem(positive(self.alpha, points), n, suction)
        return curve + (1 - curve) * film, slope * (1 - film) + (1 - curve) * film_slope


def _mualem(alpha: Floats, n: Floats, suction: Floats) -> WithSlope:
    """k = √S (1 - (1 - S^(1/m))^m)², with S = (1 + (α|ψ|)ⁿ)^-m and m = 1 - 1/n."""
    m, suction = 1 - 1 / n, np.maximum(suction, TINY**0.5)
    power = np.maximum((alpha * suction) ** n, TINY)
    lost = -np.expm1(-m * np.log1p(1 / power))  # 1 - (1 - S^(1/m))^m, also where that is tiny
    root = (1 + power) ** (-m / 2)
    slope = m * n / (suction * (1 + power)) * root * lost * (power * lost / 2 + 2 * (1 - lost))
    return root * lost**2, slope


type WaterTable = Aquifer | Soil


def water_table_of(
    given: Callable[[str], tuple[str, Any]], names: Mapping[str, Formula], dim: int
) -> WaterTable | None:
    """A region's law, if it has one. `given` gives each of its keys' full name and value."""

    def field(key: str, value: Any) -> Field | None:
        return None if value is None else scalar_field(key, value, names, dim)

    base, top, specific_yield = (field(*given(key)) for key in ("base", "top", "specific_yield"))
    key, soil = given("soil")
    if base is not None:
        if soil is not None:
            raise InputError(
                f"{base.key} and {key} conflict: a base is for a plan view, and a soil for a "
                "section. Keep one of them."
            )
        if dim == 3:
            raise InputError(f"{base.key} is for a plan view, which is 2D. In 3D, use flow.soil.")
        return Aquifer(base, top, specific_yield)
    if own := top or specific_yield:
        raise InputError(f"{own.key} needs flow.base, the level of the aquifer's bottom.")
    if soil is None:
        return None
    if soil == SHARP:
        return Soil(None, None)
    return Soil(field(f"{key}.alpha", soil.alpha), field(f"{key}.n", soil.n))
