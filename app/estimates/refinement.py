"""Which cells to refine, and what that would gain."""

import numpy as np

from app.estimates.bars import Analysis
from app.estimates.enriched import Enriched
from app.results.evaluation import Evaluated
from app.results.integrals.boundaries import normal_flux
from app.results.level import RefinementIndicators
from groundwork.arrays import TINY, Floats, Ints, Mask, length, sum_by
from groundwork.parallel import total
from groundwork.simplex import barycentric, polynomial_count, polynomials
from meshes.locating import reference_points

MOST_GAIN = 30  # in η_K from one degree to the next; more is by chance
ON_VERTEX = 1e-9  # of a cell
NO_FLOW = 1e-6  # of the flow: a speed that would carry less is rounding, as in a stagnant corner
UNBOUNDED = 0.25  # halving leaves more of the error than this at r^α with α < 1
UNSETTLED = 0.3  # of the speed: a bar at a singular vertex stays above this on any mesh
LEAST_EXPONENT = 0.1  # of a singularity r^α. Two materials in a checkerboard at 100 : 1 have 0.13


def _gains(analysis: Analysis) -> Floats:
    """By what factor the next degree lowers each cell's η_K."""
    return np.clip(analysis.first / np.maximum(analysis.second, TINY), 1, MOST_GAIN)


def _shortcuts(solution: Evaluated, analysis: Analysis) -> tuple[Floats, Floats]:
    """What the solution's method leaves out, and the enriched's does not.

    That is the flow that leaks through each cell's sides under the penalty scheme, and the share
    of each cell's gap that goes uncorrected.
    """
    problem, mesh, method = solution.problem, solution.problem.mesh, solution.problem.method
    sides, walls = np.flatnonzero(problem.penalised), problem.walls
    excess = normal_flux(problem, solution.fields, sides) - walls.flux[sides]
    leaks = np.abs((excess * walls.scheme_weights[sides]).sum(axis=1))
    uncorrected = analysis.gap ** (method.order + 2) * (method.order < method.degree)
    plain = mesh.sides.cell[~walls.kind.is_corrected | (not method.correction)]
    uncorrected[plain] = analysis.gap[plain]
    return sum_by(mesh.sides.cell[sides], leaks, mesh.count), uncorrected


def _shares(solution: Evaluated, analysis: Analysis, accuracy: float | None) -> Floats:
    """The solution's own errors: the enriched's, times the gain of both primal and dual."""
    missing = analysis.bars > (accuracy or 0)
    groups = [group for group in analysis.groups if missing[list(group.goals)].any()]
    leaks, uncorrected = _shortcuts(solution, analysis)
    gains = _gains(analysis) ** 2
    share = analysis.local * gains + leaks / analysis.flow
    for group in groups or analysis.groups[-1:]:
        share += group.error * gains + uncorrected * group.primal.energy * group.dual.energy
    return share


def _reductions(solution: Evaluated, analysis: Analysis) -> Floats:
    """At a singularity r^α, η² falls as k^(-4α) with the degree, and as h^(2α) with the size."""
    degree = solution.problem.element.degree
    exponent = np.log(_gains(analysis)) / (2 * np.log((degree + 3) / (degree + 2)))
    return 4.0 ** -np.clip(exponent, LEAST_EXPONENT, degree + 1)


def _apexes(enriched: Enriched) -> Ints:
    """The vertex of each cell at which the velocity's terms of the highest degree are largest."""
    element, velocity = enriched.solution.problem.element, enriched.solution.fields.velocity
    lower = polynomial_count(element.dim, element.degree - 1)
    table = polynomials(element.degree, np.eye(element.dim + 1)[:, 1:])[:, lower:]
    return np.square(velocity[:, :, lower:] @ table.T).sum(axis=1).argmax(axis=1)


def at_infinite_speed(
    solution: Evaluated, analysis: Analysis, indicators: RefinementIndicators
) -> Mask:
    """The probes that lie on a singular vertex, where the velocity has no limit. Collective."""
    mesh, probes = solution.problem.mesh, solution.probes
    mine = np.flatnonzero(probes.cells >= 0)
    cells, found = probes.cells[mine], np.zeros(len(probes.cells))
    local = reference_points(mesh.vertices(cells), probes.points[mine])
    on_vertex = barycentric(local).max(axis=1) > 1 - ON_VERTEX
    found[mine] = on_vertex & (indicators.reduction[cells] > UNBOUNDED)
    unsettled = analysis.velocity_bars > UNSETTLED * length(solution.velocities)
    real = analysis.velocity_bars * mesh.radius ** (mesh.dim - 1) > NO_FLOW * analysis.flow
    return (total(mesh.comm, found) > 0) & unsettled & real


def indicators_of(
    solution: Evaluated, enriched: Enriched, analysis: Analysis, accuracy: float | None
) -> RefinementIndicators:
    """Collective."""
    floors = analysis.rounding + analysis.modelling
    worst = int(floors.argmax())
    rounded = analysis.rounding[worst] >= analysis.modelling[worst]
    return RefinementIndicators(
        error=analysis.first,
        share=_shares(solution, analysis, accuracy),
        reduction=_reductions(solution, analysis),
        apex=_apexes(enriched),
        floor=float(floors[worst]),
        floor_cause="rounding limits it"
        if rounded
        else "the first mesh follows the model's curves no more closely (raise mesh.per_circle)",
    )
