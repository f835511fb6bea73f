"""Explain, on import, what would otherwise fail obscurely."""

import importlib.util
import sys
import warnings
from pathlib import Path

_HOME = Path(__file__).resolve().parents[1]


def _origin(name: str) -> str | None:
    """The file that importing a name would load or, for a folder that is no package, the folder."""
    if (spec := importlib.util.find_spec(name)) is None:
        return None
    return spec.origin or next(iter(spec.submodule_search_locations or []), None)


def _refuse_shadows() -> None:
    for name in ("app", "forms", "groundwork", "meshes"):
        origin = _origin(name)
        if origin and Path(origin).is_dir() and str(_HOME) not in sys.path:
            # A plain folder, such as one of meshes, gives way to a package anywhere on the path.
            # An editable install is not on the path until now.
            sys.path.append(str(_HOME))
            origin = _origin(name)
        if origin and Path(origin).resolve() != _HOME / name / "__init__.py":
            raise ImportError(
                f"curved_darcy needs its own top-level package '{name}', but {origin} shadows it. "
                "Rename that, or run from another folder."
            )


def _check() -> None:
    _refuse_shadows()

    from app.requirements import missing_dolfinx, unsuitable_dolfinx, untested_dolfinx

    if advice := missing_dolfinx():
        raise ImportError(advice)

    from app.command.launcher import prepare_for_mpi

    prepare_for_mpi()
    if fault := unsuitable_dolfinx():
        raise ImportError(fault)
    if warning := untested_dolfinx():
        warnings.warn(warning, RuntimeWarning, stacklevel=1)


_check()
