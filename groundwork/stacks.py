"""Linear algebra on many small matrices at once. The first axis runs over the stack.

NumPy calls BLAS or LAPACK once for each matrix, and for a small one the call costs more than the
work. Here the matrices are *interleaved*: they keep their shape, but in memory each entry lies
beside the same entry of the next matrix. Each step of an algorithm is then one long, plain loop.
Any layout gives the right result.
"""

import numpy as np

from groundwork.arrays import Floats, Ints

type Array = Floats | Ints

LARGEST, FEWEST = 21, 300  # rows, and matrices: beyond either, LAPACK is as fast
MOST_TERMS = 256  # multiplications in one product of matrices: with more, BLAS is faster


def _stack_last(stack: Array) -> Array:
    return stack.transpose(*range(1, stack.ndim), 0)


def _stack_first(stack: Array) -> Array:
    return stack.transpose(-1, *range(stack.ndim - 1))


def interleaved(stack: Array) -> Array:
    """The same array in that layout. It is copied only if need be."""
    if stack.strides[0] == stack.itemsize:
        return stack
    return _stack_first(np.ascontiguousarray(_stack_last(stack)))


def _by_rows(matrices: Floats) -> Floats:
    """In a layout that BLAS can take."""
    return matrices if matrices.strides[-1] == matrices.itemsize else np.ascontiguousarray(matrices)


def select(stack: Array, rows: Ints | slice) -> Array:
    """`stack[rows]`, several times as fast, and interleaved if the stack is."""
    if not isinstance(rows, slice):  # `take` would first copy all of an array that has gaps
        if stack.flags.c_contiguous:
            return stack.take(rows, axis=0)
        if _stack_last(stack).flags.c_contiguous:
            return _stack_first(_stack_last(stack).take(rows, axis=-1))
    return stack[rows]


def transposed(matrices: Floats) -> Floats:
    return matrices.swapaxes(-1, -2)


def product(left: Floats, right: Floats) -> Floats:
    """`left @ right`, for two stacks of matrices, or for a stack and one matrix."""
    if left.shape[-2] * left.shape[-1] * right.shape[-1] > MOST_TERMS:
        return _by_rows(left) @ _by_rows(right)
    left, right = (own if own.ndim == 2 else interleaved(own) for own in (left, right))
    return np.einsum("...ij,...jk->...ik", left, right)


def mapped(matrix: Floats, stack: Floats) -> Floats:
    """One matrix times each member of a stack, taken as a flat vector. It comes interleaved."""
    return (matrix @ stack.reshape(len(stack), matrix.shape[1]).T).T


def solve_positive(matrices: Floats, right: Floats) -> Floats:
    """A⁻¹B, for symmetric positive definite A, (count, n, n), and one B or a stack of them."""
    count, size, _ = matrices.shape
    right = np.broadcast_to(right, (count, *right.shape[-2:]))
    if size > LARGEST or count < FEWEST:
        return np.linalg.solve(matrices, right)
    factors, values = (_stack_last(array).copy() for array in (matrices, right))
    # A = L D Lᵀ. In place, the lower triangle becomes L D, and the upper one Lᵀ.
    for j in range(size):
        factors[j:, j] -= np.einsum("ikn,kn->in", factors[j:, :j], factors[:j, j])
        factors[j, j + 1 :] = factors[j + 1 :, j] / factors[j, j]
        values[j] -= np.einsum("kn,kcn->cn", factors[j, :j], values[:j])
        values[j] /= factors[j, j]
    for j in reversed(range(size - 1)):
        values[j] -= np.einsum("kn,kcn->cn", factors[j, j + 1 :], values[j + 1 :])
    return _stack_first(values)


def invert_positive(matrices: Floats) -> Floats:
    """The inverses of a stack of symmetric positive definite matrices."""
    return solve_positive(matrices, np.eye(matrices.shape[-1]))
