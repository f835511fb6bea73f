"""The derivatives of a level set that is known only by its values."""

import numpy as np
import pytest

from meshes.geometry.surfaces import twice_differenced


@pytest.mark.parametrize("dim", [2, 3])
def test_the_hessian_has_order_six(dim):
    wave = np.array([1.0, -2.0, 0.5])[:dim]
    points = np.random.default_rng(0).uniform(-1, 1, (20, dim))
    exact = -np.sin(points @ wave)[:, None, None] * np.outer(wave, wave)
    coarse, fine, finest = (
        np.abs(twice_differenced(lambda x: np.sin(x @ wave), step)(points) - exact).max()
        for step in (0.1, 0.05, 0.004)
    )
    assert np.log2(coarse / fine) == pytest.approx(6, abs=0.1)
    assert finest < 1e-9
