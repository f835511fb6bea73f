"""The true curves of a picture: those of a 2D mesh, or where a slice cuts the true surfaces."""

from dataclasses import dataclass

import numpy as np

from app.results.integrals.directions import strips
from groundwork.arrays import Floats, Ints, Mask, components, dot, length
from groundwork.parallel import together, total
from groundwork.simplex import area_vector, diameter, edges, facet_vertices, positions
from meshes.boundary.sides import Sides
from meshes.distributed import FlowMesh
from meshes.facets import facets_round

POINTS = 7  # along a facet in 2D
CUTS = 4  # of a facet's edge in 3D: at 24 facets to a circle, a slice then errs by 1/2000 of it
NUDGE = 1e-7  # of the radius, which takes a slice off the vertices that lie in it
_ALONG = np.linspace(0, 1, POINTS)[:, None]


@dataclass(frozen=True)
class Outline:
    """Short lines, each with its cell on its left."""

    lines: Floats  # (line, point, 2)
    ends: Floats  # the straight facets', which neighbours in 2D share exactly
    name: Ints  # a position in the atlas's names, or -1 on an interface or a seam
    inner: Mask  # whether the domain lies on both sides

    def fan(self) -> Floats:
        """Polygons from one point to each outer line, whose signed sum is the domain."""
        lines = self.lines[~self.inner]
        hub = np.broadcast_to(lines.mean(axis=(0, 1)), (len(lines), 1, 2))
        return np.concatenate([hub, lines, hub], axis=1)

    def curves(self) -> Ints:
        """A number for each line, which those that hang together share."""
        ids = np.unique(self.ends.reshape(-1, 2), axis=0, return_inverse=True)[1].reshape(-1, 2)
        return components(int(ids.max()) + 1, ids[:, 0], ids[:, 1])[ids[:, 0]]


@dataclass(frozen=True)
class _Sampled:
    """Points on the true surfaces over some facets, on every rank."""

    points: Floats  # (facet, point, coordinate)
    normals: Floats  # there, out of the cells
    facets: Floats
    name: Ints
    inner: Mask


def _sample(mesh: FlowMesh, sides: Sides, points: Floats) -> _Sampled:
    """Some sides, and the sides of a periodic cell, which are the patches that have none."""
    atlas = mesh.atlas
    with together(mesh.comm):
        true = mesh.boundary_map(points, sides)
    shares = mesh.comm.allgather(
        (true.images, true.normal, true.facets, atlas.name[sides.patch], atlas.inner[sides.patch])
    )
    held = total(mesh.comm, np.bincount(mesh.sides.patch, minlength=len(atlas.name)))
    if len(seams := np.flatnonzero(held == 0)):
        facets, every = atlas.anchors[seams], atlas.anchors.reshape(-1, mesh.dim)
        images = facets[:, :1] + atlas.evaluate(seams, np.tile(points, (len(seams), 1, 1)))[0]
        normals = area_vector(edges(facets))
        outward = dot(normals, facets[:, 0] - (every.min(axis=0) + every.max(axis=0)) / 2)
        normals = (normals * np.sign(outward)[:, None])[:, None].repeat(len(points), axis=1)
        shares.append((images, normals, facets, atlas.name[seams], np.zeros(len(seams), bool)))
    return _Sampled(*map(np.concatenate, zip(*shares, strict=True)))


def _sample_facets(mesh: FlowMesh, chosen: Mask, inner: Mask, points: Floats) -> _Sampled:
    """Any facets (cell, facet). Those that are no sides are their own true surfaces."""
    cell, facet = np.nonzero(chosen)
    vertices, side = mesh.vertices(cell), np.full(chosen.shape, -1)
    facets = np.take_along_axis(vertices, facet_vertices(mesh.dim)[facet, :, None], axis=1)
    normals = area_vector(edges(facets))
    normals *= np.sign(dot(normals, facets[:, 0] - vertices.mean(axis=1)))[:, None]
    images, normals = positions(facets, points), normals[:, None].repeat(len(points), axis=1)
    side[mesh.sides.cell, mesh.sides.facet] = np.arange(len(mesh.sides))
    rows = np.flatnonzero(side[chosen] >= 0)
    with together(mesh.comm):
        images[rows] = mesh.boundary_map(points, mesh.sides.select(side[chosen][rows])).images
    shares = mesh.comm.allgather((images, normals, facets, np.full(len(cell), -1), inner[chosen]))
    return _Sampled(*map(np.concatenate, zip(*shares, strict=True)))


def outline_of(mesh: FlowMesh) -> Outline:
    """A 2D mesh's outline, on every rank."""
    return _oriented(_sample(mesh, mesh.sides, _ALONG))


def area_outline(mesh: FlowMesh, index: int) -> Outline:
    """The whole outline of a leaky area of a 2D mesh, on every rank."""
    inner, outer = facets_round(mesh, mesh.in_area(index))
    return _oriented(_sample_facets(mesh, inner | outer, inner, _ALONG))


def area_surface(mesh: FlowMesh, index: int) -> Floats:
    """The straight facets that bound a leaky area inside the domain, on every rank."""
    inner, _ = facets_round(mesh, mesh.in_area(index))
    return _sample_facets(mesh, inner, inner, np.zeros((1, mesh.dim - 1))).facets


def _oriented(true: _Sampled) -> Outline:
    forward = (dot(area_vector(edges(true.facets)), true.normals[:, 0]) > 0)[:, None, None]
    lines, ends = (np.where(forward, a, a[:, ::-1]) for a in (true.points, true.facets))
    return Outline(lines, ends, true.name, true.inner)


def outline_in_slice(mesh: FlowMesh, near: Ints, axis: int, height: float) -> Outline:
    """Where a plane across an axis cuts the true surfaces of the sides `near` it, on every rank."""
    true = _sample(mesh, mesh.sides.select(near), strips(3, CUTS).reshape(-1, 2))
    return _sliced(true, axis, height + NUDGE * mesh.radius)


def area_outline_in_slice(mesh: FlowMesh, index: int, axis: int, height: float) -> Outline:
    """Where a plane across an axis cuts a leaky area's surface inside the domain, on every rank."""
    inner, _ = facets_round(mesh, mesh.in_area(index))
    vertices = mesh.vertices()
    inner &= (np.abs(vertices[:, 0, axis] - height) <= 2 * diameter(vertices))[:, None]
    true = _sample_facets(mesh, inner, inner, strips(3, CUTS).reshape(-1, 2))
    return _sliced(true, axis, height + NUDGE * mesh.radius)


def marked_lines(
    mesh: FlowMesh, points: Floats, marked: Mask, plane: tuple[int, float] | None
) -> Floats:
    """Short lines on the true surfaces round some of the sides' points, on every rank.

    `marked` is (side, point). In 3D the lines lie in a `plane`: across an axis, at a height.
    """
    pieces = strips(mesh.dim, CUTS if plane else 2 * len(points))
    nearest = length(pieces.mean(axis=1)[:, None] - points).argmin(axis=1)
    rows = np.flatnonzero(marked.any(axis=1))
    with together(mesh.comm):
        true = mesh.boundary_map(pieces.reshape(-1, mesh.dim - 1), mesh.sides.select(rows))
    own = true.images.reshape(len(rows), len(pieces), mesh.dim, mesh.dim)[marked[rows][:, nearest]]
    if plane:
        own = _cut(own, plane[0], plane[1] + NUDGE * mesh.radius)[0]
    return np.concatenate(mesh.comm.allgather(own))


def _cut(triangles: Floats, axis: int, height: float) -> tuple[Floats, Ints]:
    """The lines in which a plane cuts some triangles, and those triangles."""
    above = triangles[:, :, axis] - height
    row, corner = np.nonzero((above > 0) != np.roll(above > 0, -1, axis=1))
    following = (corner + 1) % 3
    share = (above[row, corner] / (above[row, corner] - above[row, following]))[:, None]
    cuts = (1 - share) * triangles[row, corner] + share * triangles[row, following]
    return np.delete(cuts, axis, axis=1).reshape(-1, 2, 2), row[::2]


def _sliced(true: _Sampled, axis: int, height: float) -> Outline:
    lines, row = _cut(true.points.reshape(-1, 3, 3), axis, height)
    normals = true.normals.reshape(-1, 3, 3).sum(axis=1)
    forward = dot(area_vector(edges(lines)), np.delete(normals[row], axis, axis=1)) > 0
    lines = np.where(forward[:, None, None], lines, lines[:, ::-1])
    facet = row // len(strips(3, CUTS))
    return Outline(lines, lines, true.name[facet], true.inner[facet])
