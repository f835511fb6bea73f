"""Starts that carry equal shares of a flow: through a boundary or a seam, or from a source."""

import math
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from app.discrete.problem import Fields, Problem
from app.paths.ordering import BITS, along_curves, along_z_curve, z_codes
from app.results.integrals.boundaries import normal_flux
from app.results.integrals.directions import CUTS, strip_outflows, strips
from groundwork.arrays import Floats, Ints, Mask, dot
from groundwork.parallel import summed, together, total, wins
from groundwork.simplex import area_vector, degree_of, edges, facet_vertices, polynomials, positions
from meshes.distributed import FlowMesh

STRIPS_EACH = 4  # to a start in 3D, where the starts within one strip lie on a line


@dataclass(frozen=True)
class Seeds:
    """Start points, in order along their boundary."""

    points: Floats
    cells: Ints  # on the rank that serves the point, and -1 on the others
    flow: float  # that they carry together


@dataclass(frozen=True)
class Inlets:
    """Some facets of this rank's cells, with the flow to be followed from each of their strips."""

    cell: Ints
    facets: Floats  # their vertices
    normals: Floats  # out of the cells
    bank: Ints  # of a river
    flows: Floats  # (facet, strip)


@dataclass(frozen=True)
class _Shares:
    """The middles of equal shares. Each is known on the rank that has its facet."""

    count: int
    flow: float
    mine: Ints  # indices into the shares
    rows: Ints  # indices into the inlets
    local_points: Floats  # on the reference facet

    def seeds(self, mesh: FlowMesh, inlets: Inlets, own_points: Floats) -> Seeds:
        """Collective."""
        points, cells = np.zeros((self.count, mesh.dim)), np.full(self.count, -1)
        points[self.mine], cells[self.mine] = own_points, inlets.cell[self.rows]
        return Seeds(total(mesh.comm, points), cells, self.flow)


def seed(problem: Problem, fields: Fields, sides: Ints, count: int, backward: bool) -> Seeds:
    """Divide what enters through some sides or, backward, what leaves. Collective.

    Each point is on the true boundary, in the middle of its share. Without flow there are none.
    """
    mesh, true = problem.mesh, problem.walls.map
    cuts = CUTS[mesh.dim]
    if mesh.dim == 3:
        wanted = STRIPS_EACH * count / max(summed(mesh.comm, len(sides)), 1)
        cuts = max(cuts, math.ceil(math.sqrt(wanted)))
    own, net = strip_outflows(problem, sides, normal_flux(problem, fields.velocity, sides), cuts)
    # Water that only passes under a river is not part of the river's flow.
    flows = (np.minimum(own, net) if backward else -np.maximum(own, net)).clip(0)
    chosen = mesh.sides.select(sides)
    inlets = Inlets(chosen.cell, true.facets[sides], true.facet_normal[sides], chosen.back, flows)
    shares = _divide(mesh, inlets, strips(mesh.dim, cuts), count)
    with together(mesh.comm):
        at = mesh.boundary_map(shares.local_points[:, None], chosen.select(shares.rows))
    return shares.seeds(mesh, inlets, at.images[:, 0])


def flat_inlets(mesh: FlowMesh, velocity: Floats, chosen: Mask, backward: bool) -> Inlets:
    """What enters some cells through straight facets (cell, facet) or, backward, what leaves."""
    cell, facet = np.nonzero(chosen)
    local, vertices = facet_vertices(mesh.dim), mesh.vertices(cell)
    facets = np.take_along_axis(vertices, local[facet, :, None], axis=1)
    areas = area_vector(edges(facets)) / (mesh.dim - 1)
    areas *= np.sign(dot(areas, facets[:, 0] - vertices[np.arange(len(cell)), facet]))[:, None]
    middles = strips(mesh.dim, CUTS[mesh.dim]).mean(axis=1)
    local_points = positions(np.eye(mesh.dim + 1)[:, 1:][local], middles)
    basis = polynomials(degree_of(mesh.dim, velocity.shape[2]), local_points)[facet]
    outflows = np.einsum("na,nai,nsi->ns", areas, velocity[cell], basis) / len(middles)
    flows = (outflows if backward else -outflows).clip(0)
    return Inlets(cell, facets, areas, np.zeros_like(cell), flows)


def seed_flat(mesh: FlowMesh, inlets: Inlets, count: int) -> Seeds:
    """Divide the flow through straight facets. Collective."""
    shares = _divide(mesh, inlets, strips(mesh.dim, CUTS[mesh.dim]), count)
    points = positions(inlets.facets[shares.rows], shares.local_points[:, None])[:, 0]
    return shares.seeds(mesh, inlets, points)


def seed_cells(mesh: FlowMesh, flows: Floats, count: int) -> Seeds:
    """Centroids that stand for equal shares of a flow given by cell. Collective."""
    comm, own = mesh.comm, np.flatnonzero(flows > 0)
    centroids = mesh.vertices(own).mean(axis=1)
    low = total(comm, centroids.min(axis=0, initial=np.inf), MPI.MIN)
    codes = z_codes(centroids, low, total(comm, centroids.max(axis=0, initial=-np.inf), MPI.MAX))
    order = np.lexsort((*centroids.T, codes))
    codes, reached = codes[order], np.append(0, np.cumsum(flows[own[order]]))
    flow = summed(comm, reached[-1])

    # Bisect for the code at which each share is reached, so that no rank holds others' cells.
    targets, found = (np.arange(count) + 0.5) / count * flow, np.zeros(count, dtype=np.int64)
    for bit in reversed(range(BITS * mesh.dim)):
        trial = found + (1 << bit)
        below = total(comm, reached[np.searchsorted(codes, trial)])
        found = np.where(below < targets, trial, found)
    first = np.searchsorted(codes, found)
    mine = wins(comm, np.where(np.append(codes, -1)[first] == found, 0.0, np.inf))
    cells, points = np.full(count, -1), np.zeros((count, mesh.dim))
    cells[mine], points[mine] = own[order[first[mine]]], centroids[order[first[mine]]]
    return Seeds(total(comm, points), cells, flow)


def _divide(mesh: FlowMesh, inlets: Inlets, pieces: Floats, count: int) -> _Shares:
    """Order all ranks' strips, and cut their flow into equal shares. Collective."""
    own = np.flatnonzero(inlets.flows.any(axis=1))
    columns = (inlets.facets, inlets.normals, inlets.bank, inlets.flows)
    by_rank = mesh.comm.allgather([column[own] for column in columns])
    facets, normals, bank, flows = map(np.concatenate, zip(*by_rank, strict=True))
    if not len(flows):
        return _Shares(0, 0.0, own, own, np.zeros((0, mesh.dim - 1)))

    order, reversed_ = _strip_order(facets, normals, bank, pieces)
    flows = flows.ravel()[order]
    reached = np.append(0, np.cumsum(flows))
    targets = (np.arange(count) + 0.5) / count * reached[-1]
    place = np.searchsorted(reached, targets, side="right") - 1
    row, strip = np.divmod(order[place], len(pieces))
    fraction = (targets - reached[place]) / flows[place]
    fraction = np.where(reversed_[row], 1 - fraction, fraction)[:, None]
    local_points = (1 - fraction) * pieces[strip, 0] + fraction * pieces[strip, 1:].mean(axis=1)

    row -= sum(len(earlier[0]) for earlier in by_rank[: mesh.comm.rank])
    mine = np.flatnonzero((row >= 0) & (row < len(own)))
    return _Shares(count, float(reached[-1]), mine, own[row[mine]], local_points[mine])


def _strip_order(facets: Floats, normals: Floats, bank: Ints, pieces: Floats) -> tuple[Ints, Mask]:
    """The order of some facets' strips, and which facets it runs through backwards."""
    if facets.shape[2] == 3:
        middles = positions(facets, pieces.mean(axis=1)).reshape(-1, 3)
        return along_z_curve(middles, bank.repeat(len(pieces))), np.zeros(len(facets), dtype=bool)
    reversed_ = dot(area_vector(edges(facets)), normals) < 0  # so the domain is on the left
    rows = along_curves(np.where(reversed_[:, None, None], facets[:, ::-1], facets), bank)
    within = np.arange(len(pieces))
    order = rows[:, None] * len(pieces) + np.where(reversed_[rows, None], within[::-1], within)
    return order.ravel(), reversed_
