"""Starts that carry equal shares of a flow, through a boundary or from a source."""

import math
from dataclasses import dataclass

import numpy as np

from app.discrete.problem import Fields, Problem
from app.paths.ordering import along_curves, along_z_curve
from app.results.boundaries import normal_flux
from app.results.directions import CUTS, strip_outflows, strips
from groundwork.arrays import Floats, Ints, dot
from groundwork.parallel import summed, together, total
from groundwork.simplex import area_vector, edges, positions
from meshes.distributed import FlowMesh

STRIPS_EACH = 4  # at least, to a start, on average


@dataclass(frozen=True)
class Seeds:
    """Points, with neighbours next to each other."""

    points: Floats
    cells: Ints  # on the rank that serves the point, and -1 on the others
    flow: float  # that they carry together


def seed(problem: Problem, fields: Fields, sides: Ints, count: int, backward: bool) -> Seeds:
    """Divide what enters through some sides or, backward, what leaves. Collective.

    Each point is on the true boundary, amid its share. There are none if there is no such flow.
    """
    mesh, comm = problem.mesh, problem.comm
    wanted = STRIPS_EACH * count / max(summed(comm, len(sides)), 1)
    cuts = max(CUTS[mesh.dim], math.ceil(wanted ** (1 / (mesh.dim - 1))))
    pieces = strips(mesh.dim, cuts)
    own, net = strip_outflows(problem, sides, normal_flux(problem, fields, sides), cuts)
    # What only passes under a river is no part of its flow.
    carried = (np.minimum(own, net) if backward else -np.maximum(own, net)).clip(0)
    sides, carried = sides[carried.any(axis=1)], carried[carried.any(axis=1)]
    shares = comm.allgather(carried)
    flows = np.concatenate(shares).ravel()
    if not len(flows):
        return Seeds(np.zeros((0, mesh.dim)), np.zeros(0, dtype=int), 0.0)

    order, reversed_ = _strip_order(problem, sides, pieces)
    reached = np.append(0, np.cumsum(flows[order]))
    targets = (np.arange(count) + 0.5) / count * reached[-1]
    place = np.searchsorted(reached, targets, side="right") - 1
    row, strip = np.divmod(order[place], len(pieces))
    fraction = (targets - reached[place]) / flows[order[place]]
    fraction = np.where(reversed_[row], 1 - fraction, fraction)[:, None]
    spots = (1 - fraction) * pieces[strip, 0] + fraction * pieces[strip, 1:].mean(axis=1)

    row -= sum(map(len, shares[: comm.rank]))
    mine = np.flatnonzero((row >= 0) & (row < len(sides)))
    chosen = mesh.sides.select(sides[row[mine]])
    points, cells = np.zeros((count, mesh.dim)), np.full(count, -1)
    with together(comm):
        points[mine] = mesh.boundary_map(spots[mine, None], chosen).images[:, 0]
    cells[mine] = chosen.cell
    return Seeds(total(comm, points), cells, float(reached[-1]))


def seed_cells(mesh: FlowMesh, flows: Floats, count: int) -> Seeds:
    """Centroids that stand for equal shares of what arises in the cells. Collective."""
    own = np.flatnonzero(flows > 0)
    shares = mesh.comm.allgather((mesh.vertices(own).mean(axis=1), flows[own]))
    centroids, every = map(np.concatenate, zip(*shares, strict=True))
    order = along_z_curve(centroids, np.zeros(len(every), dtype=int))
    reached = np.cumsum(every[order])
    chosen = order[np.searchsorted(reached, (np.arange(count) + 0.5) / count * reached[-1])]
    row = chosen - sum(len(earlier) for _, earlier in shares[: mesh.comm.rank])
    cells = np.append(own, -1)[np.where((row >= 0) & (row < len(own)), row, -1)]
    return Seeds(centroids[chosen], cells, float(reached[-1]))


def _strip_order(problem: Problem, sides: Ints, pieces: Floats) -> tuple[Ints, Ints]:
    """The order of all ranks' strips, and which sides it runs through backwards. Collective."""
    true, back = problem.walls.map, problem.mesh.sides.back
    facets, normals, bank = (
        np.concatenate(problem.comm.allgather(own[sides]))
        for own in (true.facets, true.facet_normal, back)
    )
    if problem.mesh.dim == 3:
        middles = positions(facets, pieces.mean(axis=1)).reshape(-1, 3)
        return along_z_curve(middles, bank.repeat(len(pieces))), np.zeros(len(facets), dtype=bool)
    reversed_ = dot(area_vector(edges(facets)), normals) < 0  # so the domain is on the left
    rows = along_curves(np.where(reversed_[:, None, None], facets[:, ::-1], facets), bank)
    within = np.arange(len(pieces))
    order = rows[:, None] * len(pieces) + np.where(reversed_[rows, None], within[::-1], within)
    return order.ravel(), reversed_
