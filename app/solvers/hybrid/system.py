"""From the cells to the system for the traces, and back."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from app.discrete.problem import Problem
from app.solvers.hybrid.balancing import BalancingTerms, has_balancing_terms
from app.solvers.hybrid.batch import Condensed, Condenser
from app.solvers.hybrid.corrections import augmentation, trace_modes
from app.solvers.hybrid.elimination import eliminate
from app.solvers.hybrid.multigrid import CoarseSpace
from app.solvers.hybrid.traces import CellTraces, Floating, Numbering, block_matrix
from app.solvers.petsc import Workspace
from groundwork.arrays import Floats
from groundwork.parallel import summed, together
from groundwork.simplex import degree_of, polynomials
from groundwork.stacks import mapped, product, select, transposed


@dataclass(frozen=True)
class Load:
    """One problem's data, condensed onto the traces."""

    problem: Problem
    vector: PETSc.Vec
    batches: Sequence[Condensed]


@dataclass(frozen=True)
class Recovered:
    """The solution that goes with some traces."""

    velocity: Floats
    pressure: Floats
    trace: Floats  # at the sides' points
    flow: float  # the norm of the facets' fluxes, in the system's unit


class TraceSystem:
    """A problem's matrix S for the traces, scaled by `unit` to entries of order one.

    It serves every problem that differs from this one only in its data. All methods are collective.
    """

    def __init__(self, space: Workspace, problem: Problem, multigrid: bool) -> None:
        mesh, size, numbering = problem.mesh, problem.element.trace_modes, Numbering.of(problem)
        self.problem, self._augmentation = problem, augmentation(problem, slice(None))
        self.unit = np.sqrt(np.prod(problem.resistance_range)) / mesh.size ** (mesh.dim - 2)
        self.matrix = block_matrix(space, numbering.blocks, len(numbering.modes), size)
        self.coarse = CoarseSpace(space, problem, numbering) if multigrid else None
        self.balancing = BalancingTerms(problem) if has_balancing_terms(problem) else None
        self._traces = CellTraces(space, numbering.blocks, self.matrix)
        self._condensers: list[Condenser] = []
        with together(mesh.comm):
            self._add_cells(numbering)
        self.matrix.assemble()

        if self.balancing is not None:
            self.balancing.finish(space, numbering.blocks, self.matrix, self.unit)
        self.floating = None
        if problem.pieces.count:
            self._traces.values[problem.pieces.floating < 0] = 0
            constant_load = self._traces.assemble(self.new_vector(space))
            if self.balancing is not None:
                self.balancing.add_to_constant_load(constant_load)
            self.floating = Floating(problem, numbering, self.matrix, constant_load)
        if self.coarse is not None:
            self.coarse.finish(self.floating)
        self.diagonal = space.own(self.matrix.getDiagonal())

    def _add_cells(self, numbering: Numbering) -> None:
        """Eliminate the cells and add up their matrices. Their traces get the loads for c = 1."""
        problem, size = self.problem, self.problem.element.trace_modes
        for batch in eliminate(problem):
            schur, blocks = batch.schur, numbering.blocks[batch.cells]
            schur *= self.unit
            if self.coarse is not None:
                self.coarse.add(batch)
            if self.balancing is not None:
                self.balancing.add(batch)
            if batch.absent is not None:
                np.einsum("nii->ni", schur)[batch.absent] = 1
            values = schur.reshape(len(blocks), -1)
            self.matrix.setValuesBlockedRCV(blocks, blocks, values, addv=True)
            self._traces.values[batch.cells] = self.unit * batch.constant_load
            self._condensers.append(batch.condense)
        if len(unused := numbering.unused[:, None]):
            identity = np.tile(np.eye(size).ravel(), (len(unused), 1))
            self.matrix.setValuesBlockedRCV(unused, unused, identity, addv=True)

    def new_vector(self, space: Workspace) -> PETSc.Vec:
        return space.own(self.matrix.createVecRight())

    def apply(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """y = S x."""
        self.matrix.mult(x, y)
        if self.floating is not None:
            self.floating.unpin(x, y)
        if self.balancing is not None:
            self.balancing.add_to_product(x, y)

    def project(self, residual: PETSc.Vec) -> Floats:
        """Take from a residual what the compatibility constants can meet, and return those."""
        return np.zeros(0) if self.floating is None else self.floating.project(residual)

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """The operator with the compatibility constants eliminated, as PETSc calls it."""
        self.apply(x, y)
        self.project(y)

    def condense(self, space: Workspace, problem: Problem) -> Load:
        """The right-hand side for a problem's data."""
        batches = []
        with together(problem.comm):
            for condense in self._condensers:
                batch, load = condense(problem)
                self._traces.values[batch.cells] = load
                batches.append(batch)
        vector = self._traces.assemble(self.new_vector(space))
        vector.scale(self.unit)
        if self.balancing is not None:
            self.balancing.add_to_load(problem, batches, vector)
        return Load(problem, vector, batches)

    def set_traces(self, pressure: Floats, x: PETSc.Vec, work: PETSc.Vec) -> None:
        """Set x to the traces of a pressure (cell, mode) of any degree, averaged between cells."""
        problem, element, sides = self.problem, self.problem.element, self.problem.mesh.sides
        project = element.trace_basis * element.facet_rule[1][:, None]
        basis = polynomials(degree_of(element.dim, pressure.shape[1]), element.facet_points)
        values = self._traces.values
        values[:] = 1
        count = self._traces.assemble(work)
        np.matmul(pressure, np.hstack(list(transposed(basis) @ project)), out=values)
        curved = np.flatnonzero(problem.walls.kind.is_corrected)
        on_walls = problem.at_images(pressure, curved) @ project
        on_walls *= np.arange(element.trace_modes) < trace_modes(problem)[curved, None]
        self._by_facet[sides.cell[curved], sides.facet[curved]] = on_walls
        self._traces.assemble(x).array[:] /= np.maximum(count.array_r, 1)

    @property
    def _by_facet(self) -> Floats:
        """A view of the cells' traces, (cell, facet, mode)."""
        mesh, modes = self.problem.mesh, self.problem.element.trace_modes
        return self._traces.values.reshape(mesh.count, mesh.dim + 1, modes)

    def recover(
        self, load: Load, x: PETSc.Vec, constants: Floats, residual: PETSc.Vec
    ) -> Recovered:
        """The cells' unknowns, given the traces and compatibility constants. Sets `residual`."""
        problem = load.problem
        mesh, element, size = problem.mesh, problem.element, problem.element.trace_modes
        values, constant = self._traces.gather(x), np.append(constants, 0)[problem.pieces.floating]
        on_sides = self._by_facet[mesh.sides.cell, mesh.sides.facet]
        velocity = np.empty((mesh.count, mesh.dim, element.modes))
        pressure, squares = np.empty((mesh.count, element.pressure_modes)), 0.0
        for batch in load.batches:  # each cell's traces give way to its shares of the residual
            cells, traces = batch.cells, select(values, batch.cells)
            local, pressure[cells], values[cells] = batch.recover(traces, constant[cells])
            squares += np.square(mapped(element.fluxes[::size], local)).sum() / 2
            piola = transposed(mesh.spans(cells)) / mesh.volumes[cells, None, None]
            velocity[cells] = product(piola, local.reshape(len(cells), mesh.dim, -1))
        on_sides += self._augmentation[:, None] * self._by_facet[mesh.sides.cell, mesh.sides.facet]
        if problem.method.scheme == "penalty":
            pressure[:, 0] += problem.weight * constant
        self._traces.assemble(residual).scale(self.unit)
        if self.balancing is not None:
            self.balancing.add_to_residual(problem, velocity, pressure, residual)
        flow = self.unit * summed(mesh.comm, squares) ** 0.5
        return Recovered(velocity, pressure, on_sides @ element.trace_basis.T, flow)
