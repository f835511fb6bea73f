"""The coordinates in which a rock is isotropic, and how far meshes follow them."""

import numpy as np

from app.case.physics.model import Physics
from app.discrete.cells import anisotropies, by_material
from app.solvers.choice import MOST_ANISOTROPY
from groundwork.arrays import Floats
from groundwork.parallel import largest, summed, together, total
from meshes.distributed import FlowMesh
from meshes.refining.warping import Warp

# The anisotropy that a warp leaves to multigrid, at half as many iterations again. The cells
# are shorter for it, and so do better by data that vary along them.
LEFT = 6
LONGEST = 40  # a cell's length over its width


def _resistivities(mesh: FlowMesh, physics: Physics) -> Floats:
    """R at the cells' centres. Collective."""
    values = np.empty((mesh.count, mesh.dim, mesh.dim))
    with together(mesh.comm):
        for material, cells in by_material(mesh, physics, mesh.dim**2):
            values[cells] = material.resistivity(mesh.vertices(cells).mean(axis=1))
    return values


def _typical(mesh: FlowMesh, resistivities: Floats) -> tuple[Floats, Floats]:
    """The eigenvalues and axes of the mean of log R, less its isotropic part. Collective."""
    values, axes = np.linalg.eigh(resistivities)
    logarithms = np.log(values) - np.log(values).mean(axis=1, keepdims=True)
    mean = np.einsum("n,nia,na,nja->ij", mesh.volumes, axes, logarithms, axes)
    mean = total(mesh.comm, mean) / summed(mesh.comm, mesh.volumes)
    values, axes = np.linalg.eigh(mean.round(3))  # which any number of ranks agrees on
    return values, axes


def isotropic_warp(mesh: FlowMesh, physics: Physics) -> Floats:
    """The change of coordinates in which the typical permeability is isotropic. Collective."""
    logarithms, axes = _typical(mesh, _resistivities(mesh, physics))
    return axes * np.exp(logarithms / 2)


def warp_for_multigrid(mesh: FlowMesh, physics: Physics) -> Warp | None:
    """How to warp a 2D mesh, if multigrid would stall on this one, but not then. Collective."""
    if physics.is_isotropic:
        return None
    resistivities = _resistivities(mesh, physics)
    logarithms, axes = _typical(mesh, resistivities)
    aspect = np.clip(np.sqrt(np.exp(np.ptp(logarithms)) / LEFT), 1, LONGEST)
    matrix = axes * aspect ** np.array([-0.5, 0.5]) @ axes.T
    before, after = (largest(mesh.comm, anisotropies(resistivities, w)) for w in (None, matrix))
    if not after <= MOST_ANISOTROPY[2] < before:
        return None
    if all(material.source.constant is not None for material in physics.materials):
        return Warp(matrix)
    warning = (
        f"The cells are shaped to suit the permeability, and are {aspect**0.5:.2g} times "
        "mesh.size long. A source that varies along them is less well resolved: for even cells "
        "and a slower solve, set mesh.direct = true."
    )
    return Warp(matrix, (warning,))
