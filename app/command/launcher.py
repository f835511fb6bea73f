"""Whether the ranks were started in a way that lets them work together."""

import os

from mpi4py import MPI

from groundwork.errors import DarcyError

LAUNCHED_RANKS = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")


def refuse_foreign_launcher(comm: MPI.Comm) -> None:
    """Refuse to run one copy a rank, as another MPI's launcher would have it."""
    sizes = (os.environ.get(name, "1") for name in LAUNCHED_RANKS)
    if comm.size == 1 and any(size not in ("", "1") for size in sizes):
        raise DarcyError(
            "The launcher does not match DOLFINx's MPI, so each rank would run alone. Use the "
            "mpirun of DOLFINx's environment, or give srun the right --mpi option."
        )
