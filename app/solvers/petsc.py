"""PETSc objects that are freed in order, presets that users can override, and MUMPS."""

import contextlib
from collections.abc import Iterator
from typing import Any, cast

from mpi4py import MPI

from petsc4py import PETSc

from groundwork.errors import DarcyError, SolverError

type Options = dict[str, str | float]

MUMPS: Options = {"pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}

_OUT_OF_MEMORY = 55  # PETSc's error code
_SHORT_OF_WORKSPACE = {-8, -9, -11, -12, -14, -15, -17, -20}  # values of MUMPS's INFOG(1)
_WORKSPACE_MARGINS = (100, 400, 1600, 6400)  # per cent above MUMPS's own estimate
_SINGULAR = (
    "the matrix is singular. The mesh may be too coarse for its curves, or the permeability may "
    "span more digits than there are"
)
_MEMORY = "memory ran out. Use more nodes, a coarser mesh, or method.solver = 'multigrid'"
_CAUSES = {-5: _MEMORY, -6: _SINGULAR, -7: _MEMORY, -10: _SINGULAR, -13: _MEMORY} | {
    -19: "it needs more memory than the option -mat_mumps_icntl_23 allows",
    -51: "the matrix is too large for 32-bit indices. Use method.solver = 'multigrid'",
}


class Workspace(contextlib.ExitStack):
    """Destroys PETSc objects on exit. Left to the collector, ranks would free them out of step."""

    def __init__(self, comm: MPI.Comm) -> None:
        super().__init__()
        self.comm = comm
        self._presets = contextlib.ExitStack()
        self.callback(PETSc.garbage_cleanup, comm)

    def __exit__(self, kind: Any, *details: Any) -> Any:
        self.drop_presets()
        if kind is None or issubclass(kind, DarcyError) or self.comm.size == 1:
            return super().__exit__(kind, *details)
        return False  # other ranks may not have failed, and destroying would wait for them

    def drop_presets(self) -> None:
        """Take its presets out of PETSc's options, where other solvers would see them."""
        self._presets.close()

    def own[T: PETSc.Object](self, thing: T) -> T:
        self.callback(thing.destroy)
        return thing

    def krylov(
        self, operator: PETSc.Mat, matrix: PETSc.Mat, presets: Options, prefix: str = ""
    ) -> PETSc.KSP:
        """A solver with preset options, which hold until dropped wherever the user has set none."""
        options = PETSc.Options(prefix)
        for name, value in presets.items():
            if not options.hasName(name):
                options[name] = value
                self._presets.callback(options.delValue, name)
        ksp = self.own(PETSc.KSP().create(self.comm))
        ksp.setOptionsPrefix(prefix or None)
        ksp.setOperators(operator, matrix)
        return ksp


@contextlib.contextmanager
def explained() -> Iterator[None]:
    """Put PETSc's errors into words."""
    try:
        yield
    except PETSc.Error as error:
        if error.ierr == _OUT_OF_MEMORY:
            raise SolverError(f"PETSc failed: {_MEMORY}.") from error
        lines = [
            line.split("] ", 1)[-1] for line in str(error).splitlines()[1:] if "() at " not in line
        ]
        raise SolverError(
            f"PETSc failed: {' '.join(lines).strip() or error} "
            "If PETSC_OPTIONS is set, try without it."
        ) from error


def norm(vector: PETSc.Vec) -> float:
    """The Euclidean norm. Collective."""
    return cast(float, vector.norm())


def unconverged(residual: float, iterations: int) -> SolverError:
    """The failure of a solve whose residual is too large."""
    return SolverError(
        f"The relative residual is still {residual:.1e} after {iterations} iterations. The mesh "
        "may have very flat cells, the system may be close to singular, or PETSC_OPTIONS may "
        "have chosen a weak solver."
    )


def _mumps_status(ksp: PETSc.KSP) -> int:
    pc = ksp.getPC()
    if pc.getType() not in ("lu", "cholesky") or pc.getFactorSolverType() != "mumps":
        return 0
    return int(pc.getFactorMatrix().getMumpsInfog(1))


def factor(ksp: PETSc.KSP) -> list[str]:
    """Set a solver up. When MUMPS runs out of workspace it gets more, which is reported."""
    ksp.setFromOptions()
    ksp.setUp()
    notes = []
    operators = ksp.getOperators()
    options, name = PETSc.Options(ksp.getOptionsPrefix()), "mat_mumps_icntl_14"
    with contextlib.ExitStack() as undo:
        for margin in _WORKSPACE_MARGINS:
            if _mumps_status(ksp) not in _SHORT_OF_WORKSPACE:
                break
            if options.hasName(name):
                undo.callback(options.setValue, name, options.getString(name))
            else:
                undo.callback(options.delValue, name)
            options[name] = margin
            notes = [f"MUMPS ran out of workspace, and was retried with {margin} % more."]
            ksp.reset()
            ksp.setOperators(*operators)
            ksp.setUp()
    if (status := _mumps_status(ksp)) < 0:
        cause = _MEMORY if status in _SHORT_OF_WORKSPACE else _CAUSES.get(status, "see its manual")
        raise SolverError(f"MUMPS failed with INFOG(1) = {status}: {cause}.")
    return notes
