"""Have gmsh give the opposite sides of a periodic cell the same mesh."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from groundwork.arrays import Floats, length
from groundwork.errors import place
from meshes.geometry.frame import Entities, Frame
from meshes.geometry.periodic import Period
from meshes.geometry.shapes import Shape
from meshes.sources.drawn import solids
from meshes.sources.session import Gmsh
from meshes.sources.sizing import Sizes, Spots

ACROSS_PERIOD = {2: 3.5, 3: 5}  # cells, at least: gmsh's longest edges must not reach half-way
ON_SIDE = 1e-4  # in the frame, which is 100 wide: the kernel pads its boxes by less
CLOSE = 0.01  # of a grain's radius: a gap below this is what gmsh is likely to have failed at
MOST_NAMED = 3


class CellSides:
    """The curves or faces on a cell's periodic sides, in the model's frame."""

    def __init__(self, gmsh: Gmsh, frame: Frame, period: Period) -> None:
        self._gmsh, self._axes = gmsh, period.axes
        self._dim, self._ends = len(period.low), frame.point(np.array([period.low, period.high]))

    def _shift(self, axis: int) -> Floats:
        return np.diag(self._ends[1] - self._ends[0])[axis]

    def _on(self, axis: int) -> tuple[Entities, Entities]:
        outline = solids.outline_of(self._gmsh, self._gmsh.model.occ.getEntities(self._dim))
        boxes = np.reshape([self._gmsh.model.occ.getBoundingBox(*e) for e in outline], (-1, 2, 3))
        low, high = (
            np.abs(boxes[..., axis] - end[axis]).max(axis=1) < ON_SIDE for end in self._ends
        )
        return list(itertools.compress(outline, low)), list(itertools.compress(outline, high))

    def _signatures(self, entities: Entities) -> Floats:
        """Each entity's centre, size and number of bounding entities, which identify its twin."""
        model, rows = self._gmsh.model, []
        for entity in entities:
            size = abs(model.occ.getMass(*entity)) ** (1 / entity[0])
            rims = len(model.getBoundary([entity], combined=False))
            rows.append([*model.occ.getCenterOfMass(*entity), size, rims])
        return np.reshape(rows, (-1, 5))

    def _pairs(self, axis: int) -> tuple[list[tuple[int, int]], bool]:
        """The tags of twins, low and high; and whether all have one."""
        low, high = self._on(axis)
        moved = self._signatures(low) + np.append(self._shift(axis), [0, 0])
        first, second = np.nonzero(length(moved[:, None] - self._signatures(high)) < 10 * ON_SIDE)
        pairs = [(low[i][1], high[j][1]) for i, j in zip(first, second, strict=True)]
        return pairs, len(pairs) == len(low) == len(high)

    def imprinted(self, drawn: Mapping[str, Entities]) -> dict[str, list[int]]:
        """Cut each side as its opposite is cut. Returns the fragments of `drawn`."""
        occ = self._gmsh.model.occ
        copies: Entities = []
        if all(self._pairs(axis)[1] for axis in self._axes):
            return {name: [tag for _, tag in entities] for name, entities in drawn.items()}
        for axis in self._axes:
            for sign, entities in zip((1, -1), self._on(axis), strict=True):
                copies += (own := occ.copy(entities) if entities else [])
                occ.translate(own, *(sign * self._shift(axis)))
        fragments = solids.split(occ, {**drawn, "": copies})
        return {name: fragments[name] for name in drawn}

    def make_alike(self) -> None:
        """Have each high side copy the mesh of the low one."""
        for axis in self._axes:
            motion = np.eye(4)
            motion[:3, 3] = self._shift(axis)
            for low, high in self._pairs(axis)[0]:
                self._gmsh.model.mesh.setPeriodic(
                    self._dim - 1, [high], [low], motion.ravel().tolist()
                )

    def repeated(self, spots: Spots, sizes: Sizes) -> Spots:
        """Spots with their copies beyond the sides, as far as those ask for small cells inside."""
        for axis in self._axes:
            reach = (sizes.largest - spots.sizes) / sizes.growth
            near = [np.abs(spots.points[:, axis] - end[axis]) < reach for end in self._ends]
            copies = (
                Spots(spots.points[own] + sign * self._shift(axis), spots.sizes[own])
                for sign, own in zip((1, -1), near, strict=True)
            )
            spots = Spots.joined(spots, *copies)
        return spots


def close_contacts(shapes: Sequence[Shape], period: Period) -> str:
    """A sentence that names any round grains that touch or graze each other or a side."""
    from scipy.spatial import KDTree

    grains = [
        (part.name, np.array([shape.low, shape.high]) if part.box is None else part.box)
        for shape in shapes
        for part in shape.parts
    ]
    grains = [
        (name, box) for name, box in grains if np.allclose(box[1] - box[0], np.ptp(box, axis=0)[0])
    ]
    grains = [
        (name, box) for name, box in grains if not np.allclose(box, [period.low, period.high])
    ]
    if not grains:
        return ""
    boxes = np.array([box for _, box in grains])
    centers, radii = boxes.mean(axis=1), np.ptp(boxes, axis=1)[:, 0] / 2
    called = [
        f"'{name}' at {place(center)}" for (name, _), center in zip(grains, centers, strict=True)
    ]
    a, b = KDTree(centers).query_pairs(2 * (1 + CLOSE) * radii.max(), output_type="ndarray").T
    gaps = np.abs(length(centers[a] - centers[b]) - radii[a] - radii[b]) / np.minimum(
        radii[a], radii[b]
    )
    found = [(gap, f"{called[i]} and {called[j]}") for gap, i, j in zip(gaps, a, b, strict=True)]
    to_sides = np.abs(boxes[:, :, None] - [period.low, period.high]).min(axis=(1, 2, 3)) / radii
    found += [(gap, f"{name} and a side") for gap, name in zip(to_sides, called, strict=True)]
    worst = [text for gap, text in sorted(found)[:MOST_NAMED] if gap < CLOSE]
    return f" These touch or nearly touch: {'; '.join(worst)}." if worst else ""
