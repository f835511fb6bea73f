"""A case's mesh as an `OwnMesh`, with its boundary map."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl

import curved_darcy as cd
from tests.app.own_forms.support import CIRCLE, integral, measure, volume
from tests.support import ANNULUS_FLOW, annulus, ball


def site():
    """A disk with a hole, a region, a river, and a named part of its rim."""
    shapes = {
        "rim": ball([0, 0], "size"),
        "well": ball([1, 0], 0.3),
        "lens": ball([-1, 0], 0.5),
        "east": cd.Rectangle(min=(0, -3), max=(3, 3)),
        "river": cd.Line(points=[(0, -1), (0, 1)]),
    }
    return cd.Case(
        domain="rim - well",
        parameters={"size": 2},
        shape=shapes,
        region={"lens": {"permeability": 2}},
        boundary={"inlet": {"within": "east", "of": "rim", "flux": 1}, "river": {"pressure": 0}},
        mesh={"size": 0.3},
    )


def test_a_cases_own_shapes_always_fit_its_mesh():
    own = cd.make_mesh(case := site())
    gap = cd.BoundaryMap(own, case.shape)
    assert isinstance(own, cd.OwnMesh)
    assert volume(gap) == pytest.approx(np.pi * (4 - 0.09), rel=1e-11)
    assert measure(gap, "inlet") == pytest.approx(2 * np.pi, rel=1e-11)
    assert measure(gap, "rim", "well") == pytest.approx(2.6 * np.pi, rel=1e-11)
    with pytest.raises(cd.InputError, match="no part of the boundary is called 'river'"):
        gap.ds("river")

    number = {name: n for n, name in (*own.facet_names.items(), *own.cell_names.items())}
    river = ufl.dS(own.mesh, subdomain_data=own.facet_tags)(number["river"])
    assert integral(gap, 1 * river) == pytest.approx(2)
    lens = ufl.dx(own.mesh, subdomain_data=own.cell_tags)(number["lens"])
    assert integral(gap, 1 * lens) == pytest.approx(np.pi / 4, rel=0.02)  # an inscribed polygon


@pytest.mark.slow
@pytest.mark.parallel(3)
def test_the_same_in_parallel_with_ghost_cells():
    test_a_cases_own_shapes_always_fit_its_mesh()
    test_other_shapes_and_a_moved_mesh_are_charted_anew()
    test_a_periodic_cell_has_only_its_grains_for_a_boundary()


def test_other_shapes_and_a_moved_mesh_are_charted_anew():
    case = annulus({"parameters.r": 0.5, "shape.well.radius": "r", "mesh.refine": 1})
    own = cd.make_mesh(case)
    wider = cd.BoundaryMap(own, case.shape, parameters={"r": 0.502})
    assert measure(wider, "well") == pytest.approx(2 * np.pi * 0.502, rel=1e-12)
    exact = cd.BoundaryMap(own, case.shape | {"rim": None})
    assert integral(exact, exact.distance * exact.ds("rim")) == 0
    own.mesh.geometry.x[:] *= 0.5
    with pytest.raises(cd.InputError, match="too far"):
        cd.BoundaryMap(own, case.shape)
    gap = cd.BoundaryMap(own, {"rim": CIRCLE, "well": ball([0, 0], "r/2")})
    assert volume(gap) == pytest.approx(np.pi * 15 / 16, rel=1e-12)


def test_the_mesh_is_that_of_a_study_and_can_be_solved_on():
    case = annulus({"output.estimates": False, "method.degree": 3})
    own, studied = cd.make_mesh(case, level=1), cd.study(case, 2)[1]
    assert np.array_equal(own.mesh.geometry.x, studied.mesh.geometry.x)
    solution = cd.solve(case.replace({"domain": None}), mesh=own)
    assert solution.boundaries["rim"]["outflow"] == pytest.approx(ANNULUS_FLOW, rel=1e-7)


def test_a_periodic_cell_has_only_its_grains_for_a_boundary():
    shapes = {"cell": cd.Rectangle(min=(0, 0), max=(1, 1)), "grain": ball([0, 0.1], 0.3)}
    case = cd.Case(domain="cell - grain", shape=shapes, periodic={"cell": "cell"})
    gap = cd.BoundaryMap(cd.make_mesh(case), case.shape)
    assert measure(gap) == pytest.approx(0.6 * np.pi, rel=1e-11)


def test_a_model_brings_its_curves_and_its_numbers(tmp_path):
    (script := tmp_path / "disk.geo").write_text(
        'SetFactory("OpenCASCADE"); Disk(1) = {0, 0, 0, 1};\n'
        'Physical Curve("rim", 7) = {1}; Physical Surface(1) = {1};\n'
    )
    own = cd.make_mesh(cd.Case(mesh={"file": script}))
    assert own.facet_names == {7: "rim"}
    assert measure(cd.BoundaryMap(own, {}), 7) == pytest.approx(2 * np.pi, rel=1e-10)


def test_a_file_of_straight_facets_needs_shapes(tmp_path):
    (file := tmp_path / "one.msh").write_text(
        "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n3\n1 0 0 0\n2 1 0 0\n3 0 1 0\n$EndNodes\n"
        "$Elements\n2\n1 1 2 4 1 2 3\n2 2 2 1 1 1 2 3\n$EndElements\n"
    )
    own = cd.make_mesh(cd.Case(mesh={"file": file}))
    with pytest.raises(cd.InputError, match="tag '4' has no shape"):
        cd.BoundaryMap(own, {})
    gap = cd.BoundaryMap(own, {4: CIRCLE, "boundary": None}, 30)
    assert volume(gap) == pytest.approx(np.pi / 4, rel=1e-10)


def test_a_mesh_from_dolfinxs_reader_of_gmsh():

    import gmsh
    from dolfinx.io.gmsh import model_to_mesh

    gmsh.initialize(interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.option.setNumber("Mesh.MeshSizeMax", 0.3)
        gmsh.model.occ.addDisk(0, 0, 0, 1, 1)
        gmsh.model.occ.synchronize()
        gmsh.model.addPhysicalGroup(1, [1], 5)
        gmsh.model.addPhysicalGroup(2, [1], 1)
        gmsh.model.mesh.generate(2)
        data = model_to_mesh(gmsh.model, MPI.COMM_WORLD, 0, gdim=2)
    finally:
        gmsh.finalize()
    gap = cd.BoundaryMap(cd.OwnMesh(data.mesh, data.facet_tags, data.cell_tags), {5: CIRCLE})
    assert measure(gap, 5) == pytest.approx(2 * np.pi, rel=1e-12)


@pytest.mark.parametrize(
    ("arguments", "message"), [({"case": "ring"}, "Case"), ({"level": -1}, "level")]
)
def test_wrong_arguments_are_refused(arguments, message):
    with pytest.raises(cd.InputError, match=message):
        cd.make_mesh(**{"case": annulus()} | arguments)
