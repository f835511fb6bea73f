"""The output folder: one run at a time, and whole results or none.

A run writes into a hidden staging folder. When everything is on disk, that folder is renamed,
which commits the run, and its files are moved into place with summary.json last. If a run is
killed among those moves, the next one completes them. A list of the files that runs have
written keeps all others safe.
"""

import contextlib
import errno
import faulthandler
import fcntl
import json
import os
import shutil
import signal
import threading
from collections.abc import Collection, Iterator
from pathlib import Path

from mpi4py import MPI

from groundwork.errors import InputError, OutputError
from groundwork.parallel import root_alone, together

SUMMARY, PARTIAL = "summary.json", "summary.partial.json"
STATE = ".curved-darcy"

_ENOTSUPP = 524  # Linux's internal "not supported", which Cray's DVS and Lustre let out
# How a file system says that it has no fsync. Any other error means that data may be lost.
_NO_SYNC = {errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP, _ENOTSUPP}
_LOCK_TAKEN = {errno.EAGAIN, errno.EACCES}  # POSIX allows either

# What terminals and batch systems send to end a job, or to warn that its time is nearly up.
_STOP_SIGNALS = (
    signal.SIGTERM,
    signal.SIGINT,
    signal.SIGHUP,
    signal.SIGXCPU,
    signal.SIGUSR1,
    signal.SIGUSR2,
)


class _SignalHold:
    """Puts off the signals that stop a run, for the whole process, until its last holder leaves.

    A mask would cover one thread only. `signal.signal` works only on the main thread, and cannot
    put back a handler that PETSc or MPI installed. `faulthandler` has neither limit: it notes a
    signal by writing to a pipe, and afterwards restores whatever handler there was.
    """

    def __init__(self) -> None:
        self._lock, self._holders = threading.Lock(), 0
        self._pipes: dict[int, tuple[int, int]] = {}

    def __enter__(self) -> None:
        with self._lock:
            if not self._holders:
                self._pipes = {number: os.pipe() for number in _STOP_SIGNALS}
                for number, (_, inlet) in self._pipes.items():
                    os.set_blocking(inlet, False)  # a full pipe must not stall the handler
                    faulthandler.register(number, inlet, all_threads=False)
            self._holders += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._holders -= 1
            arrived = [] if self._holders else self._release()
        for number in arrived:
            os.kill(os.getpid(), number)

    def _release(self) -> list[int]:
        """Restore the handlers, and return the signals that came meanwhile."""
        arrived = []
        for number, (outlet, inlet) in self._pipes.items():
            faulthandler.unregister(number)
            os.set_blocking(outlet, False)
            with contextlib.suppress(BlockingIOError):  # nothing was written
                os.read(outlet, 1)
                arrived.append(number)
            os.close(inlet)
            os.close(outlet)
        return arrived


_signals_held = _SignalHold()


@contextlib.contextmanager
def writing(folder: Path) -> Iterator[None]:
    """Put a failure to write into words."""
    try:
        yield
    except OSError as error:
        raise OutputError(
            f"The results could not be written to {folder}: {error.strerror or error}. "
            "Earlier results there are unchanged."
        ) from error


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in _NO_SYNC:
            raise
    finally:
        os.close(descriptor)


def sync_written(path: Path) -> None:
    """Put a file on disk. Its writer must call this: no other node can flush this one's cache."""
    _sync(path)


def _files_below(folder: Path) -> list[str]:
    return sorted(
        path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()
    )


class ResultFolder:
    """A locked output folder. Its methods are for rank 0; every rank may write to `staging`."""

    def __init__(self, path: Path) -> None:
        self.path, self._state = path, path / STATE
        self.staging, self._ready = self._state / "staging", self._state / "ready"
        self._undo = contextlib.ExitStack()

    def open(self, planned: Collection[str]) -> None:
        """Lock the folder, and refuse it if it cannot take the planned files."""
        try:
            new = [p for p in (self._state, *self._state.parents) if not p.exists()]
            self._state.mkdir(parents=True, exist_ok=True)
            self._lock()
            self._undo.callback(self._remove_if_unused, new)
            with _signals_held:
                self._move_into_place()
            shutil.rmtree(self.staging, ignore_errors=True)
            self.staging.mkdir()
            self._undo.callback(shutil.rmtree, self.staging, ignore_errors=True)
            (probe := self.staging / "probe").write_bytes(bytes(4096))
            probe.unlink()
            if not os.access(self.path, os.W_OK):
                raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
        except OSError as error:
            raise InputError(
                f"The output folder {self.path} cannot be written: {error.strerror}. "
                "Choose another with --out."
            ) from None
        self._refuse_foreign(planned)

    def close(self) -> None:
        """Drop whatever was not published, and unlock."""
        self._undo.close()

    def save(self, name: str, content: bytes) -> None:
        """Replace one file at once, and leave the others."""
        with writing(self.path):
            self._record(self._owned() | {name})
            self._replace(self.path / name, content)

    def publish(self) -> None:
        """Replace the earlier run's results by the staged files, one of which is the summary."""
        self.prepare()
        self.commit()

    def prepare(self) -> None:
        """The slow half of `publish`, which changes no result: sync and list the staged files."""
        self._refuse_foreign(staged := _files_below(self.staging))
        with writing(self.path):
            for name in staged:
                _sync(self.staging / name)
            self._record(self._owned() | set(staged))
            self._replace(self._state / "next.json", json.dumps(staged).encode())

    def commit(self) -> None:
        """The quick half of `publish`, which no signal but SIGKILL interrupts."""
        with writing(self.path), _signals_held:
            self.staging.rename(self._ready)
            self._move_into_place()

    def _lock(self) -> None:
        """Take whichever kind of lock the file system has, if it has any."""
        lock = self._undo.enter_context((self._state / "lock").open("a"))
        for take in (fcntl.flock, fcntl.lockf):  # Cray's DVS has only the second
            try:
                take(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                return
            except OSError as error:
                if error.errno in _LOCK_TAKEN:
                    raise InputError(
                        f"Another run is writing to {self.path}. "
                        "Wait for it, or choose another --out."
                    ) from None

    def _owned(self) -> set[str]:
        """The files that runs wrote here. A copied folder may have only its summary's list."""
        for file in (self._state / "files.json", self.path / SUMMARY):
            with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
                names = json.loads(file.read_text(encoding="utf-8"))["files"]
                return {n for n in names if not Path(n).is_absolute() and ".." not in Path(n).parts}
        return set()

    def _record(self, names: set[str]) -> None:
        self._replace(self._state / "files.json", json.dumps({"files": sorted(names)}).encode())

    def _replace(self, target: Path, content: bytes) -> None:
        draft = self._state / "draft"
        try:
            draft.write_bytes(content)
            _sync(draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)

    def _refuse_foreign(self, names: Collection[str]) -> None:
        owned = self._owned()
        for name in names:
            target = self.path / name
            blocked = target.is_dir() or (target.parent.exists() and not target.parent.is_dir())
            if blocked or (os.path.lexists(target) and name not in owned):
                raise InputError(
                    f"{target} is in the way, and curved-darcy did not write it. "
                    "Move it, or choose another folder with --out."
                )

    def _move_into_place(self) -> None:
        if not self._ready.exists():
            return
        keep = set(json.loads((self._state / "next.json").read_text()))
        if waiting := _files_below(self._ready):
            for name in [SUMMARY, *sorted(self._owned() - keep)]:
                (self.path / name).unlink(missing_ok=True)
        for name in sorted(waiting, key=lambda name: name == SUMMARY):
            (self.path / name).parent.mkdir(exist_ok=True)
            (self._ready / name).replace(self.path / name)
        for folder in {(self.path / name).parent for name in self._owned() - keep}:
            with contextlib.suppress(OSError):
                folder.rmdir()
        self._record(keep)
        shutil.rmtree(self._ready)

    def _remove_if_unused(self, created: list[Path]) -> None:
        if created and not (self._state / "files.json").exists():
            with contextlib.suppress(OSError):
                (self._state / "lock").unlink()
                for folder in created:
                    folder.rmdir()


@contextlib.contextmanager
def result_folder(comm: MPI.Comm, path: Path, planned: Collection[str]) -> Iterator[ResultFolder]:
    """Hold a folder for the length of a run."""
    with contextlib.closing(ResultFolder(path)) as folder:
        root_alone(comm, lambda: folder.open(planned))
        yield folder


def publish_together(comm: MPI.Comm, folder: ResultFolder) -> None:
    """Publish the staged files. Collective.

    Every rank puts off signals meanwhile, since a launcher kills rank 0 once another has died.
    """
    root_alone(comm, folder.prepare)
    with contextlib.ExitStack() as held:
        with together(comm):  # which also keeps rank 0 back until all are ready
            held.enter_context(_signals_held)
        root_alone(comm, folder.commit)
