"""Find the cell whose polynomial serves a point of the true domain, inside the mesh or not."""

import dolfinx
import numpy as np

from groundwork.arrays import Floats, Ints, best_by, dot, length
from groundwork.errors import InputError, place
from groundwork.parallel import together, wins
from groundwork.simplex import barycentric, diameter, edges, inverse, quadrature
from meshes.distributed import FlowMesh

ON_BOUNDARY = 1e-3  # a point this many facet lengths outside the boundary counts as on it
IN_CELL = 1e-7  # in reference coordinates, so that rounding loses no point on a facet
# A point goes to the candidate cell of least cost. Beside a true surface the cost is a distance
# over the domain's radius, so those candidates beat the straight cells.
CELL_COST = 10
BEHIND = 1e-6  # facet lengths beyond the boundary, where there should be no cell
GAP_MARGIN = 1.5  # the largest gap may lie between the points at which it is sampled


def reference_points(vertices: Floats, points: Floats) -> Floats:
    """One point a cell, in that cell's reference coordinates."""
    return np.einsum("ni,nij->nj", points - vertices[:, 0], inverse(edges(vertices)))


def locate(mesh: FlowMesh, points: Floats) -> Ints:
    """Each point's local cell on the one rank that serves it, else -1. Collective.

    A point between a facet and its true surface goes by the true surface: it belongs to the
    cell on its side of it, or to no cell if that side is outside the domain.
    """
    with together(mesh.comm):
        candidates = zip(_in_cells(mesh, points), _beside_surfaces(mesh, points), strict=True)
        point, cell, cost = (np.concatenate(pair) for pair in candidates)
    best = best_by(point, cost)
    cells, costs = np.full(len(points), -1), np.full(len(points), np.inf)
    cells[point[best]], costs[point[best]] = cell[best], cost[best]
    return np.where(wins(mesh.comm, costs), cells, -1)


def check_seams(mesh: FlowMesh) -> tuple[str, ...]:
    """Look for boundary facets with a cell right behind them. Collective.

    Between two pieces that is refused. Within one it may be a crack that is meant, so it gets
    a warning.
    """
    sides = mesh.sides.select(np.flatnonzero(~mesh.atlas.inner[mesh.sides.patch]))
    with together(mesh.comm):
        at = mesh.boundary_map(quadrature(mesh.dim - 1, 1)[0], sides)
    beyond = at.points[:, 0] + BEHIND * diameter(at.facets)[:, None] * at.facet_normal
    original = np.array(mesh.dolfinx_mesh.topology.original_cell_index)
    share = (beyond, at.points[:, 0], mesh.piece[sides.cell], original[sides.cell])
    points, middles, piece, owner = map(
        np.concatenate, zip(*mesh.comm.allgather(share), strict=True)
    )
    with together(mesh.comm):
        point, cell, _ = _in_cells(mesh, points)
        point, cell = (a[original[cell] != owner[point]] for a in (point, cell))
        if len(inside := point[mesh.piece[cell] != piece[point]]):
            raise InputError(
                f"mesh: two of its pieces touch or overlap near {place(middles[inside[0]])}, but "
                "share no facet, so nothing could flow between them. In gmsh, join them with "
                "BooleanFragments or Coherence."
            )
    covered = middles[np.unique(np.concatenate(mesh.comm.allgather(point)))]
    if not len(covered):
        return ()
    return (
        f"Faces lie on each other near {place(min(covered.tolist()))} without sharing their mesh "
        f"({len(covered)} facets), so no fluid crosses there. Unless that is a crack that is "
        "meant, join them in gmsh with BooleanFragments or Coherence.",
    )


def _near(mesh: FlowMesh, cells: Ints, padding: float, points: Floats) -> tuple[Ints, Ints]:
    """The pairs of a point and a cell whose padded bounding box holds it."""
    if not len(cells):
        return np.zeros(0, int), np.zeros(0, int)
    tree = dolfinx.geometry.bb_tree(
        mesh.dolfinx_mesh, mesh.dim, padding=padding, entities=cells.astype(np.int32)
    )
    hits = dolfinx.geometry.compute_collisions_points(
        tree, np.pad(points, [(0, 0), (0, 3 - mesh.dim)])
    )
    return np.repeat(np.arange(len(points)), np.diff(hits.offsets)), np.array(hits.array)


def _tie_break(vertices: Floats, radius: float) -> Floats:
    """A number in [0, 1] by which a point on a shared facet gets one cell on any partition."""
    return (
        1 + np.sin(vertices.mean(axis=1) @ [1.0, 0.618, 0.414][: vertices.shape[2]] / radius)
    ) / 2


def _in_cells(mesh: FlowMesh, points: Floats) -> tuple[Ints, Ints, Floats]:
    """The pairs of a point and a straight cell that holds it, with their costs."""
    vertices = mesh.vertices()
    low, high = vertices.min(axis=1), vertices.max(axis=1)
    within = ((low <= points.max(axis=0)) & (high >= points.min(axis=0))).all(axis=1)
    point, cell = _near(mesh, np.flatnonzero(within), 0.0, points)
    gradients = np.zeros((mesh.count, mesh.dim, mesh.dim))
    gradients[within] = inverse(edges(vertices[within]))
    local = np.einsum("ni,nij->nj", points[point] - vertices[cell, 0], gradients[cell])
    inside = (np.minimum.reduce(local.T) > -IN_CELL) & (np.add.reduce(local.T) < 1 + IN_CELL)
    point, cell = point[inside], cell[inside]
    return point, cell, (CELL_COST + _tie_break(vertices, mesh.radius))[cell]


def _beside_surfaces(mesh: FlowMesh, points: Floats) -> tuple[Ints, Ints, Floats]:
    """Points within the gap of a side, with its cell, or with -1 if beyond the true boundary."""
    gaps = mesh.boundary_map(quadrature(mesh.dim - 1, 5)[0])
    h = diameter(gaps.facets)
    band = GAP_MARGIN * gaps.distance.max(axis=1) + ON_BOUNDARY * h
    point, cell = _near(mesh, np.unique(mesh.sides.cell), band.max(initial=0), points)
    table = np.full((mesh.count, mesh.dim + 1), -1)
    table[mesh.sides.cell, mesh.sides.facet] = np.arange(len(mesh.sides))
    pair, facet = np.nonzero(table[cell] >= 0)
    point, side = point[pair], table[cell[pair], facet]

    away = points[point] - gaps.facets[side, 0]
    frames = np.concatenate([edges(gaps.facets), gaps.facet_normal[:, None]], axis=1)
    local = np.einsum("ni,nij->nj", away, inverse(frames)[side])
    close = (np.abs(local[:, -1]) <= band[side]) & (barycentric(local[:, :-1]).min(axis=1) > -0.5)
    point, side, xi = point[close], side[close], local[close, :-1]

    sides = mesh.sides.select(side)
    for _ in range(5):  # Gauss-Newton for the closest point of the side's true patch
        xi = np.maximum(barycentric(xi), 0)
        xi = xi[:, 1:] / xi.sum(axis=1, keepdims=True)
        at = mesh.boundary_map(xi[:, None], sides)
        miss, normal = points[point] - at.images[:, 0], at.normal[:, 0]
        frames = np.concatenate([at.tangents[:, 0], normal[:, None]], axis=1)
        xi = xi + np.einsum("ni,nij->nj", miss, inverse(frames))[:, :-1]
    height, slack = dot(miss, normal), ON_BOUNDARY * h[side]
    over = length(miss - height[:, None] * normal) <= slack
    outer = ~mesh.atlas.inner[sides.patch]
    served = height <= np.where(outer, slack, 1e-9 * h[side])
    keep = over & (served | outer)
    cost = length(miss) / mesh.radius + 1e-12 * _tie_break(at.cells, mesh.radius)
    return point[keep], np.where(served, sides.cell, -1)[keep], cost[keep]
