"""How multigrid solves its coarse problem, which is continuous and linear in each cell."""

import math

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from app.discrete.problem import Problem
from app.solvers.hybrid.traces import INDEX
from app.solvers.petsc import MUMPS, Options, Workspace
from groundwork.arrays import Mask
from groundwork.parallel import summed
from groundwork.simplex import diameter, measure
from meshes.distributed import FlowMesh, Halving

DIRECT_BELOW = 5_000  # vertices; MUMPS then sets up faster than algebraic multigrid
MILD = 100  # a contrast in permeability that does no harm where coarse cells cut across it
SLENDER = 2.0  # a cell's diameter over the side of a cube of d! times its volume; 1.1 if regular
# The weight of a vertex without an unknown. With zero, a rate boundary's corner could have no
# equation on a coarser mesh.
FAINT = 1e-6

_SMOOTHER: Options = {
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
}
_ALGEBRAIC: Options = _SMOOTHER | {
    "pc_type": "gamg",
    "pc_gamg_aggressive_coarsening": 0,
    "pc_gamg_threshold": 0.02,
    "pc_gamg_coarse_eq_limit": 1500,
    "pc_gamg_esteig_ksp_max_it": 5,
}
_GEOMETRIC: Options = _SMOOTHER | {"pc_type": "mg", "pc_mg_galerkin": "both"}


def _on_coarse_level(options: Options) -> Options:
    nested = options | {"ksp_type": "preonly"}
    return {f"mg_coarse_{name}": value for name, value in nested.items()}


def _interpolation(comm: MPI.Comm, halving: Halving, used: Mask) -> PETSc.Mat:
    """Linear interpolation from the mesh before a halving, to the vertices that are `used`."""
    low, high = np.minimum(*halving.ends.T), np.maximum(*halving.ends.T)
    lengths = 1 + (low < high)
    starts = np.append(0, np.cumsum(lengths)).astype(INDEX)
    columns = np.column_stack([low, high])[np.arange(2) < lengths[:, None]].astype(INDEX)
    values = np.repeat(np.where(used, 1, FAINT) / lengths, lengths)
    shape = ((len(used), None), (halving.coarse_count, None))
    return PETSc.Mat().createAIJ(shape, csr=(starts, columns, values), comm=comm)


def _mean_slenderness(mesh: FlowMesh) -> float:
    """Of the first mesh's cells, by one child of each, and after any warp. Collective."""
    cells = mesh.vertices(slice(None, None, 2 ** (mesh.dim * len(mesh.ancestry))))
    cells = cells if mesh.warp is None else cells @ mesh.warp
    ratios = diameter(cells) / (math.factorial(mesh.dim) * measure(cells)) ** (1 / mesh.dim)
    return summed(mesh.comm, ratios) / summed(mesh.comm, len(ratios))


def _coarser_meshes_serve(problem: Problem) -> bool:
    """Only GAMG adapts to barriers, to flat cells and to contrast within a region. Collective."""
    mesh = problem.mesh
    if not mesh.ancestry or summed(mesh.comm, problem.walls.kind.is_barrier):
        return False
    by_regions = all(material.uniform for material in problem.physics.materials)
    by_regions &= problem.cells.frozen_resistivity is None
    return (by_regions or problem.contrast <= MILD) and _mean_slenderness(mesh) < SLENDER


class CoarseSolver:
    """Down through the meshes that this one was refined from, if any, and then MUMPS or GAMG.

    `used` tells which of this rank's vertices have an unknown.
    """

    def __init__(self, space: Workspace, problem: Problem, used: Mask) -> None:
        comm, self._interpolations = problem.comm, []
        size = summed(comm, len(used))
        for halving in reversed(problem.mesh.ancestry if _coarser_meshes_serve(problem) else ()):
            if size < DIRECT_BELOW:
                break
            self._interpolations.append(space.own(_interpolation(comm, halving, used)))
            size, used = summed(comm, halving.coarse_count), np.ones(halving.coarse_count, bool)
        self.presets = _on_coarse_level(MUMPS if size < DIRECT_BELOW else _ALGEBRAIC)
        if self.is_geometric:
            self.presets = _on_coarse_level(_GEOMETRIC | self.presets)

    @property
    def is_geometric(self) -> bool:
        """Whether it uses coarser meshes."""
        return bool(self._interpolations)

    def attach(self, pc: PETSc.PC) -> None:
        """Give the coarse problem's preconditioner its levels."""
        if self.is_geometric:
            pc.setType("mg")
            pc.setMGLevels(len(self._interpolations) + 1)
            for level, matrix in enumerate(reversed(self._interpolations), start=1):
                pc.setMGInterpolation(level, matrix)
