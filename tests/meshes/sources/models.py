"""Small gmsh scripts with known answers, and ways to save and to solve them."""

from pathlib import Path

import gmsh
import numpy as np

import curved_darcy as cd

# A quarter of a ring between radii 1 and 3, in two sectors. The flow runs round it.
BEND = """h = 0.5; s = Sqrt(0.5);
Point(1) = {0, 0, 0, h}; Point(2) = {1, 0, 0, h}; Point(3) = {3, 0, 0, h};
Point(4) = {s, s, 0, h}; Point(5) = {3*s, 3*s, 0, h};
Point(6) = {0, 1, 0, h}; Point(7) = {0, 3, 0, h};
Line(1) = {2, 3}; Line(2) = {4, 5}; Line(3) = {6, 7};
Circle(4) = {2, 1, 4}; Circle(5) = {4, 1, 6}; Circle(6) = {3, 1, 5}; Circle(7) = {5, 1, 7};
Curve Loop(1) = {1, 6, -2, -4}; Plane Surface(1) = {1};
Curve Loop(2) = {2, 7, -3, -5}; Plane Surface(2) = {2};
Physical Curve("inlet", 1) = {1}; Physical Curve("outlet", 2) = {3};
Physical Surface("sand", 1) = {1}; Physical Surface("clay", 2) = {2};
"""
BEND_FLOW = np.log(3) / (np.pi / 2)

SQUARE = """Point(1) = {0, 0, 0, 0.3}; Point(2) = {1, 0, 0, 0.3};
Point(3) = {1, 1, 0, 0.3}; Point(4) = {0, 1, 0, 0.3};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1};
Physical Curve("inlet") = {4}; Physical Curve("outlet") = {2}; Physical Surface("rock") = {1};
"""


def case_of(name, changes=None):
    """A unit pressure drop from the group 'inlet' to the group 'outlet'."""
    return cd.Case(
        mesh={"file": str(name)},
        boundary={"inlet": {"pressure": 1}, "outlet": {"pressure": 0}},
        method={"degree": 3, "scheme": "multiplier"},
    ).replace(changes or {})


def scripted(script, changes=None):
    Path("m.geo").write_text(script + "\n")
    return case_of("m.geo", changes)


def saved(script, options=None, partitions=0, changes=None):
    """The case of the mesh that gmsh saves with some of its options `Mesh.*`."""
    scripted(script)
    gmsh.initialize(interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.open("m.geo")
        for name, value in (options or {}).items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        gmsh.model.mesh.generate(3)
        if partitions:
            gmsh.model.mesh.partition(partitions)
        gmsh.write("m.msh")
    finally:
        gmsh.finalize()
    return case_of("m.msh", changes)


def flow(case):
    return cd.solve(case).boundaries["outlet"]["outflow"]
