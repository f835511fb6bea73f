"""The points along paths, for files and pictures."""

from dataclasses import dataclass

import numpy as np

from groundwork.arrays import Floats, Ints, length

JUMP = 1.5  # two points further apart than this times the path between them span a periodic side


@dataclass(frozen=True)
class Tracks:
    """Points in the order of their paths, and along each path from its start to its end."""

    path: Ints
    points: Floats
    time: Floats
    length: Floats

    def select(self, paths: range) -> "Tracks":
        """The points of a run of paths."""
        rows = slice(*np.searchsorted(self.path, [paths.start, paths.stop]))
        return Tracks(self.path[rows], self.points[rows], self.time[rows], self.length[rows])

    def firsts(self) -> Ints:
        """Where each unbroken line begins: at a path's start, and after a periodic side."""
        if not len(self.path):
            return np.zeros(0, dtype=int)
        apart, travelled = length(np.diff(self.points, axis=0)), np.abs(np.diff(self.length))
        # Projection onto a wall also moves a particle, but by far less than a period.
        wrapped = apart > JUMP * travelled + 0.02 * np.ptp(self.points, axis=0).max()
        return np.flatnonzero(np.append(True, (np.diff(self.path) != 0) | wrapped))

    def lines(self) -> list[Floats]:
        """The points of each unbroken line."""
        return np.split(self.points, self.firsts())[1:]
