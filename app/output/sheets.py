"""A summary's figures as CSV files, with all their digits."""

import csv
import io
from collections.abc import Iterator, Mapping, Sequence

from app.results.figures import LevelFigures, Probe, ProbeBars
from app.results.summary import Summary

type Entry = str | float | None
type Row = dict[str, Entry]


def inert(value: Entry) -> Entry:
    """Text that a spreadsheet would take for a formula gets an apostrophe."""
    risky = isinstance(value, str) and (value[:1] in "\t\r" or value.lstrip()[:1] in "=+-@")
    return f"'{value}" if risky and value else value


def as_csv(records: Sequence[Mapping[str, Entry]]) -> str:
    """Records as CSV, with their text inert."""
    headings = list(dict.fromkeys(key for record in records for key in record))
    text = io.StringIO()
    rows: list[Sequence[Entry]] = [
        headings,
        *([record.get(key) for key in headings] for record in records),
    ]
    csv.writer(text).writerows([inert(value) for value in row] for row in rows)
    return text.getvalue()


def _level_row(level: LevelFigures) -> Row:
    row: Row = {"h": level.h, "cells": level.cells, "unknowns": level.unknowns}
    for key, error in level.errors.items():
        row |= {key: error, f"{key}_order": level.orders.get(key)}
    row |= {"defect": level.balance.defect, "solve_seconds": level.seconds.solve}
    return row if level.estimates is None else row | {"overall_bar": level.overall}


def _bars(bars: Row) -> Row:
    return {f"{key}_bar": bar for key, bar in bars.items()}


def _boundary_rows(level: LevelFigures) -> Iterator[Row]:
    for name, figures in level.boundaries.items():
        bars = {} if level.estimates is None else vars(level.estimates.boundaries[name])
        row: Row = {"h": level.h, "boundary": name, **vars(figures)}
        later = {key: row.pop(key) for key in ("entering", "leaving")}  # columns keep their places
        yield row | _bars(bars) | {"cells": level.cells} | later


def _barrier_rows(level: LevelFigures) -> Iterator[Row]:
    for name, figures in level.barriers.items():
        bars = {} if level.estimates is None else vars(level.estimates.barriers[name])
        yield {"h": level.h, "barrier": name, **vars(figures), **_bars(bars), "cells": level.cells}


def _permeability_rows(level: LevelFigures) -> Iterator[Row]:
    axes = level.periodic.axes if level.periodic else ""
    for i, values in enumerate(level.permeability or []):
        for j, value in enumerate(values):
            row: Row = {"h": level.h, "entry": axes[i] + axes[j], "permeability": value}
            if level.estimates is not None:
                row |= _bars({"permeability": level.estimates.permeability[i][j]})
            yield row | {"cells": level.cells}


def _probe_rows(level: LevelFigures) -> Iterator[Row]:
    def columns(values: Probe | ProbeBars) -> Row:
        velocity = zip(("ux", "uy", "uz"), values.velocity, strict=False)
        return {"pressure": values.pressure, **dict(velocity)}

    for index, probe in enumerate(level.probes):
        where = dict(zip("xyz", probe.point, strict=False))
        bars = {} if level.estimates is None else columns(level.estimates.probes[index])
        yield {"h": level.h, **where, **columns(probe), **_bars(bars), "cells": level.cells}


def _components(prefix: str, vector: Sequence[float | None]) -> Row:
    return {prefix + axis: value for axis, value in zip("xyz", vector, strict=False)}


def _path_rows(level: LevelFigures) -> Iterator[Row]:
    for name, paths in level.paths.items():
        for number, path in enumerate(paths):
            bars = {} if level.estimates is None else vars(level.estimates.paths[name][number])
            row: Row = {"h": level.h, "path": name, "number": number}
            row |= _components("start_", path.start) | _components("end_", path.end)
            row |= {"time": path.time, "length": path.length, "stop": path.stop}
            yield row | _bars(bars) | {"cells": level.cells}


def _profile_rows(level: LevelFigures) -> Iterator[Row]:
    for name, samples in level.profiles.items():
        for sample in samples:
            row: Row = {"h": level.h, "profile": name, "distance": sample.distance}
            row |= _components("", sample.point) | {"pressure": sample.pressure}
            row |= _components("u", sample.velocity or [None] * level.dimension)
            yield row | {"cells": level.cells}


def csv_files(summary: Summary) -> dict[str, str]:
    """The CSV files' names and contents. Each has rows for every level."""
    tables = {
        "convergence.csv": list(map(_level_row, summary.levels)),
        "boundaries.csv": [row for level in summary.levels for row in _boundary_rows(level)],
        "barriers.csv": [row for level in summary.levels for row in _barrier_rows(level)],
        "permeability.csv": [row for level in summary.levels for row in _permeability_rows(level)],
        "probes.csv": [row for level in summary.levels for row in _probe_rows(level)],
        "paths.csv": [row for level in summary.levels for row in _path_rows(level)],
        "profiles.csv": [row for level in summary.levels for row in _profile_rows(level)],
    }
    return {name: as_csv(rows) for name, rows in tables.items() if rows}
