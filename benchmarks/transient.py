"""What leakage and time cost, beside a steady solve."""

import sys
import tempfile
from collections.abc import Mapping
from typing import Any

import numpy as np

import curved_darcy as cd
from benchmarks.pages import fill, markdown
from benchmarks.runs import call

BARE = {"output": {"estimates": False}}
DECADES = {"initial": 0, "at": {"from": 1e-6, "to": 1, "count": 50, "spacing": "log"}}
TEST = """
domain = "rim - well"
shape.rim = { type = "circle", center = [0, 0], radius = 2000 }
shape.well = { type = "circle", center = [0, 0], radius = 0.2 }
flow = { permeability = 500, storage = 2e-4 }
boundary = { rim.pressure = 0, well.rate = 1000 }
time = { initial = 0, at = [1e-6, 1e-4, 1e-2, 1] }
output.probes = [[10, 0], [100, 0]]
method.accuracy = 1e-7
"""

type Row = tuple[str, float, float]  # a measure, its ratio, and the most that it should be


def _level(case: cd.Case, mesh: cd.Solution | None = None) -> tuple[cd.Solution, dict[str, Any]]:
    solution = cd.solve(case, mesh=mesh)
    return solution, solution.summary["levels"][-1]


def _seconds(case: cd.Case, mesh: cd.Solution | None = None, rounds: int = 1) -> float:
    """The least time to solve, and to read off the figures."""
    times = (_level(case, mesh)[1]["seconds"] for _ in range(rounds))
    return float(min(own["solve"] + own["evaluate"] for own in times))


def _ring(size: float, changes: Mapping[str, Any]) -> cd.Case:
    boundary = {"outer": {"pressure": 0}, "inner": {"rate": 1}}
    return cd.load(
        "ring", {"exact": None, "mesh.size": size, "boundary": boundary} | BARE | dict(changes)
    )


def _over_steady() -> list[Row]:
    leakage = {"boundary.top": {"over": "outer", "pressure": 0, "leakance": 10}}
    rows = []
    for size, aim in ((1 / 19, 25), (1 / 128, 60)):
        first, level = _level(_ring(size, {}))
        steady, cells = _seconds(first.case, first, rounds=3), f"{level['cells']:,} cells"
        transient = _seconds(_ring(size, {"flow.storage": 1, "time": DECADES}), first)
        rows.append(
            (f"50 times over six decades, over a steady solve; {cells}", transient / steady, aim)
        )
    leaky = _seconds(_ring(size, leakage), rounds=3)
    return [(f"a steady solve with leakage, over one without; {cells}", leaky / steady, 1.2), *rows]


def _whole_commands() -> Row:
    with tempfile.TemporaryDirectory() as folder:
        with open(path := f"{folder}/test.toml", "w") as file:
            file.write(TEST)
        command = [sys.executable, "-m", "app.run", "--quiet", "--set=output.plots=false"]
        test, well = (
            call([*command, case, "--out", f"{folder}/out"])[1] for case in (path, "well")
        )
    return "a pumping test to 1e-7, over the `well` example; whole commands", test / well, 10


def _well_field(months: int, refine: int) -> cd.Case:
    random, centers = np.random.default_rng(0), 100.0 * np.argwhere(np.ones((10, 10))) + 50
    names = [f"w{index}" for index in range(len(centers))]
    points = (
        np.column_stack([30.0 * np.arange(months), 500 * random.random(months)]) for _ in names
    )
    return cd.Case(
        domain=" - ".join(["land", *names]),
        shape={"land": cd.Rectangle(min=[0, 0], max=[1000, 1000])}
        | {
            name: cd.Circle(center=at.tolist(), radius=5)
            for name, at in zip(names, centers, strict=True)
        },
        mesh=cd.Mesh(per_circle=6, refine=refine),
        flow=cd.Flow(permeability=500, storage=0.1),
        series={
            f"q{n}": cd.Series(points=p.tolist(), interpolation="steps")
            for n, p in zip(names, points, strict=True)
        },
        boundary={name: cd.Boundary(rate=f"q{name}") for name in names}
        | {"land_left": cd.Boundary(pressure=0)},
        time=cd.Time(initial=0, at=(30.0 * np.arange(1, months + 1)).tolist()),
        method=cd.Method(degree=1, scheme="multiplier"),
        output=cd.Output(estimates=False),
    )


def _proportions() -> list[Row]:
    """Each run is a process of its own, so that its peak memory is its own."""

    def cost(months: int, refine: int) -> list[float]:
        output, _ = call([sys.executable, "-m", "benchmarks.transient", str(months), str(refine)])
        return list(map(float, output.split()))

    base, longer, finer = cost(6, 0), cost(12, 0), cost(6, 1)
    return [
        (
            f"100 wells with their own monthly rates, {what}: {change}",
            other[index] / base[index],
            aim,
        )
        for change, other, aim in (
            ("12 months over 6", longer, 2),
            ("four times the cells", finer, 4),
        )
        for index, what in enumerate(("time", "memory"))
    ]


def main() -> None:
    if len(sys.argv) > 1:
        level = _level(_well_field(*map(int, sys.argv[1:])))[1]
        print(level["seconds"]["solve"], level["peak_memory_mb"])
        return
    rows = [*_over_steady(), _whole_commands(), *_proportions()]
    fill(
        "time.md",
        "costs",
        markdown(["measure", "ratio"], [[what, f"{ratio:.3g}"] for what, ratio, _ in rows]),
    )
    for what, ratio, aim in rows:
        print(f"{what}: {ratio:.3g}, against {aim:g}: {'met' if ratio <= aim else 'missed'}")


if __name__ == "__main__":
    main()
