"""Paths against closed forms, and where they must end."""

from itertools import pairwise

from mpi4py import MPI

import numpy as np
import pytest

import curved_darcy as cd
from tests.support import SCHEMES, annulus, ball, slow, square

QUICK = {"output.estimates": False}
EXACTING = {"method.scheme": "multiplier", "method.degree": 3}


def column(paths, key):
    return np.array([path[key] for path in paths])


def paths_of(case, name="p", **options):
    return cd.solve(case.replace(QUICK), **options).paths[name]


def bend(changes):
    """A quarter turn, round which a particle at radius r takes (πr/2)²."""
    return cd.Case(
        domain="(outer - inner) & quadrant",
        shape={
            "outer": ball([0, 0], 2),
            "inner": ball([0, 0], 1),
            "quadrant": cd.Rectangle(min=[0, 0], max=[3, 3]),
        },
        boundary={"quadrant_bottom": {"pressure": 1}, "quadrant_left": {"pressure": 0}},
        mesh={"size": 0.3},
    ).replace(changes)


@pytest.mark.parametrize("degree", [slow(1), 2, slow(3)])
def test_times_converge_at_the_velocitys_order(degree):
    changes = {"method.scheme": "multiplier", "method.degree": degree, "mesh.size": 0.4}
    case = annulus(QUICK | changes | {"mesh.per_circle": 12, "path.p": {"from": "well"}})
    exact = np.log(4) * (2**2 - 0.5**2) / 2
    errors = [abs(column(s.paths["p"], "time") - exact).mean() for s in cd.study(case, 3)]
    assert np.log2(errors[0] / errors[2]) / 2 > degree + 1 - 0.2
    assert errors[2] < exact * 0.04**degree / 5


@pytest.mark.parametrize("scheme", SCHEMES)
def test_paths_keep_to_curved_walls_and_their_bars_hold(scheme):
    radii = np.array([1, 1.0005, 1.5, 1.9995, 2])
    solution = cd.solve(bend({"path.p.start": [[r, 0] for r in radii], "method.scheme": scheme}))
    paths, bars = solution.paths["p"], solution.estimates["paths"]["p"]
    assert set(column(paths, "stop")) == {"quadrant_left"}
    times = (np.pi * radii / 2) ** 2
    for key, exact in (("time", times), ("length", np.pi * radii / 2)):
        errors = abs(column(paths, key) - exact)
        assert (errors <= column(bars, key)).all()
    assert column(bars, "time").max() < 5 * abs(column(paths, "time") - times).max()
    for number in range(len(radii)):
        assert abs(np.hypot(*solution.track("p", number)[1].T) - 1.5).max() < 0.5 + 1e-4


def test_a_leaking_wall_is_not_passed():
    changes = {"method": {"degree": 1, "correction": False}, "mesh.size": 0.6}
    paths = paths_of(bend(changes | {"path.p.start": [[1, 0], [2, 0]]}))
    assert set(column(paths, "stop")) == {"quadrant_left"}
    assert (abs(np.hypot(*column(paths, "end").T) - 1.5) < 0.5 + 1e-6).all()


def random_case(seed):
    """A wavy rim with a well, an island and a lens, far from the origin for odd seeds."""
    random = np.random.default_rng(seed)
    x, y = np.array([5e5, 4e6]) * (seed % 2)
    radius = f"(1 + {random.uniform(0, 0.12)}*cos({random.integers(2, 5)}*t + {random.random()}))"
    angles = random.uniform(0, 6) + 2.1 * np.arange(3)
    spots = np.column_stack([x + 0.45 * np.cos(angles), y + 0.45 * np.sin(angles)])
    shapes = dict(
        zip(("well", "island", "lens"), map(ball, spots, (0.05, 0.15, 0.25)), strict=True)
    )
    outline = {"x": f"{x} + {radius}*cos(t)", "y": f"{y} + {radius}*sin(t)", "t": [0, "2*pi"]}
    return cd.Case(
        domain="rim - well - island",
        shape=shapes | {"rim": cd.Curve(**outline)},
        region={"lens": {"permeability": 10 ** random.uniform(-1, 1), "porosity": 0.1}},
        flow={"porosity": f"0.3 + 0.1*sin(3*(x - {x}))"},
        boundary={"rim": {"pressure": f"x - {x}"}, "well": {"rate": random.uniform(0.2, 1)}},
        path={"p": cd.Path(from_="rim", count=40)},
        mesh={"size": 0.2},
        method={"scheme": SCHEMES[seed // 2 % 2], "degree": 3},
    )


@pytest.mark.parametrize("seed", [slow(0), 1, slow(2), slow(3)])
def test_paths_come_back_to_their_starts(seed):
    case = random_case(seed)
    there = paths_of(case)
    assert set(column(there, "stop")) == {"rim", "well"}
    back = paths_of(case.replace({"path.p": {"start": column(there, "end"), "backward": True}}))
    assert set(column(back, "stop")) == {"rim"}
    assert abs(column(back, "end") - column(there, "start")).max() < 1e-6
    assert column(back, "time") == pytest.approx(column(there, "time"), rel=1e-5)


def test_a_path_along_edges_and_through_vertices():
    import dolfinx

    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 6, 6)
    starts = [[0, 0], [0.5, 0], [0, 1 / 3], [1, 1]]
    case = cd.Case(exact={"pressure": "-x - y"}, path={"p": {"start": starts}})
    paths = paths_of(case, mesh=cd.OwnMesh(mesh))
    assert column(paths, "time") == pytest.approx([1, 0.5, 2 / 3, 0], abs=1e-8)
    assert column(paths, "end") == pytest.approx(np.array([[1, 1], [1, 0.5], [2 / 3, 1], [1, 1]]))


def test_porosity_by_region_and_by_formula():
    half = {"shape.half": cd.Rectangle(min=[0.5, 0], max=[1, 1]), "region.half.porosity": 0.1}
    paths = {"path.p.start": [[0, 0.3]], "path.q": {"start": [[0, 0.3]], "time": 0.22}}
    solution = cd.solve(square(half | paths | {"flow.porosity": "1 + x"}))
    assert solution.paths["p"][0]["time"] == pytest.approx(0.625 + 0.05, rel=1e-9)
    (timed,) = solution.paths["q"]
    assert (timed["stop"], timed["time"]) == ("time", 0.22)
    assert timed["end"] == pytest.approx([0.2, 0.3], rel=1e-9)  # x + x²/2 = t


def test_a_lens_is_crossed_at_its_true_surface():
    """In a circle of permeability 4 the flow is uniform, at 8/5 of that far away."""
    outside = "-x*(1 - 0.6*0.25/(x**2 + y**2))"
    case = cd.Case(
        domain="rim",
        shape={"rim": ball([0, 0], 1), "lens": ball([0, 0], 0.5)},
        exact={"pressure": outside},
        region={"lens": {"permeability": 4, "exact_pressure": "-0.4*x", "porosity": 1e6}},
        path={"p": {"start": [[0, 0.1], [0, 0.3], [0, 0.45]]}},
        mesh={"size": 0.2},
    ).replace(EXACTING)
    half_chords = np.sqrt(0.25 - np.array([0.1, 0.3, 0.45]) ** 2)
    assert column(paths_of(case), "time") == pytest.approx(1e6 * half_chords / 1.6, rel=1e-5)


def test_a_shell_is_left_at_its_true_surfaces():
    shapes = {"shape.rim": ball([0, 0, 0], 2), "shape.well": ball([0, 0, 0], 1)}
    paths = {"path.p": {"from": "well", "count": 200}, "mesh": {"size": 0.7, "per_circle": 14}}
    paths["path.q"] = {"from": "rim", "count": 200, "backward": True}
    solution = cd.solve(annulus(shapes | paths | {"method.scheme": "multiplier"}))
    for name, stop, radius in (("p", "rim", 2), ("q", "well", 1)):
        paths = solution.paths[name]
        assert set(column(paths, "stop")) == {stop}
        assert abs(np.linalg.norm(column(paths, "end"), axis=1) - radius).max() < 1e-5
        errors = abs(column(paths, "time") - 7 / 6)  # u = 2 / r²
        assert (errors <= column(solution.estimates["paths"][name], "time")).all()
        assert errors.mean() < 0.005
        assert abs(column(paths, "start").mean(axis=0)).max() < 0.05


@pytest.mark.parametrize(
    ("pressure", "start", "end"),
    [
        ("x**2 + y**2", [0.8, 0.1], [0, 0]),
        ("x**2 - y**2", [0, 0], [0, 0]),
        ("0", [0.5, 0], [0.5, 0]),
    ],
    ids=["sink", "saddle", "rest"],
)
def test_a_particle_comes_to_rest(pressure, start, end):
    case = cd.Case(domain="disk", shape={"disk": ball([0, 0], 1)}, exact={"pressure": pressure})
    solution = cd.solve(case.replace({"path.p.start": [start], "mesh.size": 0.4} | EXACTING))
    (path,) = solution.paths["p"]
    assert (path["stop"], solution.estimates["paths"]["p"][0]["time"]) == ("stagnant", None)
    assert path["end"] == pytest.approx(end, abs=1e-7)
    assert not [text for text in solution.warnings if "path" in text]


@pytest.mark.slow
def test_a_vortex_is_cut_short_with_a_warning():
    case = cd.Case(
        domain="disk",
        shape={"disk": ball([0, 0], 1)},
        flow={"body_force": ["-y", "x"]},
        path={"p": {"start": [[0.9, 0], [1e-3, 0]]}, "q": {"start": [[0.5, 0]], "time": "5*pi"}},
        mesh={"size": 0.5, "per_circle": 12},
    )
    solution = cd.solve(case)
    assert solution.estimates["paths"]["p"][0] == {"time": None, "length": None}
    assert set(column(solution.paths["p"], "stop")) == {"stagnant"}
    assert [text for text in solution.warnings if text.startswith("path.p: 1 of 2")]
    assert solution.paths["q"][0]["end"] == pytest.approx([-0.5, 0], abs=1e-7)


def test_starts_carry_equal_shares_in_order():
    """With u = (y, 0), the flow below y is y²/2."""
    case = square({"flow.permeability": "y + 1e-9", "path.p": {"from": "cell_left", "count": 8}})
    heights = column(paths_of(case), "start")[::-1, 1]
    assert heights == pytest.approx(np.sqrt((np.arange(8) + 0.5) / 8), abs=1e-6)
    starts = column(paths_of(annulus(EXACTING | {"path.p.from": "well"})), "start") @ [1, 1j]
    turns = [np.angle(a / b) for a, b in pairwise(starts)]
    assert turns == pytest.approx([2 * np.pi / 20] * 19, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parallel(3)
def test_ranks_agree():
    path = cd.Path(from_="well", count=12, backward=True)
    case = random_case(0).replace({"path.p": path, "method.degree": 2, "mesh.per_circle": 12})
    shared, alone = (cd.solve(case, comm=comm) for comm in (MPI.COMM_WORLD, MPI.COMM_SELF))
    assert (column(shared.paths["p"], "stop") == column(alone.paths["p"], "stop")).all()
    for key in ("start", "end", "time", "length"):
        assert column(shared.paths["p"], key) == pytest.approx(column(alone.paths["p"], key), 1e-7)
    bars = [column(own.estimates["paths"]["p"], "time") for own in (shared, alone)]
    assert bars[0] == pytest.approx(bars[1], rel=1e-2)
    assert shared.track("p", 7)[1] == pytest.approx(alone.track("p", 7)[1], abs=1e-6)
    assert shared.boundaries["rim"] == pytest.approx(alone.boundaries["rim"], abs=1e-9)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"path.p.start": [[1, 0], [0, 0]]}, r"path.p.start: the start at \(0, 0\) is outside"),
        ({"path.p.start": [[1, 0, 0]]}, "path.p.start: each point needs 2"),
        ({"path.p.start": []}, "path.p.start"),
        ({"path.p.backward": True}, "path.p: give either 'from'"),
        ({"path.p": {"start": [[1, 0]], "count": 3}}, "path.p: 'count' goes with 'from'"),
        ({"path.p": {"from": "well", "count": 0}}, "path.p.count"),
        ({"path.p": {"from": "well", "time": -1}}, "path.p.time = -1"),
        ({"path.p.form": "well"}, "path.p.form: unknown key. Did you mean 'from'"),
        ({"path.p.from": "wel"}, "path.p.from: .* Did you mean 'well'"),
        ({"path.p.from": "rim"}, "path.p.from: no water enters .* backward = true"),
        ({"path.p.from": "rim", "boundary.rim": None}, "path.p.from: no water enters or leaves"),
        ({"flow.porosity": 0}, "flow.porosity is not positive"),
        ({"flow.porosity": "x"}, "flow.porosity is not positive at"),
        ({"profile.a.points": [[5, 5], [6, 6]]}, "profile.a.points: all 201 samples"),
        ({"profile.a.points": [[1, 0], [1, 0]]}, "profile.a.points: .* no length"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(cd.InputError, match=message):
        cd.solve(annulus(changes))
