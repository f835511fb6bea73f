"""What is measured: the runs that each measure compares, and the target that it should meet."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from benchmarks.pages import markdown
from benchmarks.runs import Corner, Measured, Results, Rival, Run

DEGREES = (1, 2, 3)
TENFOLD = Run(2, size=4 / 128 / 10**0.5, refine=2)
HUGE = Run(1, size=1 / 955)  # 5 million cells
SHELL = Run(2, size=0.075, problem="shell")
NGSOLVE_SHELL = Rival(2, size=0.0675, problem="shell")  # its mesher needs this for as many cells
SMALL_SHELL = replace(SHELL, size=0.087)  # 27,000 cells
LARGE_SHELL = Run(2, size=0.05, problem="shell", scheme="penalty", bars=True)  # the defaults
# This size gives NGSolve the same error. Refined tetrahedra would need thrice as many cells for it.
CONTINUOUS_SHELL = Rival(2, size=0.042, problem="shell", method="continuous", inverse="bddc")
GRID = Run(1, size=0.1, problem="grid")  # 500,000 cells
RING_LIKE_GRID = Run(1, size=1 / 302)
PATHS = Run(2, size=0.019, refine=2, problem="paths")  # 93,000 cells


@dataclass(frozen=True)
class Value:
    """A number that is worked out from the figures of some runs."""

    runs: Sequence[Measured]
    of: Callable[[Results], float]

    def __truediv__(self, other: "Value") -> "Value":
        return Value([*self.runs, *other.runs], lambda r: self.of(r) / other.of(r))

    def __sub__(self, other: "Value") -> "Value":
        return Value([*self.runs, *other.runs], lambda r: self.of(r) - other.of(r))


def figure(key: str, *runs: Measured, by: str | None = None) -> Value:
    """A figure of a run. Of several, it is that of the one with the least figure `by`, or `key`."""
    return Value(runs, lambda r: min((r[run] for run in runs), key=lambda f: f[by or key])[key])


def whole(*runs: Measured) -> Value:
    return figure("whole", *runs)


def solve(*runs: Measured) -> Value:
    return figure("solve", *runs)


def per_cell(key: str, run: Run) -> Value:
    return figure(key, run) / figure("cells", run)


def mixed(degree: int, cores: int = 1, problem: str = "ring") -> list[Rival]:
    """NGSolve's mixed method, with each of its solvers."""
    return Rival(degree, cores=cores, problem=problem).with_each_solver()


def continuous(degree: int, refine: int = 0, size: float = 1 / 128) -> list[Rival]:
    """Likewise its continuous one. With `refine`, it makes a coarser mesh and refines that."""
    return Rival(degree, 2**refine * size, method="continuous", refine=refine).with_each_solver()


@dataclass(frozen=True)
class Target:
    """Values, and the bound that all of them are to keep. Without one, they are only reported."""

    measure: str
    values: Sequence[Value]
    least: float | None = None
    most: float | None = None

    @property
    def runs(self) -> list[Measured]:
        return [run for value in self.values for run in value.runs]

    def is_in(self, results: Results) -> bool:
        """Whether all its runs were made."""
        return all(run in results for run in self.runs)

    def measured(self, results: Results) -> str:
        return ", ".join(f"{value.of(results):.3g}" for value in self.values)

    def row(self, results: Results) -> list[str]:
        """The measure, its bound, its values, and whether they keep the bound."""
        if not self.is_in(results):
            return [self.measure, "", "not measured", ""]
        values = [value.of(results) for value in self.values]
        if self.least is not None:
            bound, met = f"≥ {self.least:g}", min(values) >= self.least
        elif self.most is not None:
            bound, met = f"≤ {self.most:g}", max(values) <= self.most
        else:
            return [self.measure, "none", self.measured(results), ""]
        return [self.measure, bound, self.measured(results), "met" if met else "MISSED"]


def _with_defaults(degree: int) -> Run:
    return Run(degree, scheme="penalty", files=True, bars=True)


def _each(value: Callable[[int], Value]) -> list[Value]:
    return list(map(value, DEGREES))


def _bars(run: Run) -> Value:
    return figure("estimate", run) / solve(run)


_PLAIN_SHELL = replace(LARGE_SHELL, bars=False)

WHOLE_RUNS = [
    Target(
        "A shell of 140,000 cells, k = 2, from `mesh.size` alone: meshing's time over the solve's",
        [figure("mesh", LARGE_SHELL) / solve(LARGE_SHELL)],
        most=0.25,
    ),
    Target("Error bars on that shell: time over the solve's", [_bars(LARGE_SHELL)], most=2),
    Target(
        "Error bars on the ring: time over the solve's",
        _each(lambda k: _bars(Run(k, bars=True))),
        most=2,
    ),
    Target(
        "That shell with its bars: the whole command's speed on two ranks over one",
        [whole(LARGE_SHELL) / whole(replace(LARGE_SHELL, cores=2))],
        least=1.6,
    ),
    Target(
        "A log-normal grid of 500 × 500, k = 1: the whole command's time over a ring's as large",
        [whole(GRID) / whole(RING_LIKE_GRID)],
        most=1,
    ),
    Target(
        "The ring, k = 1: the whole command's speed over NGSolve's best script",
        [whole(*continuous(1, refine=2)) / whole(Run(1))],
        least=1.5,
    ),
    Target(
        "The same at k = 2 and 3",
        [whole(*continuous(k, refine=2)) / whole(Run(k)) for k in (2, 3)],
        least=2,
    ),
    Target(
        "The same at h = 1/400, with 900,000 cells",
        _each(lambda k: whole(*continuous(k, 3, 1 / 400)) / whole(Run(k, 1 / 400))),
        least=3,
    ),
    Target(
        "The same on the shell of 140,000 cells, k = 2",
        [whole(CONTINUOUS_SHELL) / whole(_PLAIN_SHELL)],
        least=3,
    ),
    Target(
        "Velocity error on that shell, over NGSolve's",
        [figure("error", _PLAIN_SHELL) / figure("error", CONTINUOUS_SHELL)],
    ),
]

AGAINST_NGSOLVE = [
    Target(
        "Whole command: speed over its faster script that meshes at full size",
        _each(lambda k: whole(*mixed(k), *continuous(k)) / whole(Run(k))),
        least=2.5,
    ),
    Target(
        "Velocity error over that of its mixed method",
        _each(lambda k: figure("error", Run(k)) / figure("error", *mixed(k))),
        most=1,
    ),
    Target(
        "Solve: speed over its mixed method",
        _each(lambda k: solve(*mixed(k)) / solve(Run(k))),
        least=2.5,
    ),
    Target(
        "The same on two ranks, against two threads",
        _each(lambda k: solve(*mixed(k, cores=2)) / solve(Run(k, cores=2))),
        least=2,
    ),
    Target(
        "The same on one core with the permeability exp(sin 3x cos 2y), k = 3",
        [solve(*mixed(3, problem="varying")) / solve(Run(3, problem="varying"))],
        least=3.5,
    ),
    Target(
        "The same on one core on the 3D shell, k = 2",
        [solve(*NGSOLVE_SHELL.with_each_solver()) / solve(SHELL)],
        least=2,
    ),
    Target(
        "Peak memory over that of its mixed method, k = 3",
        [figure("memory", Run(3)) / figure("memory", *mixed(3), by="solve")],
        most=0.6,
    ),
    Target(
        "`corner` to eight digits: the whole command's time over its adaptive script's",
        [whole(Corner()) / whole(Corner(ngsolve=True))],
        most=3,
    ),
]

COSTS = [
    Target(
        "A small case with bars and pictures: the whole command, in seconds",
        [whole(replace(_with_defaults(2), size=1 / 8))],
        most=2.5,
    ),
    Target(
        "Norms, balance and lifted pressure: time over the solve's",
        _each(lambda k: figure("evaluate", Run(k)) / solve(Run(k))),
        most=1,
    ),
    Target(
        "10,000 paths across 90,000 cells: time over the solve's",
        _each(lambda k: figure("paths", run := replace(PATHS, degree=k)) / solve(run)),
        most=5,
    ),
    Target(
        "Solve: time under `penalty` over that under `multiplier`",
        _each(lambda k: solve(Run(k, scheme="penalty")) / solve(Run(k))),
        most=1.25,
    ),
    Target(
        "Solve: time at an anisotropy of 1,000 over the isotropic one",
        _each(lambda k: solve(Run(k, problem="anisotropic")) / solve(Run(k))),
        most=2,
    ),
    Target(
        "Solve on a 3D shell of 27,000 cells: time with a `rate` over that with a pressure",
        [solve(replace(SMALL_SHELL, problem="shell with a rate")) / solve(SMALL_SHELL)],
        most=1.3,
    ),
]

SCALING = [
    Target(
        "Two ranks: the solve's speed over one rank's",
        _each(lambda k: solve(Run(k)) / solve(Run(k, cores=2))),
        least=1.6,
    ),
    Target(
        "Two ranks at h = 1/320, k = 2: the whole command's speed over one rank's",
        [whole(Run(2, 1 / 320)) / whole(Run(2, 1 / 320, cores=2))],
        least=1.6,
    ),
    Target(
        "Eight ranks, a million cells, k = 2: rank 0's peak memory over the mean",
        [figure("first rank's memory", Run(2, 1 / 425, cores=8, peaks=True))],
        most=1.3,
    ),
    Target(
        "Ten times the cells, k = 2: solve time and memory per cell, over those at 90,000",
        [per_cell(key, TENFOLD) / per_cell(key, Run(2)) for key in ("solve", "memory")],
        most=1.3,
    ),
    Target(
        "Ten times the cells, k = 2: extra iterations",
        [figure("iterations", TENFOLD) - figure("iterations", Run(2))],
        most=3,
    ),
    Target(
        "5 million cells, k = 1: the whole command's time per cell, over that at 90,000",
        [per_cell("whole", HUGE) / per_cell("whole", Run(1))],
        most=1.3,
    ),
    Target(
        "5 million cells, k = 1: the solve's time per cell, over that at 90,000",
        [per_cell("solve", HUGE) / per_cell("solve", Run(1))],
        most=1.3,
    ),
]

# The tables of the manual's performance page, by their markers.
PUBLISHED = {"whole": WHOLE_RUNS, "ngsolve": AGAINST_NGSOLVE, "costs": COSTS, "scaling": SCALING}

UNPUBLISHED = [
    Target(
        "Solve: speed over NGSolve's mixed method, k = 3",
        [solve(*mixed(3)) / solve(Run(3))],
        least=5,
    ),
    Target(
        "Whole command with all defaults, bars included: time over that of 1.0.0",
        _each(
            lambda k: whole(_with_defaults(k)) / whole(replace(_with_defaults(k), released=True))
        ),
        most=1,
    ),
]

GROUPS = PUBLISHED | {"other": UNPUBLISHED}


def chosen(words: Sequence[str]) -> list[Target]:
    """The targets of the groups that are named, and those whose measure contains any other word."""
    every = [target for group in GROUPS.values() for target in group]
    found = [GROUPS.get(word) or [t for t in every if word in t.measure] for word in words]
    if [] in found:
        raise ValueError(f"'{words[found.index([])]}' is no group, and is in no target's measure")
    return list({target.measure: target for some in found for target in some}.values())


def measurement(target: Target, results: Results) -> list[str]:
    """A row for the manual: the measure and, if it was measured, its values."""
    if not target.is_in(results):
        return [target.measure]
    once = any(results[run]["timed"] == 1 for run in target.runs)
    return [target.measure, target.measured(results) + " (timed once)" * once]


def scorecard(targets: Sequence[Target], results: Results) -> str:
    """A table for the terminal: each target, and whether it was met."""
    return markdown(["measure", "target", "measured", ""], [t.row(results) for t in targets])
