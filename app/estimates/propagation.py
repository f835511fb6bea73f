"""What all figures feel of a solution's residuals, from two solves however many figures there are.

A dual problem weighs the residuals for one figure. By reciprocity, the problem with the residuals
as its data gives the same products for every figure at once, but with their signs. So there are
two such problems: one with all residuals of one sign, and one with signs and sizes at random, in
which errors that cancel in the first do not.

Darcy's residual is felt only by a dual's error. It is therefore applied along the solution's modes
of the highest degree: at a singular point, these have the same shape as any dual's.
"""

from dataclasses import replace

import numpy as np

from app.discrete.cells import by_material
from app.discrete.problem import Problem, without_data
from app.estimates.bounds import Residuals, energy_per_speed
from app.results.evaluation import Evaluated, evaluate
from app.results.lifting import lift_quickly, pressure_gradient
from app.solvers.choice import Operator
from groundwork.arrays import TINY, Floats, Ints
from groundwork.parallel import summed, together
from groundwork.simplex import OBLIQUE, diameter, polynomial_count, polynomials

ROUGH = 1e-2  # the tolerance of these solves
MOST_RATIO = 1e4  # of η² to the squared highest modes: more is rounding, where those vanish
SCRAMBLE = 1e4  # turns of a phase across the domain: points are then as good as independent


def peak_vertices(solution: Evaluated) -> Ints:
    """The vertex of each cell at which the velocity's terms of the highest degree are largest."""
    element, velocity = solution.problem.element, solution.fields.velocity
    lower = polynomial_count(element.dim, element.degree - 1)
    table = polynomials(element.degree, np.eye(element.dim + 1)[:, 1:])[:, lower:]
    return np.square(velocity[:, :, lower:] @ table.T).sum(axis=1).argmax(axis=1)


def misattributed(problem: Problem, error: Floats) -> Floats:
    """The flow that each side may be given in error, where two given pressures meet. Collective.

    The dual of either's outflow jumps there, so it is nothing like the solution's highest modes.
    Its own error in those cells is that of a unit drop across them. `error` is η_K.
    """
    mesh, given = problem.mesh, np.flatnonzero(problem.walls.kind.is_dirichlet)
    vertices, flows = problem.nodes(1, problem.walls.kind.is_barrier), np.zeros(len(mesh.sides))
    on_sides = vertices.of_sides(mesh.sides.select(given))
    names = np.broadcast_to(1.0 * problem.walls.name[given, None], on_sides.shape)
    count = vertices.tally(on_sides)[on_sides]
    differs = names * count != vertices.sums(on_sides, names)[on_sides]
    meet = vertices.tally(on_sides[differs])[on_sides] > 0
    if summed(mesh.comm, meet):
        squares = error**2 * diameter(mesh.vertices()) ** (mesh.dim - 2) / problem.cells.resistance
        around = vertices.sums(vertices.of_cells, squares[:, None].repeat(mesh.dim + 1, 1))
        flows[given] = (meet * np.sqrt(around[on_sides]) * 2 / count).sum(axis=1)
    return flows


def _drag(solution: Evaluated) -> Floats:
    """R u, (cell, component, mode)."""
    problem, velocity = without_data(solution.problem), solution.fields.velocity
    drag = np.empty_like(velocity)
    with together(problem.comm):
        for material, cells in by_material(
            problem.mesh, problem.physics, 4 * problem.mesh.dim * problem.element.modes
        ):
            drag[cells] = -pressure_gradient(problem, material, cells, velocity[cells])
    return drag


class _Loads:
    """Turns residuals into data."""

    def __init__(self, problem: Problem, solution: Evaluated, residuals: Residuals) -> None:
        self._problem = problem
        self._residuals, self._velocity, self._drag = (
            residuals,
            solution.fields.velocity,
            _drag(solution),
        )
        mesh, self._ratios = problem.mesh, self._error_per_top()
        # The cells round one singular vertex err alike, and so share their random numbers.
        peaks = mesh.vertices()[np.arange(mesh.count), peak_vertices(solution)]
        self._phases = SCRAMBLE * (peaks / mesh.radius @ OBLIQUE[: mesh.dim])

    def _random(self, turn: int) -> Floats:
        """A number for each cell with mean 0 and variance 1, the same on any number of ranks."""
        return 2**0.5 * np.sin(self._phases * (turn + 1) ** 0.5 + turn)

    def _modes_of(self, degree: int) -> slice:
        dim = self._problem.mesh.dim
        return slice(polynomial_count(dim, degree - 1), polynomial_count(dim, degree))

    def _squares(self, modes: slice) -> Floats:
        """The squared energy norm of some of the velocity's modes, in each cell."""
        means = np.einsum("nai,nai->n", self._drag[:, :, modes], self._velocity[:, :, modes])
        return np.abs(means) * self._problem.mesh.volumes

    def _add_along(self, force: Floats, modes: slice, size: Floats) -> None:
        """Add a force along some of R u's modes, of a given energy norm in each cell."""
        factor = size / np.maximum(self._squares(modes) ** 0.5, TINY)
        force[:, :, modes] += self._drag[:, :, modes] * factor[:, None, None]

    def _error_per_top(self) -> Floats:
        """η² over the squared highest modes, taken round the vertices. Collective.

        At a corner between materials, one cell has the modes and its neighbour the error.
        """
        problem, top = self._problem, self._modes_of(self._problem.element.degree)
        vertices = problem.nodes(1, problem.walls.kind.is_barrier)
        both = np.column_stack([self._residuals.solution.error**2, self._squares(top)])
        errors, tops = vertices.sums(
            vertices.of_cells, both[:, None].repeat(problem.mesh.dim + 1, 1)
        ).T
        ratios = errors / np.maximum(tops, np.maximum(errors / MOST_RATIO, TINY))
        return ratios[vertices.of_cells].mean(axis=1)

    def _darcy_force(self, weights: Floats) -> Floats:
        """The force that a dual feels as much as it does Darcy's residual and the oscillation.

        A dual's error is taken to be to its highest modes as the solution's is to its own.
        """
        problem, mesh, degree = self._problem, self._problem.mesh, self._problem.element.degree
        force, top = np.zeros_like(self._drag), self._modes_of(degree)
        force[:, :, top] = self._drag[:, :, top] * (weights * self._ratios)[:, None, None]
        speed = (
            self._residuals.oscillation / mesh.volumes * diameter(mesh.vertices()) / (degree + 1)
        )
        self._add_along(
            force, self._modes_of(degree - 1), weights * speed * energy_per_speed(problem)
        )
        return force

    def _problem_with(self, force: Floats, source: Floats, drops: Floats) -> Problem:
        loaded, walls = without_data(self._problem), self._problem.walls
        loaded.cells.source[:, 0] = source / loaded.mesh.volumes
        loaded.walls.body_drop[:] = (drops * walls.counted / walls.weights.sum(axis=1))[:, None]
        cells, physics = (
            replace(loaded.cells, body_force=force),
            replace(loaded.physics, drive=None),
        )
        return replace(loaded, cells=cells, physics=physics)

    def of_one_sign(self) -> Problem:
        residuals = self._residuals
        force = self._darcy_force(np.ones(self._problem.mesh.count))
        self._add_along(force, slice(None), np.sum(list(residuals.forces.values()), axis=0))
        source = np.sum(list(residuals.sources.values()), axis=0)
        return self._problem_with(force, source, residuals.drops)

    def of_random_signs(self) -> Problem:
        problem, residuals = self._problem, self._residuals
        force = self._darcy_force(self._random(0))
        size = np.sum(list(residuals.forces.values()), axis=0)
        for axis in range(problem.mesh.dim):
            speed = self._random(1 + axis) * size / energy_per_speed(problem)
            force[:, axis, 0] += problem.cells.resistance * speed
        source = self._random(4) * np.sum([*residuals.sources.values(), residuals.noise], axis=0)
        drops = self._random(5)[problem.mesh.sides.cell] * residuals.drops
        return self._problem_with(force, source, drops)


def propagate(
    operator: Operator, problem: Problem, solution: Evaluated, residuals: Residuals
) -> list[Evaluated]:
    """The two responses to a solution's residuals. Their figures are errors. Collective.

    `problem` is the operator's.
    """
    loads, responses = _Loads(problem, solution, residuals), []
    probed = solution.probes.cells[solution.probes.cells >= 0]
    read = None if problem.areas else np.union1d(problem.mesh.sides.cell, probed)
    for load in (loads.of_one_sign, loads.of_random_signs):
        fields = operator.solve(loaded := load(), ROUGH)
        with together(problem.comm):
            lifted = lift_quickly(loaded, fields, read)
        responses.append(evaluate(loaded, fields, lifted, solution.probes))
    return responses
