"""Mesh sizes from a model's curvature, for where gmsh's own estimate is inaccurate."""

from dataclasses import dataclass

import numpy as np

from groundwork.arrays import Floats
from meshes.sources.sampling import CURVE_STEPS, Curves, surface_curvature
from meshes.sources.session import RULED, Gmsh, drawn_tags
from meshes.sources.sizing import CELLS_PER_VOLUME, Sizes

NOISY = 2  # the factor by which gmsh's curvatures may miss the right size and still be used
LINE_CHECKS = 16  # sample points; rounding gives an oblique line a curvature at most of them
NO_LENGTH = 1e-9  # of the largest size; a shorter curve is a degenerate edge, as at a pole


@dataclass(frozen=True)
class CurvatureSizes:
    """The sizes that resolve a model's curvature, before gmsh's size factor is applied."""

    curves: Curves  # those that are not lines
    along: Floats  # (curve, step)
    surfaces: dict[int, float]  # in 3D, those that are not planes
    ruled: bool  # whether some of those are of the built-in kernel

    @classmethod
    def of(cls, gmsh: Gmsh, dim: int, sizes: Sizes) -> "CurvatureSizes":
        bent = [tag for tag in drawn_tags(gmsh, 1) if gmsh.model.getType(1, tag) != "Line"]
        curves = Curves.sampled(gmsh, bent, CURVE_STEPS)
        along = sizes.for_curvature(curves.curvature)
        along[curves.steps.sum(axis=1) < NO_LENGTH * sizes.largest] = sizes.largest
        surfaces = {
            tag: float(sizes.for_curvature(np.array(surface_curvature(gmsh, tag))))
            for tag in (drawn_tags(gmsh, 2) if dim == 3 else [])
            if gmsh.model.getType(2, tag) != "Plane"
        }
        floor = min(gmsh.option.getNumber("Mesh.MeshSizeMin"), sizes.largest)
        surfaces = {tag: max(size, floor) for tag, size in surfaces.items()}
        ruled = any(gmsh.model.getType(2, tag) == RULED for tag in surfaces)
        return cls(curves, np.maximum(along, floor), surfaces, ruled)

    @property
    def least(self) -> float:
        return float(min([self.along.min(initial=np.inf), *self.surfaces.values()]))

    def layer_count(self, gmsh: Gmsh, dim: int, sizes: Sizes) -> float:
        """The cells in the graded layers round the curved walls."""
        areas, h = self.curves.steps, self.along
        if dim == 3:
            boxes = np.reshape(
                [gmsh.model.getBoundingBox(2, tag) for tag in self.surfaces], (-1, 2, 3)
            )
            areas = np.pi * np.sort(np.ptp(boxes, axis=1), axis=1)[:, 1:].prod(axis=1)
            h = np.array(list(self.surfaces.values()))
        with np.errstate(all="ignore"):
            facets = areas * (h ** (1.0 - dim) - np.float64(sizes.largest) ** (1 - dim))
        return CELLS_PER_VOLUME[dim] * float(np.nansum(facets)) / sizes.growth

    def gmsh_is_inaccurate(self, gmsh: Gmsh, sizes: Sizes) -> bool:
        """Whether gmsh's own curvatures would give wrong sizes somewhere."""
        if self.ruled:
            return True
        built_in = set(drawn_tags(gmsh, 1)) - {tag for _, tag in gmsh.model.occ.getEntities(1)}
        right = dict(zip(self.curves.tags.tolist(), self.along, strict=True))
        for tag in built_in:
            wanted = right.get(tag, np.full(LINE_CHECKS, sizes.largest))
            (first,), (last,) = gmsh.model.getParametrizationBounds(1, tag)
            t = first + (last - first) * (np.arange(len(wanted)) + 0.5) / len(wanted)
            ratio = sizes.for_curvature(np.nan_to_num(gmsh.model.getCurvature(1, tag, t))) / wanted
            if ratio.min() < 1 / NOISY or np.median(ratio) > NOISY:
                return True
        return False

    def prescribe_curves(self, gmsh: Gmsh) -> None:
        """Set these sizes on the curves, and turn gmsh's own curvature sizing off."""
        gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", 0)
        for tag, t, h in zip(self.curves.tags, self.curves.parameters, self.along, strict=True):
            gmsh.model.mesh.setSizeAtParametricPoints(1, tag, t, np.append(h, h[-1]))

    def prescribe_surfaces(self, gmsh: Gmsh) -> list[int]:
        """Fields that give each surface its size."""
        field, fields = gmsh.model.mesh.field, []
        for tag, size in self.surfaces.items():
            fields.append(field.add("Constant"))
            field.setNumbers(fields[-1], "SurfacesList", [tag])
            field.setNumber(fields[-1], "VIn", size)
        return fields
