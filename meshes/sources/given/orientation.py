"""Orient the facets of a group inside the domain consistently."""

import numpy as np

from groundwork.arrays import Floats, Ints, components, dot, length, row_ids, sum_by
from groundwork.simplex import area_vector, edges, facet_vertices

TIE = 1e-6  # of a sheet's area; an axis along which it projects to less does not orient it


def _flipped(facets: Ints) -> Ints:
    return facets[:, [1, 0, 2][: facets.shape[1]]]


def consistently_oriented(points: Floats, facets: Ints, directed: bool) -> Ints:
    """The facets, with all normals of a sheet, or connected component, on one side of it.

    That is the outside of a closed sheet. For an open one it is the side that most of its facets
    give if they are `directed`, and else the side towards which x, or y, or z increases.
    """
    count, dim = facets.shape
    rims = facets[:, facet_vertices(dim - 1)]
    sense = np.broadcast_to(np.arange(dim) % 2, (count, dim)).ravel()
    if dim == 3:
        sense = sense ^ (rims[..., 0] > rims[..., 1]).ravel()
    rim = row_ids(rims.reshape(-1, dim - 1))
    paired = np.flatnonzero(np.bincount(rim)[rim] == 2)
    first, second = paired[np.argsort(rim[paired], kind="stable")].reshape(-1, 2).T
    # The graph has a node for each facet and one for its flipped copy. Two neighbours are
    # consistent if they traverse their common edge in opposite directions.
    clash, a, b = sense[first] == sense[second], 2 * (first // dim), 2 * (second // dim)
    view = components(2 * count, np.append(a, a + 1), np.append(b + clash, b + 1 - clash))
    agrees, sheet = view[::2] < view[1::2], np.minimum(view[::2], view[1::2])

    def over_sheets(values: Floats) -> Floats:
        return sum_by(sheet, values, 2 * count)[sheet]

    vertices, sign = points[facets] - points[facets].mean(axis=(0, 1)), np.where(agrees, 1, -1)
    normals = sign[:, None] * area_vector(edges(vertices))
    closed = over_sheets((np.bincount(rim)[rim] != 2).reshape(count, dim).sum(axis=1)) == 0
    across = over_sheets(normals) / over_sheets(length(normals))[:, None]
    way = across[np.arange(count), (np.abs(across) > TIE).argmax(axis=1)]
    if directed:
        way = over_sheets(sign * length(normals))
    way = np.where(closed, over_sheets(dot(normals, vertices[:, 0])), way)
    return np.where((agrees == (way >= 0))[:, None], facets, _flipped(facets))
