"""The lifted pressure p* in P_{k+1}: (∇p*, ∇w) = (b - R u_h, ∇w) in each cell, with p_h's mean."""

import numpy as np

from app.discrete.cells import by_material
from app.discrete.problem import Fields, Problem
from groundwork.arrays import Floats
from groundwork.simplex import differentiation, edges, inverse, polynomials, positions


def lift_pressure(problem: Problem, fields: Fields) -> Floats:
    """The coefficients of p*, (cell, mode)."""
    mesh, element = problem.mesh, problem.element
    slopes = differentiation(mesh.dim, element.degree + 1)[:, : element.modes, 1:]
    size = slopes.shape[2]
    stiffness = np.einsum("aki,bkj->abij", slopes, slopes).reshape(mesh.dim**2, -1)
    points, weights = element.cell_rule
    basis = polynomials(element.degree, points)
    lifted = np.empty((mesh.count, 1 + size))
    lifted[:, 0] = fields.pressure[:, 0]
    for material, cells in by_material(mesh, problem.physics, size**2):
        vertices, velocity = mesh.vertices(cells), fields.velocity[cells]
        if material.uniform:
            gradient = -material.uniform_resistivity @ velocity
        else:
            resistivity = material.resistivity(positions(vertices, points))
            drag = np.einsum("nqab,nbq->naq", resistivity, velocity @ basis.T)
            gradient = -drag @ (basis * weights[:, None])
        if problem.cells.body_force is not None:
            gradient += problem.cells.body_force[cells]
        pullback = inverse(edges(vertices))
        metric = np.einsum("nia,nib->nab", pullback, pullback).reshape(len(cells), -1)
        load = (pullback.transpose(0, 2, 1) @ gradient).reshape(len(cells), -1) @ np.vstack(
            list(slopes)
        )
        matrices = (metric @ stiffness).reshape(-1, size, size)
        lifted[cells, 1:] = np.linalg.solve(matrices, load[..., None])[..., 0]
    return lifted
