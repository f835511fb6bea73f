"""Congruent cells, which can share their matrices.

Halving a triangle gives four of its own shape, two ways up. Most cells of a refined plane mesh so
have the same matrices as some of their neighbours, and only one of each class needs working out.
"""

import numpy as np

from groundwork.arrays import Floats, Ints
from meshes.distributed import FlowMesh

CONGRUENT = 1e-12  # relative: metrics this close differ only by the rounding of their vertices
NONE_CONGRUENT: tuple[Ints | slice, Ints | slice] = (slice(None), slice(None))
# Irrational weights of a metric's entries, whose sum sorts equal metrics side by side.
_MIX = np.array([1.0, 0.6180339887498949, 0.0, 0.41421356237309503])


def congruence_classes(
    mesh: FlowMesh, metrics: Floats, numbers: Floats | None = None
) -> tuple[Ints | slice, Ints | slice]:
    """Sort some cells by their positive definite metrics, (cell, d, d), and any further numbers.

    Returns the rows of one cell of each class, and each cell's position among those.
    """
    if mesh.dim != 2 or not mesh.ancestry:
        return NONE_CONGRUENT
    entries = metrics.reshape(-1, 4)
    order = np.argsort(entries @ _MIX)
    ranked = entries[order]
    scale = np.sqrt(ranked[:, [0, 0, 3, 3]] * ranked[:, [0, 3, 0, 3]])
    starts = np.ones(len(order), dtype=bool)
    starts[1:] = (np.abs(np.diff(ranked, axis=0)) > CONGRUENT * scale[1:]) @ np.ones(4) > 0
    if numbers is not None:
        starts[1:] |= np.abs(np.diff(numbers[order])) > CONGRUENT * numbers[order[1:]]
    classes = np.empty_like(order)
    classes[order] = np.cumsum(starts) - 1
    return order[starts], classes
