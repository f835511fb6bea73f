"""The data in the cells."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from app.case.materials import Material
from app.case.physics import Physics
from app.discrete.element import Element
from groundwork.arrays import Floats, Ints, batches, groups
from groundwork.simplex import polynomials, positions
from meshes.distributed import FlowMesh


@dataclass(frozen=True)
class CellData:
    """Projections of the data. The schemes see no more of the source and the body force."""

    resistance: Floats  # R's mean eigenvalue
    anisotropy: float  # the largest ratio of R's eigenvalues in a sample of the cells
    source: Floats  # Πf in P_{k-1}, (cell, mode)
    source_size: Floats  # the mean of |f|
    source_miss: Floats  # the mean of |f - Πf|, even with Π onto P_k
    source_rest: Floats  # the root mean square of f - Πf
    body_force: Floats | None  # Πb in [P_k]ᵈ, (cell, component, mode)


def by_material(
    mesh: FlowMesh, physics: Physics, numbers_each: int, cells: Ints | None = None
) -> Iterator[tuple[Material, Ints]]:
    """Batches of cells, all or some, that share a material."""
    cells = np.arange(mesh.count) if cells is None else cells
    for region, rows in groups(mesh.region[cells]):
        for batch in batches(len(rows), numbers_each):
            yield physics.materials[region], cells[rows[batch]]


def sample_cells(mesh: FlowMesh, physics: Physics, element: Element) -> CellData:
    """Evaluate and check the data at this rank's quadrature points."""
    dim, (points, weights) = mesh.dim, element.cell_rule
    basis = polynomials(element.degree, points)
    project = basis * weights[:, None]
    remainder = np.eye(len(weights)) - project @ basis.T
    resistance, size, miss, rest = np.zeros((4, mesh.count))
    source = np.zeros((mesh.count, element.pressure_modes))
    force = np.zeros((mesh.count, dim, element.modes)) if physics.has_body_force else None
    anisotropy = 1.0
    for material, cells in by_material(mesh, physics, 4 * len(weights)):
        x = positions(mesh.vertices(cells), points)
        if material.uniform:
            resistance[cells] = np.trace(material.uniform_resistivity) / dim
        else:
            resistance[cells] = np.einsum("nqaa,q->n", material.resistivity(x), weights) / dim
        spread = np.linalg.eigvalsh(material.resistivity(x[:: 1 + len(x) // 8, 0]))
        anisotropy = max(anisotropy, (spread[:, -1] / spread[:, 0]).max())
        if material.source.constant != 0:
            values = material.source(x)
            source[cells] = values @ project[:, : element.pressure_modes]
            size[cells] = np.abs(values) @ weights
            miss[cells] = np.abs(values @ remainder) @ weights
            left = values - source[cells] @ basis[:, : element.pressure_modes].T
            rest[cells] = np.sqrt(np.square(left) @ weights)
        if force is not None:
            force[cells] = np.stack([field(x) @ project for field in physics.body_force], axis=1)
    return CellData(resistance, anisotropy, source, size, miss, rest, force)
