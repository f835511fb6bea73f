"""The atlas of a user's DOLFINx mesh, from its boundary facets alone.

The cells stay where they are, so the cost grows only with the boundary.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import dolfinx
import numpy as np

from app.case.geometry import LEAST_GEOMETRY_DEGREE
from app.own_forms.shapes import UNTAGGED, NamedShapes, assign_parts, names_of
from groundwork.arrays import Floats, Ints, Mask, length, sum_by
from groundwork.errors import InputError, place
from groundwork.parallel import together
from groundwork.simplex import area_vector, determinant, edges, facet_vertices, polynomial_count
from meshes.boundary import anchors
from meshes.boundary.atlas import Atlas
from meshes.boundary.ridges import Carriers, Cuts, ridge_bulges
from meshes.boundary.sides import Sides
from meshes.geometry.shapes import Part
from meshes.serial import UNNAMED
from meshes.sources.given.caller import OwnMesh

COPLANAR = 1e-10  # the determinant of Σ n nᵀ at a vertex, below which it is no corner


@dataclass(frozen=True)
class ChartedBoundary:
    """The true boundary over the exterior facets that this rank owns."""

    atlas: Atlas
    sides: Sides
    facet_tags: dolfinx.mesh.MeshTags | None
    numbers: Mapping[str, tuple[int, ...]]  # the tags on the boundary, by each name for them


def facets_of(mesh: dolfinx.mesh.Mesh, sides: Sides) -> Ints:
    """The sides' facets, by their local numbers in the mesh."""
    dim = mesh.topology.dim
    return mesh.topology.connectivity(dim, dim - 1).array[(dim + 1) * sides.cell + sides.facet]


def tags_of(mesh: dolfinx.mesh.Mesh, dim: int, entities: Ints, tag: Ints) -> dolfinx.mesh.MeshTags:
    """MeshTags from entities in any order. Of one that comes twice, the first tag counts."""
    entities, first = np.unique(entities, return_index=True)
    return dolfinx.mesh.meshtags(mesh, dim, entities.astype(np.int32), tag[first].astype(np.int32))


def numbers_by_name(
    present: Collection[int], names: Mapping[int, str], shapes: Mapping[str, Sequence[str]]
) -> dict[str, tuple[int, ...]]:
    """The tags that each name stands for. A shape's name stands for those of all its parts."""
    numbers: dict[str, tuple[int, ...]] = {str(number): (number,) for number in present}
    for name in dict.fromkeys(names[number] for number in present if number in names):
        numbers[name] = tuple(number for number in present if names.get(number) == name)
    for shape, parts in shapes.items():
        if own := [number for name in (shape, *parts) for number in numbers.get(name, ())]:
            numbers[shape] = tuple(dict.fromkeys(own))
    return numbers


def chart_boundary(own: OwnMesh, given: NamedShapes, idle: Collection[str]) -> ChartedBoundary:
    """Chart the whole boundary on every rank. `idle` shapes need not be used. Collective."""
    mesh, comm = own.mesh, own.mesh.comm
    sides = _exterior_sides(mesh)
    facets, geometry = facets_of(mesh, sides), mesh.geometry
    nodes = geometry.dofmaps[0][sides.cell[:, None], facet_vertices(geometry.dim)[sides.facet]]
    shares = comm.allgather(
        (
            geometry.index_map().local_to_global(nodes.ravel()),
            geometry.x[nodes.ravel(), : geometry.dim],
            _tag_of_each(own, facets),
        )
    )
    numbers, coordinates, tag = map(np.concatenate, zip(*shares, strict=True))
    first = sum(len(share[2]) for share in shares[: comm.rank])
    sides = replace(sides, patch=first + sides.patch)
    _, distinct, vertices = np.unique(numbers, return_index=True, return_inverse=True)
    points, every_facet = coordinates[distinct], vertices.reshape(-1, geometry.dim)

    facet_numbers, cell_numbers = (_tags_in_use(own, t) for t in (own.facet_tags, own.cell_tags))
    elsewhere = {*idle, *(n for number in cell_numbers for n in names_of(number, own.cell_names))}
    elsewhere |= {n for number in facet_numbers for n in names_of(number, own.facet_names)}
    with together(comm):
        part = assign_parts(given, points, every_facet, tag, own.facet_names, elsewhere)
        atlas = _atlas(points, every_facet, part, given.parts)

    facet_tags, names = own.facet_tags, dict(own.facet_names)
    if (new := (tag == UNTAGGED) & ((part >= 0) | (UNNAMED in given.straight))).any():
        labels = np.array([*(each.name for each in given.parts), UNNAMED])[part[new]]
        labels, position = np.unique(labels, return_inverse=True)
        free = max([0, *facet_numbers, *names]) + 1
        tag[new] = free + position
        names |= dict(enumerate(labels.tolist(), free))
        mine = new[sides.patch]
        facet_tags = _with_tags(own, facets[mine], tag[sides.patch[mine]])
    present = np.unique(tag[tag != UNTAGGED]).tolist()
    parts = {shape.name: shape.boundaries for shape in given.shapes}
    return ChartedBoundary(atlas, sides, facet_tags, numbers_by_name(present, names, parts))


def _exterior_sides(mesh: dolfinx.mesh.Mesh) -> Sides:
    """A side for each exterior facet that this rank owns, with a patch of its own."""
    topology, dim = mesh.topology, mesh.topology.dim
    topology.create_connectivity(dim - 1, dim)
    facets = dolfinx.mesh.exterior_facet_indices(topology)
    cells_beside = topology.connectivity(dim - 1, dim)
    cell = cells_beside.array[cells_beside.offsets[facets]]
    facets_round = topology.connectivity(dim, dim - 1).array.reshape(-1, dim + 1)[cell]
    corners = np.broadcast_to(np.eye(dim)[:, 1:], (len(cell), dim, dim - 1))
    facet = (facets_round == facets[:, None]).argmax(axis=1)
    return Sides(cell, facet, np.arange(len(cell)), corners, np.zeros(len(cell), int))


def _tag_of_each(own: OwnMesh, facets: Ints) -> Ints:
    index_map = own.mesh.topology.index_map(own.mesh.topology.dim - 1)
    tag = np.full(index_map.size_local + index_map.num_ghosts, UNTAGGED)
    if own.facet_tags is not None:
        tag[own.facet_tags.indices] = own.facet_tags.values
    return np.maximum(tag[facets], UNTAGGED)


def _tags_in_use(own: OwnMesh, tags: dolfinx.mesh.MeshTags | None) -> set[int]:
    here = [] if tags is None else np.unique(tags.values).astype(int).tolist()
    return {number for share in own.mesh.comm.allgather(here) for number in share if number >= 0}


def _with_tags(own: OwnMesh, facets: Ints, tag: Ints) -> dolfinx.mesh.MeshTags:
    """A copy of the mesh's facet tags, with some more."""
    if own.facet_tags is not None:
        facets = np.append(facets, own.facet_tags.indices)
        tag = np.append(tag, own.facet_tags.values)
    return tags_of(own.mesh, own.mesh.topology.dim - 1, facets, tag)


def _atlas(points: Floats, facets: Ints, part: Ints, parts: Sequence[Part]) -> Atlas:
    """The patches' geometry. Their names and pieces, which only the solvers use, are blank."""
    (count, dim), degree = facets.shape, LEAST_GEOMETRY_DEGREE
    carriers = Carriers.of(points[facets], part, parts)
    distances, normals = anchors.vertex_distances(points[facets], carriers)
    # Refining a mesh puts new vertices on the old facets, where they may be more than O(h²) off.
    second_order = anchors.SECOND_ORDER * anchors.second_order_scale(points[facets], normals)
    allowed = np.where(_corners(points, facets), second_order[:, None], np.inf)
    excess = distances / np.minimum(allowed, anchors.FARTHEST * carriers.scale[:, None])
    if excess.max() > 1:
        facet, vertex = np.unravel_index(excess.argmax(), excess.shape)
        distance = distances[facet, vertex]
        raise InputError(
            f"shape of '{parts[part[facet]].name}': the mesh is too far from it. The vertex at "
            f"{place(points[facets[facet, vertex]])} is "
            f"{f'{distance:.3g}' if np.isfinite(distance) else 'far'} away, where facets are "
            f"{carriers.scale[facet]:.3g} long. Check the shape's position, its size and the "
            "units. If the mesh was refined, move its new boundary vertices onto the shape."
        )
    images, blank = anchors.vertex_images(points, facets, carriers), np.zeros(count, int)
    bulge, bulges = np.full(count, -1), np.zeros((0, polynomial_count(dim - 1, degree), dim))
    if dim == 3 and (carriers.curved >= 0).any():
        no_cuts = Cuts.of(images, facets, part, {}, blank, parts)
        bent, bulges = ridge_bulges(images[facets], facets, part, carriers, no_cuts, degree)
        bulge[bent] = np.arange(len(bent))
    return Atlas(
        anchors=images[facets],
        normals=normals,
        bulge=bulge,
        bulges=bulges,
        degree=degree,
        part=carriers.curved,
        name=blank,
        inner=np.zeros(count, bool),
        border=np.zeros(facets.shape, bool),
        piece=blank,
        names=(UNNAMED,),
        parts=tuple(parts),
    )


def _corners(points: Floats, facets: Ints) -> Mask:
    """The vertices (facet, vertex) at which the facets' normals span all directions."""
    normals = area_vector(edges(points[facets]))
    normals /= length(normals)[:, None]
    products = (normals[:, :, None] * normals[:, None, :]).repeat(facets.shape[1], axis=0)
    return (determinant(sum_by(facets.ravel(), products, len(points))) > COPLANAR)[facets]
