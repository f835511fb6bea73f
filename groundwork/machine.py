"""How much memory there is, and how much has been used."""

import math
import os
import resource
import sys
from pathlib import Path

from mpi4py import MPI

from groundwork.parallel import summed


def total_memory(comm: MPI.Comm) -> float:
    """The bytes of memory on all nodes, within a container's or a batch job's limit."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    try:
        groups = [line.split(":", 2)[2] for line in Path("/proc/self/cgroup").read_text().split()]
        for folder in {f for group in groups for f in (Path(group), *Path(group).parents)}:
            for name in (f"{folder}/memory.max", f"/memory{folder}/memory.limit_in_bytes"):
                file = Path(f"/sys/fs/cgroup{name}")
                if file.exists() and (text := file.read_text().strip()).isdigit():
                    limits.append(int(text))
    except (OSError, IndexError):
        pass  # there are no control groups here
    of_nodes = sum(dict(comm.allgather((MPI.Get_processor_name(), min(limits)))).values())
    return min(of_nodes, summed(comm, _address_space()))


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
