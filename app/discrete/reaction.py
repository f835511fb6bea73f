"""The terms that are proportional to the pressure: leakage over areas, and storage."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from app.case.formulas.fields import Field
from app.case.physics.conditions import Condition
from app.case.physics.model import Physics
from app.discrete.element import Element
from app.discrete.walls import WallData, across_gap
from groundwork.arrays import Floats, Ints, Mask, batches, groups
from groundwork.errors import InputError, place
from groundwork.simplex import edges, inverse, polynomial_count, polynomials, positions
from meshes.distributed import FlowMesh

type Sampler = Callable[[int, Floats], Floats]  # from a region and points to values


class Linear:
    """A record of arrays that can be added and scaled."""

    def __add__(self, other: Self) -> Self:
        return type(self)(
            *(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True))
        )

    def __rmul__(self, factor: float) -> Self:
        return type(self)(*(factor * array for array in vars(self).values()))

    def __sub__(self, other: Self) -> Self:
        return self + -1.0 * other


@dataclass(frozen=True)
class Source(Linear):
    """A source, as the schemes see it."""

    cells: Floats  # its projection onto P_{k-1}, (cell, mode)
    gaps: Floats  # its integral across the gap per unit of facet, (side, point)

    def by_cell(self, mesh: FlowMesh, walls: WallData) -> Floats:
        """Its integral over each cell with its gaps."""
        in_gaps = np.bincount(mesh.sides.cell, walls.over_sides(self.gaps), mesh.count)
        return self.cells[:, 0] * mesh.volumes + in_gaps


@dataclass(frozen=True)
class Coefficient(Linear):
    """The c of a term c p. It is zero in the gaps that the scheme leaves uncorrected."""

    values: Floats  # at the cell rule's points; in one column, if it is constant in each cell
    gaps: Floats  # ∫c φ across the gap for the basis φ of P_{k+1}, (side, point, mode)
    moments: Floats  # ∫c τʲ across the gap for j < k, (side, point, j)

    @property
    def is_constant(self) -> bool:
        """Whether it is so within each cell."""
        return self.values.shape[1] == 1

    def means(self, element: Element) -> Floats:
        return self.values[:, 0] if self.is_constant else self.values @ element.cell_rule[1]

    def mass(self, element: Element, cells: Ints) -> Floats:
        """The mean of c q_i q_j in some cells, for the basis q of the pressures."""
        size = element.pressure_modes
        if self.is_constant:
            return self.values[cells, :, None] * np.eye(size)
        products = element.mass_weights.reshape(-1, element.modes, element.modes)[:, :size, :size]
        return np.tensordot(self.values[cells], products, axes=1)

    def in_gaps(self, pressure: Floats) -> Floats:
        """∫c p across the gaps, for p as coefficients (side, mode)."""
        return np.einsum("nqi,ni->nq", self.gaps[:, :, : pressure.shape[1]], pressure)

    def times(self, element: Element, pressure: Floats, in_gaps: Floats) -> Source:
        """c p, for p as coefficients in each cell, and in each side's gap."""
        gaps = self.in_gaps(in_gaps)
        if self.is_constant:
            return Source(self.values * pressure, gaps)
        points, weights = element.cell_rule
        basis = polynomials(element.degree - 1, points)
        return Source((self.values * (pressure @ basis.T) * weights) @ basis, gaps)

    def times_constant(self, mesh: FlowMesh, element: Element, constant: Floats) -> Source:
        """c p, for a p that is constant in each cell."""
        pressure = constant[:, None] * np.eye(element.pressure_modes)[0]
        return self.times(element, pressure, pressure[mesh.sides.cell])


@dataclass(frozen=True)
class LeakyArea:
    """An area from which c (p - p_ext) leaves."""

    name: str
    condition: Condition
    inside: Mask  # by cell
    leakance: Coefficient
    supply: Source  # c p_ext


def has_gap(walls: WallData) -> Mask:
    """The sides with a gap that the scheme corrects."""
    return walls.kind.is_corrected & walls.offset.any(axis=(1, 2))


class Sampling:
    """Evaluates functions of position in some cells, and in their sides' corrected gaps."""

    def __init__(self, mesh: FlowMesh, element: Element, walls: WallData, inside: Mask) -> None:
        self._mesh, self._element, self._walls = mesh, element, walls
        self._cells = np.flatnonzero(inside)
        self._sides = np.flatnonzero(has_gap(walls) & inside[mesh.sides.cell])

    def _in_cells(self, sample: Sampler, points: Floats) -> Floats:
        mesh, values = self._mesh, np.zeros((self._mesh.count, len(points)))
        for region, rows in groups(mesh.region[self._cells]):
            for batch in batches(len(rows), 4 * len(points)):
                cells = self._cells[rows[batch]]
                values[cells] = sample(region, positions(mesh.vertices(cells), points))
        return values

    def _in_layer(self, sample: Sampler, tau: float) -> Floats:
        """The values a share τ of the way across the gaps, times the volume swept there."""
        true, values = self._walls.map, np.zeros(self._walls.weights.shape)
        for region, rows in groups(self._mesh.region[self._mesh.sides.cell[self._sides]]):
            own = self._sides[rows]
            values[own] = sample(region, true.points[own] + tau * true.offset[own])
        return values * true.swept(tau)

    def source(self, sample: Sampler) -> Source:
        points, weights = self._element.cell_rule
        project = polynomials(self._element.degree - 1, points) * weights[:, None]
        layers = (w * self._in_layer(sample, tau) for tau, w in across_gap(self._element.degree))
        return Source(self._in_cells(sample, points) @ project, np.sum(list(layers), axis=0))

    def coefficient(self, field_in: Callable[[int], Field]) -> Coefficient:
        """`field_in` gives each region's field, which may not be negative."""

        def sample(region: int, points: Floats) -> Floats:
            if ((values := (field := field_in(region))(points)) < 0).any():
                raise InputError(f"{field.key} is negative at {place(points[values < 0][0])}.")
            return values

        mesh, element, walls, sides = self._mesh, self._element, self._walls, self._sides
        constant = all(
            field_in(region).constant_in(mesh.vertices(self._cells[rows])).all()
            for region, rows in groups(mesh.region[self._cells])
        )
        points = np.full((1, mesh.dim), 1 / (mesh.dim + 1)) if constant else element.cell_rule[0]
        gaps = np.zeros((*walls.weights.shape, polynomial_count(mesh.dim, element.degree + 1)))
        moments = np.zeros((*walls.weights.shape, element.degree))
        offset = walls.offset[sides] @ inverse(edges(walls.map.cells[sides]))
        for tau, weight in across_gap(element.degree):
            layer = weight * self._in_layer(sample, tau)[sides, :, None]
            local = element.facet_points[mesh.sides.facet[sides]] + tau * offset
            gaps[sides] += layer * polynomials(element.degree + 1, local)
            moments[sides] += layer * tau ** np.arange(element.degree)
        return Coefficient(self._in_cells(sample, points), gaps, moments)


def sample_supply(sampling: Sampling, physics: Physics, condition: Condition) -> Source:
    """c p_ext, without the pressure's constant term."""

    def sample(region: int, points: Floats) -> Floats:
        exact = physics.materials[region].exact
        pressure = condition.varying or (exact.pressure if exact else None)
        assert pressure is not None
        assert condition.leakance is not None
        return condition.leakance(points) * pressure(points)

    return sampling.source(sample)


def sample_areas(
    mesh: FlowMesh, physics: Physics, element: Element, walls: WallData
) -> list[LeakyArea]:
    """Evaluate and check each area's data on this rank."""
    areas = []
    for index, (name, condition) in enumerate(physics.areas.items()):
        sampling = Sampling(mesh, element, walls, inside := mesh.in_area(index))
        leakance = sampling.coefficient(lambda _, own=condition: own.leakance)  # type: ignore[misc]
        supply = sample_supply(sampling, physics, condition)
        areas.append(LeakyArea(name, condition, inside, leakance, supply))
    return areas


def sample_storage(
    mesh: FlowMesh, physics: Physics, element: Element, walls: WallData
) -> Coefficient:
    """Evaluate and check the storage on this rank."""
    sampling = Sampling(mesh, element, walls, np.ones(mesh.count, dtype=bool))
    return sampling.coefficient(lambda region: physics.materials[region].storage)
