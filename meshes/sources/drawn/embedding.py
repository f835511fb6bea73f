"""Closed 3D level sets among other shapes. OpenCASCADE cannot draw them, so their triangles are
embedded in its solids, and the cells are sorted after meshing."""

from collections.abc import Sequence

import numpy as np

from groundwork.arrays import Floats, Ints, Mask, components, find_rows, sum_by
from groundwork.errors import InputError
from groundwork.simplex import measure
from meshes.geometry.frame import Frame
from meshes.geometry.shapes import Shape, box
from meshes.serial import Adjacency
from meshes.sources.drawn.isosurface import Shell
from meshes.sources.session import Gmsh

MARGIN = 0.1  # round the enclosing box, as a share of its contents' width


def contains(shape: Shape, points: Floats) -> Mask:
    """Which points are inside a 3D shape, whatever a level set's bounds."""
    if shape.holds is not None:
        return shape.holds(points)
    return np.all([part.surface.distance(points) < 0 for part in shape.parts], axis=0)


def room_for(name: str, shells: Sequence[Shell], solids: Sequence[Shape]) -> Shape | None:
    """A box round everything, unless one of the solids already holds the level sets."""
    cloud = np.concatenate([shell.points for shell in shells])
    if any(contains(solid, cloud).all() for solid in solids):
        return None
    cloud = np.vstack([cloud, *(corner for solid in solids for corner in (solid.low, solid.high))])
    margin = MARGIN * np.ptp(cloud, axis=0).max()
    return box(name, cloud.min(axis=0) - margin, cloud.max(axis=0) + margin)


def embed(gmsh: Gmsh, frame: Frame, shells: Sequence[Shell], shapes: Sequence[Shape]) -> list[int]:
    """Put each closed piece of a level set into the solid that holds it. Returns their tags."""
    embedded = []
    for shell in shells:
        for tag, points in shell.add_to(gmsh, frame):
            for shape in shapes:
                within = contains(shape, points)
                if shape is not shell.shape and within.any() != within.all():
                    raise InputError(
                        f"shape.{shell.shape.name}: the level set crosses the shape '{shape.name}'."
                        " In 3D it must lie wholly inside or outside each other shape."
                    )
            spot = frame.point(points[0])
            hosts = [v for _, v in gmsh.model.getEntities(3) if gmsh.model.isInside(3, v, spot)]
            gmsh.model.mesh.embed(2, [tag], 3, hosts[0])
            embedded.append(tag)
    return embedded


def within_shells(
    shells: Sequence[Shell], points: Floats, cells: Ints, embedded: Ints
) -> dict[str, Mask]:
    """The cells inside each level set.

    The embedded triangles split the mesh into connected components. A component is inside a level
    set if most of its volume is.
    """
    adjacency = Adjacency.of(cells, points)
    front, back = adjacency.cells()
    passable = (back >= 0) & (find_rows(adjacency.facets, embedded) < 0)
    component = components(len(cells), front[passable], back[passable])
    centers, volumes = points[cells].mean(axis=1), measure(points[cells])
    members = {}
    for shell in shells:
        bounded = ((centers > shell.shape.low) & (centers < shell.shape.high)).all(axis=1)
        votes = np.where(bounded & contains(shell.shape, centers), volumes, -volumes)
        members[shell.shape.name] = (sum_by(component, votes, component.max() + 1) > 0)[component]
    return members
