"""The curved facets that elements of a higher order describe."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from groundwork.arrays import EPSILON, Floats, Ints, find_rows, length, row_ids
from groundwork.simplex import (
    barycentric,
    diameter,
    facet_vertices,
    polynomial_count,
    polynomials,
    positions,
)
from meshes.serial import Bulges
from meshes.sources.given.msh.contents import Contents
from meshes.sources.session import Element

ON = 1e-9  # a barycentric coordinate below this counts as zero
STRAIGHT = 1e-10  # of a facet's length; a facet whose nodes deviate less is straight


@dataclass(frozen=True)
class CurvedFacets:
    """Facets of one order by their nodes, the vertices first."""

    order: int
    weights: Floats  # (node, vertex): the nodes' barycentric coordinates
    nodes: Floats  # (facet, node, 3)


def curved_facets(element: Element, nodes: Ints, points: Floats, dim: int) -> list[CurvedFacets]:
    """The facets of some cells of a `dim`-dimensional mesh, or the elements if they are facets."""
    if element.order < 2:
        return []
    weights, found = element.weights, []
    for corners in facet_vertices(dim) if element.dim == dim else [np.arange(dim)]:
        on = np.abs(weights[:, corners].sum(axis=1) - 1) < ON
        found.append(CurvedFacets(element.order, weights[on][:, corners], points[nodes[:, on]]))
    return found


def from_edges(order: int, known: Floats, wanted: Floats) -> Floats:
    """The matrix that spreads displacements from a triangle's edge nodes to other points.

    Both are given by barycentric coordinates. Edge (i, j) is displaced by t(1 - t)φ(t), which
    λᵢλⱼφ extends without moving the other edges, and without raising the degree.
    """
    matrix = np.zeros((len(wanted), len(known)))
    for i, j in itertools.combinations(range(3), 2):
        on = (known[:, 3 - i - j] < ON) & (known[:, i] * known[:, j] > ON)
        here, there = (
            (w[:, i] * w[:, j])[:, None] * polynomials(order - 2, (1 + w[:, [j]] - w[:, [i]]) / 2)
            for w in (known[on], wanted)
        )
        matrix[:, on] = there @ np.linalg.inv(here)
    return matrix


def lattice(order: int) -> Floats:
    """The barycentric coordinates of a complete triangle's nodes, the vertices first."""
    steps = [(i, j) for i in range(order + 1) for j in range(order + 1 - i)]
    corners = [(0, 0), (order, 0), (0, order)]
    return barycentric(np.array(list(dict.fromkeys(corners + steps))) / order)


def _fit(curved: CurvedFacets, degree: int) -> tuple[Floats, Floats]:
    """The vertices of the facets that are bent, and their bulges' coefficients."""
    dim = curved.weights.shape[1]
    ends, weights = curved.nodes[:, :dim], curved.weights
    moves = curved.nodes - positions(ends, weights[:, 1:])
    noise = STRAIGHT * diameter(ends) + 16 * EPSILON * np.abs(ends).max(axis=(1, 2))
    bent = length(moves).max(axis=1) > noise
    moves, count = moves[bent], polynomial_count(dim - 1, curved.order)
    if len(weights) < count:  # an incomplete element has no nodes inside its faces
        weights = lattice(curved.order)
        moves = from_edges(curved.order, curved.weights, weights) @ moves
    coefficients = np.linalg.pinv(polynomials(curved.order, weights[:, 1:])) @ moves
    higher = polynomial_count(dim - 1, degree) - count  # the basis is graded by degree
    return ends[bent], np.pad(coefficients, [(0, 0), (0, higher), (0, 0)])


def bulges_of(curved: Iterable[CurvedFacets], mesh: Contents) -> Bulges | None:
    """The bulges of a mesh's facets, found by where their vertices are.

    Matching by position gives both faces of a crack the same curve.
    """
    curved = [facets for facets in curved if len(facets.nodes)]
    if not curved:
        return None
    degree, dim = max(facets.order for facets in curved), mesh.dim
    fits = [_fit(facets, degree) for facets in curved]
    ends, coefficients = map(np.concatenate, zip(*fits, strict=True))
    everywhere = np.vstack([mesh.space, ends.reshape(-1, 3)])
    site = np.unique(everywhere, axis=0, return_inverse=True)[1]
    bent = site[len(mesh.space) :].reshape(-1, dim)

    sides = mesh.cells.vertices[:, facet_vertices(dim)].reshape(-1, dim)
    sides = sides[np.isin(site[sides], bent).all(axis=1)]
    sides = sides[np.unique(row_ids(sides), return_index=True)[1]]
    source = find_rows(site[sides], bent)
    sides, source = sides[source >= 0], source[source >= 0]
    order = (bent[source][:, :, None] == site[sides][:, None, :]).argmax(axis=2)
    facets = np.take_along_axis(sides, order, axis=1)
    return Bulges(facets, coefficients[source] @ mesh.axes.T, degree)
