"""A quantity's figures with their bars, for single rows or for many taken together."""

from collections.abc import Collection, Sequence
from itertools import repeat
from types import EllipsisType
from typing import Any

import numpy as np

from app.case.schema.case import Case, Circles, Spheres
from app.output.digits import with_bar
from app.results.figures import Bar, LevelFigures
from app.results.quantities import Quantity
from app.results.readings import entry_at

MOST_ALIKE = 20  # boundaries from one shape's rows that are listed one by one: half a screen
_ROUGH = {"active": ".3g"}  # it counts quadrature points, so it is good to a part of a cell


def figure_text(value: float, bar: Bar | EllipsisType, style: str = ".10g") -> str:
    """A figure with its bar. An ellipsis stands for a figure or a run without bars."""
    return format(value, style) if bar is ... else with_bar(value, bar)


def crowds(case: Case, names: Collection[str]) -> dict[str, list[str]]:
    """For each shape with too many rows to list, those of its boundaries that share its table."""
    found: dict[str, list[str]] = {}
    for name in names:
        owners = [shape for shape in case.shape if name == shape or name.startswith(f"{shape}_")]
        owner = max(owners, key=len, default="")
        from_rows = isinstance(case.shape.get(owner), Circles | Spheres)
        if from_rows and name not in case.boundary and name not in case.barrier:
            found.setdefault(owner, []).append(name)
    return {shape: own for shape, own in found.items() if len(own) > MOST_ALIKE}


def _summed(bars: Sequence[Any], weights: Sequence[float]) -> Bar | EllipsisType:
    """The bar of a weighted sum. It is infinite if any term's is."""
    if ... in bars or None in bars:
        return ... if ... in bars else None
    return float(np.dot(weights, bars))


class Column:
    """One quantity's figures in a level, as text."""

    def __init__(self, quantity: Quantity, level: LevelFigures) -> None:
        self._quantity, self._level = quantity, level
        self.heading = str(quantity.label)
        if quantity.key == "measure":
            self.heading = "length" if level.dimension == 2 else "area"

    def has(self, names: Sequence[str | int]) -> bool:
        """Whether all of some rows have this figure."""
        return ... not in self._entries(names)[0]

    def _entries(self, names: Sequence[str | int]) -> list[list[Any]]:
        """The rows' values, their bars, and the numbers that the case gives for them."""
        quantity, level = self._quantity, self._level
        addresses = [quantity.address_in((quantity.section.key, name)) for name in names]
        return [
            [entry_at(tree, address, default=...) for address in addresses]
            for tree in (vars(level), vars(level.estimates) if level.estimates else {}, level.given)
        ]

    def figure(self, names: Sequence[str | int]) -> tuple[float, Bar | EllipsisType]:
        """A scalar figure of one row or of several together, and its bar: 0 if it is given."""
        values, bars, given = self._entries(names)
        weights = np.ones(len(names))
        if self._quantity.is_mean:
            rows = getattr(self._level, self._quantity.section.key)
            weights = np.array([rows[name]["measure"] for name in names])
            weights /= weights.sum()
        if ... not in given:
            return float(weights @ given), 0.0
        return float(weights @ values), _summed(bars, weights.tolist())

    def text(self, names: Sequence[str | int]) -> str:
        """The figure of one row, or of several together."""
        if not self.has(names):
            return ""
        values, bars, _ = self._entries(names[:1])
        if isinstance(values[0], list):
            style = ".10g" if self._quantity.key == "point" else ".7g"
            own = repeat(...) if bars[0] is ... else bars[0]
            return ", ".join(map(figure_text, values[0], own, repeat(style)))
        style = ".10g" if self._quantity.scale else ".7g"
        return figure_text(*self.figure(names), _ROUGH.get(str(self._quantity.key), style))
