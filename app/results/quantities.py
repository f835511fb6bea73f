"""Every kind of figure, stated once. Error bars, tables, files and the API loop over these.

A figure F that is linear in the solution has a dual problem, with the problem's own matrix and F
as its load. The dual's solution tells how much F feels an error in each cell.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from operator import attrgetter

import numpy as np

from app.case.physics.conditions import Condition
from app.case.schema.case import Case
from app.discrete.problem import Problem
from app.discrete.reaction import Source
from app.results.dry_figures import dry_boundaries, dry_probes
from app.results.evaluation import Evaluated
from app.results.one_way import active_measures
from app.results.scales import Scales
from groundwork.arrays import Floats, Mask, sum_by
from groundwork.errors import place
from groundwork.parallel import total
from groundwork.simplex import polynomials
from meshes.locating import reference_points

type Address = tuple[str | int, ...]  # the keys that lead to an entry of summary.json


@dataclass(frozen=True)
class Section:
    """A table of figures, with a row for each boundary, probe, and so on."""

    key: str  # in a level of summary.json, and the stem of its CSV file
    noun: str  # for what a row is about
    wanted: Callable[[Case], bool]  # whether a case can have rows
    rows: Callable[[Evaluated], Mapping[Address, int]]  # each one's place in a quantity's values
    describe: Callable[[Evaluated, int], str]  # a row, in a sentence
    first_columns: int  # of its CSV file, before the bars. Later ones go last, to move no other


@dataclass(frozen=True)
class LocalErrors:
    """The errors of reading a figure off a solution, from quadrature or rounding."""

    flux: Floats  # of its integral over each side
    pressure: Floats  # likewise
    at_points: Floats  # of the pressure at a point, in each cell
    leakage: Floats  # of its integral over each cell
    in_cells: Floats  # of the pressure's


@dataclass(frozen=True)
class Quantity:
    """A kind of figure: a column of a section. Its functions are collective."""

    section: Section
    key: str | None  # within a row; None where the row is the figure
    label: str | None  # in tables and messages; None keeps it to the files and the API
    value: Callable[[Evaluated], Floats]  # by row
    scale: Callable[[Scales], float] | None = None  # of its error; None if it gets no bar here
    # Adds the functional of each row, times its weight, to the data of a dual problem.
    load: Callable[[Problem, Evaluated, Floats], None] | None = None
    # Whether a row's condition gives the figure, which then needs no dual; and its number, if any.
    is_given: Callable[[Condition], bool] | None = None
    given_as: Callable[[Condition], float | None] | None = None
    local_error: Callable[[Evaluated, LocalErrors], Floats] | None = None  # by row
    applies: Callable[[Condition], bool] | None = None  # to a row; to all, if it is None
    # The rows whose figures have no meaning, and so do not count in the overall bar.
    is_void: Callable[[Evaluated], Mask] | None = None
    is_mean: bool = False  # whether rows combine as a mean by their measures, and not as a sum

    def address_in(self, row: Address) -> Address:
        """Where its figure is, given the row's address."""
        return row if self.key is None else (*row, self.key)


def _names(barriers: bool) -> Callable[[Evaluated], dict[Address, int]]:
    def rows(solution: Evaluated) -> dict[Address, int]:
        pairs = enumerate(solution.problem.named)
        return {(name,): row for row, (name, own) in pairs if own.kind.is_barrier == barriers}

    return rows


def _of_name(solution: Evaluated, row: int) -> str:
    return f" of '{solution.problem.named[row][0]}'"


BOUNDARIES = Section("boundaries", "boundary", lambda _: True, _names(False), _of_name, 3)
BARRIERS = Section(
    "barriers", "barrier", lambda case: bool(case.barrier), _names(True), _of_name, 2
)
PERMEABILITY = Section(
    key="permeability",
    noun="entry",
    wanted=lambda case: case.periodic is not None,
    rows=lambda own: {at: row for row, at in enumerate(np.ndindex(own.permeability.shape))},
    describe=lambda *_: "",
    first_columns=1,
)
PROBES = Section(
    key="probes",
    noun="probe",
    wanted=lambda case: bool(case.output.probes),
    rows=lambda own: {(row,): row for row in range(len(own.pressures))},
    describe=lambda own, row: f" at {place(own.probes.points[row])}",
    first_columns=3,
)
SECTIONS = (BOUNDARIES, BARRIERS, PERMEABILITY, PROBES)


def _on_sides(dual: Problem, by_name: Floats) -> Floats:
    """Each side's value, by its boundary's or its line's name; zero on interfaces."""
    return np.append(by_name, 0)[dual.walls.name, None]


def _by_name(solution: Evaluated, on_sides: Floats, in_cells: Floats) -> Floats:
    """The sums over each boundary's sides, and over each area's cells."""
    problem = solution.problem
    sums = sum_by(problem.walls.name + 1, on_sides, len(problem.conditions) + 1)[1:]
    return total(problem.comm, np.append(sums, [area.inside @ in_cells for area in problem.areas]))


def _add_source(dual: Problem, source: Source) -> None:
    dual.cells.source[:] += source.cells
    dual.walls.gap_source[:] += source.gaps


def _unit_pressure(dual: Problem, _: Evaluated, weights: Floats) -> None:
    dual.walls.pressure[:] += _on_sides(dual, weights)
    for area, weight in zip(dual.areas, weights[len(dual.conditions) :], strict=True):
        constant = np.full(dual.mesh.count, weight)
        _add_source(dual, area.leakance.times_constant(dual.mesh, dual.element, constant))


def _unit_inflow(dual: Problem, solution: Evaluated, weights: Floats) -> None:
    inflows = weights / solution.flow.measure
    dual.walls.flux[:] -= _on_sides(dual, inflows) * dual.walls.counted[:, None]
    for area, inflow in zip(dual.areas, inflows[len(dual.conditions) :], strict=True):
        dual.cells.source[area.inside, 0] += inflow


def _unit_drop(dual: Problem, _: Evaluated, weights: Floats) -> None:
    dual.walls.body_drop[:] += _on_sides(dual, weights) * dual.walls.counted[:, None]


def _unit_source(dual: Problem, solution: Evaluated, weights: Floats) -> None:
    mesh, probes = dual.mesh, solution.probes
    mine = np.flatnonzero((probes.cells >= 0) & (weights != 0))
    cells = probes.cells[mine]
    local = reference_points(mesh.vertices(cells), probes.points[mine])
    deltas = polynomials(dual.element.degree - 1, local) / mesh.volumes[cells, None]
    np.add.at(dual.cells.source, cells, weights[mine, None] * deltas)


QUANTITIES = [
    Quantity(
        section=BOUNDARIES,
        key="outflow",
        label="outflow",
        value=attrgetter("flow.outflow"),
        scale=attrgetter("flow"),
        load=_unit_pressure,
        is_given=attrgetter("gives_outflow"),
        given_as=attrgetter("stated_outflow"),
        local_error=lambda own, errors: _by_name(own, errors.flux, errors.leakage),
    ),
    Quantity(
        section=BOUNDARIES,
        key="mean_pressure",
        label="mean pressure",
        value=attrgetter("flow.mean_pressure"),
        scale=attrgetter("pressure"),
        load=_unit_inflow,
        is_given=attrgetter("kind.fixes_pressure"),
        given_as=attrgetter("stated_pressure"),
        local_error=lambda own, errors: (
            _by_name(own, errors.pressure, errors.in_cells) / own.flow.measure
        ),
        is_void=dry_boundaries,
        is_mean=True,
    ),
    Quantity(BOUNDARIES, "measure", "measure", attrgetter("flow.measure")),
    Quantity(BOUNDARIES, "entering", None, attrgetter("flow.entering")),
    Quantity(BOUNDARIES, "leaving", None, attrgetter("flow.leaving")),
    Quantity(
        section=BOUNDARIES,
        key="active",
        label="active",
        value=active_measures,
        applies=attrgetter("kind.is_one_way"),
    ),
    Quantity(
        section=BARRIERS,
        key="flow",
        label="flow",
        value=attrgetter("flow.crossing"),
        scale=attrgetter("flow"),
        load=_unit_drop,
        is_given=attrgetter("kind.is_sealed"),
        given_as=lambda condition: 0.0 if condition.kind.is_sealed else None,
        local_error=lambda own, errors: _by_name(own, errors.flux, errors.leakage),
    ),
    Quantity(BARRIERS, "measure", "measure", attrgetter("flow.measure")),
    # It has no load, as the unit problems of a periodic cell are each other's duals.
    Quantity(
        section=PERMEABILITY,
        key=None,
        label="permeability",
        value=lambda own: own.permeability.ravel(),
        scale=attrgetter("permeability"),
    ),
    Quantity(PROBES, "point", "point", attrgetter("probes.points")),
    Quantity(
        section=PROBES,
        key="pressure",
        label="pressure",
        value=attrgetter("pressures"),
        scale=attrgetter("pressure"),
        load=_unit_source,
        local_error=lambda own, errors: own.at_probes(errors.at_points),
        is_void=dry_probes,
    ),
    Quantity(PROBES, "velocity", "velocity", attrgetter("velocities")),
]


def quantities_in(section: Section) -> list[Quantity]:
    return [quantity for quantity in QUANTITIES if quantity.section is section]
