"""A case's periodic cell: its box, its mean gradient, and whether its data repeat."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from app.case.formulas.fields import AXES, Field
from app.case.formulas.formula import number, resolve_parameters
from app.case.schema import case as schema
from groundwork.arrays import Floats
from groundwork.errors import InputError, suggestion
from meshes.geometry.periodic import Period

STATIONS, ROWS = 512, 32  # along a period and across it, at which a field is looked at
SEAM_JUMP = 1.5  # times a field's largest step within the cell: one at the seam beyond that is new
ROUNDING = 1e-9  # of a field's size


def period_of(case: schema.Case) -> Period | None:
    """The cell that repeats, if the case has one."""
    if (table := case.periodic) is None:
        return None
    cell, parameters = case.shape.get(table.cell), resolve_parameters(case.parameters)
    if cell is None:
        hint = suggestion(table.cell, case.shape)
        raise InputError(f"periodic.cell: there is no shape '{table.cell}'. {hint}")
    if not isinstance(cell, schema.Rectangle | schema.Box):
        raise InputError(
            f"periodic.cell: the shape '{table.cell}' is a {cell.type}, and only a rectangle or a "
            "box can repeat."
        )
    if case.exact is not None:
        raise InputError("[exact] and [periodic] conflict. Keep one of them.")
    low, high = (
        np.array([number(f"shape.{table.cell}", value, parameters) for value in corner])
        for corner in (cell.min, cell.max)
    )
    letters = "".join(AXES[: len(low)])
    axes = letters if table.axes is None else table.axes
    if not axes or len(set(axes)) < len(axes) or not set(axes) <= set(letters):
        raise InputError(f"periodic.axes = {axes!r}: expected some of the letters '{letters}'.")
    return Period(low, high, np.array(sorted(map(letters.index, axes))))


@dataclass(frozen=True)
class Drive:
    """The pressure is G·(x - the cell's centre) plus a part that repeats, which is solved for."""

    period: Period
    gradient: Floats  # G
    viscosity: float

    def ramp(self, points: Floats) -> Floats:
        return (points - self.period.center) @ self.gradient


def drive_of(case: schema.Case, viscosity: Field) -> Drive | None:
    """The mean gradient of a periodic case: by default -1 along its first periodic axis."""
    if case.periodic is None or (period := period_of(case)) is None:
        return None
    if viscosity.constant is None:
        raise InputError("flow.viscosity: a periodic cell's permeability needs a constant one.")
    gradient, given = -np.eye(len(period.low))[period.axes[0]], case.periodic.gradient
    if given is not None:
        if len(given) != len(gradient):
            raise InputError(
                f"periodic.gradient: expected {len(gradient)} numbers, not {len(given)}."
            )
        parameters = resolve_parameters(case.parameters)
        gradient = np.array([number("periodic.gradient", value, parameters) for value in given])
        if np.delete(gradient, period.axes).any():
            raise InputError(
                "periodic.gradient: it must be zero along the axes that are not periodic. Give "
                "those sides pressures instead."
            )
    return Drive(period, gradient, viscosity.constant)


def _seam_jumps(field: Field, period: Period) -> Iterator[str]:
    """The axes at whose seam a field changes by more than it does anywhere within the cell."""
    across = np.random.default_rng(0).random((ROWS, len(period.low)))
    for axis in period.axes:
        shares = np.tile(across, (STATIONS, 1, 1))
        shares[..., axis] = (np.arange(STATIONS)[:, None] + 0.5) / STATIONS
        try:
            values = np.ma.masked_invalid(field.unchecked(period.low + period.lengths * shares))
        except InputError:  # it is not defined throughout the cell, as a region's need not be
            return
        steps = np.ma.filled(np.abs(values - np.roll(values, 1, axis=0)).mean(axis=1), 0)
        if steps[0] > SEAM_JUMP * steps[1:].max() + ROUNDING * np.ma.filled(abs(values), 0).max():
            yield AXES[axis]


def repeat_warnings(fields: list[Field], period: Period) -> list[str]:
    """Warnings for the fields that do not repeat."""
    found = {
        f.key: axes for f in fields if f.constant is None and (axes := list(_seam_jumps(f, period)))
    }
    return [
        f"{key} does not repeat along {' and '.join(axes)}: it jumps where one periodic cell meets "
        "the next. Its values within the cell are used for all copies."
        for key, axes in found.items()
    ]
