"""Stacks of small matrices, against LAPACK."""

import numpy as np
import pytest

from groundwork.simplex import determinant, inverse
from groundwork.stacks import (
    FEWEST,
    LARGEST,
    interleaved,
    invert_positive,
    mapped,
    product,
    select,
    solve_positive,
)

LAYOUTS = [
    np.ascontiguousarray,
    np.asfortranarray,
    interleaved,
    lambda a: a.repeat(2, -1)[..., ::2],
]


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


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("count", [0, 1, 7])
@pytest.mark.parametrize("sizes", [(1, 1, 1), (2, 2, 6), (3, 20, 20)])
def test_products_and_rows_are_the_same_in_every_layout(layout, count, sizes):
    random, (rows, inner, columns) = np.random.default_rng(0), sizes
    a, b = random.normal(size=(count, rows, inner)), random.normal(size=(count, inner, columns))
    before, after = random.normal(size=(rows, inner)), random.normal(size=(inner, columns))
    for left, right in ((a, b), (before, b), (a, after)):
        assert np.allclose(product(layout(left), layout(right)), left @ right, rtol=1e-13)
    matrix, chosen = random.normal(size=(4, rows * inner)), np.arange(count)[::-2]
    expected = a.reshape(count, rows * inner) @ matrix.T
    assert np.allclose(mapped(matrix, layout(a)), expected, rtol=1e-13)
    assert np.array_equal(select(layout(a), chosen), a[chosen])


@pytest.mark.parametrize("shape", [(2, 2), (3, 3), (0, 2, 2), (4, 5, 2, 2), (7, 3, 3)])
def test_cofactors_agree_with_lapack(shape):
    matrices = np.random.default_rng(0).normal(size=shape)
    assert np.allclose(inverse(matrices), np.linalg.inv(matrices), rtol=1e-10)
    assert np.allclose(determinant(matrices), np.linalg.det(matrices), rtol=1e-10)
