"""Aquifers, dams, drains and seepage faces against closed forms."""

import math

import pytest

import curved_darcy as cd
from benchmarks import embankments
from benchmarks.coverage import Coverage, trials
from benchmarks.known_nonlinear import NONLINEAR, draw_nonlinear
from tests.support import ball, error_and_bar, run, slow, square, summary_in


def box(low, high):
    return {"type": "rectangle" if len(low) == 2 else "box", "min": low, "max": high}


def dam(changes=None):
    """Its flow is Charny's (1 - 0.5²) / (2 · 0.5) = 0.75."""
    return cd.Case(
        domain="dam",
        shape={"dam": box([0, 0], [0.5, 1]), "pool": box([0, -1], [1, 0.5])},
        flow={"soil": "sharp"},
        boundary={
            "dam_left": {"pressure": 1},
            "tail": {"within": "pool", "of": "dam_right", "pressure": 0.5},
            "dam_right": {"pressure": "y", "only": "out"},
        },
    ).replace(changes or {})


def island(rate):
    return cd.Case(
        domain="rim - well",
        shape={"rim": ball([0, 0], 100), "well": ball([0, 0], 1)},
        flow={"permeability": 2, "base": 300},
        boundary={"rim": {"pressure": 310}, "well": {"rate": rate}},
        mesh={"per_circle": 12, "size": 40},
    )


MOST_YIELD = math.pi * 2 * 10**2 / math.log(100)


def strip(changes):
    return square({"mesh.size": 0.25} | changes)


@pytest.mark.parametrize(
    "seed", range(len(NONLINEAR) - 1), ids=[own.__name__ for own in NONLINEAR[:-1]]
)
def test_each_kind_of_law_within_its_bars(seed):
    coverage = Coverage.of(trials([seed], {"method.degree": 2}, draw_nonlinear))
    assert coverage.covered == 1


def test_a_face_that_ends_within_a_side_where_the_next_degree_does_no_better():
    assert Coverage.of(trials([84, 116], draw=draw_nonlinear)).covered == 1


@pytest.mark.slow
def test_random_problems():
    coverage = Coverage.of(trials(range(8, 40), draw=draw_nonlinear))
    assert coverage.covered == 1
    assert coverage.median <= 10


@pytest.mark.slow
@pytest.mark.parametrize("draw", [embankments.dam, embankments.aquifer])
def test_random_dams_and_aquifers_converge(draw):
    for seed in range(8):
        solution = cd.solve(draw(seed).replace({"output.estimates": False}))
        assert solution.warnings == []


@pytest.mark.parallel([1, 3])
def test_a_dam_to_two_digits():
    assert_dam_has(accuracy=2e-2)


@pytest.mark.slow
def test_a_dam_to_three_digits():
    assert_dam_has(accuracy=1e-3)


def assert_dam_has(accuracy):
    """The point of the free surface and the seepage face's height are Polubarinova-Kochina's."""
    solution = cd.solve(
        dam({"method.accuracy": accuracy, "output.probes": [[0.25, 0.891938476788]]})
    )
    error, bar = error_and_bar(solution, "dam_left", -0.75)
    assert solution.reached
    assert error < bar < accuracy
    assert (
        abs(solution.probes[0]["pressure"] - 0.891938476788)
        < solution.estimates["probes"][0]["pressure"]
    )
    assert solution.boundaries["dam_right"]["active"] == pytest.approx(0.162382, abs=5 * accuracy)
    assert solution.boundaries["dam_right"]["entering"] == 0
    assert "active" not in solution.boundaries["tail"]
    first, *later = (level["solver"]["newton_steps"] for level in solution.summary["levels"])
    assert max(later) < first  # they start from the mesh before


@pytest.mark.slow
def test_a_dam_in_3d():
    shapes = {"dam": box([0, 0, 0], [0.5, 0.3, 1]), "pool": box([0, -1, -1], [1, 1, 0.5])}
    changes = {
        "shape": shapes,
        "boundary.dam_right.pressure": "z",
        "mesh.size": 0.15,
        "method.degree": 1,
    }
    error, bar = error_and_bar(cd.solve(dam(changes)), "dam_left", -0.75 * 0.3)
    assert error < min(bar, 0.05 * 0.75 * 0.3)


def test_a_pressure_in_dry_ground_is_marked_and_does_not_count():
    solution = cd.solve(dam({"mesh.size": 0.1, "output.probes": [[0.45, 0.95]]}))
    assert any("Dry ground holds 1 probe, as at (0.45, 0.95)" in own for own in solution.warnings)
    assert (
        solution.estimates["overall"]
        < solution.estimates["boundaries"]["dam_top"]["mean_pressure"] / 0.5
    )


@pytest.mark.parallel([1, 3])
def test_a_well_near_its_limit_is_solved_and_one_beyond_it_is_refused():
    error, bar = error_and_bar(cd.solve(island(0.96 * MOST_YIELD)), "well", 302, "mean_pressure")
    assert error < bar < 0.1
    for factor in (1.05, 5):
        with pytest.raises(cd.InputError, match=r"no steady flow: boundary 'well' runs dry at \("):
            cd.solve(island(factor * MOST_YIELD))


@pytest.mark.parametrize(
    ("changes", "where"),
    [
        ({"flow.source": -3}, "negative source"),
        ({"boundary.cell_right": {"flux": 1}}, "'cell_right'"),
    ],
)
def test_other_sinks_that_run_dry(changes, where):
    closed = {"flow.base": 0, "boundary.cell_right": {}}
    with pytest.raises(cd.InputError, match=f"no steady flow.*{where}"):
        cd.solve(strip(closed | changes))


@pytest.mark.slow
def test_water_falls_over_a_step_in_the_base():
    shelf = {"shape.shelf": box([0, 0], [0.5, 1]), "region.shelf.base": 0.5}
    solution = cd.solve(strip({"flow.base": -1, "method.accuracy": 0.03} | shelf))
    error, bar = error_and_bar(solution, "cell_right", 0.5**2 / (2 * 0.5))
    assert error < bar < 0.03 * 0.25


@pytest.mark.parametrize(
    ("ends", "only", "outflow", "active"),
    [
        (3, None, 4 / 3, None),
        (0.9, None, -1 / 15, None),
        (-5, None, -0.16, None),
        (0, "out", 0, 0),
        (0, "in", -0.16, 1),
    ],
)
def test_a_river_with_a_bed(ends, only, outflow, active):
    """Both banks together have the conductance 4, and the bed 0.8."""
    river = {"pressure": 1, "leakance": 0.8, "bed": 0.8, "only": only}
    changes = {f"boundary.cell_{side}.pressure": ends for side in ("left", "right")}
    line = {"type": "line", "points": [[0.5, 0], [0.5, 1]]}
    found = cd.solve(strip(changes | {"shape.river": line, "boundary.river": river})).boundaries[
        "river"
    ]
    assert found["outflow"] == pytest.approx(outflow, abs=1e-9)
    assert found.get("active") == pytest.approx(active)


def test_drains_or_a_source_in_p_may_be_all_that_fixes_the_pressure():
    drains = {"over": "cell", "pressure": 2, "leakance": 4, "only": "out"}
    for changes in (
        {"boundary": {"drains": drains}, "flow.source": 1},
        {"boundary": {}, "flow.source": "9 - 4*p"},
    ):
        solution = cd.solve(strip(changes))
        assert solution.boundaries["cell_top"]["mean_pressure"] == pytest.approx(2.25, abs=1e-9)


@pytest.mark.parametrize("rain", ["1e-7", slow("1e-7*max(x - 0.8, 0)")])
def test_recharge_behind_a_dry_ridge_does_not_pass_for_drained(rain):
    """The water must rise to the crest, however little of it the film could let through."""
    flow = {"base": "1.5*exp(-((x - 0.5)/0.2)^2)", "source": rain}
    changes = {"flow": flow, "boundary.cell_right": {}, "output.probes": [[0.95, 0.05]]}
    solution = cd.solve(strip(changes | {"shape.cell.max": [1, 0.1], "mesh.size": 0.05}))
    assert solution.probes[0]["pressure"] + solution.estimates["probes"][0]["pressure"] > 1.5


def test_a_curved_face_that_seeps_in_part():
    """The lower half of the rim takes all the recharge, as the head outside the rest is high."""
    rim = {"rim": {"pressure": "100*max(y, 0)", "only": "out"}}
    solution = cd.solve(
        cd.Case(domain="rim", shape={"rim": ball([0, 0], 1)}, flow={"source": 1}, boundary=rim)
    )
    error, bar = error_and_bar(solution, "rim", math.pi)
    assert error < bar < 0.05
    assert solution.boundaries["rim"]["active"] == pytest.approx(math.pi, abs=0.3)


@pytest.mark.parametrize(
    ("changes", "head"),
    [
        (
            {
                "boundary.cell_left.pressure": 2,
                "boundary.cell_right": {"flux": "min(max(20*(p - 1.5), 0), 1)"},
            },
            32 / 21,
        ),
        ({"boundary": {}, "flow.source": "1 - 2*min(max(p - 408, 0), 1)"}, 408.5),
    ],
)
def test_a_law_that_is_a_ramp(changes, head):
    """Whole steps would leap from one of its flat parts to the other."""
    solution = cd.solve(strip(changes))
    assert solution.boundaries["cell_right"]["mean_pressure"] == pytest.approx(head, rel=1e-10)
    assert solution.warnings == []


def test_a_name_of_the_case_hides_the_pressure():
    solution = cd.solve(strip({"parameters.p": 3, "flow.permeability": "p"}))
    assert solution.boundaries["cell_right"]["outflow"] == pytest.approx(3)
    assert solution.summary["levels"][0]["solver"]["newton_steps"] == 0


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"flow.soil": "Sharp"}, 'flow.soil = .Sharp.: expected "sharp", or a table'),
        ({"flow.soil": {"alpha": 2}}, "flow.soil: n is missing"),
        ({"flow.soil": {"alpha": 2, "n": 0.9}}, "flow.soil.n must be above 1"),
        ({"flow.soil": "sharp", "flow.base": 0}, "flow.base and flow.soil conflict"),
        ({"flow.soil": "sharp", "flow.body_force": [0, -1]}, "flow.soil and flow.body_force"),
        (
            {"flow.soil": "sharp", "flow.storage": 1, "time": {"initial": 0, "at": [1]}},
            r"soil and \[time\]",
        ),
        ({"flow.top": 2}, "flow.top needs flow.base"),
        ({"flow.base": "x", "flow.top": 0.5}, "flow.top is not above flow.base at"),
        ({"flow.permeability": "-1 - p^2"}, "not positive at.*for p = 1"),
        ({"flow.permeability": "p - 0.5"}, "not positive at.*which the boundary gives"),
        (
            {"flow.source": 1, "boundary": {"cell_left": {"pressure": 0, "only": "in"}}},
            "nothing holds it",
        ),
        ({"flow.porosity": "p"}, "'p' has no meaning here"),
        ({"boundary.cell_top.only": "out"}, "'only' needs 'pressure'"),
        ({"boundary.cell_left.bed": 0}, "'bed' needs 'leakance'"),
        (
            {"boundary.cell_left": {"pressure": 1, "leakance": 1, "bed": 2}},
            "bed is above the pressure",
        ),
        ({"flow.base": 0, "boundary": {}}, "No boundary gives a pressure"),
    ],
)
def test_refusals(changes, words):
    with pytest.raises(cd.InputError, match=words):
        cd.solve(strip(changes))


@pytest.mark.slow
def test_the_command_counts_its_steps_and_repeats_from_its_summary(here):
    quick = ("--set", "output.plots=false", "--set", "output.estimates=false")
    output, _ = run("embankment", *quick)
    first = summary_in("results/embankment")
    run("results/embankment/summary.json", "--out", "again")
    assert "Newton" in output
    assert first["case"]["method"]["scheme"] == "multiplier"
    assert summary_in("again")["levels"][0]["boundaries"] == first["levels"][0]["boundaries"]
