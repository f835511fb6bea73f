"""Draw long rivers and barriers in a time that is proportional to their points.

OpenCASCADE's boolean operations take time quadratic in the number of curves. So only the curves
that touch something go through them. The others are *free*: each lies within one face or outside
the domain, and is embedded in that face afterwards.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from groundwork.arrays import Floats, Ints, Mask, components, groups
from meshes.geometry.frame import SMALLEST, Entities, Kernel
from meshes.geometry.lines import draw_run, runs_of
from meshes.sources.drawn.plan import Plan
from meshes.sources.session import Gmsh

FEW = 200  # curves, on which the boolean operations spend a tenth of a second
TRIM = 0.1  # of an end's segment: curves that share that end must have parted by then


@dataclass(frozen=True)
class LongLines:
    """The curves of all open lines, each given by its points."""

    plan: Plan
    runs: Sequence[Floats]
    shape: Ints  # each run's, as a position in `names`
    names: Sequence[str]
    ends: Ints  # (run, 2): numbers, which ends at exactly the same place share
    free: Mask

    @classmethod
    def of(cls, plan: Plan) -> "LongLines | None":
        """None if the lines are short, or may be cut by the sides of a periodic cell."""
        if plan.request.period is not None:
            return None
        names = [line.shape.name for line in plan.lines if line.shape.is_open]
        found = [
            (run, index, path.error)
            for index, name in enumerate(names)
            for path in plan.shapes[name].polylines
            for run in runs_of(path)
        ]
        if len(found) <= FEW:
            return None
        runs, shape, errors = zip(*found, strict=True)
        tips = np.concatenate([run[[0, -1]] for run in runs])
        ends = np.unique(tips, axis=0, return_inverse=True)[1].reshape(-1, 2)
        free = ~_touching(plan, runs, ends, np.array(errors))
        return cls(plan, runs, np.array(shape), names, ends, free)

    def draw_touching(self, occ: Kernel, name: str) -> Entities:
        """Draw those of a line's curves that are not free."""
        rows = np.flatnonzero(~self.free & (self.shape == self.names.index(name)))
        return [draw_run(occ, self.plan.frame.point(self.runs[row])) for row in rows.tolist()]

    def embed_free(self, gmsh: Gmsh) -> Mapping[str, list[int]]:
        """Add the free curves to a model that is otherwise complete. Returns each line's tags."""
        occ, tags = gmsh.model.occ, np.zeros(len(self.runs), dtype=int)
        face, points = self._faces(gmsh), self._drawn_ends(gmsh)
        starts = np.cumsum(list(map(len, self.runs)))[:-1]
        runs = np.split(self._in_model(np.concatenate(self.runs)), starts)
        for row in np.flatnonzero(face):
            run, ends = runs[row], self.ends[row].tolist()
            for end, point in zip(ends, run[[0, -1]], strict=True):
                if end not in points:
                    points[end] = occ.addPoint(*point)
            tags[row] = draw_run(occ, run, [points[end] for end in ends])[1]
        occ.synchronize()
        for host, rows in groups(face):
            if host:
                gmsh.model.mesh.embed(1, tags[rows].tolist(), 2, host)
        return {n: tags[(self.shape == i) & (face > 0)].tolist() for i, n in enumerate(self.names)}

    def _in_model(self, points: Floats) -> Floats:
        local = self.plan.frame.point(points)
        local[..., :2] @= self.plan.warp
        return local

    def _faces(self, gmsh: Gmsh) -> Ints:
        """The tag of the face that holds each free curve; else 0. Joined curves share theirs."""
        count, rows = len(self.runs), np.flatnonzero(self.free).repeat(2)
        ends = self.ends[self.free].ravel()
        link = ~np.isin(ends, self.ends[~self.free])
        chain = components(count + self.ends.max() + 1, rows[link], count + ends[link])[:count]
        faces = [tag for _, tag in gmsh.model.getEntities(2)]
        boxes = np.reshape([gmsh.model.getBoundingBox(2, tag) for tag in faces], (-1, 2, 3))

        def holds(face: int, point: Floats) -> bool:
            parameters = gmsh.model.getParametrization(2, face, point)
            return bool(gmsh.model.isInside(2, face, parameters, parametric=True))

        found = np.zeros(count, dtype=int)
        for _, own in groups(chain):
            if self.free[own[0]]:
                point = self._in_model(self.runs[own[0]][:2].mean(axis=0))
                boxed = ((boxes[:, 0] <= point) & (point <= boxes[:, 1]))[:, :2].all(axis=1)
                candidates = (faces[index] for index in np.flatnonzero(boxed))
                found[own] = next((face for face in candidates if holds(face, point)), 0)
        return found

    def _drawn_ends(self, gmsh: Gmsh) -> dict[int, int]:
        """The model's points at the ends of the curves that are drawn already, by their numbers."""
        from scipy.spatial import KDTree

        tags = np.array([tag for _, tag in gmsh.model.getEntities(0)])
        tree = KDTree([gmsh.model.getValue(0, tag, []) for tag in tags])
        tips = np.array([run[[0, -1]] for run in self.runs])[~self.free].reshape(-1, 2)
        distance, nearest = tree.query(self._in_model(tips))
        there = distance < SMALLEST / 10
        numbers = self.ends[~self.free].ravel()
        return dict(zip(numbers[there].tolist(), tags[nearest[there]].tolist(), strict=True))


def _trimmed(run: Floats) -> Floats:
    points = run.copy()
    points[[0, -1]] += TRIM * (run[[1, -2]] - run[[0, -1]])
    return points


def _touching(plan: Plan, runs: Sequence[Floats], ends: Ints, errors: Floats) -> Mask:
    """The curves that may touch an outline, or another curve anywhere but at a common end."""
    import shapely

    index = np.repeat(np.arange(len(runs)), list(map(len, runs)))
    curves = shapely.linestrings(np.concatenate(runs), indices=index)
    trimmed = shapely.linestrings(np.concatenate(list(map(_trimmed, runs))), indices=index)
    tree, least = shapely.STRtree(curves), SMALLEST * plan.frame.unit
    reach = least + 2 * errors
    a, b = tree.query(curves, "dwithin", reach)
    joined = (ends[a, :, None] == ends[b, None, :]).any(axis=(1, 2))
    # Two curves that share an end are apart if they are so without it.
    meet = (a != b) & (~joined | shapely.dwithin(trimmed[a], trimmed[b], least))
    touching = np.isin(np.arange(len(runs)), [a[meet], b[meet]]) | ~shapely.is_simple(curves)
    for name in {*plan.used, *(stretch.within for stretch in plan.request.stretches)}:
        rings = plan.shapes[name].polylines
        segments = shapely.linestrings(np.concatenate([ring.segments for ring in rings]))
        own = np.concatenate([np.full(len(ring.points) - 1, ring.error) for ring in rings])
        touching[tree.query(segments, "dwithin", least + own + errors.max())[1]] = True
    return np.asarray(touching)
