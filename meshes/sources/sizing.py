"""Mesh sizes for gmsh: graded away from tight curves, and estimated before meshing."""

from dataclasses import dataclass

import numpy as np

from groundwork.arrays import Floats, groups, length
from meshes.geometry.frame import Entities
from meshes.sources.session import Gmsh, nodes, simplices

CELLS_PER_VOLUME = {2: 2.31, 3: 4.7}  # in a unit square or cube, at size 1
SIZE_STEP = 1.2  # spots whose sizes are within this ratio share one gmsh field
DETAIL_GROWTH, DETAIL_STEP = 2, 2  # from an intricate outline; these halve its cells and fields
CHORD_SLACK = 1.03  # keeps a curve from gaining a facet because its chords are shorter than arcs
FINER, MUCH_FINER = 0.9, 0.5  # of the largest size: a spot gets a field; grading is turned on
# The graded cells round a well number about 1,400. With more than CROWD circles the size grows
# faster from each, by at most the factor STEEPEST, to limit the total.
CROWD, STEEPEST = 100, 2


@dataclass(frozen=True)
class Spots:
    """Places that ask for small cells, in the model's coordinates."""

    points: Floats  # (spot, 3)
    sizes: Floats

    def __len__(self) -> int:
        return len(self.sizes)

    def warped(self, warp: Floats) -> "Spots":
        """The same sizes at the points x @ warp."""
        points = self.points.copy()
        points[:, : len(warp)] @= warp
        return Spots(points, self.sizes)

    @classmethod
    def joined(cls, *some: "Spots") -> "Spots":
        points = np.concatenate([np.zeros((0, 3)), *(spots.points for spots in some)])
        return cls(points, np.concatenate([np.zeros(0), *(spots.sizes for spots in some)]))


@dataclass(frozen=True)
class Sizes:
    """The sizes wanted, in the model's coordinates."""

    largest: float
    per_circle: float
    steepness: float = 1.0  # how much faster than `growth` the size grows from the spots

    @property
    def growth(self) -> float:
        """How fast the size grows with distance. Round a well, cells then stay similar."""
        return 2 * np.pi / self.per_circle

    def for_curvature(self, curvature: Floats) -> Floats:
        return self.growth / np.maximum(np.abs(curvature), self.growth / self.largest)

    def apply(self, gmsh: Gmsh) -> None:
        gmsh.option.setNumber("Mesh.MeshSizeMax", self.largest)
        gmsh.option.setNumber("Mesh.MeshSizeFromPoints", 0)  # else corners get a default size
        gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", np.ceil(self.per_circle))


def steepness_among(rows: int) -> float:
    """The `Sizes.steepness` for so many circles or spheres."""
    return float(np.clip(np.sqrt(rows / CROWD), 1, STEEPEST))


def _curvature(gmsh: Gmsh, dim: int, tag: int, parameters: Floats) -> Floats:
    if dim == 1:
        return np.nan_to_num(gmsh.model.getCurvature(1, tag, parameters))
    principal = gmsh.model.getPrincipalCurvatures(tag, parameters)[:2]
    return np.nan_to_num(np.abs(principal).max(axis=0))


def estimate_cells(gmsh: Gmsh, dim: int, volume: float, sizes: Sizes) -> float:
    """About how many cells the model will get: those of the bulk, and the graded layers."""
    with np.errstate(all="ignore"):
        count = volume / np.float64(sizes.largest) ** dim
        for _, tag in gmsh.model.getEntities(dim - 1) if sizes.per_circle else []:
            if gmsh.model.getType(dim - 1, tag).startswith(("Discrete", "Line", "Plane")):
                continue
            low, high = gmsh.model.getParametrizationBounds(dim - 1, tag)
            spots = low + np.linspace(0.1, 0.9, 9)[:, None] * (high - low)
            h = np.median(sizes.for_curvature(_curvature(gmsh, dim - 1, tag, spots.ravel())))
            extent = np.ptp(np.reshape(gmsh.model.getBoundingBox(dim - 1, tag), (2, 3)), axis=0)
            area = np.pi * extent.max() * (1 if dim == 2 else np.median(extent))
            count += area * (h ** (1 - dim) - sizes.largest ** (1 - dim)) / sizes.growth
    return CELLS_PER_VOLUME[dim] * float(np.nan_to_num(count, nan=np.inf, posinf=np.inf))


def fine_spots(gmsh: Gmsh, dim: int, sizes: Sizes) -> Spots:
    """Where curvature or a short edge asks for small cells, in a model whose outline is meshed."""
    surfaces: Entities = gmsh.model.getEntities(2) if dim == 3 else []
    spots = [edge_spots(gmsh), tip_spots(gmsh, sizes)]
    spots += [surface_spots(gmsh, tag, sizes) for _, tag in surfaces]
    return Spots.joined(*spots)


def edge_spots(gmsh: Gmsh) -> Spots:
    """The edges into which the model's curves have been meshed."""
    points, tags = nodes(gmsh)
    ends = points[simplices(gmsh, 1, tags)[0]]
    return Spots(ends.mean(axis=1), CHORD_SLACK * length(ends[:, 1] - ends[:, 0]))


def tip_spots(gmsh: Gmsh, sizes: Sizes) -> Spots:
    """The tips of curves, which gmsh can step over if they are sharp enough."""
    spots = []
    for _, tag in gmsh.model.getEntities(1):
        if gmsh.model.getType(1, tag) in ("Ellipse", "BSpline"):
            (first,), (last,) = gmsh.model.getParametrizationBounds(1, tag)
            t = np.linspace(first, last, 257)
            wanted = sizes.for_curvature(_curvature(gmsh, 1, tag, t))
            tips = wanted < 0.5 * np.maximum(np.roll(wanted, 1), np.roll(wanted, -1))
            where = np.reshape(gmsh.model.getValue(1, tag, t[tips]), (-1, 3))
            spots.append(Spots(where, wanted[tips]))
    return Spots.joined(*spots)


def surface_spots(gmsh: Gmsh, tag: int, sizes: Sizes) -> Spots:
    """The nodes inside a meshed surface, with the sizes that its curvature asks for."""
    _, where, parameters = gmsh.model.mesh.getNodes(2, tag)
    if not len(parameters) or 3 * len(parameters) != 2 * len(where):  # extruded nodes have none
        return Spots.joined()
    return Spots(where.reshape(-1, 3), sizes.for_curvature(_curvature(gmsh, 2, tag, parameters)))


def grade(
    gmsh: Gmsh, spots: Spots, sizes: Sizes, always: bool = False, details: Spots | None = None
) -> int | None:
    """Let the size grow from each spot at a bounded rate. Returns gmsh's field of sizes.

    gmsh's default, interpolating from the boundary, would fill the whole line between two
    small wells with tiny cells. Unless `always`, that default is kept if no spot is much finer
    than the rest. `details` are the spots of an intricate outline. No flow converges on those,
    so the size grows faster from them.
    """
    details = details or Spots.joined()
    least = Spots.joined(spots, details).sizes.min(initial=np.inf)
    if least >= (FINER if always else MUCH_FINER) * sizes.largest:
        return None
    ramps = _ramps(gmsh, spots, sizes.largest, sizes.steepness * sizes.growth, SIZE_STEP)
    ramps += _ramps(gmsh, details, sizes.largest, DETAIL_GROWTH * sizes.growth, DETAIL_STEP)
    gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
    return use_least_of(gmsh, ramps)


def use_least_of(gmsh: Gmsh, fields: list[int]) -> int:
    """Take the size from the least of some fields. Returns the field that does so."""
    least = gmsh.model.mesh.field.add("Min")
    gmsh.model.mesh.field.setNumbers(least, "FieldsList", fields)
    gmsh.model.mesh.field.setAsBackgroundMesh(least)
    return int(least)


def _ramps(gmsh: Gmsh, spots: Spots, largest: float, growth: float, step: float) -> list[int]:
    """Fields that grow with the distance from the spots, one for those within each `step`."""
    fine = (spots.sizes < FINER * largest) & (spots.sizes > 0)
    spots = Spots(spots.points[fine], spots.sizes[fine])
    if not len(spots):
        return []
    first = max((tag for _, tag in gmsh.model.getEntities(0)), default=0) + 1
    for index, point in enumerate(spots.points):
        gmsh.model.geo.addPoint(*point, tag=first + index)
    gmsh.model.geo.synchronize()
    field, ramps = gmsh.model.mesh.field, []
    for _, rows in groups((np.log(largest / spots.sizes) / np.log(step)).astype(int)):
        distance, ramp, h = field.add("Distance"), field.add("Threshold"), spots.sizes[rows].max()
        field.setNumbers(distance, "PointsList", (first + rows).tolist())
        settings = {
            "InField": distance,
            "SizeMin": h,
            "SizeMax": largest,
            "DistMin": h / 2,
            "DistMax": h / 2 + (largest - h) / growth,
        }
        for name, value in settings.items():
            field.setNumber(ramp, name, value)
        ramps.append(ramp)
    return ramps
