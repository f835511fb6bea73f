"""Particles on their way, and why they stop."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from groundwork.arrays import Floats, Ints, Mask


class Stop:
    """The reasons other than a boundary, which goes by its position in the atlas's names."""

    NONE = -1
    TIME = -2
    STAGNANT = -3
    CIRCLING = -4  # still moving, but with no end in sight


@dataclass(frozen=True)
class Starts:
    """Where paths begin. Every rank holds all of them."""

    points: Floats
    cells: Ints  # on the rank that serves the point, and -1 on the others
    direction: Floats  # 1 with the flow, and -1 against it
    duration: Floats  # infinite if there is no limit

    @classmethod
    def joined(cls, parts: Sequence["Starts"]) -> "Starts":
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))


@dataclass
class Particles:
    """Some particles, which are the last axis of each array. Steps change them in place."""

    path: Ints  # a position among the starts
    cell: Ints  # numbered over all ranks
    position: Floats  # in the cell's reference coordinates
    direction: Floats
    duration: Floats
    time: Floats
    length: Floats
    doubt: Floats  # (2, particle): the time and the length, weighted by a relative error
    stop: Ints
    steps: Ints
    entry: Ints  # the facet by which it has just come into its cell, or -1
    stalls: Ints  # its recent crossings that led nowhere
    home: Ints  # a cell that it was in, by which to tell that it goes in circles
    visits: Ints  # its steps in that cell
    slowest: Floats  # its speed there when their count began, over the cell's mean

    @classmethod
    def at(cls, starts: Starts, paths: Ints, cells: Ints, positions: Floats) -> "Particles":
        """Some paths' particles, before their first step."""

        def full(value: float) -> Ints:
            return np.full(len(paths), value)

        return cls(
            path=paths,
            cell=cells,
            position=positions,
            direction=starts.direction[paths],
            duration=starts.duration[paths],
            time=full(0.0),
            length=full(0.0),
            doubt=np.zeros((2, len(paths))),
            stop=full(Stop.NONE),
            steps=full(0),
            entry=full(-1),
            stalls=full(0),
            home=full(-1),
            visits=full(0),
            slowest=full(np.inf),
        )

    @classmethod
    def joined(cls, parts: Sequence["Particles"]) -> "Particles":
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*(np.concatenate(column, axis=-1) for column in columns))

    def __len__(self) -> int:
        return len(self.path)

    def select(self, chosen: Mask) -> "Particles":
        """A copy of some."""
        rows = np.flatnonzero(chosen)
        return Particles(*(np.take(array, rows, axis=-1) for array in vars(self).values()))

    def view(self, batch: slice) -> "Particles":
        """A run of them, whose changes are these particles' too."""
        return Particles(*(array[..., batch] for array in vars(self).values()))
