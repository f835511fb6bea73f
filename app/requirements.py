"""What must be installed beside the package."""

import importlib.util

_ADVICE = """\
DOLFINx 0.11 is not installed in this Python. In the curved-darcy folder, do one of these:
  Linux x86-64:  make setup    (or: pip install ".[binary]")
  conda:         conda env create -f environment.yml
  Docker:        docker build -f docker/Dockerfile -t curved-darcy ."""

_SCALAR_ADVICE = """\
This DOLFINx's PETSc computes in {scalar}, but curved-darcy needs real numbers in double precision.
  DOLFINx's image:  source dolfinx-real-mode
  conda:            conda install "petsc=*=real_*"
  Spack:            build with ^petsc~complex+double
  pip:              in a new environment, pip install ".[binary]\""""

# The releases of DOLFINx that are tested. Spack and many sites still offer older ones.
_OLDEST_DOLFINX = (0, 11)
_NEWEST_DOLFINX = (0, 11)


def _release(version: str) -> tuple[int, ...]:
    return tuple(map(int, version.split(".")[:2]))


def missing_dolfinx() -> str | None:
    """How to get DOLFINx, if it is not there."""
    found = all(map(importlib.util.find_spec, ("mpi4py", "dolfinx", "petsc4py")))
    return None if found else _ADVICE


def unsuitable_dolfinx() -> str | None:
    """What is wrong with the DOLFINx that is there, if anything. This starts MPI."""
    from mpi4py import MPI  # noqa: F401

    import dolfinx
    import numpy as np

    if _release(dolfinx.__version__) < _OLDEST_DOLFINX:
        return f"This Python has DOLFINx {dolfinx.__version__}. {_ADVICE}"
    if (scalar := np.dtype(dolfinx.default_scalar_type)) != np.float64:
        return _SCALAR_ADVICE.format(scalar=scalar)
    return None


def untested_dolfinx() -> str | None:
    """A warning, on rank 0 only, if DOLFINx is newer than the tested releases. This starts MPI."""
    from mpi4py import MPI

    import dolfinx

    if _release(dolfinx.__version__) <= _NEWEST_DOLFINX or MPI.COMM_WORLD.rank != 0:
        return None
    tested = ".".join(map(str, _NEWEST_DOLFINX))
    return (
        f"This Python has DOLFINx {dolfinx.__version__}, but curved-darcy is tested only up to "
        f"{tested}. It uses DOLFINx's C++ layer, which changes between releases. "
        f"If a run fails, install DOLFINx {tested}."
    )
