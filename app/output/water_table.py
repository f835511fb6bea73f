"""The points of the water table, as CSV."""

import csv
import io
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from app.case.schema.case import Case
from app.output.pictures.raster import pixel_grid
from app.paths.ordering import along_curves
from app.paths.tracking.roots import falling_roots
from app.results.level import Level
from app.results.moisture import Moisture, shown_wetness, water_content, wetness
from app.results.one_way import passing_flux
from app.results.sampling import sample
from groundwork.arrays import Floats, Ints, Mask, length
from groundwork.parallel import together
from groundwork.simplex import determinant, edges, positions
from meshes.distributed import FlowMesh, global_numbers
from meshes.locating import locate
from meshes.nodes import Nodes

WATER_TABLE = "water-table.csv"
GRID_POINTS = 10_000  # over the bounding box of a plan view
ROUNDING = 1e-9  # of the domain's radius
ON_WALL = 0.1  # of an edge: a thinner layer of water on a wall is the pressure's error

type Columns = Mapping[str, Floats | Ints]


@dataclass(frozen=True)
class _Crossings:
    """Where the water table cuts the edges between nodes, one row for each cell that has one."""

    nodes: Ints  # the edge's wet and dry end, numbered over all ranks
    points: Floats
    held: Mask  # whether the wet end is a held node
    shares: Floats  # of the way from the wet end


def has_water_table(case: Case) -> bool:
    """Whether any region has a base or a soil."""
    tables = (case.flow, *case.region.values())
    return any(getattr(own, key) is not None for own in tables for key in ("base", "soil"))


def water_table_files(level: Level) -> dict[str, str]:
    """The file's name and, on rank 0, its contents, if the level has a water table. Collective."""
    if (moisture := Moisture.of(level.problem, level.lifted)) is None:
        return {}
    columns = (_on_grid if moisture.in_plan_view else _on_surface)(level, moisture)
    writer = csv.writer(text := io.StringIO())
    if level.problem.comm.rank == 0:
        writer.writerow(columns)
        writer.writerows(zip(*(column.tolist() for column in columns.values()), strict=True))
    return {WATER_TABLE: text.getvalue()}


def _on_grid(level: Level, moisture: Moisture) -> Columns:
    """The head, the base and the wet thickness at the wet points of a regular grid."""
    mesh = level.problem.mesh
    points = pixel_grid(level.problem, GRID_POINTS)[1].reshape(-1, 2)
    cells = locate(mesh, points)
    head = sample(mesh, level.fields.velocity, level.lifted, points, cells)[0]
    readings = (wetness, water_content, shown_wetness)
    above, thickness, shown = (moisture.sample(own, points, cells, 0) for own in readings)
    columns = (*points.T, head, head - above, thickness)
    names = ("x", "y", "head", "base", "thickness")
    return {name: own[shown > 0] for name, own in zip(names, columns, strict=True)}


def _on_surface(level: Level, moisture: Moisture) -> Columns:
    """The zeros of the pressure head, on a mesh whose edges are halved. Only rank 0 has them."""
    problem, mesh = level.problem, level.problem.mesh
    nodes = problem.nodes(2, problem.walls.kind.is_barrier)
    heights, held = _at_nodes(level, moisture, nodes)
    with together(mesh.comm):
        wet = ~(heights < 0)
        cells, ends = _cut_triangles(mesh, nodes, wet) if mesh.dim == 2 else _cut_edges(nodes, wet)
        own = _crossings(moisture, nodes, heights, held, cells, ends)
    if (by_rank := mesh.comm.gather(own)) is None:
        return {}
    points, numbers = _merged(by_rank)
    # A drain in dry ground is wet itself, and is no water table.
    inside = ~np.concatenate([own.held & (own.shares < ON_WALL) for own in by_rank])
    free = np.zeros(len(points), dtype=bool)
    free[numbers] = ~np.concatenate([own.held for own in by_rank])
    if mesh.dim == 3:
        points = _distinct(points[np.unique(numbers[inside])], mesh.radius)
        return dict(zip("xyz", points.T, strict=True))
    segments = numbers.reshape(-1, 2)[inside.reshape(-1, 2).any(axis=1)]
    lines = [
        _distinct(points[line], mesh.radius) for line in _branches(segments) if free[line].any()
    ]
    x, y = np.vstack([np.zeros((0, 2)), *lines]).T
    return {"branch": np.arange(len(lines)).repeat(list(map(len, lines))), "x": x, "y": y}


def _at_nodes(level: Level, moisture: Moisture, nodes: Nodes) -> tuple[Floats, Mask]:
    """The pressure head (cell, node), averaged over the cells; and the held nodes. Collective.

    It is NaN in regions without a soil. A node is *held* on a seepage face or a drain, and where a
    given pressure makes it wet. Where the condition says so, no error may make it dry.
    """
    problem, mesh, walls = level.problem, level.problem.mesh, level.problem.walls
    with together(mesh.comm):
        heights = moisture.read(wetness, np.arange(mesh.count), nodes.points, np.nan)
    known = ~np.isnan(heights)
    means = nodes.sums(nodes.of_cells[known], heights[known])
    means /= np.maximum(nodes.tally(nodes.of_cells[known]), 1)

    def on(sides: Mask) -> Mask:
        return nodes.tally(nodes.of_sides(mesh.sides.select(np.flatnonzero(sides)))) > 0

    datum = problem.pieces.datum[mesh.sides.cell, None]
    holds = passing_flux(problem, level.fields.trace - datum) > 0
    holds |= walls.kind.fixes_pressure[:, None]
    holds &= walls.pressure + datum >= walls.map.images[..., -1] - ROUNDING * mesh.radius
    wet = on(holds.all(axis=1))
    means[wet] = means[wet].clip(0)
    return np.where(known, means[nodes.of_cells], np.nan), wet | on(problem.walls.kind.is_one_way)


def _halved_edges(nodes: Nodes) -> Ints:
    """The pairs of nodes that are joined, once all edges of the reference cell are halved."""
    pairs = np.array(list(combinations(range(len(nodes.points)), 2)))
    return pairs[np.isclose(np.abs(np.diff(nodes.weights[pairs], axis=1)).sum(axis=(1, 2)), 1)]


def _cut_edges(nodes: Nodes, wet: Mask) -> tuple[Ints, Ints]:
    """The cell of each edge that is cut, and its wet and its dry node there."""
    pairs = _halved_edges(nodes)
    pairs = np.vstack([pairs, pairs[:, ::-1]])
    cells, pair = np.nonzero(wet[:, pairs[:, 0]] & ~wet[:, pairs[:, 1]])
    return cells, pairs[pair]


def _cut_triangles(mesh: FlowMesh, nodes: Nodes, wet: Mask) -> tuple[Ints, Ints]:
    """Likewise in 2D. Each two rows are a segment's start and end, with the water on its right."""
    joined = set(map(tuple, _halved_edges(nodes).tolist()))
    every = combinations(range(len(nodes.points)), 3)
    triangles = np.array([own for own in every if joined.issuperset(combinations(own, 2))])
    cells, triangle = np.nonzero(wet[:, triangles].any(axis=2) & ~wet[:, triangles].all(axis=2))
    corners = triangles[triangle]
    spans = edges(positions(mesh.vertices(cells), nodes.points[corners]))
    clockwise = determinant(spans) < 0
    corners[clockwise] = corners[clockwise, ::-1]
    following, rows = np.roll(corners, -1, axis=1), np.arange(len(cells))
    rise = np.diff(1 * wet[cells[:, None], np.hstack([corners, corners[:, :1]])], axis=1)
    wetting, drying = (rows, rise.argmax(axis=1)), (rows, rise.argmin(axis=1))
    ends = [following[wetting], corners[wetting], corners[drying], following[drying]]
    return cells.repeat(2), np.column_stack(ends).reshape(-1, 2)


def _crossings(
    moisture: Moisture, nodes: Nodes, heights: Floats, held: Mask, cells: Ints, ends: Ints
) -> _Crossings:
    """The zeros of the cells' polynomials, which are tilted to meet the nodes' values."""
    mesh, local, given = moisture.problem.mesh, nodes.points[ends], heights[cells[:, None], ends]
    misses = given - moisture.read(wetness, cells, local, np.nan)

    def between(values: Floats, shares: Floats) -> Floats:
        return np.einsum("ne...,en->n...", values, np.array([1 - shares, shares]))

    def pick(rows: Ints) -> Callable[[Floats], Floats]:
        return lambda shares: (
            moisture.read(wetness, cells[rows], between(local[rows], shares)[:, None], np.nan)[:, 0]
            + between(misses[rows], shares)
        )

    zeros = np.zeros(len(cells))
    before, after = (zeros, given[:, 0]), (zeros + 1, given[:, 1])
    shares = falling_roots(pick, before, after, tolerance=zeros + 1e-3 * ROUNDING * mesh.radius)
    points = positions(mesh.vertices(cells), between(local, shares)[:, None])[:, 0]
    numbers = nodes.of_cells[cells[:, None], ends]
    return _Crossings(global_numbers(nodes.index_map)[numbers], points, held[numbers[:, 0]], shares)


def _merged(by_rank: list[_Crossings]) -> tuple[Floats, Ints]:
    """One point for each edge, in the order of their coordinates; and each row's among them."""
    nodes = np.concatenate([own.nodes for own in by_rank])
    edge = np.unique(nodes, axis=0, return_inverse=True)[1].ravel()
    counts, every = np.bincount(edge), np.concatenate([own.points for own in by_rank])
    points = np.column_stack([np.bincount(edge, column) / counts for column in every.T])
    order = np.lexsort(points.T[::-1])
    return points[order], np.argsort(order)[edge]


def _branches(segments: Ints) -> list[Ints]:
    """The points along each curve that some directed segments form."""
    if not len(segments):
        return []
    # Points may coincide, so their numbers stand in for their coordinates.
    order = along_curves(1.0 * segments[..., None].repeat(2, axis=2), np.zeros(len(segments), int))
    segments = segments[order]
    runs = np.split(segments, np.flatnonzero(segments[1:, 0] != segments[:-1, 1]) + 1)
    return [np.append(run[:, 0], run[-1, 1]) for run in runs]


def _distinct(points: Floats, radius: float) -> Floats:
    """Without the points that repeat the one before, as where the surface passes a node."""
    return points[length(np.diff(points, axis=0, prepend=np.inf)) > ROUNDING * radius]
