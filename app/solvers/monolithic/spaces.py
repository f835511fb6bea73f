"""DOLFINx function spaces that need a numbering of our own."""

import dolfinx
import numpy as np
from dolfinx.fem import FunctionSpace

from groundwork.arrays import Ints
from meshes.cpp_layer import index_map_of, renumbered


def constants_space(dolfinx_mesh: dolfinx.mesh.Mesh, group: Ints, count: int) -> FunctionSpace:
    """One real unknown for each group of cells, all on rank 0.

    Basix's real element would need a new compilation for each number of groups.
    """
    ghosts = np.unique(group) if dolfinx_mesh.comm.rank else np.zeros(0, int)
    dofs = np.searchsorted(ghosts, group) if dolfinx_mesh.comm.rank else group
    space = dolfinx.fem.functionspace(dolfinx_mesh, ("DG", 0))
    return renumbered(
        space,
        dofs[:, None],
        index_map_of(dolfinx_mesh.comm, 0 if dolfinx_mesh.comm.rank else count, ghosts, 0 * ghosts),
    )


def broken_space(space: FunctionSpace, cells: Ints, facets: Ints) -> FunctionSpace:
    """An H(div) space in which the given sides have fluxes of their own."""
    index_map, dofs = space.dofmap.index_map, np.array(space.dofmap.list)
    dim, owned = space.mesh.topology.dim, index_map.size_local
    on_facet = np.array(space.element.basix_element.entity_dofs[dim - 1])[facets]
    dofs[dofs >= owned] += on_facet.size
    dofs[cells[:, None], on_facet] = owned + np.arange(on_facet.size).reshape(on_facet.shape)
    added_before = np.cumsum([0, *space.mesh.comm.allgather(on_facet.size)])
    ghosts = index_map.ghosts + added_before[index_map.owners]
    broken = index_map_of(space.mesh.comm, owned + on_facet.size, ghosts, index_map.owners)
    return renumbered(space, dofs, broken)
