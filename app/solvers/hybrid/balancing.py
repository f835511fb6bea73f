"""The balancing flux's terms in the traces' equations.

They couple neighbouring cells, so they stay out of the matrix, and are applied beside it. Being
small, they hardly slow its preconditioner.
"""

from collections.abc import Iterable

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from app.discrete.balancing_flux import BalancingFlux
from app.discrete.problem import Problem
from app.solvers.hybrid.batch import Condensed, Eliminated, Unknowns
from app.solvers.hybrid.corrections import trace_modes
from app.solvers.hybrid.traces import CellTraces
from app.solvers.petsc import Workspace
from groundwork.arrays import Floats, Ints


def has_balancing_terms(problem: Problem) -> bool:
    """Whether it enters any equation: it is zero on flat walls, and a given pressure has none."""
    if not problem.has_balancing_flux:
        return False
    curved, balanced = problem.walls.offset.any(), not problem.walls.kind.fixes_pressure.all()
    return all(problem.comm.allreduce(bool(found), MPI.LOR) for found in (curved, balanced))


class BalancingTerms:
    """The sides' losses as functions of the compatibility constant and their cells' traces."""

    def __init__(self, problem: Problem) -> None:
        self._flux, self._problem = BalancingFlux.of(problem), problem
        self._losses = np.zeros((len(self._flux.sides), 4, 1 + len(problem.element.fluxes)))
        modes = trace_modes(problem)[self._flux.sides, None]
        self._tested = np.arange(problem.element.trace_modes) < modes

    def _losses_of(self, batch: Ints, unknowns: Unknowns) -> tuple[Ints, Floats]:
        """The rows of a batch's sides, and their losses for each column of the unknowns."""
        mesh, rows = self._problem.mesh, np.flatnonzero(np.isin(self._flux.cells, batch))
        cells = self._flux.cells[rows]
        velocities, pressures = (own[np.searchsorted(batch, cells)] for own in unknowns)
        piola = mesh.spans(cells) / mesh.volumes[cells, None, None]
        losses = (piola[:, None] @ self._flux.losses[rows]).reshape(-1, 4, velocities.shape[1])
        if self._flux.of_pressures is None:
            return rows, losses @ velocities
        return rows, losses @ velocities + self._flux.of_pressures[rows] @ pressures

    def add(self, batch: Eliminated) -> None:
        """Take in the losses of a batch's sides."""
        if batch.responses is not None:
            rows, losses = self._losses_of(batch.cells, batch.responses)
            self._losses[rows] = losses

    def finish(self, space: Workspace, blocks: Ints, matrix: PETSc.Mat, unit: float) -> None:
        """Connect the terms to a system's vectors."""
        self._traces, self._unit = CellTraces(space, blocks[self._flux.cells], matrix), unit
        self._work = space.own(matrix.createVecRight())

    def _add_moments(self, losses: Floats, vector: PETSc.Vec) -> None:
        """Add ⟨m, η⟩ to a vector, for the balancing flux m that makes up some losses."""
        facet = self._problem.mesh.sides.facet[self._flux.sides]
        shares = self._traces.values.reshape(len(facet), 4, self._tested.shape[1])
        shares[:] = 0
        shares[np.arange(len(facet)), facet] = self._flux.moments(losses) * self._tested
        vector.axpy(self._unit, self._traces.assemble(self._work))

    def add_to_load(self, problem: Problem, batches: Iterable[Condensed], load: PETSc.Vec) -> None:
        losses = self._flux.of_source(problem.source.gaps)
        for batch in batches:
            if batch.unknowns is not None:
                rows, own = self._losses_of(batch.cells, batch.unknowns)
                losses[rows] += own[..., 0]
        self._add_moments(losses, load)

    def add_to_constant_load(self, load: PETSc.Vec) -> None:
        floats = self._problem.pieces.floating[self._flux.cells, None] >= 0
        self._add_moments(-self._losses[:, :, 0] * floats, load)

    def add_to_product(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._add_moments(
            -np.einsum("nvt,nt->nv", self._losses[:, :, 1:], self._traces.gather(x)), y
        )

    def add_to_residual(
        self, problem: Problem, velocity: Floats, pressure: Floats, residual: PETSc.Vec
    ) -> None:
        self._add_moments(self._flux.of_solution(problem, velocity, pressure), residual)
