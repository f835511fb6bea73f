"""The terms on boundaries and interfaces, as `forms.schemes` defines them, cell by cell.

The penalty scheme's div-div term equals (w c, div v). It is taken into the pressure, so the
unknown here is p - w c.
"""

from dataclasses import dataclass

import numpy as np

from app.discrete.element import Element
from app.discrete.problem import Problem
from app.discrete.walls import WallData
from groundwork.arrays import Floats, Ints, Mask, groups, length
from groundwork.simplex import diameter, edges

AUGMENTED = 2.0  # times what would just cancel the widest gap


@dataclass(frozen=True)
class CellSystems:
    """A batch of cells' equations over all of [P_k]ᵈ. `correct` changes the arrays in place.

    mass û + gradient p + Cᵀλ = force + constant_force c, in each cell;
    leak λ - fluxes û = supply, summed over the cells beside a facet.

    `SideLoads` has the sides' fluxes, and takes in the data: `force` and `supply`.
    """

    mass: Floats
    gradient: Floats
    constant_force: Floats
    leak: Floats
    absent: Mask
    drag: Floats | None = None  # in a step of Newton's method: E, of a further term E (s - s₀)

    @classmethod
    def uncorrected(cls, element: Element, mass: Floats, drag: Floats | None) -> "CellSystems":
        count, size, traces = *mass.shape[:2], len(element.fluxes)
        return cls(
            mass=mass,
            gradient=np.tile(-element.divergence.T, (count, 1, 1)),
            constant_force=np.zeros((count, size)),
            leak=np.zeros((count, traces, traces)),
            absent=np.zeros((count, traces), dtype=bool),
            drag=drag,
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


@dataclass(frozen=True)
class SideLoads:
    """How the data on some sides enter their cells' equations. `rows` are those cells'."""

    sides: Ints
    rows: Ints
    darcy: Floats  # tests values at the points: by w/h N(v) if penalised, and else by v·n_h
    penalised: bool
    block: slice  # the facet's traces
    unknown: slice  # those of them that are unknowns
    surface: Floats  # tests values at the points by J η
    fluxes: Floats  # ⟨J N(v), η⟩
    augmented: Floats  # τ Cᵀ

    def add(self, walls: WallData, force: Floats, supply: Floats) -> None:
        """Add one problem's data to its cells' forces and supplies, which are columns."""
        flux, pressure, body_drop, leakance = (
            values[self.sides, :, None]
            for values in (walls.flux, walls.pressure, walls.body_drop, walls.leakance)
        )
        if self.penalised:
            force[self.rows] += self.darcy @ flux
        elif self.unknown.start == self.unknown.stop:
            force[self.rows] += self.darcy @ (body_drop - pressure)
        else:
            supply[self.rows, self.unknown] = given = self.surface @ (leakance * pressure - flux)
            force[self.rows] += self.darcy @ body_drop - self.augmented @ given

    def set_fluxes(self, velocity: Floats, fluxes: Floats) -> None:
        """Replace the plain facets' fluxes of the cells' velocities. Both are columns."""
        fluxes[self.rows, self.block] = 0
        fluxes[self.rows, self.unknown] = self.fluxes @ velocity[self.rows]


def correct(problem: Problem, cells: Ints, local: CellSystems) -> list[SideLoads]:
    """Add the terms of the sides of a batch of cells, which are in ascending order."""
    every, modes, penalised = problem.mesh.sides, trace_modes(problem), problem.penalised
    own = np.flatnonzero(np.isin(every.cell, cells) & problem.walls.kind.is_corrected)
    loads = []
    # A cell has one side on each local facet at most, so no group holds a cell twice.
    for _, rows in groups((2 * modes[own] + penalised[own]) * 4 + every.facet[own]):
        sides = own[rows]
        terms = _SideTerms(problem, sides, np.searchsorted(cells, every.cell[sides]), local)
        loads.append(terms.add(modes[sides[0]], penalised[sides[0]]))
    return loads


class _SideTerms:
    """The terms of some sides that share their form and their local facet."""

    def __init__(self, problem: Problem, sides: Ints, rows: Ints, local: CellSystems) -> None:
        self._problem, self._sides, self._rows, self._local = problem, sides, rows, local
        walls, self._cells = problem.walls, problem.mesh.sides.cell[sides]
        self._weights = walls.weights[sides]
        jacobians = edges(walls.map.cells[sides]).transpose(0, 2, 1)
        self._piola = jacobians / problem.mesh.volumes[self._cells, None, None]
        self._taylor = taylor = problem.taylor_terms(sides)
        self._true_flux = self._along(walls.normal[sides], sum(taylor[1:], taylor[0]))  # N(v)
        self._facet = facet = problem.mesh.sides.facet[sides[0]]
        self._outflow = problem.element.outflows[facet]

    def add(self, modes: int, penalised: bool) -> SideLoads:
        """Add them all, for sides whose traces have so many unknowns."""
        darcy = self._add_penalty() if penalised else self._add_pressure_drop(traced=modes > 0)
        facet = self._set_facet_equations(modes)
        return SideLoads(self._sides, self._rows, darcy, penalised, *facet)

    def _along(self, directions: Floats, basis: Floats) -> Floats:
        """v·direction for each velocity v of the basis, (side, point, velocity)."""
        components = (directions @ self._piola)[..., None] * basis[:, :, None]
        return components.reshape(*basis.shape[:2], -1)

    def _add_penalty(self) -> Floats:
        """⟨w/h N(u), N(v)⟩ + ⟨p, v·n_h⟩, the paper's terms for a given flux."""
        problem, local, rows = self._problem, self._local, self._rows
        weight = problem.weight[self._cells, None]
        h = diameter(problem.walls.map.cells[self._sides])
        penalty = _tested(self._true_flux, self._weights * weight / h[:, None])
        local.mass[rows] += penalty @ self._true_flux
        pressures = self._taylor[0][..., : problem.element.pressure_modes]
        local.gradient[rows] += self._outflow @ pressures
        local.constant_force[rows] -= weight * self._outflow.sum(axis=1)
        return penalty

    def _add_pressure_drop(self, traced: bool) -> Floats:
        """⟨·, v·n_h⟩ of the drop across the gap, a leaky barrier, and a leakance with no trace."""
        walls, sides = self._problem.walls, self._sides
        drop = sum(map(self._along, np.moveaxis(walls.moments[sides], 2, 0), self._taylor))  # I(v)
        resistance = walls.barrier_resistance[sides] if traced else walls.resistance[sides]
        drop += self._true_flux * resistance[..., None]
        self._local.mass[self._rows] += self._outflow @ drop
        if (newton := self._problem.drag) is not None and self._local.drag is not None:
            self._local.drag[self._rows] += self._outflow @ newton.drag_in_gaps[sides]
        return self._outflow

    def _set_facet_equations(self, modes: int) -> tuple[slice, slice, Floats, Floats, Floats]:
        """⟨J (N(u) - αλ), η⟩, in place of the plain facet's equations."""
        problem, local, rows, sides = self._problem, self._local, self._rows, self._sides
        walls, element = problem.walls, problem.element
        first = self._facet * element.trace_modes
        block, unknown = slice(first, first + element.trace_modes), slice(first, first + modes)
        basis = element.trace_basis[None, :, :modes]
        surface = _tested(basis, walls.scheme_weights[sides])
        fluxes = surface @ self._true_flux
        local.absent[rows, block] = np.arange(element.trace_modes) >= modes
        local.leak[rows, unknown, unknown] = (surface * walls.leakance[sides, None]) @ basis
        augmented = augmentation(problem, sides)[:, None, None] * element.fluxes[unknown].T
        if augmented.any():
            local.mass[rows] += augmented @ fluxes
        return block, unknown, surface, fluxes, augmented


def _tested(basis: Floats, weights: Floats) -> Floats:
    """What takes values at a side's points to their integrals against a basis."""
    return (basis * weights[..., None]).transpose(0, 2, 1)
