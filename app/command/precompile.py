"""Fill the form cache, by compiling for small problems that have every kind of term."""

import importlib

from mpi4py import MPI

from app.case.schema.case import Case, Method
from app.command.console import Terminal
from app.solvers.monolithic.cache import is_writable, shared_folder
from app.solvers.monolithic.solver import compile_problem
from app.study.preparation import meshes_of, prepare
from groundwork.errors import OutputError
from groundwork.parallel import from_root

COMMON_DEGREES = (1, 2, 3)


def _sample(dim: int, method: Method, interface: bool) -> Case:
    """A piece without pressure data, with a rate, and perhaps with an interface."""
    kind = "circle" if dim == 2 else "sphere"
    shapes = {
        name: {"type": kind, "center": [0] * dim, "radius": radius}
        for name, radius in (("rim", 2), ("lens", 1))
    }
    return Case.model_validate(
        {
            "domain": "rim",
            "shape": shapes,
            "boundary": {"rim": {"rate": 0}},
            "region": {"lens": {}} if interface else {},
            "mesh": {"size": 0.8, "per_circle": 0},
            "method": method,
        }
    )


def precompile(comm: MPI.Comm, terminal: Terminal, case: Case, common: bool) -> None:
    """Compile the forms of a case's method or, if `common`, those of 2D at low degrees."""
    if not from_root(comm, is_writable):
        raise OutputError(
            f"The form cache {shared_folder()} cannot be written. Set XDG_CACHE_HOME."
        )
    methods, dim = [case.method], 2
    if common:
        methods = [
            Method(degree=k, scheme=s) for s in ("penalty", "multiplier") for k in COMMON_DEGREES
        ]
    else:
        coarse = case.replace({"mesh.refine": 0, "mesh.size": None, "mesh.per_circle": 24})
        dim = next(meshes_of(coarse, comm, range(1))).dim
    for method in methods:
        with terminal.stage(f"compiling {method.element} {method.degree}, {method.scheme}, {dim}D"):
            for interface in {False, method.scheme == "multiplier"}:
                sample = _sample(dim, method, interface)
                compile_problem(prepare(sample, next(meshes_of(sample, comm, range(1)))).problem)
    if comm.rank == 0:
        importlib.import_module("app.output.pictures.canvas")  # Matplotlib then caches its fonts
    terminal.say(f"The forms are in {shared_folder()}. Only the monolithic solver needs them.")
