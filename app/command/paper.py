"""Hou and Wang's five tables, computed beside the printed values."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

from mpi4py import MPI

from app.case.loading import EXAMPLES, load
from app.case.schema.case import Case
from app.command.console import Terminal
from app.command.reference import as_written
from app.output.csv_files import as_csv
from app.output.folder import result_folder
from app.output.tables import Table, shown
from app.study.preparation import meshes_of
from app.study.solving import solve_on
from groundwork.errors import InputError
from groundwork.parallel import from_root, root_alone
from meshes.distributed import FlowMesh

FILE = "paper.csv"
LEVELS = 4  # h = 1/8 to 1/64


@dataclass(frozen=True)
class Printed:
    """One of the paper's tables: E_{u,p} at each h, by (k, m). No m means no correction."""

    title: str
    example: str
    columns: Mapping[tuple[int, int | None], Sequence[float]]
    note: str = ""


TABLES = (
    Printed(
        "Table 1: disk, without boundary correction",
        "disk",
        {
            (1, None): (4.89e-1, 3.06e-1, 1.96e-1, 1.29e-1),
            (2, None): (3.48e-1, 2.53e-1, 1.77e-1, 1.22e-2),
            (3, None): (3.44e-1, 2.51e-1, 1.76e-1, 1.22e-2),
        },
        "The paper's 1.22e-02 at h = 1/64 is a misprint for 1.22e-01, as its own orders show.\n"
        "Its text calls this norm H(div), but its values include the boundary term. The last\n"
        "two columns leave that term out, and show the smaller, true cost of no correction.",
    ),
    Printed(
        "Table 2: disk, m = k",
        "disk",
        {
            (1, 1): (3.84e-1, 1.94e-1, 9.47e-2, 4.64e-2),
            (2, 2): (3.54e-3, 7.61e-4, 1.67e-4, 3.86e-5),
            (3, 3): (6.54e-5, 7.45e-6, 7.85e-7, 8.73e-8),
        },
    ),
    Printed(
        "Table 3: disk, the least m",
        "disk",
        {
            (1, 0): (3.86e-1, 1.95e-1, 9.48e-2, 4.65e-2),
            (2, 1): (3.57e-3, 7.71e-4, 1.69e-4, 3.89e-5),
            (3, 1): (6.47e-5, 7.42e-6, 7.82e-7, 8.68e-8),
        },
    ),
    *(
        Printed(
            title,
            "ring",
            {
                (1, orders[0]): (1.36e1, 6.86, 3.44, 1.72),
                (2, orders[1]): (1.66, 4.20e-1, 1.05e-1, 2.64e-2),
                (3, orders[2]): (1.50e-1, 1.89e-2, 2.37e-3, 2.96e-4),
            },
        )
        for title, orders in (
            ("Table 4: ring, m = k", (1, 2, 3)),
            ("Table 5: ring, the least m", (0, 1, 1)),
        )
    ),
)


@dataclass(frozen=True)
class Entry:
    """One entry of a table. Its names are the headings of the CSV file."""

    table: int
    k: int
    m: int | None
    h: float
    paper: float
    energy: float
    without_boundary_term: float


def _entries(case: Case, example: str, level: int, mesh: FlowMesh) -> Iterator[Entry]:
    """The entries of all tables on one mesh."""
    for number, table in enumerate(TABLES, start=1):
        for (k, m), printed in table.columns.items() if table.example == example else ():
            method = {"degree": k, "taylor_order": m, "correction": m is not None}
            column = case.replace({f"method.{key}": value for key, value in method.items()})
            errors = solve_on(column, mesh).figures.errors
            plain = math.hypot(errors["velocity"], errors["divergence"]) + errors["pressure"]
            yield Entry(number, k, m, mesh.size, printed[level], errors["energy"], plain)


def compute(
    comm: MPI.Comm, terminal: Terminal, levels: int, changes: Mapping[str, Any]
) -> list[Entry]:
    """Every entry of the tables. All columns of an example share its meshes."""
    entries: list[Entry] = []
    for example in ("disk", "ring"):
        case = from_root(comm, partial(load, EXAMPLES / example, changes)).case
        case = as_written(comm, terminal, case).replace({"output.estimates": False})
        for level, mesh in enumerate(meshes_of(case, comm, range(levels))):
            with terminal.stage(
                f"{example}, h = 1/{1 / mesh.size:.0f}: {mesh.total_count:,} cells"
            ):
                entries += _entries(case, example, level, mesh)
    return sorted(entries, key=lambda entry: (entry.table, entry.k, -entry.h))


def _row(entry: Entry, coarser: Entry | None) -> list[str]:
    """An entry beside the paper's value. Only Table 1 has the norm without its boundary term."""

    def with_order(error: float, before: float | None) -> list[str]:
        return [f"{error:.2e}", shown(math.log2(before / error) if before else None, ".2f")]

    row = [str(entry.k), shown(entry.m, "d"), f"1/{round(1 / entry.h)}"]
    row += with_order(entry.energy, coarser.energy if coarser else None)
    row += [f"{entry.paper:.2e}", f"{entry.energy / entry.paper:.2f}"]
    if entry.table == 1:
        before = coarser.without_boundary_term if coarser else None
        row += with_order(entry.without_boundary_term, before)
    return row


def tabulate(entries: Sequence[Entry]) -> list[Table]:
    """The five tables."""
    headings = ["k", "m", "h", "E(u,p)", "order", "paper", "ratio", "H(div)", "order"]
    tables = []
    for number, printed in enumerate(TABLES, start=1):
        own = [entry for entry in entries if entry.table == number]
        rows = [
            _row(entry, before if before and before.k == entry.k else None)
            for before, entry in pairwise([None, *own])
            if entry
        ]
        tables.append(Table(printed.title, headings[: len(rows[0])], rows, printed.note))
    return tables


def reproduce(
    comm: MPI.Comm, terminal: Terminal, out: Path, levels: int | None, changes: Mapping[str, Any]
) -> None:
    """Compute, print and save the tables."""
    if (levels or LEVELS) > LEVELS:
        raise InputError(f"--levels {levels}: the paper's tables have {LEVELS} levels.")
    if fixed := changes.keys() - {
        "method.solver",
        "method.tolerance",
        "output.fields",
        "output.plots",
    }:
        raise InputError(
            f"--set {min(fixed)}: the paper fixes that. Only the solver can be chosen."
        )
    with result_folder(comm, out, [FILE]) as folder:
        entries = compute(comm, terminal, levels or LEVELS, changes)
        root_alone(comm, lambda: folder.save(FILE, as_csv(list(map(vars, entries))).encode()))
    for table in tabulate(entries):
        terminal.show(table)
    terminal.say(f"\nThe paper's meshes are not published; these are gmsh's. Saved in {out / FILE}")
