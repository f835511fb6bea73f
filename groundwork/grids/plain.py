"""Grids in text: a plain table of numbers, or ESRI ASCII. What is ambiguous is refused."""

import re
from collections import Counter
from pathlib import Path

import numpy as np

from groundwork.arrays import Floats
from groundwork.errors import InputError, counted
from groundwork.grids.contents import Contents, refuse_too_large, without_nodata
from groundwork.sidecars import read_prj
from groundwork.tables.cells import Line, is_blank, is_comment, numbered_lines, split_line
from groundwork.tables.numbers import decimal_mark, is_number, parse_number
from groundwork.text import read_text

CHARACTERS_PER_VALUE = 4  # of a typical short number, with its delimiter
ESRI_NODATA = -9999  # the format's default
SAMPLED = 50  # lines from the end, by which the delimiter is chosen
_NO_DATA = {"", "na", "n/a", "nan", "null", "none", "#n/a", "#nv"}
_ESRI_KEY = re.compile(
    r"\W*(ncols|nrows|[xy]ll(?:corner|cent(?:er|re))|cellsize|d[xy]|nodata(?:_value)?)"
    r"[\s,;|\"=]+(.*?)[\s,;|\"]*",
    re.IGNORECASE,
)


def _delimiter(lines: list[Line]) -> str:
    """The delimiter of the cells. A comma is the last choice, as it may mark decimals."""
    sample = re.sub(r'"[^"]*"', "0", "\n".join(text for _, text in lines[-SAMPLED:]))
    rows = sample.split("\n")

    def usual(pattern: str) -> bool:
        return 2 * sum(re.search(pattern, row) is not None for row in rows) > len(rows)

    if usual(r"\d +[-+.\d]") and not usual(r"[;|]|\t.*\t$|\t\t|\d \d{3}\b.*\t"):
        return " "
    return next((mark for mark in ";|\t," if usual(re.escape(mark))), " ")


def _cells(text: str, delimiter: str) -> list[str]:
    return split_line(" ".join(text.split()) if delimiter == " " else text, delimiter)


def _is_data(cells: list[str]) -> bool:
    """Whether a row is mostly numbers. Punctuation is ignored, so a typo makes no row a title."""
    words = [re.sub("[.,]", "", cell).lower() for cell in cells if cell]
    return 2 * sum(is_number(word) or word in _NO_DATA for word in words) > len(words)


def _number(cell: str, mark: str) -> float | None:
    """A cell's value: NaN if it marks missing data, and None if it is no finite number."""
    if cell.lower() in _NO_DATA:
        return np.nan
    value = parse_number(cell, mark)
    return None if value is None or np.isinf(value) else value


def _numbers(path: Path, line: int, cells: list[str], mark: str) -> Floats:
    if mark == "." and "_" not in "".join(cells):
        try:
            if not np.isinf(values := np.array(cells, dtype=float)).any():
                return values
        except ValueError:
            pass  # the slower path below accepts more spellings, and finds the bad cell
    numbers = [_number(cell, mark) for cell in cells]
    if None in numbers:
        column = numbers.index(None)
        raise InputError(
            f"{path}, line {line}, column {column + 1}: {cells[column][:40]!r} is not a number "
            "like the others. A grid holds only its values, with no labels and no totals."
        )
    return np.array(numbers, dtype=float)


def _parsed(path: Path, lines: list[Line]) -> tuple[dict[int, Floats], list[int]]:
    """The rows of numbers by their lines, and the lines of the titles above them."""
    delimiter = _delimiter(lines)
    rows = {line: _cells(text, delimiter) for line, text in lines}
    first = next((line for line, cells in rows.items() if _is_data(cells)), None)
    if first is None:
        raise InputError(
            f"{path}: found no table of numbers. A grid is such a table, or an ESRI ASCII, "
            "GeoTIFF or .npy file."
        )
    titles, rows = [n for n in rows if n < first], {n: r for n, r in rows.items() if n >= first}
    # A spreadsheet may save empty columns on either side.
    lead = min(next((i for i, cell in enumerate(row) if cell), len(row)) for row in rows.values())
    end = max(
        len(row) - next((i for i, c in enumerate(row[::-1]) if c), 0) for row in rows.values()
    )
    mark = decimal_mark(path, list(rows.items()), delimiter)
    return {n: _numbers(path, n, row[:end], mark)[lead:] for n, row in rows.items()}, titles


def _refuse_ragged(path: Path, rows: dict[int, Floats], width: int, expected: str) -> None:
    for line, row in rows.items():
        if len(row) != width:
            raise InputError(
                f"{path}, line {line}: the grid is ragged. This row has {len(row)} values, and "
                f"{expected} {width}."
            )


def _table(path: Path, lines: list[Line], empty: list[int]) -> Contents:
    rows, titles = _parsed(path, lines)
    width = Counter(map(len, rows.values())).most_common(1)[0][0]
    _refuse_ragged(path, rows, width, "others have")
    table, first = np.array(list(rows.values())), min(rows)
    if min(table.shape) > 2 and np.isnan(table[0, 0]) and (np.diff(table[0, 1:]) == 1).all():
        raise InputError(
            f"{path}, line {first}: this row numbers the columns. Save the values alone, with no "
            "header and no index."
        )
    skipped = {"title line": titles, "empty line": [n for n in empty if first < n < max(rows)]}
    warnings = [
        f"{path.name}: the grid has {len(table)} rows, without {counted(len(some), what)}, "
        f"from line {some[0]} on."
        for what, some in skipped.items()
        if some
    ]
    delimiter = _delimiter(lines)
    if (saved := len(_cells(dict(lines)[first], delimiter))) > width:
        warnings.append(
            f"{path.name}: the grid has {width} columns, without {saved - width} that are empty."
        )
    return Contents(table, warnings=tuple(warnings))


def _esri(path: Path, header: dict[str, Line], lines: list[Line]) -> Contents:
    def entry(*keys: str) -> float:
        if (key := next((key for key in keys if key in header), None)) is None:
            raise InputError(f"{path}: its ESRI ASCII header has no {' or '.join(keys)}.")
        line, text = header[key]
        value = _number(text, "," if "," in text else ".")
        if value is None or (np.isnan(value) and not key.startswith("nodata")):
            raise InputError(f"{path}, line {line}: {key} is {text[:40]!r}, which is no number.")
        if key in ("ncols", "nrows", "cellsize", "dx", "dy") and (
            value <= 0 or (key[0] == "n" and value % 1)
        ):
            raise InputError(f"{path}, line {line}: {key} cannot be {value:g}.")
        return value

    columns, count = int(entry("ncols")), int(entry("nrows"))
    step = np.array([entry("cellsize", "dx"), entry("cellsize", "dy")])
    low = np.array([entry(f"{a}llcorner", f"{a}llcenter", f"{a}llcentre") for a in "xy"])
    low -= step / 2 * [f"{a}llcorner" not in header for a in "xy"]
    rows, titles = _parsed(path, lines)
    if titles:
        raise InputError(f"{path}, line {titles[0]}: it is no key of the header, and no row.")
    values = np.concatenate(list(rows.values()))
    if len(rows) == count or len(values) != count * columns:  # else the rows are only wrapped
        _refuse_ragged(path, rows, columns, "ncols is")
    if len(values) != count * columns:
        raise InputError(f"{path}: it has {len(rows)} rows of values, and nrows is {count}.")
    stated = header.keys() & {"nodata", "nodata_value"}
    values = without_nodata(values, entry("nodata_value", "nodata") if stated else ESRI_NODATA)
    return Contents(
        table=values.reshape(count, columns),
        bounds=np.array([low, low + step * [columns, count]]),
        crs=read_prj(path),
    )


def read_plain(path: Path) -> Contents:
    """A table with its top row first, under an ESRI header or none. '#' marks a comment."""
    refuse_too_large(path, path.stat().st_size / CHARACTERS_PER_VALUE)
    header: dict[str, Line] = {}
    lines, empty = [], []
    for number, line in numbered_lines(read_text(path)):
        if is_blank(line):
            empty.append(number)
        elif is_comment(line):
            continue
        elif key := _ESRI_KEY.fullmatch(line):
            header[key[1].lower()] = (number, key[2])
        else:
            lines.append((number, line))
    if header.keys() & {"ncols", "nrows"}:
        last = max(number for number, _ in header.values())
        first = min(number for number, _ in header.values())
        if stray := [number for number, _ in lines if first < number < last]:
            raise InputError(f"{path}, line {stray[0]}: it is no key of an ESRI ASCII header.")
        return _esri(path, header, [line for line in lines if line[0] > last])
    return _table(path, sorted([*lines, *((n, key) for key, (n, _) in header.items())]), empty)
