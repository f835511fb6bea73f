"""What all figures feel of a solution's residuals, from two solves however many figures there are.

A dual problem weighs the residuals for one figure. By reciprocity, the problem with the residuals
as its data gives the same products for every figure at once, but with their signs. So there are
two such problems: one with all residuals of one sign, and one with signs and sizes at random, in
which errors that cancel in the first do not.

Darcy's residual is felt only by a dual's error. It is therefore applied along the solution's modes
of the highest degree: at a singular point, these have the same shape as any dual's.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from app.discrete.cells import by_material
from app.discrete.problem import Problem, without_data
from app.estimates.bounds import Residuals, energy_per_speed
from app.results.evaluation import Evaluated, evaluate
from app.results.lifting import lift_quickly, pressure_gradient
from app.results.readings import Figure, values_of
from app.solvers.choice import Operator
from groundwork.arrays import TINY, Floats, Ints, length
from groundwork.parallel import summed, together
from groundwork.simplex import OBLIQUE, degree_of, polynomials
from groundwork.stacks import select

ROUGH = 1e-2  # the tolerance of these solves
MOST_RATIO = 1e4  # of η² to the squared highest modes: more is rounding, where those vanish
SCRAMBLE = 1e4  # turns of a phase across the domain: points are then as good as independent


def _degrees_of_modes(problem: Problem) -> Ints:
    element = problem.element
    return np.array([degree_of(element.dim, 1 + mode) for mode in range(element.modes)])


def peak_vertices(solution: Evaluated) -> Ints:
    """The vertex of each cell at which the velocity's terms of the highest degree are largest."""
    element, velocity = solution.problem.element, solution.fields.velocity
    table = polynomials(element.degree, np.eye(element.dim + 1)[:, 1:])
    table *= _degrees_of_modes(solution.problem) == element.degree
    squares = np.zeros((len(velocity), element.dim + 1))
    for axis in range(element.dim):
        squares += np.square(velocity[:, axis] @ table.T)
    return squares.argmax(axis=1)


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
        squares = error**2 * mesh.diameters ** (mesh.dim - 2) / problem.cells.resistance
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
            drag[cells] = -pressure_gradient(problem, material, cells, select(velocity, cells))
    return drag


class _Loads:
    """Turns residuals into data."""

    def __init__(self, problem: Problem, solution: Evaluated, residuals: Residuals) -> None:
        self._problem, self._solution, self._residuals = problem, solution, residuals
        mesh, degree = problem.mesh, problem.element.degree
        degrees = _degrees_of_modes(problem)
        self._groups = 1.0 * np.array([degrees == degree, degrees == degree - 1, degrees >= 0])
        by_mode = np.einsum("nai,nai->ni", _drag(solution), solution.fields.velocity)
        top, below, every = np.abs(self._groups @ by_mode.T) * mesh.volumes  # squared energies
        speed = residuals.oscillation / mesh.volumes * mesh.diameters / (degree + 1)
        oscillation = speed * energy_per_speed(problem) / np.maximum(below**0.5, TINY)
        self._darcy = np.array([self._error_per_top(top), oscillation])
        self._energy = np.maximum(every**0.5, TINY)
        # The cells round one singular vertex err alike, and so share their random numbers.
        peaks = mesh.vertices()[np.arange(mesh.count), peak_vertices(solution)]
        self._phases = SCRAMBLE * (peaks / mesh.radius @ OBLIQUE[: mesh.dim])

    def _random(self, turn: int) -> Floats:
        """A number for each cell with mean 0 and variance 1, the same on any number of ranks."""
        return 2**0.5 * np.sin(self._phases * (turn + 1) ** 0.5 + turn)

    def _error_per_top(self, tops: Floats) -> Floats:
        """η² over the squared highest modes, taken round the vertices. Collective.

        At a corner between materials, one cell has the modes and its neighbour the error.
        """
        problem = self._problem
        vertices = problem.nodes(1, problem.walls.kind.is_barrier)
        errors, tops = (
            vertices.sums(vertices.of_cells, own[:, None].repeat(problem.mesh.dim + 1, 1))
            for own in (self._residuals.solution.error**2, tops)
        )
        ratios = errors / np.maximum(tops, np.maximum(errors / MOST_RATIO, TINY))
        return ratios[vertices.of_cells.T].mean(axis=0)

    def _force(self, weights: Floats | float, size: Floats | float) -> Floats:
        """A force along R u's modes, of two parts. The second has the energy norm `size`.

        A dual feels the first as much as it does Darcy's residual and the oscillation, times the
        `weights`. Its error is taken to be to its highest modes as the solution's is to its own.
        """
        factors = np.column_stack([*(weights * self._darcy), size / self._energy])
        force = _drag(self._solution)  # made anew, to keep the peak memory down
        force *= (factors @ self._groups)[:, None]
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
        force = self._force(1.0, np.sum(list(residuals.forces.values()), axis=0))
        source = np.sum(list(residuals.sources.values()), axis=0)
        return self._problem_with(force, source, residuals.drops)

    def of_random_signs(self) -> Problem:
        problem, residuals = self._problem, self._residuals
        force = self._force(self._random(0), 0.0)
        size = np.sum(list(residuals.forces.values()), axis=0)
        for axis in range(problem.mesh.dim):
            speed = self._random(1 + axis) * size / energy_per_speed(problem)
            force[:, axis, 0] += problem.cells.resistance * speed
        source = self._random(4) * np.sum([*residuals.sources.values(), residuals.noise], axis=0)
        drops = self._random(5)[problem.mesh.sides.cell] * residuals.drops
        return self._problem_with(force, source, drops)


def propagate(
    operator: Operator,
    problem: Problem,
    solution: Evaluated,
    residuals: Residuals,
    figures: Sequence[Figure],
) -> tuple[Floats, Floats]:
    """The errors that a solution's residuals cause in some figures, and in the probes' velocities.

    `problem` is the operator's. Collective.
    """
    loads, probed = _Loads(problem, solution, residuals), solution.probes.cells
    read = None if problem.areas else np.union1d(problem.mesh.sides.cell, probed[probed >= 0])

    def response_to(loaded: Problem) -> tuple[Floats, Floats]:
        fields = operator.solve(loaded, ROUGH)
        with together(problem.comm):
            lifted = lift_quickly(loaded, fields, read)
        response = evaluate(loaded, fields, lifted, solution.probes)
        return values_of(figures, response), length(response.velocities)

    errors, speeds = map(
        np.hypot, response_to(loads.of_one_sign()), response_to(loads.of_random_signs())
    )
    return errors, speeds
