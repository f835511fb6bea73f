"""The cells and facets of a parsed file, in the coordinates of the problem."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from groundwork.arrays import EPSILON, Floats
from groundwork.errors import InputError, place
from meshes.sources.given.groups import Groups
from meshes.sources.given.msh.parsing import Block, MshFile

FLAT = 1e-6  # of a mesh's width: the distance from its plane that seven digits can cause


@dataclass(frozen=True)
class Contents:
    """A mesh of straight simplices, with its groups."""

    space: Floats  # the nodes as the file has them, (node, 3)
    axes: Floats  # the problem's axes in that space, as rows
    cells: Groups
    facets: Groups
    warnings: tuple[str, ...]

    @property
    def dim(self) -> int:
        return len(self.axes)

    @property
    def points(self) -> Floats:
        with np.errstate(invalid="ignore"):  # a node that no cell uses may be anywhere
            return self.space @ self.axes.T


def contents_of(file: MshFile, path: Path) -> Contents:
    """The elements of the highest dimension, and those of the next."""
    dim = max((block.element.dim for block in file.blocks), default=0)
    if dim < 2:
        raise InputError(
            f"{path} has no triangles or tetrahedra. Once a model has physical groups, gmsh saves "
            "only those: put the surface or volume in one too."
        )
    cells, facets = (_groups(file, path, d) for d in (dim, dim - 1))
    used = file.points[np.unique(cells.vertices)]
    if not np.isfinite(used).all():
        raise InputError(f"{path}: a node's coordinates are not finite.")
    axes = np.eye(3) if dim == 3 else _plane(path, used)
    return Contents(file.points, axes, cells, facets, file.warnings + _axes_warnings(path, axes))


def _groups(file: MshFile, path: Path, dim: int) -> Groups:
    blocks: Sequence[Block] = [block for block in file.blocks if block.element.dim == dim]
    for block in blocks:
        if block.element.vertex_count != dim + 1:
            raise InputError(
                f"{path} has {block.element.family} elements. Only triangles and tetrahedra are "
                "supported: mesh it without Recombine."
            )
    return Groups(
        np.concatenate([np.zeros((0, dim + 1), int), *(b.nodes[:, : dim + 1] for b in blocks)]),
        np.concatenate([np.zeros(0, int), *(block.group for block in blocks)]),
        {tag: name for (own, tag), name in file.names.items() if own == dim},
    )


def _plane(path: Path, points: Floats) -> Floats:
    """Axes in the plane of some points: a horizontal one, and one that runs uphill."""
    extents = np.ptp(points, axis=0)
    slack = FLAT * extents.max() + 4 * EPSILON * np.abs(points).max()
    across = 2 - int(np.argmin(extents[::-1]))
    if extents[across] <= slack:
        return np.delete(np.eye(3), across, axis=0)
    offsets = points - points.mean(axis=0)
    normal = np.linalg.svd(offsets, full_matrices=False)[2][-1]
    if np.abs(offsets @ normal).max() > slack:
        raise InputError(
            f"{path} is a surface mesh that does not lie in a plane. "
            "For a 3D problem, mesh the volume and put it in a physical group."
        )
    level = np.cross([0, 0, 1], normal) / np.linalg.norm(normal[:2])
    uphill = np.cross(normal, level)
    return np.array([level * np.sign(level[int(abs(level[0]) < FLAT)]), uphill])


def _axes_warnings(path: Path, axes: Floats) -> tuple[str, ...]:
    if np.array_equal(axes, np.eye(3)[: len(axes)]):
        return ()
    x, y = (
        f"the file's {'xyz'[axis.argmax()]}"
        if np.count_nonzero(axis) == 1
        else f"the distance along {place(axis)} from the file's origin"
        for axis in axes
    )
    return (
        f"{path.name} does not lie in a plane z = constant. In the case's formulas, shapes and "
        f"probes, and in the results, the coordinate x is {x}, and y is {y}.",
    )
