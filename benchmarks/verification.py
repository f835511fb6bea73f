"""Compute the tables of docs/verification.md, and the manual's pictures."""

import math
import shutil
import tempfile
from pathlib import Path
from statistics import median
from typing import Any

from mpi4py import MPI

import curved_darcy as cd
from app.command import paper
from app.command.console import Terminal
from benchmarks import embankments
from benchmarks.coverage import Coverage, trials
from benchmarks.known import FAMILIES, draw_large
from benchmarks.known_nonlinear import NONLINEAR, draw_nonlinear
from benchmarks.pages import DOCS, fill, markdown

PAGE = "verification.md"
SCHEMES = ("penalty", "multiplier")
SEEDS, LARGE_SEEDS = range(20_000, 20_480), range(30_000, 30_012)  # none was used to tune the bars
FAMILY_NAMES = [*dict.fromkeys(family.__name__ for family in FAMILIES), "large"]
FAMILY_NAMES += [family.__name__ for family in NONLINEAR]
NONLINEAR_SEEDS, ROBUSTNESS_SEEDS = range(52_000, 52_080), range(60_000, 60_050)


def paper_tables() -> str:
    records = paper.compute(MPI.COMM_WORLD, Terminal(speaks=True, quiet=False), paper.LEVELS, {})
    return "\n\n".join(
        f"**{t.title}**\n\n{markdown(t.headings, t.rows)}" for t in paper.tabulate(records)
    )


def orders() -> str:
    """Each scheme's errors on the last of several meshes, with their orders."""
    inclusion = {
        "shape.lens": cd.Circle(center=[0, 0], radius=0.5),
        "parameters.a": "(1 - 1e6)/(1 + 1e6)",
        "region.lens": cd.Region(permeability=1e6, exact_pressure="(1 + a)*x"),
        "exact.pressure": "x*(1 + a*0.25/(x^2 + y^2))",
    }
    egg = cd.Case(
        domain="egg",
        shape={"egg": cd.Ellipsoid(center=[0, 0, 0], radii=[1, 0.8, 0.7])},
        exact=cd.Exact(pressure="sin(2*x + 0.3)*cos(y + z)"),
        mesh=cd.Mesh(size=0.14, per_circle=0),
    )
    problems = [
        ("ring", cd.load("ring", {"mesh.size": 1 / 32}), (1, 2, 3, 4)),
        ("ring, RT", cd.load("ring", {"mesh.size": 1 / 32, "method.element": "RT"}), (2,)),
        ("inclusion, contrast 10⁶", cd.load("disk", inclusion | {"mesh.size": 1 / 16}), (3,)),
        ("ellipsoid", egg, (1, 2)),
    ]
    rows = []
    for name, case, degrees in problems:
        for k in degrees:
            for scheme in SCHEMES:
                changes = {"method.degree": k, "method.scheme": scheme, "output.estimates": False}
                last = cd.study(case.replace(changes), 2)[-1]
                cells = [
                    f"{last.errors[key]:.1e} ({last.orders[key]:.1f})"
                    for key in ("velocity", "pressure", "lifted_pressure")
                ]
                rows.append(
                    [name, f"{last.summary['levels'][-1]['cells']:,}", str(k), scheme, *cells]
                )
    return markdown(
        ["problem", "cells", "k", "scheme", "velocity", "pressure", "lifted pressure"], rows
    )


def references() -> str:
    """Relative errors against values from elsewhere, for each scheme and for none."""
    drawdown = 1e5 / (2 * math.pi) * math.acosh((500**2 + 0.1**2 - 200**2) / (2 * 500 * 0.1))
    angle = math.acosh((0.4**2 + 1 - 0.2**2) / 0.8)
    series = sum(
        1 / (math.sinh(n * angle) - 0.4 * math.sinh((n - 1) * angle)) for n in range(1, 60)
    )
    lenses = {"domain": "cell", "region.grain.permeability": 10}
    known: list[tuple[str, str, dict[str, Any], str, float]] = [
        ("`well`: drawdown, by images", "well", {}, "well", drawdown),
        ("`cylinders`: Rayleigh's series", "cylinders", {}, "cell_right", 0.537579983970),
        (
            "the same with K = 10 inside: NGSolve, order 8",
            "cylinders",
            lenses,
            "cell_right",
            1.65203601108,
        ),
        ("`elbow`: closed form", "elbow", {}, "outlet", 2 * math.log(3) / math.pi),
        (
            "`cavity`: bispherical series",
            "cavity",
            {},
            "cavity",
            1.6 * math.pi * math.sinh(angle) * series,
        ),
    ]
    methods: list[dict[str, Any]] = [
        {"method.correction": False},
        *({"method.scheme": scheme} for scheme in SCHEMES),
    ]
    rows = []
    for label, example, changes, boundary, expected in known:
        errors = []
        for method in methods:
            solution = cd.solve(cd.load(example, changes | method))
            figures = solution.boundaries[boundary]
            value = 2e6 - figures["mean_pressure"] if example == "well" else figures["outflow"]
            errors.append(f"{abs(value / expected - 1):.0e}")
        size = [f"{solution.summary['levels'][0]['cells']:,}", str(solution.case.method.degree)]
        rows.append([label, f"{expected:.10g}", *size, *errors])
    return markdown(
        ["example and source", "value", "cells", "k", "uncorrected", "`penalty`", "`multiplier`"],
        rows,
    )


def worm() -> str:
    """Barnett's periodic cell, to several accuracies."""
    rows = []
    for accuracy in (1e-3, 1e-6, 1e-9):
        solution = cd.solve(cd.load("worm", {"method.accuracy": accuracy}))
        level = solution.summary["levels"][-1]
        value, bar = level["permeability"][0][0], level["estimates"]["permeability"][0][0]
        size = [f"{level['cells']:,}", str(solution.case.method.degree)]
        numbers = [f"{value:.13f}", f"{abs(value - 0.5568613934999):.0e}", f"{bar:.0e}"]
        rows.append([f"{accuracy:.0e}", *size, *numbers])
    return markdown(["accuracy", "cells", "k", "Kxx", "error", "bar"], rows)


def bars() -> str:
    """How the error bars fare on random problems, family by family."""
    results = trials(SEEDS) + trials(LARGE_SEEDS, draw=draw_large)
    results += trials(NONLINEAR_SEEDS, draw=draw_nonlinear)
    families = {name: [t for t in results if t.family == name] for name in FAMILY_NAMES}
    rows = []
    for name, own in (families | {"**all**": results}).items():
        found, problems = Coverage.of(own), len({trial.seed for trial in own})
        numbers = [f"{100 * found.covered:.1f} %", f"{found.worst:.2f}", f"{found.median:.1f}"]
        rows.append([name, str(problems), str(found.count), *numbers])
    headings = [
        "family",
        "problems",
        "figures",
        "covered",
        "worst error / bar",
        "median bar / error",
    ]
    return markdown(headings, rows)


def robustness() -> str:
    """How Newton's method fares on random dams and aquifers, with the defaults."""
    rows = []
    for name, draw in (("dams", embankments.dam), ("aquifers", embankments.aquifer)):
        found = [embankments.outcome(draw(seed)) for seed in ROBUSTNESS_SEEDS]
        solved = [own for own in found if own is not None]
        steps, bars = ([getattr(own, key) for own in solved] for key in ("steps", "bar"))
        counts = [len(found), len(solved), sum(own.agrees for own in solved)]
        spreads = [f"{median(steps):.0f}, {max(steps)}", f"{median(bars):.2g}, {max(bars):.2g}"]
        rows.append([name, *map(str, counts), *spreads])
    headings = [
        "kind",
        "cases",
        "converged",
        "agree with a finer mesh",
        "Newton steps",
        "overall bar",
    ]
    return markdown(headings, rows)


def pictures() -> None:
    for example, picture in (("dam", "pressure"), ("well", "pressure"), ("wellfield", "paths")):
        with tempfile.TemporaryDirectory() as folder:
            cd.solve(cd.load(example)).write(folder)
            shutil.copy(Path(folder, f"{picture}.png"), DOCS / f"images/{example}.png")


def main() -> None:
    fill(PAGE, "paper", paper_tables())
    fill(PAGE, "bars", bars())
    fill("water-table.md", "robustness", robustness())
    fill(PAGE, "orders", orders())
    fill(PAGE, "references", references())
    fill(PAGE, "worm", worm())
    pictures()


if __name__ == "__main__":
    main()
