"""Write generated tables into the manual, between their markers."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"


def _line(row: Sequence[str]) -> str:
    return f"| {' | '.join(row)} |"


def markdown(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A Markdown table."""
    return "\n".join(map(_line, (headings, ["---"] * len(headings), *rows)))


def _between(name: str) -> re.Pattern[str]:
    return re.compile(rf"(<!-- {name} -->\n)(.*?)(<!-- /{name} -->)", re.S)


def update(page: str, name: str, headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Fill in a table. A row that has only its label keeps the figures that the page has."""
    found = _between(name).search((DOCS / page).read_text())
    old, lines = found[2].splitlines() if found else [], [markdown(headings, [])]
    for row in rows:
        kept = next((line for line in old if line.startswith(_line(row[:1]))), None)
        lines.append(_line(row) if len(row) > 1 else kept or _line([*row, "not measured"]))
    fill(page, name, "\n".join(lines))


def fill(page: str, name: str, text: str) -> None:
    """Replace what stands between `<!-- NAME -->` and `<!-- /NAME -->`."""
    path = DOCS / page
    content, count = _between(name).subn(lambda m: f"{m[1]}{text}\n{m[3]}", path.read_text())
    if count != 1:
        raise ValueError(f"{path} needs one pair of markers for '{name}'")
    path.write_text(content)
    print(text, end="\n\n")
