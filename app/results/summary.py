"""The contents of summary.json: the figures, and all that is needed to repeat the run."""

import datetime
import hashlib
import json
import os
import platform
import sys
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

from mpi4py import MPI

from pydantic import TypeAdapter, ValidationError

import app
from app.case.schema.case import Case, as_tables, files_of, with_changes
from app.case.stored import FORMAT, Json
from app.results.figures import LevelFigures
from groundwork.errors import InputError
from groundwork.sidecars import with_sidecars


@dataclass(frozen=True)
class Run:
    """What is needed, beside the case, to repeat or resume a run."""

    levels: int  # as planned
    inputs: dict[str, str]  # the digest of each file that the case reads
    fingerprint: str
    petsc_options: str
    platform: str
    date: str


@dataclass(frozen=True)
class Summary:
    """A run's results, up to some level."""

    format: int
    complete: bool
    case: Case  # with the defaults that depend on the mesh filled in
    run: Run
    versions: dict[str, str]
    ranks: int
    warnings: list[str]
    levels: list[LevelFigures]
    reached: bool | None = None  # whether an accuracy was, once its run has ended
    files: list[str] | None = None  # once they are written


def case_as_json(case: Case, changes: Mapping[str, Any]) -> Json:
    """A case as JSON can hold it. Of a Python function only the name is kept."""

    def describe(function: Any) -> dict[str, str]:
        return {"python": getattr(function, "__name__", type(function).__name__)}

    tables = with_changes(as_tables(case, defaults=True), changes)
    return json.loads(json.dumps(tables, default=describe))


def fingerprint(case: Case, inputs: Mapping[str, str]) -> str:
    """Equal for two cases if they give the same figures, wherever their files lie."""
    files = {
        key: "+".join(inputs[str(file)] for file in with_sidecars(path))
        for key, path in files_of(case).items()
    }
    idle = dict.fromkeys(["title", "output.fields", "output.plots", "mesh.max_cells"])
    tables = case_as_json(case, files | idle | {"method.taylor_order": case.method.order})
    return hashlib.sha256(
        json.dumps([app.__version__, tables], sort_keys=True).encode()
    ).hexdigest()


def versions() -> dict[str, str]:
    """The versions of everything that has a say in the result."""
    from petsc4py import PETSc

    loaded = ("dolfinx", "basix", "ufl", "ffcx", "gmsh", "numpy", "scipy", "symengine", "mpi4py")
    return {
        "curved-darcy": app.__version__,
        "python": platform.python_version(),
        **{name: sys.modules[name].__version__ for name in loaded if name in sys.modules},
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "mpi": " ".join(MPI.Get_library_version().strip("\0").split("\n")[0].split()),
    }


def _warnings(case: Case, levels: Sequence[LevelFigures]) -> list[str]:
    """The last level's warnings, and then those that only coarser levels had."""
    last = levels[-1].warnings
    if case.method.accuracy is not None:  # the steps before were only the way there
        return last
    return last + [
        f"On level {number} only: {text}"
        for number, level in enumerate(levels, start=1)
        for text in level.warnings
        if text not in last
    ]


def summarize(
    case: Case, inputs: Mapping[str, str], levels: Sequence[LevelFigures], planned: int, ranks: int
) -> Summary:
    """A run's summary. It is complete if it has all the levels that were planned."""
    filled: dict[str, Any] = {"method.taylor_order": case.method.order}
    if levels[-1].solver.newton_steps and "scheme" not in case.method.model_fields_set:
        filled["method.scheme"] = "multiplier"
    if case.flow.body_force is None:
        filled["flow.body_force"] = [0] * levels[0].dimension
    if case.domain is not None and case.mesh.size is None:
        filled["mesh.size"] = levels[0].h * 2**case.mesh.refine
    return Summary(
        format=FORMAT,
        complete=len(levels) == planned,
        case=case.replace(filled),
        run=Run(
            levels=planned,
            inputs=dict(inputs),
            fingerprint=fingerprint(case, inputs),
            petsc_options=os.environ.get("PETSC_OPTIONS", ""),
            platform=platform.platform(),
            date=datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        ),
        versions=versions(),
        ranks=ranks,
        warnings=_warnings(case, levels),
        levels=list(levels),
    )


def summarize_steps(
    case: Case,
    inputs: Mapping[str, str],
    steps: Sequence[LevelFigures],
    reached: bool | None,
    ranks: int,
) -> Summary:
    """The summary of a run to an accuracy, which has ended once `reached` is known."""
    summary = summarize(case, inputs, steps, len(steps), ranks)
    return replace(summary, complete=reached is not None, reached=reached)


def as_json(summary: Summary) -> Json:
    """The one place where records become the dicts and lists of summary.json."""
    entries = vars(summary) | {
        "case": case_as_json(summary.case, {}),
        "run": asdict(summary.run),
        "levels": [_present(asdict(level)) for level in summary.levels],
    }
    return _present(entries)


def _present(entries: Json) -> Json:
    return {key: value for key, value in entries.items() if value is not None}


def from_json(stored: Json) -> Summary:
    """The records of a summary that this version wrote."""
    try:
        return TypeAdapter(Summary).validate_python(stored)
    except ValidationError as error:
        key = ".".join(map(str, error.errors()[0]["loc"]))
        raise InputError(f"The stored summary is damaged at '{key}'. Run the case anew.") from None
