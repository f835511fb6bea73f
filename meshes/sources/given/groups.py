"""Match the numbered groups of a user's mesh to boundaries, regions and true shapes."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from groundwork.arrays import Floats, Ints, Mask, best_by, find_rows, groups, mixed, row_ids
from groundwork.errors import InputError, place, suggestion
from groundwork.simplex import diameter
from meshes.geometry.booleans import inside, names_in
from meshes.geometry.shapes import Shape
from meshes.serial import UNNAMED, Adjacency, Bulges, MeshRequest, SerialMesh
from meshes.sources.given.orientation import consistently_oriented
from meshes.sources.naming import closest_parts, misfit
from meshes.zones import Area, zones


@dataclass(frozen=True)
class Groups:
    """Cells or facets by their vertices, each with its group's number or -1.

    One that is in several groups comes once for each.
    """

    vertices: Ints
    number: Ints
    names: Mapping[int, str]
    directed: bool = True  # whether the order of a facet's vertices gives its orientation

    @cached_property
    def labels(self) -> dict[int, str]:
        """Each group's name, which is its number if it has no other."""
        present = np.unique(self.number[self.number >= 0]).tolist()
        return {number: self.names.get(number) or str(number) for number in present}

    @cached_property
    def _distinct(self) -> tuple[Ints, Ints]:
        _, first, element = np.unique(
            row_ids(self.vertices), return_index=True, return_inverse=True
        )
        return np.sort(first), np.argsort(np.argsort(first))[element]

    @cached_property
    def elements(self) -> Ints:
        """The vertices of each cell or facet, once, in the order in which they first come."""
        return self.vertices[self._distinct[0]]

    def called(self, name: str) -> list[int]:
        """The groups that have a name or, failing that, that number."""
        named = [number for number, label in self.labels.items() if label == name]
        return named or [number for number in self.labels if str(number) == name]

    def members(self, name: str) -> Mask:
        """Which of the `elements` are in the groups of a name."""
        mask = np.zeros(len(self.elements), dtype=bool)
        mask[self._distinct[1][np.isin(self.number, self.called(name))]] = True
        return mask

    def chosen(self, used: Collection[str]) -> Ints:
        """One group for each of the `elements`: a used one, or else the smallest; -1 for none."""
        _, group, counts = np.unique(self.number, return_inverse=True, return_counts=True)
        wanted = np.isin(self.number, [number for name in used for number in self.called(name)])
        cost = np.where(self.number < 0, np.inf, np.where(wanted, 0, counts[group]))
        # The lower number breaks ties, whatever the order in the file.
        return self.number[best_by(self._distinct[1], cost + group / max(len(counts), 1))]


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
    request.admit(dim, len(cells.elements))
    if shapes and len(shapes[0].low) != dim:
        raise InputError(f"shape.{shapes[0].name}: it is not {dim}D, as the mesh is.")
    region = _regions(points, cells, request)
    zone = zones(region, [_area(cells, area) for area in request.areas])
    used = [*request.boundaries, *request.barriers, *(s.of for s in request.stretches if s.of)]
    _refuse_shared_facets(points, facets, [*request.boundaries, *request.barriers])

    adjacency = Adjacency.of(cells.elements, points)
    listed = find_rows(adjacency.facets, facets.elements)
    marks = [np.flatnonzero(listed >= 0), adjacency.separating(zone)]
    marks += [adjacency.separating(cells.members(s.name)) for s in shapes if cells.called(s.name)]
    marked = np.unique(np.concatenate(marks))
    front, back = (side[marked] for side in adjacency.cells())
    walls = _Walls(points[adjacency.facets[marked]], listed[marked], front, back)

    number = np.append(facets.chosen(used), -1)[walls.listed]
    names = tuple(dict.fromkeys(facets.labels.values()))
    name = np.full(len(marked), -1)
    for group, rows in groups(number):
        name[rows] = names.index(facets.labels[group]) if group >= 0 else -1

    lines = tuple(dict.fromkeys(facets.labels[n] for key in used for n in facets.called(key)))
    vertices, warnings = adjacency.facets[marked], _ignored_groups(walls, facets, used, shapes)
    for label in lines:
        if (own := (name == names.index(label)) & (back >= 0)).any():
            vertices[own] = consistently_oriented(
                points, facets.elements[walls.listed[own]], facets.directed
            )
    for key in request.barriers:
        own = np.isin(number, facets.called(key))
        warnings += _check_barrier(key, own & (back >= 0), walls.vertices[own & (back < 0)], facets)
        name[own & (back < 0)] = -1

    corners = points[cells.elements]
    return SerialMesh(
        points=points,
        cells=cells.elements,
        region=zone,
        facets=vertices,
        facet_name=name,
        facet_part=_parts(walls, (number < 0) & (back < 0), cells, facets, shapes, request),
        lines=lines,
        names=names,
        size=size
        or float(f"{np.linalg.norm(corners - np.roll(corners, 1, 1), axis=2).mean():.4g}"),
        bulges=bulges,
        aliases={str(group): label for group, label in facets.labels.items()},
        warnings=warnings + _enclosure_warnings(walls, region, request),
    )


@dataclass(frozen=True)
class _Walls:
    """The facets that are on the boundary, in a group, or round a group that the case uses."""

    vertices: Floats
    listed: Ints  # a position among the groups' facets, or -1
    front: Ints  # a cell
    back: Ints  # or -1


def _ignored_groups(
    walls: _Walls, facets: Groups, used: Sequence[str], shapes: Sequence[Shape]
) -> tuple[str, ...]:
    """Warnings for the groups that have facets inside the domain, and play no part in the case."""
    known = [*used, *(name for shape in shapes for name in (shape.name, *shape.boundaries))]
    idle = np.zeros(len(facets.elements), dtype=bool)
    idle[walls.listed[(walls.back >= 0) & (walls.listed >= 0)]] = True
    for name in known:
        idle &= ~facets.members(name)
    return tuple(
        f"The mesh's group '{label}' lies inside the domain, and the case ignores it, so water "
        f"passes freely. To make it a wall, add [barrier.{label}]; for a river, [boundary.{label}]."
        for label in dict.fromkeys(facets.labels.values())
        if idle.any() and (facets.members(label) & idle).any()
    )


def _check_barrier(key: str, inner: Mask, outer: Floats, facets: Groups) -> tuple[str, ...]:
    """Refuse a barrier without facets inside the domain, and warn of those on its boundary."""
    if not inner.any():
        raise InputError(
            f"barrier.{key}: the mesh has no group of that name inside the domain, so the barrier "
            f"touches nothing. {suggestion(key, facets.labels.values())}"
        )
    return tuple(
        f"barrier.{key}: its group runs along the boundary near {place(facet.mean(axis=0))}. Those "
        f"facets count as the boundary '{UNNAMED}'."
        for facet in outer[:1]
    )


def _no_group(key: str, what: str, name: str, cells: Groups) -> InputError:
    hint = suggestion(name, cells.labels.values())
    return InputError(f"{key}: the mesh has no group of cells with {what}. {hint}")


def _area(cells: Groups, area: Area) -> Mask:
    """The cells in an area. A group that stands alone may have any signs in its name."""
    if cells.called(area.over):
        return cells.members(area.over)
    names = names_in(expression := area.expression())
    for name in names:
        if not cells.called(name):
            raise _no_group(area.key, f"the name or number '{name}'", name, cells)
    return inside(expression, {name: cells.members(name) for name in names})


def _regions(points: Floats, cells: Groups, request: MeshRequest) -> Ints:
    """Each cell's region. Where two of them overlap, the higher priority wins."""
    region, keys = np.zeros(len(cells.elements), dtype=int), list(request.regions)
    priority = np.array([np.nan, *request.regions.values()])
    for index in np.argsort(-priority[1:], kind="stable") + 1:
        if not cells.called(key := keys[index - 1]):
            raise _no_group(f"region.{key}", "that name or number", key, cells)
        own = cells.members(key)
        if len(tied := np.flatnonzero(own & (priority[region] == priority[index]))):
            raise InputError(
                f"region.{keys[region[tied[0]] - 1]} and region.{key}: their groups overlap, near "
                f"{place(points[cells.elements[tied[0]]].mean(axis=0))}. Drop one of them, or give "
                "them different values of 'priority'; the higher wins."
            )
        if not (own := own & (region == 0)).any():
            raise InputError(
                f"region.{key}: it is empty, as regions of a higher priority cover it."
            )
        region[own] = index
    return region


def _refuse_shared_facets(points: Floats, facets: Groups, keys: Sequence[str]) -> None:
    """Refuse two groups with conditions that have a facet in common."""
    labels = list(dict.fromkeys(facets.labels[n] for key in keys for n in facets.called(key)))
    owner = np.full(len(facets.elements), -1)
    for index, label in enumerate(labels):
        own = facets.members(label)
        if len(shared := np.flatnonzero(own & (owner >= 0))):
            raise InputError(
                f"boundary.{labels[owner[shared[0]]]} and boundary.{label}: their groups overlap, "
                f"near {place(points[facets.elements[shared[0]]].mean(axis=0))}. Keep one of the "
                "conditions, or take those facets out of one group."
            )
        owner[own] = index


def _parts(
    walls: _Walls,
    unnamed: Mask,
    cells: Groups,
    facets: Groups,
    shapes: Sequence[Shape],
    request: MeshRequest,
) -> Ints:
    """Each wall's position among the shapes' parts, or -1."""
    part, first = np.full(len(walls.listed), -1), 0
    claimant = np.full(len(part), -1)  # the shape whose name is that of the wall's group
    for index, shape in enumerate(shapes):
        labels = {shape.name, *(p.name for p in shape.parts)}
        own = np.append(np.any([facets.members(label) for label in labels], 0), False)[walls.listed]
        own |= unnamed & (UNNAMED in labels)
        if len(shared := np.flatnonzero(own & (claimant >= 0))):
            raise InputError(
                f"shape.{shapes[claimant[shared[0]]].name} and shape.{shape.name}: their groups "
                f"overlap, near {place(walls.vertices[shared[0]].mean(axis=0))}. Keep one of them."
            )
        claimant[own] = index
        if not own.any():
            within = np.append(cells.members(shape.name), False)
            own = (within[walls.front] != within[walls.back]) & (part < 0)
            gaps = np.min([misfit(p, walls.vertices[own]) for p in shape.parts], axis=0)
            # A region's outline may also run along other curves.
            if (near := gaps < 0.1 * diameter(walls.vertices[own])).any():
                own[own] = near
        picks = shape.name in (request.cell, *(stretch.within for stretch in request.stretches))
        if not own.any() and not facets.called(shape.name) and not picks:
            known = [*facets.labels.values(), *cells.labels.values()] or [UNNAMED]
            raise InputError(
                f"shape.{shape.name}: the mesh has no group with that name or number, so the "
                f"shape would be ignored. {suggestion(shape.name, known)}"
            )
        part[own] = first + closest_parts(shape.parts, walls.vertices[own])
        first += len(shape.parts)
    return part


def _enclosure_warnings(walls: _Walls, region: Ints, request: MeshRequest) -> tuple[str, ...]:
    """The warnings for each region that has one other region all round it."""
    keys, beside = list(request.regions), np.append(region, 0)[[walls.front, walls.back]]
    pairs = np.unique(np.hstack([beside, beside[::-1]]), axis=1)
    inner, outer = pairs[:, pairs[0] != pairs[1]]
    enclosed = ~mixed(inner, outer) & (inner > 0) & (outer > 0)
    return tuple(
        warning
        for a, b in zip(inner[enclosed], outer[enclosed], strict=True)
        for warning in request.displacing(keys[a - 1], keys[b - 1])
    )
