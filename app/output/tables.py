"""A summary's tables, for the terminal and the report alike."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from app.case.schema.case import Case
from app.output.columns import Column, crowds, figure_text
from app.output.curves import Curves, at_each_time, curves_of, time_columns, when
from app.output.digits import relative, with_bar
from app.results.figures import LevelFigures, ProfilePoint
from app.results.quantities import BARRIERS, BOUNDARIES, PROBES, Section, quantities_in
from app.results.summary import Summary
from groundwork.arrays import Floats

LISTED = 6  # paths in a group, up to which each has a row of its own
PROFILE_ROWS, TIME_ROWS = 11, 25
WIDEST = 100  # characters of a table by time, beyond which its columns go into another
TWO_WAY = 1e-3  # of a boundary's flow: if more goes the other way, the table shows both ways
_SHOWN = {
    "energy": "energy",
    "velocity": "velocity",
    "pressure": "pressure",
    "lifted_pressure": "lifted p",
}


@dataclass(frozen=True)
class Table:
    """Rows of text under headings."""

    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""


def shown(value: float | None, style: str) -> str:
    """A number, or a dash where there is none."""
    return "-" if value is None else format(value, style)


def _convergence(levels: Sequence[LevelFigures]) -> Table:
    rows = [
        [f"{level.h:.4g}", f"{level.cells:,}"]
        + [
            text
            for key in _SHOWN
            for text in (f"{level.errors[key]:.2e}", shown(level.orders.get(key), ".2f"))
        ]
        for level in levels
    ]
    headings = ["h", "cells", *(text for name in _SHOWN.values() for text in (name, "order"))]
    return Table("Errors", headings, rows)


def grouped_conditions(case: Case, conditions: Mapping[str, str]) -> dict[str, tuple[str, str]]:
    """For each boundary, the label under which to list it and its condition."""
    labels = {
        name: f"{shape} ({len(own):,} rows)"
        for shape, own in crowds(case, conditions).items()
        for name in own
    }
    return {name: (labels.get(name, name), kind) for name, kind in conditions.items()}


def _section_table(
    section: Section, level: LevelFigures, groups: Mapping[str, Sequence[str]], note: str
) -> Table:
    """A table with a line for each group of named rows."""
    columns = [Column(own, level) for own in quantities_in(section) if own.label]
    columns = [own for own in columns if any(map(own.has, groups.values()))]
    rows = [[label, *(column.text(names) for column in columns)] for label, names in groups.items()]
    headings = [section.noun, *(column.heading for column in columns)]
    return Table(section.key.capitalize(), headings, rows, note)


def _extremes(names: Sequence[str], level: LevelFigures) -> list[str]:
    """The boundaries with the lowest and the highest pressure and outflow."""
    by_pressure = sorted(names, key=lambda name: level.boundaries[name]["mean_pressure"])
    by_outflow = sorted(names, key=lambda name: level.boundaries[name]["outflow"])
    return list(dict.fromkeys([by_pressure[0], by_pressure[-1], by_outflow[0], by_outflow[-1]]))


def _change(names: Sequence[str], last: LevelFigures, before: LevelFigures) -> str:
    if not all(name in before.boundaries for name in names):
        return "-"
    now, then = (sum(own.boundaries[name]["outflow"] for name in names) for own in (last, before))
    return f"{now - then:.1e}"


def _boundaries(case: Case, last: LevelFigures, before: LevelFigures | None) -> Table:
    crowded = crowds(case, last.boundaries)
    hidden = {name for own in crowded.values() for name in own}
    groups = {name: [name] for name in last.boundaries if name not in hidden}
    for shape, own in crowded.items():
        groups[f"{shape} ({len(own):,} rows)"] = own
        groups |= {f"  {name}": [name] for name in _extremes(own, last)}
    note = f"The source totals {last.balance.source:.6g}"
    note += f", and storage fills at a rate of {last.balance.stored:.6g}. " if last.times else ". "
    if last.estimates is None:
        rest = "their difference" if last.times else "it"
        note += f"The outflows differ from {rest} by {last.balance.defect:.1e} of the flow."
    else:
        over = " at any time" * bool(last.times)
        note += f"The largest relative error bar{over} is {relative(last.estimates.overall)}."
    if any("active" in own for own in last.boundaries.values()):
        note += " Water passes through the active part of a one-way boundary."
    if before is not None:
        note += " The change is the outflow's, since the level before."
    if crowded:
        note += (
            " Below a total of many rows are those with the extreme pressures and outflows. "
            "boundaries.csv has them all."
        )
    table = _section_table(BOUNDARIES, last, groups, note)
    if any(own.over for own in case.boundary.values()):
        measure = "length or area" if last.dimension == 2 else "area or volume"
        table = replace(
            table,
            headings=[measure if own in ("length", "area") else own for own in table.headings],
        )
    if before is None:
        return table
    pairs = zip(table.rows, groups.values(), strict=True)
    rows = [[*row, _change(names, last, before)] for row, names in pairs]
    return replace(table, headings=[*table.headings, "change"], rows=rows)


def _barriers(level: LevelFigures) -> Table:
    note = "The flow is from a line's left to its right, or out of a closed shape."
    return _section_table(BARRIERS, level, {name: [name] for name in level.barriers}, note)


def _permeability(level: LevelFigures) -> Table:
    cell, matrix = level.periodic, level.permeability or []
    assert cell is not None
    entries = [[f"{value:.10g}" for value in row] for row in matrix]
    if level.estimates is not None:
        pairs = zip(matrix, level.estimates.permeability, strict=True)
        entries = [list(map(with_bar, row, bars)) for row, bars in pairs]
    principal = ", ".join(
        f"{value:.6g} along ({', '.join(f'{round(part, 4) + 0.0:g}' for part in direction)})"
        for value, direction in zip(cell.principal_values, cell.principal_directions, strict=True)
    )
    note = f"Principal values: {principal}. {cell.open_fraction:.6g} of the cell is not solid."
    if level.estimates is not None and not level.boundaries:
        note += f" The largest relative error bar is {relative(level.estimates.overall)}."
    rows = [[axis, *row] for axis, row in zip(cell.axes, entries, strict=True)]
    return Table("Effective permeability", ["", *cell.axes], rows, note)


def _steps(levels: Sequence[LevelFigures]) -> Table:
    rows = [
        [str(number), f"{level.cells:,}", relative(level.overall)]
        for number, level in enumerate(levels, start=1)
    ]
    return Table("Refinement", ["step", "cells", "error estimate"], rows)


def _probes(level: LevelFigures) -> Table:
    columns = [Column(own, level) for own in quantities_in(PROBES) if own.label]
    rows = [[column.text([index]) for column in columns] for index in range(len(level.probes))]
    return Table("Probes", [column.heading for column in columns], rows)


def _point(coordinates: Sequence[float]) -> str:
    scale = max(map(abs, coordinates))
    return ", ".join(f"{x if abs(x) > 1e-9 * scale else 0:.7g}" for x in coordinates)


def _two_way(case: Case, level: LevelFigures) -> Table:
    crowded, every = crowds(case, level.boundaries), level.boundaries
    labels = {
        name: f"{shape} ({len(own):,} rows)" for shape, own in crowded.items() for name in own
    }
    flows: dict[str, Floats] = {}
    for name, own in every.items():
        label = labels.get(name, name)
        flows[label] = flows.get(label, 0) + np.array([own["entering"], own["leaving"]])
    in_time = [abs(own["outflow"]) for at in level.times for own in at["boundaries"].values()]
    least = TWO_WAY * max([*map(max, flows.values()), *in_time], default=0)
    rows = [
        [label, *(f"{flow:.4g}" for flow in both)]
        for label, both in flows.items()
        if both.min() > least
    ]
    return Table("Flow both ways", ["boundary", "entering", "leaving"], rows)


def _paths(level: LevelFigures) -> Table:
    """Each path of a small group; of a large one, the fastest to each stop."""
    rows, abridged = [], False
    for name, paths in level.paths.items():
        listed = dict.fromkeys(range(len(paths)), 1)
        if len(paths) > LISTED:
            counts, abridged = Counter(path.stop for path in paths), True
            slowest_first = sorted(listed, key=lambda number: -paths[number].time)
            fastest = {paths[number].stop: number for number in slowest_first}
            listed = {fastest[stop]: count for stop, count in counts.most_common()}
        for number, count in listed.items():
            path, bars = paths[number], level.estimates and level.estimates.paths[name][number]
            stop = path.stop + (f" ({count} of {len(paths)})" if len(paths) > LISTED else "")
            figures = (
                figure_text(getattr(path, key), getattr(bars, key, ...))
                for key in ("time", "length")
            )
            rows.append([f"{name}.{number}", stop, *figures, _point(path.end)])
    note = "A large group shows its fastest path to each stop. All are in paths.csv." * abridged
    return Table("Paths", ["path", "stop", "time", "length", "end"], rows, note)


def _profile(name: str, samples: Sequence[ProfilePoint]) -> Table:
    steps = min(PROFILE_ROWS, len(samples)) - 1
    rows = [
        [
            f"{sample.distance:.6g}",
            _point(sample.point),
            shown(sample.pressure, ".7g"),
            ", ".join(f"{component:.4g}" for component in sample.velocity or []) or "-",
        ]
        for sample in (samples[row * (len(samples) - 1) // steps] for row in range(steps + 1))
    ]
    note = f"profiles.csv has all {len(samples)} samples." * (len(rows) < len(samples))
    return Table(f"Profile {name}", ["distance", "point", "pressure", "velocity"], rows, note)


def _by_time(
    curves: Curves, times: Mapping[str, Sequence[str]], levels: Sequence[LevelFigures], note: str
) -> list[Table]:
    """One quantity with a row for each time, in as many tables as its columns need."""

    def width(columns: Mapping[str, Sequence[str]]) -> int:
        return sum(max(map(len, [heading, *cells])) + 2 for heading, cells in columns.items())

    parts: list[dict[str, Sequence[str]]] = [{}]
    for label, names in curves.groups.items():
        column = {label: [Column(curves.quantity, level).text(names) for level in levels]}
        if parts[-1] and width(times) + width(parts[-1] | column) > WIDEST:
            parts.append({})
        parts[-1] |= column
    return [
        Table(
            f"{curves.title} by time" + ", continued" * (part is not parts[0]),
            [*times, *part],
            list(zip(*times.values(), *part.values(), strict=True)),
            f"{curves.note} {note}".strip() * (part is parts[-1]),
        )
        for part in parts
    ]


def _time_tables(case: Case, level: LevelFigures) -> list[Table]:
    """The figures that change, at evenly many of the times."""
    levels, count = at_each_time(level), len(level.times)
    rows = np.linspace(0, count - 1, min(count, TIME_ROWS)).round().astype(int)
    times = {key: [own[row] for row in rows] for key, own in time_columns(case, level).items()}
    note = f"times.csv has all {count:,} times." * (len(rows) < count)
    return [
        table
        for curves in curves_of(case, level)
        for table in _by_time(curves, times, [levels[row] for row in rows], note)
    ]


def result_tables(summary: Summary) -> list[Table]:
    """The errors and all other figures, as far as the run has them."""
    last, refined = summary.levels[-1], summary.case.method.accuracy is not None
    tables = [_steps(summary.levels)] if refined else []
    if last.errors:
        tables.append(_convergence(summary.levels))
    if last.periodic is not None:
        tables.append(_permeability(last))
    if len(last.times) > 1:
        tables += _time_tables(summary.case, last)
    suffix = f" at {when(summary.case, last)}" if last.times else ""
    return tables + [replace(own, title=own.title + suffix) for own in _figure_tables(summary)]


def _figure_tables(summary: Summary) -> list[Table]:
    """The last level's own figures, which in a transient case are those of its last time."""
    *earlier, last = summary.levels
    refined, tables = summary.case.method.accuracy is not None, []
    if last.boundaries:
        before = earlier[-1] if earlier and not refined else None
        tables.append(_boundaries(summary.case, last, before))
    if last.barriers:
        tables.append(_barriers(last))
    tables += [
        table for table in (_two_way(summary.case, last), _probes(last), _paths(last)) if table.rows
    ]
    return tables + [_profile(name, samples) for name, samples in last.profiles.items()]


def cost_table(summary: Summary) -> Table:
    """What each level took. Only a nonlinear case has steps."""
    levels = summary.levels
    steps = {
        "Newton steps": [level.solver.newton_steps for level in levels],
        "time steps": [level.solver.time_steps for level in levels],
    }
    columns = {
        "cells": [f"{level.cells:,}" for level in levels],
        "unknowns": [f"{level.unknowns:,}" for level in levels],
        "solver": [level.solver.name for level in levels],
        **{heading: [f"{n:,}" for n in counts] for heading, counts in steps.items() if any(counts)},
        "iterations": [str(level.solver.iterations) for level in levels],
        "residual": [f"{level.solver.residual:.1e}" for level in levels],
        "mesh (s)": [f"{level.seconds.mesh:.2f}" for level in levels],
        "solve (s)": [f"{level.seconds.solve:.2f}" for level in levels],
        "bars (s)": [f"{level.seconds.estimate:.2f}" for level in levels],
        "memory (MB)": [f"{level.peak_memory_mb:,}" for level in levels],
    }
    return Table("Cost", list(columns), list(zip(*columns.values(), strict=True)))
