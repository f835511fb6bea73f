"""What pictures are drawn from: a grid of samples of fixed size."""

from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from app.results.level import Level
from app.results.sampling import sample
from groundwork.arrays import Floats
from groundwork.parallel import total
from meshes.distributed import FlowMesh
from meshes.locating import locate

PIXELS = 60_000  # the true outline hides their steps
MOST_CELLS = 30_000  # more would only turn a picture of the mesh grey
SLICE_BIAS = (1.05, 1, 1.02)  # among like extents, an upright slice across y is the usual view
LONGEST = 12  # the raster's aspect ratio at most, so that a strip keeps some rows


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


def rasterize(level: Level) -> Raster:
    """Sample the lifted pressure and the velocity. A slice lies across the shortest extent."""
    mesh = level.problem.mesh
    cloud = level.problem.walls.map.images.reshape(-1, mesh.dim)
    cloud = np.vstack([cloud, mesh.atlas.anchors.reshape(-1, mesh.dim)])
    low, high = (
        total(mesh.comm, cloud.min(axis=0), MPI.MIN),
        total(mesh.comm, cloud.max(axis=0), MPI.MAX),
    )
    normal = int(np.argmin((high - low) * SLICE_BIAS)) if mesh.dim == 3 else 2
    first, second = (axis for axis in range(3) if axis != normal)
    aspect = np.clip((high - low)[first] / (high - low)[second], 1 / LONGEST, LONGEST)
    counts = np.sqrt(PIXELS * np.array([aspect, 1 / aspect])).astype(int)
    across, up = (
        np.linspace(low[a], high[a], n) for a, n in zip((first, second), counts, strict=True)
    )
    points, height, caption = np.zeros((len(up), len(across), mesh.dim)), None, ""
    points[..., first], points[..., second] = across, up[:, None]
    if mesh.dim == 3:
        points[..., normal] = height = _through_cells(mesh, normal, (low + high)[normal] / 2)
        digits = 3 - int(np.floor(np.log10(mesh.radius)))
        caption = f" at {'xyz'[normal]} = {round(height, digits) + 0:.10g}"
    flat = points.reshape(-1, mesh.dim)
    cells = locate(mesh, flat)
    pressure, velocity = sample(mesh, level.fields.velocity, level.lifted, flat, cells)
    indicator = np.zeros(mesh.count) if level.indicators is None else level.indicators.error
    indicator = total(mesh.comm, np.append(indicator, 0)[cells]).reshape(points.shape[:2])
    pressure, velocity = pressure.reshape(points.shape[:2]), velocity.reshape(points.shape)
    return Raster((first, second), across, up, pressure, velocity, height, caption, indicator)


def _through_cells(mesh: FlowMesh, axis: int, middle: float) -> float:
    """The middle if a plane there cuts the domain, else the height of the largest cell."""
    heights = mesh.vertices()[:, :, axis]
    if total(mesh.comm, ((heights.min(axis=1) < middle) & (heights.max(axis=1) > middle)).sum()):
        return middle
    largest = [(mesh.volumes.max(), heights[mesh.volumes.argmax()].mean())] if mesh.count else []
    return float(max(mesh.comm.allreduce(largest))[1])
