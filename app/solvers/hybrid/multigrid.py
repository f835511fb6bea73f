"""A multilevel preconditioner for the traces.

An incomplete factorization in facet blocks smooths the error; Gauss-Seidel is as fast in 2D,
but stalls on flat tetrahedra. What is left is continuous and linear in each cell, and that
coarse problem goes to `coarse`.
"""

from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from app.discrete.problem import Problem
from app.solvers.hybrid.batch import Eliminated
from app.solvers.hybrid.coarse import MILD, CoarseSolver
from app.solvers.hybrid.traces import INDEX, Floating, Numbering, block_matrix, preallocation
from app.solvers.petsc import Options, Workspace
from groundwork.arrays import Floats, Ints, Mask, batches
from groundwork.parallel import total
from groundwork.simplex import facet_vertices
from meshes.distributed import global_numbers
from meshes.nodes import Nodes, both_sides

# The flexible kind keeps the cycles' results. Plain GMRES would end each solve with one cycle more.
# A high contrast needs the long basis: with 8 vectors it can take ten times the iterations.
_GMRES: Options = {"ksp_type": "fgmres", "ksp_gmres_restart": 30}
# Where each cycle gains a digit, a short basis will do. GCR restarts at no cost.
_GCR: Options = {"ksp_type": "gcr", "ksp_gcr_restart": 4}
# In 2D the multiplier scheme is so nearly symmetric that conjugate gradients, which need no basis,
# take no more iterations than GMRES. Under the penalty scheme, and in 3D, they can stall.
_CG: Options = {
    "ksp_type": "fcg",
    "ksp_fcg_mmax": 1,
    "ksp_fcg_truncation_type": "standard",
    "ksp_norm_type": "unpreconditioned",
}

_CYCLE: Options = {
    "ksp_max_it": 300,
    "pc_type": "mg",
    "pc_use_amat": False,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_ksp_richardson_scale": 0.8,  # undamped, it overshoots
    "mg_levels_pc_type": "bjacobi",  # ILU(0) on each rank
}
# A flat tetrahedron couples its facets strongly, also where they belong to different ranks. With
# a layer of overlap, the iterations are as on one rank. It costs a copy of the matrix.
_OVERLAPPING: Options = {"mg_levels_pc_type": "asm"}


def _method(problem: Problem, is_geometric: bool) -> Options:
    """The Krylov method, given whether the coarse problem goes down through coarser meshes."""
    if problem.mesh.dim == 3 or problem.derivative is not None:
        return _GMRES
    if problem.method.scheme == "multiplier":
        return _CG
    easy = is_geometric and problem.physics.is_isotropic and problem.contrast <= MILD
    return _GCR if easy else _GMRES


def _vertex_numbers(problem: Problem, vertices: Nodes) -> Ints:
    """Each cell's vertices' coarse unknowns. The vertices of a rate boundary share one."""
    mesh, rate = problem.mesh, np.flatnonzero(problem.walls.kind.has_rate)
    number = global_numbers(vertices.index_map)
    if len(problem.rate_names):
        on_rate = vertices.of_sides(mesh.sides.select(rate))
        names = np.broadcast_to(problem.walls.name[rate, None], on_rate.shape).astype(float)
        count = vertices.tally(on_rate)
        on = np.flatnonzero(count)
        # Where two wells touch, the vertex may go with neither. A preconditioner can bear that.
        name = np.rint(vertices.sums(on_rate, names)[on] / count[on]).astype(int)
        lowest = np.full(len(problem.conditions), np.inf)
        np.minimum.at(lowest, name, number[on])
        number[on] = total(mesh.comm, lowest, MPI.MIN)[name]
    return number[vertices.of_cells].astype(INDEX)


@dataclass(frozen=True)
class _LeakyCells:
    """The cells on leaky barriers. A trace there is the mean of the two sides' pressures."""

    cells: Ints
    leaky: Mask  # (cell, facet)
    vertices: Ints  # each cell's own coarse unknowns, and then for each facet those beyond, or -1

    @classmethod
    def of(cls, problem: Problem, vertices: Ints) -> "_LeakyCells":
        dim, sides = (
            problem.mesh.dim,
            problem.mesh.sides.select(np.flatnonzero(problem.walls.kind.has_resistance)),
        )
        own = vertices[sides.cell[:, None], facet_vertices(dim)[sides.facet]]
        cells, row = np.unique(sides.cell, return_inverse=True)
        beyond = np.full((len(cells), dim + 1, dim), -1)
        beyond[row, sides.facet] = both_sides(problem.mesh, sides, own.astype(float)) - own
        every = np.hstack([vertices[cells], beyond.reshape(-1, (dim + 1) * dim)])
        return cls(cells, beyond[..., 0] >= 0, every.astype(INDEX))

    def hats(self, rows: Ints, plain: Floats) -> Floats:
        """The traces of some cells' coarse functions, given those of an ordinary cell."""
        corners = plain.shape[1]
        by_facet = plain.reshape(corners, -1, corners)
        halves = self.leaky[rows, :, None, None] / 2
        linear = by_facet[-1, :, :-1]  # the last facet has all vertices but the last
        beyond = np.einsum("fg,tv->ftgv", np.eye(corners), linear).reshape(corners, len(linear), -1)
        hats = np.concatenate([(1 - halves) * by_facet, halves * beyond], axis=3)
        return hats.reshape(len(rows), len(plain), -1)


def _facet_ends(problem: Problem, numbering: Numbering, vertices: Ints) -> Ints:
    """The coarse unknowns at the vertices of each of this rank's blocks; -1 for an unused one."""
    mesh, on_facet = problem.mesh, facet_vertices(problem.mesh.dim)
    count = max(numbering.local.max(initial=-1) + 1, len(numbering.modes))
    ends = np.full((count, mesh.dim), -1, INDEX)
    for cells in batches(mesh.count, on_facet.size):
        ends[numbering.local[cells]] = vertices[cells][:, on_facet]
    return ends


def _empty_prolongation(problem: Problem, columns: Ints, owned: int) -> PETSc.Mat:
    """A matrix with room for so many columns in the linear modes of each owned block."""
    size = problem.element.trace_modes
    room = (columns[:, None] * (np.arange(size) < problem.mesh.dim)).ravel()
    nnz = preallocation(np.minimum(room, owned), room)
    return PETSc.Mat().createAIJ(((len(room), None), (owned, None)), nnz=nnz, comm=problem.comm)


def _prolongation(problem: Problem, numbering: Numbering, vertices: Ints, owned: int) -> PETSc.Mat:
    """From the coarse unknowns to the traces. On a leaky barrier, each side gives half."""
    mesh, size, count = problem.mesh, problem.element.trace_modes, len(numbering.modes)
    leaky = mesh.sides.select(np.flatnonzero(problem.walls.kind.has_resistance))
    ends = _facet_ends(problem, numbering, vertices)
    is_leaky = np.isin(np.arange(len(ends)), numbering.local[leaky.cell, leaky.facet])
    ends[is_leaky] = -1  # PETSc skips negative numbers
    matrix = _empty_prolongation(problem, mesh.dim * (1 + is_leaky[:count]), owned)

    linear = np.arange(min(mesh.dim, size), dtype=INDEX)
    hats = problem.element.linear_traces[linear].ravel()
    for own in batches(count, len(hats)):
        rows = size * (numbering.first + np.arange(own.start, own.stop, dtype=INDEX)[:, None])
        rows = np.where(linear < numbering.modes[own, None], rows + linear, -1)
        matrix.setValuesRCV(rows, ends[own], np.tile(hats, (len(rows), 1)), addv=True)
    if len(leaky):
        rows = size * numbering.blocks[leaky.cell, leaky.facet][:, None] + linear
        columns = vertices[leaky.cell[:, None], facet_vertices(mesh.dim)[leaky.facet]]
        matrix.setValuesRCV(rows, columns, np.tile(hats / 2, (len(rows), 1)), addv=True)
    matrix.assemble()
    return matrix


class CoarseSpace:
    """P1, broken along barriers. The Galerkin matrix's symmetric part is added up by cells."""

    def __init__(self, space: Workspace, problem: Problem, numbering: Numbering) -> None:
        mesh, element = problem.mesh, problem.element
        self._space, self._problem, dim = space, problem, mesh.dim
        nodes = problem.nodes(1, problem.walls.kind.is_barrier)
        self._vertices, owned = _vertex_numbers(problem, nodes), nodes.index_map.size_local
        self._leaky = _LeakyCells.of(problem, self._vertices)
        self._matrix = block_matrix(space, self._vertices, owned, 1, self._leaky.vertices)

        hats = np.zeros((dim + 1, element.trace_modes, dim + 1))
        for facet, vertices in enumerate(facet_vertices(dim)):
            hats[facet][:, vertices] = element.linear_traces
        self._hats = hats.reshape(-1, dim + 1)
        left = np.einsum("ti,jk->tjik", self._hats, np.eye(dim + 1))
        self._symmetrizer = (left + left.swapaxes(2, 3)).reshape(-1, (dim + 1) ** 2) / 2
        self._prolongation = space.own(_prolongation(problem, numbering, self._vertices, owned))

    def add(self, batch: Eliminated) -> None:
        count, traces, _ = batch.schur.shape
        half = (batch.schur.reshape(-1, traces) @ self._hats).reshape(count, -1)
        values = half @ self._symmetrizer
        if len(rows := np.flatnonzero(np.isin(batch.cells, self._leaky.cells))):
            values[rows] = 0
            own = np.searchsorted(self._leaky.cells, batch.cells[rows])
            hats, wide = self._leaky.hats(own, self._hats), self._leaky.vertices[own]
            product = hats.transpose(0, 2, 1) @ batch.schur[rows] @ hats
            product = (product + product.transpose(0, 2, 1)).reshape(len(rows), -1) / 2
            self._matrix.setValuesRCV(wide, wide, product, addv=True)
        vertices = self._vertices[batch.cells]
        self._matrix.setValuesRCV(vertices, vertices, values, addv=True)

    def finish(self, floating: Floating | None) -> None:
        """Assemble, with the floating pieces' pins. Unused vertices get a unit diagonal."""
        rows = np.arange(*self._matrix.getOwnershipRange(), dtype=INDEX)[:, None]
        if len(rows):
            self._matrix.setValuesRCV(rows, rows, np.zeros(rows.shape), addv=True)
        self._matrix.assemble()
        diagonal = self._space.own(self._matrix.getDiagonal())
        if floating is not None:
            springs = floating.springs()
            self._prolongation.multTransposeAdd(springs, diagonal, diagonal)
            springs.destroy()
        # With constant traces, different vertex values can give the same trace.
        self._used = diagonal.array_r != 0
        diagonal.array[:] = np.where(self._used, diagonal.array_r * (1 + 1e-13), 1)
        self._matrix.setDiagonal(diagonal)
        self._matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)  # which shortens GAMG's set-up

    def krylov(
        self, space: Workspace, operator: PETSc.Mat, matrix: PETSc.Mat, prefix: str
    ) -> PETSc.KSP:
        """A Krylov method with this cycle as its preconditioner."""
        below = CoarseSolver(space, self._problem, self._used)
        dim, method = self._problem.mesh.dim, _method(self._problem, below.is_geometric)
        cycle = _CYCLE | _OVERLAPPING if dim == 3 and space.comm.size > 1 else _CYCLE
        ksp = space.krylov(operator, matrix, method | cycle | below.presets, prefix)
        pc = ksp.getPC()
        pc.setType("mg")
        pc.setMGLevels(2)
        pc.setMGInterpolation(1, self._prolongation)
        pc.getMGCoarseSolve().setOperators(self._matrix)
        below.attach(pc.getMGCoarseSolve().getPC())
        return ksp
