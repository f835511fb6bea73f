"""The terms on boundaries and interfaces, as `forms.schemes` defines them, cell by cell.

The penalty scheme's div-div term equals (w c, div v). It is taken into the pressure, so the
unknown here is p - w c.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from app.discrete.element import Element
from app.discrete.problem import Problem
from groundwork.arrays import Floats, Ints, Mask, groups, length
from groundwork.simplex import diameter, edges

AUGMENTED = 2.0  # times what would just cancel the widest gap


@dataclass(frozen=True)
class CellSystems:
    """A batch of cells' equations over all of [P_k]ᵈ. `correct` changes the arrays in place.

    mass û + gradient p + Cᵀλ = force + drift_force c, in each cell;
    leak λ - fluxes û = supply, summed over the cells beside a facet.

    `force` and `supply` have a column for each of several problems that share their matrix.
    """

    mass: Floats
    gradient: Floats
    force: Floats
    drift_force: Floats
    fluxes: Floats
    leak: Floats
    supply: Floats
    absent: Mask

    @classmethod
    def uncorrected(cls, element: Element, mass: Floats, force: Floats) -> "CellSystems":
        count, size, traces = *mass.shape[:2], len(element.fluxes)
        return cls(
            mass=mass,
            gradient=np.tile(-element.divergence.T, (count, 1, 1)),
            force=force,
            drift_force=np.zeros((count, size)),
            fluxes=np.tile(element.fluxes, (count, 1, 1)),
            leak=np.zeros((count, traces, traces)),
            supply=np.zeros((count, traces, force.shape[2])),
            absent=np.zeros((count, traces), dtype=bool),
        )


def trace_modes(problem: Problem) -> Ints:
    """How many of each side's trace coefficients are unknowns: none, the mean, or all."""
    kind = problem.walls.kind
    modes = np.where(problem.traced | ~kind.is_corrected, problem.element.trace_modes, 0)
    modes[kind.fixes_pressure], modes[kind.has_rate] = 0, 1
    return modes


def augmentation(problem: Problem, sides: Ints | slice) -> Floats:
    """τ for some sides, whose unknown is λ - τ r in place of λ, with r their flux's residual.

    Where the true boundary runs through a cell, I(u) is negative, and can make the cell's own
    equations nearly singular, though the whole system is not. That would stall multigrid. With
    this τ they are safely positive, and the solution is the same.
    """
    walls = problem.walls
    closed = walls.kind.fixes_flux[sides] & problem.traced[sides] & ~walls.line[sides]
    drag = length(walls.moments[sides, :, 0]).max(axis=1)  # R times the gap
    return AUGMENTED * closed * drag / walls.weights[sides].sum(axis=1)


def correct(problems: Sequence[Problem], cells: Ints, local: CellSystems) -> None:
    """Add the terms of the sides of a batch of cells, which are in ascending order."""
    problem = problems[0]
    every, kind = problem.mesh.sides, problem.walls.kind
    own = np.flatnonzero(np.isin(every.cell, cells) & kind.is_corrected)
    modes, penalised = trace_modes(problem), problem.penalised
    # A cell has one side on each local facet at most, so no group holds a cell twice.
    for _, rows in groups((2 * modes[own] + penalised[own]) * 4 + every.facet[own]):
        sides = own[rows]
        of_cells = np.searchsorted(cells, every.cell[sides])
        _SideTerms(problems, sides, of_cells, local).add(modes[sides[0]], penalised[sides[0]])


class _SideTerms:
    """The terms of some sides that share a kind and a local facet. `rows` are their cells'."""

    def __init__(
        self, problems: Sequence[Problem], sides: Ints, rows: Ints, local: CellSystems
    ) -> None:
        self._problems, self._sides, self._rows, self._local = problems, sides, rows, local
        self._problem = problem = problems[0]
        walls, self._cells = problem.walls, problem.mesh.sides.cell[sides]
        self._weights = walls.weights[sides]
        jacobians = edges(walls.map.cells[sides]).transpose(0, 2, 1)
        self._piola = jacobians / problem.mesh.volumes[self._cells, None, None]
        self._taylor = taylor = problem.taylor_terms(sides)
        self._true_flux = self._along(walls.normal[sides], sum(taylor[1:], taylor[0]))  # N(v)
        straight_flux = self._along(walls.map.facet_normal[sides, None], taylor[0])
        self._outflow = _tested(straight_flux, self._weights)  # ⟨·, v·n_h⟩

    def add(self, modes: int, penalised: bool) -> None:
        """Add them all, for sides whose traces have so many unknowns."""
        if penalised:
            self._add_penalty()
        else:
            self._add_pressure(traced=modes > 0)
        self._set_facet_equations(modes)

    def _along(self, directions: Floats, basis: Floats) -> Floats:
        """v·direction for each velocity v of the basis, (side, point, velocity)."""
        components = (directions @ self._piola)[..., None] * basis[:, :, None]
        return components.reshape(*basis.shape[:2], -1)

    def _data(self, name: str) -> Floats:
        """One of the walls' data, (side, point, problem)."""
        return np.stack([getattr(each.walls, name)[self._sides] for each in self._problems], axis=2)

    def _add_penalty(self) -> None:
        """⟨w/h (N(u) - g), N(v)⟩ + ⟨p, v·n_h⟩, the paper's terms for a given flux."""
        problem, local, rows = self._problem, self._local, self._rows
        weight, h = (
            problem.weight[self._cells, None],
            diameter(problem.walls.map.cells[self._sides]),
        )
        penalty = _tested(self._true_flux, self._weights * weight / h[:, None])
        local.mass[rows] += penalty @ self._true_flux
        local.force[rows] += penalty @ self._data("flux")
        pressures = self._taylor[0][..., : problem.element.pressure_modes]
        local.gradient[rows] += self._outflow @ pressures
        local.drift_force[rows] -= weight * self._outflow.sum(axis=2)

    def _add_pressure(self, traced: bool) -> None:
        """⟨·, v·n_h⟩ of the pressure's drop across the gap and, with no trace, of the given one."""
        walls, sides = self._problem.walls, self._sides
        moments = np.moveaxis(walls.moments[sides], 2, 0)
        drop = sum(map(self._along, moments, self._taylor))  # I(v)
        known = self._data("body_drop")
        drop = drop + self._true_flux * walls.barrier_resistance[sides, :, None]
        if not traced:
            known = known - self._data("pressure")
            drop = drop + self._true_flux * walls.resistance[sides, :, None]
        self._local.mass[self._rows] += self._outflow @ drop
        self._local.force[self._rows] += self._outflow @ known

    def _set_facet_equations(self, modes: int) -> None:
        """⟨J (N(u) - α(λ - p) - g), η⟩ = 0, in place of the plain facet's equations."""
        problem, local, rows, sides = self._problem, self._local, self._rows, self._sides
        walls, element = problem.walls, problem.element
        first = problem.mesh.sides.facet[sides[0]] * element.trace_modes
        block, unknown = slice(first, first + element.trace_modes), slice(first, first + modes)
        basis, leakance = element.trace_basis[None, :, :modes], walls.leakance[sides]
        surface = _tested(basis, self._weights * walls.jacobian[sides])
        local.absent[rows, block], local.fluxes[rows, block] = True, 0
        local.absent[rows, unknown], local.fluxes[rows, unknown] = False, surface @ self._true_flux
        local.leak[rows, unknown, unknown] = (surface * leakance[:, None]) @ basis
        given = leakance[..., None] * self._data("pressure") - self._data("flux")
        local.supply[rows, unknown] = surface @ given
        pull = augmentation(problem, sides)[:, None, None] * element.fluxes[unknown].T
        local.mass[rows] += pull @ local.fluxes[rows, unknown]
        local.force[rows] -= pull @ local.supply[rows, unknown]


def _tested(basis: Floats, weights: Floats) -> Floats:
    """What takes values at a side's points to their integrals against a basis."""
    return (basis * weights[..., None]).transpose(0, 2, 1)
