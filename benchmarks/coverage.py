"""How often, and how closely, the error bars cover the true errors of `benchmarks.known`."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

import curved_darcy as cd
from benchmarks.known import Known, draw

KNOWN_TO = 1e-14  # relative: the closed forms are rounded too
ROUNDING = 1e-11  # errors this small, of figures of order one, say nothing about sharpness


@dataclass(frozen=True)
class Trial:
    """One figure's true error and its bar."""

    seed: int
    family: str
    figure: str
    error: float
    bar: float  # infinite if the figure has none


def at(tree: Any, path: str) -> Any:
    """The entry of nested dicts and lists at a dotted path."""
    return reduce(lambda t, key: t[int(key) if isinstance(t, list) else key], path.split("."), tree)


def trials(
    seeds: Iterable[int],
    changes: Mapping[str, Any] | None = None,
    draw: Callable[[int], Known] = draw,
) -> list[Trial]:
    """Solve the problems that the seeds draw."""
    results = []
    for seed in seeds:
        known = draw(seed)
        level = cd.solve(known.case.replace(changes or {})).summary["levels"][-1]
        for path, answer in known.answers.items():
            error = max(abs(at(level, path) - answer) - KNOWN_TO * abs(answer), 0)
            bar = at(level["estimates"], path)
            results.append(Trial(seed, known.family, path, error, np.inf if bar is None else bar))
    return results


@dataclass(frozen=True)
class Coverage:
    """The statistics of some trials."""

    count: int
    covered: float  # the share of the bars that reach the true value
    worst: float  # the largest error over its bar
    median: float  # of the bars over their errors, where those are more than rounding

    @classmethod
    def of(cls, results: Sequence[Trial]) -> "Coverage":
        errors, bars = np.array([(trial.error, trial.bar) for trial in results]).T
        real = errors > ROUNDING
        return cls(
            count=len(results),
            covered=float(np.mean(errors <= bars)),
            worst=float(np.max(errors / bars)),
            median=float(np.median(bars[real] / errors[real])),
        )
