"""Put the bars together: twice a figure's change, plus a bound on the enriched solution's error."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from app.discrete.problem import Fields, Problem
from app.estimates.bounds import (
    Cause,
    Errors,
    Norms,
    Residuals,
    by_cell,
    energy_per_speed,
    leakance_of,
)
from app.estimates.clashes import Clash, find_clash
from app.estimates.goals import counting, dual_problem, goals_of, scales_of
from app.estimates.indicator import Averaging, indicate
from app.estimates.propagation import misattributed, propagate
from app.estimates.unresolved import Unresolved, find_unresolved, is_small
from app.results.evaluation import Evaluated
from app.results.lifting import lift_quickly
from app.results.quantities import PERMEABILITY, LocalErrors
from app.results.readings import Figure, by_quantity, values_of
from app.results.scales import Scales
from app.solvers.choice import Operator
from groundwork.arrays import EPSILON, TINY, Floats, Mask
from groundwork.parallel import summed, together
from groundwork.simplex import polynomial_count

SAFETY = 2  # on a figure's change, as the enriched solution's error may have the same sign
SLOWEST = 0.95  # the most of the squared error that is taken to remain at the next degree
MOST_DUALS = 8  # with more figures, the residuals are propagated to all of them at once
DUAL_UNKNOWNS = 400_000  # in all dual problems together, which then take about a second
DUAL_TOLERANCE = 1e-8
LAST_PLACES = 10  # units in the last place that a figure may lose for each of a cell's modes
OWN_PLACES = 4  # and those that adding the datum to a pressure costs
ROUNDED_BALANCE = 1e-10  # a defect below this is rounding; one above it, quadrature
_DRIVING = ("source", "body_force", "flux", "pressure")  # the data that unit problems lack


@dataclass(frozen=True)
class Weighed:
    """The enriched solution's error in each cell, as one dual weighs it for some goals."""

    goals: Sequence[int]
    errors: Errors  # relative
    overlap: Floats  # the product of the solution's and the dual's energy norms

    @classmethod
    def of(cls, goals: Sequence[int], residuals: Residuals, dual: Norms) -> "Weighed":
        """Collective."""
        return cls(goals, residuals.weighed(dual), residuals.solution.energy * dual.energy)

    @property
    def removable(self) -> Floats:
        """The part that refinement can remove."""
        floors = (Cause.ROUNDING, Cause.MODEL)
        return np.sum([own for cause, own in self.errors.items() if cause not in floors], axis=0)


@dataclass(frozen=True)
class Analysis:
    """All that is known of a solution's error."""

    goals: Sequence[Figure]
    flow: float  # the scale of flows
    clash: Clash | None
    growth: float  # from a change to the next degree, to that over all further degrees
    residuals: Residuals  # of the enriched solution
    weighed: Sequence[Weighed]  # every goal that has a dual is in one of them
    # By goal:
    counts: Mask  # in the overall bar
    scales: Floats
    bars: Floats  # relative; infinite where a figure does not converge
    rounding: Floats  # the parts of the bars that no refinement removes
    modelling: Floats
    last_places: Floats  # the rounding of the figure as a number, in its own units
    # By probe:
    velocity_errors: Floats  # what the velocity feels of the residuals
    # By cell:
    local: Floats  # what each adds to the probes in it and the data on its sides
    error: Floats  # the solution's η_K
    by_degree: tuple[Floats, Floats]  # η_K at the lower and the higher of the two degrees
    relative_error: Floats  # the enriched solution's η_K over its energy norm

    @property
    def counted(self) -> Floats:
        """The bars that count in the overall one, and zeros for the others."""
        return np.where(self.counts, self.bars, 0.0)

    def with_floor(self, errors: Floats | float) -> "Analysis":
        """With the relative errors that an iteration has left, which no refinement removes."""
        floor = errors * np.array([not goal.is_given for goal in self.goals])
        return replace(self, bars=self.bars + floor, rounding=self.rounding + floor)


def _with_lost_flow(residuals: Residuals, solution: Evaluated, scales: Scales) -> Residuals:
    """Add what the balance fails to close by, as sources where the water enters and leaves.

    Any one boundary passes at most half of all that, and may feel the whole.
    """
    problem, balance = solution.problem, solution.flow.balance
    lost = abs(balance.outflow + balance.stored - balance.source)
    wetted = by_cell(problem, problem.walls.weights.sum(axis=1) * problem.walls.kind.is_boundary)
    share = wetted * residuals.solution.energy / energy_per_speed(problem)
    share += np.abs(problem.source.cells[:, 0]) * problem.mesh.volumes
    cause = Cause.ROUNDING if lost < ROUNDED_BALANCE * scales.flow else Cause.CURVE
    return residuals.with_source(cause, 2 * lost * share / max(summed(problem.comm, share), TINY))


def first_error(first: Evaluated, problem: Problem, averaging: Averaging) -> tuple[Floats, Floats]:
    """The first solution's η_K and energy norms, by the second's problem and averaging."""
    if problem.element.degree < first.problem.element.degree:
        problem, averaging = first.problem, Averaging(first.problem)
    return indicate(averaging, problem, first.fields, first.lifted)


def _growth(problem: Problem, lower: Floats, higher: Floats) -> float:
    """1 / (1 - σ), where σ is the share of η² that the next degree leaves. Collective.

    Tight rock counts for nothing in the energy, so σ is also taken for the pressure's gradient.
    """
    remaining = max(
        summed(problem.comm, weight * higher**2)
        / max(summed(problem.comm, weight * lower**2), TINY)
        for weight in (1.0, problem.cells.resistance)
    )
    return 1 / (1 - min(remaining, SLOWEST))


@dataclass(frozen=True)
class Setting:
    """What the analyses of solutions with one matrix share."""

    problem: Problem  # with that matrix
    operator: Operator
    averaging: Averaging
    missed: Unresolved
    scales: Scales
    most_duals: int
    adjoint: tuple[Problem, Operator] | None = None  # the transposed matrix, if that differs

    @classmethod
    def of(cls, operator: Operator, solution: Evaluated, averaging: Averaging) -> "Setting":
        """For one steady solution. Collective."""
        problem, comm = solution.problem, solution.problem.comm
        missed = find_unresolved(problem, everywhere=is_small(problem))
        scales = Scales.of(solution, summed(comm, missed.source) + summed(comm, missed.flux))
        most_duals = min(MOST_DUALS, DUAL_UNKNOWNS // problem.unknowns)
        return cls(problem, operator, averaging, missed, scales, most_duals)


class _Weighing:
    """Finds how much each goal feels of the enriched solution's residuals. All is collective."""

    def __init__(self, setting: Setting, solution: Evaluated, goals: Sequence[Figure]) -> None:
        self._operator, self._problem = setting.operator, setting.problem
        self._averaging, self._missed, self._scales = (
            setting.averaging,
            setting.missed,
            setting.scales,
        )
        self._solution, self._goals = solution, goals
        self._adjoint = setting.adjoint or (setting.problem, setting.operator)
        norms = Norms.of(self._averaging, solution.problem, solution.fields, solution.lifted)
        residuals = Residuals.of(solution.problem, norms, self._missed)
        self.residuals = _with_lost_flow(residuals, solution, self._scales)

    def _norms(self, problem: Problem, fields: Fields) -> Norms:
        with together(problem.comm):
            lifted = lift_quickly(problem, fields)
        return Norms.of(self._averaging, problem, fields, lifted)

    def by_dual(self, goals: Sequence[int]) -> Weighed:
        """By the dual of one goal, or of a sum of several."""
        own = [self._goals[index] for index in goals]
        problem, operator = self._adjoint
        dual = dual_problem(problem, own, self._solution, self._scales)
        norms = self._norms(dual, operator.solve(dual, DUAL_TOLERANCE))
        return Weighed.of(goals, self.residuals, norms)

    def by_solution(self, goals: Sequence[int]) -> Weighed:
        """By the solution itself, which costs nothing, but tells only where errors arise."""
        stand_in = self.residuals.solution.as_dual(self._problem, self._scales)
        return Weighed.of(goals, self.residuals, stand_in)

    def by_unit_problems(self) -> list[Weighed]:
        """For each entry of a periodic cell's permeability."""
        if (drive := self._problem.physics.drive) is None:
            return []
        units = [self._norms(unit.problem, unit.fields) for unit in self._solution.units]
        medium = replace(self._missed, **{key: 0 * getattr(self._missed, key) for key in _DRIVING})
        factor = drive.viscosity / drive.period.lengths.prod() / self._scales.permeability
        weighed = []
        for index, goal in enumerate(self._goals):
            if goal.quantity.section is PERMEABILITY:
                row, column = divmod(goal.row, len(units))
                residuals = Residuals.of(self._problem, units[column], medium)
                residuals = replace(residuals, oscillation=0 * residuals.oscillation)
                weighed.append(Weighed.of([index], residuals, units[row].times(factor)))
        return weighed

    def by_propagation(self, goals: Sequence[int]) -> tuple[Floats, Floats]:
        """The relative errors of some goals, and the errors of the probes' velocities."""
        own = [self._goals[index] for index in goals]
        if not own and not len(self._solution.pressures):
            return np.zeros(0), np.zeros(0)
        errors, speeds = propagate(
            self._operator, self._problem, self._solution, self.residuals, own
        )
        return errors / scales_of(own, self._scales), speeds


def _sums(problem: Problem, count: int, weighed: Sequence[Weighed], *causes: Cause) -> Floats:
    """Each goal's error from some causes. Collective."""
    errors = np.zeros(count)
    for own in weighed:
        errors[own.goals] = summed(problem.comm, [own.errors[cause] for cause in causes])
    return errors


def _read_off(
    goals: Sequence[Figure], solution: Evaluated, errors: LocalErrors, others: Floats
) -> Floats:
    """What each goal takes in of some local errors; `others` for those that state none."""
    result = others.copy()
    for quantity, positions, rows in by_quantity(goals):
        if quantity.local_error is not None:
            result[positions] = quantity.local_error(solution, errors)[rows]
    return result


def _local_shares(solution: Evaluated, errors: LocalErrors, scales: Scales) -> Floats:
    """Each cell's share of the relative local errors."""
    problem, name = solution.problem, solution.problem.walls.name
    pressures = errors.pressure / np.append(solution.flow.measure, np.inf)[name]
    shares = by_cell(problem, errors.flux / scales.flow + pressures / scales.pressure)
    shares += errors.leakage / scales.flow
    probed = solution.probes.cells[solution.probes.cells >= 0]
    shares[probed] += errors.at_points[probed] / scales.pressure
    return shares


def _local_rounding(residuals: Residuals, scales: Scales) -> LocalErrors:
    """The rounding of the flux and the pressure on each side, and of the pressure in each cell."""
    problem, norms = residuals.problem, residuals.solution
    share = LAST_PLACES * polynomial_count(problem.mesh.dim, problem.element.degree + 1) * EPSILON
    areas, cells = problem.walls.weights.sum(axis=1), problem.mesh.sides.cell
    pressure = scales.pressure + norms.pressure
    speed = norms.energy / energy_per_speed(problem)
    speed += pressure / (problem.cells.resistance * problem.mesh.radius)
    in_cells = share * pressure * problem.mesh.volumes
    return LocalErrors(
        share * areas * speed[cells],
        share * areas * pressure[cells],
        share * pressure,
        leakance_of(problem) * in_cells,
        in_cells,
    )


def analyse(
    first: Evaluated,
    second: Evaluated,
    setting: Setting,
    accuracy: float | None,
    error: Floats | None = None,
) -> Analysis:
    """Compare a solution with a second one, and bound that one's error. Collective.

    Args:
        first: The solution that is to get the bars.
        second: The enriched solution or, for want of memory, one of a lower degree.
        setting: The second solution's.
        accuracy: If the mesh is to be refined until the bars are this small.
        error: The first solution's η_K, if it is known.
    """
    problem, goals = second.problem, goals_of(first)
    weighing = _Weighing(setting, second, goals)
    residuals, scales, units = (
        weighing.residuals,
        setting.scales,
        scales_of(goals, setting.scales),
    )

    wanted = [index for index, goal in enumerate(goals) if goal.needs_dual]
    with_dual, propagated = (wanted, []) if len(wanted) <= setting.most_duals else ([], wanted)
    weighed = weighing.by_unit_problems() + [weighing.by_dual([index]) for index in with_dual]
    typical = weighing.by_solution(propagated)
    bounds = _sums(problem, len(goals), weighed, *Cause)
    bounds[propagated], velocity_errors = weighing.by_propagation(propagated)
    rounding, modelling = (
        np.minimum(_sums(problem, len(goals), [*weighed, typical], floor), bounds)
        for floor in (Cause.ROUNDING, Cause.MODEL)
    )

    missed, leakage = setting.missed, setting.missed.leakage(residuals.solution.pressure)
    flux = missed.flux + (misattributed(problem, residuals.solution.error) if propagated else 0)
    local = LocalErrors(flux, missed.pressure, residuals.at_points()[0], leakage, 0 * leakage)
    last = _local_rounding(residuals, scales)
    rounded = _read_off(goals, second, last, LAST_PLACES * second.lifted.shape[1] * EPSILON * units)
    bounds += (_read_off(goals, second, local, 0 * units) + rounded) / units

    values = values_of(goals, first)
    last_places = OWN_PLACES * EPSILON * np.abs(values)
    changes = np.maximum(np.abs(values - values_of(goals, second)) - last_places / 2, 0)
    bars = SAFETY * changes / units + bounds
    if clash := find_clash(second, scales.pressure):
        bars[clash.diverging(goals, second)] = np.inf
    counts = counting(goals, first)
    if missing := [i for i in propagated if counts[i] and bars[i] > (accuracy or np.inf)]:
        typical = replace(weighing.by_dual(missing), goals=propagated)

    error = first_error(first, problem, setting.averaging)[0] if error is None else error
    other = residuals.solution.error
    is_richer = problem.element.velocity_size > first.problem.element.velocity_size
    by_degree = (error, other) if is_richer else (other, error)
    return Analysis(
        goals=goals,
        flow=scales.flow,
        clash=clash,
        growth=_growth(problem, *by_degree),
        residuals=residuals,
        weighed=[*weighed, typical],
        counts=counts,
        scales=units,
        bars=bars,
        rounding=rounding + rounded / units,
        modelling=modelling,
        last_places=last_places,
        velocity_errors=velocity_errors,
        local=_local_shares(second, local, scales),
        error=error,
        by_degree=by_degree,
        relative_error=np.minimum(other / np.maximum(residuals.solution.energy, TINY), 1),
    )
