"""The output folder on file systems that lack something, and under signals."""

import errno
import fcntl
import os
import signal
import subprocess
import sys
from pathlib import Path

from mpi4py import MPI

import pytest

from app.output.folder import SUMMARY, result_folder, sync_written
from groundwork.errors import InputError, OutputError
from tests.support import environment, slow

UNSUPPORTED = [524, errno.ENOSYS, errno.EOPNOTSUPP, errno.EINVAL]


def failing(number):
    def call(*_):
        raise OSError(number, os.strerror(number))

    return call


def publish(text):
    with result_folder(MPI.COMM_SELF, Path("out"), [SUMMARY]) as folder:
        (folder.staging / SUMMARY).write_text(text)
        folder.publish()


def published():
    return Path("out", SUMMARY).read_text()


@pytest.mark.parametrize("number", [*UNSUPPORTED, errno.ENOLCK, errno.EPERM])
def test_a_file_system_without_locks_is_used(here, monkeypatch, number):
    monkeypatch.setattr(fcntl, "flock", failing(number))
    monkeypatch.setattr(fcntl, "lockf", failing(number))
    publish("new")
    assert published() == "new"


def test_without_flock_a_second_job_is_still_refused(here, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", failing(524))
    Path("out/.curved-darcy").mkdir(parents=True)
    code = (
        "import fcntl, sys; fcntl.lockf(lock := open('out/.curved-darcy/lock', 'a'), fcntl.LOCK_EX)"
        "; print(flush=True); sys.stdin.read()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as first:
        first.stdout.readline()
        with pytest.raises(InputError, match="Another run is writing"):
            publish("new")


@pytest.mark.parametrize("number", UNSUPPORTED)
def test_a_file_system_without_fsync_is_used(here, monkeypatch, number):
    monkeypatch.setattr(os, "fsync", failing(number))
    publish("new")
    assert published() == "new"


@pytest.mark.parametrize("number", [errno.EIO, errno.ENOSPC, errno.EDQUOT])
def test_a_failed_sync_leaves_the_earlier_results(here, monkeypatch, number):
    publish("old")
    monkeypatch.setattr(os, "fsync", failing(number))
    with pytest.raises(OutputError, match=os.strerror(number)):
        publish("new")
    with pytest.raises(OSError, match=os.strerror(number)):
        sync_written(Path("out", SUMMARY))
    assert published() == "old"


# Publishes "new", and signals the last rank at the worst time: the earlier summary has just gone.
STRUCK = """
import os, pathlib, signal, sys, threading, time
from mpi4py import MPI
from app.output.folder import SUMMARY, publish_together, result_folder

comm, number, where = MPI.COMM_WORLD, int(sys.argv[1]), sys.argv[2]
signal.signal(number, signal.default_int_handler if number == signal.SIGINT else signal.SIG_DFL)
victim, replace = comm.allgather(os.getpid())[-1], pathlib.Path.replace
threading.Thread(target=time.sleep, args=[60], daemon=True).start()  # it masks no signal

def struck(source, target):
    if target.name == SUMMARY:
        assert not target.exists()
        os.kill(victim, number)
        time.sleep(0.1 if comm.size == 1 else 1)
    return replace(source, target)

def publish():
    with result_folder(comm, pathlib.Path("out"), [SUMMARY]) as folder:
        if comm.rank == 0:
            (folder.staging / SUMMARY).write_text("new")
        publish_together(comm, folder)

pathlib.Path.replace = struck
if where == "worker":
    (worker := threading.Thread(target=publish)).start()
    worker.join()
else:
    publish()
time.sleep(5)
print("the signal was lost")
"""


@pytest.mark.parametrize(
    ("number", "thread", "ranks"),
    [
        (signal.SIGTERM, "main", 1),
        (signal.SIGTERM, "worker", 1),
        (signal.SIGINT, "main", 1),
        slow(signal.SIGHUP, "main", 1),
        slow(signal.SIGUSR2, "worker", 1),
        slow(signal.SIGTERM, "main", 2),
    ],
)
def test_a_signal_waits_until_the_results_are_in_place(here, number, thread, ranks):
    publish("old")
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    command = [*launcher, sys.executable, "-c", STRUCK, str(int(number)), thread]
    result = subprocess.run(command, env=environment(), capture_output=True, text=True, timeout=60)
    assert published() == "new"
    assert "the signal was lost" not in result.stdout
    # For a rank that a signal ends, MPICH's mpirun exits with its number, and Open MPI's adds 128.
    assert result.returncode in ([number, 128 + number] if launcher else [-number])


def test_a_callers_own_handler_gets_the_signal_afterwards(here, monkeypatch):
    seen, replace = [], Path.replace

    def struck(source, target):
        if target.name == SUMMARY:
            signal.raise_signal(signal.SIGHUP)
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", struck)
    before = signal.signal(signal.SIGHUP, lambda *_: seen.append(published()))
    try:
        publish("new")
    finally:
        signal.signal(signal.SIGHUP, before)
    assert seen == ["new"]
