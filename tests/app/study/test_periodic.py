"""The effective permeability of periodic cells."""

import csv

import numpy as np
import pytest

import curved_darcy as cd
from tests.app.solvers.test_solvers import assert_solvers_agree
from tests.support import ball, run, slow

RAYLEIGH = 0.537579983970  # a square array of cylinders that take up 0.3 of the area
RADIUS = np.sqrt(0.3 / np.pi)
TURN = np.array([[0, -1], [1, 0]])


def cell(holes=None, changes=None, dim=2):
    shapes = {"cell": {"type": "box" if dim == 3 else "rectangle", "min": [0] * dim}}
    shapes["cell"]["max"] = [1] * dim
    return cd.Case(
        domain=" - ".join(["cell", *(holes or {})]),
        shape=shapes | (holes or {}),
        periodic={"cell": "cell"},
        method={"scheme": "multiplier"},
    ).replace(changes or {})


def grains(seed, shift=0.0):
    """Five disks that may overlap, and the cell's sides."""
    rng = np.random.default_rng(seed)
    centers, radii = rng.random((5, 2)) + shift, rng.uniform(0.06, 0.16, 5)
    return {f"g{i}": ball(centers[i].tolist(), radii[i]) for i in range(5)}


def tensor(case):
    solution = cd.solve(case)
    return solution.permeability, np.array(solution.estimates["permeability"])


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize(
    ("scheme", "order", "size"), [slow("penalty", 2.5, 2e-5), ("multiplier", 3, 1e-6)]
)
def test_a_grain_on_a_corner_has_the_schemes_order(scheme, order, size):
    changes = {"method.scheme": scheme, "mesh": {"size": 0.2, "per_circle": 12}}
    case = cell({"grain": ball([0.05, 0.9], RADIUS)}, changes)
    solutions = [cd.solve(case.replace({"mesh.refine": times})) for times in (1, 2)]
    errors = [np.abs(s.permeability - RAYLEIGH * np.eye(2)) for s in solutions]
    assert errors[1].max() < size
    assert np.log2(errors[0].max() / errors[1].max()) > order
    for error, solution in zip(errors, solutions, strict=True):
        assert (error < solution.estimates["permeability"]).all()
    figures = solutions[1].summary["levels"][0]["periodic"]
    assert figures["open_fraction"] == pytest.approx(0.7, abs=1e-10)


@pytest.mark.parametrize("seed", [0, *map(slow, range(1, 4))])
def test_a_pack_is_symmetric_bounded_and_the_same_when_shifted(seed):
    solution = cd.solve(cell(grains(seed), {"method.accuracy": 1e-5}))
    values, bars = solution.permeability, np.array(solution.estimates["permeability"])
    assert solution.reached
    assert abs(values[0, 1] - values[1, 0]) < bars[0, 1] + bars[1, 0]
    figures = solution.summary["levels"][-1]["periodic"]
    share, principal = figures["open_fraction"], np.array(figures["principal_values"])
    assert 0 < principal[1] <= principal[0] < share
    assert np.mean(1 / (1 + principal)) >= 1 - share / 2  # Hashin and Shtrikman's trace bound
    direction = np.array(figures["principal_directions"][0])
    assert values @ direction == pytest.approx(principal[0] * direction, abs=2 * bars.max())
    moved, its_bars = tensor(cell(grains(seed, np.array([0.37, -1.21])), {"method.accuracy": 1e-5}))
    assert (np.abs(moved - values) < bars + its_bars).all()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4, 7))
def test_kellers_duality(seed):
    def pack(contrast):
        regions = {f"g{i}": {"permeability": contrast, "priority": i} for i in range(5)}
        shapes = {f"shape.{name}": shape for name, shape in grains(seed).items()}
        return tensor(cell({}, shapes | {"region": regions, "method.accuracy": 1e-5}))

    (one, bars), (other, its_bars) = pack(7), pack(1 / 7)
    slack = 2 * (bars.max() * np.abs(other).max() + its_bars.max() * np.abs(one).max())
    assert np.abs(one @ TURN @ other @ TURN.T - np.eye(2)).max() < slack < 1e-4


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("scheme", [slow("penalty"), "multiplier"])
def test_the_fast_solvers_agree_with_the_forms(scheme):
    changes = {
        "shape.lens": ball([0.5, 1], 0.2),
        "shape.wall": cd.Line(points=[[0.8, 0.4], [1.1, 0.5], [1.3, 0.45]], smooth=True),
        "region.lens.permeability": [[5, 1], [1, 2]],
        "barrier.wall.leakance": 2,
        "boundary.well.rate": 0.5,
        "flow.source": "0.5/(1 - pi*(0.15^2 + 0.1^2))",
        "periodic.gradient": [1, 2],
        "method.scheme": scheme,
        "mesh": {"size": 0.15, "per_circle": 12},
    }
    holes = {"grain": ball([0, 0.1], 0.15), "well": ball([0.55, 0.5], 0.1)}
    assert_solvers_agree(cell(holes, changes))


@pytest.mark.parallel([1, 3])
def test_spheres_on_the_corners():
    """Rayleigh's series for a cubic array, whose next term is below 1e-6 at this fraction."""
    share = 4 / 3 * np.pi * 0.25**3
    expected = 1 - 3 * share / (2 + share - 0.3914 * share ** (10 / 3))
    changes = {"mesh": {"size": 0.25, "per_circle": 14}}
    values, bars = tensor(cell({"grain": ball([0, 0.1, 0.95], 0.25)}, changes, dim=3))
    assert (np.abs(values - expected * np.eye(3)) < bars).all()
    assert bars.max() < 2e-3


def test_a_varying_permeability_has_its_harmonic_and_its_plain_mean():
    changes = {"flow": {"permeability": "2 + sin(2*pi*x)", "viscosity": 3}, "method.accuracy": 1e-8}
    solution = cd.solve(cell({}, changes | {"output.probes": [[0.3, 0.4]]}))
    assert solution.permeability == pytest.approx(np.diag([3**0.5, 2]), abs=2e-8)
    assert solution.probes[0]["velocity"] == pytest.approx([3**0.5 / 3, 0], abs=1e-5)
    assert solution.warnings == []
    (warning,) = cd.solve(cell({}, {"flow.permeability": "2 + x"})).warnings
    assert "does not repeat along x" in warning


def test_a_channel_is_periodic_along_one_axis():
    changes = {"periodic.axes": "x", "method.accuracy": 1e-7}
    solution = cd.solve(cell({"grain": ball([0.9, 0.5], RADIUS)}, changes))
    assert solution.permeability == pytest.approx(np.array([[RAYLEIGH]]), abs=1e-7)
    assert set(solution.boundaries) == {"cell_top", "cell_bottom", "grain"}


@pytest.mark.parallel([1, 3])
def test_a_sealed_direction_gives_zero_and_a_closed_pore_does_no_harm():
    shapes = {"slab": cd.Rectangle(min=[0.8, -1], max=[1.2, 2]), "pore": ball([0, 0.5], 0.1)}
    changes = {f"shape.{name}": shape for name, shape in shapes.items()}
    solution = cd.solve(cell({}, changes | {"domain": "cell - (slab - pore)"}))
    assert solution.permeability == pytest.approx(np.diag([0, 0.6]), abs=1e-11)
    assert solution.estimates["overall"] < 1e-9
    assert solution.warnings == []


def test_a_cell_with_nothing_but_a_closed_pore_is_at_rest():
    solution = cd.solve(cell({"pore": ball([0.5, 0.5], 0.2)}, {"domain": "cell & pore"}))
    assert np.abs(solution.permeability).max() < 1e-12
    assert solution.warnings == []


def test_a_checkerboard_from_a_grid_has_the_geometric_mean():
    grid = cd.Grid(values=[[1, 4], [4, 1]], bounds=[[0, 0], [1, 1]])
    changes = {"grid.k": grid, "flow.permeability": "k", "method.accuracy": 1e-5}
    values, bars = tensor(cell({}, changes))
    assert (np.abs(values - 2 * np.eye(2)) < bars).all()
    assert bars.max() < 2e-5


def test_a_wall_across_the_cell_is_a_resistance_in_series():
    wall = {"shape.wall": cd.Line(points=[[0.3, 0.5], [0.3, 1.5]]), "barrier.wall.leakance": 4}
    solution = cd.solve(cell({}, wall))
    assert solution.permeability == pytest.approx(np.diag([0.8, 1]), abs=1e-11)
    assert solution.barriers["wall"]["flow"] == pytest.approx(0.8)


@pytest.mark.parametrize("gap", [0, *map(slow, [1e-9, 1e-6, 1e-3, -1e-9, -1e-6, -1e-3])])
@pytest.mark.parametrize("beside", ["grain", "side"])
def test_grains_that_touch_are_meshed_or_named(gap, beside):
    holes = {"first": ball([0.2 + gap, 0.5], 0.2)}
    if beside == "grain":
        holes = {"first": ball([0.3, 0.5], 0.2), "second": ball([0.7 + gap, 0.5], 0.2)}
    try:
        values, bars = tensor(cell(holes))
    except cd.InputError as error:
        if "'first'" not in str(error):
            raise
        return
    if beside == "side":
        expected, its_bars = tensor(cell({"first": ball([0.5, 0.5], 0.2)}))
        assert (np.abs(values - expected) < bars + its_bars).all()
    assert abs(values[0, 1]) < bars[0, 1] < 0.05


PLATE = """SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 1, 1};
Disk(2) = {0.5, 0.5, 0, Sqrt(0.3/Pi)};
BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};
Mesh.MeshSizeMax = 0.1;
e = 1e-3;
left() = Curve In BoundingBox{-e, -e, -e, e, 1 + e, e};
right() = Curve In BoundingBox{1 - e, -e, -e, 1 + e, 1 + e, e};
bottom() = Curve In BoundingBox{-e, -e, -e, 1 + e, e, e};
top() = Curve In BoundingBox{-e, 1 - e, -e, 1 + e, 1 + e, e};
Periodic Curve{top()} = {bottom()} Translate{0, 1, 0};
"""


def test_a_script_is_used_if_its_sides_match(tmp_path):
    path = tmp_path / "plate.geo"
    case = cell({}, {"domain": None, "mesh.file": path, "method.degree": 3})
    path.write_text(PLATE + "Periodic Curve{right()} = {left()} Translate{1, 0, 0};\n")
    solution = cd.solve(case)
    assert solution.permeability == pytest.approx(RAYLEIGH * np.eye(2), abs=1e-6)
    assert solution.warnings == []
    path.write_text(PLATE + "Transfinite Curve{right()} = 30;\n")
    with pytest.raises(cd.InputError, match="sides across x do not match"):
        cd.solve(case)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"periodic.cell": "grain"}, "'grain' is a circle"),
        ({"periodic.cell": "cel"}, "no shape 'cel'"),
        ({"boundary.cell_left.pressure": 1}, "boundary.cell_left: it lies on a periodic side"),
        ({"periodic.axes": "xz"}, "periodic.axes"),
        ({"periodic.gradient": [1, 0, 0]}, "expected 2 numbers"),
        ({"periodic.gradient": [1, 1], "periodic.axes": "x"}, "must be zero"),
        ({"flow.viscosity": "1 + x"}, "flow.viscosity"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(cd.InputError, match=message):
        cd.solve(cell({"grain": ball([0.5, 0.5], 0.2)}, changes))


def test_the_command_prints_and_writes_the_tensor(tmp_path):
    output, _ = run("worm", "--accuracy", "1e-4", "--out", tmp_path)
    assert "Effective permeability" in output
    with (tmp_path / "permeability.csv").open() as file:
        row = [row for row in csv.DictReader(file) if row["entry"] == "xx"][-1]
    assert abs(float(row["permeability"]) - 0.5568613934999) < float(row["permeability_bar"])
    assert "Effective permeability" in (tmp_path / "report.html").read_text()
    run("worm", "--check", "--out", tmp_path)
    assert (tmp_path / "mesh.png").exists()
