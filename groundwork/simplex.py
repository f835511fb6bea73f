"""Reference simplices, their polynomials and quadrature, and the geometry of straight cells.

A simplex is an array of vertices, (..., vertex, coordinate). Facet f lies opposite vertex f.
"""

import itertools
import math
from functools import cache, reduce

import basix
import numpy as np

from groundwork.arrays import Floats, Ints, length

OBLIQUE = (1.0, 0.6180339887498949, 0.41421356237309503)  # no edge of a grid is normal to this
CELL_TYPE = {
    1: basix.CellType.interval,
    2: basix.CellType.triangle,
    3: basix.CellType.tetrahedron,
}


@cache
def facet_vertices(dim: int) -> Ints:
    """The local vertices of each facet, ascending."""
    return np.array([[v for v in range(dim + 1) if v != facet] for facet in range(dim + 1)])


def barycentric(points: Floats) -> Floats:
    """Barycentric coordinates of points of the reference simplex."""
    return np.concatenate([1 - points.sum(axis=-1, keepdims=True), points], axis=-1)


def polynomial_count(dim: int, degree: int) -> int:
    """The dimension of P_degree."""
    return math.comb(degree + dim, dim)


def degree_of(dim: int, count: int) -> int:
    """The degree of the polynomials that have so many coefficients."""
    return next(k for k in itertools.count() if polynomial_count(dim, k) >= count)


def polynomials(degree: int, points: Floats) -> Floats:
    """A basis of P_degree at reference points, as (..., basis function).

    The basis is graded by degree and orthonormal in the mean over the simplex: its first
    member is 1, so a function's first coefficient is its mean.
    """
    dim = points.shape[-1]
    flat = np.ascontiguousarray(points.reshape(-1, dim), dtype=float)
    shape = (*points.shape[:-1], polynomial_count(dim, degree))
    if not len(flat):
        return np.zeros(shape)
    table = basix.tabulate_polynomials(basix.PolynomialType.legendre, CELL_TYPE[dim], degree, flat)
    return (np.asarray(table).T / math.sqrt(math.factorial(dim))).reshape(shape)


@cache
def differentiation(dim: int, degree: int) -> Floats:
    """D[a], such that `polynomials(degree, x) @ D[a]` are the derivatives along axis a."""
    points, weights = quadrature(dim, 2 * degree)
    table = basix.polynomials.tabulate_polynomial_set(
        CELL_TYPE[dim], basix.PolysetType.standard, degree, 1, points
    )
    matrices = (table[0] * weights) @ table[1:].transpose(0, 2, 1) / math.factorial(dim)
    return np.where(np.abs(matrices) < 1e-10, 0.0, matrices)


@cache
def quadrature(dim: int, degree: int) -> tuple[Floats, Floats]:
    """Points and positive weights that give the mean over the reference simplex."""
    points, weights = map(np.asarray, basix.make_quadrature(CELL_TYPE[dim], max(degree, 1)))
    if weights.min() <= 0:
        return quadrature(dim, degree + 1)
    return points, weights * math.factorial(dim)


def simplices_of(points: Floats, cells: Ints) -> Floats:
    """`points[cells]`, in the layout of `stacks.interleaved`, in which this module is fastest."""
    return points.T.take(cells.T, axis=1).T


def edges(simplices: Floats) -> Floats:
    """The edge vectors from vertex 0, as rows: the transpose of the affine map's Jacobian."""
    return simplices[..., 1:, :] - simplices[..., :1, :]


def positions(simplices: Floats, points: Floats) -> Floats:
    """Map reference points, shared or one set a simplex, to (simplex, point, coordinate)."""
    if points.ndim == 3:
        return simplices[:, :1] + points @ edges(simplices)
    # One matrix product a coordinate, which also leaves each coordinate contiguous.
    spans = np.ascontiguousarray(np.moveaxis(edges(simplices), 2, 0))
    return np.moveaxis(spans @ points.T + simplices[:, 0].T[:, :, None], 0, 2)


def area_vector(tangents: Floats) -> Floats:
    """The normal to d - 1 tangents (rows), as long as the parallelotope that they span."""
    if tangents.shape[-1] == 2:
        return np.stack([tangents[..., 0, 1], -tangents[..., 0, 0]], axis=-1)
    return np.cross(tangents[..., 0, :], tangents[..., 1, :])


def determinant(matrices: Floats) -> Floats:
    """Determinants of 2 x 2 or 3 x 3 matrices, several times faster than LAPACK's."""
    if matrices.shape[-1] == 2:
        return matrices[..., 0, 0] * matrices[..., 1, 1] - matrices[..., 0, 1] * matrices[..., 1, 0]
    return np.einsum("...i,...i", matrices[..., 0, :], area_vector(matrices[..., 1:, :]))


def inverse(matrices: Floats) -> Floats:
    """Inverses of 2 x 2 or 3 x 3 matrices, by cofactors."""
    result, scale = np.empty_like(matrices, dtype=float), determinant(matrices)
    if matrices.shape[-1] == 2:
        for i, j in np.ndindex(2, 2):
            result[..., i, j] = matrices[..., 1 - j, 1 - i] / ((-1) ** (i + j) * scale)
    else:
        for i, j in np.ndindex(3, 3):
            (a, b), (c, d) = ((j + 1) % 3, (j + 2) % 3), ((i + 1) % 3, (i + 2) % 3)
            minor = matrices[..., a, c] * matrices[..., b, d]
            result[..., i, j] = (minor - matrices[..., a, d] * matrices[..., b, c]) / scale
    return result


def measure(simplices: Floats) -> Floats:
    """Lengths, areas or volumes of cells or facets."""
    spans = edges(simplices)
    count, dim = spans.shape[-2:]
    size = np.abs(determinant(spans)) if count == dim else length(area_vector(spans))
    return size / math.factorial(count)


def diameter(simplices: Floats) -> Floats:
    """The longest edges."""
    pairs = itertools.combinations(range(simplices.shape[-2]), 2)
    return reduce(
        np.maximum, (length(simplices[..., i, :] - simplices[..., j, :]) for i, j in pairs)
    )


def ordered(cells: Ints, points: Floats) -> Ints:
    """The permutation that sorts each cell's vertices along one oblique direction.

    Neighbours then list a shared facet's vertices alike, so traces need no reorienting, and
    the order does not depend on how the vertices are numbered or shared between ranks.
    """
    height = reduce(np.add, map(np.multiply, points.T, OBLIQUE))  # rounded alike on every rank
    heights, order = height[cells.T], np.zeros(cells.shape, dtype=int)
    ranks = np.array([(own > heights).sum(axis=0) for own in heights])
    np.put_along_axis(order, ranks.T, np.arange(len(ranks)), axis=1)
    tied = np.flatnonzero(ranks.sum(axis=0) < math.comb(len(ranks), 2))
    order[tied] = np.lexsort([own[cells[tied]] for own in (*points.T, height)], axis=-1)
    return order
