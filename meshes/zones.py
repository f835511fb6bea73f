"""Leaky areas, and each cell's zone: one integer that tells its region and the areas it is in.

The region is in the low bits, and each area has a bit above them. Meshers and refinement only
copy zones and compare them, so a facet between two zones is an interface, whatever differs.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from groundwork.arrays import Ints, Mask
from groundwork.errors import InputError
from meshes.geometry.booleans import Domain, parse_domain

REGION_BITS = 23
MOST_AREAS = 63 - REGION_BITS


@dataclass(frozen=True)
class Area:
    """A part of the domain from which water leaks. `over` joins shapes, or groups of cells."""

    name: str
    over: str

    @property
    def key(self) -> str:
        return f"boundary.{self.name}.over"

    def expression(self, shapes: Collection[str] | None = None) -> Domain:
        """What `over` says. Its names must be among the `shapes`, if those are given."""
        return parse_domain(self.over, shapes, self.key)


def zones(region: Ints, areas: Sequence[Mask]) -> Ints:
    """The cells' zones, given their regions and the cells in each area."""
    zone = region.astype(np.int64)
    for index, members in enumerate(areas):
        zone[members] |= 1 << (REGION_BITS + index)
    return zone


def region_of(zone: Ints) -> Ints:
    """0 outside the regions, then 1, 2, ... in their order."""
    return zone & ((1 << REGION_BITS) - 1)


def in_area(zone: Ints, index: int) -> Mask:
    return np.asarray(zone & (1 << (REGION_BITS + index)) != 0)


def check_areas(areas: Sequence[Area], zone: Ints, boundaries: Collection[str]) -> None:
    """Refuse an area that has no cell of a finished mesh, or the name of one of its boundaries."""
    for index, area in enumerate(areas):
        if area.name in boundaries:
            raise name_taken(area.name)
        if not in_area(zone, index).any():
            raise InputError(
                f"{area.key} = {area.over[:200]!r}: the area is empty, as no part of the domain "
                "lies in it. Check the positions, the units, and the order in 'a - b'."
            )


def name_taken(name: str) -> InputError:
    """The refusal of an area whose figures could not be told from a boundary's."""
    return InputError(
        f"boundary.{name}: a boundary has that name already. 'over' needs a new one, as in "
        f"[boundary.{name}_leakage]."
    )
