"""Follow the paths that a case asks for, and give their figures."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from app.case.requests import PathRequest
from app.discrete.problem import Problem
from app.paths.seeding import seed
from app.paths.tracking.particles import Starts, Stop
from app.paths.tracking.stepping import StepControl
from app.paths.tracking.tracing import Traced, trace
from app.paths.tracking.velocity import VelocityField
from app.results.evaluation import Evaluated, with_whole_pressure
from app.results.figures import DRY, STAGNANT, TIME, PathFigures
from app.results.moisture import Moisture
from app.results.sampling import locate_probes
from groundwork.arrays import Ints
from groundwork.errors import InputError, place, suggestion

NO_FLOW = 1e-10  # of the total flow: a boundary's flow below this is rounding error
NO_LENGTH = 1e-8  # of the domain's radius: a shorter path began on the boundary at which it ends
_REASONS = {Stop.TIME: TIME, Stop.STAGNANT: STAGNANT, Stop.CIRCLING: STAGNANT, Stop.DRY: DRY}


@dataclass(frozen=True)
class Planned:
    """A group of paths that has passed every check that needs no solution."""

    request: PathRequest
    boundary: int | None  # an index into the atlas's names
    cells: Ints  # of given starts


@dataclass(frozen=True)
class Followed:
    """All groups' paths, one group after another."""

    groups: dict[str, range]
    starts: Starts
    traced: Traced
    areas: Sequence[str]  # the names of those in which paths may end

    def by_group[T](self, values: Sequence[T]) -> dict[str, list[T]]:
        return {name: list(values[own.start : own.stop]) for name, own in self.groups.items()}


def plan(problem: Problem, request: PathRequest) -> Planned:
    """Refuse a start outside the domain, or a boundary that is not there. Collective."""
    mesh, key = problem.mesh, f"path.{request.name}"
    if request.boundary is None:
        return Planned(request, None, locate_probes(mesh, request.points, f"{key}.start", "start"))
    names, name = mesh.atlas.names, request.boundary
    name = name if name in names else mesh.aliases.get(name, name)
    if name not in names:
        raise InputError(f"{key}.from: there is no boundary '{name}'. {suggestion(name, names)}")
    condition = problem.conditions[names.index(name)]
    if condition.is_closed:
        raise InputError(
            f"{key}.from: no water enters or leaves the domain at '{name}'. Choose another "
            "boundary, or give points as 'start'."
        )
    return Planned(request, names.index(name), np.zeros(0, dtype=int))


def follow(solution: Evaluated, planned: Sequence[Planned]) -> Followed:
    """Find the starts of all groups, and trace their paths. Collective."""
    starts = Starts.joined([_starts(solution, group) for group in planned])
    bounds = itertools.accumulate((group.request.count for group in planned), initial=0)
    groups = {
        group.request.name: range(*own)
        for group, own in zip(planned, itertools.pairwise(bounds), strict=True)
    }
    control = StepControl.for_figures(solution.problem.element.degree)
    traced = trace(velocity_field(solution), starts, control, record=True)
    at_once = (traced.stop >= 0) & (traced.stop < len(solution.problem.conditions))
    at_once &= traced.length < NO_LENGTH * solution.problem.mesh.radius
    traced.time[at_once] = traced.length[at_once] = 0
    return Followed(groups, starts, traced, list(solution.problem.physics.areas))


def velocity_field(solution: Evaluated) -> VelocityField:
    """A solution's field, which is zero if its flow is only rounding error. Collective."""
    fields = solution.fields
    if not solution.flow.flows:
        fields = replace(fields, velocity=np.zeros_like(fields.velocity))
    problem, moisture = solution.problem, None
    if problem.physics.laws:
        moisture = Moisture.of(problem, with_whole_pressure(problem, fields, solution.lifted)[1])
    return VelocityField.of(problem, fields, moisture)


def _starts(solution: Evaluated, group: Planned) -> Starts:
    request, problem = group.request, solution.problem
    points, cells = request.points, group.cells
    if group.boundary is not None:
        sides = np.flatnonzero(problem.walls.name == group.boundary)
        seeds = seed(problem, solution.fields, sides, request.count, request.backward)
        if not solution.flow.flows or seeds.flow <= NO_FLOW * solution.flow.flow_scale:
            verb, other = ("leaves", "false") if request.backward else ("enters", "true")
            raise InputError(
                f"path.{request.name}.from: no water {verb} the domain at '{request.boundary}', so "
                f"there is none to follow. If it flows the other way, set backward = {other}."
            )
        points, cells = seeds.points, seeds.cells
    direction = np.full(request.count, -1.0 if request.backward else 1.0)
    return Starts(points, cells, direction, np.full(request.count, request.duration))


def path_figures(followed: Followed, names: Sequence[str]) -> dict[str, list[PathFigures]]:
    """Each group's figures. `names` are the atlas's."""
    traced, reasons = followed.traced, dict(enumerate([*names, *followed.areas])) | _REASONS
    columns = (followed.starts.points, traced.end, traced.time, traced.length)
    stops = map(reasons.__getitem__, traced.stop.tolist())
    return followed.by_group(list(map(PathFigures, *(c.tolist() for c in columns), stops)))


def path_warnings(followed: Followed) -> list[str]:
    """A warning for each group with paths that had to be cut short."""
    warnings = []
    for name, own in followed.groups.items():
        circling = own.start + np.flatnonzero(followed.traced.stop[own] == Stop.CIRCLING)
        if len(circling):
            warnings.append(
                f"path.{name}: {len(circling)} of {len(own)} paths go round and round or get "
                f"nowhere, such as that from {place(followed.starts.points[circling[0]])}. They "
                f"were cut short, and count as '{STAGNANT}'. A shorter 'time' ends them sooner."
            )
        if len(dry := own.start + np.flatnonzero(followed.traced.stop[own] == Stop.DRY)):
            warnings.append(
                f"path.{name}: {len(dry)} of {len(own)} paths start in dry ground or reach it, "
                f"such as that from {place(followed.starts.points[dry[0]])}, at "
                f"{place(followed.traced.end[dry[0]])}. They stop there as '{DRY}', and their "
                "times are only those up to there."
            )
    return warnings
