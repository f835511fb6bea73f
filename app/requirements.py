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

_OLDEST_DOLFINX = (0, 11)  # the one that is tested; Spack and many sites still offer older ones


def missing_dolfinx() -> str | None:
    """How to get DOLFINx, if it is not there."""
    found = all(map(importlib.util.find_spec, ("mpi4py", "dolfinx", "petsc4py")))
    return None if found else _ADVICE


def unsuitable_dolfinx() -> str | None:
    """What is wrong with the DOLFINx that is there, if anything. This starts MPI."""
    from mpi4py import MPI  # noqa: F401

    import dolfinx
    import numpy as np

    release = tuple(map(int, dolfinx.__version__.split(".")[:2]))
    if release < _OLDEST_DOLFINX:
        return f"This Python has DOLFINx {dolfinx.__version__}. {_ADVICE}"
    if (scalar := np.dtype(dolfinx.default_scalar_type)) != np.float64:
        return _SCALAR_ADVICE.format(scalar=scalar)
    return None
