"""The points along paths, for files and pictures."""

from dataclasses import dataclass

import numpy as np

from groundwork.arrays import Floats, Ints, length

JUMP = 1.5  # times the way between two points: if they are further apart, the path has wrapped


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
        apart, way = length(np.diff(self.points, axis=0)), np.abs(np.diff(self.length))
        # A wall that puts a particle back moves it too, but by far less than a period.
        wrapped = apart > JUMP * way + 0.02 * np.ptp(self.points, axis=0).max()
        return np.flatnonzero(np.append(True, (np.diff(self.path) != 0) | wrapped))

    def lines(self) -> list[Floats]:
        """The points of each unbroken line."""
        return np.split(self.points, self.firsts())[1:]
