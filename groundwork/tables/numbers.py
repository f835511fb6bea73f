"""The grammar of numbers in text files, shared by tables, grids and the attributes of maps.

A number has a decimal point or comma, and may have thousands separators and an exponent. One
file uses one decimal mark. A number that could be read in two ways is refused.
"""

import re
from collections.abc import Sequence
from pathlib import Path

from groundwork.errors import InputError

type Row = tuple[int, list[str]]  # a line's number and its cells

_SPACES_AND_APOSTROPHES = " \u00a0\u202f'\u2019"  # which separate thousands under either mark
_NUMBER = {
    mark: re.compile(
        r"'?[+-]?"  # a spreadsheet marks a number stored as text with an apostrophe
        rf"(([1-9]\d{{0,2}}([{other}{_SPACES_AND_APOSTROPHES}]\d{{3}})+|\d+)([{mark}]\d*)?"
        rf"|[{mark}]\d+)([eEdD][+-]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_TO_PYTHON = {
    mark: str.maketrans(f"{mark}dD", ".ee", other + _SPACES_AND_APOSTROPHES)
    for mark, other in (".,", ",.")
}


def is_number(cell: str, marks: str = ".,") -> bool:
    """Whether a cell is a number, with one of the given decimal marks."""
    return any(_NUMBER[mark].fullmatch(cell) for mark in marks)


def parse_number(cell: str, mark: str) -> float | None:
    """A cell's value, or None if it is no number with that decimal mark. It may be infinite."""
    return float(cell.translate(_TO_PYTHON[mark])) if is_number(cell, mark) else None


def ambiguous_comma(where: str, cell: str) -> InputError:
    """The error for a number such as 1,234 in a file that does not show its decimal mark."""
    return InputError(
        f"{where}: the comma in {cell!r} could mark decimals or thousands. "
        "Save the file with decimal points and no thousands separators."
    )


def decimal_mark(path: Path, rows: Sequence[Row], delimiter: str) -> str:
    """The decimal mark that fits most of the numbers. The caller refuses those that do not fit.

    If both marks fit all of them, a comma is taken for the mark only between semicolons.
    """
    if not any("," in cell or cell.count(".") > 1 for _, cells in rows for cell in cells):
        return "."
    numbers = [(line, cell) for line, cells in rows for cell in cells if is_number(cell)]
    misfits = {mark: sum(not is_number(cell, mark) for _, cell in numbers) for mark in ".,"}
    with_comma = next(((line, cell) for line, cell in numbers if "," in cell), None)
    if any(misfits.values()) or with_comma is None:
        return min(misfits, key=misfits.__getitem__)
    if delimiter != ";" or any("." in cell for _, cell in numbers):
        raise ambiguous_comma(f"{path}, line {with_comma[0]}", with_comma[1])
    return ","
