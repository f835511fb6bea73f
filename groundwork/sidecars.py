"""Sidecar files: those beside a map or a grid that are read with it, such as its .prj."""

import os
from pathlib import Path

_SIDECARS = {".shp": (".shx", ".dbf", ".prj", ".cpg"), ".gpkg": (".gpkg-wal",), ".asc": (".prj",)}


def sidecars(path: Path) -> list[Path]:
    """The files that would be read with one, whether they exist or not."""
    suffixes = _SIDECARS.get(path.suffix.lower(), ())
    return [path.with_suffix(form) for suffix in suffixes for form in (suffix, suffix.upper())]


def with_sidecars(path: Path) -> list[Path]:
    """A file, and those that are read with it."""
    return [path, *filter(os.path.isfile, sidecars(path))]
