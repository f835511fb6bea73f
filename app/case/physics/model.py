"""A case's materials and boundary conditions, as functions of position."""

import enum
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from app.case.formulas.fields import Field, component, scalar_field
from app.case.formulas.formula import number, resolve_parameters
from app.case.inputs.grids import names_of
from app.case.inputs.rows import rows_of
from app.case.physics.assignment import Assigned, boundary_tables, region_tables
from app.case.physics.materials import Material, Permeability, derive
from app.case.physics.periodic import Drive, drive_of, period_of
from app.case.schema.case import Case, Region
from groundwork.errors import InputError, suggestion

EXACT = "exact"
DIFFERENCE_STEP = 2e-3  # of the domain: sixth-order differences, taken twice, lose least here


class Kind(enum.IntEnum):
    """What holds on a side."""

    FLUX = 0
    PRESSURE = 1
    LEAKY = 2
    RATE = 3
    INTERFACE = 4
    PLAIN = 5  # an interface that the scheme leaves uncorrected
    TIGHT = 6  # a barrier that nothing crosses
    BARRIER = 7  # a leaky one


@dataclass(frozen=True)
class Condition:
    """A boundary's condition. `value` is its flux or pressure; None takes the exact one."""

    kind: Kind
    value: Field | None
    leakance: Field | None = None
    rate: float = 0.0

    @property
    def bars_the_way(self) -> bool:
        """Whether it is a barrier's."""
        return self.kind in (Kind.TIGHT, Kind.BARRIER)

    def __str__(self) -> str:
        if self.bars_the_way:
            return "tight barrier" if self.kind == Kind.TIGHT else "leaky barrier"
        if self.kind == Kind.FLUX and self.value is not None and self.value.constant == 0:
            return "no flow"
        return f"{self.kind.name.lower()}{' (exact)' if self.value is None else ''}"


@dataclass(frozen=True)
class Physics:
    """Everything about the flow that does not depend on the mesh."""

    materials: Sequence[Material]  # outside all regions, then in each
    body_force: Sequence[Field]
    conditions: Mapping[str, Condition]
    default: Condition  # for the boundaries that the case does not name
    drive: Drive | None = None  # of a periodic cell
    optional: Collection[str] = ()  # rows that share their shape's table, and may miss the domain

    @property
    def has_exact(self) -> bool:
        return self.materials[0].exact is not None

    @property
    def has_body_force(self) -> bool:
        return any(field.constant != 0 for field in self.body_force)

    @property
    def fields(self) -> list[Field]:
        """All data that may vary with the position alone."""
        fields = [f for m in self.materials for row in m.permeability.rows for f in row]
        fields += [*self.body_force, *(material.source for material in self.materials)]
        fields += [material.porosity for material in self.materials]
        for condition in self.conditions.values():
            value = None if condition.kind == Kind.FLUX else condition.value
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
        for key in ("permeability", "source", "porosity")
        if getattr(case.region[inner], key) is None
        and (around := getattr(case.region[outer], key)) is not None
        and meaning(around) != meaning(getattr(case.flow, key))
    ]


def barrier_condition(case: Case, name: str, dim: int) -> Condition:
    """A barrier's condition. A leakance of zero makes it tight."""
    key, parameters = f"barrier.{name}", resolve_parameters(case.parameters)
    leakance = scalar_field(f"{key}.leakance", case.barrier[name].leakance or 0, parameters, dim)
    if leakance.constant == 0:
        return Condition(Kind.TIGHT, Field(key, 0.0))
    return Condition(Kind.BARRIER, Field(key, 0.0), leakance)


def physics_of(case: Case, dim: int, extent: float) -> Physics:
    """Parse a case's data for a domain of a given dimension and rough size."""
    parameters = names_of(case, dim)
    force, key = case.flow.body_force or [0] * dim, "flow.body_force"
    if callable(force):
        body_force = [component(key, force, (axis,)) for axis in range(dim)]
    elif len(force) != dim:
        raise InputError(f"{key}: it needs {dim} components, as the domain is {dim}D.")
    else:
        body_force = [scalar_field(key, entry, parameters, dim) for entry in force]
    viscosity = scalar_field("flow.viscosity", case.flow.viscosity, parameters, dim)

    def material(name: str, region: Region) -> Material:
        def either(key: str) -> tuple[str, object]:
            own = getattr(region, key)
            return (
                (f"flow.{key}", getattr(case.flow, key)) if own is None else (f"{name}.{key}", own)
            )

        permeability = Permeability.of(*either("permeability"), parameters, dim)
        source = scalar_field(*either("source"), parameters, dim)
        porosity = scalar_field(*either("porosity"), parameters, dim)
        if case.exact is None:
            if region.exact_pressure is not None:
                raise InputError(f"{name}.exact_pressure needs an [exact] pressure for the rest.")
            return Material(dim, permeability, viscosity, source, None, porosity)
        if source.constant != 0:
            raise InputError(f"{source.key} conflicts with [exact], which gives the source.")
        given = ("exact.pressure", case.exact.pressure)
        if region.exact_pressure is not None:
            given = (f"{name}.exact_pressure", region.exact_pressure)
        pressure = scalar_field(*given, parameters, dim)
        exact = derive(pressure, permeability, viscosity, body_force, DIFFERENCE_STEP * extent)
        return Material(dim, permeability, viscosity, exact.source, exact, porosity)

    def condition(assigned: Assigned) -> Condition:
        name, boundary = f"boundary.{assigned.owner}", assigned.table
        known = {**parameters, **assigned.columns}

        def field(key: str) -> Field | None:
            value = getattr(boundary, key)
            if value == EXACT and key != "leakance":
                if case.exact is None:
                    raise InputError(f'{name}.{key} = "exact" needs an [exact] pressure.')
                return None
            return scalar_field(f"{name}.{key}", value, known, dim, normals=key == "flux")

        closed = Condition(Kind.FLUX, Field(name, 0.0))
        if boundary.rate is not None:
            return Condition(
                Kind.RATE, closed.value, rate=number(f"{name}.rate", boundary.rate, known)
            )
        if boundary.leakance is not None:
            leaky = Condition(Kind.LEAKY, field("pressure"), field("leakance"))
            return closed if leaky.leakance and leaky.leakance.constant == 0 else leaky
        if boundary.pressure is not None:
            return Condition(Kind.PRESSURE, field("pressure"))
        return closed if boundary.flux is None else Condition(Kind.FLUX, field("flux"))

    row_sets = rows_of(case, period_of(case))
    boundaries = boundary_tables(case, row_sets, parameters)
    regions = {"flow": Region()}
    regions |= {f"region.{n}": r for n, r in region_tables(case, row_sets, parameters).items()}
    return Physics(
        [material(name, region) for name, region in regions.items()],
        body_force,
        {name: condition(assigned) for name, assigned in boundaries.items()}
        | {name: barrier_condition(case, name, dim) for name in case.barrier},
        Condition(Kind.FLUX, None if case.exact else Field("no flow", 0.0)),
        drive_of(case, viscosity),
        {name for name, own in boundaries.items() if own.owner != name and case.domain},
    )
