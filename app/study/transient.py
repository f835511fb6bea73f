"""Solve a transient case on one mesh."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from app.case.physics.model import Physics
from app.discrete.problem import Problem
from app.estimates.in_time import scales_in_time
from app.nonlinear.newton import Newton
from app.nonlinear.progress import Progress, Stage
from app.results.evaluation import Evaluated, evaluate, refuse_non_finite
from app.results.lifting import lift_pressure
from app.results.sampling import Probes
from app.results.scales import Scales
from app.transient.evolution import Evolution
from app.transient.outset import outset_of
from app.transient.stepping import Stepping
from groundwork.arrays import TINY
from groundwork.errors import InputError
from groundwork.machine import held_memory, total_memory
from groundwork.parallel import together

DEFAULT_TOLERANCE = 1e-6  # of the approximation in time
STEPPING_TOLERANCE = 1e-4  # in a nonlinear case, where each digit costs more
FILM, THINNEST_FILM = 1e-2, 1e-4  # its share in time. Between these it is the accuracy
TOLERANCE = 0.03  # of the accuracy, if the case asks for one
LEAST_TOLERANCE = 1e-11  # the enriched solution's is then as small as rounding allows
MOST_ERROR = 10  # times the tolerance: with more, the starts are far larger than the solution
COPIES = 6  # of the velocity, that each time takes with its other fields and its bars


@dataclass(frozen=True)
class Transient:
    """The solutions at all times."""

    solutions: Sequence[Evaluated]
    scales: Scales
    tolerance: float
    compiling: float  # seconds


def _refuse_too_many_times(problem: Problem, count: int) -> None:
    needed = (
        count * problem.mesh.total_count * COPIES * 8 * problem.mesh.dim * problem.element.modes
    )
    if needed > (free := total_memory(problem.comm) - held_memory(problem.comm)):
        raise InputError(
            f"time.at: {count:,} times on {problem.mesh.total_count:,} cells need about "
            f"{needed / 2**30:.3g} GiB, and {free / 2**30:.3g} are free. Ask for fewer times."
        )


def _evaluated(evolution: Evolution, index: int, probes: Probes) -> Evaluated:
    solved = evolution.at(index)
    refuse_non_finite(solved.problem, solved.fields)
    with together(solved.problem.comm):
        lifted = lift_pressure(solved.problem, solved.fields)
    return evaluate(solved.problem, solved.fields, lifted, probes)


def _with_balance_over(solution: Evaluated, scales: Scales) -> Evaluated:
    """With the balance's defect as a share of the largest flow, and not of one that has decayed."""
    flow, balance = solution.flow, solution.flow.balance
    defect = abs(balance.outflow + balance.stored - balance.source) / (2 * scales.flow)
    balance = replace(balance, defect=min(balance.defect, defect))
    flow = replace(flow, balance=balance, imbalance=min(flow.imbalance, defect))
    return replace(solution, flow=flow)


def _solved(
    problem: Problem, physics: Physics, probes: Probes, tolerance: float, stage: Stage
) -> tuple[Transient, float]:
    """The solutions, and the relative error that time may add to them."""
    evolution = Evolution(problem.mesh, physics, problem.method, tolerance)
    _refuse_too_many_times(problem, len(evolution.times))
    evolution.run(stage)
    with stage("evaluating"):
        solutions = [_evaluated(evolution, index, probes) for index in range(len(evolution.times))]
    error = evolution.error
    scales = scales_in_time(solutions, error.flow_size, error.pressure_size)
    solutions = [_with_balance_over(solution, scales) for solution in solutions]
    relative = max(error.flow.max() / scales.flow, error.pressure.max() / scales.pressure, TINY)
    return Transient(solutions, scales, tolerance, evolution.compiling), float(relative)


def _stepped(
    problem: Problem, physics: Physics, probes: Probes, accuracy: float | None, stage: Stage
) -> Transient:
    tolerance = (
        STEPPING_TOLERANCE if accuracy is None else max(TOLERANCE * accuracy, LEAST_TOLERANCE)
    )
    film = min(max(accuracy or FILM, THINNEST_FILM), FILM)
    assert physics.schedule is not None
    _refuse_too_many_times(problem, 2 * len(physics.schedule.times))  # each keeps its data too
    solutions, flow = [], 0.0
    with Progress(stage, "stepping in time") as progress:
        newton = Newton(report=progress.report)
        outset = outset_of(problem.mesh, physics, problem.method, film, newton)
        for own in Stepping(outset, physics, tolerance, newton).run():
            solutions.append(own.converged.evaluated(probes))
            flow = max(flow, own.moved / own.time)
    scales = scales_in_time(solutions, flow, 0.0)
    solutions = [_with_balance_over(solution, scales) for solution in solutions]
    return Transient(solutions, scales, tolerance, newton.compiling)


def solve_in_time(
    problem: Problem, physics: Physics, probes: Probes, accuracy: float | None, stage: Stage
) -> Transient:
    """Solve a transient case, given one of its problems for the mesh and the method. Collective.

    After a short pulse, or once a flow has died away, the solution is a small difference of large
    terms. It is then solved for again, with a tighter tolerance.
    """
    if physics.laws:
        return _stepped(problem, physics, probes, accuracy, stage)
    wanted = DEFAULT_TOLERANCE if accuracy is None else max(TOLERANCE * accuracy, LEAST_TOLERANCE)
    transient, error = _solved(problem, physics, probes, wanted, stage)
    tighter = max(wanted * wanted / error, LEAST_TOLERANCE)
    if accuracy is None or error <= MOST_ERROR * wanted or tighter >= wanted:
        return transient
    del transient
    return _solved(problem, physics, probes, tighter, stage)[0]
