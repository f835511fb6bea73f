"""Whether the ranks were started in a way that lets them work together.

Importing this does not start MPI, so that `prepare_for_mpi` can come first.
"""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from app.command.network import choose_network
from groundwork.errors import DarcyError

if TYPE_CHECKING:
    from mpi4py import MPI

# The innermost launcher comes first: an mpirun may run within a Slurm step.
LAUNCHED_RANKS = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")

# Set by Open MPI's mpirun, and by MPICH's Hydra and gforker, but never by srun.
_MPIRUN_MARKS = ("OMPI_COMM_WORLD_SIZE", "MPI_LOCALNRANKS", "MPI_UNIVERSE_SIZE")

# How the variables begin by which an MPI finds the other tasks of a Slurm step.
_STEP_PREFIXES = ("PMI_", "PMIX_NAMESPACE", "PMIX_RANK", "PMIX_SERVER_URI", "SLURM_STEP_")

# The machine's own user namespace maps all 2³² - 1 user ids to themselves.
_MACHINE_USER_MAP = ["0", "0", str(2**32 - 1)]
IDLE_POLLS = "50"  # before a waiting rank sleeps; MPICH's own 4,096 outlast a short step


def _in_user_namespace() -> bool:
    try:
        return Path("/proc/self/uid_map").read_text().split() != _MACHINE_USER_MAP
    except OSError:  # a system without namespaces
        return False


def _below_first_task() -> bool:
    """Whether the first task of a Slurm step started this process, with no mpirun between."""
    tasks = os.environ.get("SLURM_STEP_NUM_TASKS")
    return (
        tasks is not None
        and os.environ.get("SLURM_PROCID", "0") == "0"
        and os.environ.get("SLURM_TASK_PID") != str(os.getpid())
        and os.environ.get("PMI_SIZE", tasks) == tasks
        and not any(name in os.environ for name in _MPIRUN_MARKS)
    )


def _typed_at_a_prompt() -> bool:
    """Whether this has a terminal, and a process group apart from that of the session's leader.

    An interactive shell makes such a group for each command. A script round a rank does not.
    """
    try:
        os.close(os.open("/dev/tty", os.O_RDONLY | os.O_NONBLOCK))
    except OSError:
        return False
    return os.getpgrp() != os.getsid(0)


def _yield_if_crowded() -> None:
    """With more ranks than cores, MPICH's waiting ranks would spin on those that others need."""
    ranks = os.environ.get("MPI_LOCALNRANKS", "")
    if ranks.isdigit() and int(ranks) > (os.cpu_count() or 1):
        os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE", "1")
        os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT", IDLE_POLLS)


def prepare_for_mpi() -> None:
    """Set the environment right for how this process was started. MPI reads it when it starts."""
    if _in_user_namespace():
        # Unprivileged containers give each rank a namespace, and none may read another's memory.
        os.environ.setdefault("MPIR_CVAR_CH4_CMA_ENABLE", "0")
    if _below_first_task() and _typed_at_a_prompt():
        # After `srun -n 8 --pty bash`, MPI would wait for seven tasks that never run this.
        for name in [name for name in os.environ if name.startswith(_STEP_PREFIXES)]:
            del os.environ[name]
    _yield_if_crowded()
    choose_network()


def refuse_foreign_launcher(comm: "MPI.Comm") -> None:
    """Refuse to run one copy a rank, as another MPI's launcher would have it."""
    # A program that an interactive step's shell started may have left the terminal, as Jupyter's
    # kernels do. If this is a script round a rank after all, the other ranks still refuse.
    if comm.size > 1 or (_below_first_task() and "SLURM_PTY_PORT" in os.environ):
        return
    name = next(filter(os.environ.get, LAUNCHED_RANKS), None)
    if name is not None and os.environ[name] != "1":
        raise DarcyError(
            "The launcher does not match DOLFINx's MPI, so each rank would run alone. Use the "
            "mpirun of DOLFINx's environment, or give srun the right --mpi option. "
            f"If this process is meant to run alone, unset {name}."
        )
