"""Numberings and orders, against NumPy's sorting."""

import numpy as np
import pytest

from groundwork.arrays import renumbered, row_ids
from groundwork.simplex import OBLIQUE, ordered


@pytest.mark.parametrize("width", [1, 2, 3, 4])
def test_rows_with_the_same_entries_share_a_number(width):
    rows = np.random.default_rng(width).integers(0, 6, (200, width), dtype=np.int32)
    expected = np.unique(np.sort(rows, axis=1), axis=0, return_inverse=True)[1]
    assert np.array_equal(row_ids(rows), expected.ravel())


@pytest.mark.parametrize("count", [0, 50])
def test_renumbering_closes_the_gaps(count):
    numbers = np.random.default_rng(0).integers(0, 300, (count, 3))
    used, positions = renumbered(numbers)
    assert np.array_equal(used, np.unique(numbers))
    assert np.array_equal(used[positions], numbers)


@pytest.mark.parametrize("dim", [2, 3])
def test_vertices_are_ordered_by_height_and_then_by_place(dim):
    random = np.random.default_rng(dim)
    points = random.normal(size=(12, dim))
    points[:4] = 0
    points[:4, :2] = np.array([[0], [1], [2], [4]]) * [OBLIQUE[1], -1]  # all of height 0
    cells = np.array([random.permutation(12)[: dim + 1] for _ in range(300)])
    heights = np.where(np.arange(12) < 4, 0, points @ OBLIQUE[:dim])
    expected = [sorted(cell, key=lambda v: (heights[v], *points[v, ::-1])) for cell in cells]
    assert np.array_equal(np.take_along_axis(cells, ordered(cells, points), axis=1), expected)
