"""The true curves of a picture: those of a 2D mesh, or where a slice cuts the true surfaces."""

from dataclasses import dataclass

import numpy as np

from app.results.directions import strips
from groundwork.arrays import Floats, Ints, Mask, components, dot
from groundwork.parallel import together
from groundwork.simplex import area_vector, edges
from meshes.distributed import FlowMesh

POINTS = 7  # along a facet in 2D
CUTS = 4  # of a facet's edge in 3D: at 24 facets to a circle, a slice then errs by 1/2000 of it
NUDGE = 1e-7  # of the radius, which takes a slice off the vertices that lie in it


@dataclass(frozen=True)
class Outline:
    """Short lines, each with its cell on its left."""

    lines: Floats  # (line, point, 2)
    ends: Floats  # the straight facets', which neighbours in 2D share exactly
    name: Ints  # a position in the atlas's names, or -1 on an interface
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


def _gathered(mesh: FlowMesh, lines: Floats, ends: Floats, patch: Ints) -> Outline:
    shares = mesh.comm.allgather((lines, ends, mesh.atlas.name[patch], mesh.atlas.inner[patch]))
    return Outline(*map(np.concatenate, zip(*shares, strict=True)))


def outline_of(mesh: FlowMesh) -> Outline:
    """A 2D mesh's outline, on every rank."""
    with together(mesh.comm):
        true = mesh.boundary_map(np.linspace(0, 1, POINTS)[:, None])
    forward = (dot(area_vector(edges(true.facets)), true.facet_normal) > 0)[:, None, None]
    lines, ends = (np.where(forward, a, a[:, ::-1]) for a in (true.images, true.facets))
    return _gathered(mesh, lines, ends, mesh.sides.patch)


def outline_in_slice(mesh: FlowMesh, near: Ints, axis: int, height: float) -> Outline:
    """Where a plane across an axis cuts the true surfaces of the sides `near` it, on every rank."""
    sides, pieces = mesh.sides.select(near), strips(3, CUTS)
    with together(mesh.comm):
        true = mesh.boundary_map(pieces.reshape(-1, 2), sides)
    triangles, normals = true.images.reshape(-1, 3, 3), true.normal.reshape(-1, 3, 3)[:, 0]
    above = triangles[:, :, axis] - (height + NUDGE * mesh.radius)
    row, corner = np.nonzero((above > 0) != np.roll(above > 0, -1, axis=1))
    following = (corner + 1) % 3
    share = (above[row, corner] / (above[row, corner] - above[row, following]))[:, None]
    cuts = (1 - share) * triangles[row, corner] + share * triangles[row, following]

    lines, row = np.delete(cuts, axis, axis=1).reshape(-1, 2, 2), row[::2]
    forward = dot(area_vector(edges(lines)), np.delete(normals[row], axis, axis=1)) > 0
    lines = np.where(forward[:, None, None], lines, lines[:, ::-1])
    return _gathered(mesh, lines, lines, sides.patch[row // len(pieces)])
