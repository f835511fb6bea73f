"""What pictures are drawn from: a grid of samples of fixed size."""

from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from app.discrete.problem import Problem
from app.nonlinear.exchanges import area_outflow
from app.results.level import Level
from app.results.moisture import Moisture, shown_wetness, wet_margin
from app.results.sampling import sample
from groundwork.arrays import Floats, Ints, Mask, groups
from groundwork.parallel import together, total
from meshes.distributed import FlowMesh
from meshes.locating import locate

PIXELS = 60_000  # the true outline hides their steps
MOST_CELLS = 30_000  # more would only turn a picture of the mesh grey
SLICE_BIAS = (1.05, 1, 1.02)  # among like extents, an upright slice across y is the usual view
LONGEST = 12  # the raster's aspect ratio at most, so that a strip keeps some rows


@dataclass(frozen=True)
class Water:
    """How wet the ground is at each pixel."""

    wetness: Floats  # negative above the water table
    dry: Mask  # where the solution is not shown
    in_plan_view: bool
    has_soil_curve: bool

    @property
    def is_divided(self) -> bool:
        """Whether there are pixels on both sides of the water table."""
        return bool((self.wetness < 0).any() and (self.wetness > 0).any())


@dataclass(frozen=True)
class Raster:
    """The solution on a grid in the plane, or in a slice. Values are NaN outside the domain."""

    axes: tuple[int, int]
    across: Floats
    up: Floats
    pressure: Floats  # (row, column)
    velocity: Floats  # (row, column, component)
    height: float | None  # of a slice, along the third axis
    caption: str  # where the slice lies
    indicator: Floats  # of the cell at each pixel, or zero
    drained: Floats  # 1 where water passes through a one-way area, and else 0
    water: Water | None  # if the case has a water table

    def where_wet(self, values: Floats) -> Floats:
        """Values by pixel, with NaN in dry ground, unless all is dry."""
        if self.water is None or (self.water.dry | np.isnan(self.pressure)).all():
            return values
        return np.where(self.water.dry, np.nan, values)

    def where_saturated(self, values: Floats) -> Floats:
        """Values by pixel, with NaN above the water table, if the raster has both sides of it."""
        if self.water is None or not self.water.is_divided:
            return values
        return np.where(self.water.wetness < 0, np.nan, values)


@dataclass(frozen=True)
class Triangles:
    """The cells of a 2D mesh, with their indicators."""

    vertices: Floats
    indicator: Floats


def triangles_of(level: Level) -> Triangles | None:
    """All cells, on rank 0, if there are few enough to tell apart. Collective."""
    mesh = level.problem.mesh
    if level.indicators is None or mesh.dim == 3 or mesh.total_count > MOST_CELLS:
        return None
    vertices, indicator = map(mesh.comm.gather, (mesh.vertices(), level.indicators.error))
    if vertices is None or indicator is None:
        return None
    return Triangles(np.concatenate(vertices), np.concatenate(indicator))


def pixel_grid(problem: Problem, pixels: int) -> tuple[tuple[int, int], Floats]:
    """A plane's axes, and its points (row, column). A slice lies across the shortest extent."""
    mesh = problem.mesh
    cloud = problem.walls.map.images.reshape(-1, mesh.dim)
    cloud = np.vstack([cloud, mesh.atlas.anchors.reshape(-1, mesh.dim)])
    low, high = (
        total(mesh.comm, cloud.min(axis=0), MPI.MIN),
        total(mesh.comm, cloud.max(axis=0), MPI.MAX),
    )
    normal = int(np.argmin((high - low) * SLICE_BIAS)) if mesh.dim == 3 else 2
    first, second = (axis for axis in range(3) if axis != normal)
    aspect = np.clip((high - low)[first] / (high - low)[second], 1 / LONGEST, LONGEST)
    counts = np.sqrt(pixels * np.array([aspect, 1 / aspect])).astype(int)
    across, up = (
        np.linspace(low[a], high[a], n) for a, n in zip((first, second), counts, strict=True)
    )
    points = np.zeros((len(up), len(across), mesh.dim))
    points[..., first], points[..., second] = across, up[:, None]
    if mesh.dim == 3:
        points[..., normal] = _through_cells(mesh, normal, (low + high)[normal] / 2)
    return (first, second), points


def rasterize(level: Level) -> Raster:
    """Sample the lifted pressure and the velocity. Collective."""
    mesh, height, caption = level.problem.mesh, None, ""
    axes, points = pixel_grid(level.problem, PIXELS)
    across, up = points[0, :, axes[0]], points[:, 0, axes[1]]
    if mesh.dim == 3:
        height = float(points[0, 0, normal := 3 - sum(axes)])
        digits = 3 - int(np.floor(np.log10(mesh.radius)))
        caption = f" at {'xyz'[normal]} = {round(height, digits) + 0:.10g}"
    flat = points.reshape(-1, mesh.dim)
    cells = locate(mesh, flat)
    pressure, velocity = sample(mesh, level.fields.velocity, level.lifted, flat, cells)
    indicator = np.zeros(mesh.count) if level.indicators is None else level.indicators.error
    indicator = total(mesh.comm, np.append(indicator, 0)[cells]).reshape(points.shape[:2])
    drained = _drained(level.problem, flat, cells, pressure).reshape(points.shape[:2])
    pressure, velocity = pressure.reshape(points.shape[:2]), velocity.reshape(points.shape)
    water = _water(level, points, cells)
    return Raster(axes, across, up, pressure, velocity, height, caption, indicator, drained, water)


def _water(level: Level, points: Floats, cells: Ints) -> Water | None:
    if (moisture := Moisture.of(level.problem, level.lifted)) is None:
        return None
    flat, deep = points.reshape(len(cells), -1), level.problem.mesh.radius
    heights, margins = (
        moisture.sample(reading, flat, cells, deep).reshape(points.shape[:2])
        for reading in (shown_wetness, wet_margin)
    )
    # The outermost pixels may lie on a drain, where the wetness is zero but for its error.
    inner = np.pad(heights[1:-1, 1:-1], 1, mode="edge")
    heights = np.where(np.isnan(heights + inner), heights, inner)
    dry = (margins if moisture.has_soil_curve else heights) < 0
    return Water(heights, dry, moisture.in_plan_view, moisture.has_soil_curve)


def _drained(problem: Problem, points: Floats, cells: Ints, pressure: Floats) -> Floats:
    running, mine = np.zeros(len(points)), np.flatnonzero(cells >= 0)
    if not (areas := [area for area in problem.areas if area.condition.kind.is_one_way]):
        return running
    with together(problem.comm):
        for area in areas:
            inside = mine[area.inside[cells[mine]]]
            for region, own in groups(problem.mesh.region[cells[inside]]):
                rows, laws = inside[own], problem.physics.laws[region]
                outflow = area_outflow(area.condition, laws, points[rows], pressure[rows])[0]
                running[rows[outflow != 0]] = 1
    return np.where(np.isnan(pressure), np.nan, total(problem.comm, running))


def spread(values: Floats, steps: int = 3) -> Floats:
    """Copy values outwards by a few pixels, so that clipping to the outline leaves no steps."""
    for _ in range(steps):
        padded = np.pad(values, 1, constant_values=np.nan)
        for neighbour in (padded[:-2, 1:-1], padded[2:, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:]):
            values = np.where(np.isnan(values), neighbour, values)
    return values


def _through_cells(mesh: FlowMesh, axis: int, middle: float) -> float:
    """The middle if a plane there cuts the domain, else the height of the largest cell."""
    heights = mesh.vertices()[:, :, axis]
    if total(mesh.comm, ((heights.min(axis=1) < middle) & (heights.max(axis=1) > middle)).sum()):
        return middle
    largest = [(mesh.volumes.max(), heights[mesh.volumes.argmax()].mean())] if mesh.count else []
    return float(max(mesh.comm.allreduce(largest))[1])
