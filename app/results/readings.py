"""A solution's figures one by one, and laid out as summary.json has them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from app.results.evaluation import Evaluated
from app.results.quantities import QUANTITIES, SECTIONS, Address, Quantity, quantities_in
from app.results.scales import Scales
from groundwork.arrays import Floats

AGREES = 1e-9  # of a figure's scale

type Tree = dict[str, Any]


@dataclass(frozen=True)
class Figure:
    """One row's entry of one quantity."""

    quantity: Quantity
    row: int  # its place in the quantity's values
    address: Address
    is_given: bool  # by its condition, so that only its integration can be wrong

    @property
    def needs_dual(self) -> bool:
        return self.quantity.load is not None and not self.is_given

    def describe(self, solution: Evaluated) -> str:
        """Such as "the outflow of 'well'"."""
        return f"the {self.quantity.label}{self.quantity.section.describe(solution, self.row)}"


def figures_of(solution: Evaluated) -> list[Figure]:
    """All figures, section by section and row by row."""
    figures, conditions = [], [condition for _, condition in solution.problem.named]
    for section in SECTIONS:
        quantities = quantities_in(section)
        for name, row in section.rows(solution).items():
            for quantity in quantities:
                if quantity.applies is not None and not quantity.applies(conditions[row]):
                    continue
                address = quantity.address_in((section.key, *name))
                given = quantity.is_given is not None and quantity.is_given(conditions[row])
                figures.append(Figure(quantity, row, address, bool(given)))
    return figures


def by_quantity(figures: Sequence[Figure]) -> Iterator[tuple[Quantity, list[int], list[int]]]:
    """Each quantity among some figures, with their positions in that list, and their rows."""
    for quantity in QUANTITIES:
        if own := [i for i, figure in enumerate(figures) if figure.quantity is quantity]:
            yield quantity, own, [figures[i].row for i in own]


def values_of(figures: Sequence[Figure], solution: Evaluated) -> Floats:
    """The values of some figures that are numbers. Collective."""
    values = np.empty(len(figures))
    for quantity, positions, rows in by_quantity(figures):
        values[positions] = quantity.value(solution)[rows]
    return values


def nested(entries: Iterable[tuple[Address, Any]]) -> Tree:
    """Values by their addresses, as dicts and lists. Numbers in addresses must come in order."""
    tree: Tree = {}
    for address, value in entries:
        branch: Any = tree
        for key, following in zip(address, [*address[1:], None], strict=True):
            empty = value if following is None else [] if isinstance(following, int) else {}
            if isinstance(key, str):
                branch.setdefault(key, empty)
            elif key == len(branch):
                branch.append(empty)
            branch = branch[key]
    return tree


def flattened(tree: Any, address: Address = ()) -> Iterator[tuple[Address, Any]]:
    """The reverse of `nested`."""
    if isinstance(tree, dict | list):
        for key, branch in tree.items() if isinstance(tree, dict) else enumerate(tree):
            yield from flattened(branch, (*address, key))
    else:
        yield address, tree


def entry_at(tree: Mapping[str, Any], address: Address, default: Any = None) -> Any:
    """The value at an address, if there is one."""
    branch: Any = tree
    for key in address:
        try:
            branch = branch[key]
        except (KeyError, IndexError, TypeError):
            return default
    return branch


def read_figures(solution: Evaluated) -> Tree:
    """Every figure's value, by section. A section without rows is absent. Collective."""
    figures = figures_of(solution)
    values = {id(own): own.value(solution).tolist() for own, _, _ in by_quantity(figures)}
    return nested((own.address, values[id(own.quantity)][own.row]) for own in figures)


def given_figures(solution: Evaluated, scales: Scales) -> Tree:
    """The numbers that the case states for figures, where the result agrees. Collective."""
    figures = [figure for figure in figures_of(solution) if figure.is_given]
    entries = []
    for figure, value in zip(figures, values_of(figures, solution), strict=True):
        given_as, scale = figure.quantity.given_as, figure.quantity.scale
        assert given_as is not None
        assert scale is not None
        given = given_as(solution.problem.conditions[figure.row])
        if given is not None and abs(value - given) <= AGREES * max(scale(scales), abs(given)):
            entries.append((figure.address, given))
    return nested(entries)
