"""Separate the cells that touch only at a vertex, or in 3D along an edge.

No fluid passes such a contact, and the pressure may jump across it. A node of a continuous element
there would tie the two sides together, so each side gets vertices and edges of its own.
"""

import itertools
from dataclasses import replace

import numpy as np

from groundwork.arrays import Ints, components, find_rows, mixed, row_ids
from groundwork.simplex import facet_vertices
from meshes.gridded.edges import Edges
from meshes.gridded.working import edge_vertices, facet_data
from meshes.serial import Adjacency, SerialMesh


def separated(mesh: SerialMesh) -> SerialMesh:
    """The mesh, in which the cells round every vertex and edge are connected through facets.

    Listed facets and periodic seams that have lost their cells are dropped.
    """
    original = mesh.original
    mesh = replace(mesh, cells=_sorted_by(mesh.cells, original))
    if mesh.points.shape[1] == 3:
        mesh, original = _halve_shared_edges(mesh, original)
    return _copy_shared_vertices(mesh, original)


def _sorted_by(cells: Ints, original: Ints) -> Ints:
    """The cells, with their vertices in an order on which neighbours agree, also across a seam."""
    return np.take_along_axis(cells, np.argsort(original[cells], axis=1), axis=1)


def _stars(adjacency: Adjacency, count: int, size: int) -> Ints:
    """Number the vertices (size 1) or edges (size 2) of `count` cells, as (cell, entity).

    Two cells give an entity one number only if a chain of facets that hold it leads between them.
    """
    corners = adjacency.facets.shape[1] + 1
    entities = list(itertools.combinations(range(corners), size))
    in_facet = np.array([np.flatnonzero([f not in e for e in entities]) for f in range(corners)])
    front, back = (
        len(entities) * (side[:, None] // corners) + in_facet[side % corners]
        for side in np.stack([adjacency.front, adjacency.back])[:, adjacency.back >= 0]
    )
    return components(count * len(entities), front.ravel(), back.ravel()).reshape(count, -1)


def _halve_shared_edges(mesh: SerialMesh, original: Ints) -> tuple[SerialMesh, Ints]:
    """Put a vertex in the middle of each contact whose ends are joined some other way.

    An edge is known by its ends, so two edges with the same ends cannot be told apart.
    """
    count, pairs = len(mesh.points), edge_vertices(4)
    adjacency = Adjacency.of(original[mesh.cells], mesh.points)
    vertices, edges = (_stars(adjacency, len(mesh.cells), size) for size in (1, 2))
    shared = mixed(row_ids(vertices[:, pairs].reshape(-1, 2)), edges.ravel())
    ends = mesh.cells[:, pairs].reshape(-1, 2)
    if mesh.bulges is not None:  # a facet that the mesh file curves stays whole
        curved = original[mesh.bulges.facets[:, edge_vertices(3)]].reshape(-1, 2)
        shared[shared] = find_rows(original[ends[shared]], curved) < 0
    if not shared.any():
        return mesh, original

    # An edge on a periodic side is halved with its twins, and in the same turn.
    family = row_ids(original[ends])
    ends = np.unique(ends[np.isin(family, family[shared])], axis=0)
    family = row_ids(original[ends])
    ends, family = ends[np.argsort(family, kind="stable")], np.sort(family)
    original = np.append(original, count + np.searchsorted(family, family))
    halved = Edges(ends, count)
    (cells, parents), (facets, sources) = map(halved.split, (mesh.cells, mesh.facets))
    finer = replace(
        mesh,
        points=np.vstack([mesh.points, mesh.points[ends].mean(axis=1)]),
        cells=_sorted_by(cells, original),
        region=mesh.region[parents],
        facets=facets,
        **{key: values[sources] for key, values in facet_data(mesh).items()},  # type: ignore[arg-type]
    )
    return finer, original


def _copy_shared_vertices(mesh: SerialMesh, original: Ints) -> SerialMesh:
    """Give each connected group of cells round a vertex its own copy of that vertex."""
    dim = mesh.points.shape[1]
    adjacency = Adjacency.of(original[mesh.cells], mesh.points)
    star = _stars(adjacency, len(mesh.cells), 1)
    keys, cells = np.unique(star * len(mesh.points) + mesh.cells, return_inverse=True)
    star, source = np.divmod(keys, len(mesh.points))
    points, sides = mesh.points[source], cells[:, facet_vertices(dim)].reshape(-1, dim)

    def renumbered(facets: Ints) -> tuple[Ints, Ints]:
        """The facets that still have a cell, in the new numbers, and their rows."""
        side = find_rows(facets, source[sides])
        rows = np.flatnonzero(side >= 0)
        new = sides[side[rows]]
        order = (facets[rows, :, None] == source[new][:, None]).argmax(axis=2)
        return np.take_along_axis(new, order, axis=1), rows

    bulges, seams = mesh.bulges, mesh.seams
    if bulges is not None:
        curved, rows = renumbered(bulges.facets)
        bulges = replace(bulges, facets=curved, coefficients=bulges.coefficients[rows])
    if seams is not None:
        pairs = sides[np.column_stack([adjacency.front, adjacency.back])[adjacency.back >= 0]]
        pairs = pairs[(pairs[:, 0] != pairs[:, 1]).any(axis=1)]
        high_first = (points[pairs[:, 0, 0]] - points[pairs[:, 1, 0]]).sum(axis=1) > 0
        pairs[high_first] = pairs[high_first, ::-1]
        seams = replace(seams, facets=pairs, original=np.searchsorted(star, star))
    facets, rows = renumbered(mesh.facets)
    return replace(
        mesh,
        points=points,
        cells=cells,
        facets=facets,
        bulges=bulges,
        seams=seams,
        **{key: values[rows] for key, values in facet_data(mesh).items()},  # type: ignore[arg-type]
    )
