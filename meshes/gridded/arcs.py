"""The true curves over the edges of curved walls, and the cell heights that they need."""

from dataclasses import dataclass, replace

import numpy as np

from groundwork.arrays import Floats, Ints, Mask, dot, find_rows, length, mixed
from groundwork.simplex import diameter, edges, facet_vertices, inverse
from meshes.geometry.surfaces import resolution
from meshes.gridded.edges import Edges, between, edges_of
from meshes.gridded.working import Walls, WorkingMesh

# The largest ratio of gap to cell height that cutting may create. A run warns at 0.5.
MAX_GAP_RATIO = {2: 0.45, 3: 0.35}
MAX_BEND = 0.05  # the largest ratio of gap to facet diameter, as with 16 facets to a circle
SIDEWAYS = 3  # a triangle folds once an edge bulges by a quarter of its width, or two by less
SECANT_STEPS = 30  # five or so reach rounding, unless the plane nearly touches the curve


@dataclass(frozen=True)
class Arcs:
    """The true curves over some edges of curved walls."""

    work: WorkingMesh
    walls: Walls
    ends: Ints
    arc: Ints  # with `origin`, pairs of an edge and the carrier of a wall that it is on
    origin: Ints
    held: Mask  # (edge, axis): whether it lies in a plane, which its curve is to stay in

    def select(self, keep: Mask) -> "Arcs":
        own = keep[self.arc]
        arc = (np.cumsum(keep) - 1)[self.arc[own]]
        return replace(
            self, ends=self.ends[keep], arc=arc, origin=self.origin[own], held=self.held[keep]
        )

    def at(self, share: Floats) -> Floats:
        """The point at a parameter from 0 to 1 along each curve; NaN where none is found."""
        work, walls, carriers = self.work, self.walls, self.walls.carriers
        points = between(work.points, self.ends, share)
        if (bent := np.isin(self.origin, np.flatnonzero(walls.bulge >= 0))).any():
            flat = between(work.flat, self.ends, share)[self.arc[bent], None]
            points[self.arc[bent]] = walls.bulged(self.origin[bent], flat)[:, 0]
        known = ~bent | (carriers.curved[self.origin] >= 0)
        arc, origin = self.arc[known], self.origin[known]
        alone = (np.bincount(arc)[arc] == 1) & (carriers.curved[origin] >= 0)
        alone &= ~self.held[arc].any(axis=1)
        feet, _, found = carriers.feet(origin[alone], points[arc[alone]])
        points[arc[alone]] = np.where(found[:, None], feet, np.nan)
        return points if alone.all() else self._meet(points, arc[~alone], origin[~alone])

    def _meet(self, points: Floats, arc: Ints, origin: Ints) -> Floats:
        """Move points to where their walls and the planes that hold them meet."""
        work, carriers = self.work, self.walls.carriers
        own, arc = np.unique(arc, return_inverse=True)
        (held, axis), first = np.nonzero(self.held[own]), self.ends[own, 0]
        with_planes = replace(
            carriers,
            curved=np.append(carriers.curved[origin], np.full(len(held), -1)),
            origin=np.vstack([carriers.origin[origin], work.points[first[held]]]),
            normal=np.vstack([carriers.normal[origin], np.eye(work.dim)[axis]]),
            scale=np.append(carriers.scale[origin], work.sizes[first[held]]),
        )
        met = with_planes.meet(points[own], np.append(arc, held), np.arange(len(arc) + len(held)))
        met[held, axis] = work.points[first[held], axis]
        feet, normals, found = carriers.feet(origin, met[arc])
        on = np.abs(dot(feet - met[arc], normals)) <= resolution(feet, carriers.scale[origin])
        met[arc[~(found & on)]] = np.nan
        points[own] = met
        return points

    def meeting(self, axis: int, plane: Floats, tolerance: float) -> tuple[Floats, Floats]:
        """The parameter and the point at which each curve meets its plane (Illinois method)."""
        shares, found = np.zeros(len(plane)), np.full((len(plane), self.work.dim), np.nan)
        rows, arcs = np.arange(len(plane)), self
        kept, last = np.zeros(len(plane)), np.ones(len(plane))
        kept_miss, last_miss = self.work.points[self.ends.T, axis] - plane
        for _ in range(SECANT_STEPS):
            share = last - last_miss * (last - kept) / (last_miss - kept_miss)
            points = arcs.at(share)
            miss = points[:, axis] - plane[rows]
            done, going = np.abs(miss) <= tolerance, np.abs(miss) > tolerance
            shares[rows[done]], found[rows[done]] = share[done], points[done]
            if not going.any():
                break
            beyond = miss * last_miss < 0
            kept, kept_miss = np.where(beyond, [last, last_miss], [kept, kept_miss / 2])[:, going]
            last, last_miss, rows, arcs = share[going], miss[going], rows[going], arcs.select(going)
        found[:, axis] = plane
        return shares, found


def arcs_over(work: WorkingMesh, walls: Walls, ends: Ints, in_plane: Mask) -> tuple[Ints, Arcs]:
    """Which of some edges are on a curved wall, and their curves.

    `in_plane` tells, by edge and axis, which lie in a plane that their curves should stay in.
    """
    found = Edges(ends, len(work.points)).among(work.facets)
    facet, side = np.nonzero(found < len(ends))
    edge, origin = found[facet, side], work.origin[facet]
    curved = np.isin(edge, edge[walls.curved[origin]])
    labelled = edge * len(walls.label) + walls.label[origin]
    once_per_surface = np.unique(labelled[curved], return_index=True)[1]
    bent = np.flatnonzero(curved)[once_per_surface]
    rows, arc = np.unique(edge[bent], return_inverse=True)
    held = in_plane[rows]
    # In 2D, or where two surfaces meet, the curve has no freedom left.
    origin = origin[bent]
    rim = mixed(arc, walls.label[origin])
    held[arc[rim]] = False
    # Where a named part of a surface ends, the curve also lies on the shape that cuts it off.
    ending = np.unique(arc[rim & ~mixed(arc, walls.part[origin])])
    cutter = walls.cutter(work.points[ends[rows[ending]]].mean(axis=1))
    arc, origin = np.append(arc, ending[cutter >= 0]), np.append(origin, cutter[cutter >= 0])
    held &= (held.sum(axis=1) <= work.dim - 2)[:, None]
    return rows, Arcs(work, walls, ends[rows], arc, origin, held)


def middles(work: WorkingMesh, walls: Walls, ends: Ints) -> Floats:
    """The middles of the edges' true curves."""
    points = work.points[ends].mean(axis=1)
    rows, arcs = arcs_over(work, walls, ends, np.zeros(points.shape, dtype=bool))
    points[rows] = arcs.at(np.full(len(rows), 0.5))
    return points


def gap_ratio(work: WorkingMesh, walls: Walls, cells: Ints) -> Floats:
    """The ratio of gap to height of some cells, as a share of `MAX_GAP_RATIO`.

    The correction reaches across the gap to the true surface, and needs that well below 1.
    """
    dim, ratio_of_cell = work.dim, np.zeros(len(cells))
    if not walls.curved.any():
        return ratio_of_cell
    near = np.flatnonzero(work.on_wall[cells].sum(axis=1) >= dim)
    facet = find_rows(cells[near][:, facet_vertices(dim)].reshape(-1, dim), work.facets)
    cell, facets = near.repeat(dim + 1)[facet >= 0], work.facets[facet[facet >= 0]]
    if not len(cell):
        return ratio_of_cell
    ends, edge = edges_of(facets, len(work.points))
    gaps = (middles(work, walls, ends) - work.points[ends].mean(axis=1))[edge]
    spans = edges(work.points[facets])
    apex = work.points[cells[cell].sum(axis=1) - facets.sum(axis=1)] - work.points[facets[:, 0]]
    with np.errstate(all="ignore"):
        moves = gaps @ inverse(np.concatenate([spans, apex[:, None]], axis=1))  # barycentric
    ratios = np.abs(moves[..., -1]).max(axis=1)
    if dim == 3:
        sideways = gaps @ np.linalg.pinv(spans)
        across = np.maximum(np.abs(sideways).max(axis=2), np.abs(sideways.sum(axis=2)))
        ratios = np.maximum(ratios, SIDEWAYS * across.max(axis=1))
    bends = length(gaps).max(axis=1) / diameter(work.points[facets])
    worst = np.max([ratios / MAX_GAP_RATIO[dim], bends / MAX_BEND], axis=0)
    np.maximum.at(ratio_of_cell, cell, np.nan_to_num(worst, nan=np.inf))
    return ratio_of_cell
