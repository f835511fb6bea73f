"""Keep a shallow notch or bump from being meshed as its chord, and so as the side it is in."""

import numpy as np

from groundwork.arrays import length
from meshes.sources.session import Gmsh

SHORT_ARC = 1.1  # radians: gmsh gives a longer arc two facets by itself
PARALLEL = 1e-6  # radians


def _continues_a_line(gmsh: Gmsh, arc: int) -> bool:
    """Whether a straight curve at one of an arc's ends is in line with its chord."""

    def ends(curve: int) -> list[int]:
        return list(gmsh.model.getAdjacencies(1, curve)[1])

    def direction(curve: int) -> complex:
        span = np.subtract(*(gmsh.model.getValue(0, end, []) for end in ends(curve)))
        return complex(*span[:2] / length(span))

    beside = (curve for end in ends(arc) for curve in gmsh.model.getAdjacencies(0, end)[0])
    lines = (curve for curve in beside if gmsh.model.getType(1, curve) == "Line")
    return any(abs((direction(line) / direction(arc)).imag) < PARALLEL for line in lines)


def halve_notches(gmsh: Gmsh) -> None:
    """Give two facets to each short arc that interrupts a straight side."""
    gmsh.option.setNumber("Mesh.MeshSizeFromParametricPoints", 1)
    for _, tag in gmsh.model.getEntities(1):
        if gmsh.model.getType(1, tag) in ("Circle", "Ellipse"):
            angles = np.ravel(gmsh.model.getParametrizationBounds(1, tag))
            if np.ptp(angles) < SHORT_ARC and _continues_a_line(gmsh, tag):
                size = gmsh.model.occ.getMass(1, tag) / 1.5
                gmsh.model.mesh.setSizeAtParametricPoints(1, tag, angles, [size, size])
