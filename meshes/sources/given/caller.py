"""A caller's own DOLFINx mesh."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import dolfinx
import numpy as np

from groundwork.arrays import Floats, Ints
from groundwork.errors import InputError
from groundwork.simplex import CELL_TYPE
from meshes.sources.given.groups import Groups


@dataclass(frozen=True)
class OwnMesh:
    """A DOLFINx mesh, with the tags that mark its boundaries and regions."""

    mesh: dolfinx.mesh.Mesh
    facet_tags: dolfinx.mesh.MeshTags | None = None
    cell_tags: dolfinx.mesh.MeshTags | None = None
    facet_names: Mapping[int, str] = field(default_factory=dict)
    cell_names: Mapping[int, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not isinstance(self.mesh, dolfinx.mesh.Mesh):
            raise InputError(f"mesh: expected a DOLFINx mesh, not {type(self.mesh).__name__}.")
        dim, geometry = self.mesh.topology.dim, self.mesh.geometry
        if dim not in (2, 3) or self.mesh.basix_cell() != CELL_TYPE[dim] or geometry.dim != dim:
            raise InputError("mesh: it must be triangles in 2D or tetrahedra in 3D.")
        if geometry.cmaps[0].degree != 1 or geometry.x.dtype != np.float64:
            raise InputError("mesh: it must have straight-sided cells, in double precision.")
        for name, wanted in (("facet_tags", dim - 1), ("cell_tags", dim)):
            tags = getattr(self, name)
            if tags is not None and getattr(tags, "dim", None) != wanted:
                raise InputError(f"{name}: expected MeshTags of dimension {wanted}.")


@dataclass(frozen=True)
class GatheredMesh:
    """A caller's mesh on rank 0, with its cells in rank order. It is empty on other ranks."""

    points: Floats
    cells: Groups
    facets: Groups
    owners: Ints  # each cell's rank


def gather(own: OwnMesh) -> GatheredMesh:
    """Collect the mesh and its tags. Collective."""
    dolfinx_mesh, comm = own.mesh, own.mesh.comm
    dim, index_map = dolfinx_mesh.topology.dim, dolfinx_mesh.geometry.index_map()

    def joined(share: Ints) -> Ints:
        return np.concatenate(comm.gather(share) or [share[:0]])

    def vertices(of_dim: int, entities: Ints) -> Ints:
        dolfinx_mesh.topology.create_connectivity(of_dim, dim)
        dolfinx_mesh.topology.create_connectivity(dim, of_dim)
        local = dolfinx.mesh.entities_to_geometry(dolfinx_mesh, of_dim, entities.astype(np.int32))
        return joined(index_map.local_to_global(local.ravel()).reshape(-1, of_dim + 1))

    count = dolfinx_mesh.topology.index_map(dim).size_local
    cell_number = np.full(count + dolfinx_mesh.topology.index_map(dim).num_ghosts, -1)
    if own.cell_tags is not None:
        cell_number[own.cell_tags.indices] = own.cell_tags.values
    facets, facet_number = np.zeros(0, int), np.zeros(0, int)
    if own.facet_tags is not None:
        facets, facet_number = own.facet_tags.indices, own.facet_tags.values
    return GatheredMesh(
        points=joined(dolfinx_mesh.geometry.x[: index_map.size_local, :dim]),
        cells=Groups(vertices(dim, np.arange(count)), joined(cell_number[:count]), own.cell_names),
        facets=Groups(
            vertices(dim - 1, facets), joined(facet_number), own.facet_names, directed=False
        ),
        owners=joined(np.full(count, comm.rank)),
    )
