"""Keep enough of the particles' positions to draw their paths, and no more."""

import numpy as np

from app.paths.particles import Particles
from app.paths.series import at_shared
from app.paths.stepping import Step, keep_inside
from app.paths.terrain import Terrain
from app.results.tracks import Tracks
from groundwork.arrays import Floats, Ints

FEW = 200  # paths, up to which a track has points within its steps as well
WITHIN = np.array([0, 1 / 3, 2 / 3])  # of a step, which turns by up to half a radian
MOST_POINTS = 200_000  # about, in all tracks, if each crosses the domain once
FINEST = 400  # points to the domain's diameter, with more than a few paths


class Recorder:
    """Collects one rank's points."""

    def __init__(self, terrain: Terrain, paths: int) -> None:
        self._terrain, self._few = terrain, paths <= FEW
        self._spacing = 2 * terrain.mesh.radius / min(MOST_POINTS / max(paths, 1), FINEST)
        self._tables = [np.zeros((4 + terrain.mesh.dim, 0))]

    def add_step(self, particles: Particles, step: Step) -> None:
        """Note the steps that some particles have just taken."""
        time, length = particles.time - step.time, particles.length - step.length
        if self._few:
            part, rows = np.nonzero((WITHIN[:, None] == 0) | (step.length > 0))
            share, positions = WITHIN[part], at_shared(step.series, WITHIN)[part, :, rows].T
            keep_inside(self._terrain, step.cells[rows], positions)
        else:
            passed = np.floor(particles.length / self._spacing) > np.floor(length / self._spacing)
            rows = np.flatnonzero(passed | (particles.steps == 1))
            share, positions = np.zeros(len(rows)), step.series[0][:, rows]
        self._add(
            particles.path[rows],
            particles.steps[rows] - 1 + share,
            time[rows] + share * step.time[rows],
            length[rows] + share * step.length[rows],
            self._terrain.points(step.cells[rows], positions),
        )

    def add_ends(self, particles: Particles, points: Floats) -> None:
        """Note where particles have stopped."""
        self._add(particles.path, particles.steps, particles.time, particles.length, points)

    def _add(self, path: Ints, order: Floats, time: Floats, length: Floats, points: Floats) -> None:
        self._tables.append(np.vstack([path, order, time, length, points]))

    def tracks(self) -> Tracks:
        """All ranks' points. Collective."""
        table = np.hstack(self._terrain.mesh.comm.allgather(np.hstack(self._tables)))
        table = np.take(table, np.lexsort((table[1], table[0])), axis=1)
        path, (order, time, length) = table[0].astype(np.int64), table[1:4]
        # Drop the points that a path has gone back over, to end on a true surface.
        last = np.searchsorted(path, path, side="right") - 1
        keep = (length < length[last]) | (last == np.arange(len(path))) | (order == 0)
        return Tracks(path[keep], table[4:, keep].T, time[keep], length[keep])
