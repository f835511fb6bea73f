"""The data in the cells."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from app.case.formulas.fields import Field
from app.case.formulas.formula import Formula
from app.case.physics.materials import Material, positive
from app.case.physics.model import Physics
from app.discrete.element import Element
from app.discrete.subdivision import Subdivided
from groundwork.arrays import Floats, Ints, Mask, batches, groups
from groundwork.simplex import barycentric, diameter, edges, inverse, polynomials, positions
from meshes.distributed import FlowMesh

NOISY = 1e-3  # of a source: a larger misfit is either a rough source or rounding
CANCELLED = 1e-11  # of the flow through a cell


@dataclass(frozen=True)
class CellData:
    """Projections of the data. The schemes see no more of the source and the body force."""

    resistance: Floats  # R's mean eigenvalue
    is_constant: Mask  # whether R is constant within the cell
    resistivity: Floats  # R in those cells; empty if every material is uniform
    varying_resistance: Floats  # its mean eigenvalue at the quadrature points; empty likewise
    anisotropy: float  # the largest in a sample of the cells, in the coordinates of the mesh's warp
    source: Floats  # Πf in P_{k-1}, (cell, mode)
    source_size: Floats  # the mean of |f|
    source_misfit: Floats  # the mean of |f - Πf|, even with Π onto P_k
    source_rest: Floats  # the root mean square of f - Πf
    body_force: Floats | None  # Πb in [P_k]ᵈ, (cell, component, mode)
    subdivided: Subdivided
    # R at the quadrature points, (cell, point, d, d), if it depends on the pressure anywhere.
    frozen_resistivity: Floats | None = None

    def constant_resistivity(self, material: Material, cells: Ints) -> Floats | None:
        """R in some cells of a material, as (d, d) or (cell, d, d). None if it varies in any."""
        if self.frozen_resistivity is not None:
            return None
        if material.uniform:
            return material.uniform_resistivity
        return self.resistivity[cells] if self.is_constant[cells].all() else None


def by_material(
    mesh: FlowMesh, physics: Physics, numbers_each: int, cells: Ints | None = None
) -> Iterator[tuple[Material, Ints]]:
    """Batches of cells, all or some, that share a material."""
    cells = np.arange(mesh.count) if cells is None else cells
    for region, rows in groups(mesh.region[cells]):
        for batch in batches(len(rows), numbers_each):
            yield physics.materials[region], cells[rows[batch]]


def anisotropies(resistivities: Floats, warp: Floats | None) -> Floats:
    """The ratios of R's largest to its smallest eigenvalue, in the coordinates x @ warp."""
    if warp is not None:
        resistivities = inverse(warp) @ resistivities @ inverse(warp)
    values = np.linalg.eigvalsh(resistivities)
    return values[:, -1] / values[:, 0]


def _require_data(field: Field, vertices: Floats) -> None:
    """Refuse cells in which a grid lacks data, even between the quadrature points."""
    centers = vertices.mean(axis=1, keepdims=True)
    for grid in field.grids:
        grid.require(field.key, centers)
        if grid.smooth:  # the mesh does not follow its cells
            grid.require(field.key, vertices)
        if not grid.raster.complete and grid.raster.dim == vertices.shape[2]:
            cell, gaps = grid.raster.gaps_near(vertices)
            local = (gaps[:, None] - vertices[cell, :1]) @ inverse(edges(vertices[cell]))
            grid.require(field.key, gaps[barycentric(local[:, 0]).min(axis=1) >= 0])


def _is_rounding(material: Material, vertices: Floats, miss: Floats, size: Floats) -> Mask:
    """Where a source's misfit is noise, as the terms of a known solution's source cancel."""
    noisy = (miss > NOISY * size) & (material.exact is not None)
    if material.exact is not None and noisy.any():
        centers = vertices[noisy].mean(axis=1)
        speed = np.sum([np.abs(own.sampled(centers)) for own in material.exact.velocity], axis=0)
        noisy[noisy] = miss[noisy] * diameter(vertices[noisy]) < CANCELLED * speed
    return noisy


def sample_cells(mesh: FlowMesh, physics: Physics, element: Element) -> CellData:
    """Evaluate and check the data at this rank's quadrature points."""
    dim, (points, weights) = mesh.dim, element.cell_rule
    basis = polynomials(element.degree, points)
    project = basis * weights[:, None]
    remainder = np.eye(len(weights)) - project @ basis.T
    resistance, size, miss, rest = np.zeros((4, mesh.count))
    source = np.zeros((mesh.count, element.pressure_modes))
    force = np.zeros((mesh.count, dim, element.modes)) if physics.has_body_force else None
    is_constant, anisotropy = np.ones(mesh.count, dtype=bool), 1.0
    uniform = all(material.uniform for material in physics.materials)
    count = 0 if uniform else mesh.count
    resistivity, varying = np.zeros((count, dim, dim)), np.zeros((count, len(weights)))
    for material, cells in by_material(mesh, physics, 4 * len(weights)):
        vertices = mesh.vertices(cells)
        x = positions(vertices, points)
        known: dict[Formula, Any] = {}
        for field in (
            *material.coefficients,
            material.source,
            material.porosity,
            *physics.body_force,
        ):
            if field.grids:
                _require_data(field, vertices)
        if material.uniform:
            resistance[cells] = np.trace(material.uniform_resistivity) / dim
        else:
            is_constant[cells] = flat = material.constant_in(vertices)
            if not flat.all():
                varying[cells] = material.scalar_resistivity(x, known)
                resistance[cells] = varying[cells] @ weights
            if flat.any():
                constant = material.resistivity(vertices[flat].mean(axis=1))
                resistivity[cells[flat]] = constant
                resistance[cells[flat]] = np.einsum("naa->n", constant) / dim
                varying[cells[flat]] = resistance[cells[flat], None]
        if not material.permeability.isotropic:
            sample = material.resistivity(x[:: 1 + len(x) // 8, 0])
            anisotropy = max(anisotropy, anisotropies(sample, mesh.warp).max())
        positive(material.porosity, x if material.porosity.constant is None else x[0])
        if material.source.constant != 0:
            values = material.source.integrand(x, known=known)
            source[cells] = values @ project[:, : element.pressure_modes]
            size[cells] = np.abs(values) @ weights
            miss[cells] = np.abs(values @ remainder) @ weights
            miss[cells] *= ~_is_rounding(material, vertices, miss[cells], size[cells])
            left = values - source[cells] @ basis[:, : element.pressure_modes].T
            rest[cells] = np.sqrt(np.square(left) @ weights)
        if force is not None:
            force[cells] = np.stack([field(x) @ project for field in physics.body_force], axis=1)
    return CellData(
        resistance,
        is_constant,
        resistivity,
        varying,
        anisotropy,
        source,
        size,
        miss,
        rest,
        force,
        Subdivided.none(),
    )
