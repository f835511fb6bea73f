"""Read an earlier run's summary.json, and tell whether its input files have changed."""

import hashlib
import json
import os
from pathlib import Path
from typing import Any

from app.case.schema.case import Case, files_of
from groundwork.errors import InputError
from groundwork.machine import node_memory
from groundwork.sidecars import endings, matching, sidecars, with_sidecars
from groundwork.text import read_bytes, read_text

FORMAT = 1  # of summary.json
FEWER_SIDECARS = ("1.0.", "1.1.")  # these releases did not record all sidecars of a grid

type Json = dict[str, Any]


def digest(path: Path) -> str:
    """The SHA-256 of a file."""
    if os.path.isfile(path) and (size := path.stat().st_size) > node_memory() / 2:
        raise InputError(
            f"{path} is too large for memory, at {size / 2**30:.3g} GiB. Clip it to the domain, "
            "or coarsen it."
        )
    return hashlib.sha256(read_bytes(path)).hexdigest()


def input_files(case: Case) -> list[Path]:
    """Each file that the case reads, with its sidecars."""
    return [file for path in files_of(case).values() for file in with_sidecars(path)]


def inputs_of(case: Case) -> dict[str, str]:
    """The digest of each file that the case reads."""
    return {str(path): digest(path) for path in input_files(case)}


def check_unchanged(path: Path, summary: Json, then: Path, now: Path) -> list[str]:
    """Refuse an input that differs from the one in the summary at `path`, or whose sidecars do.

    The input was at `then`. Returns warnings for the sidecars that its release did not record.
    """
    digests = {Path(file): own for file, own in summary.get("run", {}).get("inputs", {}).items()}
    if then not in digests:
        return []
    recorded = {"": then} | matching(then, endings(now), digests)
    present = {"": now} | sidecars(now)
    release = str(summary.get("versions", {}).get("curved-darcy"))
    warnings = []
    for ending in recorded | present:
        file = present.get(ending, now.with_name(now.stem + ending))
        if ending not in recorded and release.startswith(FEWER_SIDECARS):
            warnings.append(
                f"{file.name} is read with {now.name}, but {path.name} is from release {release} "
                "and has no digest of it. If it has changed since, so will the results."
            )
        elif ending not in recorded.keys() & present or digest(file) != digests[recorded[ending]]:
            raise InputError(
                f"{file} has changed since {path.name} was written, so the run cannot be "
                "repeated. Restore the file, or run the case file itself."
            )
    return warnings


def read_summary(path: Path) -> Json:
    """A stored summary, of this format or an earlier one."""
    try:
        summary = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}: {error.msg}. It is not valid JSON."
        ) from None
    kinds = {"format": int, "case": dict, "levels": list}
    if not isinstance(summary, dict) or not all(
        isinstance(summary.get(k), t) for k, t in kinds.items()
    ):
        raise InputError(f"{path} is not a summary: it needs 'format', 'case' and 'levels'.")
    if summary["format"] > FORMAT:
        raise InputError(f"{path} has format {summary['format']}, from a later release. Upgrade.")
    return summary
