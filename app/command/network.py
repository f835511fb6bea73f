"""Choose the network module of the MPICH wheel. Importing this does not start MPI.

Its default, UCX, hangs inside MUMPS when the nodes are joined by TCP. libfabric does not.
"""

import importlib.util
import os
import sys
import warnings
from pathlib import Path

OVER_TCP = {"MPIR_CVAR_CH4_NETMOD": "ofi", "FI_PROVIDER": "tcp"}

# Each says that the user has chosen. The first three are MPICH's names for one setting.
_CHOICES = ("MPIR_CVAR_CH4_NETMOD", "MPICH_CH4_NETMOD", "MPIR_PARAM_CH4_NETMOD", "UCX_NET_DEVICES")
_TCP_OR_LOCAL = {"", "all", "tcp", "self", "sm", "shm", "mm", "posix", "sysv", "cma"}  # in UCX_TLS


def _spans_nodes() -> bool:
    """Whether the launcher has put ranks on other nodes. All ranks get the same answer."""
    if (here := os.environ.get("MPI_LOCALNRANKS")) is not None:  # Hydra, perhaps within Slurm
        return here != os.environ.get("PMI_SIZE", here)
    return os.environ.get("SLURM_STEP_NUM_NODES", "1") != "1"


def _user_has_chosen() -> bool:
    """Whether the environment names a module, a device, or a transport other than TCP."""
    transports = set(os.environ.get("UCX_TLS", "").split(","))
    return (
        any(map(os.environ.get, _CHOICES))
        or os.environ.get("FI_PROVIDER", "tcp") != "tcp"
        or not transports <= _TCP_OR_LOCAL
    )


def has_fast_network(root: Path = Path("/")) -> bool:
    """Whether an RDMA port is up and within reach: InfiniBand, RoCE, Omni-Path or EFA."""
    try:
        ports = root.glob("sys/class/infiniband/*/ports/*/state")
        active = any("ACTIVE" in port.read_text() for port in ports)
        return active and any(root.glob("dev/infiniband/uverbs*"))  # a container may lack these
    except OSError:
        return False


def uses_mpich_wheel() -> bool:
    """Whether mpi4py takes the wheel's MPICH, which alone keeps libfabric in a folder mpich."""
    try:
        importlib.util.find_spec("mpi4py.MPI")  # mpi4py's wheel then loads MPI, without starting it
        return b"/mpich/libfabric.so" in Path("/proc/self/maps").read_bytes()
    except (ImportError, OSError, RuntimeError):  # there is no MPI, or this is not Linux
        return False


def choose_network() -> None:
    """Take libfabric where UCX would hang, or warn if it is too late for that."""
    if not _spans_nodes() or _user_has_chosen() or has_fast_network() or not uses_mpich_wheel():
        return
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is None or not mpi.Is_initialized():
        os.environ.update(OVER_TCP)
    elif mpi.COMM_WORLD.rank == 0:
        settings = " ".join(f"{name}={value}" for name, value in OVER_TCP.items())
        warnings.warn(
            "MPI was started with UCX over TCP, on which MUMPS may hang. Import curved_darcy "
            f"before mpi4py and DOLFINx, or set {settings}.",
            RuntimeWarning,
            stacklevel=1,
        )
