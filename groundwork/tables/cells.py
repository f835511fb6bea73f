"""Split a text file into rows of cells, whatever its encoding and delimiter."""

import csv
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from groundwork.errors import InputError
from groundwork.tables.numbers import Row, is_number
from groundwork.text import decode, encoding_warnings, read_bytes

type Line = tuple[int, str]  # its number in the file, and its text

LONGEST_LINE = 10_000  # characters read of a table's row
SAMPLED = 200  # lines from the end, by which the delimiter is chosen
SPREADSHEET_ERROR = re.compile(r"#(N/A|NV\b|[A-Z/0]+[!?]|#{3,})")
_QUOTED_CELL = r'(?<![^,;\t|\n])"(?:[^"]|"")*+"(?![^,;\t|\n])'
_WHOLE_ROW = re.compile(rf"^(?:{_QUOTED_CELL}|[^\n])*+", re.MULTILINE)


@dataclass(frozen=True)
class Sheet:
    """The rows of a file that are not blank, as text. They include titles and comments."""

    path: Path
    rows: list[Row]
    delimiter: str
    warnings: tuple[str, ...]


def numbered_lines(text: str) -> Iterator[Line]:
    """The lines of a text, with plain minus signs and without invisible characters."""
    plain = text.replace("\u2212", "-").replace("\u200b", "").replace("\0", "")
    return enumerate(plain.split("\n"), start=1)


def is_blank(line: str) -> bool:
    """Whether a line holds nothing but delimiters and quotes."""
    return not re.search(r"[^\s,;|\"]", line)


def is_comment(line: str) -> bool:
    """Whether a line or its first cell starts with '#', other than in an error such as #REF!."""
    start = line.lstrip().removeprefix('"')
    return start.startswith("#") and not SPREADSHEET_ERROR.match(start)


def split_line(line: str, delimiter: str) -> list[str]:
    """A line's cells, which may be quoted. The delimiter " " is any run of spaces and tabs."""
    if delimiter == " ":
        line = " ".join(filter(None, line.strip().replace("\t", " ").split(" ")))
    cells = line.split(delimiter)
    if '"' in line:
        with suppress(csv.Error):  # a quote that is never closed
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _join_wrapped_cells(text: str) -> str:
    """Move the rest of a quoted cell with line breaks onto its first line, keeping line numbers."""
    if '"' not in text:
        return text
    return _WHOLE_ROW.sub(lambda row: row[0].replace("\n", " ") + "\n" * row[0].count("\n"), text)


def _delimiter(lines: list[Line], is_value: Callable[[str], bool]) -> str:
    """The delimiter that gives the most rows with two values or more."""

    def score(delimiter: str) -> tuple[int, int]:
        sample = [split_line(line, delimiter) for _, line in lines[-SAMPLED:]]
        counts = [(sum(map(is_value, cells)), sum(map(bool, cells))) for cells in sample]
        return sum(n >= 2 for n, _ in counts), sum(n >= max(every, 2) for n, every in counts)

    return max(";\t|, ", key=score)


def read_sheet(
    path: Path, most: float = np.inf, remedy: str = "", is_value: Callable[[str], bool] = is_number
) -> Sheet:
    """Read a table as text. With more than `most` rows of numbers it is refused, with `remedy`.

    `is_value` tells data from other text when the delimiter is chosen. It may admit dates and gaps.
    """
    content = read_bytes(path)
    text = _join_wrapped_cells(decode(content))
    if (count := len(re.findall(r"^[^#\n\d]*\d", text, re.MULTILINE))) > most:
        raise InputError(
            f"{path} has {count:,} rows of numbers, and the limit is {most:,}. {remedy}"
        )
    lines = [(n, line[:LONGEST_LINE]) for n, line in numbered_lines(text) if not is_blank(line)]
    delimiter = _delimiter(lines, is_value)
    rows = [(number, split_line(line, delimiter)) for number, line in lines]
    return Sheet(path, rows, delimiter, encoding_warnings(path, content))
