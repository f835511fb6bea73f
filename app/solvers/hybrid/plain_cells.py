"""The fast elimination, of BDM cells with no corrected side, where R is constant or isotropic.

In the orthonormal basis their mass matrix is M = G ⊗ W, with G only d × d. For a constant R,
G = JᵀRJ / volume and W = I. Otherwise G = JᵀJ / volume, and R goes into W.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from app.case.physics.materials import Material
from app.discrete.congruence import NONE_CONGRUENT, congruence_classes
from app.discrete.element import Element
from app.discrete.problem import Problem
from app.solvers.hybrid.batch import (
    Condensed,
    Eliminated,
    body_load,
    reaction_matrix,
    split_constant,
)
from groundwork.arrays import Floats, Ints
from groundwork.simplex import inverse
from groundwork.stacks import interleaved, invert_positive, mapped, product, select, transposed


@dataclass(frozen=True)
class _Blocks:
    """[-B; C] M⁻¹ [-B; C]ᵀ in each cell. Rows and columns are for p and for λ."""

    pp: Floats
    pt: Floats
    tp: Floats  # the transpose of pt, as products with a transposed view take thrice as long
    tt: Floats

    @classmethod
    def of(cls, whole: Floats, split: int) -> "_Blocks":
        parts = (slice(split), slice(split, None))
        return cls(*(whole[:, rows, columns] for rows in parts for columns in parts))


def _constraints(element: Element) -> Floats:
    """[-B; C], as (row, component, mode)."""
    return np.vstack([-element.divergence, element.fluxes]).reshape(-1, element.dim, element.modes)


@cache
def _unit_blocks(element: Element) -> _Blocks:
    """The blocks for M⁻¹ = E ⊗ I, with each of the d² unit matrices E in place of a cell."""
    rows = _constraints(element)
    whole = np.einsum("rai,sbi->abrs", rows, rows).reshape(-1, len(rows), len(rows))
    return _Blocks.of(whole, element.pressure_modes)


def _blocks(element: Element, mobility: Floats, weight_inverse: Floats | None) -> _Blocks:
    """The blocks for M⁻¹ = G⁻¹ ⊗ W⁻¹, given those two inverses. None stands for I."""
    count, dim = len(mobility), element.dim
    if weight_inverse is None:
        weights = mobility.reshape(count, -1)
        return _Blocks(*(np.tensordot(weights, u, 1) for u in vars(_unit_blocks(element)).values()))
    rows = _constraints(element)
    mixed = np.tensordot(mobility.reshape(count, -1), _unit_rows(element), 1)
    scaled = product(mixed, weight_inverse).reshape(-1, dim * element.modes)
    whole = (scaled @ rows.reshape(len(rows), -1).T).reshape(count, len(rows), -1)
    return _Blocks.of(whole, element.pressure_modes)


@cache
def _unit_rows(element: Element) -> Floats:
    """[-B; C] (E ⊗ I) for each unit matrix E, as (E, row and component, mode)."""
    units = np.einsum("rai,bc->abrci", _constraints(element), np.eye(element.dim))
    return units.reshape(element.dim**2, -1, element.modes)


def _weighted_mass(problem: Problem, cells: Ints) -> Floats:
    """(R φ_i, φ_j) / volume on P_k, for an R that is a number and varies."""
    element, values = problem.element, problem.cells.varying_resistance[cells]
    return (values @ element.mass_weights).reshape(-1, element.modes, element.modes)


@dataclass(frozen=True)
class _Factors:
    """What is kept of the elimination, to condense data and to recover the cells' unknowns."""

    element: Element
    cells: Ints
    volume: Floats
    mobility: Floats  # G⁻¹
    weight_inverse: Floats | None  # W⁻¹
    by_constant: Floats | None  # D times a pressure of 1
    pressure_inverse: Floats  # (B M⁻¹ Bᵀ + D)⁻¹, for each class of congruent cells
    classes: Ints | slice

    def velocity_from(self, force: Floats) -> Floats:
        """M⁻¹ F."""
        velocity = product(self.mobility, force.reshape(len(force), self.element.dim, -1))
        if self.weight_inverse is not None:
            velocity = product(velocity, self.weight_inverse)
        return velocity.reshape(force.shape)

    def balanced(self, driven: Floats | None, source: Floats) -> tuple[Floats, Floats]:
        """û and p, if p is to make a velocity that is `driven` by other forces meet a source."""
        divergence = self.element.divergence
        demand = source if driven is None else source - mapped(divergence, driven)
        pressure = product(select(self.pressure_inverse, self.classes), demand[..., None])[..., 0]
        velocity = self.velocity_from(mapped(divergence.T, pressure))
        if driven is not None:
            velocity += driven
        return velocity, pressure

    def condense(self, problem: Problem) -> tuple[Condensed, Floats]:
        """The data are read again to recover the unknowns, which costs less than keeping them."""
        element = self.element

        def data() -> tuple[Floats | None, Floats]:
            source = interleaved(select(problem.source.cells, self.cells))
            return body_load(problem, self.cells), source * self.volume[:, None]

        def recover(trace: Floats, constant: Floats) -> tuple[Floats, Floats, Floats]:
            (relative, base), (body, source) = split_constant(element, trace, True), data()
            force = mapped(-element.fluxes.T, relative)
            if body is not None:
                force += body
            source[:, 0] += constant * self.volume
            if self.by_constant is not None:
                source -= self.by_constant * base[:, None]
            velocity, pressure = self.balanced(self.velocity_from(force), source)
            pressure[:, 0] += base
            return velocity, pressure, velocity @ element.fluxes.T

        body, source = data()
        velocity, _ = self.balanced(None if body is None else self.velocity_from(body), source)
        return Condensed(self.cells, recover), velocity @ element.fluxes.T


def eliminate_plain(problem: Problem, material: Material, cells: Ints) -> Eliminated:
    """Eliminate some plain cells of one material."""
    mesh, element, volume = problem.mesh, problem.element, problem.mesh.volumes[cells]
    spans = mesh.spans(cells)
    resistivity, weight_inverse = problem.cells.constant_resistivity(material, cells), None
    if resistivity is None:
        resistivity = np.eye(mesh.dim)
        weight_inverse = invert_positive(_weighted_mass(problem, cells))
    metric = product(product(spans, resistivity), transposed(spans))
    mobility = inverse(metric) * volume[:, None, None]

    typical, classes = NONE_CONGRUENT
    reaction = reaction_matrix(problem, cells)
    if weight_inverse is None and (problem.reaction is None or problem.reaction.is_constant):
        numbers = None if reaction is None else reaction[:, 0, 0]
        typical, classes = congruence_classes(mesh, mobility, numbers)
    mobility = select(mobility, typical)
    blocks = _blocks(element, mobility, weight_inverse)
    pressure_inverse = invert_positive(
        blocks.pp if reaction is None else blocks.pp + reaction[typical]
    )
    response = product(pressure_inverse, blocks.pt)  # -∂p/∂λ
    schur = np.subtract(blocks.tt, product(blocks.tp, response), order="C")

    factors = _Factors(
        element=element,
        cells=cells,
        volume=volume,
        mobility=select(mobility, classes),
        weight_inverse=weight_inverse,
        by_constant=None if reaction is None else interleaved(reaction[:, :, 0].copy()),
        pressure_inverse=pressure_inverse,
        classes=classes,
    )
    constant_load = volume[:, None] * response[classes, 0]
    return Eliminated(cells, schur[classes], constant_load, factors.condense)
