"""A case's shapes, and what it asks of the mesher."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np

from app.case.formulas.calculus import derivative
from app.case.formulas.fields import AXES, Field, scalar_field
from app.case.formulas.formula import Formula, evaluate, number, parse, resolve_parameters
from app.case.inputs.grids import grid_systems, jumps_of
from app.case.inputs.rows import Rows, rows_of
from app.case.inputs.surveys import Sourced, surveyed
from app.case.names import areas_of, check_drawn_names, check_stretches_and_barriers
from app.case.physics.assignment import conditioned
from app.case.physics.conditions import barrier_condition
from app.case.physics.model import reset_warnings
from app.case.schema import case as schema
from app.case.wells import refuse_nested_wells
from groundwork.arrays import Floats, length
from groundwork.errors import InputError
from groundwork.maps.systems import case_system, refuse_mixed_systems
from meshes.geometry import shapes
from meshes.geometry.booleans import names_in, parse_domain
from meshes.geometry.curves import SmoothCurve
from meshes.geometry.surfaces import LevelSet, differenced, twice_differenced
from meshes.sequence import Source
from meshes.serial import MeshRequest, Stretch
from meshes.sources.given.caller import OwnMesh

DIFFERENCE_STEP = 1e-3  # of a level set's bounds: sixth-order differences then leave about 1e-13
LEAST_GEOMETRY_DEGREE = 8  # which follows a circle of 24 facets to rounding
_SOLID = (schema.Sphere, schema.Ellipsoid, schema.Box, schema.Cylinder)


@dataclass(frozen=True)
class Geometry:
    """What the meshes are made from."""

    source: Source
    shapes: Sequence[shapes.Shape]
    request: MeshRequest


@dataclass(frozen=True)
class _Reader:
    """Evaluates the values of one table."""

    key: str
    parameters: Mapping[str, float]
    dim: int = 2

    def number(self, name: str, value: Any) -> float:
        return number(f"{self.key}.{name}", value, self.parameters)

    def positive(self, name: str, value: Any) -> float:
        if (result := self.number(name, value)) <= 0:
            raise InputError(f"{self.key}.{name} = {result:g}: it must be positive.")
        return result

    def point(self, name: str, values: Sequence[Any]) -> Floats:
        if len(values) != self.dim:
            raise InputError(f"{self.key}.{name}: expected {self.dim} numbers, not {len(values)}.")
        return np.array([self.number(name, value) for value in values])

    def span(self, names: tuple[str, str], *corners: Sequence[Any]) -> tuple[Floats, Floats]:
        low, high = map(self.point, names, corners)
        if (high <= low).any():
            raise InputError(
                f"{self.key}.{names[1]}: the shape is empty. "
                "Give its lowest corner (xmin, ymin) first, and then its highest (xmax, ymax)."
            )
        return low, high


def _level_set(field: Field, dim: int, extent: float) -> LevelSet:
    formula = field.definition
    if callable(formula):
        value, step = field.unchecked, DIFFERENCE_STEP * extent
        return LevelSet(value, differenced(value, step), twice_differenced(value, step))

    def table(formulas: list[Formula], points: Floats) -> Floats:
        known: dict[Formula, Any] = {}
        return np.stack([Field("", f).unchecked(points, known=known) for f in formulas], axis=-1)

    first = [derivative(formula, axis) for axis in AXES[:dim]]
    second = [derivative(slope, axis) for slope in first for axis in AXES[:dim]]
    return LevelSet(
        field.unchecked, lambda x: table(first, x), lambda x: table(second, x).reshape(-1, dim, dim)
    )


def _curve(read: _Reader, table: schema.Curve) -> SmoothCurve:
    jets = [[parse(f"{read.key}.{a}", getattr(table, a), read.parameters, ["t"]) for a in "xy"]]
    for _ in range(2):
        jets.append([derivative(formula, "t") for formula in jets[-1]])

    def jet(t: Floats, order: int) -> Floats:
        return np.stack([np.broadcast_to(evaluate(f, {"t": t}), t.shape) for f in jets[order]], -1)

    first, last = np.sort(read.point("t", table.t))
    return SmoothCurve(read.key, jet, np.linspace(first, last, 258))


def _shape(name: str, table: schema.AnyShape, parameters: Mapping[str, float]) -> shapes.Shape:
    dim = (
        len(table.bounds[0])
        if isinstance(table, schema.LevelSet)
        else 2 + isinstance(table, _SOLID)
    )
    read = _Reader(f"shape.{name}", parameters, dim)
    match table:
        case schema.Circle() | schema.Sphere():
            radii = np.full(dim, read.positive("radius", table.radius))
            return shapes.ellipsoid(name, read.point("center", table.center), radii)
        case schema.Ellipse() | schema.Ellipsoid():
            radii = read.point("radii", [read.positive("radii", r) for r in table.radii])
            angle = np.radians(read.number("angle", getattr(table, "angle", 0)))
            return shapes.ellipsoid(name, read.point("center", table.center), radii, angle)
        case schema.Rectangle() | schema.Box():
            return shapes.box(name, *read.span(("min", "max"), table.min, table.max))
        case schema.Cylinder():
            start, end = read.point("start", table.start), read.point("end", table.end)
            if length(end - start) == 0:
                raise InputError(f"{read.key}: the shape is empty, as 'start' and 'end' coincide.")
            return shapes.cylinder(name, start, end, read.positive("radius", table.radius))
        case schema.Curve():
            return shapes.enclosed(name, _curve(read, table))
        case schema.LevelSet():
            low, high = read.span(("bounds", "bounds"), *table.bounds)
            field = scalar_field(f"{read.key}.formula", table.formula, parameters, dim)
            return shapes.level_set(name, _level_set(field, dim, (high - low).max()), low, high)
    raise AssertionError(table)


def _shapes(
    case: schema.Case, row_sets: Mapping[str, Rows], parameters: Mapping[str, float]
) -> dict[str, shapes.Shape]:
    def build(name: str, table: schema.AnyShape) -> Sourced:
        if isinstance(table, schema.Polygon | schema.Outline | schema.Line):
            return surveyed(name, table, parameters, case.crs)
        return (
            row_sets[name].shape() if name in row_sets else Sourced(_shape(name, table, parameters))
        )

    sourced = [build(name, table) for name, table in case.shape.items()]
    if case.crs is None:
        systems = {f"shape.{each.shape.name}": each.system for each in sourced}
        refuse_mixed_systems(systems | grid_systems(case))
    return {each.shape.name: each.shape for each in sourced}


def geometry_of(case: schema.Case, own: OwnMesh | None = None) -> Geometry:
    """Build a case's shapes, and check the names that refer to them."""
    if case.crs is not None:
        case_system(case.crs)
    parameters, row_sets = resolve_parameters(case.parameters), rows_of(case)
    built = _shapes(case, row_sets, parameters)
    if len(by_dim := {len(shape.low): name for name, shape in built.items()}) > 1:
        raise InputError(f"shape.{by_dim[2]} is 2D and shape.{by_dim[3]} is 3D. Use one kind.")
    source: Source
    if own is not None:
        if case.domain is not None or case.mesh.file is not None:
            raise InputError("A mesh of one's own conflicts with 'domain' and 'mesh.file'.")
        source = own
    elif case.mesh.file is not None:
        source = Path(case.mesh.file)
    elif case.domain is None:
        raise InputError(
            "domain is missing. Name its shapes at the top of the case, as in "
            'domain = "rim - well", or give a mesh.file.'
        )
    else:
        source = parse_domain(case.domain, built)
        check_drawn_names(case, names_in(source), built)
        refuse_nested_wells(case, source, row_sets, built)
    check_stretches_and_barriers(case, built)

    read = _Reader("mesh", parameters)
    per_circle = read.number("per_circle", case.mesh.per_circle)
    if per_circle != 0 and not 3 <= per_circle <= 1e9:
        raise InputError(f"mesh.per_circle = {per_circle:g}: it must be 0, or from 3 to 1e9.")
    request = MeshRequest(
        size=None if case.mesh.size is None else read.positive("size", case.mesh.size),
        per_circle=per_circle,
        direct=case.mesh.direct,
        regions={
            name: number(f"region.{name}.priority", region.priority or 0, parameters)
            for name, region in case.region.items()
        },
        areas=areas_of(case),
        boundaries=conditioned(case, row_sets),
        barriers={name: barrier_condition(case, name, 3).kind.is_sealed for name in case.barrier},
        stretches=tuple(
            Stretch(name, b.within, b.of) for name, b in case.boundary.items() if b.within
        ),
        displacing=partial(reset_warnings, case),
        jumps=jumps_of(case),
        geometry_degree=max(LEAST_GEOMETRY_DEGREE, case.method.degree + 2),
    )
    return Geometry(source, list(built.values()), request)


def snap_of(case: schema.Case) -> float:
    """The distance within which shapes are made to coincide, or 0."""
    snap = number("mesh.snap", case.mesh.snap or 0, resolve_parameters(case.parameters))
    if snap < 0:
        raise InputError(f"mesh.snap = {snap:g}: it is a distance, and cannot be negative.")
    return snap


def layer_leakance(case: schema.Case, region: str, thickness: float) -> str:
    """The leakance of a thin layer of a region's material: a number, or else its formula."""
    own = case.region[region].permeability
    values = (case.flow.permeability if own is None else own, case.flow.viscosity)
    with suppress(InputError):  # they may vary
        if all(isinstance(value, int | float | str) for value in values):
            parameters = resolve_parameters(case.parameters)
            permeability, viscosity = (number("", cast(str, v), parameters) for v in values)
            if viscosity > 0:
                return f"{permeability / viscosity / thickness:.4g}"
    return f"the permeability across it / (viscosity × {thickness:.4g})"


def probes_of(case: schema.Case, dim: int) -> Floats:
    """The probes' positions, (n, d)."""
    read = _Reader("output", resolve_parameters(case.parameters), dim)
    return np.array([read.point("probes", point) for point in case.output.probes]).reshape(-1, dim)
