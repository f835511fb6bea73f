"""Static condensation: eliminate each cell's velocity and pressure, in batches of cells.

With the velocity broken between cells and a trace λ on the facets, a cell's equations are

    A û - B₁ᵀp + Cᵀλ = F,     B û = g + c·volume,

and it contributes S λ + drift_load·c = load to the equations of its facets. Several problems may
share the matrix, and differ only in their data.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from app.case.physics.materials import Material
from app.discrete.cells import by_material
from app.discrete.congruence import EACH_ITS_OWN, kinds_of
from app.discrete.element import Element
from app.discrete.problem import Problem
from app.solvers.hybrid.corrections import CellSystems, correct
from groundwork.arrays import Floats, Ints, Mask
from groundwork.errors import SolverError
from groundwork.simplex import edges, inverse, positions
from groundwork.stacks import invert_positive

# From a problem's number, λ and c to û, p, and the cell's share of its facets' residuals.
type Recovery = Callable[[int, Floats, Floats], tuple[Floats, Floats, Floats]]


@dataclass(frozen=True)
class Eliminated:
    """A batch of cells, reduced to their traces."""

    cells: Ints
    schur: Floats
    load: Floats  # (cell, trace, problem)
    drift_load: Floats
    recover: Recovery
    absent: Mask | None = None  # the traces that are no unknowns; their rows and columns are zero
    # Except in plain cells: how û depends on the problems' data, on c and on λ, in columns.
    velocities: Floats | None = None


def eliminate(problems: Sequence[Problem]) -> Iterator[Eliminated]:
    """Every cell of this rank, once."""
    problem = problems[0]
    mesh, element = problem.mesh, problem.element
    isotropic = np.array([each.permeability.isotropic for each in problem.physics.materials])
    plain = (problem.cells.level | isotropic[mesh.region]) & (element.family == "BDM")
    plain[mesh.sides.cell[problem.walls.kind.is_corrected]] = False
    traces = len(element.fluxes)
    for route, chosen, numbers in (
        (_plain, plain & problem.cells.level, traces**2),
        (_plain, plain & ~problem.cells.level, traces**2),
        (_general, ~plain, element.velocity_size**2 // 2),
    ):
        for material, cells in by_material(mesh, problem.physics, numbers, np.flatnonzero(chosen)):
            yield route(problems, material, cells)


@dataclass(frozen=True)
class _Blocks:
    """D M⁻¹ Dᵀ in each cell, for D = [-B; C]. Rows and columns are for p and for λ."""

    pp: Floats
    pt: Floats
    tp: Floats  # the transpose of pt, as products with a transposed view take thrice as long
    tt: Floats

    @classmethod
    def of(cls, whole: Floats, split: int) -> "_Blocks":
        parts = (slice(split), slice(split, None))
        return cls(*(whole[:, rows, columns] for rows in parts for columns in parts))


def _constraints(element: Element) -> Floats:
    """D, as (row, component, mode)."""
    return np.vstack([-element.divergence, element.fluxes]).reshape(-1, element.dim, element.modes)


@cache
def _unit_blocks(element: Element) -> _Blocks:
    """The blocks for M⁻¹ = E ⊗ I, with each of the d² unit matrices E in place of a cell."""
    rows = _constraints(element)
    whole = np.einsum("rai,sbi->abrs", rows, rows).reshape(-1, len(rows), len(rows))
    return _Blocks.of(whole, element.pressure_modes)


def _blocks(element: Element, mobility: Floats, spread: Floats | None) -> _Blocks:
    """The blocks for M⁻¹ = G⁻¹ ⊗ W⁻¹, given those two inverses. None stands for I."""
    count, dim = len(mobility), element.dim
    if spread is None:
        weights = mobility.reshape(count, -1)
        return _Blocks(*(np.tensordot(weights, u, 1) for u in vars(_unit_blocks(element)).values()))
    rows = _constraints(element)
    mixed = np.tensordot(mobility.reshape(count, -1), _unit_rows(element), 1)
    pushed = (mixed @ spread).reshape(-1, dim * element.modes)
    whole = (pushed @ rows.reshape(len(rows), -1).T).reshape(count, len(rows), -1)
    return _Blocks.of(whole, element.pressure_modes)


@cache
def _unit_rows(element: Element) -> Floats:
    """D (E ⊗ I) for each unit matrix E, as (E, row and component, mode)."""
    units = np.einsum("rai,bc->abrci", _constraints(element), np.eye(element.dim))
    return units.reshape(element.dim**2, -1, element.modes)


def _body_load(problem: Problem, cells: Ints, spans: Floats) -> Floats | None:
    force = problem.cells.body_force
    return None if force is None else spans @ force[cells]


def _split_constant(element: Element, trace: Floats, where: Mask | bool) -> tuple[Floats, Floats]:
    """Split a constant pressure off the traces.

    It drives no flow, but the rounding in S would let it, and alike in every cell. At high
    contrast those leaks add up to more than the discretization error.
    """
    base, relative = trace[:, 0] * where, trace.copy()
    relative[:, :: element.trace_modes] -= base[:, None]
    return relative, base


def _weighted_mass(problem: Problem, cells: Ints) -> Floats:
    """(R φ_i, φ_j) / volume on P_k, for an R that is a number and varies."""
    element, values = problem.element, problem.cells.varying_resistance[cells]
    return (values @ element.mass_weights).reshape(-1, element.modes, element.modes)


def _plain(problems: Sequence[Problem], material: Material, cells: Ints) -> Eliminated:
    """BDM cells with no corrected side, in which R is constant or else a number.

    In the orthonormal basis their mass matrix is G ⊗ W, with G only d × d. For a constant R,
    G = JᵀRJ / volume and W = I. Otherwise G = JᵀJ / volume, and R goes into W.
    """
    problem = problems[0]
    element, count = problem.element, len(cells)
    dim, traces, volume = element.dim, len(element.fluxes), problem.mesh.volumes[cells]
    spans = edges(problem.mesh.vertices(cells))
    resistivity = problem.cells.constant_resistivity(material, cells)
    spread = None  # W⁻¹
    if resistivity is None:
        resistivity, spread = np.eye(dim), invert_positive(_weighted_mass(problem, cells))
    # With one matrix for all cells, that is a single product.
    drag = (spans.reshape(*resistivity.shape[:-2], -1, dim) @ resistivity).reshape(spans.shape)
    mobility = inverse(drag @ spans.transpose(0, 2, 1).copy()) * volume[:, None, None]  # G⁻¹
    typical, kind = kinds_of(problem.mesh, mobility) if spread is None else EACH_ITS_OWN
    blocks = _blocks(element, mobility[typical], spread)
    solve = invert_positive(blocks.pp)
    response = solve @ blocks.pt
    schur = blocks.tp @ response
    np.subtract(blocks.tt, schur, out=schur)
    mobility, response, schur = mobility[typical][kind], response[kind], schur[kind]

    def push(force: Floats) -> Floats:
        pushed = mobility @ force.reshape(count, dim, -1)
        return (pushed if spread is None else pushed @ spread).reshape(count, -1)

    sources, load = [], np.zeros((count, traces, len(problems)))
    driven: list[Floats | float] = [0.0] * len(problems)  # by the body force alone
    for index, each in enumerate(problems):
        sources.append(each.cells.source[cells] * volume[:, None])
        if (body := _body_load(each, cells, spans)) is not None:
            driven[index] = pushed = push(body)
            sources[index] -= pushed @ element.divergence.T
            load[..., index] = pushed @ element.fluxes.T
        load[..., index] -= np.einsum("nj,njt->nt", sources[index], response)

    def recover(index: int, trace: Floats, drift: Floats) -> tuple[Floats, Floats, Floats]:
        relative, base = _split_constant(element, trace, True)
        free = push(relative @ element.fluxes)
        demand = sources[index] + free @ element.divergence.T
        demand[:, 0] += drift * volume
        pressure = np.einsum("nij,nj->ni", solve[kind], demand)
        velocity = driven[index] - free + push(pressure @ element.divergence)
        pressure[:, 0] += base
        return velocity, pressure, velocity @ element.fluxes.T

    return Eliminated(cells, schur, load, volume[:, None] * response[:, 0], recover)


def _mass(problem: Problem, material: Material, cells: Ints) -> Floats:
    """(R u, v) on [P_k]ᵈ."""
    vertices, volume = problem.mesh.vertices(cells), problem.mesh.volumes[cells]
    element, spans = problem.element, edges(vertices)
    count, dim, modes = len(spans), element.dim, element.modes
    if (constant := problem.cells.constant_resistivity(material, cells)) is not None:
        metric = spans @ constant @ spans.transpose(0, 2, 1)
        blocks = metric[..., None] * np.eye(modes).ravel()
    else:
        points, products = element.cell_rule[0], element.mass_weights
        values = material.resistivity(positions(vertices, points)).reshape(count, -1, dim * dim)
        pullback = np.einsum("nai,nbj->nabij", spans, spans).reshape(count, dim * dim, -1)
        blocks = (pullback @ values.transpose(0, 2, 1)).reshape(-1, len(points)) @ products
    blocks = blocks.reshape(count, dim, dim, modes, modes) / volume[:, None, None, None, None]
    return blocks.transpose(0, 1, 3, 2, 4).reshape(count, dim * modes, dim * modes)


def _general(problems: Sequence[Problem], material: Material, cells: Ints) -> Eliminated:
    """Any cell, by a dense solve of its own equations."""
    problem = problems[0]
    element, count = problem.element, len(cells)
    vertices, volume = problem.mesh.vertices(cells), problem.mesh.volumes[cells]
    mass = _mass(problem, material, cells)
    scale = np.einsum("nii->n", mass)[:, None, None] / mass.shape[1]
    force = np.zeros((*mass.shape[:2], len(problems)))
    for index, each in enumerate(problems):
        if (body := _body_load(each, cells, edges(vertices))) is not None:
            force[..., index] = body.reshape(count, -1)
    local = CellSystems.uncorrected(element, mass, force)
    correct(problems, cells, local)

    def restrict(rows: Floats) -> Floats:
        """Keep the rows that test with the element's own velocities."""
        return rows if element.span is None else element.span.T @ rows

    def transposed(matrices: Floats) -> Floats:
        return matrices.transpose(0, 2, 1)

    # The unknowns are û and p / scale, and the columns on the right are for the data, c and λ.
    size, traces = element.velocity_size, len(element.fluxes)
    every, data = size + element.pressure_modes, len(problems)
    matrix, right = np.zeros((count, every, every)), np.zeros((count, every, data + 1 + traces))
    matrix[:, :size, :size] = transposed(restrict(transposed(restrict(local.mass)))) / scale
    matrix[:, :size, size:] = restrict(local.gradient)
    matrix[:, size:, :size] = restrict(element.divergence.T).T
    columns = [
        local.force,
        local.drift_force[..., None],
        -element.fluxes.T * ~local.absent[:, None],
    ]
    right[:, :size] = restrict(np.concatenate(columns, axis=2)) / scale
    for index, each in enumerate(problems):
        right[:, size:, index] = each.cells.source[cells] * volume[:, None]
    right[:, size, data] = volume
    try:
        solution = np.linalg.solve(matrix, right)
    except np.linalg.LinAlgError:
        raise SolverError(
            "A cell's own equations are singular to rounding: it is too flat or, under the penalty "
            'scheme, too small beside the domain. Try method.scheme = "multiplier".'
        ) from None
    solution[:, size:] *= scale
    balance = transposed(restrict(transposed(local.fluxes))) @ solution[:, :size]
    balance[:, :, :data] += local.supply
    balance[:, :, data + 1 :] -= local.leak
    free = ~(local.absent.any(axis=1) | local.leak.any(axis=(1, 2)))

    def recover(index: int, trace: Floats, drift: Floats) -> tuple[Floats, Floats, Floats]:
        relative, base = _split_constant(element, trace, free)
        inputs = np.column_stack([np.tile(np.eye(data)[index], (count, 1)), drift, relative])[
            ..., None
        ]
        velocity, pressure = np.split((solution @ inputs)[..., 0], [size], axis=1)
        pressure[:, 0] += base
        if element.span is not None:
            velocity = velocity @ element.span.T
        return velocity, pressure, (balance @ inputs)[..., 0]

    velocities = solution[:, :size]
    return Eliminated(
        cells=cells,
        schur=-balance[:, :, data + 1 :],
        load=balance[:, :, :data],
        drift_load=-balance[:, :, data],
        recover=recover,
        absent=local.absent,
        velocities=velocities if element.span is None else element.span @ velocities,
    )
