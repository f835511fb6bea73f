"""How much memory there is, and how much has been used."""

import os
import resource
import sys
from pathlib import Path

from mpi4py import MPI

from groundwork.parallel import total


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
    return float(sum(dict(comm.allgather((MPI.Get_processor_name(), min(limits)))).values()))


def peak_memory_mb(comm: MPI.Comm) -> int:
    """The most memory that each rank has held, summed."""
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, rusage would also count the parent's peak
        kilobytes = float(status.read_text().split("VmHWM:")[1].split()[0])
    else:
        unit = 1024 if sys.platform == "darwin" else 1
        kilobytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit
    return round(float(total(comm, kilobytes)) / 1024)
