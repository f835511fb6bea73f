"""Triangulate a closed 3D level set: marching tetrahedra, then remeshing by gmsh."""

import itertools
from dataclasses import dataclass

import numpy as np

from groundwork.arrays import Floats, Ints, components, dot, row_ids, sum_by
from groundwork.errors import InputError, place
from groundwork.simplex import area_vector, diameter, edges
from meshes.geometry.contours import sample
from meshes.geometry.frame import Frame
from meshes.geometry.shapes import Shape
from meshes.geometry.surfaces import LevelSet
from meshes.sources.session import Gmsh, gmsh_model, nodes, simplices
from meshes.sources.sizing import Sizes, Spots, grade

SMOOTHING = 3  # passes, which even out the edges without wearing away the grading
GRID = 48  # samples along each side of the bounds; a piece that fits between them is missed

# A tetrahedron's triangles, as cut edges (inside, outside), by its number of vertices inside.
_CUTS = {
    1: [[(0, 1), (0, 2), (0, 3)]],
    2: [[(0, 2), (0, 3), (1, 3)], [(0, 2), (1, 3), (1, 2)]],
    3: [[(0, 3), (1, 3), (2, 3)]],
}


@dataclass(frozen=True)
class Shell:
    """Triangles on a level set, facing outwards."""

    shape: Shape
    surface: LevelSet
    points: Floats
    triangles: Ints

    def spots(self, frame: Frame, sizes: Sizes) -> Spots:
        """The sizes that the curvature asks for."""
        wanted = sizes.for_curvature(self.surface.curvature(self.points) * frame.unit)
        return Spots(frame.point(self.points), wanted)

    def add_to(self, gmsh: Gmsh, frame: Frame) -> list[tuple[int, Floats]]:
        """Add each closed piece as a meshed surface. Returns their tags and points."""
        piece = components(
            len(self.points), self.triangles[:, :2].ravel(), self.triangles[:, 1:].ravel()
        )
        added, first = [], gmsh.model.mesh.getMaxNodeTag() + 1
        for index in range(piece.max() + 1):
            tag, own = gmsh.model.addDiscreteEntity(2), np.flatnonzero(piece == index)
            triangles = self.triangles[piece[self.triangles[:, 0]] == index]
            gmsh.model.mesh.addNodes(2, tag, first + own, frame.point(self.points[own]).ravel())
            gmsh.model.mesh.addElementsByType(tag, 2, [], first + triangles.ravel())
            added.append((tag, self.points[own]))
        return added


def _shell(shape: Shape, surface: LevelSet, points: Floats, triangles: Ints) -> Shell:
    used, triangles = np.unique(triangles, return_inverse=True)
    points = points[used]
    foot = surface.project(points, points, np.full(len(points), diameter(points[triangles]).max()))
    if not foot.found.all():
        raise InputError(
            f"shape.{shape.name}: the surface is not smooth near {place(points[~foot.found][0])}. "
            "A level set in 3D must have no edge or point."
        )
    return Shell(shape, surface, foot.point, triangles)


def trace(shape: Shape) -> Shell:
    """A fine but irregular triangulation."""
    surface = shape.parts[0].surface
    assert isinstance(surface, LevelSet)
    axes = [np.linspace(a, b, GRID) for a, b in zip(shape.low, shape.high, strict=True)]
    values = sample(f"shape.{shape.name}", surface, axes)
    if (values < 0).sum() != (values[1:-1, 1:-1, 1:-1] < 0).sum():
        raise InputError(
            f"shape.{shape.name}: the level set is open, because it reaches its bounds. "
            "In 3D it must be closed, and negative inside: check its sign, or widen the bounds. "
            "For an open surface, such as the ground, use a mesh file."
        )
    grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)
    values = values.ravel()
    cubes = np.arange(GRID**3).reshape(GRID, GRID, GRID)[:-1, :-1, :-1].reshape(-1, 1, 1)
    paths = [np.cumsum([0, *steps]) for steps in itertools.permutations([1, GRID, GRID**2])]
    cells = (cubes + np.array(paths)).reshape(-1, 4)
    inside = (values < 0)[cells].sum(axis=1)
    cuts = []
    for count, pattern in _CUTS.items():
        crossed = cells[inside == count]
        crossed = np.take_along_axis(crossed, np.argsort(values[crossed], axis=1), axis=1)
        cuts.append(crossed[:, pattern].reshape(-1, 2))
    inner, outer = np.concatenate(cuts).T
    share = np.clip(values[inner] / (values[inner] - values[outer]), 0.2, 0.8)  # no slivers
    vertex = row_ids(np.column_stack([inner, outer]))
    points = np.empty((vertex.max() + 1, 3))
    points[vertex] = grid[inner] + share[:, None] * (grid[outer] - grid[inner])
    triangles = vertex.reshape(-1, 3)
    inward = dot(area_vector(edges(points[triangles])), (grid[outer] - grid[inner])[::3]) < 0
    triangles[inward] = triangles[inward, ::-1]
    return _shell(shape, surface, points, triangles)


def remesh(shell: Shell, frame: Frame, sizes: Sizes, spots: Spots) -> Shell:
    """A regular triangulation at the sizes that its curvature and some `spots` ask for."""
    with gmsh_model() as gmsh:
        shell.add_to(gmsh, frame)
        gmsh.model.mesh.classifySurfaces(np.pi, True, True, np.pi)
        gmsh.model.mesh.createGeometry()
        Sizes(sizes.largest, per_circle=0).apply(gmsh)  # triangles have no curvature
        if sizes.per_circle:
            grade(gmsh, Spots.joined(shell.spots(frame, sizes), spots), sizes, always=True)
        gmsh.model.mesh.generate(2)
        points, tags = nodes(gmsh)
        triangles = simplices(gmsh, 2, tags)[0]
    shell = _shell(shell.shape, shell.surface, frame.physical(points), triangles)
    for _ in range(SMOOTHING):  # gmsh leaves short edges along the seams of its charts
        corners, count = shell.triangles.ravel(), len(shell.points)
        centers = shell.points[shell.triangles].mean(axis=1).repeat(3, axis=0)
        points = sum_by(corners, centers, count) / np.bincount(corners)[:, None]
        shell = _shell(shell.shape, shell.surface, points, shell.triangles)
    return shell
