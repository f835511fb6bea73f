"""A solved level, as the output takes it."""

from dataclasses import dataclass

from app.discrete.problem import Fields, Problem
from app.results.figures import LevelFigures
from groundwork.arrays import Floats


@dataclass(frozen=True)
class Level:
    """One mesh of a study, with its solution and its figures."""

    problem: Problem
    fields: Fields
    lifted: Floats
    flows: bool  # false for a fluid at rest
    figures: LevelFigures
