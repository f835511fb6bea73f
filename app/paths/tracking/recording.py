"""Record the points along paths, thinned to what is needed to draw them."""

import numpy as np

from app.paths.tracking.particles import Particles
from app.paths.tracking.series import at_shared_times
from app.paths.tracking.stepping import Step, keep_inside
from app.paths.tracking.velocity import VelocityField
from app.results.tracks import Tracks
from groundwork.arrays import Floats, Ints

FEW = 200  # with up to this many paths, points within the steps are recorded too
WITHIN = np.array([0, 1 / 3, 2 / 3])  # fractions of a step, which turns by up to half a radian
MOST_POINTS = 200_000  # in all tracks together, if each crosses the domain once
FINEST = 400  # the most points per diameter of the domain, with more than FEW paths


class Recorder:
    """Collects one rank's points."""

    def __init__(self, field: VelocityField, paths: int) -> None:
        self._field, self._few = field, paths <= FEW
        self._spacing = 2 * field.mesh.radius / min(MOST_POINTS / max(paths, 1), FINEST)
        self._tables = [np.zeros((4 + field.mesh.dim, 0))]

    def add_step(self, particles: Particles, step: Step) -> None:
        """Record the steps that some particles have just taken."""
        time, length = particles.time - step.time, particles.length - step.length
        if self._few:
            part, rows = np.nonzero((WITHIN[:, None] == 0) | (step.length > 0))
            share, positions = WITHIN[part], at_shared_times(step.series, WITHIN)[part, :, rows].T
            keep_inside(self._field, step.cells[rows], positions)
        else:
            passed = np.floor(particles.length / self._spacing) > np.floor(length / self._spacing)
            rows = np.flatnonzero(passed | (particles.steps == 1))
            share, positions = np.zeros(len(rows)), step.series[0][:, rows]
        self._add(
            particles.path[rows],
            particles.steps[rows] - 1 + share,
            time[rows] + share * step.time[rows],
            length[rows] + share * step.length[rows],
            self._field.points(step.cells[rows], positions),
        )

    def add_ends(self, particles: Particles, points: Floats) -> None:
        """Record where particles have stopped."""
        self._add(particles.path, particles.steps, particles.time, particles.length, points)

    def _add(self, path: Ints, order: Floats, time: Floats, length: Floats, points: Floats) -> None:
        self._tables.append(np.vstack([path, order, time, length, points]))

    def tracks(self) -> Tracks:
        """All ranks' points. Collective."""
        table = np.hstack(self._field.mesh.comm.allgather(np.hstack(self._tables)))
        table = np.take(table, np.lexsort((table[1], table[0])), axis=1)
        path, (order, time, length) = table[0].astype(np.int64), table[1:4]
        # A path may step back to end on a true surface. Drop the points beyond its end.
        last = np.searchsorted(path, path, side="right") - 1
        keep = (length < length[last]) | (last == np.arange(len(path))) | (order == 0)
        return Tracks(path[keep], table[4:, keep].T, time[keep], length[keep])
