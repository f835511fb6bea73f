"""η_K = ‖R^(-½) (R u_h + ∇s - b)‖_K, for a continuous pressure s that meets the given ones.

By Prager and Synge's identity, Σ η_K² is the sum of the squared energy errors of u_h and of s.
With a term c p, the mass balance has the residual c (s - p*) too, which joins η_K.
"""

import numpy as np

from app.case.physics.materials import Material
from app.discrete.cells import by_material
from app.discrete.problem import Fields, Problem
from groundwork.arrays import Floats, Ints, batches, dot
from groundwork.parallel import together
from groundwork.simplex import differentiation, inverse, polynomials
from groundwork.stacks import interleaved, mapped, product, select


def widened(coefficients: Floats, modes: int) -> Floats:
    """Coefficients in the basis of a higher degree, which begins with that of the lower."""
    missing = modes - coefficients.shape[-1]
    if not missing:
        return coefficients
    return np.pad(coefficients, [(0, 0)] * (coefficients.ndim - 1) + [(0, missing)])


class Averaging:
    """Makes lifted pressures continuous, by averaging them at the nodes of degree k + 1.

    Each cell is weighted by its permeability. On a curved wall, pressures meet on the true surface,
    so each cell's polynomial is taken there.
    """

    def __init__(self, problem: Problem) -> None:
        """Collective."""
        mesh, element = problem.mesh, problem.element
        self._degree = degree = element.degree + 1
        self._nodes = nodes = problem.nodes(degree, problem.walls.kind.is_barrier)
        self.reaction = 0.0 if problem.reaction is None else problem.reaction.means(element)
        self._table = polynomials(degree, nodes.points)
        self._weights = np.broadcast_to(1 / problem.cells.resistance[:, None], nodes.of_cells.shape)
        self._total_weights = nodes.sums(nodes.of_cells, self._weights)

        inner = mesh.atlas.inner[mesh.sides.patch] & problem.walls.kind.is_corrected
        given = problem.walls.kind.is_dirichlet | problem.seeping.all(axis=1)
        meeting = np.flatnonzero(given | inner)
        shifts = nodes.shifts(mesh.sides.select(meeting))
        self._moved = cell, node = np.nonzero(shifts.any(axis=1)[nodes.of_cells])
        pullback = inverse(mesh.spans(cell))
        moves = np.einsum("ni,nij->nj", shifts[nodes.of_cells[cell, node]], pullback)
        self._moved_table = polynomials(degree, nodes.points[node] + moves)

        self._given = np.flatnonzero(given)
        sides = mesh.sides.select(self._given)
        self._given_nodes = nodes.of_sides(sides)
        self._given_count = nodes.tally(self._given_nodes)
        points, weights = element.facet_rule
        project = polynomials(degree, points) * weights[:, None]
        self._to_nodes = project @ polynomials(degree, nodes.facet_points).transpose(0, 2, 1)

    def continuous(self, problem: Problem, fields: Fields, lifted: Floats) -> Floats:
        """The coefficients of s, for a lifted pressure of this degree or a lower one."""
        nodes, (cell, node) = self._nodes, self._moved
        lifted = widened(lifted, len(self._table))
        values = lifted @ self._table.T
        values[cell, node] = dot(lifted[cell], self._moved_table)
        agreed = nodes.sums(nodes.of_cells, self._weights * values) / self._total_weights

        given = nodes.sums(self._given_nodes, self._given_pressures(problem, fields))
        np.divide(given, self._given_count, out=agreed, where=self._given_count > 0)
        to_modes, continuous = np.linalg.inv(self._table).T, values  # overwritten batch by batch
        for cells in batches(len(values), 4 * len(to_modes)):
            change = agreed.take(nodes.of_cells[cells]) - values[cells]
            continuous[cells] = lifted[cells] + change @ to_modes
        return continuous

    def _given_pressures(self, problem: Problem, fields: Fields) -> Floats:
        """The pressures at the nodes of the sides that have one, or a rate."""
        sides, walls = problem.mesh.sides.select(self._given), problem.walls
        data = walls.pressure[self._given]
        rate = walls.kind.has_rate[self._given]
        data[rate] = fields.trace[self._given[rate]].mean(axis=1, keepdims=True)
        data[rate] -= walls.ramp[self._given[rate]]
        values = np.empty(self._given_nodes.shape)
        for facet, to_nodes in enumerate(self._to_nodes):
            values[sides.facet == facet] = data[sides.facet == facet] @ to_nodes
        return values


def _squares(
    problem: Problem, material: Material, cells: Ints, velocity: Floats, drive: Floats
) -> tuple[Floats, Floats]:
    """The means of |R^(-½) (R u - drive)|² and of |R^½ u|², in cells of one material."""
    if (resistivity := problem.cells.constant_resistivity(material, cells)) is not None:
        velocity = interleaved(velocity)
        drag = product(resistivity, velocity)
        misfit = drag - drive
        mobile = product(np.linalg.inv(resistivity), misfit)
        return np.einsum("nai,nai->n", misfit, mobile), np.einsum("nai,nai->n", drag, velocity)
    points, weights = problem.element.cell_rule
    basis = polynomials(problem.element.degree, points)
    resistivity = problem.resistivity(material, cells)
    velocity, drive = (basis @ field.transpose(0, 2, 1) for field in (velocity, drive))
    drag = np.einsum("nqab,nqb->nqa", resistivity, velocity)
    mobile = np.einsum("nqab,nqb->nqa", inverse(resistivity), drag - drive)
    return dot(drag - drive, mobile) @ weights, dot(drag, velocity) @ weights


def _reaction_squares(problem: Problem, reaction: Floats | float, change: Floats) -> Floats:
    """The mean square of c (s - p*), weighted by the lesser of h² R / π² and 1 / c."""
    width = problem.mesh.diameters / np.pi
    return (
        reaction
        * np.minimum(reaction * width**2 * problem.cells.resistance, 1)
        * dot(change, change)
    )


def indicate(
    averaging: Averaging, problem: Problem, fields: Fields, lifted: Floats
) -> tuple[Floats, Floats]:
    """Each cell's η_K, and the energy norm ‖R^½ u_h‖_K. Collective."""
    velocity, continuous = fields.velocity, averaging.continuous(problem, fields, lifted)
    mesh, element, force = problem.mesh, problem.element, problem.cells.body_force
    slopes = differentiation(mesh.dim, element.degree + 1)[:, : element.modes]
    slopes = slopes.reshape(-1, slopes.shape[2]).T
    errors, energies = np.zeros((2, mesh.count))
    with together(mesh.comm):
        for material, cells in by_material(mesh, problem.physics, 4 * slopes.shape[1]):
            gradient = mapped(slopes.T, select(continuous, cells))
            drive = product(-inverse(mesh.spans(cells)), gradient.reshape(len(cells), mesh.dim, -1))
            if force is not None:
                drive += force[cells]
            own = widened(select(velocity, cells), element.modes)
            errors[cells], energies[cells] = _squares(problem, material, cells, own, drive)
    if np.any(averaging.reaction):
        change = continuous - widened(lifted, continuous.shape[1])
        errors += _reaction_squares(problem, averaging.reaction, change)
    return np.sqrt(np.abs(errors) * mesh.volumes), np.sqrt(np.abs(energies) * mesh.volumes)
