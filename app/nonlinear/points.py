"""The points at which a problem's laws are evaluated, in the cells and across the gaps."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from app.case.physics.laws import MaterialLaws
from app.case.physics.water_table import WithSlope
from app.discrete.problem import Problem
from app.discrete.reaction import Coefficient, Linear, Source, has_gap
from app.discrete.walls import across_gap
from app.nonlinear.state import State
from app.results.integrals.areas import lifted_sides
from groundwork.arrays import Floats, Ints, Mask, batches, groups
from groundwork.simplex import edges, inverse, polynomials, positions

# From a region's laws, points, and whole pressures there, to values and their derivatives.
type Law = Callable[..., WithSlope]


@dataclass(frozen=True)
class Values(Linear):
    """A function in the cells, as (cell, point), and in the gaps, as (side, point, layer)."""

    cells: Floats
    gaps: Floats

    def times(self, other: "Values") -> "Values":
        return Values(self.cells * other.cells, self.gaps * other.gaps)


class Points:
    """Evaluates laws for one mesh and method. Only sides with a corrected gap have rows here."""

    def __init__(self, problem: Problem) -> None:
        mesh, element, walls = problem.mesh, problem.element, problem.walls
        self._problem, self.sides = problem, np.flatnonzero(has_gap(walls))
        self.gap_cells = mesh.sides.cell[self.sides]
        self.basis = polynomials(element.degree + 1, element.cell_rule[0])
        self.taus, self.layer_weights = np.transpose(list(across_gap(element.degree)))
        ways = self.taus[:, None] * walls.offset[self.sides, :, None]
        self.in_gaps = walls.map.points[self.sides, :, None] + ways
        local = element.facet_points[mesh.sides.facet[self.sides], :, None]
        pullback = inverse(edges(walls.map.cells[self.sides]))
        self.gap_basis = polynomials(element.degree + 1, local + ways @ pullback[:, None])
        swept = np.stack([walls.map.swept(tau)[self.sides] for tau in self.taus], axis=2)
        self._gap_weights = swept * self.layer_weights

    @cached_property
    def in_cells(self) -> Floats:
        return positions(self._problem.mesh.vertices(), self._problem.element.cell_rule[0])

    def of(self, in_cells: Floats, in_gaps: Floats | None = None) -> Values:
        """The values of polynomials (cell, mode), or in the gaps of others (side, mode)."""
        in_gaps = in_cells[self.gap_cells] if in_gaps is None else in_gaps
        return Values(
            in_cells @ self.basis[:, : in_cells.shape[1]].T,
            np.einsum("nqli,ni->nql", self.gap_basis[..., : in_gaps.shape[1]], in_gaps),
        )

    def balance_pressure(self, state: State) -> Values:
        """The pressure that the mass balance's terms take, as `pressure_in_gaps` describes."""
        in_gaps = np.zeros((len(self.sides), state.lifted.shape[1]))
        in_gaps[:, : state.pressure.shape[1]] = state.pressure[self.gap_cells]
        own = lifted_sides(self._problem)[self.sides]
        in_gaps[own] = state.lifted[self.gap_cells[own]]
        return self.of(state.pressure, in_gaps)

    def _by_region(
        self, laws: list[MaterialLaws], law: Law, cells: Ints, points: Floats, *pressures: Floats
    ) -> list[tuple[Ints, WithSlope]]:
        problem, results = self._problem, []
        datum = problem.pieces.datum[cells].reshape(-1, *[1] * (points.ndim - 2))
        for region, own in groups(problem.mesh.region[cells]):
            for batch in batches(len(own), 4 * points[:1].size):
                rows = own[batch]
                whole = (pressure[rows] + datum[rows] for pressure in pressures)
                results.append((rows, law(laws[region], points[rows], *whole)))
        return results

    def evaluate(
        self,
        problem: Problem,
        law: Law,
        *pressures: Values,
        inside: Mask | None = None,
        shape: tuple[int, ...] = (),
    ) -> tuple[Values, Values]:
        """A law's values of some shape, and its slopes, in all cells or in some. Elsewhere, 0.

        `problem` has the laws of the time in hand.
        """
        laws, mesh, results = list(problem.physics.laws), problem.mesh, []
        inside = np.ones(mesh.count, dtype=bool) if inside is None else inside
        for cells, points, key in (
            (np.arange(mesh.count), self.in_cells, "cells"),
            (self.gap_cells, self.in_gaps, "gaps"),
        ):
            both, own = np.zeros((2, *points.shape[:-1], *shape)), np.flatnonzero(inside[cells])
            given = (getattr(pressure, key)[own] for pressure in pressures)
            for rows, found in self._by_region(laws, law, cells[own], points[own], *given):
                both[0, own[rows]], both[1, own[rows]] = found
            results.append(both)
        values, slopes = (Values(*pair) for pair in zip(*results, strict=True))
        return values, slopes

    def on_sides(self, values: Floats) -> Floats:
        """Rows for the sides with a gap, among zeros for the other sides."""
        every = np.zeros((len(self._problem.mesh.sides), *values.shape[1:]))
        every[self.sides] = values
        return every

    def source(self, values: Values) -> Source:
        element = self._problem.element
        project = self.basis[:, : element.pressure_modes] * element.cell_rule[1][:, None]
        in_gaps = (values.gaps * self._gap_weights).sum(axis=2)
        return Source(values.cells @ project, self.on_sides(in_gaps))

    def coefficient(self, values: Values) -> Coefficient:
        layers = values.gaps * self._gap_weights
        moments = layers @ self.taus[:, None] ** np.arange(self._problem.element.degree)
        gaps = np.einsum("nql,nqli->nqi", layers, self.gap_basis)
        return Coefficient(values.cells, self.on_sides(gaps), self.on_sides(moments))
