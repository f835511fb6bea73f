"""Where the steps of a nonlinear case set out from, and what stays the same in all of them."""

from dataclasses import dataclass

import numpy as np

from app.case.physics.model import Physics
from app.case.schema.case import Method
from app.discrete.discretization import discretize
from app.discrete.problem import Problem, Smoothing
from app.discrete.storage import Storage, Water
from app.nonlinear.newton import Newton
from app.nonlinear.points import Points, Values
from app.nonlinear.start import given_range, start_at, wettest_start
from app.nonlinear.state import State
from app.nonlinear.steady import Converged, solve_steady
from app.nonlinear.water_table import has_film
from app.solvers.solved import Solved
from app.transient.initial import initial_state, problem_before_start
from groundwork.arrays import EPSILON, Floats
from groundwork.errors import SolverError
from groundwork.parallel import summed, together
from meshes.distributed import FlowMesh

LAST_PLACES = 100  # of the pressure, whose water no step can resolve


@dataclass(frozen=True)
class Past:
    """The solution after a step."""

    time: float
    state: State
    pressure: Values  # that its storage has taken
    water: Water  # in the rock, since 0


@dataclass(frozen=True)
class Outset:
    """A nonlinear case at the time 0, on one mesh and for one method."""

    problem: Problem  # its linear part, with the data of an early time
    points: Points
    past: Past
    smoothing: Smoothing
    wet_resistance: Floats
    of_wells: Floats  # their storage per unit of their measure, (side, 1)
    rounding: float  # as a volume of water


def _steady_start(
    mesh: FlowMesh, physics: Physics, method: Method, film: float, newton: Newton
) -> Converged:
    """The steady flow, with the film that the steps will have, so that the bars see its effect."""
    problem = problem_before_start(mesh, physics, method)
    width = film * wettest_start(problem, points := Points(problem)).height
    steady = solve_steady(problem, newton, width=width)
    if steady.smoothing.width > 2 * width and has_film(
        problem, points, steady.lifted, steady.smoothing.width
    ):
        raise SolverError(
            "The steady flow before the time 0 converges only with a thick film of water on its "
            "dry land. Lower mesh.size, or give time.initial as a field."
        )
    return steady


def outset_of(
    mesh: FlowMesh, physics: Physics, method: Method, film: float, newton: Newton
) -> Outset:
    """`film` is the share of `Smoothing`. Collective."""
    assert physics.schedule is not None
    initial = physics.schedule.initial
    steady = _steady_start(mesh, physics, method, film, newton) if initial is None else None
    datum = None if steady is None else steady.tangent.pieces.datum
    problem = discretize(mesh, physics.at(physics.schedule.times[0] / 2), method, datum)
    points, storage = Points(problem), Storage(problem)
    datums = points.of(problem.pieces.datum[:, None])

    with together(mesh.comm):
        if steady is not None:
            state = steady.state
            given = points.balance_pressure(state)
        elif initial is not None:
            given = Values(initial(points.in_cells), initial(points.in_gaps)) - datums
        whole = points.evaluate(problem, lambda laws, x, p: (laws.at_least_base(x, p), p), given)[0]
    if steady is None or summed(
        mesh.comm, whole.cells != given.cells + problem.pieces.datum[:, None]
    ):
        state = State.at_rest(problem, whole.cells)

    start_at(problem, points, whole.cells)  # which checks the laws there
    start = start_at(problem, points, np.maximum(whole.cells, given_range(problem, points)[1]))
    solved = None if steady is None else Solved(steady.frozen, steady.fields)
    water = initial_state(problem, storage, solved).water
    wells = water.wells + (0 if steady is None else storage.of_wells * steady.fields.trace)
    with together(mesh.comm):
        capacity = points.evaluate(
            problem, lambda laws, x, p: laws.stored(x, p, p), whole - datums
        )[1]
    size = summed(mesh.comm, np.abs(capacity.cells * whole.cells).mean(axis=1) @ mesh.volumes)
    return Outset(
        problem=problem,
        points=points,
        past=Past(0.0, state, whole - datums, Water(0.0 * water.rock, wells)),
        smoothing=Smoothing(film, start.height),
        wet_resistance=start.wet_resistance,
        of_wells=storage.of_wells,
        rounding=LAST_PLACES * EPSILON * size,
    )
