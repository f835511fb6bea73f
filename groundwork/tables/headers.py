"""Find a table's header, the names of its columns, and which of them hold the coordinates."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from groundwork.tables.numbers import Row, is_number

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
_DEGREES = {"°", "º", "deg", "degree", "degrees", "dd", "grad", "degrés"}.union(*_ANGLES)
_LENGTH_UNIT = re.compile(r"[(\[]?(m|km|cm|mm|[uµμ]m|ft|metres?|meters?|feet)[)\]]?", re.IGNORECASE)
_BRACKETED = re.compile(r"\s*[(\[].*[)\]]$")


@dataclass(frozen=True)
class Header:
    """The row that names a table's columns."""

    line: int  # the header's last, if a row of units follows the headings
    headings: list[str]
    axes: list[int]  # the columns that every row of data fills, such as x and y


def column_names(headings: Sequence[str]) -> list[str]:
    """Headings as formulas can use them: `Q (m3/d)` is Q, and `top level` is top_level."""
    names: list[str] = []
    for heading in headings:
        name = re.sub(r"\W+", "_", _BRACKETED.sub("", heading.lstrip("# "))).strip("_")
        name = name.lower() if name.lower() in (NAME, RADIUS) else name
        repeats = sum(other.split(" ")[0] == name for other in names)
        names.append(f"{name} ({repeats + 1})" if repeats else name)
    return names


def _words(heading: str) -> set[str]:
    return set() if is_number(heading) else set(re.findall(r"[a-zäé]+|[°º]", heading.lower()))


def names_degrees(heading: str) -> bool:
    """Whether a heading says that its column is a longitude or a latitude."""
    return bool(_words(heading) & _DEGREES)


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


def find_header(rows: list[Row], axes_in: Callable[[list[str]], list[int] | None]) -> Header | None:
    """The last row before the data in which `axes_in` finds the columns that the table needs.

    The data start at the first row with a number in one of those columns.
    """
    header: Header | None = None
    for line, cells in rows:
        below = [cells[axis] for axis in header.axes if axis < len(cells)] if header else []
        if any(map(is_number, below)) and not cells[0].startswith("# "):
            return header
        if header and below and all(map(_LENGTH_UNIT.fullmatch, below)):
            header = Header(line, header.headings, header.axes)
            continue
        # In "# x y", the sign of the comment is no column.
        headings = cells[1:] if cells[0] == "#" and len(cells) > len(rows[-1][1]) else cells
        if axes := axes_in(headings):
            header = Header(line, headings, axes)
    # A row of data may have words such as North and East too.
    return None if header is None or any(map(is_number, header.headings)) else header
