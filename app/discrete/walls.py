"""The data on the sides that face a boundary, a line or a curved interface."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from app.case.physics.conditions import INTERFACE, UNCORRECTED, Condition, Kind, kinds_of
from app.case.physics.model import Physics
from app.case.schema.case import Method
from app.discrete.element import Element
from app.discrete.subdivision import Subdivided
from groundwork.arrays import Floats, Ints, Mask, groups
from groundwork.errors import InputError, place
from groundwork.simplex import edges, inverse, measure, quadrature
from meshes.boundary.boundary_map import SampledMap
from meshes.distributed import FlowMesh


@dataclass(frozen=True)
class WallData:
    """Values at the facet rule's points, as (side, point, ...), named as in `forms`."""

    map: SampledMap  # the true one, with or without the correction
    name: Ints  # each side's boundary or line, or -1 on an interface
    kind: Kind  # with a mask for each question
    line: Mask  # whether it is on a river or a barrier
    counted: Mask  # whether it carries its facet's data and equation, as one of two sides does
    weights: Floats  # of the quadrature on the straight facet
    offset: Floats
    normal: Floats
    jacobian: Floats
    moments: Floats
    body_drop: Floats
    flux: Floats
    pressure: Floats
    leakance: Floats
    barrier_resistance: Floats  # 1/2a: half of a leaky barrier's
    ramp: Floats  # in a periodic cell, what the mean gradient adds to a given or a well's pressure
    gap_source: Floats  # ∫f across the gap, per unit of facet
    subdivided: Subdivided

    def over_sides(self, values: Floats) -> Floats:
        """Each side's integral of values (side, point) over its straight facet."""
        return (self.weights * values).sum(axis=1)

    @property
    def slope(self) -> Floats:
        return self.slope_of(slice(None))

    def slope_of(self, sides: Ints | slice) -> Floats:
        """The gradient of δ_h ν_h along the facets, (side, point, component, direction)."""
        spans = edges(self.map.facets[sides])
        frames = np.concatenate([spans, self.map.facet_normal[sides, None]], axis=1)
        changes = self.map.tangents[sides] - spans[:, None]
        return np.einsum("nqai,nja->nqij", changes, inverse(frames)[:, :, :-1])

    @property
    def true_weights(self) -> Floats:
        """The weights of the quadrature on the true surface."""
        return self.weights * self.map.jacobian

    @cached_property
    def scheme_weights(self) -> Floats:
        """The weights with the scheme's J: the true ones, unless the correction is off."""
        return self.weights * self.jacobian

    @cached_property
    def resistance(self) -> Floats:
        """1/α on leaky boundaries, and else zero."""
        leaks = (self.leakance > 0) & self.kind.has_leakance[:, None]
        return np.divide(1, self.leakance, out=np.zeros_like(self.leakance), where=leaks)


def sample_walls(
    mesh: FlowMesh,
    physics: Physics,
    conditions: Sequence[Condition],
    element: Element,
    method: Method,
) -> WallData:
    """Evaluate the boundary map and the conditions on this rank's sides."""
    points, weights = element.facet_rule
    true = mesh.boundary_map(points)
    name, region = mesh.atlas.name[mesh.sides.patch], mesh.region[mesh.sides.cell]
    interface = INTERFACE if method.scheme == "multiplier" and method.correction else UNCORRECTED
    kind = kinds_of(conditions, name, interface)

    offset, normal, jacobian = true.offset, true.normal, true.jacobian
    if not method.correction:
        offset, jacobian = np.zeros_like(offset), np.ones_like(jacobian)
        normal = np.broadcast_to(true.facet_normal[:, None], offset.shape)

    moments, body_drop = _across_gaps(physics, region, true.points, offset, method)
    flux, pressure, leakance = given_values(physics, conditions, region, name, true)
    counted = (mesh.sides.back == 0) | kind.is_sealed
    barrier, barrier_resistance = kind.has_resistance, np.zeros_like(leakance)
    barrier_resistance[barrier] = 0.5 / leakance[barrier]
    flux[~counted], leakance[~counted | barrier] = 0, 0
    area = measure(true.facets)[:, None] * weights
    return WallData(
        map=true,
        name=name,
        kind=kind,
        line=mesh.atlas.inner[mesh.sides.patch] & (name >= 0),
        counted=counted,
        weights=area,
        offset=offset,
        normal=normal,
        jacobian=jacobian,
        moments=moments,
        body_drop=body_drop,
        flux=flux,
        pressure=pressure,
        leakance=leakance,
        ramp=np.zeros_like(pressure),
        barrier_resistance=barrier_resistance,
        gap_source=swept_source(physics, region, true, method.degree),
        subdivided=Subdivided.none(),
    )


def across_gap(degree: int) -> Iterator[tuple[float, float]]:
    """Quadrature along the way from x to ρ(x)."""
    points, weights = quadrature(1, degree + 4)
    return zip(points[:, 0], weights, strict=True)


def _across_gaps(
    physics: Physics, region: Ints, points: Floats, offset: Floats, method: Method
) -> tuple[Floats, Floats]:
    """The moments of R and the integral of b that make up the pressure drop I."""
    powers = np.arange(method.order + 1)[:, None]
    moments = np.zeros((*points.shape[:2], len(powers), points.shape[2]))
    for index, rows in groups(region):
        material = physics.materials[index]
        if material.uniform:
            drag = offset[rows] @ material.uniform_resistivity
            moments[rows] = drag[:, :, None] / (powers + 1)
            continue
        # Without a gap R is not needed, and on a grid's line it might be the outer cell's.
        rows = rows[offset[rows].any(axis=(1, 2))]
        for tau, weight in across_gap(method.degree) if len(rows) else ():
            resistivity = material.resistivity(points[rows] + tau * offset[rows])
            moments[rows] += weight * tau**powers * (offset[rows, :, None] @ resistivity)
    body_drop = np.zeros(points.shape[:2])
    for tau, weight in across_gap(method.degree) if physics.has_body_force else ():
        for axis, force in enumerate(physics.body_force):
            body_drop += weight * force(points + tau * offset) * offset[..., axis]
    return moments, body_drop


def swept_source(physics: Physics, region: Ints, true: SampledMap, degree: int) -> Floats:
    """∫f across the gap, per unit of facet. It counts against a cell that overhangs its region."""
    swept = np.zeros_like(true.jacobian)
    for index, rows in groups(region):
        source = physics.materials[index].source
        rows = rows[true.offset[rows].any(axis=(1, 2))]
        for tau, weight in across_gap(degree) if source.constant != 0 else ():
            values = source.integrand(true.points[rows] + tau * true.offset[rows])
            swept[rows] += weight * values * true.swept(tau)[rows]
    return swept


def pressure_offsets(conditions: Sequence[Condition], name: Ints) -> Floats:
    """The constant term of each side's given pressure, which is kept apart to lose no digits."""
    return np.append([condition.offset for condition in conditions], 0.0)[name]


class GivenValues(NamedTuple):
    """The data on the true boundary, as (side, point). Each is zero where it is not given.

    The pressure is without its `pressure_offsets`.
    """

    flux: Floats
    pressure: Floats
    leakance: Floats


def given_values(
    physics: Physics,
    conditions: Sequence[Condition],
    region: Ints,
    name: Ints,
    true: SampledMap,
    sampled: bool = False,
) -> GivenValues:
    """Evaluate the conditions at the images of the sides' points.

    Points that are only `sampled`, and not the scheme's own, may hit a singularity of the data.
    """
    flux, pressure, leakance = np.zeros((3, *true.jacobian.shape))
    outer, images = np.flatnonzero(name >= 0), true.images
    for key, rows in groups(region[outer] * len(conditions) + name[outer]):
        exact = physics.materials[key // len(conditions)].exact
        condition, sides = conditions[key % len(conditions)], outer[rows]
        x, outward, value = images[sides], true.normal[sides], condition.varying
        if value is None:
            assert exact is not None
            value = exact.flux if condition.kind.fixes_flux else exact.pressure
        evaluate = value.sampled if sampled else value.integrand
        if condition.kind.fixes_flux:
            flux[sides] = evaluate(x, outward)
        else:
            pressure[sides] = evaluate(x, outward if value.grids else None)
        if condition.leakance is not None:
            leakance[sides] = values = condition.leakance.on_wall(x, outward)
            if (values <= 0).any():
                where = place(x[values <= 0][0])
                raise InputError(f"{condition.leakance.key} is not positive at {where}.")
    return GivenValues(flux, pressure, leakance)
