"""How much memory there is, and how much has been used."""

import contextlib
import math
import os
import resource
import sys
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path

from mpi4py import MPI

from groundwork.parallel import summed

_SHARES = ContextVar("shares", default=1)  # how many ranks' memory this one may use


def _count(name: str) -> int:
    """A variable of the environment, or 0 if it is no whole number."""
    text = os.environ.get(name, "")
    return int(text) if text.isdecimal() else 0


def cgroup_memory(root: Path = Path("/")) -> float:
    """The least limit on this process's control group and those above it, in version 1 or 2."""
    limits, mount = [math.inf], root / "sys/fs/cgroup"
    with contextlib.suppress(OSError, ValueError):  # there are no control groups here
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            # A container may see its own group at the mount, whatever the path says.
            for group in (own := Path(path.lstrip("/")), *own.parents):
                with contextlib.suppress(OSError, ValueError):  # no such file, or "max"
                    limits.append(int((mount / controllers / group / name).read_text()))
    return min(limits)


def slurm_memory() -> float:
    """What a Slurm job was given on this node. A request for 0 means all."""
    per_cpus = _count("SLURM_MEM_PER_CPU") * _count("SLURM_CPUS_ON_NODE")
    return 2**20 * (_count("SLURM_MEM_PER_NODE") or per_cpus or math.inf)


def node_memory() -> float:
    """The bytes of memory on this node, within a container's or a batch job's limit."""
    installed = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return min(installed, cgroup_memory(), slurm_memory())


def _ranks_on_node() -> int:
    """The whole job's ranks on this node, as the launcher tells it."""
    size = MPI.COMM_WORLD.size
    stated = _count("OMPI_COMM_WORLD_LOCAL_SIZE") or _count("MPI_LOCALNRANKS")
    return min(stated, size) or math.ceil(size / (_count("SLURM_STEP_NUM_NODES") or 1))


def total_memory(comm: MPI.Comm) -> float:
    """The bytes that some ranks may hold, if each has an equal share of its node. Collective."""
    sharing = comm.allgather(MPI.Get_processor_name()).count(MPI.Get_processor_name())
    if comm.size < MPI.COMM_WORLD.size:  # the others may be at work too
        sharing = max(sharing, _ranks_on_node())
    return summed(comm, min(node_memory() * min(_SHARES.get() / sharing, 1), _address_space()))


@contextlib.contextmanager
def memory_of_ranks(count: int) -> Iterator[None]:
    """Let this rank count on the shares of several, while the others wait for it."""
    token = _SHARES.set(count)
    try:
        yield
    finally:
        _SHARES.reset(token)


def _address_space() -> float:
    """What this process may hold under `ulimit -v`, which also counts what is only mapped."""
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    if limit == resource.RLIM_INFINITY:
        return math.inf
    return limit - _resident("VmSize") + _resident("VmRSS")


def _resident(key: str) -> float:
    """An entry of this process's status, in bytes. Outside Linux, it is always the peak."""
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, rusage would also count the parent's peak
        return 1024 * float(status.read_text().split(f"{key}:")[1].split()[0])
    unit = 1 if sys.platform == "darwin" else 1024
    return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def held_memory(comm: MPI.Comm) -> float:
    """The bytes that all ranks hold now."""
    return summed(comm, _resident("VmRSS"))


def peak_memory_mb(comm: MPI.Comm) -> int:
    """The most memory that each rank has held, summed."""
    return round(summed(comm, _resident("VmHWM")) / 2**20)
