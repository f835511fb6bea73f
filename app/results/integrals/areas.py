"""Integrals over the areas through which water leaks."""

from dataclasses import dataclass

import numpy as np

from app.discrete.problem import Fields, Problem
from app.results.integrals.gaps import gap_integrals
from groundwork.arrays import Floats
from groundwork.parallel import total


@dataclass(frozen=True)
class AreaFlow:
    """Each area's figures."""

    outflow: Floats
    measure: Floats
    pressure: Floats  # its integral
    entering: Floats
    leaving: Floats


def pressure_in_gaps(problem: Problem, fields: Fields, lifted: Floats) -> Floats:
    """The coefficients (side, mode) of the pressure that leaks and is stored in each side's gap.

    Where the scheme's equations balance the gap, that is p_h, so that the balance closes. Where the
    outflow comes from Gauss's theorem instead, it is the more accurate lifted pressure.
    """
    cells, by_gauss = problem.mesh.sides.cell, problem.walls.kind.fixes_pressure
    coefficients = lifted[cells] * (by_gauss & (not problem.has_balancing_flux))[:, None]
    own = ~by_gauss | problem.has_balancing_flux
    coefficients[own, : problem.element.pressure_modes] = fields.pressure[cells[own]]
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
