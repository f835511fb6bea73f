"""The outflow through a pressure boundary, by the divergence theorem on the gap.

Integrating N(u_h) patch by patch would miss what passes between neighbouring cells'
polynomials within the gap, which in 3D is the larger part of the error. Instead, what leaves
the true boundary is what crosses the straight facets, plus the gap's source, less what leaves
the gap sideways where the boundary ends.
"""

import numpy as np

from app.discrete.problem import Fields, Problem
from groundwork.arrays import Floats, Ints, dot, sum_by
from groundwork.simplex import (
    area_vector,
    barycentric,
    edges,
    facet_vertices,
    inverse,
    polynomials,
    positions,
    quadrature,
)


def conserved_outflow(problem: Problem, fields: Fields, sides: Ints, gap_source: Floats) -> Floats:
    """Each side's share of its boundary's outflow, given div u in the gaps (side, point)."""
    walls, element, every = problem.walls, problem.element, problem.mesh.sides
    means = element.facet_rule[1] @ polynomials(element.degree, element.facet_points)
    velocity = np.einsum(
        "nai,ni->na", fields.velocity[every.cell[sides]], means[every.facet[sides]]
    )
    straight = dot(velocity, walls.map.facet_normal[sides]) * walls.weights[sides].sum(axis=1)
    if not problem.method.correction:
        return straight
    return straight + walls.over_sides(gap_source)[sides] - _sideways(problem, fields, sides)


def _sideways(problem: Problem, fields: Fields, sides: Ints) -> Floats:
    """The flux out through the ribbons that join the boundary's ends or edges to their images."""
    mesh, dim = problem.mesh, problem.mesh.dim
    rims = facet_vertices(dim - 1)
    # Halving is exact in binary, so a vertex on its patch's rim has a coordinate of exactly zero.
    on_patch_rim = (barycentric(mesh.sides.corners[sides]) == 0)[:, rims].all(axis=2)
    row, rim = np.nonzero(
        (on_patch_rim & mesh.atlas.border[mesh.sides.patch[sides], None]).any(axis=2)
    )
    corners = np.eye(dim)[:, 1:]
    along, weights = (
        quadrature(1, problem.element.facet_degree) if dim == 3 else (np.zeros((1, 0)), np.ones(1))
    )
    chosen = mesh.sides.select(sides[row])
    at = mesh.boundary_map(positions(corners[rims], along)[rim], chosen)
    direction = edges(corners[rims])[rim]
    straight, curved = (direction @ edges(at.facets))[:, None], direction[:, None] @ at.tangents

    # The sign makes the normal point away from the facet, for a gap that is outside the mesh.
    away = at.points[:, 0] - at.facets[np.arange(len(rim)), rim]
    upright = np.concatenate([at.facet_normal[:, None], straight[:, 0]], axis=1)
    sign, flux = np.sign(dot(area_vector(upright), away)), np.zeros(len(rim))
    for (tau,), weight in zip(*quadrature(1, problem.element.degree + 1), strict=True):
        spans = np.concatenate([at.offset[:, :, None], (1 - tau) * straight + tau * curved], axis=2)
        local = (at.points - at.cells[:, :1] + tau * at.offset) @ inverse(edges(at.cells))
        velocity = np.einsum(
            "nai,nqi->nqa", fields.velocity[chosen.cell], polynomials(problem.element.degree, local)
        )
        flux += weight * sign * (dot(velocity, area_vector(spans)) @ weights)
    return sum_by(row, flux, len(sides))
