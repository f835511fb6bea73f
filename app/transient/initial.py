"""The state from which a transient problem starts."""

from dataclasses import dataclass, replace

import numpy as np

from app.case.formulas.fields import Field
from app.case.physics.model import Physics
from app.case.schema.case import Method
from app.discrete.discretization import discretize
from app.discrete.problem import Problem
from app.discrete.reaction import Source, has_gap
from app.discrete.storage import Storage, Water
from app.results.evaluation import with_true_mean
from app.results.lifting import lift_quickly
from app.solvers.choice import operator_of
from app.solvers.solved import Solved
from groundwork.arrays import TINY, Floats, sum_by
from groundwork.errors import InputError
from groundwork.parallel import largest, together, total
from meshes.distributed import FlowMesh


def problem_before_start(mesh: FlowMesh, physics: Physics, method: Method) -> Problem:
    """The steady problem with the data just before 0. Collective."""
    try:
        return discretize(mesh, replace(physics.at(-TINY), schedule=None), method)
    except InputError:  # a formula such as sqrt(t) has no value before 0
        return discretize(mesh, replace(physics.at(0.0), schedule=None), method)


def steady_start(mesh: FlowMesh, physics: Physics, method: Method, prefix: str) -> Solved:
    """The steady flow under the data just before 0. Collective."""
    problem = problem_before_start(mesh, physics, method)
    with operator_of(problem, prefix) as operator:
        fields = operator.solve(problem)
    with together(mesh.comm):
        lifted = lift_quickly(problem, fields)
    return Solved(problem, with_true_mean(problem, fields, lifted)[0])


@dataclass(frozen=True)
class Initial:
    """The water that is stored at 0, beyond the steady flow's or the datum's."""

    water: Water
    size: float  # of its pressure
    as_source: Problem | None  # the rock's, for measuring what quadrature misses of it


def _in_rock(problem: Problem, pressure: Field) -> Problem:
    """The problem whose source is S times a pressure, integrated as carefully as any source."""

    def stored(material_storage: Field) -> Field:
        return Field(pressure.key, lambda x, _: material_storage(x) * pressure.unchecked(x))

    materials = [replace(own, source=stored(own.storage)) for own in problem.physics.materials]
    physics = replace(problem.physics, materials=materials)
    return discretize(problem.mesh, physics, problem.method, problem.pieces.datum)


def _well_means(problem: Problem, on_sides: Floats) -> Floats:
    """The mean of values (side, point) over each name's true surface. Collective."""
    walls, count = problem.walls, len(problem.conditions) + 1
    both = np.column_stack(
        [(walls.true_weights * on_sides).sum(axis=1), walls.true_weights.sum(axis=1)]
    )
    integrals, measures = total(problem.comm, sum_by(walls.name + 1, both, count))[1:].T
    return integrals / measures


def initial_state(problem: Problem, storage: Storage, steady: Solved | None) -> Initial:
    """A well starts at its own `initial`, or else at the rock's pressure round it. Collective."""
    schedule, mesh, walls = problem.physics.schedule, problem.mesh, problem.walls
    assert schedule is not None
    rock = storage.of_rock.times_constant(mesh, problem.element, np.zeros(mesh.count))
    around, size, as_source = np.zeros(walls.weights.shape), 0.0, None
    if schedule.initial is not None and schedule.initial.constant is None:
        varying = schedule.initial.split_constant()[1]  # the constant is the datum
        as_source = _in_rock(problem, varying)
        rock = Source(as_source.cells.source, as_source.walls.gap_source * has_gap(walls)[:, None])
        with together(mesh.comm):
            wells = walls.kind.has_rate
            around[wells] = varying.on_wall(walls.map.images[wells], walls.map.normal[wells])
            size = np.abs(varying.sampled(mesh.vertices().mean(axis=1))).max(initial=0)
    datum = problem.pieces.datum[mesh.sides.cell, None]
    base = _well_means(problem, datum + (0 * around if steady is None else steady.fields.trace))
    levels = np.array(
        [
            mean if condition.initial is None else condition.initial - level
            for condition, mean, level in zip(
                problem.conditions, _well_means(problem, around), base, strict=True
            )
        ]
    )
    in_wells = storage.of_wells * np.append(levels, 0)[walls.name, None] * np.ones_like(around)
    return Initial(
        Water(rock, in_wells),
        max(largest(mesh.comm, size), np.abs(levels).max(initial=0)),
        as_source,
    )
