"""Match the numbered groups of a user's mesh to boundaries, regions and true shapes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from groundwork.arrays import Floats, Ints, Mask
from groundwork.errors import InputError, suggestion
from groundwork.simplex import diameter
from meshes.geometry.shapes import Shape, all_parts
from meshes.serial import UNNAMED, Adjacency, Bulges, MeshRequest, SerialMesh, look_up
from meshes.sources.naming import misfit, nearest_parts


@dataclass(frozen=True)
class Groups:
    """Cells or facets by their vertices, each with its group's number or -1."""

    vertices: Ints
    number: Ints
    names: Mapping[int, str]

    def labels(self) -> dict[int, str]:
        """Each group's name, which is its number if it has no other."""
        present = np.unique(self.number[self.number >= 0]).tolist()
        return {number: self.names.get(number) or str(number) for number in present}

    def called(self, name: str) -> list[int]:
        """The groups that have a name or, failing that, that number."""
        labels = self.labels()
        named = [number for number, label in labels.items() if label == name]
        return named or [number for number in labels if str(number) == name]


def grouped_mesh(
    points: Floats,
    cells: Groups,
    facets: Groups,
    shapes: Sequence[Shape],
    request: MeshRequest,
    bulges: Bulges | None = None,
    size: float | None = None,
) -> SerialMesh:
    """A serial mesh in which each group's true surface is the shape of the same name."""
    dim = points.shape[1]
    request.admit(dim, len(cells.vertices))
    if shapes and len(shapes[0].low) != dim:
        raise InputError(f"shape.{shapes[0].name}: it is not {dim}D, as the mesh is.")
    region = np.zeros(len(cells.vertices), dtype=int)
    for index, key in enumerate(request.regions, start=1):
        if not cells.called(key):
            raise InputError(
                f"region.{key}: the mesh has no group of cells with that name or number. "
                + suggestion(key, cells.labels().values())
            )
        region[np.isin(cells.number, cells.called(key))] = index

    adjacency = Adjacency.of(cells.vertices, points)
    marked = adjacency.separating(cells.number)
    rows, (front, back) = adjacency.facets[marked], (c[marked] for c in adjacency.cells())
    number, labels = look_up(facets.number, facets.vertices, rows), facets.labels()
    names = tuple(dict.fromkeys(labels.values()))
    name = np.full(len(rows), -1)
    for group, label in labels.items():
        name[number == group] = names.index(label)

    def members(label: str) -> Mask:
        return np.isin(number, facets.called(label)) | (
            (label == UNNAMED) & (number < 0) & (back < 0)
        )

    part, first = np.full(len(rows), -1), 0
    parts, vertices = all_parts(shapes), points[rows]
    for shape in shapes:
        own = np.any([members(label) for label in {shape.name, *(p.name for p in shape.parts)}], 0)
        if not own.any():
            inside = np.append(np.isin(cells.number, cells.called(shape.name)), False)
            own = (inside[front] != inside[back]) & (part < 0)
            gaps = np.min([misfit(p, vertices[own]) for p in shape.parts], axis=0)
            # A region's outline may also run along other curves.
            if (near := gaps < 0.1 * diameter(vertices[own])).any():
                own[own] = near
        if not own.any() and not facets.called(shape.name):
            known = [*labels.values(), *cells.labels().values()] or [UNNAMED]
            raise InputError(
                f"shape.{shape.name}: the mesh has no group with that name or number, so the "
                f"shape would be ignored. {suggestion(shape.name, known)}"
            )
        everywhere = np.full(dim, np.inf)
        candidates = [(p, -everywhere, everywhere) for p in parts[first : first + len(shape.parts)]]
        part[own] = first + nearest_parts(candidates, vertices[own], np.arange(own.sum())).clip(0)
        first += len(shape.parts)

    corners = points[cells.vertices]
    return SerialMesh(
        points=points,
        cells=cells.vertices,
        region=region,
        facets=rows,
        facet_name=name,
        facet_part=part,
        names=names,
        size=size
        or float(f"{np.linalg.norm(corners - np.roll(corners, 1, 1), axis=2).mean():.4g}"),
        bulges=bulges,
        aliases={str(group): label for group, label in labels.items()},
    )
