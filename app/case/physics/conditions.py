"""The conditions on boundaries and lines, and the questions that other code may ask of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from app.case.formulas.fields import Field, scalar_field
from app.case.formulas.formula import Formula, number, resolve_parameters
from app.case.physics.assignment import Assigned
from app.case.schema.case import Case
from groundwork.arrays import Ints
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
    rate: float = 0.0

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


def boundary_condition(
    case: Case, assigned: Assigned, names: Mapping[str, Formula], dim: int
) -> Condition:
    """The condition that a boundary's table describes. A leakance of zero closes it."""
    name, table = f"boundary.{assigned.owner}", assigned.table
    known, zero = {**names, **assigned.columns}, Field(name, 0.0)

    def field(key: str) -> Field | None:
        value = getattr(table, key)
        if value == EXACT and key != "leakance":
            if case.exact is None:
                raise InputError(f'{name}.{key} = "exact" needs an [exact] pressure.')
            return None
        return scalar_field(f"{name}.{key}", value, known, dim, normals=key == "flux")

    if table.rate is not None:
        rate = number(f"{name}.rate", table.rate, known)
        return Condition("rate", Kind(has_rate=True), zero, rate=rate)
    if table.leakance is not None:
        pressure, leakance = field("pressure"), field("leakance")
        if leakance is not None and leakance.constant == 0:
            return _flux_condition(zero)
        return Condition("leaky", Kind(has_leakance=True), pressure, leakance)
    if table.pressure is not None:
        return Condition("pressure", Kind(fixes_pressure=True), field("pressure"))
    return _flux_condition(zero if table.flux is None else field("flux"))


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
        leakance = scalar_field(f"{key}.leakance", table.leakance, names, dim)
        pressure = (
            None if case.exact else scalar_field(f"{key}.pressure", table.pressure, names, dim)
        )
        conditions[name] = Condition("leaky area", Kind(has_leakance=True), pressure, leakance)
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
