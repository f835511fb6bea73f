"""Meshes as gmsh and converters save them."""

import itertools
import struct
from pathlib import Path

import numpy as np
import pytest

import curved_darcy as cd
from tests.meshes.sources.models import BEND, BEND_FLOW, SQUARE, case_of, flow, saved, scripted
from tests.support import mesh_of

CLAY = {"region.clay.permeability": 0.25}  # in series with as much sand, it lets 0.4 through
NAMES = '$PhysicalNames\n3\n1 1 "inlet"\n1 2 "outlet"\n2 7 "clay"\n$EndPhysicalNames\n'
POINTS = [(0, 0), (0.5, 0), (1, 0), (1, 1), (0.5, 1), (0, 1)]
# Each is a type, a physical tag and nodes.
ELEMENTS = [
    (1, 1, 6, 1),
    (2, 0, 1, 2, 5),
    (2, 7, 2, 3, 4),
    (1, 2, 3, 4),
    (2, 0, 1, 5, 6),
    (2, 7, 2, 4, 5),
]


def sections(tags=(0,)):
    """Two layers in format 2.2, all in one entity. `tags` follow each element's physical one."""
    nodes = [f"{10 * n} {x} {y} 0" for n, (x, y) in enumerate(POINTS, start=1)]
    rows = [
        " ".join(map(str, [1, kind, 1 + len(tags), group, *tags, *(10 * n for n in members)]))
        for kind, group, *members in ELEMENTS
    ]
    return [
        "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n",
        NAMES,
        "\n".join(["$Nodes", "6", *nodes[::-1], "$EndNodes\n"]),
        "\n".join(["$Elements", "6", *rows, "$EndElements\n"]),
    ]


def written(text):
    Path("m.msh").write_bytes(text if isinstance(text, bytes) else text.encode())
    return case_of("m.msh", CLAY)


@pytest.mark.slow
def test_one_model_gives_one_answer_however_it_is_saved():
    script = BEND + 'Physical Surface("all") = {1, 2}; Physical Curve("ends") = {1, 3};'
    fixed = {"ElementOrder": 4}
    first = cd.solve(saved(script, fixed, changes=CLAY))
    assert first.boundaries["outlet"]["outflow"] == pytest.approx(0.4 * BEND_FLOW, rel=1e-6)
    random = np.random.default_rng(12)
    switches = ["Binary", "SaveParametric", "SecondOrderIncomplete", "PartitionCreateGhostCells"]
    switches += ["PartitionCreateTopology", "PartitionOldStyleMsh2", "SaveGroupsOfNodes"]
    for version, partitions, _ in itertools.product([2.2, 4.1], [0, 3], range(6)):
        options = {name: int(random.integers(2)) for name in switches}
        options |= {"MshFileVersion": version, "FirstNodeTag": int(random.integers(1, 1000))}
        options["SaveAll"] = int(version > 4 and random.integers(2))
        solution = cd.solve(saved(script, fixed | options, partitions, CLAY))
        (warning,) = solution.warnings
        assert "facets are all that is known" in warning, options
        assert solution.boundaries.keys() == first.boundaries.keys(), options
        for name, figures in first.boundaries.items():
            assert solution.boundaries[name] == pytest.approx(figures, abs=1e-9), options
        lines = "".join(f"Mesh.{name} = {value};" for name, value in (fixed | options).items())
        assert flow(scripted(script + lines, CLAY)) == pytest.approx(0.4 * BEND_FLOW, rel=1e-6)


@pytest.mark.parametrize("tags", [(), (0,), (1,), (1, 2, 1, -2)])
def test_each_element_has_its_own_physical_tag(tags):
    assert flow(written("".join(sections(tags)))) == pytest.approx(0.4)


def test_sections_in_any_order_among_others():
    comment = "$Comments\nThe $Nodes follow.\n$EndComments\n"
    data = '$NodeData\n1\n"head"\n$EndNodeData\n'
    for order in list(itertools.permutations(sections()))[::5]:
        assert flow(written(comment + data.join(order))) == pytest.approx(0.4)


@pytest.mark.parametrize("ends", "<>")
def test_binary_blocks_in_either_byte_order(ends):
    nodes = [struct.pack(f"{ends}i3d", n, x, y, 0) for n, (x, y) in enumerate(POINTS, start=1)]
    numbers = []
    for kind in (1, 2):
        rows = [[9, group, 0, *members] for own, group, *members in ELEMENTS if own == kind]
        numbers += [kind, len(rows), 2, *itertools.chain(*rows)]
    parts = [b"$MeshFormat\n2.2 1 8\n", struct.pack(f"{ends}i", 1), b"\n$EndMeshFormat\n"]
    parts += [NAMES.encode(), b"$Nodes\n6\n", *nodes, b"\n$EndNodes\n$Elements\n6\n"]
    parts += [struct.pack(f"{ends}{len(numbers)}i", *numbers), b"\n$EndElements\n"]
    assert flow(written(b"".join(parts))) == pytest.approx(0.4)


def test_format_4_without_entities():
    written(
        "$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$Nodes\n1 3 1 3\n2 0 0 3\n1\n2\n3\n"
        "0 0 0\n3 0 0\n0 4 0\n$EndNodes\n$Elements\n1 1 1 1\n2 0 2 1\n1 1 2 3\n$EndElements\n"
    )
    case = case_of("m.msh", {"boundary": {"boundary": {"pressure": 0}}, "flow.source": 1})
    assert cd.solve(case).boundaries["boundary"]["outflow"] == pytest.approx(6)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("$Nodes\n6", "$Nodes\n7", r"\$Nodes: it has fewer"),
        ("$Elements\n6", "$Elements\n5", r"\$Elements: it has more"),
        ("0.5 1 0", "0,5 1 0", "text where numbers belong"),
        ("60 0 1", "61 0 1", "no node 60"),
        ("60 0 1", "50 0 1", "node 50 is given twice"),
        ("1 1 2 1 0", "1 999 2 1 0", "no element of type 999"),
        ("1 1 2 1 0", "1 1 -2 1 0", "negative count"),
        ("0.5 1 0", "nan 1 0", "not finite"),
        ("2.2 0 8", "3 0 8", "format 2.2 or 4.1"),
    ],
)
def test_damage_is_named(old, new, message):
    with pytest.raises(cd.InputError, match=message):
        cd.solve(written("".join(sections()).replace(old, new)))


def test_groups_lost_by_save_all():
    case = saved(BEND, {"MshFileVersion": 2.2, "SaveAll": 1})
    with pytest.raises(cd.InputError, match=r"boundary\.inlet.*SaveAll"):
        cd.solve(case)
    assert "SaveAll" in mesh_of(case.replace({"boundary": {}})).warnings[0]


def test_one_file_of_a_split_mesh_is_said_to_be_a_part():
    saved(BEND, {"PartitionSplitMeshFiles": 1, "PartitionCreateGhostCells": 1}, partitions=2)
    parts = [mesh_of(cd.Case(mesh={"file": f"m_{n}.msh"})) for n in (1, 2)]
    assert "only one of 2 partitions" in parts[0].warnings[0]
    assert sum(part.total_count for part in parts) == mesh_of(saved(BEND)).total_count


@pytest.mark.parametrize("order", [3, 4])
def test_incomplete_tetrahedra(order):
    script = 'SetFactory("OpenCASCADE"); Sphere(1) = {0, 0, 0, 1}; Mesh.MeshSizeMax = 0.5;'
    changes = {"boundary": {"boundary": {"pressure": 0}}, "method.degree": 1}
    case = saved(script, {"ElementOrder": order, "SecondOrderIncomplete": 1}, changes=changes)
    area = cd.solve(case).boundaries["boundary"]["measure"]
    assert area == pytest.approx(4 * np.pi, rel=1e-3)  # the flat facets miss 2 %


def test_overlapping_groups_matter_where_both_are_used():
    script = BEND + 'Physical Surface("all") = {1, 2}; Physical Curve("ends") = {1, 3};'
    whole = {"region.all.permeability": 2}
    assert flow(saved(script, changes=whole)) == pytest.approx(2 * BEND_FLOW, rel=2e-2)
    ends = cd.solve(scripted(script, {"boundary": {"ends": {"pressure": 0}}})).boundaries
    assert (ends.keys(), ends["ends"]["measure"]) == ({"ends", "boundary"}, pytest.approx(4))
    with pytest.raises(cd.InputError, match=r"region\.all and region\.clay.*overlap"):
        cd.solve(scripted(script, whole | CLAY))
    with pytest.raises(cd.InputError, match=r"boundary\.inlet and boundary\.ends.*overlap"):
        cd.solve(scripted(script, {"boundary.ends.flux": 0}))
    ranked = whole | {"region.clay": {"permeability": 0.5, "priority": 1}}
    assert flow(scripted(script, ranked)) == pytest.approx(0.8 * BEND_FLOW, rel=1e-6)


@pytest.mark.parametrize("make", [saved, scripted])
@pytest.mark.parametrize(
    ("turns", "words"),
    [
        (["{1, 0, 0}, {0, 0, 0}, Pi/2"], "x is the file's x, and y is the file's z"),
        (["{1, 1, 1}, {0, 0, 0}, 2*Pi/3"], "x is the file's y, and y is the file's z"),
        (
            ["{1, 0, 0}, {0, 0, 0}, Pi/6", "{0, 0, 1}, {0, 0, 0}, Pi/3"],
            "x is the distance along (0.5, 0.86603, 0)",
        ),
    ],
)
def test_a_flat_mesh_in_any_plane(make, turns, words):
    script = BEND + "".join(f"Rotate {{{turn}}} {{ Surface{{1, 2}}; }}" for turn in turns)
    case = make(script + "Mesh.ElementOrder = 4;", changes={"output.probes": [[2, 1]]})
    solution = cd.solve(case)
    assert solution.boundaries["outlet"]["outflow"] == pytest.approx(BEND_FLOW, rel=1e-6)
    assert solution.probes[0]["pressure"] == pytest.approx(1 - np.arctan(0.5) / (np.pi / 2), 1e-4)
    assert words in solution.warnings[0]


def test_a_surface_that_is_not_flat_is_refused():
    with pytest.raises(cd.InputError, match="does not lie in a plane"):
        cd.solve(written("".join(sections()).replace("0.5 1 0", "0.5 1 0.01")))


@pytest.mark.parametrize("make", [saved, scripted])
def test_a_guessed_code_page_is_said(make):
    case = make(SQUARE.replace("rock", "grès"))
    path = Path(case.mesh.file)
    text = path.read_text()
    for encoding, guessed in (("utf-16", False), ("cp1252", True)):
        path.write_bytes(text.encode(encoding))
        warnings = mesh_of(case.replace({"region.grès": {}})).warnings
        assert ["code page" in text and "grès" in text for text in warnings] == [True] * guessed
