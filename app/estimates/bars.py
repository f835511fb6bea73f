"""Put the bars together: twice a figure's change, plus a bound on the enriched's own error."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from app.estimates.bounds import Bounds, Cause, Measured
from app.estimates.enriched import DUAL_UNKNOWNS, Enriched
from app.estimates.goals import scales_of
from app.estimates.indicator import Averaging, indicate
from app.estimates.limits import Clash, find_clash, modelling, rounding
from app.estimates.unresolved import Unresolved, find_unresolved
from app.results.evaluation import Evaluated
from app.results.lifting import lift_quickly
from app.results.quantities import PERMEABILITY, LocalErrors
from app.results.readings import Figure, by_quantity, values_of
from app.results.scales import Scales
from groundwork.arrays import EPSILON, TINY, Floats, Ints, length, sum_by
from groundwork.parallel import summed, together

_DRIVING = ("source", "body_force", "flux", "pressure")  # the data that unit problems lack
SAFETY = 2  # on a figure's change, as the enriched's error may have the same sign
SLOWEST = 0.95  # the most of the squared error that is taken to remain at the next degree
LAST_PLACES = 10  # units in the last place that a figure may lose for each of a cell's modes
ROUNDED_BALANCE = 1e-10  # a defect below this is rounding; one above it, quadrature
ROUGH_SOURCE = 1e-3  # of |f|: a cell whose polynomials miss more is checked on any mesh


@dataclass(frozen=True)
class Group:
    """The goals that share a dual, and the enriched's error as that dual weighs it."""

    goals: Sequence[int]
    primal: Measured
    dual: Measured
    errors: dict[Cause, Floats]  # relative, in each cell
    sharing: int  # how many figures' errors these add up

    @property
    def error(self) -> Floats:
        return np.sum(list(self.errors.values()), axis=0)


@dataclass(frozen=True)
class Analysis:
    """All that is known of a solution's error. Arrays go by goal, unless they say otherwise."""

    goals: Sequence[Figure]
    scales: Floats
    flow: float  # the scale of flows
    bars: Floats  # relative; infinite where a figure does not converge
    rounding: Floats  # the parts of the bars that no refinement removes
    modelling: Floats
    velocity_bars: Floats  # by probe, in its own units
    groups: Sequence[Group]
    local: Floats  # by cell: what each adds to the probes in it and the data on its sides
    first: Floats  # by cell: the solution's η_K
    second: Floats  # by cell: the enriched's
    gap: Floats  # by cell: the volume of its gaps over its own
    clash: Clash | None
    doubt: Floats  # by cell: the better solution's η_K over its energy norm
    growth: float  # from a change to the next degree, to that over all further degrees


def _checked_cells(first: Evaluated, enriched: Enriched) -> Ints:
    """All cells of a mesh that is small enough for duals, and else those that look rough."""
    mesh, other_problem = first.problem.mesh, enriched.solution.problem
    own, other = first.problem.cells, other_problem.cells
    if enriched.duals or other_problem.unknowns <= DUAL_UNKNOWNS:
        return np.arange(mesh.count)
    typical = summed(mesh.comm, own.source_size @ mesh.volumes) / summed(mesh.comm, mesh.volumes)
    rough = other.source_miss > ROUGH_SOURCE * typical
    return np.flatnonzero(rough | (np.abs(other.resistance / own.resistance - 1) > ROUGH_SOURCE))


def _own_errors(
    goals: Sequence[Figure],
    scales: Scales,
    second: Evaluated,
    missed: Unresolved,
    at_points: Floats,
) -> tuple[Floats, Floats]:
    """The relative errors of reading each figure off the solution: by goal, and by cell."""
    mesh, name = second.problem.mesh, second.problem.walls.name
    errors, local = np.zeros(len(goals)), LocalErrors(missed.flux, missed.pressure, at_points)
    for quantity, positions, rows in by_quantity(goals):
        if quantity.local_error is not None:
            errors[positions] = quantity.local_error(second, local)[rows]
    outer = name >= 0
    flows = missed.flux[outer] / scales.flow
    pressures = missed.pressure[outer] / second.flow.measure[name[outer]] / scales.pressure
    at_points = at_points / scales.pressure
    by_cell = sum_by(mesh.sides.cell[outer], flows + pressures, mesh.count)
    probed = second.probes.cells[second.probes.cells >= 0]
    by_cell[probed] += at_points[probed]
    return errors / scales_of(goals, scales), by_cell


def _groups(
    enriched: Enriched,
    goals: Sequence[Figure],
    scales: Scales,
    averaging: Averaging,
    bounds: Bounds,
) -> list[Group]:
    """A group for each dual, and last the goals without one of their own."""
    groups = []
    for dual in enriched.duals:
        own = [goals[i] for i in dual.goals]
        rescale = max(scales_of(own, enriched.scales) / scales_of(own, scales))
        measured = Measured.of(averaging, dual.problem, dual.fields, dual.lifted).times(rescale)
        groups.append(
            Group(dual.goals, bounds.solution, measured, bounds.weighed(measured), len(dual.goals))
        )
    alone = {group.goals[0] for group in groups if len(group.goals) == 1}
    others = [index for index, goal in enumerate(goals) if goal.needs_dual and index not in alone]
    stand_in = bounds.solution.as_dual(bounds.problem, scales)
    return [*groups, Group(others, bounds.solution, stand_in, bounds.weighed(stand_in), sharing=1)]


def _entry_groups(
    solution: Evaluated,
    goals: Sequence[Figure],
    scales: Scales,
    averaging: Averaging,
    missed: Unresolved,
) -> list[Group]:
    """A group for each entry of a periodic cell's permeability."""
    if (drive := solution.problem.physics.drive) is None:
        return []
    with together(solution.problem.comm):
        lifted = [lift_quickly(unit.problem, unit.fields) for unit in solution.units]
    pairs = zip(solution.units, lifted, strict=True)
    units = [Measured.of(averaging, unit.problem, unit.fields, own) for unit, own in pairs]
    bare = replace(solution.problem, cells=replace(solution.problem.cells, source_rest=np.zeros(1)))
    medium = replace(missed, **{key: 0 * getattr(missed, key) for key in _DRIVING})
    factor, groups = drive.viscosity / drive.period.lengths.prod() / scales.permeability, []
    for index, goal in enumerate(goals):
        if goal.quantity.section is PERMEABILITY:
            row, column = divmod(goal.row, len(units))
            primal, dual = units[column], units[row].times(factor)
            errors = Bounds(bare, primal, medium).weighed(dual)
            groups.append(Group([index], primal, dual, errors, sharing=1))
    return groups


def _by_goal(count: int, groups: Sequence[Group], error: Callable[[Group], float]) -> Floats:
    """Each goal's share of an error of its groups; the larger, if it is in two."""
    errors = np.zeros(count)
    for group in groups:
        errors[group.goals] = np.maximum(errors[group.goals], error(group) / group.sharing)
    return errors


def analyse(first: Evaluated, enriched: Enriched, goals: Sequence[Figure]) -> Analysis:
    """Compare a solution with its enriched, and bound the better one's error. Collective."""
    other, comm = enriched.solution, first.problem.comm
    richer = other.problem.element.velocity_size > first.problem.element.velocity_size
    worse, better = (first, other) if richer else (other, first)
    problem, averaging = better.problem, Averaging(better.problem)
    primal = Measured.of(averaging, problem, better.fields, better.lifted)
    continuous = averaging.continuous(problem, worse.fields, worse.lifted)
    worse_error = indicate(problem, worse.fields.velocity, continuous)[0]
    cells = _checked_cells(first, enriched)
    with together(comm):
        missed = find_unresolved(problem, cells)
    scales = Scales.of(better, summed(comm, missed.source) + summed(comm, missed.flux))
    bounds = Bounds(problem, primal, missed)
    entries = _entry_groups(better, goals, scales, averaging, missed)
    groups = entries + _groups(enriched, goals, scales, averaging, bounds)

    # Without a dual of its own, a figure's change is extended over all further degrees.
    remaining = summed(comm, primal.error**2) / max(summed(comm, worse_error**2), TINY)
    growth = 1 / (1 - min(remaining, SLOWEST))
    values, units = values_of(goals, first), scales_of(goals, scales)
    changes = np.abs(values - values_of(goals, other)) / units
    changes[groups[-1].goals] *= growth

    bound = _by_goal(len(goals), groups, lambda group: summed(comm, group.error))
    modelled = _by_goal(
        len(goals), groups, lambda group: modelling(better, group.primal, group.dual)
    )
    rounded = _by_goal(len(goals), groups, lambda group: rounding(better, group.primal, group.dual))
    # What the balance fails to close by is a source, which no figure feels more than in full.
    lost = abs(better.flow.balance.outflow - better.flow.balance.source) / scales.flow
    (rounded if lost < ROUNDED_BALANCE else bound)[[goal.needs_dual for goal in goals]] += lost
    rounded += LAST_PLACES * better.lifted.shape[1] * EPSILON * (1 + np.abs(values) / units)

    point_pressure, point_speed = bounds.at_points(primal.error)
    own, local = _own_errors(goals, scales, better, missed, point_pressure)
    bars = SAFETY * changes + bound + own + rounded + modelled
    if clash := find_clash(better, scales.pressure):
        bars[clash.diverging(goals, better)] = np.inf

    pollution = summed(comm, groups[-1].error) + rounding(better, primal, groups[-1].dual)
    nearby = first.at_probes(point_speed + pollution * bounds.speed(primal))
    return Analysis(
        goals=goals,
        scales=units,
        flow=scales.flow,
        bars=bars,
        rounding=rounded,
        modelling=modelled,
        velocity_bars=SAFETY * growth * length(first.velocities - other.velocities) + nearby,
        groups=groups,
        local=local,
        first=worse_error if richer else primal.error,
        second=primal.error if richer else worse_error,
        gap=bounds.gap,
        clash=clash,
        doubt=np.minimum(primal.error / np.maximum(primal.energy, TINY), 1),
        growth=growth,
    )
