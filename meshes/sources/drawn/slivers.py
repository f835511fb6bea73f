"""Remove the flat tetrahedra that gmsh leaves with two faces on one curved surface.

All four vertices of such a sliver are on the surface, so it is no thicker than the gap between its
faces and the surface. Beside a hole it lies wholly outside the true domain. Its corrected mass
matrix can then be indefinite, which stalls multigrid, and refining it does not make it thicker.
"""

import numpy as np

from groundwork.arrays import Floats, Ints, dot, find_rows, length
from groundwork.simplex import area_vector, determinant, edges, facet_vertices

FLAT = 0.7  # the cosine between the normals of the two faces; a regular tetrahedron has -1/3
STEPS = np.linspace(0.1, 1, 10)  # of the way from an edge's midpoint to its neighbours' centre


def without_slivers(
    points: Floats, cells: Ints, facets: Ints, entity: Ints
) -> tuple[Floats, Ints, Ints]:
    """Split each sliver's inner edge, at a point away from the surface. `facets` stay as they are.

    Returns the points, the cells, and the cell that each comes from.
    """
    parents = np.arange(len(cells))
    for edge in _inner_edges(points, cells, facets, entity):
        around = np.flatnonzero(np.isin(cells, edge).sum(axis=1) == 2)
        halves = np.concatenate(
            [np.where(cells[around] == e, len(points), cells[around]) for e in edge]
        )
        if (apex := _best_apex(points, edge, halves)) is not None:
            points = np.vstack([points, apex])
            cells = np.concatenate([np.delete(cells, around, axis=0), halves])
            parents = np.concatenate([np.delete(parents, around), np.tile(parents[around], 2)])
    return points, cells, parents


def _inner_edges(points: Floats, cells: Ints, facets: Ints, entity: Ints) -> Ints:
    """For each sliver, the edge that is in neither of its two faces on the surface."""
    cells = cells[np.isin(cells, facets).all(axis=1)]
    rows = find_rows(cells[:, facet_vertices(3)].reshape(-1, 3), facets).reshape(-1, 4)
    two = (rows >= 0).sum(axis=1) == 2
    cells, rows = cells[two], rows[two]
    ends, faces = cells[rows >= 0].reshape(-1, 2), rows[rows >= 0].reshape(-1, 2)
    normals = area_vector(edges(points[facets[faces]]))
    normals /= length(normals)[..., None]
    flat = (np.ptp(entity[faces], axis=1) == 0) & (dot(normals[:, 0], normals[:, 1]) > FLAT)
    on_surface = find_rows(ends, facets[:, facet_vertices(2)].reshape(-1, 2)) >= 0
    return np.unique(np.sort(ends[flat & ~on_surface], axis=1), axis=0)


def _best_apex(points: Floats, edge: Ints, halves: Ints) -> Floats | None:
    """Where the new vertex of these cells makes the smallest largest; None if nowhere helps."""
    new = halves == len(points)
    corners, middle = points[np.where(new, 0, halves)], points[edge].mean(axis=0)
    center = points[np.unique(halves[~new])].mean(axis=0)
    trials = middle + np.append(0, STEPS)[:, None] * (center - middle)
    volumes = determinant(edges(np.where(new[..., None], trials[:, None, None], corners)))
    best = np.argmax((volumes * np.sign(volumes[0])).min(axis=1))
    return trials[best] if best else None
