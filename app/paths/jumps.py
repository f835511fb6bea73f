"""Find the jumps in the water's speed that the flow runs along.

Where the permeability or the porosity jumps across a streamline, a path on it has one travel time
for each side, and the smallest error decides between them. Both times are found by tracing the
path again in a velocity that is turned slightly, first to one side and then to the other.
"""

import numpy as np

from app.discrete.problem import Problem
from app.paths.tracking.surfaces import gradients
from app.paths.tracking.velocity import VelocityField, inset_corners
from app.results.evaluation import Evaluated
from app.results.integrals.boundaries import normal_flux
from groundwork.arrays import TINY, Floats, Mask, dot, length
from groundwork.parallel import together
from groundwork.simplex import facet_vertices, inverse, polynomials
from meshes.facets import facet_nodes
from meshes.nodes import Nodes

PARALLEL = 0.03  # radians: a flow at a larger angle to a facet crosses it
LEAST_ANGLE = 1e-8  # radians: enough to outgrow the rounding of a start and of a crossing


def turning_angles(
    field: VelocityField, solution: Evaluated, other: Evaluated, relative_error: Floats
) -> Floats:
    """The uncertainty of the flow's direction in the cells that touch such a jump, else zero.

    It is the velocity's relative error, plus twice the flow's angle to the jump, as far as the
    change from the other solution explains that angle. `field` is the solution's. Collective.
    """
    problem, mesh = solution.problem, solution.problem.mesh
    with together(mesh.comm):
        speed, angle = _on_facets(solution)
        change = np.abs(angle - _on_facets(other)[1])
        middles = inset_corners(mesh.dim)[facet_vertices(mesh.dim)].mean(axis=1)
        porosity = field.porosity(np.arange(mesh.count), middles[..., None].repeat(mesh.count, 2))
        log_speed = np.log(speed / porosity.T + TINY)
        within = field.has_porosity_jump * (LEAST_ANGLE + relative_error)
    error = np.broadcast_to(relative_error[:, None], angle.shape)
    along = _is_jump_along_flow(problem, log_speed, error, np.abs(angle) < PARALLEL)
    uncertainty = LEAST_ANGLE + error + 2 * np.minimum(np.abs(angle), change)

    # A path along a jump also passes the cells that have only a vertex or an edge on it.
    vertices = Nodes.of(mesh, 1)
    cell, facet = np.nonzero(along)
    corners = vertices.of_cells[cell[:, None], facet_vertices(mesh.dim)[facet]]
    sums = vertices.sums(corners, uncertainty[along][:, None].repeat(mesh.dim, axis=1))
    means = sums / np.maximum(vertices.tally(corners), 1)
    return np.maximum(means[vertices.of_cells].max(axis=1), within)


def turning_directions(dim: int) -> Floats:
    """Skew matrices W. The velocities u + angle W u lean into every quadrant round u."""
    if dim == 2:
        generators = np.array([[[0.0, -1], [1, 0]]])
    else:  # about orthogonal axes, none of which lies in a plane of a grid
        generators = np.cross(np.array([[1, 2, 2], [2, 1, -2], [2, -2, 1]])[:, None] / 3, np.eye(3))
    return np.concatenate([generators, -generators])


def _on_facets(solution: Evaluated) -> tuple[Floats, Floats]:
    """The mean velocity's size on each facet (cell, facet), and its angle to the true surface."""
    problem, mesh, element = solution.problem, solution.problem.mesh, solution.problem.element
    weights = element.facet_rule[1]
    means = weights @ polynomials(element.degree, element.facet_points)
    velocity = (solution.fields.velocity @ means.T).transpose(0, 2, 1)
    inward = gradients(mesh.dim) @ inverse(mesh.spans()).transpose(0, 2, 1)
    flux = -dot(velocity, inward) / length(inward)
    sides = np.arange(len(mesh.sides))
    flux[mesh.sides.cell, mesh.sides.facet] = (
        normal_flux(problem, solution.fields.velocity, sides) @ weights
    )
    speed = length(velocity)
    return speed, np.divide(flux, speed, out=np.ones_like(flux), where=speed > 0)


def _is_jump_along_flow(problem: Problem, log_speed: Floats, error: Floats, parallel: Mask) -> Mask:
    """The facets with parallel flow on both sides, at speeds that differ beyond their errors."""
    nodes, sides = facet_nodes(problem.mesh), problem.mesh.sides
    parallel = parallel.copy()
    parallel[sides.cell, sides.facet] &= ~problem.walls.kind.is_sealed
    sums = nodes.sums(nodes.of_cells, np.stack([log_speed, error, parallel], axis=-1))
    log_speeds, errors, parallel_sides = np.moveaxis(sums[nodes.of_cells], -1, 0)
    return (parallel_sides == 2) & (np.abs(2 * log_speed - log_speeds) > 2 * errors + LEAST_ANGLE)
