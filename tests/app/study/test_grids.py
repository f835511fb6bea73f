"""Cases with grids, against closed forms and against the UFL forms."""

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest

import curved_darcy as cd
from app.estimates.unresolved import find_unresolved
from app.solvers.hybrid.elimination import eliminate
from app.study.preparation import prepare
from tests.support import BARE, ball, flower, mesh_of, run, slow, square, summary_in

CONSERVATIVE = {"method.scheme": "multiplier"}  # the penalty scheme lets a little through walls
UNIT = [[0, 0], [1, 1]]


def rough(*shape):
    return np.exp(np.random.default_rng(1).normal(size=shape))


def gridded(values, changes=None, **table):
    grid = cd.Grid(**{"values": values, "bounds": UNIT} | table)
    return square({"grid.k": grid, "flow.permeability": "k"} | CONSERVATIVE | (changes or {}))


def in_series(layers, low, high, axis="x"):
    """The pressure of a unit flow through layers of some permeabilities, as a formula."""
    edges = np.linspace(low, high, len(layers) + 1)
    return "-".join(
        ["0"]
        + [
            f"min(max({axis}, {a}), {b})/{k}"
            for a, b, k in zip(edges, edges[1:], layers, strict=False)
        ]
    )


def test_layers_give_the_harmonic_and_the_arithmetic_mean():
    k = rough(1, 7)
    for values, mean in ((k, 1 / np.mean(1 / k)), (k.T, k.mean())):
        solution = cd.solve(
            gridded(values, {"method.degree": 1, "mesh.refine": 1, "mesh.size": 0.3})
        )
        assert solution.boundaries["cell_right"]["outflow"] == pytest.approx(mean, rel=1e-11)
        assert solution.estimates["overall"] < 1e-9
        assert not solution.warnings


def test_an_array_in_3d_has_its_top_layer_and_its_far_row_first(tmp_path):
    """Where k is a function of y and z, so is the velocity along x."""
    k = np.repeat(rough(3, 2, 1), 2, axis=2)
    np.save(tmp_path / "k.npy", k)
    case = cd.Case(
        domain="cell",
        shape={"cell": cd.Box(min=[0, 0, 0], max=[1, 1, 1])},
        grid={"k": cd.Grid(file=tmp_path / "k.npy", bounds=[[0, 0, 0], [1, 1, 1]])},
        flow={"permeability": "k"},
        boundary={"cell_left": {"pressure": 1}, "cell_right": {"pressure": 0}},
        mesh={"size": 0.5},
        method={"degree": 1, "scheme": "multiplier"},
    )
    speeds = cd.solve(case).probe([[0.3, 0.9, 0.9], [0.3, 0.1, 0.9], [0.3, 0.9, 0.1]])[1][:, 0]
    assert speeds == pytest.approx([k[0, 0, 0], k[0, 1, 0], k[2, 0, 0]])


@pytest.mark.parametrize("count", [3, slow(37)])
def test_layers_are_exact_in_a_curved_domain_with_a_well_and_a_region(count):
    k = rough(1, count)
    given = {"pressure": in_series(k[0], -1.3, 1.3)}
    case = cd.Case(
        domain="rim - well",
        shape={"rim": flower(), "well": ball([0.4, 0.1], 0.05), "lens": ball([-0.3, 0.1], 0.27)},
        region={"lens": {"permeability": [["k", 0], [0, "9*k"]]}},
        grid={"k": cd.Grid(values=k, bounds=[[-1.3, -1.3], [1.3, 1.3]])},
        flow={"permeability": "k"},
        boundary={"rim": given, "well": given},
        method={"scheme": "multiplier", "degree": 1},
        output={"estimates": False},
    )
    solution = cd.solve(case)
    velocity = solution.probe([[0, 0], [-0.3, 0.1], [0.46, 0.1], [0.7, 0.5]])[1]
    np.testing.assert_allclose(velocity, [[1, 0]] * 4, atol=1e-8)
    assert solution.boundaries["well"]["measure"] == pytest.approx(0.1 * np.pi, rel=1e-10)
    assert not solution.warnings


def test_lines_that_touch_the_curves_do_no_harm():
    k = rough(1, 20)
    given = {"pressure": in_series(k[0], -1, 1)}
    case = cd.Case(
        domain="rim - well",
        shape={"rim": ball([0, 0], 1), "well": ball([0, 0], 0.5)},
        grid={"k": cd.Grid(values=k, bounds=[[-1, -1], [1, 1]])},
        flow={"permeability": "k"},
        boundary={"rim": given, "well": given},
    )
    solution = cd.solve(case)
    np.testing.assert_allclose(solution.probe([[0.55, 0], [0, 0.7]])[1], [[1, 0]] * 2, atol=1e-8)
    assert not solution.warnings


def test_the_curves_of_a_gmsh_model_are_kept(tmp_path):
    (tmp_path / "disk.geo").write_text('SetFactory("OpenCASCADE");\nDisk(1) = {0, 0, 0, 1};\n')
    k = rough(1, 23)
    case = cd.Case(
        mesh={"file": tmp_path / "disk.geo", "size": 0.3},
        grid={"k": cd.Grid(values=k, bounds=[[-1.1, -1.1], [1.1, 1.1]])},
        flow={"permeability": "k"},
        boundary={"boundary": {"pressure": in_series(k[0], -1.1, 1.1)}},
        method={"degree": 1},
    )
    solution = cd.solve(case)
    np.testing.assert_allclose(solution.probe([[0.1, 0.9]])[1], [[1, 0]], atol=1e-7)
    assert solution.boundaries["boundary"]["measure"] == pytest.approx(2 * np.pi, rel=1e-9)


def test_a_checkerboard_reaches_an_accuracy():
    solution = cd.solve(gridded([[1, 4], [4, 1]], {"method.accuracy": 1e-4, "mesh.size": 0.3}))
    error = abs(solution.boundaries["cell_right"]["outflow"] - 2)
    assert error <= solution.estimates["boundaries"]["cell_right"]["outflow"] <= 2e-4


@pytest.mark.parametrize("element", ["BDM", "RT"])
def test_the_fast_path_agrees_with_the_forms(element):
    changes = {
        "flow": {
            "permeability": [["2*k", 0.01], [0.01, "k"]],
            "source": "k",
            "body_force": ["y", "k"],
        },
        "method.element": element,
        "output.estimates": False,
        "mesh.size": 0.3,
    }
    case, points = gridded(rough(5, 6), changes), np.random.default_rng(0).random((9, 2))
    fast, plain = (cd.solve(case.replace({"method.solver": s})) for s in ("auto", "monolithic"))
    for ours, theirs in zip(fast.probe(points), plain.probe(points), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-9)


def test_followed_jumps_take_the_fast_path_and_count_as_resolved():
    case = gridded(rough(9, 8), {"flow.source": "k"})
    problem = prepare(case, mesh_of(case)).problem
    general = sum(len(batch.cells) for batch in eliminate(problem) if batch.responses is not None)
    assert general == len(np.unique(problem.mesh.sides.cell))
    missed = find_unresolved(problem, everywhere=True)
    assert missed.resistivity.max() == missed.source.max() == 0


def test_a_mesh_of_ones_own_is_left_alone_with_a_warning_and_a_bar_that_holds():
    k = rough(1, 7)
    own = cd.OwnMesh(dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 5, 5))
    grid, given = cd.Grid(values=k, bounds=UNIT), {"pressure": in_series(k[0], 0, 1)}
    case = cd.Case(grid={"k": grid}, flow={"permeability": "k"}, boundary={"boundary": given})
    solution = cd.solve(case.replace({"output.probes": [[0.5, 0.5]]}), mesh=own)
    exact = -np.sum(np.minimum(np.maximum(0.5, np.arange(7) / 7), np.arange(1, 8) / 7) / k)
    assert abs(solution.probes[0]["pressure"] - exact) < solution.estimates["probes"][0]["pressure"]
    assert any("across a grid's jumps" in text for text in solution.warnings)


@pytest.mark.parametrize("side", ["left", "right"])
def test_a_boundary_on_a_line_of_the_grid_takes_the_cells_inside(side):
    values, other = rough(6, 9), {"left": "right", "right": "left"}[side]
    grid = cd.Grid(values=values, bounds=[[-1, -1], [2, 1]])
    boundary = {f"cell_{side}": {"flux": "-q"}, f"cell_{other}": {"pressure": 0}}
    solution = cd.solve(
        square({"grid.q": grid, "flow.source": "q", "boundary": boundary} | CONSERVATIVE)
    )
    total = values[:3, 3:6].mean() + values[:3, 3 if side == "left" else 5].mean()
    assert solution.boundaries[f"cell_{other}"]["outflow"] == pytest.approx(total, rel=1e-10)


def test_the_cells_just_outside_do_not_count_in_the_permeability_or_a_known_flux():
    known = {"exact.pressure": "-x", "boundary": {"cell_left": {"pressure": "exact"}}}
    case = gridded(np.pad([[2.0], [4.0]], 1), known, bounds=[[-1, -0.5], [2, 1.5]])
    assert cd.solve(case).boundaries["cell_right"]["outflow"] == pytest.approx(3)


def test_a_smooth_grid_holds_up_to_its_edges_and_has_a_derivative():
    k = [1 + (np.arange(4) + 0.5) / 4]  # 1 + x
    case = gridded(k, {"method.degree": 4, "mesh.size": 0.2}, interpolation="smooth")
    assert cd.solve(case).boundaries["cell_right"]["outflow"] == pytest.approx(1 / np.log(2), 1e-9)
    known = case.replace(
        {"exact.pressure": "-x*k", "boundary": {"cell_left": {"pressure": "exact"}}}
    )
    assert cd.solve(known).balance["source"] == pytest.approx(5)  # of u = (1 + x)(1 + 2x)


def test_a_steep_smooth_permeability_stays_positive_beyond_the_last_centre():
    solution = cd.solve(gridded([[1, 100, 1]], interpolation="smooth"))
    assert solution.boundaries["cell_right"]["outflow"] > 0.25


def holed(count):
    values = np.ones((count, count))
    values[2, 4] = np.nan
    return values


@pytest.mark.parametrize(
    ("values", "table", "changes", "message"),
    [
        (holed(5), {}, {}, "grid.k has no data .* flow.permeability .* row 3, column 5"),
        (holed(400), {"interpolation": "smooth"}, {}, "row 3, column 5"),
        ([[1, -9], [1, 1]], {"nodata": -9}, {}, "row 1, column 2"),
        ([[1, 2]], {"bounds": [[0, 0], [0.99, 1]]}, {}, "covers only"),
        ([[1, 2]], {"bounds": [[0, 0], [0.998, 1]], "interpolation": "smooth"}, {}, "covers only"),
        ([[1, -1]], {}, {}, "flow.permeability is not positive"),
        ([[1, 2], [3]], {}, {}, "equal length"),
        ([[1, 2]], {"bounds": None}, {}, "grid.k.bounds is missing"),
        ([[1, 2]], {"bounds": [[0, 1], [1, 0]]}, {}, "lowest corner first"),
        ([[[1, 2]]], {"bounds": [[0, 0, 0], [1, 1, 1]]}, {}, "grid.k is 3D"),
        ([[1, 2]], {}, {"parameters.k": 1}, "has that name too"),
        ([[1, 2]], {}, {"boundary.cell_top.rate": "k"}, "cannot use a grid"),
        (rough(90, 90), {}, {"mesh.max_cells": 9000}, "90 x 90 boxes"),
    ],
)
def test_refusals(values, table, changes, message):
    with pytest.raises(cd.InputError, match=message):
        cd.solve(gridded(values, changes, **table))


def test_doubtful_uses_get_warnings():
    changes = {"grid.idle": cd.Grid(values=[[1]], bounds=UNIT), "boundary.cell_left.pressure": "k"}
    warnings = " ".join(cd.solve(gridded([[1], [2]], changes)).warnings)
    assert "grid.idle has no effect" in warnings
    assert "steps from cell to cell of grid.k" in warnings


def test_a_summary_repeats_a_small_array_and_says_why_not_a_large_one(tmp_path):
    bare = {"output": {"fields": False, "plots": False, "estimates": False}}
    small = gridded(
        np.pad(rough(2, 2), (0, 1), constant_values=np.nan), bare, bounds=[[0, -0.5], [1.5, 1]]
    )
    cd.solve(small).write(tmp_path / "small")
    assert cd.load(tmp_path / "small").grid == small.grid
    cd.solve(gridded(np.ones((200, 200)), bare)).write(tmp_path / "large")
    with pytest.raises(cd.InputError, match="large array"):
        cd.load(tmp_path / "large")


@pytest.mark.slow
def test_the_command_reads_a_grid_beside_its_case_on_two_ranks(tmp_path):
    (tmp_path / "k.csv").write_text("1;4;0,5\n")
    (tmp_path / "case.toml").write_text(
        'domain = "a"\nshape.a = { type = "rectangle", min = [0, 0], max = [3, 1] }\n'
        'grid.k = { file = "k.csv", bounds = [[0, 0], [3, 1]] }\nflow.permeability = "k"\n'
        "boundary.a_left.pressure = 3.25\nboundary.a_right.pressure = 0\n"
    )
    run(tmp_path / "case.toml", "--out", tmp_path / "out", *BARE, ranks=2)
    summary = summary_in(tmp_path / "out")
    assert summary["levels"][0]["boundaries"]["a_right"]["outflow"] == pytest.approx(1)
    assert str(tmp_path / "k.csv") in summary["run"]["inputs"]


@pytest.mark.parametrize("slant", [0, 0.2])
def test_a_barrier_keeps_its_direction_and_adds_its_resistance(slant):
    """The flow stays uniform, so the wall is one more layer, of conductance leakance × length."""
    k = rough(1, 23)
    wall = {"type": "line", "points": [[0.4, -1], [0.4 + slant, 2]]}
    solution = cd.solve(gridded(k, {"shape.wall": wall, "barrier.wall.leakance": 2}))
    flow = solution.boundaries["cell_right"]["outflow"]
    assert solution.summary["levels"][0]["barriers"]["wall"]["flow"] == pytest.approx(flow)
    length = np.hypot(1, slant / 3)
    assert flow == pytest.approx(1 / (np.mean(1 / k) + 1 / (2 * length)))


def test_a_round_stretch_of_a_flat_wall_stays_round():
    case = cd.Case(
        domain="block",
        shape={"block": cd.Box(min=[0, 0, 0], max=[1, 1, 1]), "ball": ball([0.5, 0.5, 1], 0.3)},
        grid={"k": cd.Grid(values=rough(3, 4), bounds=UNIT)},
        flow={"permeability": "k"},
        boundary={"pond": {"within": "ball", "pressure": 1}, "block_bottom": {"pressure": 0}},
        mesh={"size": 0.5, "per_circle": 12},
    )
    walls = (problem := prepare(case, mesh_of(case)).problem).walls
    pond = walls.name == problem.mesh.atlas.names.index("pond")
    assert walls.true_weights[pond].sum() == pytest.approx(np.pi * 0.3**2, rel=1e-7)
    assert not problem.mesh.warnings


@pytest.mark.parametrize("region", [{}, {"lens": {"permeability": "k"}}])
def test_a_periodic_cell_of_layers_has_both_means(region):
    k = rough(1, 17)
    changes = {"boundary": None, "periodic.cell": "cell", "output.estimates": False}
    changes |= {"shape.lens": ball([0.45, 0.5], 0.2), "region": region} if region else {}
    level = cd.solve(gridded(k, changes)).summary["levels"][0]
    means = np.diag([1 / np.mean(1 / k), k.mean()])
    np.testing.assert_allclose(level["permeability"], means, atol=1e-8)
