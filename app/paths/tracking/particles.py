"""The state of moving particles, and the reasons for which they stop."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from groundwork.arrays import Floats, Ints, Mask


class Stop:
    """Why a path stops. At a boundary or in an area, it has an index into `Problem.named`."""

    NONE = -1
    TIME = -2
    STAGNANT = -3
    CIRCLING = -4  # cut short while still moving
    DRY = -5  # in ground where only the film flows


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

    def select(self, rows: Ints) -> "Starts":
        return Starts(*(array[rows] for array in vars(self).values()))


@dataclass
class Particles:
    """Some particles, which are the last axis of each array. Steps change them in place."""

    path: Ints  # an index into the starts
    cell: Ints  # numbered over all ranks
    position: Floats  # in the cell's reference coordinates
    direction: Floats
    duration: Floats
    time: Floats
    length: Floats
    loss: Floats  # ln(q₀ / q) for the flow q in its stream tube, if there is leakage
    integrals: Floats  # (integrand, 2, particle): ∫f dt and ∫f ds, for some functions f of the cell
    stop: Ints
    steps: Ints
    entry: Ints  # the facet by which it has just come into its cell, or -1
    stalls: Ints  # the number of its recent crossings without progress
    checkpoint: Ints  # an earlier cell, for detecting cycles
    visits: Ints  # its steps in that cell
    checkpoint_speed: Floats  # its speed when that count began, over the cell's mean

    @classmethod
    def at(
        cls, starts: Starts, paths: Ints, cells: Ints, positions: Floats, integrands: int
    ) -> "Particles":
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
            loss=full(0.0),
            integrals=np.zeros((integrands, 2, len(paths))),
            stop=full(Stop.NONE),
            steps=full(0),
            entry=full(-1),
            stalls=full(0),
            checkpoint=full(-1),
            visits=full(0),
            checkpoint_speed=full(np.inf),
        )

    @classmethod
    def joined(cls, parts: Sequence["Particles"]) -> "Particles":
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*(np.concatenate(column, axis=-1) for column in columns))

    def __len__(self) -> int:
        return len(self.path)

    def select(self, chosen: Mask) -> "Particles":
        """A copy of the chosen particles."""
        rows = np.flatnonzero(chosen)
        return Particles(*(np.take(array, rows, axis=-1) for array in vars(self).values()))

    def view(self, batch: slice) -> "Particles":
        """A slice of the particles, which shares their arrays."""
        return Particles(*(array[..., batch] for array in vars(self).values()))
