"""Darcy flow on curved domains, to high order, on straight-sided meshes.

    import curved_darcy as cd

    solution = cd.solve(cd.load("well", {"method.degree": 2}))
    solution.boundaries["well"]["mean_pressure"]

These are the only supported names; the other packages are internal. Functions raise
exceptions, and never print or exit. Under MPI, every rank of the communicator calls them.
"""

from curved_darcy import _environment  # noqa: F401

# isort: split
from app import __version__
from app.api import Solution, examples, load, solve, study
from app.case.schema.case import (
    Barrier,
    Boundary,
    Box,
    Case,
    Circle,
    Circles,
    Curve,
    Cylinder,
    Ellipse,
    Ellipsoid,
    Exact,
    Flow,
    LevelSet,
    Line,
    Mesh,
    Method,
    Outline,
    Output,
    Periodic,
    Polygon,
    Rectangle,
    Region,
    Soil,
    Sphere,
    Spheres,
)
from app.case.schema.grid import Grid
from app.case.schema.paths import Path, Profile
from app.case.schema.time import Series, Time, Times
from app.own_forms.boundary_map import BoundaryMap
from app.own_forms.meshing import make_mesh
from groundwork.errors import DarcyError, InputError, OutputError, SolverError
from meshes.sources.given.caller import OwnMesh

__all__ = [
    "Barrier",
    "Boundary",
    "BoundaryMap",
    "Box",
    "Case",
    "Circle",
    "Circles",
    "Curve",
    "Cylinder",
    "DarcyError",
    "Ellipse",
    "Ellipsoid",
    "Exact",
    "Flow",
    "Grid",
    "InputError",
    "LevelSet",
    "Line",
    "Mesh",
    "Method",
    "Outline",
    "Output",
    "OutputError",
    "OwnMesh",
    "Path",
    "Periodic",
    "Polygon",
    "Profile",
    "Rectangle",
    "Region",
    "Series",
    "Soil",
    "Solution",
    "SolverError",
    "Sphere",
    "Spheres",
    "Time",
    "Times",
    "__version__",
    "examples",
    "load",
    "make_mesh",
    "solve",
    "study",
]
