"""Sidecar files: those beside a map or a grid that are read with it, such as its .prj."""

import os
from collections.abc import Iterable
from pathlib import Path

from groundwork.text import decode, read_text

TIFF_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
HEADER_BYTES = 65_536  # searched for the keys of ESRI ASCII, which comments may precede
_OF_MAPS = {".shp": (".shx", ".dbf", ".prj", ".cpg"), ".gpkg": (".gpkg-wal",)}


def endings(path: Path) -> tuple[str, ...]:
    """What follows a file's stem in the names of its possible sidecars, in lower case."""
    if (suffix := path.suffix.lower()) in _OF_MAPS:
        return _OF_MAPS[suffix]
    try:
        with path.open("rb") as file:
            start = file.read(HEADER_BYTES)
    except OSError:
        return ()  # its reader reports the cause
    if start.startswith(TIFF_SIGNATURES):
        world_files = (f"{suffix[:2]}{suffix[-1:]}w", f"{suffix}w", ".wld", ".tab")
        metadata = (".prj", ".xml", ".aux", f"{suffix}.aux", f"{suffix}.aux.xml")
        return (*world_files, *metadata, f"{suffix}.msk")
    return (".prj",) if "ncols" in decode(start).lower() else ()


def matching(path: Path, wanted: Iterable[str], files: Iterable[Path]) -> dict[str, Path]:
    """For each ending, the file with that and the stem of `path`, in upper or lower case."""
    beside = [file for file in files if file.parent == path.parent and file != path]
    beside.sort(key=lambda file: (file.name.startswith(path.stem), file.name))  # the best is last
    by_name = {file.name.lower(): file for file in beside}
    names = {ending: path.stem.lower() + ending for ending in wanted}
    return {ending: by_name[name] for ending, name in names.items() if name in by_name}


def sidecars(path: Path) -> dict[str, Path]:
    """The sidecars that a file has, by their endings."""
    if not os.path.isfile(path) or not (wanted := endings(path)):
        return {}
    try:
        files = list(path.parent.iterdir())
    except OSError:  # a folder that can be entered, but not listed
        files = [path.with_name(path.stem + e) for end in wanted for e in (end, end.upper())]
    stem = path.stem.lower()
    return matching(
        path, wanted, (f for f in files if stem in f.name.lower() and os.path.isfile(f))
    )


def read_prj(path: Path) -> str | None:
    """The text of a grid's .prj file, if it has one."""
    file = sidecars(path).get(".prj")
    return None if file is None else read_text(file).strip()


def with_sidecars(path: Path) -> list[Path]:
    """A file, and those that are read with it."""
    return [path, *sidecars(path).values()]
