"""Reasons not to trust a result."""

from mpi4py import MPI

import numpy as np

from app.discrete.problem import Problem
from groundwork.arrays import Floats, length
from groundwork.errors import place
from groundwork.parallel import total
from groundwork.simplex import diameter, edges

COARSE = 0.1  # δ_h over the facet's diameter: a circle with eight facets or fewer
FLAT = 0.5  # δ_h over the cell's height
SKIPPED = 1e-3  # the share of a curve that the map may miss, in 2D
ROUGH = 0.1  # the share of the source that polynomials may miss
CONTRAST = 1e9  # in permeability: rounding then leaves the smallest flows under seven digits
LEAK = 1e-3  # of the flow: an engineer would notice that the outflows do not add up
STRAIGHT = 1e-9  # δ_h over the facet's diameter, below which it is rounding


def setup_warnings(problem: Problem) -> list[str]:
    """What is known before solving."""
    method, mesh = problem.method, problem.mesh
    over_length, over_height = problem.walls.map.relative_gap()
    warnings = [*mesh.warnings, *problem.warnings]
    warnings += _coarseness(problem, over_length, over_height) + _rough_source(problem)
    if method.correction and method.order < method.degree / 2 - 0.75:
        warnings.append(
            f"method.taylor_order = {method.order} is below the paper's bound k/2 - 3/4 = "
            f"{method.degree / 2 - 0.75:g}, so the order of convergence will fall short of k."
        )
    curved = (over_length[problem.walls.name < 0] > STRAIGHT).any()
    if mesh.comm.allreduce(bool(curved), MPI.LOR) and method.scheme == "penalty":
        warnings.append(
            "A curved interface caps the order of the penalty scheme; "
            'method.scheme = "multiplier" corrects it.'
        )
    if problem.physics.has_body_force and len(problem.rate_names):
        warnings.append(
            "A rate boundary has one pressure all over, with no hydrostatic part, so the body "
            "force drives a flow along it. For an upright well, solve for the head instead."
        )
    least, most = problem.resistance_range
    if most > CONTRAST * least:
        warnings.append(
            f"The permeability varies by a factor of {most / least:.0e}, so rounding may spoil the "
            "smallest flows. Check the balance, or cut the tightest region out of the domain."
        )
    return warnings


def balance_warnings(imbalance: float) -> list[str]:
    """`imbalance` is the fluid lost or gained, as a share of the flow at the boundary."""
    if imbalance <= LEAK:
        return []
    return [
        f"The mass balance is off by {imbalance:.1e} of the flow, and the outflows are no more "
        "accurate than that. Refine the mesh or raise the degree."
    ]


def _coarseness(problem: Problem, over_length: Floats, over_height: Floats) -> list[str]:
    walls = problem.walls
    excess = np.maximum(over_length / COARSE, over_height / FLAT)
    if problem.mesh.dim == 2:  # a facet's true tangents must add up to the way between its ends
        sides, anchors = problem.mesh.sides, problem.mesh.atlas.anchors
        way = (problem.element.facet_rule[1] @ walls.map.tangents[:, :, 0])[:, None]
        whole = np.abs(edges(sides.corners)[:, 0, 0]) == 1
        miss = length(way - edges(sides.corners) @ edges(anchors[sides.patch]))[:, 0]
        excess = np.maximum(excess, whole * miss / diameter(walls.map.facets) / SKIPPED)
    excess *= walls.kind.is_corrected
    finding = (0.0, "")
    if len(excess):
        side = int(np.argmax(excess))
        name = problem.mesh.atlas.names[walls.name[side]] if walls.name[side] >= 0 else None
        finding = (
            round(float(excess[side]), 9),
            f"The mesh is too coarse for the curvature of {repr(name) if name else 'an interface'} "
            f"near {place(walls.map.facets[side].mean(axis=0))}: δ/h is {over_length[side]:.2f} of "
            f"the facet and {over_height[side]:.2f} of its cell's height. "
            "Lower mesh.size or raise mesh.per_circle.",
        )
    worst, message = max(problem.comm.allgather(finding))
    return [message] if worst > 1 else []


def _rough_source(problem: Problem) -> list[str]:
    mesh, miss = problem.mesh, problem.cells.source_misfit * problem.mesh.volumes
    missed, size = total(
        mesh.comm, np.sum([miss, problem.cells.source_size * mesh.volumes], axis=1)
    )
    if missed <= ROUGH * size or problem.physics.has_exact:  # there, the errors tell
        return []
    worst = [(miss.max(), place(mesh.vertices()[miss.argmax()].mean(axis=0)))] if mesh.count else []
    return [
        f"The source varies too fast for the mesh near {max(mesh.comm.allreduce(worst))[1]}, so "
        "its total may be wrong, which the balance cannot show. Refine, or give it a region."
    ]
