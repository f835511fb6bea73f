"""The mesh of an unfinished run to an accuracy, kept for --resume.

Each rank writes its own share, into a new hidden folder. A small index among the results then
names that folder, so that replacing the index replaces the whole mesh at once.
"""

import io
import shutil
import uuid
import zipfile
import zlib
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from app.output.folder import STATE, sync_written, writing
from groundwork.parallel import from_root, summed, together
from meshes.distributed import FlowMesh
from meshes.refining.redistribution import from_shares, share_of

REFINED_MESH = "refined-mesh.npz"  # the index
_SHARES = Path(STATE, "meshes")


def write_shares(out: Path, mesh: FlowMesh, label: str, before: int) -> bytes:
    """Write the mesh of the step that has `before` earlier ones. Returns its index. Collective."""

    def new_folder() -> Path:
        with writing(out):
            (folder := out / _SHARES / uuid.uuid4().hex).mkdir(parents=True)
        return folder

    comm = mesh.comm
    folder = from_root(comm, new_folder)
    with together(comm), writing(out):
        np.savez_compressed(
            file := folder / f"{comm.rank}.npz", allow_pickle=False, **share_of(mesh)
        )
        sync_written(file)
    index = io.BytesIO()
    np.savez(index, label=label, before=before, folder=folder.name, shares=comm.size)
    return index.getvalue()


def _read(path: Path) -> dict[str, NDArray]:
    """The arrays in a file, or none if it is absent or damaged."""
    try:
        with np.load(path, allow_pickle=False) as file:
            return dict(file)
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile, zlib.error):
        return {}


def stored_mesh(out: Path, first: FlowMesh, label: str, steps: int) -> tuple[FlowMesh, int]:
    """The mesh at which a run of some steps stopped, and the number of steps before it.

    That is the first mesh, unless a whole one is stored with this label. Collective.
    """
    comm = first.comm
    index = from_root(comm, partial(_read, out / REFINED_MESH))
    if "folder" not in index or str(index["label"]) != label or index["before"] > steps:
        return first, 0
    own = np.array_split(np.arange(int(index["shares"])), comm.size)[comm.rank]
    with together(comm):
        shares = [_read(out / _SHARES / str(index["folder"]) / f"{rank}.npz") for rank in own]
    if summed(comm, [not share for share in shares]):
        return first, 0
    return from_shares(first, shares), int(index["before"])


def remove_stale_shares(out: Path) -> None:
    """Remove all meshes but the one that the index names. For rank 0."""
    current = str(_read(out / REFINED_MESH).get("folder"))
    for folder in (out / _SHARES).glob("*"):
        if folder.name != current:
            shutil.rmtree(folder, ignore_errors=True)
