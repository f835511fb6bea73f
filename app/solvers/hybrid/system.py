"""From the cells to the system for the traces, and back."""

from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from app.discrete.problem import Problem
from app.solvers.hybrid.elimination import Recovery, eliminate
from app.solvers.hybrid.multigrid import CoarseSpace
from app.solvers.hybrid.traces import CellTraces, Floating, Numbering, block_matrix
from app.solvers.petsc import Workspace
from groundwork.arrays import Floats, Ints
from groundwork.parallel import together, total
from groundwork.simplex import edges


@dataclass(frozen=True)
class TraceSystem:
    """The assembled trace system, scaled by `unit` so that its entries are of order one."""

    matrix: PETSc.Mat
    load: PETSc.Vec
    floating: Floating | None
    traces: CellTraces
    coarse: CoarseSpace | None
    recoveries: list[tuple[Ints, Recovery]]
    unit: float
    head: float  # the norm of the traces that could hold the body force in balance


@dataclass(frozen=True)
class Recovered:
    """The solution that goes with some traces."""

    velocity: Floats
    pressure: Floats
    trace: Floats  # at the sides' points
    flow: float  # the norm of the facets' fluxes, in the system's unit


def assemble(space: Workspace, problem: Problem, multigrid: bool) -> TraceSystem:
    """Eliminate the cells, and add up their matrices and loads."""
    mesh, size = problem.mesh, problem.element.trace_modes
    numbering = Numbering.of(problem)
    matrix = block_matrix(space, numbering.blocks, len(numbering.modes), size)
    coarse = CoarseSpace(space, problem, numbering) if multigrid else None
    unit = np.sqrt(np.prod(problem.resistance_range)) / mesh.size ** (mesh.dim - 2)
    load, drift_load = np.zeros((2, mesh.count, (mesh.dim + 1) * size))
    recoveries = []
    with together(mesh.comm):
        for batch in eliminate(problem):
            schur, blocks = batch.schur, numbering.blocks[batch.cells]
            schur *= unit
            if coarse is not None:
                coarse.add(batch)
            if batch.absent is not None:
                np.einsum("nii->ni", schur)[batch.absent] = 1
            matrix.setValuesBlockedRCV(blocks, blocks, schur.reshape(len(blocks), -1), addv=True)
            load[batch.cells], drift_load[batch.cells] = unit * batch.load, unit * batch.drift_load
            recoveries.append((batch.cells, batch.recover))
        if len(unused := numbering.unused[:, None]):
            identity = np.tile(np.eye(size).ravel(), (len(unused), 1))
            matrix.setValuesBlockedRCV(unused, unused, identity, addv=True)
    matrix.assemble()
    traces, floating = CellTraces(space, numbering, matrix), None
    if problem.pieces.count:
        drift_load[problem.pieces.floating < 0] = 0
        floating = Floating(problem, numbering, matrix, traces.assemble(drift_load))
        space.own(floating.springs)
    if coarse is not None:
        coarse.finish(None if floating is None else floating.springs)
    force = problem.cells.body_force
    head = (
        mesh.radius * float(total(mesh.comm, 0 if force is None else np.square(force).sum())) ** 0.5
    )
    return TraceSystem(
        matrix, traces.assemble(load), floating, traces, coarse, recoveries, unit, head
    )


def project(system: TraceSystem, vector: PETSc.Vec) -> Floats:
    """Take from a residual what the floating pieces' drifts can meet, and return those."""
    return np.zeros(0) if system.floating is None else system.floating.project(vector)


def recover_fields(
    problem: Problem, system: TraceSystem, x: PETSc.Vec, drifts: Floats, residual: PETSc.Vec
) -> Recovered:
    """The cells' unknowns, given the traces and the floating pieces' drifts. Sets `residual`."""
    mesh, element, size = problem.mesh, problem.element, problem.element.trace_modes
    traces, drift = system.traces.gather(x), np.append(drifts, 0)[problem.pieces.floating]
    on_sides = traces.reshape(-1, mesh.dim + 1, size)[mesh.sides.cell, mesh.sides.facet]
    velocity = np.empty((mesh.count, mesh.dim, element.modes))
    pressure, shares = np.empty((mesh.count, element.pressure_modes)), np.empty_like(traces)
    squares = 0.0
    for cells, recover in system.recoveries:
        local, pressure[cells], shares[cells] = recover(traces[cells], drift[cells])
        squares += np.square(local @ element.fluxes[::size].T).sum() / 2
        piola = edges(mesh.vertices(cells)).transpose(0, 2, 1) / mesh.volumes[cells, None, None]
        velocity[cells] = piola @ local.reshape(len(cells), mesh.dim, -1)
    if problem.method.scheme == "penalty":
        pressure[:, 0] += problem.weight * drift
    system.traces.assemble(shares, residual).scale(system.unit)
    flow = system.unit * float(np.sqrt(total(mesh.comm, squares)))
    return Recovered(velocity, pressure, on_sides @ element.trace_basis.T, flow)
