"""The mesh that the solvers see: a DOLFINx mesh, its regions and pieces, and its atlas."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from mpi4py import MPI

import dolfinx
import numpy as np
from dolfinx.common import IndexMap

from groundwork.arrays import Floats, Ints, Mask, length
from groundwork.parallel import root_alone, together
from groundwork.simplex import determinant, diameter, edges, quadrature, simplices_of
from groundwork.stacks import interleaved, select
from meshes.boundary.atlas import Atlas
from meshes.boundary.boundary_map import SampledMap, map_sides
from meshes.boundary.charting import ChartedMesh, MeshInfo
from meshes.boundary.sides import Sides
from meshes.cpp_layer import create_dolfinx_mesh, dolfinx_mesh_in_rows, with_corners
from meshes.geometry.shapes import Part
from meshes.zones import in_area, region_of

CELLS_PER_RANK = 8  # below this, a graph partitioner has nothing to work with
LARGE_LATTICE = 25_000  # vertices, from which DOLFINx's own ordering takes a noticeable time
LEAST_ROW = 10  # vertices in a lattice's rows, on average
DIRECTIONS = 64  # times d², in which to seek the farthest points: the diameter is then within 1 %


@dataclass(frozen=True)
class Halving:
    """Where the vertices of a uniformly refined mesh lie in the mesh before it."""

    coarse_count: int  # of the vertices that this rank owned there
    ends: Ints  # (owned vertex, 2): the global numbers of its edge's ends, or of itself twice


@dataclass(frozen=True)
class FlowMesh(MeshInfo):
    """One rank's share of a mesh. It has no ghost cells, and its cells are `simplex.ordered`."""

    comm: MPI.Comm
    dolfinx_mesh: dolfinx.mesh.Mesh
    zone: Ints  # each cell's region and areas
    piece: Ints  # the connected piece of each cell
    sides: Sides
    radius: float  # L, half the true domain's diameter
    warp: Floats | None = None  # if the cells were made even in the coordinates x @ warp
    ancestry: tuple[Halving, ...] = ()  # the uniform refinements that gave it, first to last

    @property
    def dim(self) -> int:
        return int(self.dolfinx_mesh.topology.dim)

    @property
    def count(self) -> int:
        """The number of cells on this rank."""
        return len(self.zone)

    @cached_property
    def region(self) -> Ints:
        """Each cell's material: 0 outside the case's regions, then 1, 2, ... in their order."""
        return region_of(self.zone)

    def in_area(self, index: int) -> Mask:
        """Which cells are in an area, by its position among the case's tables with `over`."""
        return in_area(self.zone, index)

    @property
    def total_count(self) -> int:
        """The number of cells on all ranks."""
        return int(self.dolfinx_mesh.topology.index_map(self.dim).size_global)

    @cached_property
    def _geometry(self) -> tuple[Floats, Ints]:
        geometry = self.dolfinx_mesh.geometry
        return interleaved(geometry.x[:, : self.dim]), interleaved(geometry.dofmaps[0])

    def vertices(self, cells: Ints | slice = slice(None)) -> Floats:
        """The cells' vertices, (cell, vertex, coordinate), `stacks.interleaved`."""
        points, dofmap = self._geometry
        return simplices_of(points, select(dofmap, cells))

    def spans(self, cells: Ints | slice = slice(None)) -> Floats:
        """The cells' edges from their first vertices, as rows: the transposed Jacobians."""
        return edges(self.vertices(cells))

    @cached_property
    def diameters(self) -> Floats:
        return diameter(self.vertices())

    @cached_property
    def volumes(self) -> Floats:
        return np.abs(determinant(self.spans())) / (2 if self.dim == 2 else 6)

    def entities(self, dim: int) -> Ints:
        """Each cell's vertices or facets, by their local numbers."""
        connectivity = self.dolfinx_mesh.topology.connectivity(self.dim, dim)
        return connectivity.array.reshape(-1, self.dim + 1)

    def boundary_map(self, points: Floats, sides: Sides | None = None) -> SampledMap:
        """The boundary map at points of the reference facet, on all sides or on some."""
        sides = self.sides if sides is None else sides
        return map_sides(self.atlas, sides, self.vertices(sides.cell), points)


def global_numbers(index_map: IndexMap) -> Ints:
    """The global number of each local entity, owned or ghost."""
    return np.concatenate([np.arange(*index_map.local_range), index_map.ghosts])


def distribute(
    comm: MPI.Comm,
    make: Callable[[], ChartedMesh],
    parts: Sequence[Part],
    owners: Ints | None = None,
) -> FlowMesh:
    """Make a mesh on rank 0 and share it out. `owners`, on every rank or none, fixes how."""
    whole = root_alone(comm, make)
    with together(comm):
        summary = None
        if whole is not None:
            radius = _radius(replace(whole.atlas, parts=tuple(parts)))
            summary = (whole.info(), whole.sides, len(whole.cells), radius)
    info, sides, count, radius = comm.bcast(summary)
    info = replace(info, atlas=replace(info.atlas, parts=tuple(parts)))
    dim = info.atlas.anchors.shape[2]
    cells, points = np.zeros((0, dim + 1), dtype=np.int64), np.zeros((0, dim))
    if whole is not None:
        cells, points = whole.numbers[whole.cells], whole.points[: whole.numbers.max() + 1]
    if owners is None and count < CELLS_PER_RANK * comm.size:
        owners = np.arange(len(cells)) * comm.size // count
    if comm.size == 1 and _is_large_lattice(points):
        dolfinx_mesh = dolfinx_mesh_in_rows(comm, cells, points)
    else:
        dolfinx_mesh = create_dolfinx_mesh(comm, cells, points, owners)

    original = np.array(dolfinx_mesh.topology.original_cell_index)
    wanted = comm.gather(original) or []
    shares = None if whole is None else [(whole.region[i], whole.piece[i]) for i in wanted]
    zone, piece = comm.scatter(shares)
    if info.period is not None:
        corners = None if whole is None else [whole.points[whole.cells[i]] for i in wanted]
        dolfinx_mesh = with_corners(dolfinx_mesh, comm.scatter(corners))
    return FlowMesh(
        comm=comm,
        dolfinx_mesh=dolfinx_mesh,
        zone=zone,
        piece=piece,
        sides=_own_sides(sides, original),
        radius=radius,
        **vars(info),
    )


def _is_large_lattice(points: Floats) -> bool:
    """Whether there are many vertices in a plane, and mostly in rows, as a grid's are."""
    count, dim = points.shape
    return dim == 2 and count >= LARGE_LATTICE and count >= LEAST_ROW * len(np.unique(points[:, 1]))


def _own_sides(sides: Sides, original: Ints) -> Sides:
    """The sides of this rank's cells, given those cells' numbers in the whole mesh."""
    order = np.argsort(original)
    mine = np.flatnonzero(np.isin(sides.cell, original))
    return sides.select(mine, order[np.searchsorted(original, sides.cell[mine], sorter=order)])


def _radius(atlas: Atlas) -> float:
    """Half the largest distance between the patches' vertices and midpoints."""
    count, _, dim = atlas.anchors.shape
    middle = np.broadcast_to(quadrature(dim - 1, 1)[0], (count, 1, dim - 1))
    images = atlas.anchors[:, :1] + atlas.evaluate(np.arange(count), middle)[0]
    cloud = np.concatenate([atlas.anchors, images], axis=1).reshape(-1, dim)
    cloud = cloud - cloud.mean(axis=0)
    directions = np.random.default_rng(0).normal(size=(DIRECTIONS * dim**2, dim))
    extremes = cloud[list({np.argmax(cloud @ way) for way in np.vstack([directions, -directions])})]
    return float(length(extremes[:, None] - extremes).max()) / 2
