"""From the cells to the system for the traces, and back."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from app.discrete.problem import Problem
from app.solvers.hybrid.corrections import augmentation
from app.solvers.hybrid.elimination import Recovery, eliminate
from app.solvers.hybrid.multigrid import CoarseSpace
from app.solvers.hybrid.spilling import SpillTerms, has_spill_terms
from app.solvers.hybrid.traces import CellTraces, Floating, Numbering, block_matrix
from app.solvers.petsc import Workspace
from groundwork.arrays import Floats, Ints
from groundwork.parallel import summed, together
from groundwork.simplex import edges


@dataclass(frozen=True)
class TraceSystem:
    """The system of some problems that share a matrix, scaled by `unit` to entries of order one."""

    problems: Sequence[Problem]
    matrix: PETSc.Mat
    loads: Sequence[PETSc.Vec]
    floating: Floating | None
    spill: SpillTerms | None
    traces: CellTraces
    coarse: CoarseSpace | None
    recoveries: list[tuple[Ints, Recovery]]
    unit: float

    def apply(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """y = S x."""
        self.matrix.mult(x, y)
        if self.floating is not None:
            self.floating.unpin(x, y)
        if self.spill is not None:
            self.spill.add_to_product(x, y)

    def project(self, vector: PETSc.Vec) -> Floats:
        """Take from a residual what the floating pieces' drifts can meet, and return those."""
        return np.zeros(0) if self.floating is None else self.floating.project(vector)

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """The operator with the drifts eliminated, as PETSc calls it."""
        self.apply(x, y)
        self.project(y)


@dataclass(frozen=True)
class Recovered:
    """The solution that goes with some traces."""

    velocity: Floats
    pressure: Floats
    trace: Floats  # at the sides' points
    flow: float  # the norm of the facets' fluxes, in the system's unit


def assemble(space: Workspace, problems: Sequence[Problem], multigrid: bool) -> TraceSystem:
    """Eliminate the cells, and add up their matrices and loads."""
    problem = problems[0]
    mesh, size = problem.mesh, problem.element.trace_modes
    numbering = Numbering.of(problem)
    matrix = block_matrix(space, numbering.blocks, len(numbering.modes), size)
    coarse = CoarseSpace(space, problem, numbering) if multigrid else None
    spill = SpillTerms(problem, len(problems)) if has_spill_terms(problem) else None
    unit = np.sqrt(np.prod(problem.resistance_range)) / mesh.size ** (mesh.dim - 2)
    drift_shares = np.zeros((mesh.count, (mesh.dim + 1) * size))
    shares, recoveries = np.zeros((*drift_shares.shape, len(problems))), []
    with together(mesh.comm):
        for batch in eliminate(problems):
            schur, blocks = batch.schur, numbering.blocks[batch.cells]
            schur *= unit
            if coarse is not None:
                coarse.add(batch)
            if spill is not None:
                spill.add(batch)
            if batch.absent is not None:
                np.einsum("nii->ni", schur)[batch.absent] = 1
            matrix.setValuesBlockedRCV(blocks, blocks, schur.reshape(len(blocks), -1), addv=True)
            shares[batch.cells] = unit * batch.load
            drift_shares[batch.cells] = unit * batch.drift_load
            recoveries.append((batch.cells, batch.recover))
        if len(unused := numbering.unused[:, None]):
            identity = np.tile(np.eye(size).ravel(), (len(unused), 1))
            matrix.setValuesBlockedRCV(unused, unused, identity, addv=True)
    matrix.assemble()

    traces, floating = CellTraces(space, numbering.blocks, matrix), None
    loads = [traces.assemble(shares[..., index]) for index in range(len(problems))]
    if spill is not None:
        spill.finish(space, numbering.blocks, matrix, unit)
        for index, load in enumerate(loads):
            spill.add_to_load(index, problems[index], load)
    if problem.pieces.count:
        drift_shares[problem.pieces.floating < 0] = 0
        drift_load = traces.assemble(drift_shares)
        if spill is not None:
            spill.add_to_drift_load(drift_load)
        floating = Floating(problem, numbering, matrix, drift_load)
    if coarse is not None:
        coarse.finish(floating)
    return TraceSystem(problems, matrix, loads, floating, spill, traces, coarse, recoveries, unit)


def recover_fields(
    system: TraceSystem, index: int, x: PETSc.Vec, drifts: Floats, residual: PETSc.Vec
) -> Recovered:
    """A problem's unknowns, given the traces and the floating pieces' drifts. Sets `residual`."""
    problem = system.problems[index]
    mesh, element, size = problem.mesh, problem.element, problem.element.trace_modes
    traces, drift = system.traces.gather(x), np.append(drifts, 0)[problem.pieces.floating]
    velocity = np.empty((mesh.count, mesh.dim, element.modes))
    pressure, shares = np.empty((mesh.count, element.pressure_modes)), np.empty_like(traces)
    squares = 0.0
    for cells, recover in system.recoveries:
        local, pressure[cells], shares[cells] = recover(index, traces[cells], drift[cells])
        squares += np.square(local @ element.fluxes[::size].T).sum() / 2
        piola = edges(mesh.vertices(cells)).transpose(0, 2, 1) / mesh.volumes[cells, None, None]
        velocity[cells] = piola @ local.reshape(len(cells), mesh.dim, -1)
    on_sides, missed = (
        values.reshape(-1, mesh.dim + 1, size)[mesh.sides.cell, mesh.sides.facet]
        for values in (traces, shares)
    )
    on_sides += augmentation(problem, slice(None))[:, None] * missed
    if problem.method.scheme == "penalty":
        pressure[:, 0] += problem.weight * drift
    system.traces.assemble(shares, residual).scale(system.unit)
    if system.spill is not None:
        spill = system.spill.spill
        system.spill.add_moments(spill.of_velocity(velocity) + spill.of_source(problem), residual)
    flow = system.unit * summed(mesh.comm, squares) ** 0.5
    return Recovered(velocity, pressure, on_sides @ element.trace_basis.T, flow)
