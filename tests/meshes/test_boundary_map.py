import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ellipe

import curved_darcy as cd
from groundwork.arrays import dot, length
from groundwork.simplex import measure, quadrature
from tests.support import ball, flower, mesh_of


def mapped(case):
    mesh = mesh_of(case)
    return mesh, mesh.boundary_map(quadrature(mesh.dim - 1, 14)[0])


def measures(case):
    """The true domain's volume, and each boundary's measure."""
    mesh, at = mapped(case)
    weights = measure(at.facets)[:, None] * quadrature(mesh.dim - 1, 14)[1]
    gaps = sum(w * (at.swept(t) * weights).sum() for (t,), w in zip(*quadrature(1, 3), strict=True))
    sizes, name = (at.jacobian * weights).sum(axis=1), mesh.atlas.name[mesh.sides.patch]
    return mesh.volumes.sum() + gaps, {
        n: sizes[name == i].sum() for i, n in enumerate(mesh.atlas.names)
    }


def test_the_ring_has_its_closed_form():
    _, at = mapped(cd.load("ring"))
    r = length(at.points)
    radius, radial = np.where(r > 0.75, 1, 0.5), at.points / r[..., None]
    assert np.allclose(at.distance, np.abs(radius - r), rtol=0, atol=1e-15)
    assert np.allclose(at.direction, radial, rtol=0, atol=1e-10)  # on the hole too
    assert np.allclose(at.normal, np.sign(r - 0.75)[..., None] * radial, rtol=0, atol=1e-14)
    slant = np.abs(dot(radial, at.facet_normal[:, None]))
    assert np.allclose(at.jacobian, radius / r * slant, rtol=0, atol=1e-13)


def test_the_gap_is_second_order_and_the_normal_first():
    gaps, tilts, sizes = [], [], (0.1, 0.05, 0.025)
    for size in sizes:
        case = cd.Case(domain="s", shape={"s": flower()}, mesh={"size": size, "per_circle": 0})
        at = mapped(case)[1]
        gaps.append(at.distance.max())
        tilts.append(length(at.normal - at.facet_normal[:, None]).max())
    assert np.log2(np.divide(gaps[:-1], gaps[1:])) == pytest.approx([2, 2], abs=0.1)
    assert np.log2(np.divide(tilts[:-1], tilts[1:])) == pytest.approx([1, 1], abs=0.1)
    curvature = (1.15 + 0.15 * 9) / 1.15**2  # at a petal's tip
    assert gaps[-1] == pytest.approx(curvature * sizes[-1] ** 2 / 8, rel=0.05)


@pytest.mark.slow
@settings(max_examples=12)
@given(
    amplitudes=st.lists(st.floats(-0.12, 0.12), min_size=3, max_size=3),
    phase=st.floats(0, 6),
    implicit=st.booleans(),
)
def test_random_star_shaped_domains(amplitudes, phase, implicit):
    def radius(t):
        return (
            "(1"
            + "".join(f" + {a}*cos({n}*{t} + {phase})" for n, a in enumerate(amplitudes, 2))
            + ")"
        )

    shape = cd.Curve(x=f"{radius('t')}*cos(t)", y=f"{radius('t')}*sin(t)", t=[0, "2*pi"])
    if implicit:
        shape = cd.LevelSet(
            formula=f"hypot(x, y) - {radius('atan2(y, x)')}", bounds=[[-2, -2], [2, 2]]
        )
    case = cd.Case(domain="s", shape={"s": shape}, mesh={"size": 0.2})
    at = mapped(case)[1]
    t = np.arctan2(at.images[..., 1], at.images[..., 0])
    r = 1 + sum(a * np.cos(n * t + phase) for n, a in enumerate(amplitudes, 2))
    slope = sum(-n * a * np.sin(n * t + phase) for n, a in enumerate(amplitudes, 2))
    tangent = np.stack([slope * np.cos(t) - r * np.sin(t), slope * np.sin(t) + r * np.cos(t)], -1)
    assert np.abs(length(at.images) - r).max() < 1e-13
    assert np.abs(dot(at.normal, tangent)).max() < 1e-11
    assert np.abs(dot(at.offset, tangent)).max() < 1e-13
    assert measures(case)[0] == pytest.approx(
        np.pi * (1 + np.square(amplitudes).sum() / 2), rel=1e-10
    )


@pytest.mark.slow
def test_facets_keep_to_their_own_side_of_a_thin_gap():
    """The two disks of one formula are closer to each other than to their own facets."""
    formula = "min(hypot(x - 1.004, y), hypot(x + 1.004, y)) - 1"
    outer = {
        "type": "level_set",
        "formula": "(hypot(x, y) - 1)*(hypot(x, y) - 1.008)",
        "bounds": [[-1.1, -1.1], [1.1, 1.1]],
    }
    volume, sizes = measures(cd.Case(domain="s", shape={"s": outer}, mesh={"size": 0.3}))
    assert volume == pytest.approx(np.pi * (1.008**2 - 1), rel=1e-9)
    assert sizes["s"] == pytest.approx(2 * np.pi * 2.008, rel=1e-12)
    pair = cd.LevelSet(formula=formula, bounds=[[-2.2, -1.2], [2.2, 1.2]])
    assert measures(cd.Case(domain="s", shape={"s": pair}))[0] == pytest.approx(
        2 * np.pi, rel=1e-12
    )


def test_a_gap_finer_than_the_level_sets_grid_is_refused():
    formula = "min(hypot(x - 1.002, y), hypot(x + 1.002, y)) - 1"
    pair = cd.LevelSet(formula=formula, bounds=[[-2.2, -1.2], [2.2, 1.2]])
    with pytest.raises(cd.InputError, match="finest details"):
        mesh_of(cd.Case(domain="s", shape={"s": pair}))


def test_corners_where_shapes_meet():
    shapes = {"a": ball([-0.5, 0], 1), "b": ball([0.5, 0], 1)}
    lens = 2 * np.pi / 3 - np.sqrt(3) / 2
    for domain, area, arc in (("a & b", lens, 1), ("a | b", 2 * np.pi - lens, 2)):
        volume, sizes = measures(cd.Case(domain=domain, shape=shapes))
        assert volume == pytest.approx(area, rel=1e-13)
        assert sizes == pytest.approx(dict.fromkeys("ab", arc * 2 * np.pi / 3), rel=1e-13)


def test_a_turned_ellipse():
    shape = cd.Ellipse(center=[3, 1], radii=[1, 2], angle=30)
    volume, sizes = measures(cd.Case(domain="s", shape={"s": shape}))
    assert (volume, sizes["s"]) == pytest.approx((2 * np.pi, 8 * ellipe(0.75)), rel=1e-12)


@pytest.mark.parametrize("refine", [0, 1])
def test_a_cylinder_is_covered_up_to_its_rims(refine):
    shape = cd.Cylinder(start=[0, 0, 0], end=[0.6, 0, 0.8], radius=0.5)
    mesh = {"size": 0.3, "per_circle": 12, "refine": refine}
    volume, sizes = measures(cd.Case(domain="c", shape={"c": shape}, mesh=mesh))
    assert volume == pytest.approx(np.pi / 4, rel=1e-9)
    assert sizes == pytest.approx(
        {"c_side": np.pi, "c_start": np.pi / 4, "c_end": np.pi / 4}, rel=1e-8
    )


def test_an_edge_between_two_spheres():
    shapes = {"a": ball([-0.5, 0, 0], 1), "b": ball([0.5, 0, 0], 1)}
    volume, sizes = measures(
        cd.Case(domain="a & b", shape=shapes, mesh={"size": 0.3, "per_circle": 0})
    )
    assert volume == pytest.approx(5 * np.pi / 12, rel=1e-9)
    assert sizes == pytest.approx({"a": np.pi, "b": np.pi}, rel=1e-8)


def test_a_level_set_in_3d_as_a_hole():
    shapes = {
        "box": cd.Box(min=[-2, -2, -1], max=[2, 2, 1]),
        "ring": cd.LevelSet(
            formula="(hypot(x, y) - 1)^2 + z^2 - 0.4^2", bounds=[[-2, -2, -1], [2, 2, 1]]
        ),
    }
    volume, sizes = measures(
        cd.Case(domain="box - ring", shape=shapes, mesh={"size": 0.6, "per_circle": 10})
    )
    assert volume == pytest.approx(32 - 2 * np.pi**2 * 0.16, rel=1e-9)
    assert sizes["ring"] == pytest.approx(4 * np.pi**2 * 0.4, rel=1e-8)


def test_refinement_puts_new_vertices_on_the_curve():
    coarse, (fine, at) = mesh_of(cd.load("disk")), mapped(cd.load("disk", {"mesh.refine": 2}))
    assert (fine.total_count, fine.size) == (16 * coarse.total_count, coarse.size / 4)
    assert np.abs(length(at.facets) - 1).max() < 1e-15
    assert at.distance.max() < 1.01 * fine.size**2 / 8


def test_a_point_that_does_not_converge_is_named():
    """The level set is sound at the square's corners, and undefined between them."""
    from mpi4py import MPI

    import dolfinx

    grid = dolfinx.mesh.create_rectangle(MPI.COMM_WORLD, [[-1, -1], [1, 1]], [1, 1])
    shape = cd.LevelSet(formula="x^2 + y^2 - 2 + 1e-9*sqrt(1.1 - x)", bounds=[[-2, -2], [2, 2]])
    with pytest.raises(cd.InputError, match=r"'boundary'.*did not converge from \(1, "):
        cd.solve(cd.Case(shape={"boundary": shape}), mesh=cd.OwnMesh(grid))
