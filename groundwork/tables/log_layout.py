"""Find the header of a table of values in time, its rows of data, and what each column holds."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from groundwork.errors import InputError, counted, suggestion
from groundwork.tables.cells import SAMPLED, SPREADSHEET_ERROR, Sheet, is_comment
from groundwork.tables.dates import is_clock, is_date, time_unit
from groundwork.tables.headers import Header, without_brackets
from groundwork.tables.numbers import Row, is_number

DATE, CLOCK, NUMBER, TEXT, GAP = "date", "clock", "number", "text", "gap"
LONGEST_DATE = 6  # words, as in "Tue 5 Mar 2024 10:00 AM"
DATE_WORDS = re.compile(r"\b(date|datum|fecha|data(?=\W*$)|(date|time) ?(time|stamp))\b")
_TIME_WORDS = re.compile(r"\b(time|elapsed|duration|(uhr)?zeit|tijd|temps|tiempo|heure|hora)\b")
_COUNTERS = {"", "#", "no", "no.", "nr", "nr.", "n", "id", "index", "record", "row", "scan"}
_GAP = re.compile(r"[-–—.?*]*|nan?|n/a|n\.a\.|null|none|missing|no ?data", re.IGNORECASE)
_BELOW_HEADING = re.compile(r"\W*|[(\[].*|ts|\d+[dsn]|.*(yy|jj|hh).*", re.IGNORECASE)


@dataclass(frozen=True)
class Layout:
    """A table's rows of data, all of one width. Its header's `axes` hold their times."""

    header: Header
    rows: list[Row]
    kind: str  # of its times
    others: list[int]  # the columns that are not about time, and do not count the rows
    warnings: tuple[str, ...]


def is_gap(cell: str) -> bool:
    """Whether a cell is empty, or marks a missing reading."""
    return bool(_GAP.fullmatch(cell) or SPREADSHEET_ERROR.match(cell))


def kind_of(cell: str) -> str:
    """What a cell holds."""
    tests = ((NUMBER, is_number), (GAP, is_gap), (DATE, is_date), (CLOCK, is_clock))
    return next((kind for kind, test in tests if test(cell)), TEXT)


def plain(heading: str) -> str:
    """A heading's words in lower case: those of `ElapsedTime_min` are "elapsed time min"."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", heading).lower().strip("# ")


def _names_time(heading: str) -> bool:
    words = plain(without_brackets(heading))
    is_unit = len(words) > 2 and time_unit(words) is not None
    return bool(is_unit or DATE_WORDS.search(words) or _TIME_WORDS.search(words))


def _is_time_heading(cell: str) -> bool:
    return _names_time(cell) or plain(without_brackets(cell)) == "t"


def _rejoined(cells: list[str]) -> list[str]:
    """The cells of a row that was split at spaces, with its dates and headings whole again."""
    joined: list[str] = []
    text = " ".join(cells)
    if any(map(is_number, cells)) and not is_comment(text) and kind_of(cells[-1]) != TEXT:
        while cells:
            ends = range(min(len(cells) - 1, LONGEST_DATE), 1, -1)
            dated = (n for n in ends if len(text) > 8 and is_date(" ".join(cells[:n])))
            end = next(dated, 1)
            joined, cells = [*joined, " ".join(cells[:end])], cells[end:]
        return joined
    if is_date(text) or is_date(" ".join(cells[:-1])):
        return [text] if is_date(text) else [" ".join(cells[:-1]), cells[-1]]
    comment, text = "# " * is_comment(text), text.lstrip("# ")
    text = re.sub(r"(?i)\b(date|datum) (time|zeit)\b", r"\1_\2", text)
    joined = re.split(r"[,;] ", text) if re.search(r"[,;] ", text) else []
    joined = joined or re.findall(r"\S+(?: [(\[].*?[)\]])?", text) or [""]
    return [comment + joined[0], *joined[1:]]


def _column_kinds(rows: list[Row]) -> list[str]:
    """What each column mostly holds, judged by the last rows that look like data."""
    sample = [list(map(kind_of, cells)) for _, cells in rows[-SAMPLED:] if not is_comment(cells[0])]
    sample = [kinds for kinds in sample if sum(kind not in (TEXT, GAP) for kind in kinds) >= 2] or [
        kinds for kinds in sample if DATE in kinds or NUMBER in kinds
    ]
    sample = sample[len(sample) // 2 :]  # in a short table, the preamble has a say too
    columns = [
        Counter(kinds[column] for kinds in sample if column < len(kinds) and kinds[column] != GAP)
        for column in range(max(map(len, sample), default=0))
    ]
    return [max(counts, key=counts.__getitem__, default=GAP) for counts in columns]


def _header(above: list[Row], anchor: int) -> Header | None:
    """The last row before the data or, past rows of units and comments, one that names a time."""
    above = [(line, cells) for line, cells in above if len(cells) > 1 and any(cells[1:])]
    found = None
    units: list[str] = []
    for index in range(len(above) - 1, -1, -1):
        cells = above[index][1]
        own = cells[anchor] if anchor < len(cells) else ""
        is_units = bool(_BELOW_HEADING.fullmatch(own) or time_unit(own))
        if any(map(_is_time_heading, cells)):
            found = Header(above[index][0], cells, [], units)
            if not time_unit(own):
                break
        elif not is_units and not is_comment(cells[0]):
            break
        units = units if is_comment(cells[0]) and not is_units else cells
    uncommented = [row for row in above if not is_comment(row[1][0])] or above
    return found or (Header(*uncommented[-1], []) if above else None)


def column_of(key: str, name: str, sheet: Sheet, header: Header, among: Sequence[int]) -> int:
    """The column that a case's key names, by its heading with or without the unit."""
    for spelling in (str, without_brackets):
        found = [own for own in among if spelling(header.headings[own]) == name.strip()]
        if len(found) > 1:
            raise InputError(f"{sheet.path}: two columns are headed {name!r}. Rename one.")
        if found:
            return found[0]
    hint = suggestion(name, [without_brackets(header.headings[own]) for own in among])
    raise InputError(f"{sheet.path} has no column {name!r} that can serve as '{key}'. {hint}")


def _time_columns(
    header: Header, kinds: list[str], usable: list[int], has_start: bool
) -> list[int]:
    """The columns that could hold the times. Dates go first if the case has a start."""
    dates, clocks, numbers = ([c for c in usable if kinds[c] == k] for k in (DATE, CLOCK, NUMBER))
    named = [column for column in numbers if _names_time(header.headings[column])]
    if dates and (has_start or not named):
        return dates
    serials = [c for c in named if DATE_WORDS.search(plain(header.headings[c]))]
    if serials and (has_start or serials == named):
        return serials
    lower_t = [c for c in usable if re.match(r"t(\b|_)", header.headings[c])]
    faulty = [c for c in usable if _names_time(header.headings[c])]  # and are refused when read
    return [c for c in named if c not in serials] or clocks or (lower_t + faulty + numbers)[:1]


def _counts_rows(rows: list[Row], column: int) -> bool:
    cells = [cells[column] for _, cells in rows[:SAMPLED] if not is_comment(cells[0])][:-1]
    steps = {int(cell) - n if cell.isdecimal() else None for n, cell in enumerate(cells)}
    return len(steps) == 1 and None not in steps


def _data_rows(sheet: Sheet, rows: list[Row], header: Header) -> tuple[list[Row], list[int]]:
    """The rows that have a time, and the lines of the notes among them."""
    data, notes = [], []
    for line, cells in rows:
        when = cells[header.axes[0]]
        if is_comment(cells[0]) or cells[1:] == header.headings[1:]:
            continue
        if not when[:1].isdigit() and not any(is_number(c) or is_date(c) for c in cells):
            notes.append(line)
        elif any(cells[len(header.headings) :]):
            raise InputError(
                f"{sheet.path}, line {line}: it has more columns than the header. Put text with "
                "commas in quotes; with decimal commas, separate the columns by ';'."
            )
        else:
            data.append((line, cells))
    return data, notes


def _first_data_row(rows: list[Row], kinds: list[str], anchor: int) -> int:
    """The first row with a time in the column `anchor`, or with a faulty one below the header."""

    def has_time(cells: list[str]) -> bool:
        if len(cells) <= max(anchor, 1) or is_comment(cells[0]) or _names_time(cells[0]):
            return False
        return kind_of(cells[anchor]) == kinds[anchor] or bool(re.match(r"\d+\W\d", cells[anchor]))

    first = next((index for index, (_, cells) in enumerate(rows) if has_time(cells)), 0)
    for index in range(first - 1, -1, -1):
        cells = rows[index][1]
        if len(cells) != len(kinds) or is_comment(cells[0]):
            break
        if any(map(_is_time_heading, cells)):
            return index + 1 if any(map(is_number, rows[index + 1][1])) else first
        if not any(map(is_number, cells)):
            break
        if index == 0 and not all(cell.isdecimal() for cell in cells if is_number(cell)):
            return 0 if first == 1 else first  # such numbers are not the names of wells
    return first


def _headed(sheet: Sheet) -> tuple[Header, list[Row], list[str], list[str]]:
    """The header, the rows below it, each column's kind, and warnings.

    The columns of a table with no header are called 1, 2, and so on.
    """
    rows = sheet.rows
    if sheet.delimiter == " ":
        rows = [(line, _rejoined(cells)) for line, cells in rows]
    kinds = _column_kinds(rows)
    anchor = next((kinds.index(kind) for kind in (DATE, CLOCK, NUMBER) if kind in kinds), None)
    if anchor is None or len(kinds) < 2:
        last = "".join(f" Its last is {sheet.delimiter.join(own)[:60]!r}." for _, own in rows[-1:])
        raise InputError(
            f"{sheet.path}: found no rows with a time and a value.{last} A time is a number, or a "
            "date with its year, such as 2024-03-25 14:30 or March 2024."
        )
    first = _first_data_row(rows, kinds, anchor)
    header, warnings = _header(rows[:first], anchor), []
    if header and sheet.delimiter == " " and len(header.headings) != len(rows[first][1]):
        warnings.append(
            f"{sheet.path.name}: line {header.line} is taken as a title, since it does not have "
            "one heading for each column."
        )
        header = None
    header = header or Header(0, [str(column + 1) for column in range(len(kinds))], [])
    headings = [header.headings[0].lstrip("# ") or header.headings[0], *header.headings[1:]]
    rows = [(line, cells + [""] * (len(headings) - len(cells))) for line, cells in rows[first:]]
    kinds += [GAP] * (len(headings) - len(kinds))
    return replace(header, headings=headings), rows, kinds, warnings


def find_layout(sheet: Sheet, time_column: str | None, has_start: bool) -> Layout:
    """How a table is laid out. `time_column` names the column of the times, if that is unclear."""
    header, rows, kinds, warnings = _headed(sheet)
    headings, columns = header.headings, range(len(header.headings))
    counters = [
        column
        for column in columns
        if len(headings) > 2 and headings[column].lower() in _COUNTERS
        if _counts_rows(rows, column)
    ]
    usable = [column for column in columns if column not in counters]
    if time_column is not None:
        times = [column_of("time_column", time_column, sheet, header, columns)]
    else:
        times = _time_columns(header, kinds, usable, has_start)
        if not header.line and len(kinds) > 2 and times == [0] and _counts_rows(rows, 0):
            times = usable
    if len(times) != 1:
        listed = ", ".join(repr(headings[column]) for column in times or columns)
        raise InputError(
            f"{sheet.path}: cannot tell which column has the times, of {listed}. Name it with the "
            "key 'time_column'."
        )
    kind = kinds[times[0]]
    if kind == TEXT and DATE_WORDS.search(plain(headings[times[0]])):
        kind = DATE
    if kind != CLOCK and (kind == DATE or DATE_WORDS.search(plain(headings[times[0]]))):
        times += _time_of_day(sheet, header, kinds, times[0], rows[0][1])
    header = replace(header, axes=times)
    data, notes = _data_rows(sheet, rows, header)
    warnings += [
        f"{sheet.path.name}: skipped {counted(len(notes), 'row')} with no time and no numbers as "
        f"notes, from line {line} on."
        for line in notes[:1]
    ]
    others = [
        column
        for column in usable
        if column not in times and kinds[column] not in (DATE, CLOCK)
        if not _TIME_WORDS.search(plain(without_brackets(headings[column])))
    ]
    return Layout(header, data, kind, others, tuple(warnings))


def _time_of_day(
    sheet: Sheet, header: Header, kinds: list[str], date: int, first: list[str]
) -> list[int]:
    """The column with the time of day, if that is apart from the date."""
    if ":" in first[date]:
        return []
    beside = sorted(range(len(header.headings)), key=lambda column: abs(column - date - 0.5))
    if clocks := [column for column in beside if kinds[column] == CLOCK]:
        return clocks[:1]
    for column in beside:
        words = plain(without_brackets(heading := header.headings[column]))
        if column != date and words in ("time", "hour", "uhrzeit", "zeit", "stunde", "tijd"):
            raise InputError(
                f"{sheet.path}: the column {heading!r} beside the dates does not hold times of "
                "day such as 14:30. Save them so, or name the one column with 'time_column'."
            )
    return []
