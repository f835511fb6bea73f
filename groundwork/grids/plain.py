"""Grids in text: a plain table of numbers, or ESRI ASCII. What is ambiguous is refused."""

import csv
import re
from collections import Counter
from pathlib import Path

import numpy as np

from groundwork.arrays import Floats
from groundwork.errors import InputError
from groundwork.grids.contents import Contents, admit
from groundwork.text import read_text

type Line = tuple[int, str]  # its number in the file, and its text

CHARACTERS_PER_VALUE = 4  # of a typical short number, with its separator
SAMPLED = 50  # lines from the end, by which the separator is chosen
_NO_DATA = {"", "na", "n/a", "nan", "null", "none", "#n/a", "#nv"}
_ESRI_KEY = re.compile(
    r"\W*(ncols|nrows|[xy]ll(?:corner|cent(?:er|re))|cellsize|d[xy]|nodata(?:_value)?)"
    r"[\s,;|\"=]+(.*?)[\s,;|\"]*",
    re.IGNORECASE,
)
_COMMENT = re.compile(r"\s*\"?#(?!N/A|NV\b|[A-Z/0]+[!?]|#{3})")  # and not a spreadsheet's error
_NUMBER = re.compile(r"[+-]?[.,]?\d[\d.,' \u00a0\u202f\u2019]*([eEdD][+-]?\d+)?")
_GROUPING = "' \u00a0\u202f\u2019"
_WITH_MARK = {
    mark: re.compile(
        rf"[+-]?([1-9]\d{{0,2}}([{other}{_GROUPING}]\d{{3}})+|\d*)([{mark}]\d*)?([eEdD][+-]?\d+)?"
    )
    for mark, other in (".,", ",.")
}


def _separator(lines: list[Line]) -> str:
    """What parts the cells. A comma does only if nothing else does, as it may mark decimals."""
    sample = re.sub(r'"[^"]*"', "0", "\n".join(text for _, text in lines[-SAMPLED:]))
    rows = sample.split("\n")

    def usual(pattern: str) -> bool:
        return 2 * sum(re.search(pattern, row) is not None for row in rows) > len(rows)

    if usual(r"\d +[-+.\d]") and not usual(r"[;|]|\t.*\t$|\t\t|\d \d{3}\b.*\t"):
        return " "
    return next((mark for mark in ";|\t," if usual(re.escape(mark))), " ")


def _cells(text: str, separator: str) -> list[str]:
    if '"' in text:
        text = " ".join(text.split()) if separator == " " else text
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    else:
        cells = text.split(None if separator == " " else separator)
    return [cell.strip().lstrip("'") for cell in cells]


def _is_data(cells: list[str]) -> bool:
    """Whether a row is mostly numbers. One with a slip in it must not pass for a title."""
    words = [cell for cell in cells if cell]
    return 2 * sum(bool(_NUMBER.fullmatch(w)) or w.lower() in _NO_DATA for w in words) > len(words)


def _decimal_mark(path: Path, rows: dict[int, list[str]], separator: str) -> str:
    """The mark that fits every number."""
    commas = [(line, cell) for line, row in rows.items() for cell in row if "," in cell]
    commas = [(line, cell) for line, cell in commas if _NUMBER.fullmatch(cell)]
    if not commas:
        return "."
    numbers = [cell for row in rows.values() for cell in row if _NUMBER.fullmatch(cell)]
    misfits = {m: sum(not fit.fullmatch(n) for n in numbers) for m, fit in _WITH_MARK.items()}
    if not any(misfits.values()) and (separator != ";" or any("." in n for n in numbers)):
        raise InputError(
            f"{path}, line {commas[0][0]}: the comma in {commas[0][1]!r} could mark decimals or "
            "thousands. Save the file with decimal points and no thousands separators."
        )
    return min(",.", key=misfits.__getitem__)


def _number(cell: str, mark: str) -> float | None:
    if cell.lower() in _NO_DATA:
        return np.nan
    if not (_NUMBER.fullmatch(cell) and _WITH_MARK[mark].fullmatch(cell)):
        return None
    digits = re.sub(rf"[^\deEdD+\-{mark}]", "", cell)
    value = float(re.sub("[dD]", "e", digits.replace(",", ".")))
    return value if np.isfinite(value) else None


def _numbers(path: Path, line: int, cells: list[str], mark: str) -> Floats:
    if mark == "." and "_" not in "".join(cells):
        try:
            if not np.isinf(values := np.array(cells, dtype=float)).any():
                return values
        except ValueError:
            pass  # the slower way below knows more spellings, and finds the cell at fault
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
    separator = _separator(lines)
    rows = {line: _cells(text, separator) for line, text in lines}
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
    mark = _decimal_mark(path, rows, separator)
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
    skipped = {"are titles": titles, "are empty": [n for n in empty if first < n < max(rows)]}
    warnings = [
        f"{path.name}: the grid has {len(table)} rows, without {len(some)} line(s) that {what}, "
        f"from line {some[0]} on."
        for what, some in skipped.items()
        if some
    ]
    separator = _separator(lines)
    if (saved := len(_cells(dict(lines)[first], separator))) > width:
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
    if header.keys() & {"nodata", "nodata_value"}:
        # Writers round the mark to single precision in one place, and not in the other.
        mark = entry("nodata_value", "nodata")
        values[np.isclose(values, mark, rtol=1e-6 if abs(mark) > 1e30 else 0, atol=0)] = np.nan
    system = path.with_suffix(".prj")
    return Contents(
        table=values.reshape(count, columns),
        bounds=np.array([low, low + step * [columns, count]]),
        crs=read_text(system).strip() if system.is_file() else None,
    )


def read_plain(path: Path) -> Contents:
    """A table with its top row first, under an ESRI header or none. '#' marks a comment."""
    admit(path, path.stat().st_size / CHARACTERS_PER_VALUE)
    text = read_text(path).replace("\u2212", "-").replace("\u200b", "").replace("\0", "")
    header: dict[str, Line] = {}
    lines, empty = [], []
    for number, line in enumerate(text.split("\n"), start=1):
        if not re.search(r"[^\s,;|\"]", line):
            empty.append(number)
        elif _COMMENT.match(line):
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
