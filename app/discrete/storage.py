"""The storage of a transient problem, as the operator M of A x + M ∂x/∂t = F."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from app.discrete.discretization import spread_over_walls
from app.discrete.problem import Fields, Problem, without_data
from app.discrete.reaction import Linear, Source
from groundwork.arrays import Floats
from groundwork.parallel import summed


@dataclass(frozen=True)
class Water(Linear):
    """M x, the water that a pressure stores. Divided by a time, it is a load."""

    rock: Source
    wells: Floats  # per unit of their measure, (side, point)

    def size(self, problem: Problem) -> float:
        """Its volume, without regard to its sign. Collective."""
        in_wells = summed(problem.comm, np.abs(problem.walls.over_sides(self.wells)))
        return (
            summed(problem.comm, np.abs(self.rock.cells).sum(axis=1) @ problem.mesh.volumes)
            + in_wells
        )


class Storage:
    """M, for the rock and the wells of one problem's mesh and method."""

    def __init__(self, problem: Problem) -> None:
        """Collective."""
        assert problem.storage is not None
        self._problem, self.of_rock = problem, problem.storage
        totals = [condition.storage for condition in problem.conditions]
        self.of_wells = spread_over_walls(problem.mesh, problem.walls, totals)
        self._empty = without_data(problem)

    def times(self, fields: Fields, in_gaps: Floats) -> Water:
        """M x, given the coefficients of x's pressure in the gaps too."""
        rock = self.of_rock.times(self._problem.element, fields.pressure, in_gaps)
        return Water(rock, self.of_wells * fields.trace)

    def shifted(self, problem: Problem, shift: float) -> Problem:
        """A problem with the matrix A + σM in place of A."""
        leakance = self._problem.walls.leakance + shift * self.of_wells
        return replace(problem, walls=replace(problem.walls, leakance=leakance), shift=shift)

    def as_load(self, water: Water) -> Problem:
        """The problem whose only data are M x."""
        cells = replace(self._empty.cells, source=water.rock.cells)
        walls = replace(self._empty.walls, gap_source=water.rock.gaps, flux=-water.wells)
        return replace(self._empty, cells=cells, walls=walls)


def combined(problems: Sequence[Problem], weights: Sequence[float]) -> Problem:
    """The problem whose data are a weighted sum of those of some others."""
    first = problems[0]

    def weighted(values: Sequence[Any], factors: Sequence[float] = weights) -> Any:
        return reduce(add, (factor * value for factor, value in zip(factors, values, strict=True)))

    def sums(part: str, keys: Sequence[str], factors: Sequence[float] = weights) -> dict[str, Any]:
        parts = [getattr(problem, part) for problem in problems]
        present = (key for key in keys if getattr(parts[0], key) is not None)
        return {key: weighted([getattr(own, key) for own in parts], factors) for key in present}

    sizes = sums("cells", ("source_size", "source_misfit", "source_rest"), list(map(abs, weights)))
    supplies = zip(*([area.supply for area in problem.areas] for problem in problems), strict=True)
    return replace(
        first,
        cells=replace(first.cells, **sums("cells", ("source", "body_force")), **sizes),
        walls=replace(
            first.walls, **sums("walls", ("flux", "pressure", "body_drop", "gap_source"))
        ),
        areas=[
            replace(area, supply=weighted(own))
            for area, own in zip(first.areas, supplies, strict=True)
        ],
    )
