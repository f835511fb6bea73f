"""Refuse the rows of a spreadsheet that look like data and are not: totals and errors."""

import re
from pathlib import Path

import numpy as np

from groundwork.arrays import Floats
from groundwork.errors import InputError
from groundwork.tables.cells import SPREADSHEET_ERROR
from groundwork.tables.numbers import Row, is_number

SUM_ROUNDING = 1e-3  # a spreadsheet adds up more digits than it saves
LEAST_SUMMED = 5  # rows; among fewer, a corner is often the sum of the others by chance
_LABEL = re.compile(
    r"((grand|sub) ?-?)?(totals?|totale|totaal|sums?|summe|somme|suma|gesamt|Σ|mean|average"
    r"|mittelwert|moyenne) ?[:=]?",
    re.IGNORECASE,
)


def refuse_errors_and_totals(path: Path, rows: list[Row]) -> None:
    """Refuse a row that starts with an error such as #REF!, or is labelled as a total."""
    in_data = False  # a title may well say "Total: 45 points"
    for line, row in rows:
        if SPREADSHEET_ERROR.match(row[0]) and any(row[1:]):
            raise InputError(f"{path}, line {line}: {row[0]!r} is not a number. Mend that cell.")
        in_data = in_data or sum(map(is_number, row)) >= 2
        label = next(filter(_LABEL.fullmatch, row), None) if in_data else None
        if label and any(map(is_number, row)) and not row[0].startswith("#"):
            raise InputError(
                f"{path}, line {line}: the row {label!r} holds totals, not a point. Delete it."
            )


def refuse_unlabelled_total(path: Path, last_line: int, points: Floats) -> None:
    """Refuse a last point that is the sum of the others, and lies far from them."""
    others, last = points[:-1], points[-1]
    if len(others) < LEAST_SUMMED:
        return
    far = np.abs(last - others.mean(axis=0)).max() > np.ptp(others, axis=0).max()
    if far and np.abs(last - others.sum(axis=0)).max() <= SUM_ROUNDING * np.abs(last).max():
        raise InputError(
            f"{path}, line {last_line}: it is the sum of the rows above, so it looks like a row "
            "of totals, not a point. Delete it."
        )
