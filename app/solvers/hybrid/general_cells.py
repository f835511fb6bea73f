"""The elimination of any cell, by a dense solve of its own equations."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from app.case.physics.materials import Material
from app.discrete.derivative import lifting_matrix
from app.discrete.element import Element
from app.discrete.problem import Problem
from app.solvers.hybrid.batch import (
    Condensed,
    Eliminated,
    body_load,
    reaction_matrix,
    split_constant,
)
from app.solvers.hybrid.corrections import CellSystems, SideLoads, correct
from groundwork.arrays import Floats, Ints, Mask
from groundwork.errors import SolverError
from groundwork.simplex import edges
from groundwork.stacks import transposed


def _mass(problem: Problem, material: Material, cells: Ints) -> Floats:
    """(R u, v) on [P_k]ᵈ."""
    vertices, volume = problem.mesh.vertices(cells), problem.mesh.volumes[cells]
    element, spans = problem.element, edges(vertices)
    count, dim, modes = len(spans), element.dim, element.modes
    if (constant := problem.cells.constant_resistivity(material, cells)) is not None:
        metric = spans @ constant @ spans.transpose(0, 2, 1)
        blocks = metric[..., None] * np.eye(modes).ravel()
    else:
        points, products = element.cell_rule[0], element.mass_weights
        values = problem.resistivity(material, cells).reshape(count, -1, dim * dim)
        pullback = np.einsum("nai,nbj->nabij", spans, spans).reshape(count, dim * dim, -1)
        blocks = (pullback @ values.transpose(0, 2, 1)).reshape(-1, len(points)) @ products
    blocks = blocks.reshape(count, dim, dim, modes, modes) / volume[:, None, None, None, None]
    return blocks.transpose(0, 1, 3, 2, 4).reshape(count, dim * modes, dim * modes)


def _restricted(element: Element, rows: Floats) -> Floats:
    """Of a stack of matrices with a row for each velocity of [P_k]ᵈ, those of the element's own."""
    return rows if element.span is None else element.span.T @ rows


def _extended(element: Element, rows: Floats) -> Floats:
    """The reverse: the element's own velocities, in columns, as members of [P_k]ᵈ."""
    return rows if element.span is None else element.span @ rows


@dataclass(frozen=True)
class _SaddlePoints:
    """The cells' equations for û and p. Darcy's law is divided by `scale`, to be of order one."""

    element: Element
    matrix: Floats
    scale: Floats

    @classmethod
    def of(
        cls, problem: Problem, cells: Ints, local: CellSystems, scale: Floats
    ) -> "_SaddlePoints":
        element, reaction, newton = (
            problem.element,
            reaction_matrix(problem, cells),
            problem.derivative,
        )
        size, every = element.velocity_size, element.velocity_size + element.pressure_modes
        matrix = np.zeros((len(scale), every, every))
        mass = transposed(_restricted(element, transposed(_restricted(element, local.mass))))
        matrix[:, :size, :size] = mass / scale
        matrix[:, :size, size:] = _restricted(element, local.gradient)
        matrix[:, size:, :size] = _restricted(element, element.divergence.T).T
        if reaction is not None:
            matrix[:, size:, size:] = reaction * scale
        if newton is not None and newton.drag is not None and newton.is_transposed:
            coupling = newton.coupling(element, problem.mesh.spans(cells), cells)
            by_pressure = _restricted(element, coupling[:, :, : element.pressure_modes])
            matrix[:, size:, :size] -= transposed(by_pressure)
        return cls(element, matrix, scale)

    def solve(self, forces: Floats, sources: Floats) -> tuple[Floats, Floats]:
        """û and p for each column of forces and sources. Cells without any need no solve."""
        size = self.element.velocity_size
        solution = np.concatenate([_restricted(self.element, forces) / self.scale, sources], axis=1)
        loaded = solution.any(axis=(1, 2))
        rows = slice(None) if loaded.all() else np.flatnonzero(loaded)
        try:
            solution[rows] = np.linalg.solve(self.matrix[rows], solution[rows])
        except np.linalg.LinAlgError:
            raise SolverError(
                "A cell's own equations are singular to rounding: it is too flat or, under the "
                'penalty scheme, too small beside the domain. Try method.scheme = "multiplier".'
            ) from None
        solution[:, size:] *= self.scale
        return _extended(self.element, solution[:, :size]), solution[:, size:]


def _fluxes(element: Element, sides: Sequence[SideLoads], velocities: Floats) -> Floats:
    """What the cells' velocities, in columns, add to their facets' equations."""
    fluxes = element.fluxes @ velocities
    for own in sides:
        own.set_fluxes(velocities, fluxes)
    return fluxes


@dataclass(frozen=True)
class _Factors:
    """What is kept of the elimination, to condense data and to recover the cells' unknowns."""

    cells: Ints
    equations: _SaddlePoints
    sides: Sequence[SideLoads]
    responses: tuple[Floats, Floats, Floats]  # of û, p and the residuals to c and λ, in columns
    floats: Mask  # whether a constant pressure drives no flow in the cell
    drag: Floats | None  # from `_corrected`

    def condense(self, problem: Problem) -> tuple[Condensed, Floats]:
        element, count = problem.element, len(self.cells)
        traces, size = element.fluxes.shape
        force, supply = np.zeros((count, size, 1)), np.zeros((count, traces, 1))
        if (body := body_load(problem, self.cells)) is not None:
            force[..., 0] = body
        if self.drag is not None and (newton := problem.drag) is not None:
            lifts = lifting_matrix(element) @ force * ~newton.steep[self.cells, None, None]
            force += self.drag @ (newton.about[self.cells, :, None] - lifts)
        for sides in self.sides:
            sides.add(problem.walls, force, supply)
        source = problem.source.cells[self.cells] * problem.mesh.volumes[self.cells, None]
        velocity, pressure = self.equations.solve(force, source[..., None])
        by_data = (velocity, pressure, _fluxes(element, self.sides, velocity) + supply)

        def recover(trace: Floats, constant: Floats) -> tuple[Floats, Floats, Floats]:
            relative, base = split_constant(element, trace, self.floats)
            inputs = np.column_stack([constant, relative])[..., None]
            velocity, pressure, residual = (
                (own + response @ inputs)[..., 0]
                for own, response in zip(by_data, self.responses, strict=True)
            )
            pressure[:, 0] += base
            return velocity, pressure, residual

        return Condensed(self.cells, recover, by_data[:2]), by_data[2][..., 0]


def _corrected(
    problem: Problem, cells: Ints, mass: Floats
) -> tuple[CellSystems, list[SideLoads], Floats | None]:
    """The cells' equations with their sides' terms, and with Newton's term if there is one.

    That is E (s - s₀), where s = p̄ + L (F - M û - E (s - s₀)), or in steep cells s = p. The last
    result takes s₀ - L F to the force that it adds.
    """
    element, newton = problem.element, problem.drag
    if newton is None:
        local = CellSystems.uncorrected(element, mass, None)
        return local, correct(problem, cells, local), None
    coupling = newton.coupling(element, problem.mesh.spans(cells), cells)
    steep, modes = newton.steep[cells, None, None], element.pressure_modes
    lifts = lifting_matrix(element) @ mass * ~steep
    local = CellSystems.uncorrected(element, mass, with_gaps := coupling.copy())
    sides = correct(problem, cells, local)
    drag = with_gaps @ newton.feedback(element, coupling, cells, np.eye(coupling.shape[2]))
    local.mass[:] -= drag @ lifts
    local.gradient[:] += drag[:, :, :modes] * (steep | (np.arange(modes) == 0))
    return local, sides, drag


def eliminate_general(problem: Problem, material: Material, cells: Ints) -> Eliminated:
    """Eliminate some cells of one material, with the terms of their sides."""
    element, mass = problem.element, _mass(problem, material, cells)
    scale = np.einsum("nii->n", mass)[:, None, None] / mass.shape[1]
    local, sides, drag = _corrected(problem, cells, mass)
    equations = _SaddlePoints.of(problem, cells, local, scale)

    by_traces = -element.fluxes.T * ~local.absent[:, None]
    forces = np.concatenate([local.constant_force[..., None], by_traces], axis=2)
    sources = np.zeros((len(cells), element.pressure_modes, forces.shape[2]))
    sources[:, 0, 0] = problem.mesh.volumes[cells]
    velocities, pressures = equations.solve(forces, sources)
    residuals = _fluxes(element, sides, velocities)
    residuals[:, :, 1:] -= local.leak

    floats = ~(local.absent.any(axis=1) | local.leak.any(axis=(1, 2)))
    if problem.reaction is not None:
        floats &= ~problem.reaction.values[cells].any(axis=1)
    if drag is not None:
        floats &= ~drag.any(axis=(1, 2))
    responses = (velocities, pressures, residuals)
    return Eliminated(
        cells=cells,
        schur=-residuals[:, :, 1:],
        constant_load=-residuals[:, :, 0],
        condense=_Factors(cells, equations, sides, responses, floats, drag).condense,
        absent=local.absent,
        responses=responses[:2],
    )
