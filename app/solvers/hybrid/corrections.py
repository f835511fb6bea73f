"""The terms on boundaries and interfaces, as `forms.schemes` defines them, cell by cell.

The penalty scheme's div-div term equals (w c, div v). It is taken into the pressure, so the
unknown here is p - w c.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from app.case.physics import Kind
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
    modes = np.where(problem.traced | (kind == Kind.PLAIN), problem.element.trace_modes, 0)
    modes[kind == Kind.PRESSURE], modes[kind == Kind.RATE] = 0, 1
    return modes


def augmentation(problem: Problem, sides: Ints | slice) -> Floats:
    """τ for some sides, whose unknown is λ - τ r in place of λ, with r their flux's residual.

    Where the true boundary runs through a cell, I(u) is negative, and can make the cell's own
    equations nearly singular, though the whole system is not. That would stall multigrid. With
    this τ they are safely positive, and the solution is the same.
    """
    walls = problem.walls
    closed = (walls.kind[sides] == Kind.FLUX) & problem.traced[sides] & ~walls.line[sides]
    drag = length(walls.moments[sides, :, 0]).max(axis=1)  # R times the gap
    return AUGMENTED * closed * drag / walls.weights[sides].sum(axis=1)


def correct(problems: Sequence[Problem], cells: Ints, local: CellSystems) -> None:
    """Add the terms of the sides of a batch of cells, which are in ascending order."""
    problem = problems[0]
    every, kind = problem.mesh.sides, problem.walls.kind
    own = np.flatnonzero(np.isin(every.cell, cells) & (kind != Kind.PLAIN))
    modes = trace_modes(problem)
    # A cell has one side on each local facet at most, so no group holds a cell twice.
    for _, rows in groups((2 * kind[own] + (modes[own] > 0)) * 4 + every.facet[own]):
        sides = own[rows]
        _add(problems, sides, np.searchsorted(cells, every.cell[sides]), modes[sides[0]], local)


def _add(
    problems: Sequence[Problem], sides: Ints, rows: Ints, modes: int, local: CellSystems
) -> None:
    """Add the terms of sides that share a kind and a local facet."""
    problem = problems[0]
    walls, element = problem.walls, problem.element
    kind, cells = walls.kind[sides[0]], problem.mesh.sides.cell[sides]
    first = problem.mesh.sides.facet[sides[0]] * element.trace_modes
    block, unknown = slice(first, first + element.trace_modes), slice(first, first + modes)
    terms, weights = problem.taylor_terms(sides), walls.weights[sides]
    piola = (
        edges(walls.map.cells[sides]).transpose(0, 2, 1) / problem.mesh.volumes[cells, None, None]
    )

    def along(directions: Floats, basis: Floats) -> Floats:
        """v·direction for each velocity v of the basis, (side, point, velocity)."""
        return ((directions @ piola)[..., None] * basis[:, :, None]).reshape(*basis.shape[:2], -1)

    def tested(basis: Floats, weight: Floats) -> Floats:
        return (basis * weight[..., None]).transpose(0, 2, 1)

    flux = np.stack([each.walls.flux[sides] for each in problems], axis=2)
    pressure = np.stack([each.walls.pressure[sides] for each in problems], axis=2)
    true_flux = along(walls.normal[sides], sum(terms[1:], terms[0]))  # N(v)
    outflow = tested(along(walls.map.facet_normal[sides, None], terms[0]), weights)  # ⟨·, v·n_h⟩
    if kind == Kind.FLUX and not modes:
        weight = problem.weight[cells, None]
        penalty = tested(true_flux, weights * weight / diameter(walls.map.cells[sides])[:, None])
        local.mass[rows] += penalty @ true_flux
        local.force[rows] += penalty @ flux
        local.gradient[rows] += outflow @ terms[0][..., : element.pressure_modes]
        local.drift_force[rows] -= weight * outflow.sum(axis=2)
    else:
        drop = sum(along(walls.moments[sides, :, j], term) for j, term in enumerate(terms))  # I(v)
        if kind == Kind.BARRIER:
            drop = drop + true_flux * walls.barrier_resistance[sides, :, None]
        known = np.stack([each.walls.body_drop[sides] for each in problems], axis=2)
        if not modes:
            known = known - pressure
            if kind == Kind.LEAKY:
                drop = drop + true_flux / walls.leakance[sides, :, None]
        local.mass[rows] += outflow @ drop
        local.force[rows] += outflow @ known

    basis = element.trace_basis[None, :, :modes]
    surface, leakance = tested(basis, weights * walls.jacobian[sides]), walls.leakance[sides]
    local.absent[rows, block], local.fluxes[rows, block] = True, 0
    local.absent[rows, unknown], local.fluxes[rows, unknown] = False, surface @ true_flux
    local.leak[rows, unknown, unknown] = (surface * leakance[:, None]) @ basis
    local.supply[rows, unknown] = surface @ (leakance[..., None] * pressure - flux)
    if kind == Kind.FLUX:
        pull = augmentation(problem, sides)[:, None, None] * element.fluxes[unknown].T
        local.mass[rows] += pull @ local.fluxes[rows, unknown]
        local.force[rows] -= pull @ local.supply[rows, unknown]
