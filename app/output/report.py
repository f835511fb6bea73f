"""report.html: one self-contained page. All text in it is escaped."""

import json
import re
from base64 import b64encode
from collections.abc import Iterable, Iterator, Mapping
from html import escape
from typing import Any

from app.output.tables import Table, cost_table, result_tables
from app.results.summary import Summary, case_as_json
from groundwork.errors import counted

WIDE = 1150  # pixels: a picture beyond this would be illegible beside another
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff;
       max-width: 62rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { margin-bottom: 0 } h2 { margin: 2rem 0 .5rem; font-size: 1.2rem }
.note { color: #566173; margin: .4rem 0 }
.warning { background: #fff4dc; border-left: 4px solid #d98a00; padding: .5rem .8rem }
.scroll { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .7rem; text-align: right; white-space: nowrap }
th { border-bottom: 2px solid #1c2430 } td { border-bottom: 1px solid #dde2ea }
th:first-child, td:first-child { text-align: left }
.pictures { display: grid; gap: 1rem; align-items: start;
            grid-template-columns: repeat(auto-fill, minmax(min(26rem, 100%), 1fr)) }
img { width: 100% } img.wide { grid-column: 1 / -1 }
pre { background: #f4f6f9; padding: .8rem; white-space: pre-wrap }
"""
_CAPTIONS = {
    "times.png": "The pressures and the flows against time",
    "pressure.png": "The pressure, and in 2D the flow net",
    "paths.png": "The paths",
    "breakthrough.png": "The share of paths that have arrived, against time",
    "profiles.png": "The pressure and the velocity along the profiles",
    "speed.png": "The speed",
    "indicator.png": "The mesh, and where the error arises",
    "convergence.png": "Convergence under refinement",
}


def _table(table: Table) -> str:
    def row(tag: str, cells: Iterable[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    rows = row("th", table.headings) + "".join(row("td", cells) for cells in table.rows)
    note = f'<p class="note">{escape(table.note)}</p>' if table.note else ""
    return f'<h2>{escape(table.title)}</h2><div class="scroll"><table>{rows}</table></div>{note}'


def _image(png: bytes, caption: str) -> str:
    width = int.from_bytes(png[16:20])  # where every PNG file has it
    kind = ' class="wide"' * (width > WIDE)
    return f'<img{kind} alt="{caption}" src="data:image/png;base64,{b64encode(png).decode()}">'


def _toml(tables: Mapping[str, Any], path: tuple[str, ...] = ()) -> Iterator[str]:
    """A case as the lines of its file."""
    keys = {
        key: key if re.fullmatch(r"[\w-]+", key, re.ASCII) else json.dumps(key) for key in tables
    }
    values = {key: value for key, value in tables.items() if not isinstance(value, dict)}
    if path and (values or len(path) > 1):
        yield f"\n[{'.'.join(path)}]"
    for key, value in values.items():
        yield f"{keys[key]} = {json.dumps(value, ensure_ascii=False)}"
    for key in (key for key in tables if key not in values):
        yield from _toml(tables[key], (*path, keys[key]))


def describe(summary: Summary) -> str:
    """The method and the finest mesh, in a line."""
    method, level = summary.case.method, summary.levels[-1]
    correction = f"Taylor order {method.taylor_order}" if method.correction else "uncorrected"
    solver, steps = f"{level.solver.name} solver", level.solver.newton_steps
    solver += f" in {counted(steps, 'Newton step')}" * bool(steps)
    return (
        f"{method.element} degree {method.degree}, {method.scheme} scheme, {correction}; "
        f"{level.cells:,} cells, {solver}, {counted(summary.ranks, 'rank')}"
    )


def html_tables(summary: Summary) -> str:
    """The warnings and the results, as a fragment of HTML."""
    warnings = [f'<p class="warning">{escape(text)}</p>' for text in summary.warnings]
    return "\n".join([*warnings, *map(_table, result_tables(summary))])


def report_page(summary: Summary, name: str, pictures: Mapping[str, bytes]) -> str:
    """The page, with its PNG pictures inside it."""
    title = escape(summary.case.title or name)
    images = "".join(
        _image(pictures[file], caption) for file, caption in _CAPTIONS.items() if file in pictures
    )
    case = "\n".join(_toml(case_as_json(summary.case, {})))
    versions = ", ".join(f"{package} {version}" for package, version in summary.versions.items())
    return "\n".join(
        [
            '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{title}</title><style>{_STYLE}</style></head><body><h1>{title}</h1>",
            f'<p class="note">{escape(describe(summary))}; {escape(summary.run.date)}</p>',
            html_tables(summary),
            f'<h2>Pictures</h2><div class="pictures">{images}</div>' if images else "",
            _table(cost_table(summary)),
            f"<h2>Case</h2><pre>{escape(case)}</pre>",
            f'<h2>Versions</h2><p class="note">{escape(versions)}</p></body></html>\n',
        ]
    )
