"""Ruled and spline surfaces, on which gmsh takes milliseconds to find each closest point."""

import numpy as np

from groundwork.arrays import Floats, Ints, Mask, length
from groundwork.simplex import diameter
from meshes.sources.session import RULED, Gmsh

DIFFERENCE = 1e-5  # of the parameters' range; the tangents need only a few digits
PROJECTIONS = 3  # Gauss-Newton steps; each gains two digits, and stays on the surface
SAME = 1e-6  # of a triangle's size, or of the parameters' range
FARTHEST = 0.5  # triangle sizes; beyond this the iteration has failed, and gmsh is asked


def free_forms(gmsh: Gmsh) -> set[int]:
    """The ruled, spline and discrete surfaces that have no pole. None if all curves are lines."""
    if all(gmsh.model.getType(*curve) == "Line" for curve in gmsh.model.getEntities(1)):
        return set()
    poles = {tag for _, tag in gmsh.model.occ.getEntities(1) if not gmsh.model.occ.getMass(1, tag)}
    return {
        tag
        for _, tag in gmsh.model.getEntities(2)
        if gmsh.model.getType(2, tag) in (RULED, "BSpline surface", "Discrete surface")
        and poles.isdisjoint(gmsh.model.getAdjacencies(2, tag)[1])
    }


def _at(gmsh: Gmsh, tag: int, parameters: Floats) -> Floats:
    return np.reshape(gmsh.model.getValue(2, tag, parameters.ravel()), (*parameters.shape[:-1], 3))


def vertex_parameters(gmsh: Gmsh, tag: int, triangles: Ints) -> Floats:
    """The parameters of the vertices of a surface's triangles, which are given by node tags."""
    tags, points, parameters = gmsh.model.mesh.getNodes(2, tag, includeBoundary=True)
    known = dict(zip(tags.tolist(), range(len(tags)), strict=True))
    used, vertex = np.unique(triangles, return_inverse=True)
    if len(parameters) == 2 * len(tags) and known.keys() >= set(used.tolist()):
        rows = np.array([known[node] for node in used.tolist()])
        points, parameters = points.reshape(-1, 3)[rows], parameters.reshape(-1, 2)[rows]
    else:  # extruded nodes have none, and embedded ones are not listed
        points = np.array([gmsh.model.mesh.getNode(node)[0] for node in used])
        parameters = np.reshape(gmsh.model.getParametrization(2, tag, points.ravel()), (-1, 2))
    return _off_seams(gmsh, tag, points[vertex], parameters[vertex])


def _off_seams(gmsh: Gmsh, tag: int, vertices: Floats, parameters: Floats) -> Floats:
    """Give each vertex on a closed surface's seam the parameters of its triangle's side."""
    for axis, (low, high) in enumerate(np.transpose(gmsh.model.getParametrizationBounds(2, tag))):
        mirrored = parameters.copy()
        mirrored[..., axis] = low + high - parameters[..., axis]
        own = parameters[..., axis]
        seam = np.minimum(own - low, high - own) < SAME * (high - low)
        slack = SAME * diameter(vertices)[np.nonzero(seam)[0]]
        seam[seam] = length(_at(gmsh, tag, mirrored[seam]) - vertices[seam]) < slack
        side = np.where(seam, 0, own - (low + high) / 2).sum(axis=1, keepdims=True)
        parameters[seam, axis] = np.broadcast_to(np.where(side > 0, high, low), seam.shape)[seam]
    return parameters


def project(gmsh: Gmsh, tag: int, nodes: Floats, start: Floats, free: Mask) -> Floats:
    """Triangles' nodes, with the `free` ones moved to their closest points on the surface.

    Gauss-Newton steps from the parameters `start`, with the tangents there.
    """
    points, parameters = nodes[free], start[free]
    steps = DIFFERENCE * np.diag(np.ptp(gmsh.model.getParametrizationBounds(2, tag), axis=0))
    closest = _at(gmsh, tag, parameters)
    tangents = np.stack([_at(gmsh, tag, parameters + step) - closest for step in steps], axis=1)
    gram = tangents @ tangents.transpose(0, 2, 1)
    gram += SAME**2 * np.trace(gram, axis1=1, axis2=2)[:, None, None] * np.eye(2)  # never singular
    solve = steps @ np.linalg.solve(gram, tangents)
    for _ in range(PROJECTIONS):
        parameters = parameters + (solve @ (points - closest)[..., None])[..., 0]
        closest = _at(gmsh, tag, parameters)
    lost = ~(length(closest - points) < FARTHEST * diameter(nodes[:, :3])[np.nonzero(free)[0]])
    if lost.any():
        closest[lost] = np.reshape(
            gmsh.model.getClosestPoint(2, tag, points[lost].ravel())[0], (-1, 3)
        )
    moved = nodes.copy()
    moved[free] = closest
    return moved
