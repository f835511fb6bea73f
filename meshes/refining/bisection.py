"""Local refinement, by Plaza and Carey's bisection of the longest edges.

DOLFINx has the same algorithm, but it breaks ties by global numbers, which change with the ranks,
and it cannot measure edges in the metric of an anisotropic rock.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from groundwork.arrays import EPSILON, Floats, Ints, Mask, length
from groundwork.parallel import fetch, summed
from groundwork.simplex import OBLIQUE, diameter, facet_vertices, measure
from meshes.distributed import FlowMesh
from meshes.nodes import Nodes
from meshes.refining.redistribution import balanced
from meshes.refining.uniform import Subdivision, subdivide

SHORTEST = 256  # units in the coordinates' last place: a cell's shape is then still true to 1 %
THINNEST = 32  # likewise, for the height of a flat cell, as at a cusp
BULGE = 10  # an edge's length counts as at least this many times its distance from its curve
ALIKE = 9  # digits in which two lengths must agree to tie, so that rounding decides nothing


@dataclass(frozen=True)
class Marks:
    """How much smaller to make each cell."""

    halvings: Ints  # of the whole cell
    grading: Ints  # (cell, vertex): halvings towards that vertex alone
    smallest: float = 0.0  # the diameter below which no cell is to be halved


def splittable(mesh: FlowMesh, smallest: float) -> Mask:
    """The cells above some size that the spacing of floats allows to be halved."""
    spacing = EPSILON * np.abs(mesh.atlas.anchors).max()
    vertices = mesh.vertices()
    facets = measure(vertices[:, facet_vertices(mesh.dim)]).max(axis=1)
    high = mesh.dim * mesh.volumes / facets > 2 * THINNEST * spacing
    return high & (diameter(vertices) > max(smallest, 2 * SHORTEST * spacing))


def refine_marked(
    mesh: FlowMesh, marks: Marks, warp: Floats, rows: Sequence[Floats] = ()
) -> tuple[FlowMesh, list[Floats]]:
    """Refine, and share the cells out evenly again. Edges are measured after `warp`.

    `rows` are arrays by cell. They come back with each new cell's ancestor's row.
    """
    ancestors = np.arange(mesh.count)
    while True:
        free = splittable(mesh, marks.smallest)
        marks = Marks(marks.halvings * free, marks.grading * free[:, None], marks.smallest)
        if not summed(
            mesh.comm, np.count_nonzero(marks.halvings) + np.count_nonzero(marks.grading)
        ):
            break
        finer = _bisect(mesh, marks, warp)
        mesh, marks = finer.mesh, _inherited(marks, finer)
        ancestors = ancestors[finer.parents]
    even, carried = balanced(mesh), [own[ancestors] for own in rows]
    if even is mesh or not carried:
        return even, carried
    return even, fetch(mesh.comm, np.array(even.dolfinx_mesh.topology.original_cell_index), carried)


def _inherited(marks: Marks, finer: Subdivision) -> Marks:
    vertices = marks.grading.shape[1]
    kept = marks.grading[finer.parents[:, None], finer.children.clip(max=vertices - 1)]
    grading = np.where(finer.children < vertices, kept - 1, 0)
    return Marks((marks.halvings[finer.parents] - 1).clip(0), grading.clip(0), marks.smallest)


def _bisect(mesh: FlowMesh, marks: Marks, warp: Floats) -> Subdivision:
    nodes = Nodes.of(mesh, 2)
    ends, vertices = nodes.edge_ends, mesh.vertices()
    shifts = nodes.shifts(mesh.sides)
    own = shifts[nodes.of_cells]
    bulges = length((own[:, mesh.dim + 1 :] - own[:, ends].mean(axis=2)) @ warp)
    lengths = length((vertices[:, ends[:, 1]] - vertices[:, ends[:, 0]]) @ warp)
    lengths = np.maximum(lengths, BULGE * bulges)
    heights = (vertices[:, ends].mean(axis=2) * OBLIQUE[: mesh.dim]).sum(axis=2)
    # Neighbours agree on this order of their edges, also across a periodic cell's seam.
    order = np.lexsort([heights, -np.log(lengths).round(ALIKE)], axis=-1)

    long = lengths > lengths.max(axis=1, keepdims=True) / 2
    wanted = long & ((marks.halvings > 0)[:, None] | (marks.grading[:, ends] > 0).any(axis=2))
    split = _closure(nodes, ends, np.argsort(order, axis=1), wanted)
    return subdivide(nodes, shifts, *_children(ends, order, split))


def _closure(nodes: Nodes, ends: Ints, rank: Ints, wanted: Mask) -> Mask:
    """Wherever an edge is split, so is the longest of each triangle and cell that it is in."""
    dim, rows = nodes.mesh.dim, np.arange(len(rank))
    edges = nodes.of_cells[:, dim + 1 :]
    corners = {*itertools.combinations(range(dim + 1), 3), tuple(range(dim + 1))}
    families = [np.flatnonzero(np.isin(ends, own).all(axis=1)) for own in corners]
    longest = [family[rank[:, family].argmin(axis=1)] for family in families]
    while True:
        split = (nodes.tally(edges[wanted]) > 0)[edges]
        wanted = split.copy()
        for family, edge in zip(families, longest, strict=True):
            wanted[rows, edge] |= split[:, family].any(axis=1)
        if not summed(nodes.mesh.comm, wanted != split):
            return split


def _children(ends: Ints, order: Ints, split: Mask) -> tuple[Ints, Ints]:
    """Cut each cell at its split edges, the longest first. Returns the parents and the children."""
    vertices = ends.max() + 1
    parents, children = np.arange(len(order)), np.tile(np.arange(vertices), (len(order), 1))
    for column in order.T:
        edge = column[parents]
        first, second = (children == ends[edge, end, None] for end in (0, 1))
        cut = split[parents, edge] & first.any(axis=1) & second.any(axis=1)
        middle = vertices + edge[cut, None]
        halves = [np.where(end[cut], middle, children[cut]) for end in (first, second)]
        parents = np.concatenate([parents[~cut], parents[cut], parents[cut]])
        children = np.concatenate([children[~cut], *halves])
    return parents, children
