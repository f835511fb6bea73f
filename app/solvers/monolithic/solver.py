"""The reference solver: assemble the UFL forms as they stand, and factor the whole with MUMPS."""

from dataclasses import dataclass
from itertools import chain

import dolfinx
import dolfinx.fem.petsc
import numpy as np
from dolfinx.fem import Form, Function, FunctionSpace
from petsc4py import PETSc

from app.discrete.problem import Fields, Problem
from app.solvers.monolithic.cache import compile_forms
from app.solvers.monolithic.coefficients import WallMesh
from app.solvers.monolithic.variational import scheme_blocks
from app.solvers.petsc import MUMPS, Options, Workspace, factor, norm, unconverged
from groundwork.arrays import Floats
from groundwork.simplex import polynomials

ACCEPTED = 1e-9  # the largest relative residual of the equilibrated system
_PRESETS: Options = MUMPS | {
    "ksp_type": "gmres",  # which here is iterative refinement
    "ksp_pc_side": "right",
    "ksp_rtol": 1e-14,
    "ksp_max_it": 10,
    "mat_mumps_icntl_14": 60,  # pivoting on the zero diagonal needs more room than estimated
}


@dataclass(frozen=True)
class Compiled:
    """A problem's forms, ready to assemble."""

    wall_mesh: WallMesh
    spaces: dict[str, FunctionSpace]
    bilinear: list[list[Form | None]]
    linear: dict[str, Form]
    seconds: float  # spent compiling


def compile_problem(problem: Problem) -> Compiled:
    """Build and compile the forms."""
    wall_mesh = WallMesh.of(problem)
    blocks = scheme_blocks(problem, wall_mesh)
    wanted = dict(chain(blocks.bilinear.items(), blocks.linear.items()))
    forms, seconds = compile_forms(problem.comm, list(wanted.values()), [wall_mesh.entity_map])
    ready, spaces = dict(zip(wanted, forms, strict=True)), dict(blocks.spaces)
    bilinear = [[ready.get((test, trial)) for trial in spaces] for test in spaces]
    return Compiled(
        wall_mesh, spaces, bilinear, {name: ready[name] for name in blocks.linear}, seconds
    )


class MonolithicOperator:
    """Assembles, equilibrates and factors a problem's matrix, and solves for any data."""

    def __init__(self, space: Workspace, problem: Problem, prefix: str) -> None:
        self._problem, self._compiled = problem, compile_problem(problem)
        self.compiling = self._compiled.seconds
        self._matrix = space.own(dolfinx.fem.petsc.assemble_matrix(self._compiled.bilinear))  # type: ignore[arg-type]
        self._matrix.assemble()
        velocities = self._compiled.spaces["velocity"].dofmap.index_map.size_local
        self._rows, self._columns = _equilibrate(space, self._matrix, velocities)
        self._ksp = space.krylov(self._matrix, self._matrix, _PRESETS, prefix)
        self._notes = tuple(factor(self._ksp))
        space.drop_presets()

    def solve(self, problem: Problem, tolerance: float, guess: Floats | None) -> Fields:
        """A direct solve has no use for the tolerance and the first guess."""
        compiled = self._compiled
        if problem is not self._problem:
            compiled = compile_problem(problem)
            self.compiling += compiled.seconds
        functions = {name: Function(space) for name, space in compiled.spaces.items()}
        for name, form in compiled.linear.items():
            functions[name].x.array[:] = dolfinx.fem.assemble_vector(form).array
            functions[name].x.scatter_reverse(dolfinx.la.InsertMode.add)
        residual = self._solve_in_place(list(functions.values()))

        trace = np.zeros(problem.walls.weights.shape)
        for name, sides in (("well_pressure", ~problem.traced), ("trace", problem.traced)):
            if name in functions:
                trace[sides] = compiled.wall_mesh.values(functions[name])[sides]
        velocity = _coefficients(problem, functions["velocity"], problem.element.degree)
        pressure = _coefficients(problem, functions["pressure"], problem.element.degree - 1)[:, 0]
        iterations = self._ksp.getIterationNumber()
        return Fields(velocity, pressure, trace, "monolithic", iterations, residual, self._notes)

    def _solve_in_place(self, functions: list[Function]) -> float:
        """Replace the blocks of a load by those of its solution. Returns the relative residual."""
        owned = [f.x.array[: f.function_space.dofmap.index_map.size_local] for f in functions]
        with Workspace(self._problem.comm) as space:
            x, load, residual = (space.own(self._matrix.createVecRight()) for _ in range(3))
            load.array[:] = self._rows.array_r * np.concatenate(owned)
            self._ksp.solve(load, x)
            self._matrix.mult(x, residual)
            residual.axpy(-1, load)
            if not (relative := norm(residual) / (norm(load) or 1)) <= ACCEPTED:
                raise unconverged(relative, self._ksp.getIterationNumber())
            solution = self._columns.array_r * x.array_r
        parts = np.split(solution, np.cumsum([len(array) for array in owned])[:-1])
        for function, array, part in zip(functions, owned, parts, strict=True):
            array[:] = part
            function.x.scatter_forward()
        return relative


def _equilibrate(
    space: Workspace, matrix: PETSc.Mat, velocities: int
) -> tuple[PETSc.Vec, PETSc.Vec]:
    """Scale the rows and columns, so that neither pivots nor the residual depend on the units.

    The velocities get a unit diagonal. Every other row and column gets unit length against
    those that are scaled already.
    """
    pointers, indices, values = matrix.getValuesCSR()
    csr = (pointers, indices, values**2)
    squares = space.own(PETSc.Mat().createAIJ(matrix.getSizes(), csr=csr, comm=space.comm))
    rows, columns, sums, diagonal = (space.own(matrix.getDiagonal()) for _ in range(4))
    for scales in (rows, columns):  # they hold squares until the end
        scales.array[:velocities] = 1 / np.abs(scales.array_r[:velocities])
        scales.array[velocities:] = 0
    for _ in range(3):  # from the velocity to the pressure and traces, and on to the constants
        for product, known, scales in (
            (squares.mult, columns, rows),
            (squares.multTranspose, rows, columns),
        ):
            product(known, sums)
            new = (scales.array_r == 0) & (sums.array_r > 0)
            scales.array[new] = 1 / sums.array_r[new]
    for scales in (rows, columns):  # traces that have no use are tied to nothing else
        alone = scales.array_r == 0
        scales.array[alone] = 1 / np.abs(diagonal.array_r[alone])
    rows.sqrtabs()
    columns.sqrtabs()
    matrix.diagonalScale(rows, columns)
    squares.destroy()
    return rows, columns


def _coefficients(problem: Problem, function: Function, degree: int) -> Floats:
    """A function in each cell's orthonormal basis, (cell, component, mode)."""
    shape = function.ufl_shape or (1,)
    space = dolfinx.fem.functionspace(problem.mesh.dolfinx_mesh, ("DG", degree, function.ufl_shape))
    nodal = dolfinx.fem.Function(space)
    nodal.interpolate(function)
    values = nodal.x.array.reshape(-1, *shape)[space.dofmap.list]
    table = polynomials(degree, np.asarray(space.element.interpolation_points))
    return values.transpose(0, 2, 1) @ np.linalg.inv(table).T
