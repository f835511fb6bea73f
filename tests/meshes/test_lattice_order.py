"""A large lattice is numbered row by row, which changes no figure."""

import numpy as np
import pytest

import curved_darcy as cd
from tests.support import square


@pytest.mark.parametrize("periodic", [False, True])
def test_layers_in_series_give_their_harmonic_mean(periodic, monkeypatch):
    monkeypatch.setattr("meshes.distributed.LARGE_LATTICE", 1)
    monkeypatch.setattr("meshes.distributed.create_dolfinx_mesh", None)
    layers = np.arange(1.0, 17.0)
    grid = cd.Grid(values=np.tile(layers, (16, 1)), bounds=[[0, 0], [1, 1]])
    ends = {"boundary": {"cell_left": {"pressure": 1}, "cell_right": {"pressure": 0}}}
    drive = {"boundary": {}, "periodic.cell": "cell"} if periodic else ends
    case = square(drive | {"grid.k": grid, "flow.permeability": "k", "output.estimates": False})
    solution = cd.solve(case)
    flow = solution.permeability[0][0] if periodic else solution.boundaries["cell_right"]["outflow"]
    assert flow == pytest.approx(1 / np.mean(1 / layers), rel=1e-9)
