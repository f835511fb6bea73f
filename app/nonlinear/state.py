"""The state at which a nonlinear problem is linearized, and how it is carried elsewhere."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from app.discrete.problem import Fields, Problem, Smoothing
from app.discrete.reaction import Linear
from groundwork.arrays import TINY, Floats, batches, length
from groundwork.parallel import largest, smallest, summed
from groundwork.simplex import (
    degree_of,
    edges,
    inverse,
    polynomial_count,
    polynomials,
    positions,
)

FLAT = 1e-6  # of the pressure: a smaller range counts as this, or rounding would look like a step


@dataclass(frozen=True)
class State(Linear):
    """A solution's `Fields` and its lifted pressure, relative to the datum."""

    velocity: Floats
    pressure: Floats
    trace: Floats
    lifted: Floats

    @classmethod
    def of(cls, fields: Fields, lifted: Floats) -> "State":
        return cls(fields.velocity, fields.pressure, fields.trace, lifted)

    @classmethod
    def with_pressure(cls, problem: Problem, lifted: Floats, velocity: Floats) -> "State":
        """The state that has a lifted pressure, relative to the datum."""
        trace = problem.at_images(lifted, np.arange(len(problem.mesh.sides)))
        return cls(velocity, lifted[:, : problem.element.pressure_modes], trace, lifted)

    @classmethod
    def at_rest(cls, problem: Problem, pressure: float | Floats) -> "State":
        """With one whole pressure, or with those at the cell rule's points."""
        mesh, element, (points, weights) = problem.mesh, problem.element, problem.element.cell_rule
        relative = np.ones(len(weights)) * (pressure - problem.pieces.datum[:, None])
        lifted = (relative * weights) @ polynomials(element.degree + 1, points)
        return cls.with_pressure(problem, lifted, np.zeros((mesh.count, mesh.dim, element.modes)))


def pressure_size(problem: Problem, state: State) -> float:
    """That of the whole pressure or of its datum, or a water table's height. Collective."""
    sizes = np.abs([state.lifted[:, 0] + problem.pieces.datum, problem.pieces.datum])
    return max(largest(problem.comm, sizes), problem.smoothing.height if problem.smoothing else 0)


def distance(problem: Problem, state: State, other: State) -> float:
    """The relative change from one state to another. Collective.

    It is the larger of the pressure's at any place, and of the velocity's in the mean.
    """
    comm, volumes, means = problem.comm, problem.mesh.volumes, state.lifted[:, 0]
    size = pressure_size(problem, state)
    span = max(largest(comm, means) - smallest(comm, means), FLAT * size, TINY)
    speed, change = (
        summed(comm, volumes @ np.linalg.norm(own, axis=(1, 2)))
        for own in (state.velocity, state.velocity - other.velocity)
    )
    drivable = summed(comm, volumes / problem.cells.resistance) * size / problem.mesh.radius
    if problem.reaction is not None:  # in a short step of time, its rounding outweighs Darcy's
        taken = np.abs(problem.reaction.means(problem.element)) * problem.mesh.diameters
        drivable += summed(comm, volumes @ taken) * size
    return max(
        largest(comm, length(state.lifted - other.lifted)) / span,
        change / max(speed, FLAT * drivable, TINY),
    )


@dataclass(frozen=True)
class Guess:
    """A solution as polynomials, a row for each cell that lies in one of their simplices.

    It serves any degree, and any refinement of its mesh.
    """

    simplices: Floats
    velocity: Floats
    lifted: Floats  # with the datum
    smoothing: Smoothing

    @classmethod
    def of(cls, problem: Problem, fields: Fields, whole_lifted: Floats) -> "Guess":
        assert problem.smoothing is not None
        return cls(problem.mesh.vertices(), fields.velocity, whole_lifted, problem.smoothing)

    @property
    def rows(self) -> list[Floats]:
        """Its arrays that go by cell."""
        return [self.simplices, self.velocity, self.lifted]

    def with_rows(self, rows: Sequence[Floats]) -> "Guess":
        return Guess(rows[0], rows[1], rows[2], self.smoothing)

    def state(self, problem: Problem) -> State:
        """Its projection onto a problem's spaces."""
        mesh, element, (points, weights) = problem.mesh, problem.element, problem.element.cell_rule
        project = polynomials(element.degree + 1, points) * weights[:, None]
        degree, size = degree_of(mesh.dim, self.lifted.shape[1]), self.velocity.shape[2]
        lifted = np.empty((mesh.count, polynomial_count(mesh.dim, element.degree + 1)))
        velocity = np.empty((mesh.count, mesh.dim, element.modes))
        for cells in batches(mesh.count, len(points) * self.lifted.shape[1]):
            simplices = self.simplices[cells]
            corners = (mesh.vertices(cells) - simplices[:, :1]) @ inverse(edges(simplices))
            transfer = polynomials(degree, positions(corners, points)).transpose(0, 2, 1) @ project
            lifted[cells] = (self.lifted[cells, None] @ transfer)[:, 0]
            velocity[cells] = self.velocity[cells] @ transfer[:, :size, : element.modes]
        lifted[:, 0] -= problem.pieces.datum
        return State.with_pressure(problem, lifted, velocity)
