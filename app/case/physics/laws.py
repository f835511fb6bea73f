"""The data that depend on the pressure, with their derivatives by it.

The rest of the physics is the case's *linear part*, in which such data have placeholders.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from app.case.formulas.fields import Field
from app.case.physics.materials import Material, Permeability
from app.case.physics.water_table import Aquifer, WaterTable, WithSlope
from groundwork.arrays import Floats
from groundwork.errors import InputError, place
from groundwork.simplex import determinant, inverse, quadrature

STORAGE_RULE = 9  # the degree of quadrature for ∫S dp over one time step


def with_slope(
    field: Field, points: Floats, pressure: Floats, normals: Floats | None = None
) -> WithSlope:
    """A field at some pressures. Where it depends on them, its values may not be finite."""
    if not field.uses_pressure:
        return field(points, normals), np.zeros(pressure.shape)
    both = (field, field.pressure_slope)
    values, slopes = (own.at_pressure(pressure).unchecked(points, normals) for own in both)
    return values, np.nan_to_num(slopes, nan=0.0, posinf=0.0, neginf=0.0)


@dataclass(frozen=True)
class MaterialLaws:
    """A region's material as the case gives it, and its water table."""

    material: Material
    water_table: WaterTable | None

    @cached_property
    def has_formula(self) -> bool:
        """Whether the permeability or the viscosity is a formula in p."""
        return any(field.uses_pressure for field in self.material.coefficients)

    @property
    def resists(self) -> bool:
        """Whether the resistivity depends on the pressure."""
        return self.has_formula or self.water_table is not None

    @property
    def is_aquifer(self) -> bool:
        """Whether it is unconfined and in plan view."""
        return isinstance(self.water_table, Aquifer)

    @property
    def specific_yield(self) -> Field | None:
        return self.water_table.specific_yield if isinstance(self.water_table, Aquifer) else None

    def is_linear(self, transient: bool) -> bool:
        stores = transient and self.material.storage.uses_pressure
        return not (self.resists or stores or self.material.source.uses_pressure)

    def linear_part(self) -> Material:
        """The material with placeholders. That of the storage only tells that there is some."""
        material, one = self.material, Field(self.material.viscosity.key, 1.0)
        if self.has_formula:
            unit = Permeability(material.permeability.key, [[one]])
            if not material.permeability.isotropic:
                axes = range(material.dim)
                unit = replace(unit, rows=[[unit.entry(i, j) for j in axes] for i in axes])
            material = replace(material, permeability=unit, viscosity=one)
        if material.source.uses_pressure:
            material = replace(material, source=Field(material.source.key, 0.0))
        if material.storage.uses_pressure or self.specific_yield is not None:
            material = replace(material, storage=Field(material.storage.key, 1.0))
        return material

    def at(self, variables: Mapping[str, float]) -> "MaterialLaws":
        """The laws at one time."""
        source = self.material.source.at(variables)
        return replace(self, material=replace(self.material, source=source))

    def check(self, points: Floats, pressure: Floats) -> None:
        """Refuse a resistivity or a source that is not valid at some pressures."""
        material = self.material
        rows = [[own.at_pressure(pressure) for own in row] for row in material.permeability.rows]
        permeability = replace(material.permeability, rows=rows)
        viscosity = material.viscosity.at_pressure(pressure)
        replace(material, permeability=permeability, viscosity=viscosity).resistivity(points)
        if material.source.uses_pressure:
            material.source.at_pressure(pressure)(points)
        if self.water_table is not None:
            self.water_table.mobility(points, pressure, 1.0)

    def wet_resistance(self, points: Floats, pressure: Floats) -> Floats:
        """R's mean eigenvalue at a mobility of 1."""
        values = replace(self, water_table=None).resistivity(points, pressure, 1.0)[0]
        return np.einsum("...aa->...", values) / self.material.dim

    def resistivity(self, points: Floats, pressure: Floats, width: float) -> WithSlope:
        """R, as (..., d, d). It is NaN wherever it would not be positive definite."""
        with np.errstate(all="ignore"):
            if self.has_formula:
                values, slopes = self._of_formulas(points, pressure)
            else:
                values, slopes = self.material.resistivity(points), np.zeros(1)
            if self.water_table is None:
                return values, np.broadcast_to(slopes, values.shape)
            mobility, slope = (
                own[..., None, None] for own in self.water_table.mobility(points, pressure, width)
            )
            values = values / mobility
            return values, (slopes - values * slope) / mobility

    def _of_formulas(self, points: Floats, pressure: Floats) -> WithSlope:
        """R = μK⁻¹, and R' = (μ' - R K') K⁻¹."""
        material = self.material
        rows = material.permeability.rows
        entries = np.array([[with_slope(own, points, pressure) for own in row] for row in rows])
        matrix, slope = np.moveaxis(entries, (0, 1), (-2, -1))
        if material.permeability.isotropic:
            matrix, slope = matrix * np.eye(material.dim), slope * np.eye(material.dim)
        viscosity, thickening = (
            own[..., None, None] for own in with_slope(material.viscosity, points, pressure)
        )
        minors = [matrix[..., 0, 0], determinant(matrix[..., :2, :2]), determinant(matrix)]
        valid = np.all([own > 0 for own in (*minors, viscosity[..., 0, 0])], axis=0)
        reciprocal = np.where(valid[..., None, None], inverse(matrix), np.nan)
        values = viscosity * reciprocal
        return values, thickening * reciprocal - values @ slope @ reciprocal

    def stored(self, points: Floats, start: Floats, end: Floats) -> WithSlope:
        """The water that goes into storage as the pressure rises from `start` to `end`.

        The specific yield goes on below the base, where only the film can lower the head.
        """
        aquifer = self.water_table
        if not isinstance(aquifer, Aquifer) or aquifer.specific_yield is None:
            return self._compressed(points, start, end)
        share = _not_negative(aquifer.specific_yield, points, aquifer.specific_yield(points))
        if (share > 1).any():
            raise InputError(
                f"{aquifer.specific_yield.key} is above 1. It is a share, not a percentage."
            )
        if aquifer.top is None:
            return share * (end - start), share
        top = aquifer.ceiling(points)
        water, confined = self._compressed(points, np.maximum(start, top), np.maximum(end, top))
        water += share * (np.minimum(end, top) - np.minimum(start, top))
        return water, np.where(end < top, share, confined)

    def at_least_base(self, points: Floats, pressure: Floats) -> Floats:
        """A head, raised to the base where that is dry: below it there is nothing to fill."""
        if not isinstance(self.water_table, Aquifer):
            return pressure
        return np.maximum(pressure, self.water_table.base(points))

    def _compressed(self, points: Floats, start: Floats, end: Floats) -> WithSlope:
        """∫S dp."""
        storage = self.material.storage

        def at(pressure: Floats) -> Floats:
            return _not_negative(storage, points, storage.at_pressure(pressure)(points))

        mean = last = at(end)
        if storage.uses_pressure:
            rule = zip(*quadrature(1, STORAGE_RULE), strict=True)
            mean = np.sum([w * at(start + tau * (end - start)) for (tau,), w in rule], axis=0)
        return mean * (end - start), last


def _not_negative(field: Field, points: Floats, values: Floats) -> Floats:
    if (values < 0).any():
        raise InputError(f"{field.key} is negative at {place(points[values < 0][0])}.")
    return values


@dataclass(frozen=True)
class Exchange:
    """What leaves through a boundary, a line or an area, as a function of the pressure inside.

    That is a `flux` in p, or else leakance × (max(p, bed) - p_ext), in `only` one direction.
    Without a leakance it is a seepage face, which the solver gives a very large one.
    """

    flux: Field | None = None
    leakance: Field | None = None
    bed: Field | None = None
    only: str | None = None  # "in" or "out"

    @property
    def is_seepage_face(self) -> bool:
        return self.flux is None and self.leakance is None

    @property
    def direction(self) -> int:
        """The sign that the outflow must have, or 0."""
        return {"out": 1, "in": -1, None: 0}[self.only]

    def at(self, variables: Mapping[str, float]) -> "Exchange":
        """The law at one time."""
        flux, bed = (own and own.at(variables) for own in (self.flux, self.bed))
        return replace(self, flux=flux, bed=bed)

    def leakance_at(self, points: Floats, normals: Floats | None, pressure: Floats) -> WithSlope:
        """It is NaN where a formula in p is negative."""
        assert self.leakance is not None
        own = self.leakance
        values, slopes = with_slope(own, points, pressure, normals if own.grids else None)
        if own.uses_pressure:
            return np.where(values < 0, np.nan, values), slopes
        return _not_negative(own, points, values), slopes

    def drive(
        self, points: Floats, normals: Floats | None, outside: Floats, excess: Floats
    ) -> WithSlope:
        """The difference of pressure that the leakance multiplies, given p_ext and p - p_ext."""
        follows = np.ones(excess.shape, dtype=bool)
        if self.bed is not None:
            depth = outside - self.bed(points, normals if self.bed.grids else None)
            if (high := depth < -1e-9 * np.abs(outside)).any():
                raise InputError(
                    f"{self.bed.key} is above the pressure outside at {place(points[high][0])}, so "
                    'it would draw water from dry ground. For a drain, use only = "out".'
                )
            follows, excess = excess >= -depth, np.maximum(excess, -depth)
        passes = self.direction * excess >= 0
        return excess * passes, (follows & passes).astype(float)
