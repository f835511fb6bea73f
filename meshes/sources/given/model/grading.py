"""Set the sizes of a .geo model: its own or the request's, finer at its curves, and graded."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from groundwork.arrays import Floats
from meshes.geometry.frame import Entities
from meshes.serial import MeshRequest
from meshes.sources.given.model.curvature import CurvatureSizes
from meshes.sources.session import Gmsh, merged
from meshes.sources.sizing import (
    CELLS_PER_VOLUME,
    FINER,
    Sizes,
    Spots,
    edge_spots,
    grade,
    surface_spots,
    tip_spots,
    use_least_of,
)

UNSET = 1e21  # gmsh's largest size is above this unless a model sets it
DEFAULT_SHARE = 0.1  # of the model's diagonal: gmsh's size at points that have none
TIGHT = 0.2  # of the largest size; down to this, gmsh's own interpolation grades well enough
# A 3D model in the built-in kernel keeps its script's sizes on its curves in two cases: if they
# are within SIZE_TOLERANCE times the requested size, or if grading would exceed MOST_LAYERS cells.
SIZE_TOLERANCE = 4  # which by default is six facets a circle, and a tenth of the cells
MOST_LAYERS = 5e5  # more would take gmsh minutes
TOO_MANY_CELLS = (
    "mesh.per_circle = {:g} would take too many cells on this model's curved surfaces, so its "
    "script's own sizes stand. To impose it all the same, set mesh.size."
)
MOST_SAMPLED = 2e6  # cells; a finer model's boundary sizes are sampled on a coarser mesh


@dataclass(frozen=True)
class ModelSizes:
    """The result of `set_sizes`."""

    target: float | None  # the largest size, if the model or the request states one
    rough_count: float  # of the cells; mostly too high, as it takes the bounding box
    warnings: tuple[str, ...]


def set_sizes(gmsh: Gmsh, dim: int, request: MeshRequest, scratch: Path) -> ModelSizes:
    """Apply the request over the model's own sizes."""
    option = gmsh.option
    if request.size is not None:
        for field in gmsh.model.mesh.field.list():
            gmsh.model.mesh.field.remove(field)
        settings = {"Max": request.size, "Min": 0, "Factor": 1, "FromPoints": 0}
        for name, value in settings.items():
            option.setNumber(f"Mesh.MeshSize{name}", value)
    asked = 0 if merged(gmsh) else request.per_circle  # a merged mesh's curvature is noise
    per_circle = np.ceil(max(asked, option.getNumber("Mesh.MeshSizeFromCurvature")))
    factor = option.getNumber("Mesh.MeshSizeFactor") / 2**request.halvings
    option.setNumber("Mesh.MeshSizeFromCurvature", per_circle)

    diagonal = float(np.linalg.norm(extents_of(gmsh)))
    sizes = Sizes(_largest(gmsh, gmsh.model.getEntities(1), diagonal), per_circle)
    count, warnings = _bulk_count(gmsh, dim, sizes.largest), list[str]()
    if per_circle and not merged(gmsh):
        curvature = CurvatureSizes.of(gmsh, dim, sizes)
        layers = curvature.layer_count(gmsh, dim, sizes)
        scripted = request.size is None and curvature.ruled
        enough = scripted and _resolved(gmsh, curvature, diagonal)
        if enough or (scripted and layers > MOST_LAYERS):
            option.setNumber("Mesh.MeshSizeFromCurvature", 0)
            warnings += [] if enough else [TOO_MANY_CELLS.format(per_circle)]
        elif np.isfinite(count := count + layers):
            option.setNumber("Mesh.MeshSizeFactor", max(1, (count / MOST_SAMPLED) ** (1 / dim)))
            _follow_curvature(gmsh, dim, curvature, sizes, scratch)
    option.setNumber("Mesh.MeshSizeFactor", factor)
    stated = option.getNumber("Mesh.MeshSizeMax")
    target = factor * stated if stated < UNSET else None
    return ModelSizes(target, count / factor**dim, tuple(warnings))


def extents_of(gmsh: Gmsh) -> Floats:
    """The sides of the model's bounding box."""
    return np.asarray(np.ptp(np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3)), axis=0))


def _largest(gmsh: Gmsh, curves: Entities, diagonal: float) -> float:
    """The largest size that the model's options and points allow on some curves."""
    largest = min(gmsh.option.getNumber("Mesh.MeshSizeMax"), diagonal)
    ends = gmsh.model.getBoundary(curves, combined=False, oriented=False)
    if ends and gmsh.option.getNumber("Mesh.MeshSizeFromPoints"):
        given = gmsh.model.mesh.getSizes(ends)
        largest = min(largest, np.where(given > 0, given, DEFAULT_SHARE * diagonal).max())
    return float(largest)


def _bulk_count(gmsh: Gmsh, dim: int, size: float) -> float:
    solids = gmsh.model.occ.getEntities(dim)
    volume = sum(abs(gmsh.model.occ.getMass(*solid)) for solid in solids)
    with np.errstate(all="ignore"):
        volume = volume or np.sort(extents_of(gmsh))[-dim:].prod()
        return float(CELLS_PER_VOLUME[dim] * volume / np.float64(size) ** dim)


def _resolved(gmsh: Gmsh, curvature: CurvatureSizes, diagonal: float) -> bool:
    """Whether the script's own sizes resolve all its curves well enough to be kept."""
    own = [_largest(gmsh, [(1, tag)], diagonal) for tag in curvature.curves.tags]
    return bool((own <= SIZE_TOLERANCE * curvature.along.min(axis=1)).all())


def _follow_curvature(
    gmsh: Gmsh, dim: int, curvature: CurvatureSizes, sizes: Sizes, scratch: Path
) -> None:
    """Size the curved walls, and grade the mesh away from those of high curvature."""
    noisy = curvature.gmsh_is_inaccurate(gmsh, sizes)
    finest_surface = min(curvature.surfaces.values(), default=np.inf)
    if noisy:
        curvature.prescribe_curves(gmsh)
    if curvature.least > TIGHT * sizes.largest and not (
        noisy and finest_surface < FINER * sizes.largest
    ):
        return
    fields = _background(gmsh, scratch)
    if noisy and curvature.surfaces:
        fields += curvature.prescribe_surfaces(gmsh)
        use_least_of(gmsh, fields)

    gmsh.model.mesh.generate(dim - 1)
    edges = edge_spots(gmsh)
    edges = replace(edges, sizes=edges.sizes / gmsh.option.getNumber("Mesh.MeshSizeFactor"))
    spots = [edges, _embedded_points(gmsh)] + ([] if noisy else [tip_spots(gmsh, sizes)])
    for tag, size in curvature.surfaces.items():
        if noisy:
            points = gmsh.model.mesh.getNodes(2, tag, False, False)[1].reshape(-1, 3)
            spots.append(Spots(points, np.full(len(points), size)))
        else:
            spots.append(surface_spots(gmsh, tag, sizes))
    gmsh.model.mesh.clear()

    interpolating = gmsh.option.getNumber("Mesh.MeshSizeExtendFromBoundary")
    if interpolating and gmsh.option.getNumber("Mesh.MeshSizeFromPoints"):
        sizes = replace(sizes, largest=min(sizes.largest, edges.sizes.max()))
    if (ramps := grade(gmsh, Spots.joined(*spots), sizes, always=True)) is not None:
        use_least_of(gmsh, [ramps, *fields])
        _keep_interpolating(gmsh, curvature, sizes, int(interpolating))


def _background(gmsh: Gmsh, scratch: Path) -> list[int]:
    """The script's background field, if any. gmsh reveals it only in an unrolled script."""
    if not len(gmsh.model.mesh.field.list()):
        return []
    gmsh.write(str(unrolled := scratch / "fields.geo_unrolled"))
    return [int(tag) for tag in re.findall(rb"Background Field = (\d+);", unrolled.read_bytes())]


def _embedded_points(gmsh: Gmsh) -> Spots:
    """The script's sizes at points inside its surfaces and volumes."""
    hosts = gmsh.model.getEntities(2) + gmsh.model.getEntities(3)
    inside = [e for host in hosts for e in gmsh.model.mesh.getEmbedded(*host) if e[0] == 0]
    if not inside or not gmsh.option.getNumber("Mesh.MeshSizeFromPoints"):
        return Spots.joined()
    points = np.array([gmsh.model.getValue(0, tag, []) for _, tag in inside])
    given = gmsh.model.mesh.getSizes(inside)
    return Spots(points[given > 0], given[given > 0])


def _keep_interpolating(gmsh: Gmsh, curvature: CurvatureSizes, sizes: Sizes, setting: int) -> None:
    """Let surfaces without a sharply bent curve interpolate their sizes from their edges."""
    tight = set(curvature.curves.tags[curvature.along.min(axis=1) < FINER * sizes.largest].tolist())
    for _, tag in gmsh.model.getEntities(2):
        embedded = [curve for dim, curve in gmsh.model.mesh.getEmbedded(2, tag) if dim == 1]
        if tight.isdisjoint([*gmsh.model.getAdjacencies(2, tag)[1], *embedded]):
            gmsh.model.mesh.setSizeFromBoundary(2, tag, setting)
