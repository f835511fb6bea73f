"""Explain, on import, what would otherwise fail obscurely."""

import importlib.util
from pathlib import Path


def _check() -> None:
    home = Path(__file__).resolve().parents[1]
    for name in ("app", "forms", "groundwork", "meshes"):
        spec = importlib.util.find_spec(name)
        origin = spec and (spec.origin or next(iter(spec.submodule_search_locations or []), None))
        if origin and Path(origin).resolve() != home / name / "__init__.py":
            raise ImportError(
                f"curved_darcy needs its own top-level package '{name}', but {origin} shadows it. "
                "Rename that, or run from another folder."
            )
    from app.requirements import missing_dolfinx

    if advice := missing_dolfinx():
        raise ImportError(advice)


_check()
