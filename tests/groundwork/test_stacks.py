"""Stacks of small matrices, against LAPACK."""

import numpy as np
import pytest

from groundwork.simplex import determinant, inverse
from groundwork.stacks import FEWEST, LARGEST, invert_positive, solve_positive


@pytest.mark.parametrize("size", [1, 2, 6, LARGEST])
def test_positive_systems_are_solved_to_rounding_even_if_ill_conditioned(size):
    random = np.random.default_rng(size)
    axes = np.linalg.qr(random.normal(size=(FEWEST, size, size)))[0]
    matrices = axes * np.logspace(0, 8, size) @ axes.transpose(0, 2, 1)
    right, before = random.normal(size=(FEWEST, size, 2)), matrices.copy()
    values = solve_positive(matrices, right)
    assert np.abs(matrices @ values - right).max() < 1e-14 * 1e8 * np.abs(values).max()
    assert np.allclose(invert_positive(matrices), np.linalg.inv(matrices), rtol=0, atol=1e-7)
    assert np.array_equal(matrices, before)


@pytest.mark.parametrize("shape", [(2, 2), (3, 3), (0, 2, 2), (4, 5, 2, 2), (7, 3, 3)])
def test_cofactors_agree_with_lapack(shape):
    matrices = np.random.default_rng(0).normal(size=shape)
    assert np.allclose(inverse(matrices), np.linalg.inv(matrices), rtol=1e-10)
    assert np.allclose(determinant(matrices), np.linalg.det(matrices), rtol=1e-10)
