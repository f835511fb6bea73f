"""Field files for ParaView and PyVista: binary VTU with Lagrange cells, one file a rank.

DOLFINx's VTK writer is text and does not report a full disk, and PyVista cannot read its VTX.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

import basix
import numpy as np

from app.output.folder import sync_written
from app.results.level import Level
from app.results.moisture import Moisture, Reading, water_content, wetness
from groundwork.arrays import Floats, Ints, batches, groups
from groundwork.simplex import (
    CELL_TYPE,
    barycentric,
    determinant,
    polynomials,
    positions,
)
from meshes.cpp_layer import vtk_order

INSET = 1e-5  # of a cell: a grid is read this far inside, so as not to get its neighbour's value
INDEX, SERIES = "fields.pvtu", "fields.pvd"
_LAGRANGE_CELL = {2: 69, 3: 71}  # VTK's numbers
_HEAD = (
    '<?xml version="1.0"?>\n'
    '<VTKFile type="{}" version="2.2" byte_order="LittleEndian" header_type="UInt64">\n'
)
_SIZE_BYTES = 8  # of the UInt64 before each array
_TYPES = {"<f8": "Float64", "<i8": "Int64", "<i4": "Int32", "u1": "UInt8"}
_IN_PLAN_VIEW = {"wet_thickness": water_content}
_IN_SOIL = {"pressure_head": wetness, "saturation": water_content}


@dataclass(frozen=True)
class _Array:
    """One array of a VTU file."""

    name: str
    kind: str  # NumPy's name for its type
    components: int
    per_cell: int  # tuples
    values: Callable[[slice], Floats | Ints]  # of a batch of cells

    @property
    def attributes(self) -> str:
        kind = _TYPES[self.kind]
        return f'Name="{self.name}" type="{kind}" NumberOfComponents="{self.components}"'

    def size(self, cells: int) -> int:
        return cells * self.per_cell * self.components * np.dtype(self.kind).itemsize


type _Sections = dict[str, list[_Array]]


def _files(ranks: int, time: int | None = None) -> list[str]:
    """The index and each rank's file: of the level itself, or of the time with some number."""
    if time is None:
        return [INDEX, *(f"fields/piece-{rank:04d}.vtu" for rank in range(ranks))]
    stem = f"fields/time-{time:04d}"
    return [f"{stem}.pvtu", *(f"{stem}-piece-{rank:04d}.vtu" for rank in range(ranks))]


def field_files(ranks: int, times: int = 0) -> list[str]:
    """All field files of a run that reports at so many times."""
    in_time = [name for time in range(times) for name in _files(ranks, time)]
    return [*_files(ranks), *in_time, *[SERIES] * bool(times)]


def _nodes(dim: int, degree: int) -> Floats:
    """The reference nodes of a VTK Lagrange cell, in VTK's order."""
    equispaced = basix.LagrangeVariant.equispaced
    points = np.asarray(
        basix.create_element(basix.ElementFamily.P, CELL_TYPE[dim], degree, equispaced).points
    )
    return points[vtk_order(dim, len(points))]


def _padded(values: Floats, axes: int) -> Floats:
    """Vectors or matrices in three dimensions."""
    extra = 3 - values.shape[-1]
    return np.pad(values, [(0, 0)] * (values.ndim - axes) + [(0, extra)] * axes)


def _sections(level: Level) -> _Sections:
    """The arrays of each section. The solution is exact on cells of degree k + 1."""
    mesh, physics = level.problem.mesh, level.problem.physics
    materials = [laws.material for laws in physics.laws] or physics.materials
    degree = level.problem.element.degree + 1
    nodes = _nodes(mesh.dim, degree)
    # Cells with a negative Jacobian are written with their first two vertices exchanged.
    exchanged = barycentric(nodes)[:, [0, *range(2, mesh.dim + 1)]]
    spots, flipped = (
        np.array([nodes, exchanged]),
        (determinant(mesh.spans()) < 0).astype(int),
    )
    tables = polynomials(degree, spots)
    isotropic = all(material.permeability.isotropic for material in materials)

    def points(cells: slice) -> Floats:
        return positions(mesh.vertices(cells), spots[flipped[cells]])

    def values(coefficients: Floats, cells: slice) -> Floats:
        return tables[flipped[cells], :, : coefficients.shape[2]] @ coefficients[cells].transpose(
            0, 2, 1
        )

    def permeability(cells: slice) -> Floats:
        x, p = points(cells), values(pressure, cells)[..., 0]
        result, size = np.zeros((*x.shape, mesh.dim)), 1 if isotropic else mesh.dim
        for region, rows in groups(mesh.region[cells]):
            if any(field.grids for field in materials[region].coefficients):
                x[rows] += INSET * (x[rows].mean(axis=1, keepdims=True) - x[rows])
            for i, j in np.ndindex(size, size):
                entry = materials[region].permeability.entry(i, j)
                result[rows, :, i, j] = entry.at_pressure(p[rows]).unchecked(x[rows])
        return result[..., 0, 0] if isotropic else _padded(result, 2)

    def moisture_array(own: Moisture, name: str, reading: Reading) -> _Array:
        def read(cells: slice) -> Floats:
            rows = np.arange(cells.start, cells.stop)
            return own.read(reading, rows, spots[flipped[cells]], np.nan)

        return _Array(name, "<f8", 1, each, read)

    def connectivity(cells: slice) -> Ints:
        return np.arange(cells.start * each, cells.stop * each)

    each, kind = len(nodes), _LAGRANGE_CELL[mesh.dim]
    velocity, pressure = level.fields.velocity, level.lifted[:, None]
    of_water = []
    if moisture := Moisture.of(level.problem, level.lifted):
        readings = _IN_PLAN_VIEW if moisture.in_plan_view else _IN_SOIL
        of_water = [moisture_array(moisture, *pair) for pair in readings.items()]
    in_cells = [_Array("region", "<i4", 1, 1, lambda c: mesh.region[c])]
    if indicators := level.indicators:
        in_cells.append(_Array("indicator", "<f8", 1, 1, lambda c: indicators.error[c]))
    return {
        "Points": [_Array("points", "<f8", 3, each, lambda c: _padded(points(c), 1))],
        "Cells": [
            _Array("connectivity", "<i8", 1, each, connectivity),
            _Array("offsets", "<i8", 1, 1, lambda c: each * np.arange(c.start + 1, c.stop + 1)),
            _Array("types", "u1", 1, 1, lambda c: np.full(c.stop - c.start, kind)),
        ],
        "PointData": [
            _Array("pressure", "<f8", 1, each, lambda c: values(pressure, c)),
            _Array("velocity", "<f8", 3, each, lambda c: _padded(values(velocity, c), 1)),
            _Array("permeability", "<f8", 1 if isotropic else 9, each, permeability),
            *of_water,
        ],
        "CellData": in_cells,
    }


def _write_share(path: Path, sections: _Sections, count: int) -> None:
    """One rank's cells: the arrays' headers, and then their bytes, in batches."""
    each = sections["Points"][0].per_cell
    lines = [f'<UnstructuredGrid><Piece NumberOfPoints="{count * each}" NumberOfCells="{count}">']
    offset = 0
    for section, arrays in sections.items():
        lines.append(f"<{section}>")
        for array in arrays:
            lines.append(f'<DataArray {array.attributes} format="appended" offset="{offset}"/>')
            offset += _SIZE_BYTES + array.size(count)
        lines.append(f"</{section}>")
    lines.append('</Piece></UnstructuredGrid>\n<AppendedData encoding="raw">\n_')
    with path.open("wb") as file:
        file.write(_document("UnstructuredGrid", lines).encode())
        for array in (array for arrays in sections.values() for array in arrays):
            file.write(array.size(count).to_bytes(_SIZE_BYTES, "little"))
            for cells in batches(count, each):
                file.write(np.ascontiguousarray(array.values(cells), dtype=array.kind).data)
        file.write(b"\n</AppendedData>\n</VTKFile>\n")


def _index(sections: _Sections, shares: Iterable[str]) -> str:
    lines = ['<PUnstructuredGrid GhostLevel="0">']
    for section, arrays in sections.items():
        headers = [f"<PDataArray {array.attributes}/>" for array in arrays]
        lines += [f"<P{section}>", *headers, f"</P{section}>"]
    lines += [f'<Piece Source="{name}"/>' for name in shares]
    return _document("PUnstructuredGrid", [*lines, "</PUnstructuredGrid></VTKFile>\n"])


def write_fields(folder: Path, level: Level, time: int | None = None) -> None:
    """Write this rank's file, and on rank 0 the index. `time` numbers one of a series."""
    mesh, sections = level.problem.mesh, _sections(level)
    changes = any(laws.has_formula for laws in level.problem.physics.laws)
    if time is not None and not changes:  # the level's own file has the permeability
        sections["PointData"] = [own for own in sections["PointData"] if own.name != "permeability"]
    index, *shares = (folder / name for name in _files(mesh.comm.size, time))
    (path := shares[mesh.comm.rank]).parent.mkdir(exist_ok=True)
    _write_share(path, sections, mesh.count)
    sync_written(path)
    if mesh.comm.rank == 0:
        index.write_text(
            _index(sections, (own.relative_to(index.parent).as_posix() for own in shares))
        )


def series_index(times: Iterable[float]) -> str:
    """The .pvd file, which tells ParaView the time of each index."""
    lines = [
        f'<DataSet timestep="{time!r}" part="0" file="{_files(0, number)[0]}"/>'
        for number, time in enumerate(times)
    ]
    return _document("Collection", ["<Collection>", *lines, "</Collection></VTKFile>\n"])


def _document(kind: str, lines: Iterable[str]) -> str:
    return _HEAD.format(kind) + "\n".join(lines)
