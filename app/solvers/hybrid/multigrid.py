"""A multilevel preconditioner for the traces.

An incomplete factorization in facet blocks smooths the error; Gauss-Seidel is as fast in 2D,
but stalls on flat tetrahedra. What is left is continuous and linear in each cell, and that
coarse problem goes to MUMPS or, when large, to algebraic multigrid.
"""

from mpi4py import MPI

import dolfinx
import numpy as np
from petsc4py import PETSc

from app.discrete.problem import Problem
from app.solvers.hybrid.elimination import Eliminated
from app.solvers.hybrid.traces import INDEX, Numbering, block_matrix, global_numbers, preallocation
from app.solvers.petsc import Options, Workspace
from groundwork.arrays import Ints
from groundwork.parallel import total
from groundwork.simplex import facet_vertices

DIRECT_BELOW = 5_000  # vertices; MUMPS then sets up faster than algebraic multigrid
RESTART = {2: 8, 3: 30}  # in 2D a longer basis costs memory, and saves no iteration

_CYCLE: Options = {
    "ksp_max_it": 300,
    "pc_type": "mg",
    "pc_use_amat": False,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_ksp_richardson_scale": 0.8,  # undamped, it overshoots where ranks meet
    "mg_levels_pc_type": "bjacobi",  # ILU(0) on each rank
    "mg_coarse_ksp_type": "preonly",
}
_DIRECT: Options = {"mg_coarse_pc_type": "lu", "mg_coarse_pc_factor_mat_solver_type": "mumps"}
_ALGEBRAIC: Options = {
    "mg_coarse_pc_type": "gamg",
    "mg_coarse_pc_gamg_aggressive_coarsening": 0,
    "mg_coarse_pc_gamg_threshold": 0.02,
    "mg_coarse_pc_gamg_coarse_eq_limit": 1500,
    "mg_coarse_pc_gamg_esteig_ksp_max_it": 5,
    "mg_coarse_mg_levels_ksp_type": "richardson",
    "mg_coarse_mg_levels_ksp_max_it": 1,
    "mg_coarse_mg_levels_pc_type": "sor",
}


def _vertex_numbers(problem: Problem) -> Ints:
    """Each local vertex's coarse unknown. The vertices of a rate boundary share one."""
    mesh, walls = problem.mesh, problem.walls
    index_map = mesh.native.topology.index_map(0)
    number = global_numbers(index_map)
    for name in problem.rate_names:
        sides = np.flatnonzero(walls.name == name)
        local = facet_vertices(mesh.dim)[mesh.sides.facet[sides]]
        marks = dolfinx.la.vector(index_map)
        marks.array[mesh.entities(0)[mesh.sides.cell[sides, None], local]] = 1
        marks.scatter_reverse(dolfinx.la.InsertMode.add)
        marks.scatter_forward()
        on = marks.array > 0
        number[on] = total(mesh.comm, number[on].astype(float).min(initial=np.inf), MPI.MIN)
    return number


class CoarseSpace:
    """Continuous P1, with the Galerkin matrix's symmetric part added up cell by cell."""

    def __init__(self, space: Workspace, problem: Problem, numbering: Numbering) -> None:
        mesh, element = problem.mesh, problem.element
        self._space, dim = space, mesh.dim
        self._cycle = _CYCLE | {"ksp_gmres_restart": RESTART[dim]}
        self._vertices = _vertex_numbers(problem)[mesh.entities(0)]
        owned = mesh.native.topology.index_map(0).size_local
        self._matrix = block_matrix(space, self._vertices, owned, 1)

        hats = np.zeros((dim + 1, element.trace_modes, dim + 1))
        for facet, vertices in enumerate(facet_vertices(dim)):
            hats[facet][:, vertices] = element.linear_traces
        self._hats = hats.reshape(-1, dim + 1)
        left = np.einsum("ti,jk->tjik", self._hats, np.eye(dim + 1))
        self._symmetrizer = (left + left.swapaxes(2, 3)).reshape(-1, (dim + 1) ** 2) / 2

        size, count = element.trace_modes, len(numbering.modes)
        facets = mesh.entities(dim - 1)
        ends = np.empty((facets.max(initial=-1) + 1, dim), dtype=INDEX)
        ends[facets] = self._vertices[:, facet_vertices(dim)]
        linear = min(dim, size)
        rows = size * (numbering.first + np.arange(count)[:, None]) + np.arange(linear)
        rows[np.arange(linear) >= numbering.modes[:, None]] = -1  # PETSc skips these
        values = np.tile(element.linear_traces[:linear].ravel(), (count, 1))
        room = np.tile(dim * (np.arange(size) < linear), count)
        shape = ((size * count, None), (owned, None))
        nnz = preallocation(np.minimum(room, owned), room * (mesh.comm.size > 1))
        self._prolongation = space.own(PETSc.Mat().createAIJ(shape, nnz=nnz, comm=mesh.comm))
        if count:
            self._prolongation.setValuesRCV(rows.astype(INDEX), ends[:count], values, addv=True)
        self._prolongation.assemble()

    def add(self, batch: Eliminated) -> None:
        count, traces, _ = batch.schur.shape
        half = (batch.schur.reshape(-1, traces) @ self._hats).reshape(count, -1)
        values = half @ self._symmetrizer
        vertices = self._vertices[batch.cells]
        self._matrix.setValuesRCV(vertices, vertices, values, addv=True)

    def finish(self, springs: PETSc.Vec | None) -> None:
        """Assemble, with the floating pieces' pins. Unused vertices get a unit diagonal."""
        rows = np.arange(*self._matrix.getOwnershipRange(), dtype=INDEX)[:, None]
        if len(rows):
            self._matrix.setValuesRCV(rows, rows, np.zeros(rows.shape), addv=True)
        self._matrix.assemble()
        diagonal = self._space.own(self._matrix.getDiagonal())
        if springs is not None:
            self._prolongation.multTransposeAdd(springs, diagonal, diagonal)
        # With constant traces, different vertex values can give the same trace.
        diagonal.array[:] = np.where(diagonal.array_r == 0, 1, diagonal.array_r * (1 + 1e-13))
        self._matrix.setDiagonal(diagonal)
        self._matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)  # which shortens GAMG's set-up

    @property
    def presets(self) -> Options:
        return self._cycle | (_DIRECT if self._matrix.getSize()[0] < DIRECT_BELOW else _ALGEBRAIC)

    def attach(self, ksp: PETSc.KSP) -> None:
        """Make a solver's preconditioner this cycle."""
        pc = ksp.getPC()
        pc.setType("mg")
        pc.setMGLevels(2)
        pc.setMGInterpolation(1, self._prolongation)
        pc.getMGCoarseSolve().setOperators(self._matrix)
