"""Grids whose permeability is zero in places, against closed forms and against drawn shapes."""

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest

import curved_darcy as cd
from groundwork.simplex import measure
from meshes.nodes import Nodes
from tests.support import ELL_FLOW, ball, error_and_bar, mesh_of, square

UNIT = [[0, 0], [1, 1]]
CUBE = cd.Box(min=[0, 0, 0], max=[1, 1, 1])
SOLVERS = ["monolithic", "condensed", "multigrid"]
# A channel a quarter wide. A closed pore and a dead end touch it and each other at corners.
CHANNEL = [[0, 1, 0, 0], [1, 0, 1, 0], [0, 0, 0, 0], [1, 1, 1, 1]]


def masked(mask, changes=None):
    """The unit square, with the pressure 1 on its left and 0 on its right."""
    own = {"grid.mask": cd.Grid(values=mask, bounds=UNIT), "flow.permeability": "3*mask"}
    return square(own | {"method.scheme": "multiplier", "mesh.size": 0.5} | (changes or {}))


def periodic(mask, changes=None):
    dim = np.ndim(mask)
    return cd.Case(
        domain="cell",
        shape={"cell": CUBE if dim == 3 else cd.Rectangle(min=[0, 0], max=[1, 1])},
        grid={"mask": cd.Grid(values=mask, bounds=[[0] * dim, [1] * dim])},
        flow={"permeability": "mask"},
        periodic={"cell": "cell"},
        mesh={"size": 0.34},
    ).replace(changes or {})


def sector(changes=None):
    """A well in a round aquifer, whose north-east quarter is inactive and has no data."""
    bounds = [[-2.5, -2.5], [2.5, 2.5]]
    return cd.Case(
        domain="rim - well",
        shape={"rim": ball([0, 0], 2), "well": ball([0, 0], 0.25)},
        grid={
            "active": cd.Grid(values=[[1, 0], [1, 1]], bounds=bounds),
            "k": cd.Grid(values=[[2, np.nan], [2, 2]], bounds=bounds),
        },
        flow={"permeability": "k*active"},
        boundary={"rim": {"pressure": 1}, "well": {"pressure": 0}},
        mesh={"size": 0.7, "per_circle": 16},
        method={"degree": 3, "scheme": "multiplier"},
    ).replace(changes or {})


def random_image(seed, *shape):
    return 1.0 * (np.random.default_rng(seed).random(shape) < 0.6)


def assert_covered(solution, boundary, expected, tolerance, key="outflow"):
    error, bar = error_and_bar(solution, boundary, expected, key)
    assert error <= bar <= tolerance * abs(expected)


@pytest.mark.parametrize("solver", SOLVERS)
def test_pores_and_corner_contacts_carry_no_flow(solver):
    """The pressure jumps at the contacts, so bars at rounding level show that none is joined."""
    probes = [[0.2, 0.6], [0.3, 0.8], [0.25, 0.25]]
    solution = cd.solve(masked(CHANNEL, {"method.solver": solver, "output.probes": probes}))
    assert_covered(solution, "cell_right", 0.75, 1e-8)
    assert solution.boundaries["solid"]["measure"] == pytest.approx(3.5)
    assert solution.boundaries["solid"]["outflow"] == pytest.approx(0, abs=1e-10)
    assert [p["pressure"] for p in solution.probes] == pytest.approx([1, 0, 0.75], abs=1e-9)
    velocities = [p["velocity"] for p in solution.probes]
    np.testing.assert_allclose(velocities, [[0, 0], [0, 0], [3, 0]], atol=1e-9)
    assert solution.estimates["overall"] < 1e-8
    assert not solution.warnings


@pytest.mark.parametrize("scheme", ["multiplier", "penalty"])
def test_pressures_that_meet_only_at_a_corner_drive_nothing(scheme):
    solution = cd.solve(masked(np.eye(2), {"method.scheme": scheme, "method.accuracy": 1e-6}))
    assert solution.boundaries["cell_right"]["outflow"] == pytest.approx(0, abs=1e-12)
    assert solution.reached
    assert not solution.warnings


@pytest.mark.parametrize("solver", SOLVERS[1:])
@pytest.mark.parametrize(
    ("mask", "diagonal", "outline"),
    [([[0] * 4, *CHANNEL], [0.2, 0], 4.7), (np.eye(2), [0, 0], 4), ([[1, 0, 0]], [0, 1 / 3], 2)],
)
def test_a_periodic_cell_passes_nothing_along_a_blocked_axis(mask, diagonal, outline, solver):
    """An open pixel on a side faces a solid one in the next copy, so it has a wall there."""
    solution = cd.solve(periodic(mask, {"method.solver": solver, "method.accuracy": 1e-6}))
    np.testing.assert_allclose(solution.permeability, np.diag(diagonal), atol=1e-10)
    assert list(solution.boundaries) == ["solid"]
    assert solution.boundaries["solid"]["measure"] == pytest.approx(outline)
    assert solution.summary["levels"][-1]["periodic"]["open_fraction"] == pytest.approx(
        np.mean(mask)
    )
    assert solution.reached


@pytest.mark.parametrize("solver", SOLVERS[1:])
def test_pores_of_one_or_two_cells_under_the_penalty_scheme(solver):
    """One pore is a pixel. The kite leaves of the other only a triangle."""
    pixel = periodic([[0, 0, 0], [0, 1, 0], [0, 0, 0]], {"method.solver": solver})
    leaky = cd.solve(pixel.replace({"method.degree": 1}))  # its pressure cannot be linear
    assert (np.abs(leaky.permeability) <= leaky.estimates["permeability"]).all()
    np.testing.assert_allclose(cd.solve(pixel).permeability, 0, atol=1e-12)
    kite = cd.Polygon(points=[[0, 0], [1, 0], [1, 0.4], [0.5, 0.7], [0, 0.4]])
    case = masked([[0, 1], [0, 0], [1, 1]], {"shape.cell": kite, "method": {"solver": solver}})
    solution = cd.solve(case.replace({"boundary": {}, "exact.pressure": "x"}))
    assert solution.errors["velocity"] < 1e-10


def test_voxels_that_share_only_an_edge_carry_no_flow():
    """Two columns along z, which touch in the cell and across each of its sides."""
    solution = cd.solve(periodic([np.eye(2)], {"method": {"scheme": "multiplier", "degree": 1}}))
    np.testing.assert_allclose(solution.permeability, np.diag([0, 0, 0.5]), atol=1e-10)
    assert solution.estimates["overall"] < 1e-8


@pytest.mark.parametrize("repeats", [False, True])
@pytest.mark.parametrize("shape", [(7, 6), (4, 3, 5)])
def test_no_node_joins_cells_that_no_facets_join(shape, repeats):
    """Breaking the nodes along every wall finds nothing to break."""
    image = random_image(1, *shape)
    mesh = mesh_of(periodic(image, {} if repeats else {"periodic": None}))
    nodes = Nodes.of(mesh, 2)
    assert nodes.broken(mesh.sides).count == nodes.count
    assert mesh.volumes.sum() == pytest.approx(image.mean())
    faces = [
        (image != np.roll(image, 1, axis) if repeats else np.diff(image, axis=axis) != 0).sum()
        * count
        for axis, count in enumerate(shape)
    ]
    outline = mesh.atlas.anchors[mesh.atlas.name == mesh.atlas.names.index("solid")]
    assert measure(outline).sum() == pytest.approx(sum(faces) / image.size)


def test_refinement_reaches_the_flow_round_a_solid_corner():
    boundary = {"cell_top": {"pressure": 1}, "cell_right": {"pressure": 0}}
    case = masked([[1, 0], [1, 1]], {"boundary": boundary, "method.accuracy": 1e-5})
    assert_covered(cd.solve(case), "cell_right", 3 * ELL_FLOW, 1e-5)


@pytest.mark.slow
def test_an_image_gives_the_tensor_of_the_same_pixels_drawn_as_shapes():
    image = np.ones((4, 4))
    image[1, 1:3] = image[2, 2] = 0
    accurate = {"method.degree": 2, "method.accuracy": 1e-3}
    corners = [[0.25, 0.5], [0.5, 0.5], [0.5, 0.25], [0.75, 0.25], [0.75, 0.75], [0.25, 0.75]]
    shapes = {"shape.grain": cd.Polygon(points=corners), "domain": "cell - grain"}
    drawn = cd.solve(periodic(image, accurate | shapes | {"grid": {}, "flow.permeability": 1}))
    shifted = cd.solve(periodic(np.roll(image, (2, 2), (0, 1)), accurate))
    bars = np.add(drawn.estimates["permeability"], shifted.estimates["permeability"])
    assert (np.abs(shifted.permeability - drawn.permeability) <= bars).all()
    assert abs(drawn.permeability[0, 1]) > 10 * bars.max()


def test_inactive_cells_in_a_round_aquifer():
    solution = cd.solve(sector())
    assert_covered(solution, "well", 2 * 1.5 * np.pi / np.log(8), 1e-3)
    assert solution.boundaries["rim"]["measure"] == pytest.approx(3 * np.pi, rel=1e-10)
    assert solution.boundaries["solid"]["measure"] == pytest.approx(3.5, rel=1e-10)
    assert not solution.warnings


def test_the_orders_of_convergence_hold_beside_the_solid():
    known = {"exact.pressure": "sin(x)*cos(y)", "boundary": {"rim": {"pressure": "exact"}}}
    case = sector(known | {"method.degree": 2, "mesh.size": 0.4, "output.estimates": False})
    *_, solution = cd.study(case, 2)
    assert solution.orders["velocity"] > 2.5
    assert solution.orders["energy"] > 1.8
    assert solution.errors["velocity"] < 1e-3


@pytest.mark.parametrize("depth", [1e-2, 1e-4])
@pytest.mark.parametrize("angle", [0, 7.5])
def test_a_cap_of_a_curve_in_solid_is_cut_off(angle, depth):
    """At the angle 0 the cap has one of gmsh's vertices, and at the other it lies between two."""
    disk = cd.Ellipse(center=[0, 0], radii=[1, 1 + 1e-9], angle=angle)
    grid = cd.Grid(values=[[1, 0]], bounds=[[-2 - depth, -2], [4 - depth, 2]])
    mesh = mesh_of(masked([[1]], {"shape.cell": disk, "grid.mask": grid, "boundary": {}}))
    chord = mesh.atlas.anchors[mesh.atlas.name == mesh.atlas.names.index("solid")]
    assert measure(chord).sum() == pytest.approx(2 * np.sqrt(1 - (1 - depth) ** 2), rel=1e-5)
    assert not mesh.warnings


def test_a_gmsh_model_is_cut_too(here):
    (here / "ring.geo").write_text(
        'SetFactory("OpenCASCADE"); Circle(1) = {0, 0, 0, 2}; Circle(2) = {0, 0, 0, 0.25};\n'
        "Curve Loop(1) = {1}; Curve Loop(2) = {2}; Plane Surface(1) = {1, 2};\n"
        'Physical Curve("rim") = {1}; Physical Curve("well") = {2}; Physical Surface(1) = {1};\n'
    )
    solution = cd.solve(sector({"domain": None, "shape": {}, "mesh.file": "ring.geo"}))
    assert_covered(solution, "well", 2 * 1.5 * np.pi / np.log(8), 1e-3)


def test_solid_cells_do_not_count_towards_the_limit_on_cells():
    image = np.zeros((40, 40))
    image[:10] = 1 + np.random.default_rng(0).random((10, 40))
    image[:, 0] = 1 + np.arange(40)
    assert mesh_of(masked(image, {"mesh.max_cells": 1500})).total_count == 2 * (400 + 30)
    with pytest.raises(cd.InputError, match="max_cells"):
        mesh_of(masked(image, {"mesh.max_cells": 800}))


def test_recharge_a_river_and_a_region_end_at_inactive_cells():
    """Within the river, at r = 1, all recharge that the well does not take goes to the river."""
    changes = {
        "shape.river": ball([0, 0], 1),
        "shape.zone": ball([0, 0], 1.5),
        "region.zone": {"permeability": "5*active", "source": "k/2"},
        "boundary": {"river": {"pressure": 0}, "well": {"rate": 0.5}},
    }
    solution = cd.solve(sector(changes))
    assert_covered(solution, "river", 0.75 * np.pi * (1.5**2 - 0.25**2) - 0.5, 1e-4)
    # p = -r²/20 + a log r + 1/20, with 5 p'(r) 1.5 π r = 0.5 at the well
    a = 0.5 / (7.5 * np.pi) + 0.25**2 / 10
    assert_covered(solution, "well", (1 - 0.25**2) / 20 + a * np.log(0.25), 0.1, "mean_pressure")


@pytest.mark.parametrize(
    ("permeability", "flow"),
    [
        ("mask*(1 + y)", 0.25 * 1.125),
        ("(1 + y)*mask/2 + mask*y", 0.25 * (1.125 / 2 + 0.125)),
        ("max(mask - 0.5, 0)", 0.125),
        ([["2*mask", 0], [0, "mask"]], 0.5),
    ],
)
def test_formulas_and_tensors(permeability, flow):
    solution = cd.solve(masked(CHANNEL, {"flow.permeability": permeability}))
    assert_covered(solution, "cell_right", flow, 1e-6)


def test_the_outline_takes_a_condition_whole_or_in_part():
    closed = {"boundary.cell_right": None}
    whole = cd.solve(masked([[1, 1, 1, 0]], closed | {"boundary.solid.pressure": 0}))
    assert_covered(whole, "solid", 4, 1e-8)
    east = {"shape.east": cd.Rectangle(min=[0.75, 0.2], max=[0.9, 0.8])}
    for of in ("solid", None):
        outlet = {"boundary.outlet": {"within": "east", "of": of, "pressure": 0}}
        mask = [[0, 0, 0, 0], [1, 1, 1, 0], [0, 0, 0, 0]]
        assert_covered(cd.solve(masked(mask, closed | east | outlet)), "outlet", 4 / 3, 1e-8)


def test_a_river_along_the_outline_keeps_its_condition_and_a_barrier_does_not():
    line = {"shape.line": cd.Line(points=[[0.75, 0], [0.75, 1]]), "boundary.cell_right": None}
    river = cd.solve(masked([[1, 1, 1, 0]], line | {"boundary.line.pressure": 0}))
    assert_covered(river, "line", 4, 1e-8)
    with pytest.raises(cd.InputError, match=r"barrier\.line: it touches no open cell"):
        cd.solve(masked([[1, 1, 1, 0]], line | {"barrier.line": {}}))


def test_paths_run_along_the_outline_where_the_porosity_is_zero_beyond_it():
    changes = {"flow.porosity": "0.3*mask", "path.tracer.start": [[0, 0.1], [0, 0.25]]}
    paths = cd.solve(masked(CHANNEL, changes)).paths["tracer"]
    assert [path["stop"] for path in paths] == ["cell_right"] * 2
    assert [path["time"] for path in paths] == pytest.approx([0.1, 0.1], rel=1e-8)


def test_wells_of_a_table_that_lie_in_solid_get_a_warning(here):
    (here / "wells.csv").write_text("name,x,y\nA,0.5,0.12\nB,0.5,0.4\n")
    wells = {"shape.wells": cd.Circles(file="wells.csv", radius=0.03), "domain": "cell - wells"}
    solution = cd.solve(
        masked(CHANNEL, wells | {"boundary.wells.rate": 0.1, "output.estimates": False})
    )
    assert solution.boundaries["wells_A"]["outflow"] == pytest.approx(0.1)
    assert "wells_B" not in solution.boundaries
    assert any("lie in solid cells" in text and "line 3" in text for text in solution.warnings)


OWN_SOLID = {"shape.solid": ball([0.5, 0.12], 0.05), "domain": "cell - solid"}


@pytest.mark.parametrize(
    ("mask", "changes", "words"),
    [
        ([[0, 0]], {}, "all of it is solid"),
        ([[1, 0]], {}, r"boundary\.cell_right: it touches no open cell"),
        ([[1, 2]], {"boundary.solid.flux": 1}, r"boundary\.solid: no part"),
        (CHANNEL, {"output.probes": [[0.5, 0.4]]}, "outside the domain, or in a solid cell"),
        (CHANNEL, {"flow.source": 1}, "in the piece bounded by solid, at"),
        (CHANNEL, OWN_SOLID, "its own boundary or line 'solid'"),
        (CHANNEL, {"grid.mask.interpolation": "smooth"}, 'not positive.*"cells"'),
        (CHANNEL, {"flow.permeability": [["mask", 0], [0, 1]]}, "not positive definite"),
        (CHANNEL, {"flow.permeability": "mask - 0.5"}, "not positive"),
    ],
)
def test_refusals(mask, changes, words):
    with pytest.raises(cd.InputError, match=words):
        cd.solve(masked(mask, changes))


def test_a_mesh_of_ones_own_is_not_cut():
    """A solid cell is refused. One that is only partly solid gets a warning."""
    own = cd.OwnMesh(dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 4, 4))
    case = masked(CHANNEL, {"domain": None, "shape": {}, "boundary": {}, "mesh.size": None})
    with pytest.raises(cd.InputError, match="a mesh of one's own is used as it is"):
        cd.solve(case, mesh=own)
    speck = np.ones((32, 32))
    speck[5, 3] = 0
    warnings = cd.solve(case.replace({"grid.mask.values": speck}), mesh=own).warnings
    assert any("does not follow the outline of the solid" in text for text in warnings)


@pytest.mark.slow
@pytest.mark.parallel(3)
def test_results_do_not_depend_on_the_ranks():
    case = periodic(random_image(3, 3, 4, 3), {"method": {"degree": 1, "solver": "condensed"}})
    serial, parallel = (cd.solve(case, comm=comm) for comm in (MPI.COMM_SELF, MPI.COMM_WORLD))
    np.testing.assert_allclose(parallel.permeability, serial.permeability, atol=1e-9)
    assert parallel.estimates["overall"] == pytest.approx(serial.estimates["overall"], rel=1e-6)
