"""Turn the cells that gmsh has made of a drawn domain into a mesh with regions and names."""

from dataclasses import dataclass, replace

import numpy as np

from groundwork.arrays import Floats, Ints, Mask, find_rows
from groundwork.errors import InputError
from meshes.geometry.booleans import inside, names_in, settled
from meshes.geometry.shapes import all_parts
from meshes.serial import Adjacency, SerialMesh
from meshes.sources.drawn import solids
from meshes.sources.drawn.embedding import within_shells
from meshes.sources.drawn.lines import Traced, with_lines, with_rivers_on_boundary
from meshes.sources.drawn.plan import Plan
from meshes.sources.drawn.regions import assign_regions
from meshes.sources.naming import idle_rows, meshed_parts
from meshes.sources.session import (
    gmsh_model,
)
from meshes.zones import zones


@dataclass(frozen=True)
class Meshed:
    """gmsh's mesh, in the user's coordinates."""

    points: Floats
    cells: Ints
    traced: Traced
    embedded: Ints  # the facets on 3D level sets
    size: float  # the target edge length


def labelled(plan: Plan, meshed: Meshed) -> SerialMesh:
    """The cells of the domain, with their zones, boundaries and lines."""
    cutters, shapes = None, list(plan.shapes.values())
    if plan.shells:
        meshed, cutters = _within_domain(plan, meshed)
    region, warnings = assign_regions(
        meshed.traced.members, plan.request, meshed.points, meshed.cells
    )
    mesh = with_lines(_named(plan, meshed, region), plan.lines, meshed.traced, shapes)
    mesh = with_rivers_on_boundary(mesh, plan.lines, meshed.traced, plan.request)
    warnings += plan.request.size_warnings(np.ptp(plan.box, axis=0))
    warnings += idle_rows(shapes, mesh.facet_part, plan.request.boundaries)
    return replace(mesh, warnings=_idle_shapes(plan, mesh, cutters) + warnings + mesh.warnings)


def _within_domain(plan: Plan, meshed: Meshed) -> tuple[Meshed, set[str]]:
    """Drop the cells outside a domain with 3D level sets. Also returns the shapes that bound it."""
    in_shells = within_shells(plan.shells, meshed.points, meshed.cells, meshed.embedded)
    members = {**meshed.traced.members, **in_shells}
    keep = inside(plan.domain, members)
    if not keep.any():
        raise InputError(solids.EMPTY)
    cutters = solids.shaping(plan.domain, members, names_in(plan.domain))
    traced = replace(meshed.traced, members={name: mask[keep] for name, mask in members.items()})
    return replace(meshed, cells=meshed.cells[keep], traced=traced), cutters


def _areas(plan: Plan, meshed: Meshed) -> list[Mask]:
    """The cells in each area. Shapes that hold the whole domain, or none of it, were not drawn."""
    members = dict(meshed.traced.members)
    for name in set(plan.request.area_shapes) - members.keys():
        members[name] = np.full(len(meshed.cells), settled(plan.domain, name))
    return [inside(area.expression(), members) for area in plan.request.areas]


def _named(plan: Plan, meshed: Meshed, region: Ints) -> SerialMesh:
    """Name the facets of the boundary, and those between zones."""
    points, cells, traced = meshed.points, meshed.cells, meshed.traced
    adjacency = Adjacency.of(cells, points)
    zone = zones(region, _areas(plan, meshed))
    marked = adjacency.separating(zone)
    facets, back = adjacency.facets[marked], adjacency.back[marked]
    entity = traced.entity[find_rows(facets, traced.facets)]

    every, vertices = list(plan.shapes.values()), points[facets]
    part = np.empty(len(facets), dtype=int)
    for rows, keys, conditions in (
        (back < 0, names_in(plan.domain), plan.request.boundaries),
        (back >= 0, plan.request.inner_shapes(plan.domain), ()),
    ):
        shapes = [plan.shapes[key] for key in keys]
        part[rows] = meshed_parts(shapes, every, vertices[rows], entity[rows], conditions)

    parts = all_parts(every)
    names = tuple(dict.fromkeys(p.name for p in parts))
    name = np.array([names.index(p.name) for p in parts])[part]
    return SerialMesh(points, cells, zone, facets, name, part, names, meshed.size, fitted=True)


def _idle_shapes(plan: Plan, mesh: SerialMesh, cutters: set[str] | None) -> tuple[str, ...]:
    """Warn of shapes that make no difference. `cutters` are those that do, if they are known."""
    owner = np.repeat(list(plan.shapes), [len(shape.parts) for shape in plan.shapes.values()])
    seen = {*owner[mesh.facet_part].tolist(), *plan.request.regions, *mesh.lines}
    seen |= set(plan.request.area_shapes)
    seen |= {plan.request.cell, *(stretch.within for stretch in plan.request.stretches)}
    if cutters is None and (hidden := set(names_in(plan.domain)) - seen):
        with gmsh_model() as gmsh:
            members = solids.fragments_of(gmsh.model.occ, plan.frame, plan.domain, plan.shapes)
        cutters = solids.shaping(plan.domain, members, hidden)
    return tuple(
        f"shape.{name} has no effect: it is no region, and forms no part of the boundary."
        for name in plan.shapes
        if name not in seen | (cutters or set())
    )
