"""The fast solvers against the UFL forms, and what they do when things go wrong."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from petsc4py import PETSc
from scipy.ndimage import gaussian_filter

import curved_darcy as cd
from app.discrete.congruence import congruence_classes
from app.solvers.hybrid import coarse
from app.solvers.hybrid.elimination import eliminate
from app.study.preparation import prepare
from app.study.solving import solve_on
from groundwork.simplex import edges
from meshes.refining.redistribution import _own_points
from meshes.refining.uniform import refine
from tests.support import ROOT, SCHEMES, annulus, ball, everything, level_of, mesh_of, slow, square


def distance(first, second):
    squares = [np.square(first - second).sum(), np.square(second).sum()]
    difference, size = MPI.COMM_WORLD.allreduce(np.array(squares))
    return np.sqrt(difference / size)


def assert_solvers_agree(case):
    case = case.replace({"output.estimates": False})
    mesh = mesh_of(case)
    reference = solve_on(case.replace({"method.solver": "monolithic"}), mesh)
    for solver in ("condensed", "multigrid"):
        level = solve_on(case.replace({"method.solver": solver}), mesh)
        assert level.fields.solver == solver
        assert distance(level.fields.velocity, reference.fields.velocity) < 1e-8
        assert distance(level.fields.pressure, reference.fields.pressure) < 1e-8
        for name, figures in reference.figures.barriers.items():
            assert level.figures.barriers[name] == pytest.approx(figures, abs=1e-8)
        for name, figures in reference.figures.boundaries.items():
            assert level.figures.boundaries[name] == pytest.approx(figures, rel=1e-8, abs=1e-8)


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_three_solvers_agree(scheme, dim):
    for element, floating in (("BDM", False), ("BDM", True), ("RT", dim == 2)):
        assert_solvers_agree(
            everything(dim, floating, scheme=scheme, element=element, degree=4 - dim)
        )


@pytest.mark.parametrize(
    ("dim", "method"),
    [
        (2, {"degree": 3, "taylor_order": 1}),
        (2, {"scheme": "multiplier", "correction": False}),
        (2, {"scheme": "multiplier", "element": "RT"}),
        slow(3, {"scheme": "multiplier"}),
    ],
)
def test_they_agree_on_other_methods(dim, method):
    assert_solvers_agree(everything(dim, False, **method))


@pytest.mark.parametrize("dim", [2, slow(3)])
def test_they_agree_where_an_isotropic_resistivity_varies(dim):
    case = everything(dim, False, scheme="multiplier", degree=4 - dim)
    varying = {"permeability": "exp(3*sin(3*x)*cos(2*y))", "viscosity": "3 + x"}
    assert_solvers_agree(case.replace({f"flow.{key}": value for key, value in varying.items()}))


@pytest.mark.parallel([1, 3])
def test_they_agree_where_refined_cells_share_their_matrices(monkeypatch):
    monkeypatch.setattr(coarse, "DIRECT_BELOW", 100)
    case = everything(2, False, scheme="multiplier", degree=2)
    sizes = {"size": 0.7, "per_circle": 8, "refine": 2}
    assert_solvers_agree(case.replace({"mesh": sizes, "region.lens.permeability": 3}))


def test_the_children_of_a_triangle_are_of_two_kinds():
    mesh = mesh_of(square({"mesh.size": 0.3, "mesh.refine": 2}))
    metrics = edges(mesh.vertices()) @ edges(mesh.vertices()).transpose(0, 2, 1)
    metrics[0] *= 1 + 1e-10
    typical, kind = congruence_classes(mesh, metrics)
    assert len(typical) <= 2 * mesh.count / 16 + 1
    assert np.abs(metrics[typical][kind] - metrics).max() < 1e-12 * metrics.max()


def test_multigrid_on_a_refined_mesh_leaves_a_fluid_at_rest(monkeypatch):
    monkeypatch.setattr(coarse, "DIRECT_BELOW", 100)
    changes = {"boundary.well.pressure": 0, "mesh.refine": 1, "method.solver": "multigrid"}
    level = level_of(annulus(changes))
    assert (level.fields.solver, level.figures.warnings) == ("multigrid", [])
    assert not level.fields.velocity.any()


@pytest.mark.parametrize("contrast", [slow(1e-6), 1e6])
def test_they_agree_at_high_contrast(contrast):
    case = everything(2, True, scheme="multiplier")
    assert_solvers_agree(case.replace({"region.lens.permeability": contrast}))


@pytest.mark.parallel([1, 3])
def test_they_agree_on_pieces_of_every_sort():
    """Two pieces float apart, two are joined by one well, and one has pressure data."""
    shapes = {name: ball([3 * i, 0], 1) for i, name in enumerate("abcde")}
    shapes["wells"] = cd.LevelSet(
        formula="min(hypot(x - 6, y), hypot(x - 9, y)) - 0.3", bounds=[[5, -1], [10, 1]]
    )
    boundary = {"a": {"flux": "nx"}, "b": {"flux": "ny"}, "c": {"flux": -1}, "e": {"pressure": "y"}}
    boundary["wells"] = {"rate": "2*pi"}
    for scheme in SCHEMES:
        case = cd.Case(domain="(a | b | c | d | e) - wells", shape=shapes, boundary=boundary)
        assert_solvers_agree(
            case.replace({"method.scheme": scheme, "mesh": {"size": 0.4, "per_circle": 12}})
        )


@pytest.mark.parametrize("scheme", [slow("penalty"), "multiplier"])
def test_two_phases_take_about_the_iterations_of_gmres_without_restarts(scheme, options):
    field = gaussian_filter(np.random.default_rng(0).normal(size=(200, 200)), 3)
    grid = cd.Grid(values=np.where(field > 0, 1, 1e-6), bounds=[[0, 0], [1, 1]])
    method = {"scheme": scheme, "degree": 1, "solver": "multigrid"}
    changes = {"grid.k": grid, "flow.permeability": "k", "output.estimates": False}
    case = square(changes | {"method": method})
    own = solve_on(case, mesh := mesh_of(case)).fields
    options["ksp_type"], options["ksp_gmres_restart"] = "fgmres", 300
    assert own.solver == "multigrid"
    assert own.iterations <= 1.5 * solve_on(case, mesh).fields.iterations


def test_multigrid_iterations_do_not_grow():
    case = cd.load("ring", {"method.solver": "multigrid", "mesh.size": 1 / 16})
    counts = [
        cd.solve(case.replace({"mesh.refine": n})).summary["levels"][0]["solver"]["iterations"]
        for n in (0, 2)
    ]
    assert counts[1] <= counts[0] + 3


@pytest.mark.slow
@pytest.mark.parallel(2)
@pytest.mark.parametrize("name", ["floating", "anchored", "periodic", "3D"])
def test_multigrid_does_as_well_through_coarser_meshes(name, monkeypatch):
    monkeypatch.setattr(coarse, "DIRECT_BELOW", 100)
    case = everything(3 if name == "3D" else 2, name == "floating", scheme="multiplier", degree=1)
    if name == "periodic":
        case = cd.load("worm", {"method": {"scheme": "multiplier", "degree": 1}})
    case = case.replace({"mesh.refine": 1 if name == "3D" else 2, "output.estimates": False})
    mesh = mesh_of(case)
    by_multigrid, by_mumps = (
        case.replace({"method.solver": s}) for s in ("multigrid", "condensed")
    )
    geometric, algebraic = (solve_on(by_multigrid, m) for m in (mesh, replace(mesh, ancestry=())))
    assert geometric.fields.solver == "multigrid"
    assert geometric.fields.iterations <= 1.25 * algebraic.fields.iterations
    assert distance(geometric.fields.velocity, solve_on(by_mumps, mesh).fields.velocity) < 1e-8


@pytest.mark.parallel([1, 3])
def test_a_halving_gives_linear_functions_their_values_on_the_finer_mesh():
    mesh = mesh_of(square({"mesh.size": 0.3}))
    finer = refine(mesh)
    before = np.concatenate(MPI.COMM_WORLD.allgather(_own_points(mesh)))
    assert np.allclose(before[finer.ancestry[0].ends].mean(axis=1), _own_points(finer), atol=1e-14)


@pytest.mark.parallel([1, 3])
def test_multigrid_copes_with_a_first_mesh_of_one_cell_whose_sides_share_a_rate(monkeypatch):
    """The coarser meshes then have corners with no unknown near them, and ranks with no cell."""
    monkeypatch.setattr(coarse, "DIRECT_BELOW", 10)
    case = cd.Case(
        domain="rim",
        shape={"rim": cd.Polygon(points=[[0, 0], [1, 0], [0.5, 0.75**0.5]])},
        boundary={"rim": {"rate": 0.75**0.5 / 2}},
        flow={"source": 1},
        mesh={"size": 1.2, "per_circle": 0, "refine": 4},
        method={"degree": 2, "scheme": "multiplier", "solver": "multigrid"},
    )
    figures = level_of(case).figures
    assert (figures.solver.name, figures.warnings) == ("multigrid", [])
    # Saint-Venant's torsion function has the mean 1/80 here, and the pressure has the mean zero.
    assert figures.boundaries["rim"]["mean_pressure"] == pytest.approx(-1 / 80, rel=1e-8)


def test_a_looser_tolerance_takes_fewer_iterations():
    case = annulus({"method.solver": "multigrid"})
    strict, loose = (cd.solve(case.replace({"method.tolerance": t})) for t in (None, 1e-4))
    assert (
        loose.summary["levels"][0]["solver"]["iterations"]
        < strict.summary["levels"][0]["solver"]["iterations"]
    )
    assert loose.boundaries["rim"] == pytest.approx(strict.boundaries["rim"], rel=1e-3)


@pytest.fixture
def options():
    database = PETSc.Options()
    yield database
    for name in ("ksp_max_it", "ksp_type", "ksp_gmres_restart", "pc_type", "mat_mumps_icntl_14"):
        database.delValue(name)


def test_stalled_multigrid_says_so_and_falls_back(options):
    expected = cd.solve(annulus()).boundaries["rim"]
    options["ksp_max_it"] = 2
    solution = cd.solve(annulus({"method.solver": "multigrid"}))
    assert solution.summary["levels"][0]["solver"]["name"] == "condensed"
    assert "Multigrid stalled" in solution.warnings[0]
    assert solution.boundaries["rim"] == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("solver", ["monolithic", "condensed"])
def test_a_failed_solve_is_no_result(options, solver):
    options["pc_type"] = "none"
    with pytest.raises(cd.SolverError, match="residual is still"):
        cd.solve(annulus({"method.solver": solver}))


def test_petscs_own_errors_are_put_into_words(options):
    options["pc_type"] = "nonesuch"
    with pytest.raises(cd.SolverError, match=r"nonesuch.*PETSC_OPTIONS"):
        cd.solve(annulus())


@pytest.mark.parallel([1, 3])
def test_mumps_is_retried_with_more_workspace(options):
    case = annulus({"method.solver": "monolithic", "method.scheme": "multiplier", "mesh.size": 0.1})
    expected = cd.solve(case).boundaries["rim"]
    options["mat_mumps_icntl_14"] = -90
    solution = cd.solve(case)
    assert "ran out of workspace" in solution.warnings[0]
    assert solution.boundaries["rim"] == pytest.approx(expected, rel=1e-10)
    assert options.getInt("mat_mumps_icntl_14") == -90


def test_cells_that_a_hole_runs_through_stay_positive():
    """Near a coarse hole, the correction alone would make some cells' matrices far from it."""
    case = cd.Case(
        domain="box - hole",
        shape={"box": cd.Box(min=[0, 0, 0], max=[1, 1, 1]), "hole": ball([0.5] * 3, 0.35)},
        boundary={"box_left": {"pressure": 1}},
        mesh={"size": 0.2, "per_circle": 10},
        method={"scheme": "multiplier"},
    )
    for batch in eliminate(prepare(case, mesh_of(case)).problem):
        values = np.linalg.eigvalsh(batch.schur + batch.schur.transpose(0, 2, 1))
        assert (values[:, 0] > -0.5 * values[:, -1]).all()


@pytest.mark.slow
@pytest.mark.parallel(3)
def test_multigrid_in_3d_takes_about_as_many_iterations_on_several_ranks():
    case = cd.load(ROOT / "benchmarks/shell.toml", {"mesh.size": 0.2, "output.estimates": False})
    comms = (MPI.COMM_WORLD, MPI.COMM_SELF)
    shared, alone = (cd.solve(case, comm=comm).summary["levels"][0]["solver"] for comm in comms)
    assert shared["name"] == "multigrid"
    assert shared["iterations"] <= alone["iterations"] + 3
