"""A mesh while it is being cut, and the true surfaces that its walls must stay on."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cache, cached_property

import numpy as np

from groundwork.arrays import TINY, Floats, Ints, Mask, find_rows, length, mixed, row_ids, sum_by
from groundwork.simplex import (
    area_vector,
    determinant,
    edges,
    facet_vertices,
    polynomials,
    positions,
    quadrature,
)
from meshes.boundary.ridges import Carriers, Cuts
from meshes.geometry.periodic import Period
from meshes.geometry.shapes import Part
from meshes.gridded.lattice import Lattice
from meshes.serial import Adjacency, Bulges, SerialMesh

SLIVER = 1e-4  # of a cell: thinner cuts are skipped. The error bars resolve about as much
ON_SIDE = 1e-6  # of a period: coordinates of seven digits agree this well
ALONG_AXIS = 1e-12  # components of a unit normal below this count as zero


@cache
def edge_vertices(count: int) -> Ints:
    """The edges of a simplex with so many vertices."""
    return np.array(list(itertools.combinations(range(count), 2)))


def quality(simplices: Floats) -> Floats:
    """Shape quality: signed volume over the d-th power of the RMS edge length, up to a factor."""
    pairs = edge_vertices(simplices.shape[1])
    spans = simplices[:, pairs[:, 0]] - simplices[:, pairs[:, 1]]
    squares = np.einsum("nea,nea->n", spans, spans)
    return determinant(edges(simplices)) / np.maximum(squares ** (simplices.shape[2] / 2), TINY)


def facet_data(mesh: SerialMesh) -> dict[str, Ints]:
    """A mesh's arrays that have an entry for each of its `facets`."""
    return {f.name: getattr(mesh, f.name) for f in fields(mesh) if f.name.startswith("facet_")}


@dataclass(frozen=True)
class WorkingMesh:
    """Positively oriented cells, and the facets that must remain facets."""

    points: Floats
    flat: Floats  # where each vertex would be if the source's facets were straight
    sizes: Floats  # the source's edge length at each vertex
    cells: Ints
    region: Ints
    facets: Ints
    origin: Ints  # the facet of `Walls` that each one is a piece of

    @property
    def dim(self) -> int:
        return self.points.shape[1]

    def snapped_points(self, lattice: Lattice) -> Floats:
        """The points, with each wall vertex moved onto any plane within `snap_distance` of it."""
        return lattice.snapped(self.points, self.snap_distance(lattice) * self.on_wall[:, None])

    def snap_distance(self, lattice: Lattice) -> Floats:
        """Along each axis, the distance from each vertex within which a cut would be a sliver."""
        return SLIVER * np.minimum(self.sizes[:, None], lattice.spacing)

    @cached_property
    def on_wall(self) -> Mask:
        return np.bincount(self.facets.ravel(), minlength=len(self.points)) > 0

    def with_cells(self, keep: Mask | slice) -> "WorkingMesh":
        """The submesh of some cells, which must include every cell that has a wall."""
        used = np.zeros(len(self.points), dtype=bool)
        used[self.cells[keep]] = True
        number = np.cumsum(used) - 1
        return replace(
            self,
            points=self.points[used],
            flat=self.flat[used],
            sizes=self.sizes[used],
            cells=number[self.cells[keep]],
            region=self.region[keep],
            facets=number[self.facets],
        )


@dataclass(frozen=True)
class Walls:
    """The source's own `facets`, and then its other facets on the boundary or between regions."""

    source: SerialMesh
    facets: Ints
    carriers: Carriers  # those of the facets, and then those of the `cuts`
    cuts: Cuts
    part: Ints
    bulge: Ints  # a position in the source's bulges, or -1
    period: Period | None

    @classmethod
    def of(cls, mesh: SerialMesh, parts: Sequence[Part], period: Period | None) -> "Walls":
        adjacency = Adjacency.of(mesh.cells, mesh.points)
        separating = adjacency.facets[adjacency.separating(mesh.region)]
        facets = np.vstack([mesh.facets, separating[find_rows(separating, mesh.facets) < 0]])
        part = np.pad(mesh.facet_part, (0, len(facets) - len(mesh.facets)), constant_values=-1)
        bulge = np.full(len(facets), -1)
        if mesh.bulges is not None:
            bulge = find_rows(facets, mesh.bulges.facets)
        name = np.pad(mesh.facet_name, (0, len(facets) - len(mesh.facets)), constant_values=-1)
        cutters = {mesh.names.index(key): own for key, own in mesh.cutters.items()}
        cuts = Cuts.of(mesh.points, facets, part, cutters, name, parts)
        carriers = cuts.with_own(Carriers.of(mesh.points[facets], part, parts))
        return cls(mesh, facets, carriers, cuts, part, bulge, period)

    @cached_property
    def curved(self) -> Mask:
        """Whether each facet is curved, or belongs to a surface with a curved rim."""
        own, cutting = np.split(self.carriers.curved >= 0, [len(self.facets)])
        rimmed = np.isin(self.label, self.label[self.cuts.facet[cutting]])
        return own | (self.bulge >= 0) | rimmed

    def on_periodic_side(self, points: Floats) -> Mask:
        """Whether each point is on a periodic side, where it must match the opposite one."""
        if (period := self.period) is None:
            return np.zeros(len(points), dtype=bool)
        distance = np.minimum(np.abs(points - period.low), np.abs(points - period.high))
        return (distance <= ON_SIDE * period.lengths)[:, period.axes].any(axis=1)

    def cutter(self, points: Floats) -> Ints:
        """For points on a rim, the carrier of the surface that cuts the wall off there, or -1."""
        if not len(self.cuts.facet) or not len(points):
            return np.full(len(points), -1)
        from scipy.spatial import KDTree

        ends = facet_vertices(points.shape[1] - 1)[self.cuts.rim]
        rims = self.source.points[self.facets[self.cuts.facet[:, None], ends]]
        distance, cut = KDTree(rims.mean(axis=1)).query(points)
        return np.where(distance <= length(np.ptp(rims[cut], axis=1)), len(self.facets) + cut, -1)

    @cached_property
    def axis(self) -> Ints:
        """The coordinate axis that is normal to each facet. -1 if it is slanted or curved."""
        normal = np.abs(self.carriers.normal[: len(self.facets)])
        straight = (self.carriers.curved[: len(self.facets)] < 0) & (self.bulge < 0)
        aligned = (normal > ALONG_AXIS).sum(axis=1) == 1
        return np.where(aligned & straight, normal.argmax(axis=1), -1)

    @cached_property
    def label(self) -> Ints:
        """A number shared by the facets that lie on one smooth surface and have the same tags."""
        count, data = len(self.facets), facet_data(self.source)
        columns = [np.pad(d, (0, count - len(d)), constant_values=-1) for d in data.values()]
        known = (self.part >= 0) | (self.axis >= 0)
        alone = np.where(known & (self.bulge < 0), -1, np.arange(count))
        return np.unique(
            np.column_stack([*columns, self.axis, alone]), axis=0, return_inverse=True
        )[1]

    def rims(self, facets: Ints, origin: Ints) -> Ints:
        """The vertices, or in 3D the edges, at which a labelled surface ends or branches."""
        dim = facets.shape[1]
        ends = facets[:, facet_vertices(dim - 1)].reshape(-1, dim - 1)
        ids = row_ids(ends)
        odd = (np.bincount(ids)[ids] != 2) | mixed(ids, self.label[origin].repeat(dim))
        return ends[odd][np.unique(ids[odd], return_index=True)[1]]

    def working_mesh(self) -> WorkingMesh:
        """The source's mesh, with its vertices on the true surfaces."""
        mesh = self.source
        points, cells = mesh.points.copy(), mesh.cells.astype(np.int64)
        inverted = determinant(edges(points[cells])) < 0
        cells[inverted, :2] = cells[inverted, 1::-1]
        used, vertex = np.unique(self.facets.ravel(), return_inverse=True)
        facet = np.repeat(np.arange(len(self.facets)), points.shape[1])
        points[used] = self.carriers.meet(points[used], vertex, facet)
        ends = cells[:, edge_vertices(cells.shape[1])].reshape(-1, 2)
        lengths = length(points[ends[:, 0]] - points[ends[:, 1]]).repeat(2)
        degrees = np.bincount(ends.ravel(), minlength=len(points)).clip(1)
        sizes = sum_by(ends.ravel(), lengths, len(points)) / degrees
        facets = self.facets.astype(np.int64)
        return WorkingMesh(
            points, mesh.points, sizes, cells, mesh.region, facets, np.arange(len(facets))
        )

    def bulged(self, origin: Ints, flat: Floats) -> Floats:
        """Map points, (facet, point, d), from the source's straight facets to its curved ones."""
        bulges = self.source.bulges
        assert bulges is not None
        corners = self.source.points[bulges.facets[self.bulge[origin]]]
        local = (flat - corners[:, :1]) @ np.linalg.pinv(edges(corners))
        return flat + polynomials(bulges.degree, local) @ bulges.coefficients[self.bulge[origin]]

    def _bulges(self, work: WorkingMesh) -> Bulges | None:
        """The source's bulges, restricted to the pieces into which their facets were cut."""
        if (bulges := self.source.bulges) is None:
            return None
        bent = self.bulge[work.origin] >= 0
        facets, (local, weights) = work.facets[bent], quadrature(work.dim - 1, 2 * bulges.degree)
        true = self.bulged(work.origin[bent], positions(work.flat[facets], local))
        moves = true - positions(work.points[facets], local)
        fit = polynomials(bulges.degree, local).T * weights
        return replace(bulges, facets=facets, coefficients=fit @ moves)

    def oriented(self, points: Floats, facets: Ints, origin: Ints) -> Ints:
        """The facets, each with the orientation of the source's facet that it came from."""
        theirs = area_vector(edges(self.source.points[self.facets[origin]]))
        inverted = (area_vector(edges(points[facets])) * theirs).sum(axis=1) < 0
        return np.where(inverted[:, None], facets[:, ::-1], facets)

    def finished(self, work: WorkingMesh) -> SerialMesh:
        """The source's `SerialMesh`, with the new cells and facets in place of its own."""
        listed = work.origin < len(self.source.facets)
        data = {key: old[work.origin[listed]] for key, old in facet_data(self.source).items()}
        return replace(
            self.source,
            points=work.points,
            cells=work.cells,
            region=work.region,
            facets=work.facets[listed],
            bulges=self._bulges(work),
            **data,  # type: ignore[arg-type]
        )
