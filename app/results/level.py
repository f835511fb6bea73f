"""A solved level, as the output takes it."""

from collections.abc import Sequence
from dataclasses import dataclass

from app.discrete.problem import Fields, Problem
from app.results.figures import LevelFigures
from app.results.tracks import Tracks
from groundwork.arrays import Floats, Ints


@dataclass(frozen=True)
class RefinementIndicators:
    """Where a level's error comes from, and what refinement can do about it. Arrays go by cell."""

    error: Floats  # η_K, the error in the energy norm
    share: Floats  # of the relative error of the figures that miss their accuracy, or of all
    reduction: Floats  # what halving the cell would leave of its share
    apex: Ints  # the vertex at which the cell's error peaks
    floor: float  # the part of the overall bar that no refinement removes
    floor_cause: str


@dataclass(frozen=True)
class Level:
    """One mesh of a study, with its solution and its figures."""

    problem: Problem
    fields: Fields
    lifted: Floats
    flows: bool  # false for a fluid at rest
    figures: LevelFigures
    indicators: RefinementIndicators | None = None  # with the error bars
    tracks: Tracks | None = None  # with paths
    at_times: Sequence["Level"] = ()  # in a transient case, with each time's problem and fields
