"""Choose the cells to refine, and by how much, from what each adds to the error bars."""

from dataclasses import dataclass

import numpy as np

from app.discrete.problem import Problem
from app.results.level import RefinementIndicators
from groundwork.arrays import TINY, Floats, Ints, Mask
from groundwork.parallel import largest, summed
from meshes.distributed import FlowMesh
from meshes.nodes import Nodes
from meshes.refining.bisection import Marks, splittable

SINGULAR = 0.05  # halving a cell leaves this much of its error or more at a singularity
ALONE = 0.1  # of a singular point's error, at most, lies beyond a neighbour; along a line, more
DEEPEST = 12  # halvings towards a singular point in one step, beyond which its rate is a guess
MOST_HALVINGS = {2: 2, 3: 1}  # of a whole cell in one step
DIMINISHING = 1.3  # aim this far above what refining everything would leave
CELLS_PER_HALVING = {2: 4, 3: 12}  # that one cell's halving adds, its neighbours' included
SMALLEST_PENALISED = 4e-6  # of L. The penalty outweighs a cell's mass by (L/h)², in rounding too
SEARCHES = 20  # bisections of the threshold's logarithm
SPAN = 1e-20  # of the largest share: the lowest threshold


def _singular_points(mesh: FlowMesh, indicators: RefinementIndicators) -> tuple[Mask, Ints]:
    """The cells at a vertex whose error stands out from all beyond them; and each one's vertex."""
    nodes, rows, corners = Nodes.of(mesh, 2), np.arange(mesh.count), mesh.dim + 1
    shares = np.broadcast_to(indicators.share[:, None], nodes.of_cells.shape)
    around = nodes.sums(nodes.of_cells, shares)[nodes.of_cells]
    at_vertices, at_edges = around[:, :corners], around[:, corners:]
    vertices, ends = nodes.of_cells[:, :corners], nodes.edge_ends

    beyond = at_vertices[:, ends[:, ::-1]] - at_edges[:, :, None]  # round each edge's other end
    rivalled = nodes.tally(vertices[:, ends][beyond > ALONE * at_vertices[:, ends]]) > 0
    # A corner with one or two cells shares them with another vertex, and the peaks must decide.
    peaks = nodes.sums(vertices[rows, indicators.apex], indicators.share)[vertices]
    apex = np.argmax(at_vertices + peaks / 2, axis=1)
    return ~rivalled[vertices[rows, apex]] & (indicators.reduction > SINGULAR), apex


@dataclass(frozen=True)
class _Forecast:
    """What would come of halving each cell until its share is below a threshold."""

    mesh: FlowMesh
    share: Floats  # zero in cells that cannot be split
    reduction: Floats
    singular: Mask

    def halvings(self, threshold: float) -> Ints:
        needed = np.log(np.maximum(self.share / threshold, 1)) / -np.log(self.reduction)
        most = np.where(self.singular, DEEPEST, MOST_HALVINGS[self.mesh.dim])
        return np.minimum(np.ceil(needed), most).astype(int)

    def error(self, threshold: float) -> float:
        return summed(self.mesh.comm, self.share * self.reduction ** self.halvings(threshold))

    def added_cells(self, threshold: float) -> float:
        dim, halvings = self.mesh.dim, self.halvings(threshold)
        halved = np.where(self.singular, halvings, (2.0 ** (dim * halvings) - 1) / (2**dim - 1))
        return CELLS_PER_HALVING[dim] * summed(self.mesh.comm, halved)


def _smallest(problem: Problem) -> float:
    penalised = problem.method.scheme == "penalty"
    return SMALLEST_PENALISED * problem.mesh.radius if penalised else 0.0


def frozen_share(problem: Problem, indicators: RefinementIndicators) -> float:
    """The share of the error in cells that are too small to split. Collective."""
    mesh = problem.mesh
    frozen = summed(mesh.comm, indicators.share[~splittable(mesh, _smallest(problem))])
    return frozen / max(summed(mesh.comm, indicators.share), TINY)


def mark(problem: Problem, indicators: RefinementIndicators, factor: float, room: float) -> Marks:
    """The fewest halvings that should lower the error by a factor, in about `room` more cells."""
    mesh, smallest = problem.mesh, _smallest(problem)
    share = indicators.share * splittable(mesh, smallest)
    singular, apex = _singular_points(mesh, indicators)
    forecast = _Forecast(mesh, share, indicators.reduction, singular)
    high = max(largest(mesh.comm, share), TINY / SPAN)
    now, best = summed(mesh.comm, share), forecast.error(low := SPAN * high)
    aim = max(factor * now, min(DIMINISHING * best, (now + best) / 2))
    for _ in range(SEARCHES):
        middle = np.sqrt(low) * np.sqrt(high)
        if forecast.error(middle) <= aim or forecast.added_cells(middle) > room:
            low = middle
        else:
            high = middle
    # Mirror images differ by rounding alone, and are to be marked alike on any number of ranks.
    halvings = forecast.halvings(low * (1 - 1e-6))
    grading = np.zeros((mesh.count, mesh.dim + 1), dtype=int)
    grading[np.arange(mesh.count), apex] = halvings * singular
    return Marks(halvings * ~singular, grading, smallest)
