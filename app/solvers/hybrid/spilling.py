"""The spill's terms in the traces' equations. They couple neighbouring cells, so they stay out of
the matrix, and are applied beside it. Being small, they hardly slow its preconditioner."""

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from app.discrete.problem import Problem
from app.discrete.spill import Spill
from app.solvers.hybrid.corrections import trace_modes
from app.solvers.hybrid.elimination import Eliminated
from app.solvers.hybrid.traces import CellTraces
from app.solvers.petsc import Workspace
from groundwork.arrays import Floats, Ints
from groundwork.simplex import edges


def has_spill_terms(problem: Problem) -> bool:
    """Whether the spill can enter an equation: flat walls have none, and pressures need none."""
    if not problem.spills:
        return False
    curved, balanced = problem.walls.offset.any(), not problem.walls.kind.fixes_pressure.all()
    return all(problem.comm.allreduce(bool(found), MPI.LOR) for found in (curved, balanced))


class SpillTerms:
    """The sides' losses as functions of the data, the drift and their cells' traces."""

    def __init__(self, problem: Problem, problems: int) -> None:
        self.spill, self._problems = Spill.of(problem), problems
        columns = problems + 1 + len(problem.element.fluxes)
        self._losses = np.zeros((len(self.spill.sides), 4, columns))
        modes = trace_modes(problem)[self.spill.sides, None]
        self._tested = np.arange(problem.element.trace_modes) < modes

    def add(self, batch: Eliminated) -> None:
        """Take in the losses of a batch's sides."""
        mesh, rows = self.spill.problem.mesh, np.flatnonzero(np.isin(self.spill.cells, batch.cells))
        if batch.velocities is not None and len(rows):
            cells = self.spill.cells[rows]
            piola = edges(mesh.vertices(cells)) / mesh.volumes[cells, None, None]
            losses = (piola[:, None] @ self.spill.losses[rows]).reshape(len(rows), 4, -1)
            self._losses[rows] = losses @ batch.velocities[np.searchsorted(batch.cells, cells)]

    def finish(self, space: Workspace, blocks: Ints, matrix: PETSc.Mat, unit: float) -> None:
        """Connect the terms to a system's vectors."""
        self._traces, self._unit = CellTraces(space, blocks[self.spill.cells], matrix), unit
        self._work = space.own(matrix.createVecRight())

    def add_moments(self, losses: Floats, vector: PETSc.Vec, factor: float = 1.0) -> None:
        """Add a multiple of ⟨m, η⟩ to a vector, for the spill m that makes up some losses."""
        facet = self.spill.problem.mesh.sides.facet[self.spill.sides]
        shares = np.zeros((len(facet), 4, self._tested.shape[1]))
        shares[np.arange(len(facet)), facet] = self.spill.moments(losses) * self._tested
        vector.axpy(factor * self._unit, self._traces.assemble(shares, self._work))

    def add_to_load(self, index: int, problem: Problem, load: PETSc.Vec) -> None:
        self.add_moments(self._losses[:, :, index] + self.spill.of_source(problem), load)

    def add_to_drift_load(self, drift_load: PETSc.Vec) -> None:
        floats = self.spill.problem.pieces.floating[self.spill.cells, None] >= 0
        self.add_moments(self._losses[:, :, self._problems] * floats, drift_load, -1)

    def add_to_product(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        by_trace = self._losses[:, :, self._problems + 1 :]
        self.add_moments(np.einsum("nvt,nt->nv", by_trace, self._traces.gather(x)), y, -1)
