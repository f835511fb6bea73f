"""The terms that Newton's method adds to a problem whose data are frozen at one state.

The resistivity is a function of a pressure s, so Darcy's law gains R'(s₀) u₀ (s - s₀). For the full
order, s is the lifted pressure p*. That depends on R in turn, and in a *steep* cell, across which R
changes many times over, it may have no solution. There s is p_h. Either follows from the cell's
own velocity and pressure, and so is eliminated with them.
"""

from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from app.discrete.element import Element
from app.discrete.reaction import Coefficient, Source
from groundwork.arrays import Floats, Ints, Mask
from groundwork.errors import SolverError
from groundwork.simplex import differentiation, polynomials


@cache
def lifting_matrix(element: Element) -> Floats:
    """L, from a gradient in the reference cell to the nearest pressure of zero mean in P_{k+1}."""
    slopes = differentiation(element.dim, element.degree + 1)[:, : element.modes, 1:]
    return np.pad(np.linalg.pinv(slopes.reshape(-1, slopes.shape[2])), [(1, 0), (0, 0)])


@cache
def _products(element: Element) -> Floats:
    """From a weight at the cell rule's points to its means with P_k times P_{k+1}, flattened."""
    points, weights = element.cell_rule
    basis = polynomials(element.degree + 1, points)
    products = np.einsum("q,qi,qj->qij", weights, basis[:, : element.modes], basis)
    return products.reshape(len(points), -1)


def _none() -> Floats:
    return np.zeros(0)


@dataclass(frozen=True)
class Derivative:
    """The derivatives of a problem's data by the pressure, at the state (u₀, p₀, s₀)."""

    about: Floats  # s₀, (cell, mode)
    steep: Mask  # by cell
    drag: Floats | None = None  # R'(s₀) u₀, (cell, point, component)
    # ∫₀¹ τʲ R' Tᵐu₀·δ_h ν_h dτ for j ≤ k + 1, (side, point, j):
    drag_moments: Floats = field(default_factory=_none)
    drag_in_gaps: Floats = field(default_factory=_none)  # with the basis of P_{k+1} for τʲ
    reaction: Coefficient | None = None  # the c of the sinks' term c (p - p₀)
    supply: Source | None = None  # c p₀
    is_adrift: bool = False  # whether only a small part of that c gives some piece a level
    is_transposed: bool = False  # for dual problems, which take p in place of s

    def without_data(self) -> "Derivative":
        return replace(self, about=np.zeros_like(self.about), supply=None)

    def coupling(self, element: Element, spans: Floats, cells: Ints) -> Floats:
        """E, with (E s)_i = (R' u₀ s, v_i), in cells with these edge vectors."""
        assert self.drag is not None
        blocks = (spans @ self.drag[cells].transpose(0, 2, 1)) @ _products(element)
        return blocks.reshape(len(cells), element.dim * element.modes, -1)

    def feedback(self, element: Element, coupling: Floats, cells: Ints, changes: Floats) -> Floats:
        """(I + L E)⁻¹ times some columns: a change of p* changes the gradient that it fits."""
        matrices = lifting_matrix(element) @ coupling * ~self.steep[cells, None, None]
        try:
            return np.linalg.solve(matrices + np.eye(matrices.shape[1]), changes)
        except np.linalg.LinAlgError:
            raise SolverError("The linearized equations of a cell are singular.") from None


def law_pressure(steep: Mask, lifted: Floats, pressure: Floats) -> Floats:
    """s, from the coefficients of p* and of p_h."""
    chosen = lifted * ~steep[:, None]
    chosen[steep, : pressure.shape[1]] = pressure[steep]
    return chosen
