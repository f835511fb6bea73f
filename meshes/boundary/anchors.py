"""The images of a mesh's boundary vertices on the true surfaces."""

import numpy as np

from groundwork.arrays import Floats, Ints, dot, length
from groundwork.simplex import diameter
from meshes.boundary.ridges import Carriers

FARTHEST = 0.35  # facet lengths from its surface, beyond which a vertex has no clear image there
SECOND_ORDER = 2  # times h²/radius, for vertices that were rounded or smoothed after meshing
ASTRAY = 0.5  # facet lengths; a vertex that moved further would fold its cells


def vertex_distances(vertices: Floats, carriers: Carriers) -> tuple[Floats, Floats]:
    """The distances (facet, vertex) to each facet's surface, and its normals at the images.

    The distance is infinite where a vertex has no closest point.
    """
    count, dim, _ = vertices.shape
    points = vertices.reshape(-1, dim)
    closest, normals, found = carriers.feet(np.repeat(np.arange(count), dim), points)
    distances = np.where(found, np.abs(dot(closest - points, normals)), np.inf)
    return distances.reshape(count, dim), normals.reshape(count, dim, dim)


def second_order_scale(vertices: Floats, normals: Floats) -> Floats:
    """Each facet's h²/radius. A flat surface takes half the mesh's width as its radius."""
    h = diameter(vertices)
    turn = np.sqrt(np.maximum(1 - dot(normals, np.roll(normals, 1, axis=1)) ** 2, 0)).max(axis=1)
    return h * np.maximum(turn, 2 * h / np.ptp(vertices, axis=(0, 1)).max())


def vertex_images(points: Floats, facets: Ints, carriers: Carriers) -> Floats:
    """The points, with each vertex of `facets` moved onto the surfaces of all its facets."""
    used, vertex = np.unique(facets.ravel(), return_inverse=True)
    facet = np.repeat(np.arange(len(facets)), facets.shape[1])
    images = points.copy()
    images[used] = carriers.meet(points[used], vertex, facet)
    # Surfaces that nearly touch may intersect far away or nowhere. Such vertices are not moved.
    astray = length(images[used] - points[used])[vertex] > ASTRAY * carriers.scale[facet]
    images[used[vertex[astray]]] = points[used[vertex[astray]]]
    return images
