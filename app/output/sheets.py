"""A summary's figures as CSV files, with all their digits."""

import csv
import io
from collections.abc import Mapping, Sequence

from app.results.summary import Summary

type Entry = str | float | None


def as_csv(records: Sequence[Mapping[str, Entry]]) -> str:
    """Records as CSV. Text that a spreadsheet would take for a formula gets an apostrophe."""

    def inert(value: Entry) -> Entry:
        risky = isinstance(value, str) and (value[:1] in "\t\r" or value.lstrip()[:1] in "=+-@")
        return f"'{value}" if risky and value else value

    headings = list(dict.fromkeys(key for record in records for key in record))
    text = io.StringIO()
    rows: list[Sequence[Entry]] = [
        headings,
        *([record.get(key) for key in headings] for record in records),
    ]
    csv.writer(text).writerows([inert(value) for value in row] for row in rows)
    return text.getvalue()


def csv_files(summary: Summary) -> dict[str, str]:
    """The CSV files' names and contents. Each has rows for every level."""
    convergence: list[dict[str, Entry]] = []
    boundaries, probes = [], []
    for level in summary.levels:
        size: dict[str, Entry] = {"h": level.h}
        convergence.append(size | {"cells": level.cells, "unknowns": level.unknowns})
        for key, error in level.errors.items():
            convergence[-1] |= {key: error, f"{key}_order": level.orders.get(key)}
        convergence[-1] |= {
            "defect": level.balance.defect,
            "solve_seconds": level.seconds.solve,
        }
        boundaries += [
            size | {"boundary": name} | vars(row) for name, row in level.boundaries.items()
        ]
        for probe in level.probes:
            where = dict(zip("xyz", probe.point, strict=False))
            velocity = dict(zip(("ux", "uy", "uz"), probe.velocity, strict=False))
            probes.append(size | where | {"pressure": probe.pressure} | velocity)
    tables = {"convergence.csv": convergence, "boundaries.csv": boundaries, "probes.csv": probes}
    return {name: as_csv(records) for name, records in tables.items() if records}
