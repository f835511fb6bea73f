"""Data as functions of position, from numbers, formulas or a caller's own functions."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from app.case.formulas.calculus import derivative
from app.case.formulas.formula import PRESSURE, Formula, apply, evaluate, leaves, parse, substitute
from app.case.formulas.lookup import Lookup
from groundwork.arrays import Floats, Mask
from groundwork.errors import InputError, place

AXES = ("x", "y", "z")
NORMALS = ("nx", "ny", "nz")


@dataclass(frozen=True)
class Field:
    """A scalar function of points (..., d). It refuses to give a value that is not finite."""

    key: str
    definition: Formula | Callable[[Floats, Floats | None], Floats]
    # For a caller's function that takes `t`: the field at a time.
    at_time: Callable[[float], "Field"] | None = field(default=None, kw_only=True)
    # For a formula in p: the pressures at the points at which it is to be evaluated.
    pressure: Floats | None = field(default=None, kw_only=True, compare=False)

    @cached_property
    def _leaves(self) -> set[str | Lookup]:
        return {*AXES} if callable(self.definition) else leaves(self.definition)

    @property
    def constant(self) -> float | None:
        """The value, if it is the same everywhere."""
        return self.definition if isinstance(self.definition, float) else None

    @property
    def grids(self) -> list[Lookup]:
        """The grids that its formula names."""
        grids = (leaf for leaf in self._leaves if isinstance(leaf, Lookup))
        return sorted(grids, key=lambda grid: grid.name)

    @cached_property
    def timed(self) -> frozenset[str]:
        """Its variables that change in time: `t`, and the names of series."""
        if self.at_time is not None:
            return frozenset("t")
        names = {leaf for leaf in self._leaves if isinstance(leaf, str)}
        return frozenset(names - {*AXES, *NORMALS, PRESSURE})

    @property
    def uses_pressure(self) -> bool:
        return PRESSURE in self._leaves

    def at_pressure(self, pressure: Floats) -> "Field":
        """The field for points that have these pressures."""
        return replace(self, pressure=pressure) if self.uses_pressure else self

    @cached_property
    def pressure_slope(self) -> "Field":
        """The derivative of a formula by p."""
        assert not callable(self.definition)
        return Field(self.key, derivative(self.definition, PRESSURE))

    def at(self, variables: Mapping[str, float]) -> "Field":
        """The field at one time, given the values of its timed variables."""
        if self.at_time is not None:
            return self.at_time(variables["t"])
        if not self.timed or callable(self.definition):
            return self
        return Field(self.key, substitute(self.definition, variables))

    def in_time(self, points: Floats, normals: Floats, variables: Mapping[str, Floats]) -> Floats:
        """The values (point, time), finite or not, given its timed variables at some times."""
        if callable(self.definition):
            fields = (self.at({"t": time}) for time in variables["t"].tolist())
            return np.column_stack([own.unchecked(points, normals) for own in fields])
        values = evaluate(
            self.definition, {**_variables(points[:, None], normals[:, None]), **variables}
        )
        return np.broadcast_to(values, (len(points), len(variables["t"])))

    def constant_in(self, cells: Floats) -> Mask:
        """Whether it is known to be constant within each of some cells, given by their vertices."""
        if any(isinstance(leaf, str) or leaf.smooth for leaf in self._leaves):
            return np.zeros(len(cells), dtype=bool)
        constant = np.ones(len(cells), dtype=bool)
        for grid in self.grids:
            constant &= grid.raster.constant_in(cells)
        return constant

    def unchecked(
        self, points: Floats, normals: Floats | None = None, known: dict[Formula, Any] | None = None
    ) -> Floats:
        """The values, finite or not. `known` shares subexpressions between fields."""
        if callable(self.definition):
            return self.definition(points, normals)
        variables = _variables(points, normals) | {PRESSURE: self.pressure}
        values = evaluate(self.definition, variables, known)
        return np.broadcast_to(values, points.shape[:-1])

    def split_constant(self) -> tuple[float, "Field"]:
        """The constant among the terms of a sum, and the rest."""
        if callable(self.definition):
            return 0.0, self
        constant, rest = _split_constant(self.definition)
        return constant, Field(self.key, rest)

    def sampled(self, points: Floats, normals: Floats | None = None) -> Floats:
        """The values, with zero for any that is not finite, as at a singular point."""
        return np.nan_to_num(self.unchecked(points, normals), nan=0.0, posinf=0.0, neginf=0.0)

    def integrand(
        self, points: Floats, normals: Floats | None = None, known: dict[Formula, Any] | None = None
    ) -> Floats:
        """The values at quadrature points (item, point, d). One in each item may be infinite."""
        values = self.unchecked(points, normals, known)
        if np.isfinite(values).all():
            return values
        if np.isnan(values).any() or np.isinf(values).sum(axis=1).max() > 1:
            return self(points, normals, known)  # which refuses them
        return np.where(np.isinf(values), 0.0, values)

    def on_wall(self, points: Floats, outward: Floats) -> Floats:
        """The values on a boundary. Where a grid jumps there, its inner value is used."""
        return self(points, outward if self.grids else None)

    def __call__(
        self, points: Floats, normals: Floats | None = None, known: dict[Formula, Any] | None = None
    ) -> Floats:
        values = self.unchecked(points, normals, known)
        if not np.isfinite(values).all():
            for grid in self.grids:
                grid.require(self.key, points)
            raise InputError(
                f"{self.key} is not finite at {place(points[~np.isfinite(values)][0])}. It must "
                "be defined in the whole domain, and just outside its curved boundaries."
            )
        return values


def _variables(points: Floats, normals: Floats | None) -> dict[str, Any]:
    variables = {"points": points, "normals": normals}
    variables |= dict(zip(AXES, np.moveaxis(points, -1, 0), strict=False))
    if normals is not None:
        variables |= dict(zip(NORMALS, np.moveaxis(normals, -1, 0), strict=False))
    return variables


def _split_constant(formula: Formula) -> tuple[float, Formula]:
    if isinstance(formula, float):
        return formula, 0.0
    if not isinstance(formula, tuple) or formula[0] not in ("+", "-"):
        return 0.0, formula
    (first, first_rest), (second, second_rest) = map(_split_constant, formula[1:])
    constant = first + second if formula[0] == "+" else first - second
    return constant, apply(formula[0], first_rest, second_rest)


def call(key: str, function: Callable[..., Any], points: Floats, normals: Floats | None) -> Floats:
    """Call a user's function as DOLFINx would, with x of shape (3, n).

    The result has the function's own leading axes, followed by those of the points.
    """
    arrays = [points] if normals is None or len(_required(function)) < 2 else [points, normals]
    dim = points.shape[-1]
    columns = [np.zeros((3, array.size // dim)) for array in arrays]  # far faster than np.pad
    for column, array in zip(columns, arrays, strict=True):
        column[:dim] = array.reshape(-1, dim).T
    if not columns[0].size:
        return np.zeros(points.shape[:-1])
    try:
        result = function(*columns)
    except Exception as error:
        error.add_note(f"In the function for {key}, which gets all points at once: x is (3, n).")
        raise
    try:
        if result is None or np.iscomplexobj(result):
            raise TypeError
        values = np.asarray(result, dtype=float)
        if values.ndim == 0:
            return np.full(points.shape[:-1], values)
        if values.shape[-1] != columns[0].shape[1]:
            raise ValueError
        return values.reshape(*values.shape[:-1], *points.shape[:-1])
    except (TypeError, ValueError):
        raise InputError(
            f"{key}: the function must return real numbers, one for each column of x."
        ) from None


def _required(function: Callable[..., Any]) -> list[str]:
    """The names of the arguments that a function needs."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return ["x"]
    return [
        p.name for p in parameters if p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD
    ]


def component(key: str, function: Callable[..., Any], index: tuple[int, ...] = ()) -> Field:
    """One entry of a user's function. A scalar function stands for a multiple of the identity."""

    def definition(points: Floats, normals: Floats | None) -> Floats:
        values = call(key, function, points, normals)
        shape = values.shape[: values.ndim - points.ndim + 1]
        if not points.size or (not shape and len(index) != 1):
            return values * (len(set(index)) <= 1)
        if len(shape) != len(index) or min(shape) < points.shape[-1]:
            wanted = ("(n,)", "(d, n)", "(n,) or (d, d, n)")[len(index)]
            raise InputError(f"{key}: the function must return an array of shape {wanted}.")
        return values[index]

    return Field(key, definition)


def scalar_field(
    key: str, value: Any, parameters: Mapping[str, Formula], dim: int, normals: bool = False
) -> Field:
    """The field of a case's key. With `normals`, a formula may use nx, ny and nz.

    In a transient case, a function may take the time as its last argument, named `t`.
    """
    if callable(value) and "t" in parameters and "t" in _required(value)[1:]:
        unbound = component(key, value).definition
        return Field(key, unbound, at_time=lambda t: component(key, partial(value, t=t)))
    if callable(value):
        return component(key, value)
    return Field(key, parse(key, value, parameters, AXES[:dim] + NORMALS[: dim * normals]))
