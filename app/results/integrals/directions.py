"""Where the flow through a boundary goes in, and where it goes out.

The flow may change direction within a side, so each is cut into small *strips*.
"""

from functools import cache

import numpy as np

from app.discrete.element import Element
from app.discrete.problem import Problem
from groundwork.arrays import Floats, Ints, sum_by
from groundwork.parallel import total
from groundwork.simplex import polynomials, positions, quadrature
from meshes.nodes import both_sides

# Along a facet's edge. A strip in which the flow turns round errs by the square of its width.
CUTS = {2: 128, 3: 8}


@cache
def strips(dim: int, cuts: int) -> Floats:
    """Equal simplices that fill the reference facet, (strip, vertex, d - 1). In 2D, in order."""
    if dim == 2:
        return (np.arange(cuts)[:, None, None] + np.array([[0], [1]])) / cuts
    corners, triangle = np.argwhere(np.ones((cuts, cuts)))[:, None], np.eye(3)[:, 1:]
    both = np.concatenate([corners + triangle, corners + 1 - triangle])
    return both[both.sum(axis=2).max(axis=1) <= cuts] / cuts


@cache
def _onto_strips(element: Element, cuts: int) -> Floats:
    """The matrix from weighted values at the facet rule's points to integrals over strips."""
    degree, pieces = element.facet_degree // 2, strips(element.dim, cuts)
    points, weights = quadrature(element.dim - 1, degree)
    means = weights @ polynomials(degree, positions(pieces, points))
    return polynomials(degree, element.facet_rule[0]) @ means.T / len(pieces)


def strip_outflows(problem: Problem, sides: Ints, flux: Floats, cuts: int) -> tuple[Floats, Floats]:
    """What leaves each side's cell through each strip, and what leaves the domain there.

    They differ on a river, where the latter is that of both banks. `flux` is N(u_h) at the
    sides' points; where the case gives it, the given one counts. Collective.
    """
    walls, line = problem.walls, problem.walls.line[sides]
    given = walls.kind.fixes_flux[sides] & ~line
    flow = np.where(given[:, None], walls.flux[sides], flux) * walls.scheme_weights[sides]
    net = flow.copy()
    net[line] = both_sides(problem.mesh, problem.mesh.sides.select(sides[line]), flow[line])
    onto_strips = _onto_strips(problem.element, cuts)
    return flow @ onto_strips, net @ onto_strips


def entering_and_leaving(
    problem: Problem, sides: Ints, flux: Floats, outflows: Floats
) -> tuple[Floats, Floats]:
    """Each boundary's flow in and flow out, which differ by exactly its outflow. Collective."""
    net = strip_outflows(problem, sides, flux, CUTS[problem.mesh.dim])[1]
    net *= problem.walls.counted[sides, None]
    both = np.column_stack([net.clip(0).sum(axis=1), (-net).clip(0).sum(axis=1)])
    both = total(problem.comm, sum_by(problem.walls.name[sides], both, len(outflows)))
    exchanged = both.min(axis=1) * [not own.kind.is_one_way for own in problem.conditions]
    return exchanged + (-outflows).clip(0) + 0.0, exchanged + outflows.clip(0)
