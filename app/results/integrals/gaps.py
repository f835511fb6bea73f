"""Integrals over the gaps, which turn those over the mesh into those over the true domain."""

import numpy as np

from app.discrete.problem import Problem
from groundwork.arrays import Floats, batches
from groundwork.simplex import degree_of, edges, inverse, polynomials, quadrature


def gap_integrals(problem: Problem, coefficients: Floats) -> Floats:
    """Each side's integral of its cell's polynomials (cell, component, mode) over its gap.

    It is negative where the cell overhangs the true surface.
    """
    mesh, walls = problem.mesh, problem.walls
    degree = degree_of(mesh.dim, coefficients.shape[2])
    offset = walls.map.offset @ inverse(edges(walls.map.cells))
    moments = np.zeros((len(mesh.sides), coefficients.shape[2]))
    for (tau,), weight in zip(*quadrature(1, degree + mesh.dim), strict=True):
        layer = weight * walls.weights * walls.map.swept(tau)
        for rows in batches(len(moments), moments.shape[1] * layer.shape[1]):
            points = problem.element.facet_points[mesh.sides.facet[rows]] + tau * offset[rows]
            moments[rows] += np.einsum("nq,nqi->ni", layer[rows], polynomials(degree, points))
    return np.einsum("ni,nai->na", moments, coefficients[mesh.sides.cell])
