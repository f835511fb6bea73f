"""The mesh that the solvers see: a DOLFINx mesh, its regions and pieces, and its atlas."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx.common import IndexMap

from groundwork.arrays import Floats, Ints, length
from groundwork.parallel import root_alone, together
from groundwork.simplex import CELL_TYPE, determinant, edges, quadrature
from meshes.boundary.atlas import Atlas
from meshes.boundary.boundary_map import BoundaryMap, map_sides
from meshes.boundary.charting import ChartedMesh
from meshes.boundary.sides import Sides
from meshes.geometry.periodic import Period
from meshes.geometry.shapes import Part

CELLS_PER_RANK = 8  # below this, a graph partitioner has nothing to work with
DIRECTIONS = 64  # times d², in which to seek the farthest points: the diameter is then within 1 %


@dataclass(frozen=True)
class Halving:
    """Where the vertices of a uniformly refined mesh lie in the mesh before it."""

    coarse_count: int  # of the vertices that this rank owned there
    ends: Ints  # (owned vertex, 2): the global numbers of its edge's ends, or of itself twice


@dataclass(frozen=True)
class FlowMesh:
    """One rank's share of a mesh. It has no ghost cells, and its cells are `simplex.ordered`."""

    comm: MPI.Comm
    dolfinx_mesh: dolfinx.mesh.Mesh
    region: Ints
    piece: Ints  # the connected piece of each cell
    sides: Sides
    atlas: Atlas
    size: float  # the target edge length
    radius: float  # L, half the true domain's diameter
    aliases: Mapping[str, str]
    warnings: tuple[str, ...]
    # If it repeats, opposite sides share their vertices and facets, but not their coordinates.
    period: Period | None = None
    warp: Floats | None = None  # if the cells were made even in the coordinates x @ warp
    ancestry: tuple[Halving, ...] = ()  # the uniform refinements that gave it, first to last

    @property
    def dim(self) -> int:
        return int(self.dolfinx_mesh.topology.dim)

    @property
    def count(self) -> int:
        """The number of cells on this rank."""
        return len(self.region)

    @property
    def total_count(self) -> int:
        """The number of cells on all ranks."""
        return int(self.dolfinx_mesh.topology.index_map(self.dim).size_global)

    @cached_property
    def _geometry(self) -> tuple[Floats, Ints]:
        points = np.ascontiguousarray(self.dolfinx_mesh.geometry.x[:, : self.dim])
        return points, self.dolfinx_mesh.geometry.dofmaps[0]

    def vertices(self, cells: Ints | slice = slice(None)) -> Floats:
        """The cells' vertices, (cell, vertex, coordinate)."""
        points, dofmap = self._geometry
        return np.take(points, dofmap[cells], axis=0)

    @cached_property
    def volumes(self) -> Floats:
        return np.abs(determinant(edges(self.vertices()))) / (2 if self.dim == 2 else 6)

    def entities(self, dim: int) -> Ints:
        """Each cell's vertices or facets, by their local numbers."""
        connectivity = self.dolfinx_mesh.topology.connectivity(self.dim, dim)
        return connectivity.array.reshape(-1, self.dim + 1)

    def boundary_map(self, points: Floats, sides: Sides | None = None) -> BoundaryMap:
        """The boundary map at points of the reference facet, on all sides or on some."""
        sides = self.sides if sides is None else sides
        return map_sides(self.atlas, sides, self.vertices(sides.cell), points)


def global_numbers(index_map: IndexMap) -> Ints:
    """The global number of each local entity, owned or ghost."""
    return np.concatenate([np.arange(*index_map.local_range), index_map.ghosts])


def create_dolfinx_mesh(
    comm: MPI.Comm, cells: Ints, points: Floats, owners: Ints | None
) -> dolfinx.mesh.Mesh:
    """A DOLFINx mesh with its facets. Cells go to `owners`, or else as a partitioner decides."""
    dim = points.shape[1]
    domain = ufl.Mesh(_linear_element(dim))

    def as_given(*_: object) -> dolfinx.cpp.graph.AdjacencyList_int32:
        return dolfinx.cpp.graph.AdjacencyList_int32(np.array(owners, dtype=np.int32))

    partitioner = None if owners is None or comm.size == 1 else as_given
    dolfinx_mesh = dolfinx.mesh.create_mesh(comm, cells, domain, points, partitioner)
    dolfinx_mesh.topology.create_connectivity(dim - 1, dim)
    return dolfinx_mesh


def dolfinx_mesh_in_place(vertices: IndexMap, cells: Ints, points: Floats) -> dolfinx.mesh.Mesh:
    """A DOLFINx mesh of cells that stay on their ranks and in their order. Collective.

    `cells` and `points` go by the local numbers of `vertices`, all of which must be in use.
    This is several times as fast as `create_dolfinx_mesh`, which builds a graph and sorts it.
    """
    cell_map, cells = IndexMap(vertices.comm, len(cells)), cells.astype(np.int32)
    topology = dolfinx.cpp.mesh.Topology(
        dolfinx.mesh.CellType[CELL_TYPE[points.shape[1]].name],
        vertices,
        cell_map,
        dolfinx.cpp.graph.AdjacencyList_int32(cells),
        np.arange(*cell_map.local_range),
    )
    topology.create_connectivity(topology.dim - 1, topology.dim)
    return _joined(topology, vertices, cells, points)


def with_corners(dolfinx_mesh: dolfinx.mesh.Mesh, corners: Floats) -> dolfinx.mesh.Mesh:
    """A mesh of the same topology, in which each cell has coordinates of its own. Collective."""
    count, width, dim = corners.shape
    numbers = np.arange(count * width, dtype=np.int32).reshape(count, width)
    nodes = IndexMap(dolfinx_mesh.comm, numbers.size)
    return _joined(dolfinx_mesh.topology._cpp_object, nodes, numbers, corners.reshape(-1, dim))


def _joined(
    topology: dolfinx.cpp.mesh.Topology, nodes: IndexMap, of_cells: Ints, points: Floats
) -> dolfinx.mesh.Mesh:
    """A topology with coordinates. DOLFINx has no public way to put the two together."""
    element = dolfinx.fem.coordinate_element(topology.cell_type, 1)
    geometry = dolfinx.mesh.create_geometry(
        nodes, of_cells, element, np.ascontiguousarray(points), global_numbers(nodes)
    )
    joined = dolfinx.cpp.mesh.Mesh_float64(nodes.comm, topology, geometry._cpp_object)
    return dolfinx.mesh.Mesh(joined, ufl.Mesh(_linear_element(points.shape[1])))


def _linear_element(dim: int) -> ufl.AbstractFiniteElement:
    return basix.ufl.element("Lagrange", CELL_TYPE[dim], 1, shape=(dim,))


@dataclass(frozen=True)
class _Common:
    """What every rank learns of a mesh that rank 0 has made."""

    sides: Sides
    atlas: Atlas  # without its parts, whose functions cannot be sent
    count: int
    size: float
    radius: float
    aliases: Mapping[str, str]
    warnings: tuple[str, ...]
    period: Period | None

    @classmethod
    def of(cls, whole: ChartedMesh, parts: Sequence[Part]) -> "_Common":
        return cls(
            sides=whole.sides,
            atlas=whole.atlas,
            count=len(whole.cells),
            size=whole.size,
            radius=_radius(replace(whole.atlas, parts=tuple(parts))),
            aliases=whole.aliases,
            warnings=whole.warnings,
            period=whole.period,
        )


def distribute(
    comm: MPI.Comm,
    make: Callable[[], ChartedMesh],
    parts: Sequence[Part],
    owners: Ints | None = None,
) -> FlowMesh:
    """Make a mesh on rank 0 and share it out. `owners`, on every rank or none, fixes how."""
    whole = root_alone(comm, make)
    with together(comm):
        told = None if whole is None else _Common.of(whole, parts)
    common: _Common = comm.bcast(told)
    dim = common.atlas.anchors.shape[2]
    cells, points = np.zeros((0, dim + 1), dtype=np.int64), np.zeros((0, dim))
    if whole is not None:
        cells, points = whole.numbers[whole.cells], whole.points[: whole.numbers.max() + 1]
    if owners is None and common.count < CELLS_PER_RANK * comm.size:
        owners = np.arange(len(cells)) * comm.size // common.count
    dolfinx_mesh = create_dolfinx_mesh(comm, cells, points, owners)

    original = np.array(dolfinx_mesh.topology.original_cell_index)
    wanted = comm.gather(original) or []
    shares = None if whole is None else [(whole.region[i], whole.piece[i]) for i in wanted]
    region, piece = comm.scatter(shares)
    if common.period is not None:
        corners = None if whole is None else [whole.points[whole.cells[i]] for i in wanted]
        dolfinx_mesh = with_corners(dolfinx_mesh, comm.scatter(corners))
    return FlowMesh(
        comm=comm,
        dolfinx_mesh=dolfinx_mesh,
        region=region,
        piece=piece,
        sides=_own_sides(common.sides, original),
        atlas=replace(common.atlas, parts=tuple(parts)),
        size=common.size,
        radius=common.radius,
        aliases=common.aliases,
        warnings=common.warnings,
        period=common.period,
    )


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
    extremes = cloud[[np.argmax(cloud @ way) for way in np.vstack([directions, -directions])]]
    return float(length(extremes[:, None] - extremes).max()) / 2
