import gmsh
import numpy as np
import pytest

import curved_darcy as cd
from tests.support import ANNULUS_FLOW, ball

ANNULUS = """SetFactory("OpenCASCADE");
Disk(1) = {0, 0, 0, 2}; Disk(2) = {0, 0, 0, 1}; Disk(3) = {0, 0, 0, 0.5};
BooleanDifference(4) = {Surface{1}; Delete;}{Surface{2};};
BooleanDifference(5) = {Surface{2}; Delete;}{Surface{3}; Delete;};
Coherence;
Mesh.MeshSizeMax = 0.15;
well() = Curve In BoundingBox{-0.6, -0.6, -1, 0.6, 0.6, 1};
rim() = Curve{:}; rim() -= Curve In BoundingBox{-1.1, -1.1, -1, 1.1, 1.1, 1};
"""
GROUPS = """Physical Curve("rim", 7) = rim(); Physical Curve("well", 8) = well();
Physical Surface("sand", 1) = {4}; Physical Surface("skin", 2) = {5};
"""
CORE = """SetFactory("OpenCASCADE");
Cylinder(1) = {0, 0, 0, 0, 0, 1, 0.5};
Physical Surface("core_side") = {1}; Physical Surface("core_end") = {2};
Physical Surface("core_start") = {3}; Physical Volume("rock") = {1};
Mesh.MeshSizeMax = 0.25;
"""
CIRCLES = {"rim": ball([0, 0], 2), "well": ball([0, 0], 0.5)}
SKIN_FLOW = 2 * np.pi / (np.log(2) / 0.1 + np.log(2))


def save(script, name="m.msh", version=4.1, binary=False, order=1, jitter=0.0):
    with open("m.geo", "w") as file:
        file.write(script)
    if name.endswith(".msh"):
        gmsh.initialize(interruptible=False)
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.open("m.geo")
        gmsh.model.mesh.generate(3)
        gmsh.model.mesh.setOrder(order)
        random = np.random.default_rng(0)
        for tag in gmsh.model.mesh.getNodes()[0] if jitter else []:
            x = gmsh.model.mesh.getNode(tag)[0]
            gmsh.model.mesh.setNode(tag, x + random.uniform(-jitter, jitter, 3) * [1, 1, 0], [])
        gmsh.option.setNumber("Mesh.MshFileVersion", version)
        gmsh.option.setNumber("Mesh.Binary", binary)
        gmsh.write(name)
        gmsh.finalize()
    return cd.Case(
        mesh={"file": name},
        boundary={"rim": {"pressure": 0}, "well": {"pressure": 1}},
        method={"degree": 3, "scheme": "multiplier"},
    )


def outflow(case):
    return cd.solve(case).boundaries["rim"]["outflow"]


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("version", [2.2, 4.1])
def test_formats_with_shapes(version, binary):
    case = save(ANNULUS + GROUPS, version=version, binary=binary)
    assert outflow(case) != pytest.approx(ANNULUS_FLOW, rel=1e-3)  # the polygon's flow
    assert outflow(case.replace({"shape": CIRCLES})) == pytest.approx(ANNULUS_FLOW, rel=1e-8)


@pytest.mark.parametrize(
    ("name", "order", "error"), [("m.msh", 2, 2e-5), ("m.msh", 4, 2e-8), ("m.geo", 1, 2e-8)]
)
def test_curves_and_interfaces_from_the_file(name, order, error):
    case = save(ANNULUS + GROUPS, name, order=order).replace({"region.skin.permeability": 0.1})
    case = case.replace({"method.degree": 5})  # so that the geometry's error is what is left
    assert outflow(case) == pytest.approx(SKIN_FLOW, rel=error)


def test_groups_by_number_and_an_interface_by_its_shape():
    changes = {
        "shape": {"7": CIRCLES["rim"], "8": CIRCLES["well"], "skin": ball([0, 0], 1)},
        "boundary": {"7": {"pressure": 0}, "8": {"pressure": 1}},
        "region.2.permeability": 0.1,
    }
    assert outflow(save(ANNULUS + GROUPS).replace(changes)) == pytest.approx(SKIN_FLOW, rel=2e-8)


def test_vertices_off_the_curve():
    case = save(ANNULUS + GROUPS, jitter=0.15**2 / 8).replace({"shape": CIRCLES})
    assert outflow(case) == pytest.approx(ANNULUS_FLOW, rel=1e-8)


@pytest.mark.parametrize("name", ["m.msh", "m.geo"])
def test_levels(name):
    changes = {
        "shape": CIRCLES,
        "boundary": {},
        "exact.pressure": "sin(x)*cos(2*y)",
        "method.degree": 2,
    }
    coarse, fine = cd.study(save(ANNULUS + GROUPS, name, jitter=1e-3).replace(changes), 2)
    assert fine.orders["velocity"] > 2.8
    assert fine.summary["levels"][1]["h"] == coarse.summary["levels"][0]["h"] / 2


@pytest.mark.parametrize(
    ("name", "order", "shaped", "error"),
    [("m.geo", 1, False, 1e-8), ("m.msh", 1, True, 1e-8), ("m.msh", 3, False, 1e-4)],
)
def test_a_core_in_3d(name, order, shaped, error):
    changes = {
        "boundary": {"core_start": {"pressure": 1}, "core_end": {"pressure": 0}},
        "shape": {"core": cd.Cylinder(start=[0, 0, 0], end=[0, 0, 1], radius=0.5)}
        if shaped
        else {},
        "method.degree": 1,
        "mesh.per_circle": 0,
    }
    end = cd.solve(save(CORE, name, order=order).replace(changes)).boundaries["core_end"]
    assert (end["outflow"], end["measure"]) == pytest.approx([np.pi / 4] * 2, rel=error)


def test_a_mesh_without_groups_has_one_boundary():
    case = save(ANNULUS).replace({"boundary": {"boundary": {"pressure": "x"}}})
    solution = cd.solve(case)
    assert list(solution.boundaries) == ["boundary"]
    assert solution.probe([[1, 1]])[1][0] == pytest.approx([-1, 0])


@pytest.mark.parametrize("name", ["m.msh", "m.geo"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_saved_on_windows(here, name, encoding):
    case = save(ANNULUS + GROUPS.replace("sand", "grès"), name)
    expected, text = outflow(case), (here / name).read_text()
    (here / name).write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert outflow(case.replace({"region.grès": {}})) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(
    ("script", "message"),
    [
        (GROUPS + "Recombine Surface{4};\n", "quadrilateral"),
        (GROUPS + 'Physical Curve("well") += {rim()};\n', "rim and boundary.well.*overlap"),
        (GROUPS.split("\n")[0] + "\n", "no triangles"),
    ],
)
@pytest.mark.parametrize("version", [2.2, 4.1])
def test_unsound_meshes_are_refused(script, message, version):
    with pytest.raises(cd.InputError, match=message):
        cd.solve(save(ANNULUS + script, version=version))


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("share", [0.1, 0.6, 0.999])
def test_a_file_cut_short_is_refused(here, binary, share):
    case = save(ANNULUS + GROUPS, binary=binary)
    data = (here / "m.msh").read_bytes()
    (here / "m.msh").write_bytes(data[: int(share * len(data))])
    with pytest.raises(cd.InputError, match=r"m\.msh is cut short"):
        cd.solve(case)


@pytest.mark.parametrize(
    "second", ["Rectangle(2) = {1, 0, 0, 1, 1};", "Disk(2) = {0.5, 0.5, 0, 0.2};"]
)
def test_surfaces_that_were_not_glued_are_refused(second):
    script = f'SetFactory("OpenCASCADE");\nRectangle(1) = {{0, 0, 0, 1, 1}};\n{second}\n'
    with pytest.raises(cd.InputError, match=r"touch or overlap.*BooleanFragments"):
        cd.solve(save(script).replace({"boundary": {}}))


def test_a_script_named_like_a_mesh_is_not_run(here):
    (here / "m.msh").write_text('Printf("x") > "ran";\n$EndElements\n')
    with pytest.raises(cd.InputError, match="not a gmsh mesh"):
        cd.solve(cd.Case(mesh={"file": "m.msh"}))
    assert not (here / "ran").exists()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"shape.well": ball([0, 0], 0.6)}, "'well'.*not the curve that was meshed"),
        ({"shape.wel": ball([0, 0], 0.5)}, "shape.wel.*Did you mean 'well'"),
        ({"region.skim.source": 1}, "region.skim.*Did you mean 'skin'"),
        ({"boundary.rin.flux": 1}, "boundary.rin.*Did you mean 'rim'"),
        ({"boundary.7.flux": 1}, "same group"),
        ({"mesh.refine": 12}, "mesh.max_cells"),
    ],
)
def test_names_and_shapes_must_fit_the_mesh(changes, message):
    with pytest.raises(cd.InputError, match=message):
        cd.solve(save(ANNULUS + GROUPS).replace(changes))


@pytest.mark.parametrize(
    ("script", "message"), [("Circle(1) = {0,\n;", "line"), (ANNULUS + "Exit;", "line 9")]
)
def test_a_broken_script_is_refused(script, message):
    with pytest.raises(cd.InputError, match=rf"m\.geo.*{message}"):
        cd.solve(save(script, "m.geo"))
