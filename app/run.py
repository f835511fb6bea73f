"""The command: `python -m app.run`, installed as `curved-darcy`."""

import contextlib
import gc
import os
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")

HOME = Path(__file__).resolve().parents[1]  # the folder that holds our packages
RARE_COLLECTION = 1_000_000  # new objects between searches for cycles
PACKAGES = ("app", "forms", "groundwork", "meshes")


class _OwnPackages:
    """An import finder that takes our packages from beside this file."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        return PathFinder.find_spec(name, [str(HOME)]) if name in PACKAGES else None


def _is_ours(package: ModuleType) -> bool:
    return package.__file__ is not None and Path(package.__file__).resolve().parents[1] == HOME


def _prefer_installed_code() -> None:
    """Keep a user's meshes.py, gmsh.py or the like from standing in for what the command needs.

    The working folder is on Python's path under `python -m`, or if PYTHONPATH has an empty entry,
    as it has in DOLFINx's image.
    """

    def is_users(entry: str) -> bool:
        return os.path.realpath(entry) == os.path.realpath(os.curdir) != str(HOME)

    with contextlib.suppress(FileNotFoundError):  # the working folder has been deleted
        sys.path.sort(key=is_users)
    # That is not enough for an editable install, which is looked for after the whole path.
    sys.meta_path.insert(0, _OwnPackages())
    if "app" in sys.modules and not _is_ours(sys.modules["app"]):
        del sys.modules["app"]  # a user's folder, which `python -m app.run` took for ours


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    # One thread a rank, unless the user says otherwise. Libraries read these when they load.
    threads = next(filter(None, map(os.environ.get, THREAD_VARIABLES)), "1")
    for name in THREAD_VARIABLES:
        os.environ.setdefault(name, threads)
    _prefer_installed_code()

    from app.requirements import missing_dolfinx, unsuitable_dolfinx, untested_dolfinx

    if advice := missing_dolfinx():
        if os.environ.get("PMI_RANK", os.environ.get("OMPI_COMM_WORLD_RANK", "0")) == "0":
            print(f"error: {advice}", file=sys.stderr)
        return 1

    from app.command.launcher import prepare_for_mpi

    prepare_for_mpi()

    from app.command.failures import guarded
    from groundwork.errors import DarcyError

    def work() -> int:
        from app.command.arguments import parse

        words = sys.argv[1:] if arguments is None else arguments
        options = parse(words)
        solves = not (options.help or options.version or options.list or options.copy)
        if solves and (fault := unsuitable_dolfinx()):
            raise DarcyError(fault)
        if solves and (warning := untested_dolfinx()):
            print(f"warning: {warning}", file=sys.stderr, flush=True)

        from app.command.actions import act

        return act(words)

    return guarded(work)


if __name__ == "__main__":
    # Imports make many objects and no garbage. Looking through them, again and again and once
    # more at exit, would take a sixth of a small run.
    gc.set_threshold(RARE_COLLECTION)
    status = main()
    gc.freeze()
    sys.exit(status)
