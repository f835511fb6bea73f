"""The public boundary map on users' own meshes, against closed forms."""

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import pytest
import scipy.special
import ufl
from dolfinx.mesh import GhostMode

import curved_darcy as cd
from tests.app.own_forms.support import (
    CIRCLE,
    compiled,
    cube,
    everywhere,
    integral,
    measure,
    rounded,
    tagged,
    volume,
)

BOUNDS = [(-3, -3), (3, 3)]
ELLIPSES = {
    "ellipse": cd.Ellipse(center=(0, 0), radii=(2, 1)),
    "table": {"type": "ellipse", "center": [0, 0], "radii": [1, 2], "angle": 90},
    "curve": cd.Curve(x="2*cos(t)", y="sin(t)", t=(0, "2*pi")),
    "formula": cd.LevelSet(formula="x^2/4 + y^2 - 1", bounds=BOUNDS),
    "function": cd.LevelSet(formula=lambda x: 1 - x[0] ** 2 / 4 - x[1] ** 2, bounds=BOUNDS),
}


def disk(n=8, ghosts=GhostMode.shared_facet):
    return rounded(cube(2, n, ghosts), 2)


@pytest.mark.parametrize("shape", ELLIPSES.values(), ids=ELLIPSES)
@pytest.mark.parametrize("scale", [1, 0.99])
def test_one_shape_is_the_whole_boundary(shape, scale):
    mesh = disk(12)
    mesh.geometry.x[:] *= [2 * scale, scale, 1]
    gap = cd.BoundaryMap(mesh, shape, 16)
    assert measure(gap) == pytest.approx(8 * scipy.special.ellipe(3 / 4), rel=1e-10)
    assert volume(gap) == pytest.approx(2 * np.pi, rel=1e-10)


def check_the_map_of_a_ball(mesh):
    dim, x = mesh.topology.dim, ufl.SpatialCoordinate(mesh)
    ball = (cd.Circle if dim == 2 else cd.Sphere)(center=[0] * dim, radius=1)
    gap, r = cd.BoundaryMap(mesh, {"rim": ball}), ufl.sqrt(ufl.dot(x, x))
    misses = [gap.image - x / r, gap.normal - x / r, gap.direction - x / r, gap.distance - (1 - r)]
    misses.append(gap.jacobian - ufl.dot(x, ufl.FacetNormal(mesh)) / r**dim)
    assert integral(gap, sum(ufl.inner(miss, miss) for miss in misses) * gap.ds("rim")) < 1e-24
    assert integral(gap, gap.jacobian * gap.ds) == pytest.approx(2 * (dim - 1) * np.pi, rel=1e-7)


def test_every_function_on_a_circle():
    check_the_map_of_a_ball(disk())


@pytest.mark.slow
def test_every_function_however_the_mesh_is_shared():
    for dim, n in ((2, 8), (3, 4)):
        for ghosts in (GhostMode.none, GhostMode.shared_facet):
            check_the_map_of_a_ball(rounded(cube(dim, n, ghosts), dim))


def check_ranks_without_boundary_facets_or_without_cells():
    comm, whole = MPI.COMM_WORLD, dolfinx.mesh.create_rectangle
    serial = rounded(whole(MPI.COMM_SELF, [[-1, -1], [1, 1]], [8, 8]), 2).geometry
    cells, points = serial.dofmaps[0].astype(np.int64), serial.x[:, :2]
    inner = np.linalg.norm(points[cells], axis=2).max(axis=1) < 0.9
    owners = dolfinx.cpp.graph.AdjacencyList_int32(np.where(inner, 2, 1).astype(np.int32))
    if comm.rank:
        cells, points, owners = cells[:0], points[:0], type(owners)(np.zeros(0, np.int32))
    domain = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(2,)))
    mesh = dolfinx.mesh.create_mesh(comm, cells, domain, points, lambda *_: owners)
    assert comm.allgather(mesh.topology.index_map(2).size_local)[0] == 0
    check_the_map_of_a_ball(mesh)
    gap = cd.BoundaryMap(tagged(mesh, rim=everywhere), {"rim": CIRCLE})
    assert measure(gap, "rim") == pytest.approx(2 * np.pi, rel=1e-10)
    with pytest.raises(cd.InputError, match="too far"):
        cd.BoundaryMap(mesh, cd.Circle(center=(0, 0), radius=2))


def test_a_mesh_that_was_refined_without_its_shape():
    mesh = disk()
    for _ in range(3):
        mesh.topology.create_entities(1)
        mesh = dolfinx.mesh.refine(mesh)[0]
    assert volume(cd.BoundaryMap(mesh, CIRCLE)) == pytest.approx(np.pi, rel=1e-12)


def test_the_mesh_is_left_as_it_was():
    own = tagged(mesh := disk(), rim=everywhere)
    points, cells = mesh.geometry.x.copy(), mesh.geometry.dofmaps[0].copy()
    gap = cd.BoundaryMap(own, {"rim": cd.Circle(center=(0, 0), radius=1.005)})
    assert gap.mesh is mesh
    assert gap.facet_tags is own.facet_tags
    assert np.array_equal(points, mesh.geometry.x)
    assert np.array_equal(cells, mesh.geometry.dofmaps[0])


def hill():
    """A square, whose top is the curve y = 1 + cos(πx/2)/5."""
    own = tagged(cube(2, 8), top=lambda x: np.isclose(x[1], 1))
    x = own.mesh.geometry.x
    x[:, 1] += (1 + x[:, 1]) * np.cos(np.pi * x[:, 0] / 2) / 10
    return own, cd.LevelSet(formula="y - 1 - height*cos(pi*x/2)", bounds=BOUNDS)


@pytest.mark.parametrize("name", ["top", "1", 1])
def test_untagged_straight_facets_are_exact(name):
    own, top = hill()
    gap = cd.BoundaryMap(own, {name: top}, parameters={"height": 0.2})
    assert volume(gap) == pytest.approx(4 + 0.8 / np.pi, rel=1e-10)
    assert measure(gap) - measure(gap, name) == pytest.approx(6, rel=1e-12)


def test_a_users_own_measures_mix_with_the_maps():
    own, top = hill()
    gap = cd.BoundaryMap(own, {"top": top}, parameters={"height": 0.2})
    ds, x = ufl.ds(own.mesh, subdomain_data=own.facet_tags), ufl.SpatialCoordinate(own.mesh)
    terms = [
        gap.image[0] ** 3 * x[0] * gap.ds("top"),
        x[0] ** 4 * ds(1, degree=4),
        x[1] * ufl.ds(own.mesh),
        gap.distance * x[0] ** 2 * ds(1, degree=10),
        gap.jacobian * gap.ds(),
    ]
    apart = sum(integral(gap, term) for term in terms)
    assert integral(gap, sum(terms)) == pytest.approx(apart, rel=1e-13)


def test_shapes_that_meet_at_corners():
    """A disk cut by a square, with no vertex on either shape."""
    shapes = {"rim": CIRCLE, "cell": cd.Rectangle(min=(0, 0), max=(2, 2))}
    mesh = cd.make_mesh(cd.Case(domain="rim & cell", shape=shapes, mesh={"size": 0.2})).mesh
    mesh.geometry.x[:, :2] = 0.002 + 0.994 * mesh.geometry.x[:, :2]
    gap = cd.BoundaryMap(mesh, shapes)
    assert volume(gap) == pytest.approx(np.pi / 4, rel=1e-11)
    lengths = [measure(gap, name) for name in ("rim", "cell_left", "cell")]
    assert lengths == pytest.approx([np.pi / 2, 1, 2], rel=1e-11)


@pytest.mark.slow
def test_surfaces_that_meet_in_curved_edges():
    can = cd.Cylinder(start=(0, 0, -1), end=(0, 0, 1), radius=1)
    bare = rounded(cube(3, 6), 2)
    own = tagged(bare, side=everywhere, ends=lambda x: np.isclose(np.abs(x[2]), 1))
    tube = cd.LevelSet(formula="x^2 + y^2 - 1", bounds=[(-2, -2, -2), (2, 2, 2)])
    for gap in (
        cd.BoundaryMap(bare, {"can": can}),
        cd.BoundaryMap(own, {"side": tube, "ends": None}),
    ):
        assert volume(gap) == pytest.approx(2 * np.pi, rel=1e-8)
        assert measure(gap) == pytest.approx(6 * np.pi, rel=1e-8)


def polynomial(x, degree, shape):
    """A tensor of polynomials, for NumPy's points and for UFL's alike."""
    if shape:
        return [polynomial([x[0] + i, *x[1:]], degree, shape[1:]) for i in range(shape[0])]
    return (0.3 + x[0] - 0.7 * x[1] + 0.4 * x[-1]) ** degree


def check_taylor_is_exact(mesh, shape, family, degree, value_shape, order):
    gap, dim = cd.BoundaryMap(mesh, shape, 4), mesh.topology.dim
    blocked = (value_shape,) if family in ("Lagrange", "DG") and value_shape else ()
    u = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, (family, degree, *blocked)))
    u.interpolate(lambda x: np.reshape(polynomial(x[:dim], order, value_shape), (-1, x.shape[1])))
    wanted = ufl.as_tensor(polynomial(list(gap.image), order, value_shape))
    full, less = (gap.taylor(u, m) - wanted for m in (order + 1, order - 1))
    assert integral(gap, ufl.inner(full, full) * gap.ds) < 1e-24
    assert integral(gap, ufl.inner(less, less) * gap.ds) > 1e-14


@pytest.mark.parametrize(
    ("family", "degree", "shape", "order"),
    [("Lagrange", 3, (), 3), ("DG", 1, (2, 2), 1), ("BDM", 2, (2,), 2), ("N1curl", 2, (2,), 1)],
)
def test_taylor_extends_a_polynomial_exactly(family, degree, shape, order):
    check_taylor_is_exact(disk(4), CIRCLE, family, degree, shape, order)


@pytest.mark.slow
def test_taylor_extends_a_polynomial_exactly_in_3d():
    mesh, ball = rounded(cube(3, 4), 3), cd.Sphere(center=(0, 0, 0), radius=1)
    for family, degree, order in (("Lagrange", 2, 2), ("BDM", 1, 1), ("N1curl", 2, 1)):
        check_taylor_is_exact(mesh, ball, family, degree, (3,), order)


@pytest.mark.slow
@pytest.mark.parallel(3)
def test_on_three_ranks():
    check_ranks_without_boundary_facets_or_without_cells()
    test_every_function_however_the_mesh_is_shared()
    test_a_mesh_that_was_refined_without_its_shape()
    test_untagged_straight_facets_are_exact("top")
    test_a_users_own_measures_mix_with_the_maps()
    test_a_curve_is_straight_only_if_the_user_says_so()
    test_surfaces_that_meet_in_curved_edges()
    test_taylor_extends_a_polynomial_exactly_in_3d()
    gap = cd.BoundaryMap(mesh := disk(), CIRCLE)
    with pytest.raises(RuntimeError, match="JIT compilation"):  # on every rank, so none waits
        compiled(gap, gap.distance * ufl.ds(mesh, degree=4))


def test_taylor_of_mixed_arguments_and_of_constants():
    gap = cd.BoundaryMap(mesh := disk(4), CIRCLE, 4)
    parts = [basix.ufl.element(*e) for e in (("BDM", "triangle", 1), ("DG", "triangle", 0))]
    space = dolfinx.fem.functionspace(mesh, basix.ufl.mixed_element(parts))
    w = dolfinx.fem.Function(space)
    w.sub(0).interpolate(lambda x: x[:2])
    w.sub(1).interpolate(lambda x: 0 * x[0] + 3)
    (u, p), whole = ufl.TestFunctions(space), ufl.TestFunction(space)
    constants = gap.taylor(2, 2) * gap.taylor(dolfinx.fem.Constant(mesh, 5.0), 2)
    integrand = ufl.dot(gap.taylor(u, 2), gap.normal) + constants * gap.taylor(p, 2)
    form = (integrand + gap.taylor(whole, 2)[2]) * gap.jacobian * gap.ds
    vector = dolfinx.fem.assemble_vector(compiled(gap, form))
    assert vector.array @ w.x.array == pytest.approx(2 * np.pi * (1 + 30 + 3), rel=1e-4)


def test_data_with_derivatives_at_the_image():
    gap = cd.BoundaryMap(mesh := disk(), CIRCLE)
    x = ufl.SpatialCoordinate(mesh)
    flux = ufl.dot(gap.at_image(ufl.grad(ufl.dot(x, x) ** 2)), gap.normal)
    assert integral(gap, flux * gap.jacobian * gap.ds) == pytest.approx(8 * np.pi, rel=1e-11)


def halves():
    return tagged(disk(), south=everywhere, north=lambda x: x[1] > -1e-9)


@pytest.mark.parametrize(
    ("shapes", "message"),
    [
        ({"north": CIRCLE}, "tag 'south' has no shape"),
        ({"north": CIRCLE, "suoth": CIRCLE}, "'south' has no shape.*Did you mean 'suoth'"),
        ({"north": CIRCLE, "south": None, "well": CIRCLE}, "shape.well: no tag"),
        ({"north": CIRCLE, "south": None, "well": None}, "shape.well: no tag"),
        (cd.Circle(center=(0, 0), radius=1.2), "too far.* is 0.2 away"),
        (cd.Circle(center=(0, 0), radius=1e-3), "too far"),
        (cd.Rectangle(min=(-1, -1), max=(1, 1)), "too far"),
        (cd.LevelSet(formula="x^2 + y^2 + 1", bounds=BOUNDS), "too far"),
        (cd.Sphere(center=(0, 0, 0), radius=1), "not 2D"),
        (cd.Circle(center=(0, 0), radius="r"), "radius"),
        ("x^2 + y^2 - 1", "expected a table"),
    ],
)
def test_wrong_shapes_are_refused(shapes, message):
    with pytest.raises(cd.InputError, match=message):
        cd.BoundaryMap(halves(), shapes)


def test_a_small_error_in_a_radius_is_refused_on_a_fine_mesh():
    with pytest.raises(cd.InputError, match="too far"):
        cd.BoundaryMap(disk(64), cd.Circle(center=(0, 0), radius=1.004))


def test_a_curve_is_straight_only_if_the_user_says_so():
    own = tagged(disk(), north=lambda x: x[1] > -1e-9)
    with pytest.raises(cd.InputError, match=r"untagged boundary .* seems to be curved"):
        cd.BoundaryMap(own, {"north": CIRCLE})
    exact = cd.BoundaryMap(own, {"north": CIRCLE, "boundary": None})
    assert integral(exact, exact.distance * exact.ds("boundary")) == 0
    curved = cd.BoundaryMap(own, {"north": CIRCLE, "south": CIRCLE})
    assert measure(curved, "south") == pytest.approx(np.pi, rel=1e-10)


def test_another_quadrature_rule_is_refused():
    gap, other = (cd.BoundaryMap(mesh := disk(), CIRCLE, 6), cd.BoundaryMap(mesh, CIRCLE, 8))
    for options in ({"degree": 4}, {"metadata": {"quadrature_degree": 8}}, {"scheme": "GLL"}):
        with pytest.raises(cd.InputError, match="quadrature points of degree 6"):
            gap.ds("boundary", **options)
    measures = [ufl.ds(mesh, degree=4), gap.ds()(degree=12), other.ds()]
    measures.append(ufl.ds(mesh, degree=5, scheme="GLL"))  # which has as many points
    for ds in measures:
        with pytest.raises(cd.InputError, match="quadrature points of degree 6"):
            compiled(gap, gap.distance * ds)


def test_other_misuses_are_refused():
    gap = cd.BoundaryMap(own := halves(), CIRCLE)
    u = dolfinx.fem.Function(dolfinx.fem.functionspace(own.mesh, ("Lagrange", 1)))
    misuses = {
        "Did you mean 'north'": lambda: gap.ds("nort"),
        "called '7'": lambda: gap.ds(7),
        "m = -1": lambda: gap.taylor(u, -1),
        "Expected a UFL expression": lambda: gap.taylor(np.sin, 1),
        "Apply taylor first": lambda: gap.taylor(u * gap.normal, 1),
        "Use taylor": lambda: gap.at_image(u),
        "cannot be differentiated": lambda: compiled(gap, ufl.div(gap.image) * gap.ds),
        "not dS": lambda: compiled(gap, ufl.avg(gap.taylor(u, 1)) * ufl.dS(own.mesh, degree=10)),
        "quadrature_degree = 0": lambda: cd.BoundaryMap(own, CIRCLE, 0),
        "expected a DOLFINx mesh": lambda: cd.BoundaryMap("disk.msh", CIRCLE),
    }
    for message, misuse in misuses.items():
        with pytest.raises(cd.InputError, match=message):
            misuse()
