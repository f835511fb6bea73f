"""Many small symmetric positive definite systems at once.

NumPy calls LAPACK once for each matrix, and for a small one the call costs more than the work.
Here each step of the factorization runs over the whole stack, which is the last axis.
"""

import numpy as np

from groundwork.arrays import Floats

LARGEST, FEWEST = 21, 300  # rows, and matrices: beyond either, LAPACK is as fast


def solve_positive(matrices: Floats, right: Floats) -> Floats:
    """A⁻¹B, for A of shape (count, n, n) and B of shape (count, n, columns) or (n, columns)."""
    count, size, _ = matrices.shape
    right = np.broadcast_to(right, (count, *right.shape[-2:]))
    if size > LARGEST or count < FEWEST:
        return np.linalg.solve(matrices, right)
    factors, values = (array.transpose(1, 2, 0).copy() for array in (matrices, right))
    # A = L D Lᵀ. In place, the lower triangle becomes L D, and the upper one Lᵀ.
    for j in range(size):
        factors[j:, j] -= np.einsum("ikn,kn->in", factors[j:, :j], factors[:j, j])
        factors[j, j + 1 :] = factors[j + 1 :, j] / factors[j, j]
        values[j] -= np.einsum("kn,kcn->cn", factors[j, :j], values[:j])
        values[j] /= factors[j, j]
    for j in reversed(range(size - 1)):
        values[j] -= np.einsum("kn,kcn->cn", factors[j, j + 1 :], values[j + 1 :])
    return values.transpose(2, 0, 1).copy()


def invert_positive(matrices: Floats) -> Floats:
    """The inverses of a stack, (count, n, n)."""
    return solve_positive(matrices, np.eye(matrices.shape[-1]))
