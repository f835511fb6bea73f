"""The error bars of the velocities at the probes."""

import numpy as np

from app.estimates.bars import SAFETY, SLOWEST, Analysis
from app.estimates.refinement import exponents
from app.results.evaluation import Evaluated
from groundwork.arrays import TINY, Floats, length
from groundwork.parallel import total
from groundwork.simplex import barycentric
from meshes.locating import reference_points

SMOOTH = 1.5  # a singularity r^α may pass for one of an exponent this many times its own
ON_SINGULARITY = 1e-11  # of a cell: a probe this close to a vertex is taken to lie on it
ABOVE_ROUNDING = 1e4  # times the sources that rounding leaves: a smaller error tells nothing


def _singular_factors(solution: Evaluated, analysis: Analysis) -> Floats:
    """How much more the velocity may err at each probe than in the rest of its cell. Collective.

    Where the pressure goes as r^α with α < 1, the true velocity grows as r^(α - 1) towards a
    vertex, or in 3D an edge, and no polynomial follows it.
    """
    problem, mesh, probes = solution.problem, solution.problem.mesh, solution.probes
    vertices = problem.nodes(1, problem.walls.kind.is_barrier)
    mine = np.flatnonzero(probes.cells >= 0)
    cells, factors = probes.cells[mine], np.zeros(len(probes.cells))
    lower, higher = (
        vertices.sums(vertices.of_cells, np.repeat(own[:, None] ** 2, mesh.dim + 1, axis=1))[
            vertices.of_cells[cells]
        ]
        for own in analysis.by_degree
    )
    in_cell = exponents(problem, *(own[cells] for own in analysis.by_degree))
    alpha = np.maximum(exponents(problem, lower**0.5, higher**0.5), in_cell[:, None])
    # A singular vertex has all the cells round it that err most; its neighbours have only some.
    alpha[higher < higher.max(axis=1, keepdims=True) / 2] = np.inf
    flow = analysis.residuals.at_points()[1] * mesh.diameters ** (mesh.dim - 1)
    alpha[(flow <= ABOVE_ROUNDING * analysis.residuals.noise)[cells]] = np.inf

    weights = barycentric(reference_points(mesh.vertices(cells), probes.points[mine]))
    distance = np.abs(1 - weights)
    if mesh.dim == 3:  # to the edges between the vertices, and on the diagonal to those themselves
        distance = np.abs(distance[:, :, None] - weights[:, None] * (1 - np.eye(4))).reshape(-1, 16)
        alpha = np.maximum(alpha[:, :, None], alpha[:, None]).reshape(-1, 16)
    growth = np.maximum(distance, ON_SINGULARITY) ** np.minimum(alpha / SMOOTH - 1, 0)
    growth[(distance < ON_SINGULARITY) & (alpha < 1)] = np.inf
    factors[mine] = np.maximum(growth.max(axis=1, initial=1), 1)
    return total(mesh.comm, factors)


def velocity_bars(first: Evaluated, second: Evaluated, analysis: Analysis) -> Floats:
    """Each probe's, in its own units; infinite on a singular point. Collective.

    The change with the degree is extended over all further degrees, at the rate of its own cell.
    """
    if not len(first.pressures):
        return np.zeros(0)
    lower, higher = analysis.by_degree
    ratios = higher / np.maximum(np.maximum(lower, higher), TINY)
    remaining = np.minimum(ratios**2, SLOWEST)
    change = length(first.velocities - second.velocities) / (1 - first.at_probes(remaining))
    in_cell = first.at_probes(analysis.residuals.at_points()[1]) * _singular_factors(
        first, analysis
    )
    rounded = analysis.rounding.max() * length(first.velocities)
    return SAFETY * change + in_cell + analysis.velocity_errors + rounded
