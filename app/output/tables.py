"""A summary's tables, for the terminal and the report alike."""

from collections.abc import Sequence
from dataclasses import dataclass

from app.output.digits import relative, with_bar
from app.results.figures import LevelFigures
from app.results.summary import Summary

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


def _figure(value: float, bars: object, key: str) -> str:
    """A figure with its bar, if the run has bars."""
    return f"{value:.10g}" if bars is None else with_bar(value, getattr(bars, key))


def _boundaries(last: LevelFigures, before: LevelFigures | None) -> Table:
    headings = ["boundary", "outflow", "mean pressure", "length" if last.dimension == 2 else "area"]
    rows = []
    for name, figures in last.boundaries.items():
        bars = last.estimates and last.estimates.boundaries[name]
        outflow = _figure(figures.outflow, bars, "outflow")
        pressure = _figure(figures.mean_pressure, bars, "mean_pressure")
        rows.append([name, outflow, pressure, f"{figures.measure:.7g}"])
        if before is not None and name in before.boundaries:
            rows[-1].append(f"{figures.outflow - before.boundaries[name].outflow:.1e}")
    note = f"The source totals {last.balance.source:.6g}. "
    if last.estimates is None:
        note += f"The outflows differ from it by {last.balance.defect:.1e} of the flow."
    else:
        note += f"The largest relative error bar is {relative(last.estimates.overall)}."
    if before is not None:
        headings.append("change")
        note += " The change is the outflow's, since the level before."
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


def result_tables(summary: Summary) -> list[Table]:
    """The errors, the boundaries' figures and the probes, as far as the run has them."""
    *earlier, last = summary.levels
    refined = summary.case.method.accuracy is not None
    tables = [_steps(summary.levels)] if refined else []
    if last.errors:
        tables.append(_convergence(summary.levels))
    if last.periodic is not None:
        tables.append(_permeability(last))
    if last.boundaries:
        tables.append(_boundaries(last, earlier[-1] if earlier and not refined else None))
    if last.barriers:
        tables.append(_barriers(last))
    return [*tables, _probes(last)] if last.probes else tables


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
