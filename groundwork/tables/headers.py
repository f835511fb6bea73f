"""Find a table's header, the names of its columns, and which of them hold the coordinates."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from groundwork.tables.cells import is_comment
from groundwork.tables.numbers import Row, is_number
from groundwork.units import length_unit

NAME, RADIUS = "name", "radius"
_LENGTHS = (
    {"x", "e", "east", "easting", "rechtswert"},
    {"y", "n", "north", "northing", "hochwert"},
)
_ANGLES = (
    {"lon", "lng", "long", "longitude", "longitud", "länge", "längengrad"},
    {"lat", "latitude", "latitud", "breite", "breitengrad"},
)
_HEIGHTS = ("z", "elevation", "height")
_ANGLE_UNITS = {"°", "º", "deg", "degree", "degrees", "dd", "grad", "degrés"}
_DEGREES = _ANGLE_UNITS.union(*_ANGLES)
_BRACKETED = re.compile(r"\s*[(\[\uff08](.*)[)\]\uff09]$")


@dataclass(frozen=True)
class Header:
    """The row that names a table's columns."""

    line: int  # the header's last, if a row of units follows the headings
    headings: list[str]
    axes: list[int]  # the columns that every row of data fills, such as x and y
    second_row: Sequence[str] = ()  # of units

    def stated_unit(self, column: int) -> str:
        """The text in brackets after a column's heading, and that in the row below it."""
        below = self.second_row[column].strip("()[]") if column < len(self.second_row) else ""
        return " ".join(filter(None, [in_brackets(self.headings[column]), below]))

    def unit(self, column: int) -> float | None:
        """A column's unit, if it is one of length. That of an axis needs no brackets: x_ft."""
        unit = length_unit(self.stated_unit(column))
        return unit or (length_unit(self.headings[column]) if column in self.axes else None)

    def in_degrees(self, column: int) -> bool:
        """Whether a column is headed as a longitude or a latitude."""
        return bool(
            _words(" ".join([self.headings[column], *self.second_row[column:][:1]])) & _DEGREES
        )


def in_brackets(heading: str) -> str:
    """The text in brackets at the end of a heading, which is its unit."""
    bracketed = _BRACKETED.search(heading)
    return bracketed[1] if bracketed else ""


def without_brackets(heading: str) -> str:
    """A heading without its unit."""
    return _BRACKETED.sub("", heading)


def _is_unit(cell: str) -> bool:
    return length_unit(cell.strip("()[]")) is not None or bool(_words(cell) & _ANGLE_UNITS)


def column_names(headings: Sequence[str]) -> list[str]:
    """Headings as formulas can use them: `Q (m3/d)` is Q, and `top level` is top_level."""
    names: list[str] = []
    for heading in headings:
        name = re.sub(r"\W+", "_", without_brackets(heading.lstrip("# "))).strip("_")
        name = name.lower() if name.lower() in (NAME, RADIUS) else name
        repeats = sum(other.split(" ")[0] == name for other in names)
        names.append(f"{name} ({repeats + 1})" if repeats else name)
    return names


def _words(heading: str) -> set[str]:
    return set() if is_number(heading) else set(re.findall(r"[a-zäé]+|[°º]", heading.lower()))


def _plane_axes(headings: list[str]) -> list[int] | None:
    """The columns whose headings have a word for x and for y. Lengths go before degrees."""
    words = list(map(_words, headings))
    either = [lengths | angles for lengths, angles in zip(_LENGTHS, _ANGLES, strict=True)]
    without_degrees = [set() if these & _DEGREES else these for these in words]
    for given, wanted in ((without_degrees, _LENGTHS), (words, _ANGLES), (words, either)):
        xs, ys = ([i for i, these in enumerate(given) if these & names] for names in wanted)
        if len(xs) == len(ys) == 1 and xs != ys:
            return xs + ys
    return None


def coordinate_columns(headings: list[str], dim: int) -> list[int] | None:
    """The columns of x, y and in 3D z, or None unless each has exactly one."""
    names = [name.lower() for name in column_names(headings)]
    if any(f"{axis} (2)" in names for axis in "xyz"[:dim]):
        return None
    plane = [names.index("x"), names.index("y")] if {"x", "y"} <= {*names} else None
    plane = plane or _plane_axes(headings)
    heights = [names.index(word) for word in _HEIGHTS if word in names][: dim - 2]
    return plane + heights if plane and len(plane + heights) == dim else None


def _holds_units(cells: list[str], header: Header) -> bool:
    """Whether a row gives units: for the axes or, if it leaves them empty, for other columns."""
    if for_axes := [cells[axis] for axis in header.axes if axis < len(cells) and cells[axis]]:
        return all(map(_is_unit, for_axes))
    return any(map(_is_unit, cells)) and not any(map(is_number, cells))


def find_header(rows: list[Row], axes_in: Callable[[list[str]], list[int] | None]) -> Header | None:
    """The last row before the data in which `axes_in` finds the columns that the table needs.

    The data start at the first row with a number in one of those columns.
    """
    header: Header | None = None
    for line, cells in rows:
        below = [cells[axis] for axis in header.axes if axis < len(cells)] if header else []
        if any(map(is_number, below)) and not cells[0].startswith("# "):
            return header
        if (
            header
            and not is_comment(cells[0])
            and _holds_units(cells, header)
            and not axes_in(cells)
        ):
            header = replace(header, line=line, second_row=cells)
            continue
        # In "# x y", the sign of the comment is no column.
        headings = cells[1:] if cells[0] == "#" and len(cells) > len(rows[-1][1]) else cells
        if axes := axes_in(headings):
            header = Header(line, headings, axes)
    # A row of data may have words such as North and East too.
    return None if header is None or any(map(is_number, header.headings)) else header
