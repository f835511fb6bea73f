"""A solution's coefficients as DOLFINx functions."""

import dolfinx
import numpy as np

from groundwork.arrays import Floats, groups
from groundwork.simplex import barycentric, degree_of, polynomials


def nodal_function(
    dolfinx_mesh: dolfinx.mesh.Mesh, vertices: Floats, coefficients: Floats, name: str
) -> dolfinx.fem.Function:
    """A discontinuous Lagrange function from coefficients (cell, [component,] mode).

    The coefficients refer to cells with the given `vertices`, which are the mesh's owned cells
    with their vertices in any order.
    """
    dim = dolfinx_mesh.topology.dim
    degree = degree_of(dim, coefficients.shape[-1])
    space = dolfinx.fem.functionspace(dolfinx_mesh, ("DG", degree, coefficients.shape[1:-1]))
    function = dolfinx.fem.Function(space, name=name)
    count = len(coefficients)
    theirs = dolfinx_mesh.geometry.x[dolfinx_mesh.geometry.dofmaps[0][:count], :dim]
    distances = np.abs(theirs[:, :, None] - vertices[:, None]).sum(axis=3)
    orders, which = np.unique(distances.argmin(axis=2), axis=0, return_inverse=True)
    nodes = barycentric(np.asarray(space.element.interpolation_points))
    values = function.x.array.reshape(-1, space.dofmap.bs)
    for index, cells in groups(which.ravel()):
        table = polynomials(degree, nodes @ np.eye(dim + 1)[orders[index], 1:])
        nodal = coefficients[cells].reshape(len(cells), space.dofmap.bs, -1) @ table.T
        values[space.dofmap.list[cells]] = nodal.transpose(0, 2, 1)
    function.x.scatter_forward()
    return function
