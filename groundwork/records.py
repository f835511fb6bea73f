"""Read a table whose rows are points with further columns, such as wells with their rates."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from groundwork.arrays import Floats
from groundwork.errors import InputError, suggestion
from groundwork.tables import (
    Row,
    decimal_mark,
    in_lengths,
    is_number,
    named_columns,
    numbers_in,
    refuse_long_table,
    refuse_other_rows,
    refuse_totals,
    split_rows,
)
from groundwork.text import decode, encoding_warnings, read_bytes

type Selection = Mapping[str, object]  # for each attribute, its value or a list of them

NAME, RADIUS = "name", "radius"
UNKNOWN = ""  # the decimal mark of a table whose numbers do not show theirs
MOST_LISTED = 30  # values, in a message
_HEIGHTS = ("z", "elevation", "height")
_LENGTH_UNIT = re.compile(r"[(\[]?(m|km|cm|mm|[uµμ]m|ft|metres?|meters?|feet)[)\]]?", re.IGNORECASE)
_QUOTED_CELL = r'(?<![^,;\t|\n])"(?:[^"]|"")*+"(?![^,;\t|\n])'
_WHOLE_ROW = re.compile(rf"^(?:{_QUOTED_CELL}|[^\n])*+", re.MULTILINE)
_UNIT = re.compile(r"\s*[(\[].*[)\]]$")


@dataclass(frozen=True)
class Records:
    """Points, with columns of text that are read as numbers only if they are used."""

    path: Path
    points: Floats
    labels: Sequence[str]  # where each row is in the file, such as "line 7"
    columns: Mapping[str, Sequence[str]]
    mark: str = "."  # of decimals
    warnings: tuple[str, ...] = ()

    def where(self, row: int) -> str:
        """A row, as a message names it."""
        return f"{self.path}, {self.labels[row]}"

    def number(self, column: str, row: int) -> float:
        """One cell's value."""
        if f"{column} (2)" in self.columns:
            raise InputError(f"{self.path}: two columns are headed '{column}'. Rename one.")
        cell = self.columns[column][row]
        if self.mark == UNKNOWN and "," in cell and is_number(cell):
            raise InputError(
                f"{self.where(row)}: the comma in {cell!r} could mark decimals or thousands. "
                "Save the file with decimal points and no thousands separators."
            )
        if not is_number(cell, mark := self.mark or "."):
            raise InputError(
                f"{self.where(row)}: its {column} is {repr(cell[:40]) if cell else 'empty'}, and "
                f"must be a number, with {mark!r} as its decimal mark."
            )
        if not np.isfinite(value := numbers_in([cell], mark)[0]):
            raise InputError(f"{self.where(row)}: its {column}, {cell[:40]!r}, is too large.")
        return float(value)

    def numbers(self, column: str) -> Floats:
        """A whole column's values."""
        return np.array([self.number(column, row) for row in range(len(self.labels))])


def as_text(value: object) -> str:
    """An attribute as a table would show it. A missing one is empty."""
    if isinstance(value, float):
        return "" if np.isnan(value) else repr(value).removesuffix(".0")
    return "" if value is None else str(value).strip()


def column_names(headings: Sequence[str]) -> list[str]:
    """Headings as formulas can use them: `Q (m3/d)` is Q, and `top level` is top_level."""
    names: list[str] = []
    for heading in headings:
        name = re.sub(r"\W+", "_", _UNIT.sub("", heading.lstrip("# "))).strip("_")
        name = name.lower() if name.lower() in (NAME, RADIUS) else name
        repeats = sum(other.split(" ")[0] == name for other in names)
        names.append(f"{name} ({repeats + 1})" if repeats else name)
    return names


def check_names(records: Records) -> Records:
    """The records, unless their column of names has a gap or a repeat."""
    if f"{NAME} (2)" in records.columns:
        raise InputError(f"{records.path}: two columns are headed '{NAME}'. Rename one.")
    first: dict[str, int] = {}
    for row, name in enumerate(records.columns.get(NAME, ())):
        if not name:
            raise InputError(f"{records.where(row)}: its name is empty. Each row needs its own.")
        if first.setdefault(name, row) != row:
            raise InputError(
                f"{records.where(row)}: the name {name[:40]!r} is repeated from "
                f"{records.labels[first[name]]}. Each row needs its own."
            )
    return records


def selected(
    path: Path, attributes: Mapping[str, Sequence[object]], count: int, select: Selection
) -> list[int]:
    """The rows that have all the wanted attributes. Each wanted value must occur."""
    rows = list(range(count))
    for key, wanted in select.items():
        if key not in attributes:
            raise InputError(
                f"select: {path} has no attribute {key!r}. {suggestion(key, attributes)}"
            )
        texts = list(map(as_text, attributes[key]))
        present = dict.fromkeys(texts[row] for row in rows)
        values = list(map(as_text, wanted if isinstance(wanted, list) else [wanted]))
        if missing := [value for value in values if value not in present]:
            listed = ", ".join(repr(text[:40]) for text in sorted(present)[:MOST_LISTED])
            raise InputError(
                f"select: nothing in {path} has {key} = {missing[0]!r}"
                f"{' among what the other keys select' if len(rows) < count else ''}. "
                f"The values are: {listed}{', ...' if len(present) > MOST_LISTED else '.'}"
            )
        rows = [row for row in rows if texts[row] in values]
    return rows


def _unwrapped(text: str) -> str:
    """The text with each row on its first line, though its quoted cells have several."""
    return _WHOLE_ROW.sub(lambda row: row[0].replace("\n", " ") + "\n" * row[0].count("\n"), text)


def _axes(headings: list[str], dim: int) -> list[int] | None:
    """The columns of the coordinates, if this row is the header."""
    names = [name.lower() for name in column_names(headings)]
    if "x (2)" in names or "y (2)" in names or "z (2)" in names[: len(names) * (dim == 3)]:
        return None
    plane = [names.index("x"), names.index("y")] if {"x", "y"} <= {*names} else None
    plane = plane or named_columns(headings)
    heights = [names.index(word) for word in _HEIGHTS if word in names][: dim - 2]
    return plane + heights if plane and len(plane + heights) == dim else None


def _header(path: Path, rows: list[Row], dim: int) -> tuple[int, list[str], list[int]]:
    """The header's line and cells, and the columns of the coordinates."""
    found = None
    for line, cells in rows:
        headings = cells[1:] if cells[0] == "#" and len(cells) > len(rows[-1][1]) else cells
        if axes := _axes(headings, dim):
            found = line, headings, axes
        elif found and sum(map(is_number, cells)) >= dim:
            break
    if found is None:
        wanted = ", ".join("xyz"[:dim])
        raise InputError(
            f"{path}: found no header with one column each for {wanted}, and rows below it. "
            f"Begin the table with a row such as: name, {wanted}, radius."
        )
    return found


def _data_rows(
    path: Path, rows: list[Row], names: list[str], axes: list[int]
) -> tuple[list[Row], tuple[str, ...]]:
    """The rows below the header, filled up to its width, and a warning for those commented out."""
    data: list[Row] = []
    hidden: list[int] = []
    for line, given in rows:
        cells = given + [""] * (len(names) - len(given))
        numbered = names[0] == NAME and re.fullmatch(r"#\d+", cells[0])  # as in well #7
        if cells[0].startswith("#") and not numbered:
            hidden += [line] * (names[0] == NAME and all(is_number(cells[i]) for i in axes))
        elif not data and all(_LENGTH_UNIT.fullmatch(cells[axis]) for axis in axes):
            continue  # the header's second row
        elif any(cells[len(names) :]):
            raise InputError(
                f"{path}, line {line}: it has more columns than the header. Put text with commas "
                "in quotes; with decimal commas, separate the columns by ';'."
            )
        else:
            data.append((line, cells))
    if not data:
        raise InputError(f"{path}: there are no rows below its header.")
    warning = f"{path.name}: {len(hidden)} row(s) begin with '#', and are skipped as comments"
    return data, tuple(f"{warning}, from line {line} on." for line in hidden[:1])


def _mark(path: Path, data: list[Row], names: list[str], axes: list[int], delimiter: str) -> str:
    """The decimal mark of the coordinates and, as far as they agree, of the other columns."""
    cells = [(line, row[axis]) for line, row in data for axis in axes if is_number(row[axis])]
    mark = decimal_mark(path, cells, delimiter)
    for column in sorted(range(len(names)), key=lambda index: names[index] != RADIUS):
        own = [(line, row[column]) for line, row in data if is_number(row[column])]
        if names[column] != NAME:
            with suppress(InputError):  # it may never be used
                mark, cells = decimal_mark(path, cells + own, delimiter), cells + own
    proven = any(not is_number(cell, ",") for _, cell in cells)
    return mark if mark == "," or proven else UNKNOWN


def read_records(
    path: Path, dim: int, select: Selection, crs: str | None, most: int, remedy: str
) -> Records:
    """The selected rows of a table with a header. More than `most` are refused, with a remedy."""
    content = read_bytes(path)
    text = _unwrapped(decode(content))
    refuse_long_table(path, text, most, remedy)
    rows, delimiter = split_rows(text)
    header, headings, axes = _header(path, rows, dim)
    names, below = column_names(headings), [row for row in rows if row[0] > header]
    refuse_other_rows(path, below)
    data, warnings = _data_rows(path, below, names, axes)
    attributes = {
        key: [cells[index] for _, cells in data]
        for keys in (names, headings)
        for index, key in enumerate(keys)
    }
    data = [data[row] for row in selected(path, attributes, len(data), select)]
    records = Records(
        path,
        np.zeros((len(data), dim)),
        [f"line {line}" for line, _ in data],
        {name: [cells[index] for _, cells in data] for index, name in enumerate(names) if name},
        _mark(path, data, names, axes, delimiter),
    )
    points = np.column_stack([records.numbers(names[axis]) for axis in axes])
    refuse_totals(path, data[-1][0], points)
    points, doubts = in_lengths(path, [headings[axis] for axis in axes[:2]], points, crs)
    warnings += encoding_warnings(path, content) + doubts
    return check_names(replace(records, points=points, warnings=warnings))
