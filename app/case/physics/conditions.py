"""The conditions on boundaries and lines, and the questions that other code may ask of them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from app.case.formulas.fields import Field, scalar_field
from app.case.formulas.formula import Formula, number, parse, resolve_parameters, with_pressure
from app.case.physics.assignment import Assigned
from app.case.physics.laws import Exchange
from app.case.physics.materials import Material
from app.case.schema.case import Boundary, Case
from groundwork.arrays import Floats, Ints
from groundwork.errors import InputError

EXACT = "exact"

type Answer = Any  # a bool for one condition, and a mask for many sides


@dataclass(frozen=True)
class Kind:
    """Which terms a condition puts into the equations, and what follows from them.

    Other code asks these questions, and never which kind it has. `of_each` gives the answers for
    many sides at once.
    """

    fixes_flux: Answer = False  # u·n = g
    fixes_pressure: Answer = False  # p = p_Γ
    has_leakance: Answer = False  # u·n = α (p - p_ext)
    has_rate: Answer = False  # ∫u·n = Q, at one unknown pressure
    has_resistance: Answer = False  # the pressure drops by u·n / a from one side to the other
    is_sealed: Answer = False  # u·n = 0 on both sides, and each has its own trace
    is_corrected: Answer = True  # False where the scheme takes the facets as ordinary inner ones
    is_nonlinear: Answer = False  # u·n is a law in p, whose tangent is a leakance
    has_flux_law: Answer = False  # that law is a formula, with no pressure outside
    is_one_way: Answer = False  # water passes only in, or only out
    is_seepage_face: Answer = False  # p = p_Γ wherever it does

    @classmethod
    def of_each(cls, kinds: Sequence["Kind"], index: Ints) -> "Kind":
        """The answers of `kinds[index]`, as masks."""
        answers = ([getattr(kind, question.name) for kind in kinds] for question in fields(cls))
        return cls(*(np.array(answer, dtype=bool)[index] for answer in answers))

    @property
    def anchors_pressure(self) -> Answer:
        """Whether it has a pressure among its data, so that the solution's constant is fixed."""
        return self.fixes_pressure | self.has_leakance

    @property
    def fixes_outflow(self) -> Answer:
        """Whether the data give the total outflow."""
        return self.fixes_flux | self.has_rate

    @property
    def is_dirichlet(self) -> Answer:
        """Whether the pressure there is the given one or a well's, whatever the flux is."""
        return self.fixes_pressure | self.has_rate

    @property
    def is_boundary(self) -> Answer:
        """Whether it is on a boundary or a river, which have an outflow and a mean pressure."""
        return self.anchors_pressure | self.fixes_outflow

    @property
    def is_barrier(self) -> Answer:
        """Whether the pressure may jump across it."""
        return self.has_resistance | self.is_sealed


_FLUX = Kind(fixes_flux=True)
INTERFACE = Kind()  # between two regions: the pressure and the normal flux are continuous
UNCORRECTED = Kind(is_corrected=False)


@dataclass(frozen=True)
class Condition:
    """What holds on a boundary or a line. `value` is its flux or pressure; None is the exact."""

    label: str
    kind: Kind
    value: Field | None
    leakance: Field | None = None
    given_rate: Field | None = None
    storage: float = 0.0  # of a well: the volume that it holds for each unit of pressure
    initial: float | None = None  # its own pressure at 0
    exchange: Exchange | None = None  # if it is not linear; `leakance` is then a placeholder

    @property
    def rate(self) -> float:
        """The total outflow that is pumped, at one time; zero for other conditions."""
        rate = 0.0 if self.given_rate is None else self.given_rate.constant
        assert rate is not None
        return rate

    @property
    def data(self) -> list[Field]:
        """The fields that may change in time."""
        laws = (self.exchange.flux, self.exchange.bed) if self.exchange else ()
        return [own for own in (self.value, self.given_rate, *laws) if own is not None]

    def outside(self, material: Material, points: Floats) -> Floats:
        """The p_ext of an area, in a material."""
        pressure = self.value or (material.exact.pressure if material.exact else None)
        assert pressure is not None
        return pressure(points)

    def at(self, variables: Mapping[str, float]) -> "Condition":
        """The condition at one time."""
        if not any(own.timed for own in self.data):
            return self
        value, rate = (own and own.at(variables) for own in (self.value, self.given_rate))
        if rate is not None and not math.isfinite(rate.constant or 0):
            raise InputError(f"{rate.key} is not finite at t = {variables['t']:.6g}.")
        exchange = self.exchange and self.exchange.at(variables)
        return replace(self, value=value, given_rate=rate, exchange=exchange)

    @property
    def gives_outflow(self) -> bool:
        """Whether its data give what leaves the rock, and not a well's own storage too."""
        return bool(self.kind.fixes_outflow and not self.storage)

    @cached_property
    def _terms(self) -> tuple[float, Field | None]:
        if self.value is None or not self.kind.anchors_pressure:
            return 0.0, self.value
        return self.value.split_constant()

    @property
    def offset(self) -> float:
        """The constant term of a given pressure."""
        return self._terms[0]

    @property
    def varying(self) -> Field | None:
        """`value` less `offset`."""
        return self._terms[1]

    @property
    def is_closed(self) -> bool:
        """Whether no water enters or leaves the domain there."""
        no_flux = self.kind.fixes_flux and self.value is not None and self.value.constant == 0
        return bool(no_flux or self.kind.is_barrier)

    @property
    def stated_outflow(self) -> float | None:
        """The outflow, if the case gives it as a number."""
        return self.rate if self.kind.has_rate or self.is_closed else None

    @property
    def stated_pressure(self) -> float | None:
        """The pressure, if the case gives it as a number."""
        return self.value.constant if self.kind.fixes_pressure and self.value else None

    def __str__(self) -> str:
        return f"{self.label} (exact)" if self.value is None else self.label


def _flux_condition(flux: Field | None) -> Condition:
    closed = flux is not None and flux.constant == 0
    return Condition("no flow" if closed else "flux", _FLUX, flux)


def default_condition(case: Case) -> Condition:
    """That of the boundaries that the case does not name."""
    return _flux_condition(None if case.exact else Field("no flow", 0.0))


def _well(name: str, table: Boundary, names: Mapping[str, Formula], transient: bool) -> Condition:
    assert table.rate is not None
    rate = Field(f"{name}.rate", parse(f"{name}.rate", table.rate, names))
    if rate.grids:
        raise InputError(
            f"{rate.key} = {table.rate!r:.80}: it must be one number, so it cannot use a grid."
        )
    storage, initial = number(f"{name}.storage", table.storage or 0, names), None
    if storage < 0:
        raise InputError(f"{name}.storage = {storage:g}: it cannot be negative.")
    if table.initial is not None:
        if not storage:
            raise InputError(f"{name}.initial needs a storage above 0, or it would have no effect.")
        initial = number(f"{name}.initial", table.initial, names)
    kind, zero = Kind(has_rate=True), Field(name, 0.0)
    return Condition("rate", kind, zero, None, rate, storage * transient, initial)


def _nonlinear(label: str, key: str, outside: Field | None, exchange: Exchange) -> Condition:
    """Once linearized, every exchange is a leakance with a flux beside it."""
    kind = Kind(
        has_leakance=True,
        is_nonlinear=True,
        has_flux_law=exchange.flux is not None,
        is_one_way=exchange.only is not None,
        is_seepage_face=exchange.is_seepage_face,
    )
    return Condition(label, kind, outside, Field(key, 1.0), exchange=exchange)


def _leaky(
    key: str, table: Boundary, outside: Field | None, names: Mapping[str, Formula], dim: int
) -> Condition:
    """The condition of a table that has a leakance, or lets water pass only one way."""
    leakance, bed = None, None
    if table.leakance is not None:
        leakance = scalar_field(f"{key}.leakance", table.leakance, with_pressure(names), dim)
    if table.bed is not None:
        bed = scalar_field(f"{key}.bed", table.bed, names, dim)
    if leakance is not None and not (leakance.uses_pressure or bed or table.only):
        return Condition("leaky", Kind(has_leakance=True), outside, leakance)
    label = {None: "leaky", "out": "drain", "in": "inlet"}[table.only]
    if leakance is None and table.only == "out":
        label = "seepage face"
    return _nonlinear(label, key, outside, Exchange(None, leakance, bed, table.only))


def _has_no_leakance(condition: Condition) -> bool:
    leakance = condition.exchange.leakance if condition.exchange else condition.leakance
    return leakance is not None and leakance.constant == 0


def boundary_condition(
    case: Case, assigned: Assigned, names: Mapping[str, Formula], dim: int
) -> Condition:
    """The condition that a boundary's table describes. A leakance of zero closes it."""
    name, table = f"boundary.{assigned.owner}", assigned.table
    known, zero = {**names, **assigned.columns}, Field(name, 0.0)

    def field(key: str) -> Field | None:
        value = getattr(table, key)
        if value == EXACT:
            if case.exact is None:
                raise InputError(f'{name}.{key} = "exact" needs an [exact] pressure.')
            return None
        if key == "flux":
            return scalar_field(f"{name}.flux", value, with_pressure(known), dim, normals=True)
        return scalar_field(f"{name}.{key}", value, known, dim)

    if table.rate is not None:
        return _well(name, table, known, transient=case.time is not None)
    if table.leakance is not None or table.only is not None:
        condition = _leaky(name, table, field("pressure"), known, dim)
        return _flux_condition(zero) if _has_no_leakance(condition) else condition
    if table.pressure is not None:
        return Condition("pressure", Kind(fixes_pressure=True), field("pressure"))
    flux = zero if table.flux is None else field("flux")
    if flux is not None and flux.uses_pressure:
        return _nonlinear("flux", name, zero, Exchange(flux))
    return _flux_condition(flux)


def area_conditions(case: Case, names: Mapping[str, Formula], dim: int) -> dict[str, Condition]:
    """The leakage over each area, in the case's order."""
    conditions = {}
    for name, table in case.boundary.items():
        if table.over is None:
            continue
        key = f"boundary.{name}"
        if case.periodic is not None:
            raise InputError(
                f"{key}.over: a periodic cell cannot leak, as its pressure has no level."
            )
        if (case.exact is not None) != (table.pressure == EXACT):
            raise InputError(
                f'{key}.pressure must be "exact" if the case has [exact], and only then.'
            )
        pressure = (
            None if case.exact else scalar_field(f"{key}.pressure", table.pressure, names, dim)
        )
        condition = _leaky(key, table, pressure, names, dim)
        conditions[name] = replace(condition, label=f"{condition.label} area")
    return conditions


def barrier_condition(case: Case, name: str, dim: int) -> Condition:
    """A barrier's condition. A leakance of zero makes it tight."""
    key, parameters = f"barrier.{name}", resolve_parameters(case.parameters)
    leakance = scalar_field(f"{key}.leakance", case.barrier[name].leakance or 0, parameters, dim)
    if leakance.constant == 0:
        return Condition("tight barrier", Kind(is_sealed=True), Field(key, 0.0))
    return Condition("leaky barrier", Kind(has_resistance=True), Field(key, 0.0), leakance)


def kinds_of(conditions: Sequence[Condition], name: Ints, interface: Kind = INTERFACE) -> Kind:
    """The answers for sides or patches, given the index of each one's name, or -1 for none."""
    return Kind.of_each([*(condition.kind for condition in conditions), interface], name)
