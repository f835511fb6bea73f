"""A whole mesh on one rank, as a mesher or a file gives it, and what is asked of a mesher."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from groundwork.arrays import Floats, Ints, Mask, find_rows, row_ids
from groundwork.errors import InputError, place
from groundwork.simplex import facet_vertices
from groundwork.stacks import select
from meshes.geometry.booleans import Domain, names_in, settled
from meshes.geometry.periodic import Period
from meshes.zones import Area

UNNAMED = "boundary"  # the name of all boundary facets that are in no group
SOLID = "solid"  # the name of the outline of the cells whose permeability is zero
PER_CIRCLE = 24  # facets, unless a case says otherwise


@dataclass(frozen=True)
class Stretch:
    """A boundary that is the part of the others, or `of` one, that lies `within` a shape."""

    name: str
    within: str
    of: str | None = None


@dataclass(frozen=True)
class MeshRequest:
    """How fine a mesh should be, and the names that the problem needs from it."""

    size: float | None = None  # target edge length; None for the mesher's default
    per_circle: float = PER_CIRCLE  # facets per full turn of a curve; 0 for a uniform mesh
    direct: bool = False  # whether the mesher is to make every cell, however many
    # A symmetric matrix of determinant 1: cells are to be even in the coordinates x @ warp.
    warp: Floats | None = None
    halvings: int = 0  # how often to halve the sizes that the two above give
    regions: Mapping[str, float] = field(default_factory=dict)  # with their priorities
    areas: tuple[Area, ...] = ()
    boundaries: tuple[str, ...] = ()  # those that have a condition
    barriers: Mapping[str, bool] = field(default_factory=dict)  # with whether each is tight
    stretches: tuple[Stretch, ...] = ()
    period: Period | None = None
    cell: str | None = None  # the name of its shape
    geometry_degree: int = 6  # of the patches that stand for a CAD model's curves
    jumps: tuple[Floats, ...] = ()  # the planes along x, y and z that facets are to follow
    # Whether each of some points, in the given zones, is in a solid cell of a grid.
    solid: Callable[[Floats, Ints], Mask] | None = None
    later_halvings: int = 0  # by refinement, or by the study's further levels
    # For a dimension and a number of cells: the limit, and what to say if they exceed it.
    most_cells: Callable[[int, float], tuple[float, str]] | None = None
    # The warnings to give if the first region lies within the second, and replaces it there.
    displacing: Callable[[str, str], list[str]] = lambda inner, outer: []

    @property
    def area_shapes(self) -> list[str]:
        """The shapes that the areas of a drawn domain name."""
        return list(dict.fromkeys(n for area in self.areas for n in names_in(area.expression())))

    def inner_shapes(self, domain: Domain) -> list[str]:
        """The shapes whose outlines may part two zones of a drawn domain."""
        cutting = [name for name in self.area_shapes if settled(domain, name) is None]
        return list(dict.fromkeys([*self.regions, *cutting]))

    def allows(self, dim: int, cells: float) -> bool:
        """Whether a mesh of so many cells would in the end stay within the limit."""
        cells = self._finally(dim, cells)
        return self.most_cells is None or cells <= self.most_cells(dim, cells)[0]

    def _finally(self, dim: int, cells: float) -> float:
        return float(cells) * 2.0 ** min(dim * self.later_halvings, 1000)

    def admit(self, dim: int, cells: float) -> None:
        """Refuse a mesh that would in the end have more cells than allowed."""
        if self.most_cells and not self.allows(dim, cells):
            cells = self._finally(dim, cells)
            reason = self.most_cells(dim, cells)[1]
            raise InputError(
                f"mesh.size: the finest mesh would have about {cells:.2g} cells, and {reason}; "
                "or use a larger mesh.size, or lower mesh.per_circle, mesh.refine or the number of "
                "levels."
            )

    def unused_sizes(self, mesh: str) -> tuple[str, ...]:
        """Warnings for the sizes that were asked of a mesh that is there already."""
        asked = {
            "size": self.size is not None,
            "per_circle": self.per_circle not in (0, PER_CIRCLE),
        }
        return tuple(
            f"mesh.{key} has no effect on {mesh}. Use mesh.refine." for key in asked if asked[key]
        )

    def size_warnings(self, extents: Floats) -> tuple[str, ...]:
        """A warning if the size is more than fits into a domain with these extents."""
        if self.size is None or self.size <= (across := float(np.linalg.norm(extents))):
            return ()
        return (
            f"mesh.size = {self.size:g} has no effect: the whole domain is only {across:.3g} "
            "across. Check the units.",
        )


@dataclass(frozen=True)
class Bulges:
    """Curved facets: polynomial displacements from the straight facets with these vertices."""

    facets: Ints
    coefficients: Floats  # (facet, basis function, coordinate)
    degree: int


@dataclass(frozen=True)
class Seams:
    """How the opposite sides of a periodic cell are joined."""

    period: Period
    facets: Ints  # (pair, low or high side, vertex)
    original: Ints  # for each vertex, the first among itself and its twins

    def closed(self, points: Floats) -> Floats:
        """The points, with twins exactly whole periods apart."""
        originals = points[self.original]
        steps = np.rint((points - originals) / self.period.lengths)
        return originals + steps * self.period.lengths


@dataclass(frozen=True)
class SerialMesh:
    """Straight cells, with what is known of their regions, boundaries and true surfaces."""

    points: Floats
    cells: Ints
    region: Ints  # with the areas too: see `meshes.zones`
    facets: Ints  # the vertices of facets that have a name or a true surface
    facet_name: Ints  # a position in `names`, or -1
    facet_part: Ints  # a position in the shapes' parts, or -1
    names: tuple[str, ...]
    size: float
    fitted: bool = False  # whether vertices are to be moved onto the true surfaces
    bulges: Bulges | None = None
    faceted: bool = False  # whether a facet without a part is all that is known of its surface
    # The names whose facets count inside the domain too. Their `area_vector` points to their back.
    lines: tuple[str, ...] = ()
    tight: tuple[str, ...] = ()  # those of them that nothing crosses
    cutters: Mapping[str, range] = field(default_factory=dict)  # the parts that end each stretch
    seams: Seams | None = None
    aliases: Mapping[str, str] = field(default_factory=dict)  # groups' numbers to their names
    warnings: tuple[str, ...] = ()

    @property
    def original(self) -> Ints:
        """For each vertex, the one that stands for it and its twins on a periodic cell's sides."""
        return np.arange(len(self.points)) if self.seams is None else self.seams.original


@dataclass(frozen=True)
class Adjacency:
    """Every facet of a mesh, with the one or two cells beside it."""

    facets: Ints  # vertices, in the order of the cell in front
    front: Ints  # cell * (d + 1) + local facet
    back: Ints  # likewise, or -1 on the boundary

    @classmethod
    def of(cls, cells: Ints, points: Floats) -> "Adjacency":
        dim = cells.shape[1] - 1
        sides = cells[:, facet_vertices(dim)].reshape(-1, dim)
        ids = row_ids(sides)
        counts, positions = np.bincount(ids), np.arange(len(ids))
        front, back = np.full(len(counts), len(ids)), np.full(len(counts), -1)
        np.minimum.at(front, ids, positions)
        np.maximum.at(back, ids, positions)
        if counts.max() > 2:
            where = points[sides[front[counts.argmax()]]].mean(axis=0)
            raise InputError(f"mesh: cells overlap near {place(where)}. Mesh each area once.")
        return cls(select(sides, front), front, np.where(counts == 2, back, -1))

    def cells(self) -> tuple[Ints, Ints]:
        """The cells in front and behind, the latter -1 on the boundary."""
        per_cell = self.facets.shape[1] + 1
        return self.front // per_cell, self.back // per_cell

    def separating(self, region: Ints) -> Ints:
        """The facets on the boundary or between two regions."""
        front, back = self.cells()
        return np.flatnonzero((back < 0) | (region[front] != region[back]))


def look_up(values: Ints, keys: Ints, rows: Ints) -> Ints:
    """The value of each row of vertices in a table of keys and values, or -1."""
    return np.append(values, -1)[find_rows(rows, keys)]
