"""End the whole job on any failure, with one message."""

import os
import re
import sys
import time
import traceback
from collections.abc import Callable

from mpi4py import MPI

from groundwork.errors import DarcyError, InputError

PATIENCE = 3.0  # seconds to wait for the other ranks to fail too


def printable(text: str) -> str:
    """Text without the control characters that a terminal would obey."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)


def _message(error: BaseException) -> str:
    if isinstance(error, DarcyError):
        return str(error)
    if isinstance(error, KeyboardInterrupt):
        return "Interrupted. A study goes on from its finished levels with --resume."
    if isinstance(error, MemoryError):
        return "Memory ran out. Use a coarser mesh, a lower degree or more nodes."
    if os.environ.get("CURVED_DARCY_TRACEBACK"):
        return "".join(traceback.format_exception(error))
    frame = traceback.extract_tb(error.__traceback__)[-1]
    where = f"{os.path.basename(frame.filename)}, line {frame.lineno}"
    return (
        f"{type(error).__name__}: {error} ({where}). "
        "This was not foreseen: set CURVED_DARCY_TRACEBACK=1 for the details to report."
    )


def guarded(work: Callable[[], int]) -> int:
    """Do the work, and return its exit status, or 2 for bad input, 1 for any other failure.

    If every rank fails, the first reports it. Otherwise the rest are waiting somewhere, so the
    first of those that failed reports it and aborts the job.
    """
    channel = MPI.COMM_WORLD.Dup()
    try:
        return work()
    except (Exception, KeyboardInterrupt) as error:
        status = 2 if isinstance(error, InputError) else 1
        everyone, deadline = channel.Ibarrier(), time.monotonic() + PATIENCE
        while not (agreed := everyone.Test()) and time.monotonic() < deadline:
            time.sleep(0.01)
        if agreed:
            if channel.rank == 0:
                print(printable(f"error: {_message(error)}"), file=sys.stderr, flush=True)
            return status
        notices = [channel.isend(None, other) for other in range(channel.rank + 1, channel.size)]
        deadline = time.monotonic() + PATIENCE / 3
        while time.monotonic() < deadline:
            if channel.iprobe():  # a lower rank will report
                time.sleep(4 * PATIENCE)
            MPI.Request.Testall(notices)
            time.sleep(0.01)
        print(
            printable(f"error on rank {channel.rank}: {_message(error)}"),
            file=sys.stderr,
            flush=True,
        )
        time.sleep(0.2)  # for the launcher to pass the message on
        MPI.COMM_WORLD.Abort(status)
