"""Models with options and commands of their own, and their sizes."""

import re
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

import curved_darcy as cd
from app.study.preparation import meshes_of
from groundwork.simplex import measure, quadrature
from tests.meshes.sources.models import BEND, BEND_FLOW, SQUARE, flow, saved, scripted
from tests.support import mesh_of

LAYERS = """Point(1) = {0, 0, 0}; Extrude {1, 0, 0} { Point{1}; Layers{3}; }
Extrude {0, 1, 0} { Curve{1}; Layers{3}; }"""
TRANSFINITE = SQUARE + "Transfinite Curve{1:4} = 4; Transfinite Surface{1};"
COARSE = SQUARE.replace("0.3", "5")
CRACK = """Point(5) = {0.5, 0.2, 0, 0.1}; Point(6) = {0.5, 0.8, 0, 0.1}; Point(7) = {0, 0.5, 0};
Circle(5) = {5, 7, 6}; Curve{5} In Surface{1}; Physical Curve("pile", 9) = {5};
Mesh 2; Plugin(Crack).Dimension = 1; Plugin(Crack).PhysicalGroup = 9; Plugin(Crack).Run;"""
NO_CONDITIONS = {"boundary": {}}


def circle(first, radius, size, x=0, y=0):
    """Four arcs of the built-in kernel and their loop, numbered from `first`."""
    offsets = [(0, 0), (radius, 0), (0, radius), (-radius, 0), (0, -radius)]
    lines = [
        f"Point({first + n}) = {{{x + a}, {y + b}, 0, {size}}};" for n, (a, b) in enumerate(offsets)
    ]
    lines += [
        f"Circle({first + n}) = {{{first + 1 + n}, {first}, {first + 1 + (n + 1) % 4}}};"
        for n in range(4)
    ]
    return "\n".join([*lines, f"Curve Loop({first}) = {{{first}:{first + 3}}};\n"])


def boundary_measure(mesh):
    points, weights = quadrature(mesh.dim - 1, 12)
    at = mesh.boundary_map(points)
    return (measure(at.facets) * (at.jacobian @ weights)).sum()


@pytest.mark.parametrize(
    "commands",
    [
        "Mesh.SecondOrderLinear = 1;",
        "Mesh.ElementOrder = 3; Mesh.SecondOrderIncomplete = 1; Mesh.HighOrderOptimize = 2;",
        "Mesh 2; SetOrder 2; RefineMesh;",
        "Mesh.SecondOrderLinear = 1; Mesh 2; RefineMesh;",
        "Mesh 2; Coherence Mesh;",
        "Mesh 2; RefineMesh; PartitionMesh 3;",
        "Mesh 2; PartitionMesh 3;",
    ],
)
def test_options_and_commands_leave_the_true_geometry(commands):
    solution = cd.solve(scripted(BEND + commands))
    assert solution.boundaries["outlet"]["outflow"] == pytest.approx(BEND_FLOW, rel=1e-6)
    assert solution.warnings == []


def test_refine_mesh_is_kept_also_in_an_included_script():
    count = mesh_of(saved(SQUARE)).total_count
    Path("more.geo").write_text("Mesh 2; RefineMesh;\n")
    mesh = mesh_of(scripted(SQUARE + 'Include "more.geo";', {"mesh.size": 0.01}))
    assert mesh.total_count == 4 * count
    assert "mesh.size has no effect" in mesh.warnings[0]


def test_a_plain_mesh_command_leaves_the_size_to_the_case():
    plain, meshed = (
        mesh_of(scripted(SQUARE + end, {"mesh.size": 0.1}))
        for end in ("", "Mesh 2; // RefineMesh;")
    )
    assert (meshed.total_count, meshed.warnings) == (plain.total_count, ())


@pytest.mark.parametrize(
    ("solid", "facet", "cell", "ends"),
    [
        ("Rectangle(%d) = {%d, 0, 0, 1, 1};", "Curve", "Surface", (4, 6)),
        ("Box(%d) = {%d, 0, 0, 1, 1, 1};", "Surface", "Volume", (1, 8)),
    ],
)
def test_coherence_mesh_glues_what_touches(solid, facet, cell, ends):
    script = f"""SetFactory("OpenCASCADE"); {solid % (1, 0)} {solid % (2, 1)}
    Physical {facet}("inlet") = {{{ends[0]}}}; Physical {facet}("outlet") = {{{ends[1]}}};
    Physical {cell}(1) = {{1, 2}}; MeshSize{{:}} = 1; Mesh 3; Coherence Mesh;"""
    solution = cd.solve(scripted(script))
    assert (solution.boundaries["outlet"]["outflow"], solution.warnings) == (pytest.approx(0.5), [])


def test_a_plugin_opens_a_curved_crack():
    solution = cd.solve(scripted(SQUARE + CRACK))
    arc = 2 * np.hypot(0.5, 0.3) * np.arctan(0.6)
    lips = sum(figures["measure"] for figures in solution.boundaries.values()) - 4
    assert lips == pytest.approx(2 * arc, rel=1e-8)
    assert "Faces lie on each other near (0.5" in solution.warnings[0]


def test_a_script_that_merges_a_mesh_keeps_its_order():
    expected = flow(saved(BEND, {"ElementOrder": 2}))
    assert flow(scripted('Merge "m.msh";')) == pytest.approx(expected, rel=1e-12)


def test_a_mesh_moved_off_its_model_is_taken_as_it_is():
    solution = cd.solve(scripted(SQUARE + "Mesh 2; TransformMesh{2,0,0,0, 0,1,0,0, 0,0,1,0};"))
    assert solution.boundaries["outlet"]["outflow"] == pytest.approx(0.5)
    assert "moves its mesh" in solution.warnings[0]


@pytest.mark.parametrize(("save_all", "area"), [(0, np.pi), (1, 2 * np.pi)])
def test_save_all_keeps_the_cells_in_no_group(save_all, area):
    script = BEND.replace('Physical Surface("clay", 2) = {2};', f"Mesh.SaveAll = {save_all};")
    changes = {"boundary": {"inlet": {"pressure": 0}}, "flow.source": 1}
    assert cd.solve(scripted(script, changes)).balance["source"] == pytest.approx(area)


def test_faces_that_share_only_part_of_their_mesh():
    script = """Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Point(3) = {2, 0, 0};
    Point(4) = {1, 1, 0}; Point(5) = {1, 2, 0};
    Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {2, 4}; Line(4) = {4, 5}; Line(5) = {5, 1};
    Line(6) = {3, 5}; Point(6) = {1, 1.37, 0}; Line(7) = {5, 6}; Line(8) = {6, 4};
    Curve Loop(1) = {1, 3, 4, 5}; Plane Surface(1) = {1};
    Curve Loop(2) = {2, 6, 7, 8, -3}; Plane Surface(2) = {2};"""
    (warning,) = mesh_of(scripted(script, NO_CONDITIONS)).warnings
    assert "Faces lie on each other near (1, 1." in warning


@pytest.mark.parametrize("script", [LAYERS, TRANSFINITE, COARSE, None])
def test_each_level_is_finer_and_the_orders_are_true(script):
    changes = {"boundary": {}, "exact.pressure": "exp(x)*cos(y)", "method.degree": 2}
    case = scripted(script or "", changes)
    if script is None:
        square = cd.Rectangle(min=[0, 0], max=[1, 1])
        case = case.replace({"mesh": {"size": 5}, "domain": "a", "shape.a": square})
    last = cd.study(case, 4)[-1]
    cells = [level["cells"] for level in last.summary["levels"]]
    assert all(after > 2 * before for before, after in pairwise(cells))
    assert last.orders["pressure"] == pytest.approx(2, abs=0.1)
    resumed = next(meshes_of(case, mesh_of(case).comm, range(3, 4)))
    assert (resumed.total_count, resumed.size) == (cells[3], last.summary["levels"][3]["h"])


def test_the_size_follows_a_mesh_that_does_not_halve():
    changes = {"boundary": {}, "exact.pressure": "exp(x)*cos(y)", "method.degree": 2}
    _, fine = cd.study(scripted(SQUARE, changes | {"mesh.size": 0.45}), 2)
    before, after = fine.summary["levels"]
    ratio = np.sqrt(after["cells"] / before["cells"])
    assert ratio < 1.7
    assert before["h"] / after["h"] == pytest.approx(ratio, rel=0.05)
    assert fine.orders["pressure"] == pytest.approx(2, abs=0.25)


@pytest.mark.parametrize(("script", "size"), [(LAYERS, 0.1), (TRANSFINITE, 0.1), (SQUARE, 10)])
def test_a_size_without_effect_gets_a_warning(script, size):
    (warning,) = mesh_of(scripted(script, NO_CONDITIONS | {"mesh.size": size})).warnings
    assert re.match("mesh.size.* has no effect", warning)
    assert mesh_of(scripted(script, NO_CONDITIONS)).warnings == ()


@pytest.mark.parametrize("kernel", ["Built-in", "OpenCASCADE"])
@pytest.mark.parametrize(("x", "y"), [(0, 0), (512_000, 5_403_000)])
def test_a_model_is_graded_round_a_small_well(kernel, x, y):
    script = f'SetFactory("{kernel}");' + circle(10, 1000, 200, x, y) + circle(20, 0.05, 200, x, y)
    script += 'Plane Surface(1) = {10, 20}; Physical Curve("well") = {20:23};'
    changes = {"boundary": {"boundary": {"pressure": 0}, "well": {"rate": 1}}}
    solution = cd.solve(scripted(script, changes))
    thiem = -np.log(1000 / 0.05) / (2 * np.pi)
    assert solution.boundaries["well"]["mean_pressure"] == pytest.approx(thiem, rel=1e-5)
    assert solution.summary["levels"][0]["cells"] < 4000


def test_grading_keeps_the_scripts_own_field():
    script = circle(10, 10, 2) + circle(20, 0.01, 2) + "Plane Surface(1) = {10, 20};"
    script += 'Field[4] = MathEval; Field[4].F = "0.1 + Abs(x - 5)"; Background Field = 2*2;'
    mesh = mesh_of(scripted(script, NO_CONDITIONS))
    along = np.abs(mesh.vertices().mean(axis=1)[:, 0] - 5) < 0.05
    assert 0 < mesh.volumes[along].max() < 0.2**2


def tube(size):
    """Radii 0.2 and 1, and a height of 0.5."""
    walls = circle(10, 1, 0.5) + circle(20, 0.2, size)
    return walls + "Plane Surface(1) = {10, 20}; Extrude {0, 0, 0.5} { Surface{1}; LAYERS }"


TUBE_AREA = 2 * np.pi * (1.2 * 0.5 + 1 - 0.2**2)
BALL = 'SetFactory("OpenCASCADE"); Sphere(1) = {0, 0, 0, 1}; Mesh.MeshSizeMax = 0.6;'
OVAL = """SetFactory("OpenCASCADE"); Cylinder(1) = {0, 0, 0, 0, 0, 1, 1};
Dilate {{0, 0, 0}, {1, 1, 0.5}} { Volume{1}; }"""  # which turns its wall into a closed spline


@pytest.mark.parametrize(
    ("script", "area"),
    [
        (tube(0.1).replace("LAYERS", ""), TUBE_AREA),
        (tube(0.5).replace("LAYERS", ""), TUBE_AREA),
        (tube(0.1).replace("LAYERS", "Layers{2};"), TUBE_AREA),
        (OVAL, 3 * np.pi),
        (BALL + "Mesh 3; RefineMesh;", 4 * np.pi),
    ],
)
def test_curved_surfaces_are_followed(script, area):
    assert boundary_measure(mesh_of(scripted(script, NO_CONDITIONS))) == pytest.approx(area, 1e-7)


def test_a_built_in_model_keeps_sizes_that_follow_its_curves():
    script = tube(0.1).replace("LAYERS", "")
    own = mesh_of(saved(script, changes=NO_CONDITIONS)).total_count
    assert mesh_of(scripted(script, NO_CONDITIONS)).total_count == pytest.approx(own, rel=0.1)
    well = mesh_of(scripted(tube(0.5).replace("LAYERS", ""), NO_CONDITIONS))
    radii = np.hypot(*well.atlas.anchors[..., :2].T)
    assert (radii < 0.21).all(axis=0).sum() > 2 * 24 * 0.5 / (2 * np.pi * 0.2 / 24) * 0.8


@pytest.mark.slow
@pytest.mark.parametrize("size", [0.1, 0.5])
def test_a_refusal_counts_the_cells_about_right(size):
    case = scripted(tube(size).replace("LAYERS", ""), NO_CONDITIONS)
    count = mesh_of(case).total_count
    assert mesh_of(case.replace({"mesh.max_cells": 1.1 * count})).total_count == pytest.approx(
        count, 0.05
    )
    with pytest.raises(cd.InputError, match="max_cells") as refusal:
        mesh_of(case.replace({"mesh.max_cells": 10}))
    assert 1 / 3 < float(re.search(r"about (\S+) cells", str(refusal.value))[1]) / count < 3


def test_an_enclosed_group_that_resets_a_source_gets_a_warning():
    script = circle(10, 1, 0.3) + circle(20, 0.5, 0.3) + "Plane Surface(1) = {10, 20};"
    script += 'Plane Surface(2) = {20}; Physical Surface("field") = {1};'
    script += 'Physical Surface("lens") = {2};'
    regions = {"region": {"field": {"source": 1}, "lens": {"permeability": 5}}}
    (warning,) = mesh_of(scripted(script, NO_CONDITIONS | regions)).warnings
    assert "region.lens gives no source" in warning
    side_by_side = {"region": {"sand": {"source": 1}, "clay": {"permeability": 5}}}
    assert mesh_of(scripted(BEND, side_by_side)).warnings == ()
