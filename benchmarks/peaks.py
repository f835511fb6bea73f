"""Run the command, and print each rank's peak memory in MB as JSON."""

import json
import sys

from app.run import main

if __name__ == "__main__":
    status = main()

    from mpi4py import MPI

    from groundwork.machine import peak_memory_mb

    peaks = MPI.COMM_WORLD.gather(peak_memory_mb(MPI.COMM_SELF))
    if peaks is not None:
        print(json.dumps(peaks))
    sys.exit(status)
