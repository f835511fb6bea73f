"""The paper's own cases run as the paper wrote them: UFL forms, factored by MUMPS."""

from mpi4py import MPI

from app.case.schema.case import Case
from app.command.console import Terminal
from groundwork.parallel import from_root


def as_written(comm: MPI.Comm, terminal: Terminal, case: Case) -> Case:
    """The case with the monolithic solver, unless it names one or no form can be compiled."""
    if "solver" in case.method.model_fields_set:
        return case
    from app.solvers.monolithic.cache import can_compile

    if from_root(comm, can_compile):
        return case.replace({"method.solver": "monolithic"})
    terminal.warn(
        [
            "There is no working C compiler, or Python's headers are missing, so the UFL forms "
            "cannot be assembled. The condensed solver takes their place, with the same results."
        ]
    )
    return case.replace({"method.solver": "condensed"})
