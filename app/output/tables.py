"""A summary's tables, for the terminal and the report alike."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass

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


def _boundaries(levels: Sequence[LevelFigures]) -> Table:
    last, study = levels[-1], len(levels) > 1
    headings = [
        "boundary",
        "outflow",
        "mean pressure",
        "length" if last.dimension == 2 else "area",
    ]
    rows = []
    for name, figures in last.boundaries.items():
        rows.append([name, *(f"{value:.10g}" for value in astuple(figures))])
        if study and (before := levels[-2].boundaries.get(name)):
            rows[-1].append(f"{figures.outflow - before.outflow:.1e}")
    balance = last.balance
    note = (
        f"Source {balance.source:.6g}, outflow {balance.outflow:.6g}, defect {balance.defect:.1e}."
    )
    if study:
        note += " The change is the outflow's, since the level before."
    return Table("Boundaries", headings + ["change"] * study, rows, note)


def _probes(level: LevelFigures) -> Table:
    def vector(values: Sequence[float], style: str) -> str:
        return ", ".join(format(value, style) for value in values)

    rows = [
        [
            vector(probe.point, ".10g"),
            f"{probe.pressure:.10g}",
            vector(probe.velocity, ".7g"),
        ]
        for probe in level.probes
    ]
    return Table("Probes", ["point", "pressure", "velocity"], rows)


def result_tables(summary: Summary) -> list[Table]:
    """The errors, the boundaries' figures and the probes, as far as the run has them."""
    levels = summary.levels
    tables = [_convergence(levels)] if levels[-1].errors else []
    return [*tables, _boundaries(levels), *([_probes(levels[-1])] if levels[-1].probes else [])]


def cost_table(summary: Summary) -> Table:
    """What each level took."""
    rows = [
        [
            f"{level.h:.4g}",
            f"{level.unknowns:,}",
            level.solver.name,
            str(level.solver.iterations),
            f"{level.solver.residual:.1e}",
            f"{level.seconds.mesh:.2f}",
            f"{level.seconds.solve:.2f}",
            f"{level.peak_memory_mb:,}",
        ]
        for level in summary.levels
    ]
    headings = [
        "h",
        "unknowns",
        "solver",
        "iterations",
        "residual",
        "mesh (s)",
        "solve (s)",
        "memory (MB)",
    ]
    return Table("Cost", headings, rows)
