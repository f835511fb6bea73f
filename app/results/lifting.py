"""The lifted pressure p* in P_{k+1}: (∇p*, ∇w) = (b - R u_h, ∇w) in each cell, with p_h's mean."""

import numpy as np

from app.case.physics.materials import Material
from app.discrete.cells import by_material
from app.discrete.derivative import law_pressure, lifting_matrix
from app.discrete.problem import Fields, Problem
from groundwork.arrays import Floats, Ints
from groundwork.simplex import differentiation, edges, inverse, polynomials
from groundwork.stacks import solve_positive


def pressure_gradient(
    problem: Problem, material: Material, cells: Ints, velocity: Floats
) -> Floats:
    """b - R u_h in some cells of one material, projected onto [P_k]ᵈ."""
    if (constant := problem.cells.constant_resistivity(material, cells)) is not None:
        gradient = -constant @ velocity
    else:
        points, weights = problem.element.cell_rule
        basis = polynomials(problem.element.degree, points)
        if material.permeability.isotropic:
            drag = problem.cells.varying_resistance[cells, None] * (velocity @ basis.T)
        else:
            resistivity = problem.resistivity(material, cells)
            drag = np.einsum("nqab,nbq->naq", resistivity, velocity @ basis.T)
        gradient = -drag @ (basis * weights[:, None])
    force = problem.cells.body_force
    return gradient if force is None else gradient + force[cells]


def lift_pressure(problem: Problem, fields: Fields) -> Floats:
    """The coefficients of p*, (cell, mode)."""
    mesh, element = problem.mesh, problem.element
    slopes = differentiation(mesh.dim, element.degree + 1)[:, : element.modes, 1:]
    size = slopes.shape[2]
    stiffness = np.einsum("aki,bkj->abij", slopes, slopes).reshape(mesh.dim**2, -1)
    lifted = np.empty((mesh.count, 1 + size))
    lifted[:, 0] = fields.pressure[:, 0]
    for material, cells in by_material(mesh, problem.physics, size**2):
        gradient = pressure_gradient(problem, material, cells, fields.velocity[cells])
        pullback = inverse(edges(mesh.vertices(cells)))
        transposed = pullback.transpose(0, 2, 1).copy()
        metric = (transposed @ pullback).reshape(len(cells), -1)
        load = (transposed @ gradient).reshape(len(cells), -1) @ slopes.reshape(-1, size)
        matrices = (metric @ stiffness).reshape(-1, size, size)
        lifted[cells, 1:] = solve_positive(matrices, load[..., None])[..., 0]
    return lifted


def lift_quickly(problem: Problem, fields: Fields, wanted: Ints | None = None) -> Floats:
    """A lifted pressure of the same order, in all cells or in some, fitted in the reference cell.

    All cells then share one matrix. The error bars use it, as they lift several solutions. So do
    the laws that depend on the pressure.
    """
    mesh, element, fit = problem.mesh, problem.element, lifting_matrix(problem.element).T
    lifted = np.zeros((mesh.count, fit.shape[1]))
    lifted[:, 0] = fields.pressure[:, 0]
    for material, cells in by_material(mesh, problem.physics, 4 * len(fit), wanted):
        gradient = pressure_gradient(problem, material, cells, fields.velocity[cells])
        spans = edges(mesh.vertices(cells))
        lifted[cells] += (spans @ gradient).reshape(len(cells), -1) @ fit
        if (newton := problem.drag) is not None:
            coupling = newton.coupling(element, spans, cells)
            change = law_pressure(newton.steep[cells], lifted[cells], fields.pressure[cells])
            change = newton.feedback(
                element, coupling, cells, (change - newton.about[cells])[..., None]
            )
            lifted[cells] -= (coupling @ change)[..., 0] @ fit
    return lifted
