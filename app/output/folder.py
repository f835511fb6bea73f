"""The output folder: one run at a time, and whole results or none.

A run writes into a hidden staging folder. When everything is on disk, that folder is renamed,
which commits the run, and its files are moved into place with summary.json last. If a run is
killed among those moves, the next one completes them. A list of the files that runs have
written keeps all others safe.
"""

import contextlib
import errno
import fcntl
import json
import os
import shutil
import signal
from collections.abc import Collection, Iterator
from pathlib import Path

from mpi4py import MPI

from groundwork.errors import InputError, OutputError
from groundwork.parallel import root_alone

SUMMARY, PARTIAL = "summary.json", "summary.partial.json"
STATE = ".curved-darcy"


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
    finally:
        os.close(descriptor)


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
        self._refuse_foreign(staged := _files_below(self.staging))
        with writing(self.path):
            for name in staged:
                _sync(self.staging / name)
            self._record(self._owned() | set(staged))
            self._replace(self._state / "next.json", json.dumps(staged).encode())
            held = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGTERM, signal.SIGINT})
            try:
                self.staging.rename(self._ready)
                self._move_into_place()
            finally:
                signal.pthread_sigmask(signal.SIG_SETMASK, held)

    def _lock(self) -> None:
        lock = self._undo.enter_context((self._state / "lock").open("a"))
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            raise InputError(
                f"Another run is writing to {self.path}. Wait for it, or choose another --out."
            ) from None
        except OSError as error:  # some cluster file systems are mounted without locks
            if error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP):
                raise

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
