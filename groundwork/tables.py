"""Read a table of x and y. What is ambiguous is refused, with its line."""

import csv
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from groundwork.arrays import Floats
from groundwork.errors import InputError
from groundwork.maps.systems import WGS84, projected, system_of
from groundwork.text import decode, encoding_warnings, read_bytes

type Row = tuple[int, list[str]]  # a line's number and its cells

_LENGTHS = (
    {"x", "e", "east", "easting", "rechtswert"},
    {"y", "n", "north", "northing", "hochwert"},
)
_ANGLES = (
    {"lon", "lng", "long", "longitude", "longitud", "länge", "längengrad"},
    {"lat", "latitude", "latitud", "breite", "breitengrad"},
)
_DEGREES = {"°", "º", "deg", "degree", "degrees", "dd", "grad", "degrés"}.union(*_ANGLES)
_SUMMARY = re.compile(
    r"((grand|sub) ?-?)?(totals?|totale|totaal|sums?|summe|somme|suma|gesamt|Σ|mean|average"
    r"|mittelwert|moyenne) ?[:=]?",
    re.IGNORECASE,
)
SUM_ROUNDING = 1e-3  # a spreadsheet adds up more digits than it saves
LEAST_SUMMED = 5  # rows; among fewer, a corner is often the sum of the others by chance
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|[A-Z/0]+[!?]|#{4,})")  # which is no comment
_GROUPING = "[ \u00a0\u202f'\u2019]"
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(([1-9]\d{{0,2}}(({other}|{_GROUPING})\d{{3}})+|\d+)([{mark}]\d*)?|[{mark}]\d+)"
        r"([eEdD][+-]?\d+)?"
    )
    for mark, other in ((".", ","), (",", r"\."))
}


@dataclass(frozen=True)
class PointTable:
    """The points in a file, and any reasons to doubt them."""

    points: Floats  # (n, 2)
    warnings: tuple[str, ...]


def is_number(cell: str, marks: str = ".,") -> bool:
    """Whether a cell is a number, with one of some decimal marks."""
    return any(_NUMBER[mark].fullmatch(cell) for mark in marks)


def numbers_in(cells: list[str], mark: str) -> Floats:
    """The values of cells that are numbers with a decimal mark."""
    digits = [re.sub(rf"[^\deEdD+\-{mark}]", "", cell) for cell in cells]
    return np.array([float(re.sub("[dD]", "e", d.replace(",", "."))) for d in digits])


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = re.sub(r"[ \t]+", " ", line.strip())
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def split_rows(text: str) -> tuple[list[Row], str]:
    """The rows that are not blank, split by the delimiter that makes the most numbers of them."""
    lines = [
        (number, line.replace("\u2212", "-").replace("\u200b", "").replace("\0", "")[:10_000])
        for number, line in enumerate(text.split("\n"), start=1)
        if re.search(r"[^\s,;|\"]", line)
    ]

    def score(delimiter: str) -> tuple[int, int]:
        sample = [[c for c in _split(line, delimiter) if c] for _, line in lines[-200:]]
        counts = [(sum(map(is_number, cells)), len(cells)) for cells in sample]
        return sum(n >= 2 for n, _ in counts), sum(n == every >= 2 for n, every in counts)

    delimiter = max(";\t|, ", key=score)
    return [(number, _split(line, delimiter)) for number, line in lines], delimiter


def _words(cell: str) -> set[str]:
    return set(re.findall(r"[a-zäé]+|[°º]", cell.lower()))


def named_columns(cells: list[str]) -> list[int] | None:
    """The columns headed as x and y. Where a table has both, lengths go before degrees."""
    words = [_words(cell) for cell in cells if cell != "#"]
    any_kind = [lengths | angles for lengths, angles in zip(_LENGTHS, _ANGLES, strict=True)]
    lengths = [set() if these & _DEGREES else these for these in words]
    for heads, headings in ((lengths, _LENGTHS), (words, _ANGLES), (words, any_kind)):
        found = [[i for i, these in enumerate(heads) if these & names] for names in headings]
        if len(found[0]) == len(found[1]) == 1 and found[0] != found[1]:
            return [found[0][0], found[1][0]]
    return None


def _plain_columns(path: Path, rows: list[Row]) -> list[int]:
    """The two columns of numbers, a running number or a constant height aside."""
    width = max(len(cells) for _, cells in rows)
    table = [[cells[i] if i < len(cells) else "" for _, cells in rows] for i in range(width)]
    columns = [i for i in range(width) if 2 * sum(map(is_number, table[i])) > len(rows)]
    if len(columns) > 2:
        counters = [[str(n + first) for n in range(len(rows))] for first in (0, 1)]
        columns = [i for i in columns if table[i] not in counters and len(set(table[i])) > 1]
    if len(columns) != 2:
        raise InputError(
            f"{path}, line {rows[0][0]}: cannot tell which columns are x and y. Keep two columns "
            "of numbers, or head them 'x' and 'y'. With decimal commas, separate them by ';'."
        )
    return columns


def decimal_mark(path: Path, cells: list[tuple[int, str]], delimiter: str) -> str:
    """The decimal mark that fits every number."""
    misfits = {
        mark: [(line, cell) for line, cell in cells if not pattern.fullmatch(cell)]
        for mark, pattern in _NUMBER.items()
    }
    if misfits["."] and misfits[","]:
        line, cell = min(misfits.values(), key=len)[0]
        raise InputError(
            f"{path}, line {line}: {cell[:40]!r} is not a number like the others. "
            "Every row after the header needs an x and a y, with one kind of decimal mark."
        )
    if misfits["."] or misfits[","]:
        return "," if misfits["."] else "."
    with_comma = [(line, cell) for line, cell in cells if "," in cell]
    if with_comma and delimiter != ";":
        line, cell = with_comma[0]
        raise InputError(
            f"{path}, line {line}: the comma in {cell!r} could mark decimals or thousands. "
            "Save the file with decimal points and no thousands separators."
        )
    return "," if with_comma and not any("." in cell for _, cell in cells) else "."


def refuse_other_rows(path: Path, rows: list[Row]) -> None:
    """Refuse a spreadsheet's errors, and its rows of totals, which would pass for points."""
    begun = False  # a title may well say "Total: 45 points"
    for line, row in rows:
        if _SPREADSHEET_ERROR.fullmatch(row[0]) and any(row[1:]):
            raise InputError(f"{path}, line {line}: {row[0]!r} is not a number. Mend that cell.")
        begun = begun or sum(map(is_number, row)) >= 2
        label = next(filter(_SUMMARY.fullmatch, row), None) if begun else None
        if label and any(map(is_number, row)) and not row[0].startswith("#"):
            raise InputError(
                f"{path}, line {line}: the row {label!r} holds totals, not a point. Delete it."
            )


def _ends_in_totals(points: Floats) -> bool:
    """Whether the last point is the sum of the others, and lies far from them."""
    others, last = points[:-1], points[-1]
    if len(others) < LEAST_SUMMED:
        return False
    far = np.abs(last - others.mean(axis=0)).max() > np.ptp(others, axis=0).max()
    return bool(
        far and np.abs(last - others.sum(axis=0)).max() <= SUM_ROUNDING * np.abs(last).max()
    )


def refuse_totals(path: Path, last_line: int, points: Floats) -> None:
    """Refuse a last row of totals that has no label."""
    if _ends_in_totals(points):
        raise InputError(
            f"{path}, line {last_line}: it is the sum of the rows above, so it looks like a row "
            "of totals, not a point. Delete it."
        )


def refuse_long_table(path: Path, text: str, most: float, remedy: str) -> None:
    """Refuse more than `most` rows of numbers, before the slow work."""
    if (count := len(re.findall(r"^[^#\n\d]*\d", text, re.MULTILINE))) > most:
        raise InputError(
            f"{path} has {count:,} rows of numbers, and the limit is {most:,}. {remedy}"
        )


def in_lengths(
    path: Path, headings: list[str], points: Floats, crs: str | None
) -> tuple[Floats, tuple[str, ...]]:
    """The points, projected to `crs` if they are headed as degrees; and any warnings."""
    marked = [heading for heading in headings if _words(heading) & _DEGREES]
    if not marked or np.abs(points[:, :2]).max() > 360:
        return points, ()
    finding = f"{path.name}: the heading {marked[0][:40]!r} suggests degrees"
    if crs is None:
        return points, (
            f"{finding}, but the numbers are taken as lengths, which distorts the shape. Project "
            "the points to metres first, as in UTM, or name a projection with the case's 'crs'.",
        )
    points, warnings = projected(path, points, system_of(WGS84, path), crs)
    return points, (f"{finding}. They are taken as WGS 84, and projected to 'crs'.", *warnings)


def read_points(path: Path) -> Floats:
    """The points in a file, (n, 2)."""
    return read_table(path).points


def read_table(
    path: Path, most: float = np.inf, remedy: str = "", crs: str | None = None, least: int = 3
) -> PointTable:
    """A file's points. Titles and a header may precede them; '#' marks a comment.

    A file with more than `most` rows of numbers is refused with `remedy`, before the slow work.
    """
    content = read_bytes(path)
    text = decode(content)
    refuse_long_table(path, text, most, remedy)
    rows, delimiter = split_rows(text)
    refuse_other_rows(path, rows)
    data = [row for row in rows if not row[1][0].startswith("#")]
    full = [row for row in data if sum(map(is_number, row[1])) >= 2]
    if len(full) < least:
        count = "two" if least == 2 else "three"
        raise InputError(f"{path}: found no table of x and y with {count} rows at least.")

    # The header is the last line without a number in the first half of the table.
    middle = full[len(full) // 2][0]
    heads = [row for row in rows if row[0] < middle and not any(map(is_number, row[1]))]
    named = [(line, found) for line, cells in heads if (found := named_columns(cells))]
    if named:
        header, columns = named[0]
        width = len(next(cells for line, cells in heads if line == header))
        if long := [line for line, cells in full if any(map(is_number, cells[width:]))]:
            raise InputError(
                f"{path}, line {long[0]}: it has more columns than the header. "
                "With decimal commas, separate the columns by ';'."
            )
    else:
        header = max((line for line, _ in heads if line < full[0][0]), default=0)
        columns = _plain_columns(path, [row for row in full if row[0] > header])
    cells = [
        (line, row[column] if column < len(row) else "")
        for line, row in data
        if line > header and (line >= full[0][0] or any(map(is_number, row)))
        for column in columns
    ]
    mark = decimal_mark(path, cells, delimiter)
    points = numbers_in([cell for _, cell in cells], mark)
    if not np.isfinite(points).all():
        line, cell = cells[int(np.argmin(np.isfinite(points)))]
        raise InputError(f"{path}, line {line}: {cell!r} is too large.")
    refuse_totals(path, cells[-1][0], pairs := points.reshape(-1, 2))
    above = [[cell for cell in row if cell != "#"] for line, row in heads if line == header]
    headings = [row[column] for row in above for column in columns if column < len(row)]
    pairs, doubts = in_lengths(path, headings, pairs, crs)
    return PointTable(pairs, encoding_warnings(path, content) + doubts)
