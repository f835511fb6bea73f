"""A summary's tables, for the terminal and the report alike."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from app.case.schema.case import Case, Circles, Spheres
from app.output.digits import relative, with_bar
from app.results.figures import Bar, LevelFigures, ProfilePoint
from app.results.summary import Summary
from groundwork.arrays import Floats

LISTED = 6  # paths in a group, up to which each has a row of its own
PROFILE_ROWS = 11
TWO_WAY = 1e-3  # of a boundary's flow: if more goes the other way, the table shows both ways
_SHOWN = {
    "energy": "energy",
    "velocity": "velocity",
    "pressure": "pressure",
    "lifted_pressure": "lifted p",
}
MOST_ALIKE = 20  # boundaries from one shape's rows that are listed one by one: half a screen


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


def _figure(value: float, bars: object, key: str) -> str:
    """A figure with its bar, if the run has bars."""
    return f"{value:.10g}" if bars is None else with_bar(value, getattr(bars, key))


def crowds(case: Case, names: Collection[str]) -> dict[str, list[str]]:
    """For each shape with too many rows to list, those of its boundaries that share its table."""
    found: dict[str, list[str]] = {}
    for name in names:
        owners = [shape for shape in case.shape if name == shape or name.startswith(f"{shape}_")]
        owner = max(owners, key=len, default="")
        from_rows = isinstance(case.shape.get(owner), Circles | Spheres)
        if from_rows and name not in case.boundary and name not in case.barrier:
            found.setdefault(owner, []).append(name)
    return {shape: own for shape, own in found.items() if len(own) > MOST_ALIKE}


def grouped_conditions(case: Case, conditions: Mapping[str, str]) -> dict[str, tuple[str, str]]:
    """For each boundary, the label under which to list it and its condition."""
    labels = {
        name: f"{shape} ({len(own):,} rows)"
        for shape, own in crowds(case, conditions).items()
        for name in own
    }
    return {name: (labels.get(name, name), kind) for name, kind in conditions.items()}


def _summed(bars: Sequence[Bar], weights: Sequence[float]) -> Bar:
    """The bar of a weighted sum. It is infinite if any term's is."""
    terms = [weight * bar for weight, bar in zip(weights, bars, strict=True) if bar is not None]
    return sum(terms) if len(terms) == len(bars) else None


def _boundary_row(
    label: str, names: Sequence[str], last: LevelFigures, before: LevelFigures | None
) -> list[str]:
    """The figures of some boundaries together."""
    figures = [last.boundaries[name] for name in names]
    outflow, measure = sum(f.outflow for f in figures), sum(f.measure for f in figures)
    shares = [f.measure / measure for f in figures]
    pressure = sum(share * f.mean_pressure for share, f in zip(shares, figures, strict=True))
    row = [label, f"{outflow:.10g}", f"{pressure:.10g}", f"{measure:.7g}"]
    if last.estimates is not None:
        bars = [last.estimates.boundaries[name] for name in names]
        row[1] = with_bar(outflow, _summed([bar.outflow for bar in bars], [1.0] * len(bars)))
        row[2] = with_bar(
            pressure,
            _summed([bar.mean_pressure for bar in bars], shares),
        )
    if before is not None and all(name in before.boundaries for name in names):
        row.append(f"{outflow - sum(before.boundaries[name].outflow for name in names):.1e}")
    return row


def _extremes(names: Sequence[str], level: LevelFigures) -> list[str]:
    """The boundaries with the lowest and the highest pressure and outflow."""
    by_pressure = sorted(names, key=lambda name: level.boundaries[name].mean_pressure)
    by_outflow = sorted(names, key=lambda name: level.boundaries[name].outflow)
    return list(dict.fromkeys([by_pressure[0], by_pressure[-1], by_outflow[0], by_outflow[-1]]))


def _boundaries(case: Case, last: LevelFigures, before: LevelFigures | None) -> Table:
    headings = ["boundary", "outflow", "mean pressure", "length" if last.dimension == 2 else "area"]
    crowded = crowds(case, last.boundaries)
    hidden = {name for own in crowded.values() for name in own}
    entries = [(name, [name]) for name in last.boundaries if name not in hidden]
    for shape, own in crowded.items():
        entries.append((f"{shape} ({len(own):,} rows)", own))
        entries += [(f"  {name}", [name]) for name in _extremes(own, last)]
    rows = [_boundary_row(label, names, last, before) for label, names in entries]
    note = f"The source totals {last.balance.source:.6g}. "
    if last.estimates is None:
        note += f"The outflows differ from it by {last.balance.defect:.1e} of the flow."
    else:
        note += f"The largest relative error bar is {relative(last.estimates.overall)}."
    if before is not None:
        headings.append("change")
        note += " The change is the outflow's, since the level before."
    if crowded:
        note += (
            " Below a total of many rows are those with the extreme pressures and outflows. "
            "boundaries.csv has them all."
        )
    return Table("Boundaries", headings, rows, note)


def _barriers(level: LevelFigures) -> Table:
    rows = []
    for name, figures in level.barriers.items():
        bars = level.estimates and level.estimates.barriers[name]
        rows.append([name, _figure(figures.flow, bars, "flow"), f"{figures.measure:.7g}"])
    headings = ["barrier", "flow", "length" if level.dimension == 2 else "area"]
    note = "The flow is from a line's left to its right, or out of a closed shape."
    return Table("Barriers", headings, rows, note)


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
    rows = []
    for index, probe in enumerate(level.probes):
        bars = level.estimates and level.estimates.probes[index]
        velocity = [f"{component:.7g}" for component in probe.velocity]
        if bars:
            velocity = list(map(with_bar, probe.velocity, bars.velocity))
        point = ", ".join(f"{coordinate:.10g}" for coordinate in probe.point)
        rows.append([point, _figure(probe.pressure, bars, "pressure"), ", ".join(velocity)])
    return Table("Probes", ["point", "pressure", "velocity"], rows)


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
        flows[label] = flows.get(label, 0) + np.array([own.entering, own.leaving])
    least = TWO_WAY * max(map(max, flows.values()), default=0)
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
            figures = (_figure(getattr(path, key), bars, key) for key in ("time", "length"))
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


def result_tables(summary: Summary) -> list[Table]:
    """The errors and all other figures, as far as the run has them."""
    *earlier, last = summary.levels
    refined = summary.case.method.accuracy is not None
    tables = [_steps(summary.levels)] if refined else []
    if last.errors:
        tables.append(_convergence(summary.levels))
    if last.periodic is not None:
        tables.append(_permeability(last))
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
    """What each level took."""
    rows = [
        [
            f"{level.cells:,}",
            f"{level.unknowns:,}",
            level.solver.name,
            str(level.solver.iterations),
            f"{level.solver.residual:.1e}",
            f"{level.seconds.mesh:.2f}",
            f"{level.seconds.solve:.2f}",
            f"{level.seconds.estimate:.2f}",
            f"{level.peak_memory_mb:,}",
        ]
        for level in summary.levels
    ]
    headings = [
        "cells",
        "unknowns",
        "solver",
        "iterations",
        "residual",
        "mesh (s)",
        "solve (s)",
        "bars (s)",
        "memory (MB)",
    ]
    return Table("Cost", headings, rows)
