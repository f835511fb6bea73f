"""Which table holds on each boundary and in each region, where shapes have many rows."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from app.case.formulas.formula import words_in
from app.case.inputs.rows import CONDITION_KEYS, Rows
from app.case.inputs.series import Columns, columns_of
from app.case.schema.case import MATERIAL_KEYS, Boundary, Case, Region
from groundwork.errors import InputError
from groundwork.tables.headers import NAME


@dataclass(frozen=True)
class Assigned:
    """The table of one boundary."""

    owner: str  # the name under which the case gives it
    table: Boundary
    # What names mean in the boundary's row: a column's number, or the variable of a series.
    columns: Mapping[str, float | str] = field(default_factory=dict)


def _series_in(table: Boundary, series: Mapping[str, Columns]) -> list[str]:
    return sorted(words_in([getattr(table, key) for key in CONDITION_KEYS]) & series.keys())


def area_tables(case: Case) -> dict[str, Boundary]:
    """The tables that have `over`, in the order by which `FlowMesh.in_area` knows them."""
    return {name: table for name, table in case.boundary.items() if table.over is not None}


def facet_tables(case: Case) -> dict[str, Boundary]:
    """The other tables of `case.boundary`, which hold on boundaries and lines of the mesh."""
    return {name: table for name, table in case.boundary.items() if table.over is None}


def _row_by_row(
    case: Case, rows: Rows, names: Mapping[str, Any], series: Mapping[str, Columns]
) -> Iterator[tuple[str, Assigned]]:
    wells, names = rows.records.columns[NAME], {**names, **{name: name for name in series}}
    every = set(wells)
    tables = facet_tables(case)
    for row, name in enumerate(rows.boundaries):
        owner = name if name in tables else rows.name
        table = tables.get(owner)
        if table is not None and table.within is None and name not in case.barrier:
            cells = rows.values_in(f"boundary.{owner}", table, row, names, series)
            cells |= {word: word for word in _series_in(table, series)}
            for word, cell in cells.items():
                if isinstance(cell, str):
                    cells[word] = series[cell].variable_of(
                        wells[row], every, rows.records.where(row)
                    )
            yield name, Assigned(owner, table, cells)


def _all_as_one(table: Boundary, rows: Rows, names: Mapping[str, Any]) -> Boundary:
    key = f"boundary.{rows.name}"
    for word in ("rate", "storage", "initial"):
        if used := rows.columns_in(f"{key}.{word}", getattr(table, word), names):
            raise InputError(
                f"{key}.{word} uses the column '{used[0]}', but the rows are one boundary, with "
                f"one {word}. Add a column 'name' to {rows.records.path}, so that each has its own."
            )
    fields = ("flux", "pressure", "leakance", "bed")
    changes = {own: rows.by_position(f"{key}.{own}", getattr(table, own), names) for own in fields}
    return table.model_copy(update=changes)


def boundary_tables(
    case: Case, row_sets: Mapping[str, Rows], names: Mapping[str, Any]
) -> dict[str, Assigned]:
    """The table of each boundary that has one. `names` are those that any formula may use."""
    tables = facet_tables(case)
    assigned = {name: Assigned(name, table) for name, table in tables.items()}
    series = columns_of(case)
    for name, rows in row_sets.items():
        shared = name in tables and tables[name].within is None
        if rows.named:
            own = dict(_row_by_row(case, rows, names, series))
            assigned = {k: v for k, v in assigned.items() if k != name or not shared} | own
        elif shared:
            assigned[name] = Assigned(name, _all_as_one(tables[name], rows, names))
    for each in assigned.values():
        for name in _series_in(each.table, series):
            if name not in each.columns:
                series[name].refuse_several(f"boundary.{each.owner}")
    return assigned


def conditioned(case: Case, row_sets: Mapping[str, Rows]) -> tuple[str, ...]:
    """The names of the boundaries that `boundary_tables` gives a table."""
    names: list[str] = []
    for name, table in facet_tables(case).items():
        shared = name in row_sets and table.within is None
        names += row_sets[name].boundaries if shared else [name]
    return tuple(name for name in dict.fromkeys(names) if name not in case.barrier)


def region_tables(
    case: Case, row_sets: Mapping[str, Rows], names: Mapping[str, Any]
) -> dict[str, Region]:
    """The table of each region, with any columns in its formulas looked up by position."""

    def resolved(name: str, table: Region) -> Region:
        changes = {}
        for word in MATERIAL_KEYS:
            key, value = f"region.{name}.{word}", getattr(table, word)
            changes[word] = row_sets[name].by_position(key, value, names)
            if changes[word] != value:
                row_sets[name].refuse_unmeshed_jumps(key, value, names)
        return table.model_copy(update=changes)

    return {n: resolved(n, table) if n in row_sets else table for n, table in case.region.items()}
