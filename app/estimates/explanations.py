"""Say where a large error comes from, and what to do about it."""

import numpy as np

from app.estimates.bars import Analysis
from app.estimates.bounds import Cause
from app.results.evaluation import Evaluated
from app.results.level import RefinementIndicators
from groundwork.arrays import Floats
from groundwork.errors import place
from groundwork.parallel import summed

SINGULAR = 0.2  # halving a cell leaves this much of its error or more: the solution is not smooth
_IN_DATA = (Cause.PERMEABILITY, Cause.SOURCE, Cause.CONDITION)
FILM_SHARE = 0.01  # of the bar: the rest then mostly comes from the same cells
DATA_SHARE = 0.1  # of the bound: data that err so much spoil the solution's indicator too


def worst_place(solution: Evaluated, indicators: RefinementIndicators) -> tuple[str, bool]:
    """Where most of the error arises, and whether the solution is singular there. Collective."""
    mesh, finding = solution.problem.mesh, []
    if mesh.count:
        cell = int(indicators.share.argmax())
        point = mesh.vertices()[cell, indicators.apex[cell]]
        finding = [
            (indicators.share[cell], place(point), bool(indicators.reduction[cell] > SINGULAR))
        ]
    return max(mesh.comm.allreduce(finding))[1:]


def _unresolved_data(solution: Evaluated, analysis: Analysis, goal: int) -> Cause | None:
    group = next((own for own in analysis.weighed if goal in own.goals), analysis.weighed[-1])
    sums = {cause: summed(solution.problem.comm, errors) for cause, errors in group.errors.items()}
    worst = max(_IN_DATA, key=sums.__getitem__)
    return worst if sums[worst] > DATA_SHARE * sum(sums.values()) else None


def _method_advice(solution: Evaluated) -> str:
    """What the method leaves out, if the walls are curved."""
    problem, method = solution.problem, solution.problem.method
    if not summed(problem.comm, problem.walls.map.offset.any()):
        return ""
    if not method.correction or method.order < method.degree:
        return " The curves are not fully corrected, which adds to it."
    return ' method.scheme = "multiplier" may do better.' * (method.scheme == "penalty")


def describe_clash(solution: Evaluated, analysis: Analysis) -> str:
    assert analysis.clash is not None
    names = np.array(solution.problem.mesh.atlas.names)[analysis.clash.names]
    return (
        f"The error estimate is infinite. Among {', '.join(f"'{name}'" for name in names)}, "
        f"different pressures meet, as at {place(analysis.clash.point)}, so the true flow between "
        "them is infinite and no mesh converges. Part them by a length without flow, give one a "
        "leakance, or make the pressure continuous."
    )


def describe_error(
    solution: Evaluated,
    analysis: Analysis,
    indicators: RefinementIndicators,
    when: str = "",
    by_film: Floats | None = None,
) -> str:
    """The warning for a large overall bar. Collective."""
    if analysis.clash is not None:
        return describe_clash(solution, analysis)
    goal = int(analysis.counted.argmax())
    where, singular = worst_place(solution, indicators)
    remedy = "A smaller --accuracy (method.accuracy) refines there"
    if indicators.floor > analysis.bars[goal] / 2:
        cause, remedy = (
            f"Refining will not help, as {indicators.floor_cause}",
            "Check the data's sizes",
        )
    elif by_film is not None and by_film[goal] > FILM_SHARE * analysis.bars[goal]:
        cause = "Much of it arises along the water table, which is only as sharp as the cells there"
    elif (data := _unresolved_data(solution, analysis, goal)) and solution.problem.physics.laws:
        cause = f"Most of it arises near {where}, where the data or their laws change sharply"
    elif data:
        cause = f"Most of it arises near {where}, where the mesh does not resolve {data.value}"
        remedy += "; better still, give a jump or a peak a region of its own"
    elif singular:
        cause = f"Most of it arises near {where}, where the solution is singular or changes sharply"
    else:
        cause = f"Most of it arises near {where}, where the mesh is too coarse"
    percent = float(f"{100 * analysis.bars[goal]:.2g}")
    return (
        f"The error estimate is {percent:g} %, for "
        f"{analysis.goals[goal].describe(solution)}{when}. {cause}. {remedy}."
        f"{_method_advice(solution)}"
    )
