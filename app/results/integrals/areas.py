"""Integrals over the areas through which water leaks."""

from dataclasses import dataclass

import numpy as np

from app.discrete.problem import Fields, Problem
from app.discrete.reaction import has_gap
from app.results.integrals.gaps import gap_integrals
from groundwork.arrays import Floats, Mask
from groundwork.parallel import total


@dataclass(frozen=True)
class AreaFlow:
    """Each area's figures."""

    outflow: Floats
    measure: Floats
    pressure: Floats  # its integral
    entering: Floats
    leaving: Floats


def lifted_sides(problem: Problem) -> Mask:
    """The sides whose outflow comes from Gauss's theorem on their gaps."""
    by_gauss = problem.walls.kind.fixes_pressure & (not problem.has_balancing_flux)
    return by_gauss & has_gap(problem.walls)


def pressure_in_gaps(problem: Problem, fields: Fields, lifted: Floats) -> Floats:
    """The coefficients (side, mode) of the pressure that leaks and is stored in each side's gap.

    Where the scheme's equations balance the gap, that is p_h, so that the balance closes. On the
    `lifted_sides` it is the more accurate lifted pressure.
    """
    cells, own = problem.mesh.sides.cell, lifted_sides(problem)
    coefficients = np.zeros((len(cells), lifted.shape[1]))
    coefficients[:, : problem.element.pressure_modes] = fields.pressure[cells]
    coefficients[own] = lifted[cells[own]]
    return coefficients


def area_flow(problem: Problem, fields: Fields, lifted: Floats, datum: Floats) -> AreaFlow:
    """`datum` is what to add to each cell's pressure for its integral. Collective."""
    mesh, sums = problem.mesh, np.zeros((len(problem.areas), 5))
    if not problem.areas:
        return AreaFlow(*sums.T)
    in_gaps = pressure_in_gaps(problem, fields, lifted)
    both = np.zeros((mesh.count, 2, lifted.shape[1]))
    both[:, 0, 0], both[:, 1] = 1, lifted
    both[:, 1, 0] += datum
    integrals = both[:, :, 0] * mesh.volumes[:, None]
    np.add.at(integrals, mesh.sides.cell, gap_integrals(problem, both))
    for row, area in zip(sums, problem.areas, strict=True):
        leaking = area.leakance.times(problem.element, fields.pressure, in_gaps) - area.supply
        flows = leaking.by_cell(mesh, problem.walls)
        row[:] = (
            flows.sum(),
            *(area.inside @ integrals),
            (-flows).clip(0).sum(),
            flows.clip(0).sum(),
        )
    return AreaFlow(*total(mesh.comm, sums).T)
