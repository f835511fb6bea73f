"""Error norms over the mesh, as `forms.norms` defines them."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from app.discrete.cells import by_material
from app.discrete.problem import Fields, Problem
from app.results.figures import Errors
from app.results.integrals.boundaries import normal_flux
from groundwork.arrays import Floats, groups
from groundwork.parallel import summed, together
from groundwork.simplex import (
    diameter,
    differentiation,
    edges,
    inverse,
    polynomials,
    positions,
    quadrature,
)
from groundwork.stacks import product, select, transposed

NEGLIGIBLE_REMAINDER = 4  # from this Taylor order on, Tᵐu is u∘ρ to within rounding


@dataclass(frozen=True)
class _CellErrors:
    """Each cell's mean squared errors. Those of the pressures are about their mean error."""

    velocity: Floats
    divergence: Floats
    pressure: Floats
    lifted_pressure: Floats
    mean: Floats  # of the pressure's error, which is also the lifted pressure's


def error_norms(problem: Problem, fields: Fields, lifted: Floats) -> Errors:
    """The L² errors, and the paper's E_{u,p} = ‖u - u_h‖_{0,h} + ‖p - p_h‖ as `energy`."""
    mesh = problem.mesh
    with together(mesh.comm):
        cells = _in_cells(problem, fields, lifted)
        on_sides = _on_flux_sides(problem, fields)

    def norm(squares: Floats) -> float:
        return math.sqrt(summed(mesh.comm, squares @ mesh.volumes))

    # Where the pressure has zero mean, the exact one is shifted likewise.
    offset = (cells.mean - problem.pieces.means(mesh, cells.mean)) ** 2
    velocity, divergence = norm(cells.velocity), norm(cells.divergence)
    pressure, boundary = norm(cells.pressure + offset), math.sqrt(summed(mesh.comm, on_sides))
    return {
        "energy": math.hypot(velocity, divergence, boundary) + pressure,
        "velocity": velocity,
        "divergence": divergence,
        "boundary": boundary,
        "pressure": pressure,
        "lifted_pressure": norm(cells.lifted_pressure + offset),
    }


def _in_cells(problem: Problem, fields: Fields, lifted: Floats) -> _CellErrors:
    mesh, degree = problem.mesh, problem.element.degree
    points, weights = quadrature(mesh.dim, 2 * degree + 4)
    basis = polynomials(degree + 1, points).T
    values = basis[: problem.element.modes]
    slopes = np.vstack([slope.T @ values for slope in differentiation(mesh.dim, degree)])
    errors = _CellErrors(*np.zeros((5, mesh.count)))
    for material, cells in by_material(mesh, problem.physics, 8 * len(weights)):
        assert material.exact is not None
        exact, vertices = material.exact, mesh.vertices(cells)
        velocity = select(fields.velocity, cells)
        x = positions(vertices, points)
        known: dict[Any, Any] = {}
        errors.velocity[cells] = sum(
            np.square(field(x, known=known) - velocity[:, axis] @ values) @ weights
            for axis, field in enumerate(exact.velocity)
        )
        pulled = product(transposed(inverse(edges(vertices))), velocity).reshape(len(cells), -1)
        errors.divergence[cells] = (
            np.square(exact.source(x, known=known) - pulled @ slopes) @ weights
        )
        pressure = exact.pressure(x, known=known)
        mean = pressure @ weights
        errors.mean[cells], varying = mean - fields.pressure[cells, 0], pressure - mean[:, None]
        for squares, own in ((errors.pressure, fields.pressure), (errors.lifted_pressure, lifted)):
            squares[cells] = np.square(varying - own[cells, 1:] @ basis[1 : own.shape[1]]) @ weights
    return errors


def _on_flux_sides(problem: Problem, fields: Fields) -> float:
    """Σ ‖h_K^(-1/2) Tᵐ(u - u_h)·ñ‖². Tᵐu comes from a polynomial fitted to u across the gap."""
    walls, order, sides = (
        problem.walls,
        problem.method.order,
        np.flatnonzero(problem.walls.kind.fixes_flux & ~problem.walls.line),
    )
    spots, shares = np.ones(1), np.ones(1)
    if order < NEGLIGIBLE_REMAINDER:
        spots = (1 - np.cos(np.linspace(0, np.pi, order + 3))) / 2
        shares = np.linalg.inv(np.vander(spots, increasing=True))[: order + 1].sum(axis=0)
    error = -normal_flux(problem, fields.velocity, sides)
    for region, rows in groups(problem.mesh.region[problem.mesh.sides.cell[sides]]):
        exact, own = problem.physics.materials[region].exact, sides[rows]
        assert exact is not None
        for spot, share in zip(spots, shares, strict=True):
            points = walls.map.points[own] + spot * walls.offset[own]
            error[rows] += share * exact.flux(points, walls.normal[own])
    return float(
        ((walls.weights[sides] * error**2).sum(axis=1) / diameter(walls.map.cells[sides])).sum()
    )
