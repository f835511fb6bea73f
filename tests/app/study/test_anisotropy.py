"""Large meshes that are warped to suit an anisotropic rock."""

from mpi4py import MPI

import numpy as np
import pytest

import curved_darcy as cd
from app.study.preparation import meshes_of
from tests.support import level_of, mesh_of, square

FAST = {"method": {"degree": 1, "scheme": "multiplier"}, "output.estimates": False}
ALONG_X = [[1, 0], [0, 1e-3]]
# It conducts a thousand times better along (0.8, 0.6) than across.
OBLIQUE = [[0.64036, 0.47952], [0.47952, 0.36064]]


@pytest.mark.slow
@pytest.mark.parallel([1, 2])
def test_multigrid_takes_a_warped_mesh_and_is_more_accurate_on_it():
    harmonic = "sin((0.8*x + 0.6*y)/4 + 1) * exp(sqrt(1000)*(0.8*y - 0.6*x - 1)/4)"
    changes = {"flow.permeability": OBLIQUE, "exact.pressure": harmonic, "mesh.size": 0.0095}
    case = cd.load("ring", FAST | changes)
    long, even = (level_of(case.replace({"mesh.direct": on})).figures for on in (False, True))
    assert (long.solver.name, even.solver.name) == ("multigrid", "condensed")
    assert long.solver.iterations <= 25
    assert long.cells < 1.3 * even.cells
    assert long.errors["velocity"] < even.errors["velocity"] / 2
    assert long.boundaries["outer"]["measure"] == pytest.approx(2 * np.pi, rel=1e-12)
    (warning,) = long.warnings  # for all that the program knows, the source varies
    assert "mesh.direct = true" in warning
    assert not even.warnings


def test_lines_regions_and_a_shallow_notch_keep_their_names():
    """The flow is along x, so a wall along x changes nothing, and the notch next to nothing."""
    shapes = {
        "shape.notch": cd.Circle(center=[0.5, 1.99995], radius=1),
        "shape.wall": cd.Line(points=[[0.2, 0.6], [0.7, 0.6]]),
        "shape.bed": cd.Rectangle(min=[0, 0], max=[1, 0.25]),
    }
    rock = {"flow.permeability": ALONG_X, "region.bed.permeability": [[5, 0], [0, 5e-3]]}
    rest = {"domain": "cell - notch", "barrier.wall": {}, "mesh.size": 0.0066}
    level = level_of(square(FAST | shapes | rock | rest))
    figures = level.figures
    assert level.problem.mesh.warp is not None
    assert figures.boundaries["cell_right"]["outflow"] == pytest.approx(0.75 + 5 * 0.25, abs=5e-5)
    assert figures.boundaries["notch"]["measure"] == pytest.approx(2 * np.arccos(0.99995), rel=1e-6)
    assert figures.barriers["wall"]["measure"] == pytest.approx(0.5)
    assert not figures.warnings


@pytest.mark.slow
def test_a_study_that_starts_small_stays_even():
    case = square({"flow.permeability": ALONG_X, "mesh.size": 0.013})
    *_, last = meshes_of(case, MPI.COMM_WORLD, range(2))
    assert last.warp is None
    assert mesh_of(case.replace({"mesh.size": last.size})).warp is not None


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {"flow.permeability": [[1, 0], [0, 0.1]]},
        {"shape.bed": cd.Rectangle(min=[0, 0], max=[1, 0.25]), "region.bed.permeability": 1},
    ],
    ids=["multigrid needs no help", "no one warp suits all"],
)
def test_cells_stay_even_if_a_warp_gains_nothing(changes):
    assert (
        mesh_of(square({"flow.permeability": ALONG_X, "mesh.size": 0.0066} | changes)).warp is None
    )


def test_the_rounding_of_a_harmonic_solutions_source_is_not_subdivided():
    harmonic = "sin((0.8*x + 0.6*y)/4 + 1) * exp(sqrt(1000)*(0.8*y - 0.6*x - 1)/4)"
    changes = {"flow.permeability": OBLIQUE, "exact.pressure": harmonic, "mesh.size": 0.2}
    cells = level_of(cd.load("ring", FAST | changes)).problem.cells
    assert cells.source_size.max() > 0
    assert len(cells.subdivided.items) == 0
