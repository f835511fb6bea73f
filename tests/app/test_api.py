import gc
import subprocess
import sys

from mpi4py import MPI

import dolfinx
import gmsh
import numpy as np
import pytest
import ufl

import curved_darcy as cd
from app.solvers.monolithic.cache import compile_forms
from tests.support import ANNULUS_FLOW, annulus, environment


def integral(integrand, mesh):
    (form,), _ = compile_forms(mesh.comm, [integrand * ufl.dx(mesh)], [])
    return mesh.comm.allreduce(dolfinx.fem.assemble_scalar(form))


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize(
    "ghosts",
    [dolfinx.mesh.GhostMode.none, dolfinx.mesh.GhostMode.shared_facet],
    ids=["plain", "ghosted"],
)
def test_a_callers_own_mesh_tags_level_set_and_functions(ghosts):
    """A quarter of an annulus, made by bending a rectangle."""
    mesh = dolfinx.mesh.create_rectangle(
        MPI.COMM_WORLD, [[1, 0], [2, np.pi / 2]], [6, 12], ghost_mode=ghosts
    )
    arcs = dolfinx.mesh.locate_entities_boundary(
        mesh, 1, lambda x: np.isclose(abs(x[0] - 1.5), 0.5)
    )
    tags = dolfinx.mesh.meshtags(mesh, 1, arcs, 5)
    r, t = mesh.geometry.x[:, :2].T.copy()
    mesh.geometry.x[:, :2] = np.c_[r * np.cos(t), r * np.sin(t)]

    def walls(x):
        return (x[0] ** 2 + x[1] ** 2 - 1) * (x[0] ** 2 + x[1] ** 2 - 4)

    case = cd.Case(
        shape={"arcs": cd.LevelSet(formula=walls, bounds=[[0, 0], [2, 2]])},
        flow=cd.Flow(
            permeability=lambda x: np.multiply.outer([[2, 0], [0, 1]], 1 + 0 * x[0]),
            source=lambda x: -4.0,
        ),
        boundary={
            "arcs": cd.Boundary(flux=lambda x, n: -(4 * x[0] + 2 * x[1]) * n[0] - x[0] * n[1]),
            "boundary": cd.Boundary(pressure=lambda x: x[0] ** 2 + x[0] * x[1]),
        },
        method=cd.Method(degree=2, scheme="multiplier"),
    )
    solution = cd.solve(case, mesh=cd.OwnMesh(mesh, tags, facet_names={5: "arcs"}))
    assert solution.velocity.function_space.mesh is mesh
    assert solution.boundaries["arcs"]["measure"] == pytest.approx(1.5 * np.pi, rel=1e-10)
    x, y = ufl.SpatialCoordinate(mesh)
    miss = solution.velocity + ufl.as_vector([4 * x + 2 * y, x])
    assert (
        integral(ufl.dot(miss, miss) + (solution.lifted_pressure - x**2 - x * y) ** 2, mesh) < 1e-18
    )
    assert integral(solution.pressure - x**2 - x * y, mesh) == pytest.approx(0, abs=1e-10)


def test_an_exact_solution_as_a_function():
    formula = cd.solve(cd.load("disk"))
    function = cd.solve(
        cd.load("disk", {"exact.pressure": lambda x: x[0] * (x[0] ** 2 + x[1] ** 2 - 3)})
    )
    assert function.errors == pytest.approx(formula.errors, rel=1e-6, abs=1e-8)


@pytest.mark.parametrize(
    "function", [lambda x: x, lambda x: x[0][:3], lambda x: None, lambda x: 1j * x[0]]
)
def test_a_function_of_the_wrong_shape_is_refused(function):
    with pytest.raises(cd.InputError, match=r"flow\.source: the function must return"):
        cd.solve(annulus({"flow.source": function}))


@pytest.mark.slow
@pytest.mark.parallel(3)
def test_ranks_solve_apart_on_their_own_communicators():
    colour = MPI.COMM_WORLD.rank // 2
    comm = MPI.COMM_WORLD.Split(colour)
    for solver in ("monolithic", "multigrid")[colour:]:
        solution = cd.solve(
            annulus({"flow.permeability": 1 + colour, "method.solver": solver}), comm=comm
        )
        assert solution.boundaries["rim"]["outflow"] == pytest.approx(
            (1 + colour) * ANNULUS_FLOW, rel=1e-5
        )
        assert solution.summary["ranks"] == 2 - colour


def test_it_prints_nothing_and_leaves_the_callers_gmsh_alone(capfd, tmp_path):
    gmsh.initialize(interruptible=False)
    try:
        gmsh.model.add("mine")
        gmsh.option.setNumber("Mesh.MeshSizeMax", 7)
        solution = cd.solve(annulus({"method.taylor_order": 0, "method.solver": "monolithic"}))
        solution.write(tmp_path)
        assert (gmsh.model.getCurrent(), gmsh.option.getNumber("Mesh.MeshSizeMax")) == ("mine", 7)
    finally:
        gmsh.finalize()
    assert capfd.readouterr() == ("", "")
    assert "taylor_order" in repr(solution)
    assert "<table>" in solution._repr_html_()


def resident_mb():
    gc.collect()
    with open("/proc/self/statm") as file:
        return int(file.read().split()[1]) * 4096 / 2**20


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["monolithic", "condensed", "multigrid"])
def test_200_solves_compile_once_and_do_not_grow(solver, monkeypatch):
    case = annulus(
        {"mesh": {"size": 1, "per_circle": 10}, "method": {"degree": 1, "solver": solver}}
    )
    for count in range(200):
        solution = cd.solve(case.replace({"flow.permeability": 1 + count}))
        assert solution.velocity.x.array.any()
        if count == 0:
            monkeypatch.setattr("ffcx.compiler.compile_ufl_objects", None)
        if count == 40:
            settled = resident_mb()
    assert resident_mb() < settled + 10


@pytest.mark.slow
def test_200_solutions_can_be_kept():
    case = annulus({"mesh": {"size": 1, "per_circle": 10}, "method.degree": 1})
    kept = [cd.solve(case.replace({"flow.viscosity": 1 / (1 + n)})) for n in range(200)]
    assert kept[-1].boundaries["rim"]["outflow"] == pytest.approx(
        200 * kept[0].boundaries["rim"]["outflow"]
    )


def test_a_shadowing_module_is_named(here):
    (here / "forms.py").write_text("")
    result = subprocess.run(
        [sys.executable, "-c", "import curved_darcy"],
        env=environment(),
        capture_output=True,
        text=True,
    )
    assert f"{here / 'forms.py'} shadows it" in result.stderr
