"""The global system for the traces: its numbering, assembly and floating pieces."""

from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from app.discrete.problem import Problem
from app.solvers.hybrid.corrections import trace_modes
from app.solvers.petsc import Workspace
from groundwork.arrays import Floats, Ints, sum_by
from groundwork.parallel import total, wins

INDEX = PETSc.IntType
# What pinning adds to a diagonal entry, relative to it. More gives the pressure a local dip that
# the coarse levels cannot represent. Much less is outweighed by the corrections' asymmetry.
SPRING = 0.1


def preallocation(own: Ints, others: Ints) -> tuple[Ints, Ints] | tuple[int, int]:
    """Row lengths for PETSc, which would take empty arrays for none and then hang."""
    return (np.asarray(own, INDEX), np.asarray(others, INDEX)) if len(own) else (0, 0)


def block_matrix(
    space: Workspace, rows: Ints, owned: int, size: int, wide: Ints | None = None
) -> PETSc.Mat:
    """A zero matrix with room for cell matrices whose blocks of `size` have the numbers `rows`.

    `wide` has the numbers of further, larger matrices, with -1 for none.
    """
    counts = space.own(PETSc.Vec().createMPI((2 * owned, None), bsize=2, comm=space.comm))
    width = rows.shape[1]
    ranges = counts.getOwnershipRanges() // 2
    first, end = ranges[space.comm.rank : space.comm.rank + 2]
    mine = (rows >= first) & (rows < end)
    inner = np.logical_and.reduce(mine.T)
    shared = rows[~inner]
    owner = np.searchsorted(ranges, shared, side="right")
    alike = (owner[:, :, None] == owner[:, None, :]).sum(axis=2)
    counts.array[::2] = 1 + (width - 1) * np.bincount(rows[inner].ravel() - first, minlength=owned)
    counts.setValuesBlocked(
        shared, np.stack([alike - 1, width - alike], -1).astype(float), addv=True
    )
    if wide is not None:
        listed = wide[wide >= 0].astype(INDEX)
        counts.setValuesBlocked(listed, np.full((len(listed), 2), float(wide.shape[1])), addv=True)
    counts.assemble()
    room = np.minimum(counts.array.reshape(-1, 2), [owned, ranges[-1] - owned]).astype(int)
    shape, nnz = ((size * owned, None),) * 2, preallocation(*room.T)
    if size == 1:
        return space.own(PETSc.Mat().createAIJ(shape, nnz=nnz, comm=space.comm))
    return space.own(PETSc.Mat().createBAIJ(shape, size, nnz=nnz, comm=space.comm))


@dataclass(frozen=True)
class Numbering:
    """One block of trace coefficients a facet.

    A rate boundary's facets share one block, and a tight barrier's sides have one each.
    """

    blocks: Ints  # global, (cell, facet)
    local: Ints  # likewise, among this rank's blocks: first those that it owns
    first: int  # this rank's first block
    modes: Ints  # how many coefficients of each owned block are unknowns
    floating: Ints  # each owned block's floating piece, or -1
    unused: Ints  # the global blocks of facets whose sides use others

    @classmethod
    def of(cls, problem: Problem) -> "Numbering":
        mesh, walls, sides = problem.mesh, problem.walls, problem.mesh.sides
        tight, index_map = (
            np.flatnonzero(walls.kind.is_sealed),
            mesh.dolfinx_mesh.topology.index_map(mesh.dim - 1),
        )
        added = np.cumsum([0, *mesh.comm.allgather(len(tight))])
        first, owned = (
            index_map.local_range[0] + added[mesh.comm.rank],
            index_map.size_local + len(tight),
        )
        number = np.append(first + np.arange(owned), index_map.ghosts + added[index_map.owners])
        local = mesh.entities(mesh.dim - 1)
        local = np.where(local < index_map.size_local, local, local + len(tight))
        vacated = local[sides.cell[tight], sides.facet[tight]]
        local[sides.cell[tight], sides.facet[tight]] = np.arange(owned - len(tight), owned)

        modes, floating = (
            np.full(len(number), problem.element.trace_modes),
            np.full(len(number), -1),
        )
        floating[local] = problem.pieces.floating[:, None]
        on_sides = local[sides.cell, sides.facet]
        modes[on_sides] = trace_modes(problem)

        # A well's last block serves for all: an earlier one would make ILU's work quadratic.
        rate = np.flatnonzero(walls.kind.has_rate)
        highest = np.full(len(problem.conditions), -np.inf)
        np.maximum.at(highest, walls.name[rate], number[on_sides[rate]])
        shared = total(mesh.comm, highest, MPI.MAX)[walls.name[rate]]
        vacated = np.append(vacated, on_sides[rate][number[on_sides[rate]] != shared])
        modes[vacated], unused = 0, number[vacated].astype(INDEX)
        number[on_sides[rate]] = shared
        return cls(
            number[local].astype(INDEX), local, int(first), modes[:owned], floating[:owned], unused
        )


class CellTraces:
    """Moves values between a global vector and the traces of cells that have these `blocks`."""

    def __init__(self, space: Workspace, blocks: Ints, matrix: PETSc.Mat) -> None:
        size = matrix.getBlockSize()
        count, width = blocks.shape
        self.values = np.zeros((count, width * size))  # (cell, trace)
        local = PETSc.Vec().createWithArray(self.values.reshape(-1), comm=PETSc.COMM_SELF)
        self._local = space.own(local)
        wanted = space.own(PETSc.IS().createBlock(size, blocks.ravel(), PETSc.COMM_SELF))
        template = matrix.createVecRight()
        self._scatter = space.own(PETSc.Scatter().create(template, wanted, self._local, None))
        template.destroy()

    def assemble(self, vector: PETSc.Vec) -> PETSc.Vec:
        """Set a global vector to the sum of the cells' `values`."""
        vector.set(0)
        self._scatter.scatter(self._local, vector, addv=True, mode=PETSc.ScatterMode.REVERSE)
        return vector

    def gather(self, vector: PETSc.Vec) -> Floats:
        """Set the cells' `values` from a global vector, and return them."""
        self._scatter.scatter(vector, self._local)
        return self.values


class Floating:
    """The trace operator with each floating piece's compatibility constant c eliminated.

    S λ + constant_load·c = load has constants in its kernel. Projecting along that load leaves a
    singular but consistent system for λ, and then gives c. To make a preconditioner, one
    diagonal entry of each piece is raised in the matrix itself; `unpin` takes that out again.
    """

    def __init__(
        self, problem: Problem, numbering: Numbering, matrix: PETSc.Mat, constant_load: PETSc.Vec
    ) -> None:
        self._comm, self._count = problem.comm, problem.pieces.count
        self._size = size = matrix.getBlockSize()
        self._piece = np.where(numbering.modes > 0, numbering.floating, -1) + 1
        self._floats, self._constant_load = self._piece > 0, constant_load
        self._capacity = self._sums(constant_load.array_r)

        diagonal = matrix.getDiagonal()
        strength = diagonal.array_r[::size]
        bids, holder = np.full(self._count + 1, -np.inf), np.zeros(self._count + 1, dtype=int)
        np.maximum.at(bids, self._piece, strength)
        strongest = np.flatnonzero(strength == bids[self._piece])
        holder[self._piece[strongest]] = strongest
        self._pins = size * holder[1:][wins(self._comm, -bids[1:])]
        self._springs = SPRING * diagonal.array_r[self._pins]
        diagonal.destroy()
        if len(pins := (matrix.getOwnershipRange()[0] + self._pins[:, None]).astype(INDEX)):
            matrix.setValuesRCV(pins, pins, self._springs[:, None], addv=True)
        matrix.assemble()

    def springs(self) -> PETSc.Vec:
        """A new vector of what the pins add to the diagonal."""
        vector = self._constant_load.duplicate()
        vector.set(0)
        vector.array[self._pins] = self._springs
        return vector

    def _sums(self, values: Floats) -> Floats:
        means = values[:: self._size]
        if self._count == 1:  # five times as fast
            return total(self._comm, np.array([means.sum(where=self._floats)]))
        return total(self._comm, sum_by(self._piece, means, self._count + 1)[1:])

    def project(self, vector: PETSc.Vec) -> Floats:
        """Remove each piece's multiple of `constant_load` from a vector. Returns the multiples."""
        amounts = self._sums(vector.array_r) / self._capacity
        if self._count == 1:  # the usual case, in which this saves a tenth of each iteration
            vector.axpy(-amounts[0], self._constant_load)
        else:
            factors = np.append(0, amounts)[self._piece].repeat(self._size)
            vector.array[:] -= factors * self._constant_load.array_r
        return amounts

    def unpin(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """Take the pins out of the matrix's product y with x."""
        y.array[self._pins] -= self._springs * x.array_r[self._pins]
