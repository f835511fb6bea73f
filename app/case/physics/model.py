"""A case's materials and boundary conditions, as functions of position."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from app.case.formulas.fields import Field, component, scalar_field
from app.case.formulas.formula import (
    PRESSURE,
    Formula,
    apply,
    number,
    resolve_parameters,
    substitute,
    with_pressure,
)
from app.case.inputs.grids import names_of
from app.case.inputs.rows import rows_of
from app.case.physics.assignment import boundary_tables, region_tables
from app.case.physics.conditions import (
    Condition,
    area_conditions,
    barrier_condition,
    boundary_condition,
    default_condition,
)
from app.case.physics.laws import MaterialLaws
from app.case.physics.materials import Material, Permeability, derive
from app.case.physics.periodic import Drive, drive_of, period_of
from app.case.physics.schedule import Schedule, schedule_of, time_names
from app.case.physics.solid import Solid, with_solid_left_out
from app.case.physics.water_table import Aquifer, Soil, water_table_of
from app.case.schema.case import MATERIAL_KEYS, Case, Region
from groundwork.arrays import Floats, Ints, Mask, groups
from groundwork.errors import InputError, suggestion

DIFFERENCE_STEP = 2e-3  # of the domain: sixth-order differences, taken twice, lose least here


@dataclass(frozen=True)
class Physics:
    """Everything about the flow that does not depend on the mesh."""

    materials: Sequence[Material]  # outside all regions, then in each
    body_force: Sequence[Field]
    conditions: Mapping[str, Condition]
    default: Condition  # for the boundaries that the case does not name
    drive: Drive | None = None  # of a periodic cell
    optional: Collection[str] = ()  # rows that share their shape's table, and may miss the domain
    areas: Mapping[str, Condition] = field(default_factory=dict)  # through which water leaks
    schedule: Schedule | None = None  # of a transient case
    laws: Sequence[MaterialLaws] = ()  # by material, if any data depend on the pressure

    @cached_property
    def timed(self) -> frozenset[str]:
        """The variables by which the data change in time."""
        data = [material.source for material in self.materials]
        data += [own.material.source for own in self.laws]
        data += [f for own in (*self.conditions.values(), *self.areas.values()) for f in own.data]
        return frozenset().union(*(own.timed for own in data))

    def at(self, time: float) -> "Physics":
        """The physics with the data of one time."""
        assert self.schedule is not None
        values = {k: float(v) for k, v in self.schedule.variables(time, self.timed).items()}
        return replace(
            self,
            materials=[replace(own, source=own.source.at(values)) for own in self.materials],
            conditions={name: own.at(values) for name, own in self.conditions.items()},
            areas={name: own.at(values) for name, own in self.areas.items()},
            laws=[own.at(values) for own in self.laws],
        )

    @property
    def has_exact(self) -> bool:
        return self.materials[0].exact is not None

    @property
    def has_body_force(self) -> bool:
        return any(own.constant != 0 for own in self.body_force)

    @property
    def is_isotropic(self) -> bool:
        return all(material.permeability.isotropic for material in self.materials)

    @property
    def fields(self) -> list[Field]:
        """All data that may vary with the position alone."""
        fields = [f for m in self.materials for row in m.permeability.rows for f in row]
        fields += [*self.body_force, *(material.source for material in self.materials)]
        fields += [material.porosity for material in self.materials]
        for condition in self.conditions.values():
            value = None if condition.kind.fixes_flux else condition.value
            fields += filter(None, [condition.leakance, value])
        return fields

    def on(self, names: Sequence[str], aliases: Mapping[str, str]) -> list[Condition]:
        """The conditions on a mesh's boundaries. The case may call one by its number."""
        keys: dict[str, str] = {}
        for key in self.conditions:
            name = key if key in names else aliases.get(key, key)
            if name not in names and key not in self.optional:
                raise unknown_boundary(key, names)
            if keys.setdefault(name, key) != key:
                raise InputError(f"boundary.{key} and boundary.{keys[name]} are the same group.")
        return [self.conditions[keys[name]] if name in keys else self.default for name in names]


def unknown_boundary(key: str, names: Sequence[str]) -> InputError:
    """The refusal of a condition that would apply nowhere."""
    sides = [name for name in names if name.startswith(f"{key}_")]
    hint = f"Its sides are {', '.join(sides)}." if sides else suggestion(key, names)
    return InputError(
        f"boundary.{key}: no part of the boundary has that name. It may be misspelt, cut away, or "
        f"inside the domain. {hint}"
    )


def reset_warnings(case: Case, inner: str, outer: str) -> list[str]:
    """Warnings for the data of one region that another inside it leaves to [flow]."""

    def meaning(value: object) -> object:
        if not isinstance(value, str):
            return value
        try:
            return number("", value, resolve_parameters(case.parameters))
        except InputError:  # it varies
            return value

    return [
        f"region.{inner} gives no {key}, so it takes flow.{key}, and not that of region.{outer} "
        f"round it. Set region.{inner}.{key} to the value that is meant."
        for key in MATERIAL_KEYS
        if getattr(case.region[inner], key) is None
        and (around := getattr(case.region[outer], key)) is not None
        and meaning(around) != meaning(getattr(case.flow, key))
    ]


def _body_force(case: Case, names: Mapping[str, Formula], dim: int) -> list[Field]:
    force, key = case.flow.body_force or [0] * dim, "flow.body_force"
    if callable(force):
        return [component(key, force, (axis,)) for axis in range(dim)]
    if len(force) != dim:
        raise InputError(f"{key}: it needs {dim} components, as the domain is {dim}D.")
    return [scalar_field(key, entry, names, dim) for entry in force]


def _laws(
    case: Case, name: str, region: Region, names: Mapping[str, Formula], viscosity: Field, dim: int
) -> MaterialLaws:
    """A region's material and water table. What its table leaves out comes from [flow]."""

    def given(key: str) -> tuple[str, object]:
        own = getattr(region, key)
        return (f"flow.{key}", getattr(case.flow, key)) if own is None else (f"{name}.{key}", own)

    if case.exact is None and region.exact_pressure is not None:
        raise InputError(f"{name}.exact_pressure needs an [exact] pressure for the rest.")
    permeability = Permeability.of(*given("permeability"), with_pressure(names), dim)
    source, storage = (
        scalar_field(*given(key), with_pressure(names), dim) for key in ("source", "storage")
    )
    porosity = scalar_field(*given("porosity"), names, dim)
    material = Material(dim, permeability, viscosity, source, None, porosity, storage)
    return MaterialLaws(material, water_table_of(given, names, dim))


def _at_exact(laws: MaterialLaws, pressure: Field) -> tuple[Permeability, Field]:
    """The permeability and the viscosity that go with a known pressure. An aquifer must be wet."""
    permeability, viscosity = laws.material.permeability, laws.material.viscosity
    if not laws.resists:
        return permeability, viscosity

    def formula(field: Field) -> Formula:
        if callable(field.definition):
            raise InputError(f"{field.key} must be a formula, as [exact] meets a nonlinear law.")
        return field.definition

    def known(field: Field) -> Field:
        return Field(field.key, substitute(formula(field), {PRESSURE: formula(pressure)}))

    viscosity = known(viscosity)
    if isinstance(aquifer := laws.water_table, Aquifer):
        head = formula(pressure)
        head = head if aquifer.top is None else apply("min", head, formula(aquifer.top))
        thickness = apply("-", head, formula(aquifer.base))
        viscosity = Field(viscosity.key, apply("/", formula(viscosity), thickness))
    rows = [list(map(known, row)) for row in permeability.rows]
    return replace(permeability, rows=rows), viscosity


def _with_exact_solution(
    laws: MaterialLaws, pressure: Field, body_force: Sequence[Field], extent: float
) -> MaterialLaws:
    """The material with a known pressure, and the source that follows from it."""
    material = laws.material
    if material.source.constant != 0:
        raise InputError(f"{material.source.key} conflicts with [exact], which gives the source.")
    exact = derive(pressure, *_at_exact(laws, pressure), body_force, DIFFERENCE_STEP * extent)
    return replace(laws, material=replace(material, source=exact.source, exact=exact))


def _check_nonlinear(case: Case, physics: Physics) -> None:
    """Refuse what cannot go with data that depend on the pressure."""
    if case.periodic is not None:
        raise InputError(
            "[periodic] conflicts with data that depend on the pressure, which has no level in a "
            "periodic cell. Remove one of them."
        )
    conflicts = {
        "[time]": (case.time is not None, "a soil's water content in time is not modelled"),
        "[exact]": (case.exact is not None, "write the curve as a permeability in p instead"),
        "flow.body_force": (
            physics.has_body_force,
            "the pressure is a head, and has gravity in it",
        ),
    }
    for key, (present, cause) in conflicts.items():
        if present and any(isinstance(own.water_table, Soil) for own in physics.laws):
            raise InputError(f"flow.soil and {key} conflict: {cause}.")


def _check_transient(physics: Physics, schedule: Schedule) -> None:
    """Refuse a case without storage, and one whose matrix would change in time."""
    conditions = [*physics.conditions.values(), *physics.areas.values()]
    fixed = [schedule.initial, *physics.body_force, *(own.leakance for own in conditions)]
    fixed += [own.exchange.leakance for own in conditions if own.exchange]
    for material in (*physics.materials, *(own.material for own in physics.laws)):
        fixed += [*material.coefficients, material.porosity, material.storage]
    fixed += [f for own in physics.laws if own.water_table for f in own.water_table.fields]
    for own in fixed:
        if own is not None and own.timed:
            raise InputError(
                f"{own.key} cannot depend on {min(own.timed)}. Only sources, pressures, fluxes "
                "and rates may change in time."
            )
    if unknown := physics.timed - {"t", *schedule.series}:
        raise InputError(
            f"series.{min(unknown)} has a column for each well, so only their table can use it. "
            "Choose one with 'column'."
        )
    in_rock = any(material.storage.constant != 0 for material in physics.materials)
    if not in_rock and not any(own.storage for own in conditions):
        raise InputError(
            "flow.storage is missing or 0, so nothing would depend on the past. Give the storage "
            "coefficient, or an unconfined aquifer's specific_yield, or remove [time]."
        )


def physics_of(case: Case, dim: int, extent: float) -> Physics:
    """Parse a case's data for a domain of a given dimension and rough size."""
    names, row_sets = names_of(case, dim) | time_names(case), rows_of(case, period_of(case))
    body_force = _body_force(case, names, dim)
    viscosity = scalar_field("flow.viscosity", case.flow.viscosity, with_pressure(names), dim)

    laws = []
    regions = {f"region.{n}": table for n, table in region_tables(case, row_sets, names).items()}
    for name, region in ({"flow": Region()} | regions).items():
        own = _laws(case, name, region, names, viscosity, dim)
        if not own.has_formula:
            own = replace(own, material=with_solid_left_out(own.material))
        if case.exact is not None:
            given = ("exact.pressure", case.exact.pressure)
            if region.exact_pressure is not None:
                given = (f"{name}.exact_pressure", region.exact_pressure)
            pressure = scalar_field(*given, names, dim)
            own = _with_exact_solution(own, pressure, body_force, extent)
        laws.append(own)

    tables = boundary_tables(case, row_sets, names)
    conditions = {name: boundary_condition(case, own, names, dim) for name, own in tables.items()}
    conditions |= {name: barrier_condition(case, name, dim) for name in case.barrier}
    physics = Physics(
        materials=[own.linear_part() for own in laws],
        body_force=body_force,
        conditions=conditions,
        default=default_condition(case),
        drive=drive_of(case, viscosity),
        areas=area_conditions(case, names, dim),
        optional={name for name, own in tables.items() if own.owner != name and case.domain},
        schedule=schedule_of(case, names, dim),
    )
    switches = any(own.exchange for own in (*conditions.values(), *physics.areas.values()))
    if switches or not all(own.is_linear(case.time is not None) for own in laws):
        physics = replace(physics, laws=laws)
        _check_nonlinear(case, physics)
    if physics.schedule is not None:
        _check_transient(physics, physics.schedule)
    return physics


def in_solid(case: Case, points: Floats, region: Ints) -> Mask:
    """Whether each of some points, in the given regions, is in a solid cell of a grid."""
    materials, inside = (
        physics_of(case, points.shape[1], 1.0).materials,
        np.zeros(len(points), bool),
    )
    for index, rows in groups(region):
        if solid := Solid.of(materials[index].permeability):
            inside[rows] = solid.contains(points[rows])
    return inside
