"""Tell where a given mesh's facets seem to stand for a curve that nothing else describes."""

from collections.abc import Sequence

import numpy as np

from groundwork.arrays import Floats, Ints, Mask, dot, length, row_ids
from groundwork.errors import place
from groundwork.simplex import area_vector, edges, facet_vertices

# The turn between two facets of a curve: more than rounded coordinates give, and less than the
# corner of an octagon, which is likely to be meant.
LEAST_TURN, MOST_TURN = np.radians(0.05), np.radians(44)
MOST_NAMED = 5


def kinked_facets(points: Floats, facets: Ints) -> Mask:
    """The facets that turn gently into two neighbours, or into one that turns again."""
    count, dim = facets.shape
    rim = row_ids(facets[:, facet_vertices(dim - 1)].reshape(-1, dim - 1))
    paired = np.flatnonzero(np.bincount(rim)[rim] == 2)
    first, second = paired[np.argsort(rim[paired], kind="stable")].reshape(-1, 2).T // dim
    normals = area_vector(edges(points[facets]))
    normals /= length(normals)[:, None]
    cosine = np.abs(dot(normals[first], normals[second]))
    gentle = (cosine < np.cos(LEAST_TURN)) & (cosine > np.cos(MOST_TURN))
    turns = np.bincount(np.append(first[gentle], second[gentle]), minlength=count)
    kinked = turns >= 2
    if dim == 3:  # a strip of a cylinder is two triangles, with one turn each
        kinked[first[(turns[first] > 0) & (turns[second] > 0) & (cosine >= np.cos(LEAST_TURN))]] = (
            True
        )
    return kinked


def unseen_curves(
    points: Floats, facets: Ints, curved: Mask, name: Ints, names: Sequence[str]
) -> tuple[str, ...]:
    """A warning, if facets that have no shape are `curved` themselves or trace a curve."""
    if not len(facets) or not (found := curved | kinked_facets(points, facets)).any():
        return ()
    walls = [f"'{names[i]}'" if i >= 0 else "an interface" for i in np.unique(name[found])]
    listed = ", ".join(walls[:MOST_NAMED]) + (", ..." if len(walls) > MOST_NAMED else "")
    return (
        f"The mesh's facets are all that is known of the curve of {listed}, as near "
        f"{place(points[facets[found][0]].mean(axis=0))}. The error bars cannot see how far they "
        "are from the true curve. To correct for it, give it as a shape of the group's name.",
    )
