"""The command: `python -m app.run`, installed as `curved-darcy`."""

import os
import sys
from collections.abc import Sequence

from app.requirements import missing_dolfinx

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    # One thread a rank, unless the user says otherwise. Libraries read these when they load.
    threads = next(filter(None, map(os.environ.get, THREAD_VARIABLES)), "1")
    for name in THREAD_VARIABLES:
        os.environ.setdefault(name, threads)
    if advice := missing_dolfinx():
        if os.environ.get("PMI_RANK", os.environ.get("OMPI_COMM_WORLD_RANK", "0")) == "0":
            print(f"error: {advice}", file=sys.stderr)
        return 1

    from app.command.failures import guarded

    def work() -> int:
        from app.command.actions import act

        return act(sys.argv[1:] if arguments is None else arguments)

    return guarded(work)


if __name__ == "__main__":
    sys.exit(main())
