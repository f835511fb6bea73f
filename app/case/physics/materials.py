"""A region's material: its resistivity and source, and the known solution in it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from app.case.formulas.calculus import derivative, total
from app.case.formulas.fields import AXES, Field, component, scalar_field
from app.case.formulas.formula import Formula, apply
from app.case.formulas.lookup import Lookup
from groundwork.arrays import Floats, Mask, dot
from groundwork.errors import InputError, place
from groundwork.simplex import determinant, inverse
from meshes.geometry.surfaces import differenced


@dataclass(frozen=True)
class Permeability:
    """K, as one field or as the rows of a matrix."""

    key: str
    rows: Sequence[Sequence[Field]]

    @classmethod
    def of(
        cls, key: str, value: Any, parameters: Mapping[str, Formula], dim: int
    ) -> "Permeability":
        if callable(value):
            if scalar_field(key, value, parameters, dim).timed:
                return cls(key, [[scalar_field(key, value, parameters, dim)]])  # to be refused
            return cls(
                key, [[component(key, value, (i, j)) for j in range(dim)] for i in range(dim)]
            )
        if isinstance(value, list) and len(value) != dim:
            raise InputError(f"{key}: the matrix must be {dim} x {dim}, as the domain is {dim}D.")
        rows = value if isinstance(value, list) else [[value]]
        names = {
            name: replace(meaning, signed=True) if isinstance(meaning, Lookup) else meaning
            for name, meaning in parameters.items()
        }
        return cls(key, [[scalar_field(key, v, names, dim) for v in row] for row in rows])

    @property
    def isotropic(self) -> bool:
        return len(self.rows) == 1

    @property
    def uniform(self) -> bool:
        return all(field.constant is not None for row in self.rows for field in row)

    def entry(self, i: int, j: int) -> Field:
        if self.isotropic:
            return self.rows[0][0] if i == j else Field(self.key, 0.0)
        return self.rows[i][j]

    def __call__(self, points: Floats) -> Floats:
        """Matrices (..., d, d), which are checked to be symmetric and positive definite."""
        dim = points.shape[-1]
        known: dict[Formula, Any] = {}
        rows = [[self.entry(i, j)(points, known=known) for j in range(dim)] for i in range(dim)]
        matrices = np.moveaxis(np.array(rows), (0, 1), (-2, -1))
        scale = np.abs(np.trace(matrices, axis1=-2, axis2=-1))[..., None, None]
        unit = matrices / np.where(scale > 0, scale, 1)
        faults = {
            "symmetric": np.abs(unit - unit.swapaxes(-1, -2)).max(axis=(-2, -1)) > 1e-10,
            "positive" if self.isotropic else "positive definite": (unit[..., 0, 0] <= 0)
            | (determinant(unit[..., :2, :2]) <= 0)
            | (determinant(unit) <= 0),
        }
        for quality, bad in faults.items():
            if bad.any():
                shown = matrices[bad][0][0, 0] if self.isotropic else matrices[bad][0]
                where = "" if self.uniform else f" at {place(points[bad][0])}"
                raise InputError(
                    f"{self.key} is not {quality}{where}: it is {shown.tolist()}. Check its "
                    "signs. To make a part impermeable, cut it out of the domain, or let a "
                    '"cells" grid make the whole permeability 0 there.'
                )
        return matrices


@dataclass(frozen=True)
class KnownSolution:
    """An exact pressure, with the velocity and the source that follow from it."""

    pressure: Field
    velocity: Sequence[Field]
    source: Field

    def velocity_at(self, points: Floats, known: dict[Formula, Any] | None = None) -> Floats:
        known = {} if known is None else known
        return np.stack([field(points, known=known) for field in self.velocity], axis=-1)

    @property
    def flux(self) -> Field:
        """u·n."""

        def outflow(points: Floats, normals: Floats | None) -> Floats:
            assert normals is not None
            parts = [field.on_wall(points, normals) for field in self.velocity]
            return dot(np.stack(parts, axis=-1), normals)

        return Field(self.pressure.key, outflow)


def positive(field: Field, points: Floats) -> Floats:
    """A field's values, which are checked to be positive."""
    values = field(points)
    if (values <= 0).any():
        where = f" at {place(points[values <= 0][0])}" if field.constant is None else ""
        raise InputError(f"{field.key} is not positive{where}.")
    return values


@dataclass(frozen=True)
class Material:
    """The data of one region."""

    dim: int
    permeability: Permeability
    viscosity: Field
    source: Field
    exact: KnownSolution | None
    porosity: Field
    storage: Field

    @cached_property
    def uniform(self) -> bool:
        """Whether the resistivity is the same everywhere."""
        return self.permeability.uniform and self.viscosity.constant is not None

    @property
    def coefficients(self) -> list[Field]:
        """The fields that make up the resistivity."""
        return [self.viscosity, *(field for row in self.permeability.rows for field in row)]

    def constant_in(self, cells: Floats) -> Mask:
        """Whether the resistivity is constant in each of some cells, given by vertices."""
        constant = np.ones(len(cells), dtype=bool)
        for field in self.coefficients:
            constant &= field.constant_in(cells)
        return constant

    @cached_property
    def uniform_resistivity(self) -> Floats:
        """The one matrix R of a uniform material."""
        return self._resistivity(np.zeros((1, self.dim)))[0]

    def resistivity(self, points: Floats) -> Floats:
        """R = μK⁻¹, as (..., d, d)."""
        if self.uniform:
            return np.broadcast_to(self.uniform_resistivity, (*points.shape, self.dim))
        return self._resistivity(points)

    def scalar_resistivity(self, points: Floats, known: dict[Formula, Any] | None = None) -> Floats:
        """R's mean eigenvalue, which is all of R = μ/K in an isotropic material."""
        if not self.permeability.isotropic:
            return np.einsum("...aa->...", self.resistivity(points)) / self.dim
        permeability = self.permeability.entry(0, 0)(points, known=known)
        if (permeability <= 0).any():
            self.permeability(points)  # which says where
        return positive(self.viscosity, points) / permeability

    def _resistivity(self, points: Floats) -> Floats:
        if self.permeability.isotropic:
            return self.scalar_resistivity(points)[..., None, None] * np.eye(self.dim)
        return positive(self.viscosity, points)[..., None, None] * inverse(
            self.permeability(points)
        )


def derive(
    pressure: Field,
    permeability: Permeability,
    viscosity: Field,
    force: Sequence[Field],
    step: float,
) -> KnownSolution:
    """u = -(K/μ)(∇p - b) and f = div u: exactly for formulas, else by differences of `step`."""
    dim, key = len(force), f"{pressure.key} (its derivative)"
    matrix = [[permeability.entry(i, j) for j in range(dim)] for i in range(dim)]
    inputs = [pressure, viscosity, *force, *(field for row in matrix for field in row)]
    if any(callable(field.definition) for field in inputs):

        def flow(points: Floats) -> Floats:
            drive = np.stack([b(points) for b in force], -1) - differenced(pressure, step)(points)
            return (permeability(points) @ drive[..., None])[..., 0] / viscosity(points)[..., None]

        def spread(points: Floats, _: object) -> Floats:
            return np.trace(differenced(flow, step)(points), axis1=-2, axis2=-1)

        parts = [Field(key, lambda x, _, i=i: flow(x)[..., i]) for i in range(dim)]  # type: ignore[misc]
        return KnownSolution(pressure, parts, Field(key, spread))

    def formula(field: Field) -> Formula:
        assert not callable(field.definition)
        return field.definition

    drive = [
        total([formula(b), apply("*", -1.0, derivative(formula(pressure), axis))])
        for b, axis in zip(force, AXES, strict=False)
    ]
    velocity = [
        total(
            [
                apply("*", apply("/", formula(entry), formula(viscosity)), part)
                for entry, part in zip(row, drive, strict=True)
                if entry.constant != 0
            ]
        )
        for row in matrix
    ]
    source = total([derivative(part, axis) for part, axis in zip(velocity, AXES, strict=False)])
    return KnownSolution(pressure, [Field(key, part) for part in velocity], Field(key, source))
