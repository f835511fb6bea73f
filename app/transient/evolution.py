"""The solution at the times to report, from repeated steady solves with a few matrices."""

from contextlib import nullcontext
from dataclasses import dataclass, replace

import numpy as np

from app.case.physics.model import Physics
from app.case.schema.case import Method
from app.discrete.discretization import discretize
from app.discrete.problem import Fields, Problem
from app.discrete.reaction import Source
from app.discrete.storage import Storage, Water, combined
from app.nonlinear.progress import Stage
from app.results.integrals.areas import lifted_sides, pressure_in_gaps
from app.results.lifting import lift_quickly
from app.solvers.choice import Operator, operator_of
from app.solvers.hybrid.iteration import STRICT
from app.solvers.solved import Solved
from app.transient.initial import initial_state, steady_start
from app.transient.rational import approximate
from app.transient.separation import separate
from groundwork.arrays import Floats
from groundwork.parallel import largest, together
from meshes.distributed import FlowMesh

DATA_TOLERANCE = 1e-2  # of the tolerance in time: that of the data's separation
SOLVE_TOLERANCE = 1e-4  # likewise, that of the solves, whose weights are up to about 1e3
LEAST_TOLERANCE = 1e-13
LEAST_KEPT = 32  # solutions, before they are added up


class _Sums:
    """A weighted sum of solutions for each time. Few solutions are kept as they are."""

    def __init__(self, times: int) -> None:
        self._vectors: list[Floats] = []
        self._weights: list[Floats] = []
        self._times, self._shapes = times, [(0,)]

    def add(self, fields: Fields, stored: Source, weights: Floats) -> None:
        """Add a solution, and its S ∂p/∂t, with a weight for each time."""
        arrays = (fields.velocity, fields.pressure, fields.trace, stored.cells, stored.gaps)
        self._shapes, self._like = [array.shape for array in arrays], fields
        self._vectors.append(np.concatenate([array.ravel() for array in arrays]))
        self._weights.append(weights)
        if len(self._vectors) >= self._times + max(self._times // 2, LEAST_KEPT):
            self.add_up()

    def add_up(self) -> None:
        """Replace the solutions by the sums, if those are fewer."""
        if len(self._vectors) > self._times:
            self._vectors = list(np.transpose(self._weights) @ np.array(self._vectors))
            self._weights = list(np.eye(self._times))

    def at(self, index: int) -> tuple[Fields, Source]:
        terms = [
            (own[index], vector)
            for own, vector in zip(self._weights, self._vectors, strict=True)
            if own[index]
        ]
        whole = sum((weight * vector for weight, vector in terms), np.zeros_like(self._vectors[0]))
        parts = np.split(whole, np.cumsum(list(map(np.prod, self._shapes)))[:-1])
        velocity, pressure, trace, *stored = map(np.reshape, parts, self._shapes)
        return replace(self._like, velocity=velocity, pressure=pressure, trace=trace), Source(
            *stored
        )


@dataclass(frozen=True)
class TimeError:
    """What the approximation in time may leave, at each time, and what it is a share of."""

    flow: Floats
    pressure: Floats
    flow_size: float
    pressure_size: float


class Evolution:
    """A transient case's solution on one mesh, by one method. All its methods are collective.

    Args:
        tolerance: Of the approximation in time, relative to the size of each start.
        prefix: That of PETSc's options.
    """

    def __init__(
        self, mesh: FlowMesh, physics: Physics, method: Method, tolerance: float, prefix: str = ""
    ) -> None:
        assert physics.schedule is not None
        self._physics, self._prefix, self.times = physics, prefix, physics.schedule.times
        self._tolerance, self._steady, datum = tolerance, None, None
        if physics.schedule.initial is None:
            self._steady = steady_start(mesh, physics, method, prefix)
            datum = self._steady.problem.pieces.datum
        first = discretize(mesh, physics.at(self.times[0] / 2), method, datum)
        self.storage = Storage(first)
        self._separation = separate(
            first, physics, max(DATA_TOLERANCE * tolerance, LEAST_TOLERANCE)
        )
        self.pivots = [first]
        if physics.timed:
            self.pivots = [
                discretize(mesh, physics.at(t), method, datum) for t in self._separation.pivots
            ]
        self.initial = initial_state(first, self.storage, self._steady)
        self._fit = approximate(self._separation, tolerance)
        self._sums = _Sums(len(self.times))
        self._starts: dict[int, Water] = {}
        # The largest flow and pressure of each start.
        self._flows, self._pressures = np.zeros((2, len(self.pivots) + 1))
        self.solves, self.iterations, self.compiling = 0, 0, 0.0
        self.warnings = dict.fromkeys(text for pivot in self.pivots for text in pivot.warnings)

    @property
    def shifts(self) -> Floats:
        return self._fit.shifts

    @property
    def lags(self) -> Floats:
        """For each time, how long it is since the data last changed their course."""
        return self._separation.lags

    @property
    def error(self) -> TimeError:
        errors = self._fit.errors + DATA_TOLERANCE * self._tolerance * bool(self._physics.timed)
        sizes = (float(self._flows.max()), float(self._pressures.max()))
        return TimeError(errors @ self._flows, errors @ self._pressures, *sizes)

    def run(self, stage: Stage = nullcontext) -> None:
        """Do all the solves."""
        for index, shift in enumerate(self.shifts.tolist()):
            problem = self.storage.shifted(self.pivots[0], shift)
            with (
                stage(f"solving in time, matrix {index + 1} of {len(self.shifts)}"),
                operator_of(problem, self._prefix) as operator,
            ):
                if index == 0:
                    self._find_starts(operator, shift)
                for start in self._starts:
                    self._repeat(operator, index, start)
            self.compiling += operator.compiling
        self._sums.add_up()
        self._starts.clear()

    def at(self, index: int) -> Solved:
        """One time's solution, and the steady problem that it solves, with S ∂p/∂t as a sink."""
        fields, stored = self._sums.at(index)
        mesh, before = self.pivots[0].mesh, np.nextafter(self._separation.outputs[index], 0)
        physics = self._physics.at(float(before))
        problem = replace(
            combined(self.pivots, self._separation.at_outputs[index].tolist()),
            physics=physics,
            conditions=physics.on(mesh.atlas.names, mesh.aliases),
            stored=stored,
        )
        return Solved(
            problem, replace(fields, iterations=self.iterations, warnings=tuple(self.warnings))
        )

    def _solve(self, operator: Operator, problem: Problem) -> tuple[Fields, Water]:
        """A solution x, and M x."""
        fields = operator.solve(problem, max(SOLVE_TOLERANCE * self._tolerance, STRICT))
        self.solves, self.iterations = self.solves + 1, self.iterations + fields.iterations
        self.warnings |= dict.fromkeys(fields.warnings)
        with together(problem.comm):
            cells = np.unique(problem.mesh.sides.cell[lifted_sides(problem)])
            in_gaps = pressure_in_gaps(problem, fields, lift_quickly(problem, fields, cells))
        return fields, self.storage.times(fields, in_gaps)

    def _find_starts(self, operator: Operator, shift: float) -> None:
        """Solve for each term's d, and keep the starts that are not zero."""
        comm, weights = self.pivots[0].comm, self._separation.at_outputs
        if self._steady is not None:
            self._sums.add(
                self._steady.fields, 0.0 * self.initial.water.rock, np.ones(len(self.times))
            )
        for start, problem in enumerate(self.pivots):
            if self._steady is not None:
                problem = combined([problem, self._steady.problem], [1.0, -1.0])
            fields, water = self._solve(operator, self.storage.shifted(problem, shift))
            self._sums.add(fields, shift * water.rock, weights[:, start])
            if size := water.size(problem):
                self._starts[start], self._flows[start] = water, shift * size
                self._pressures[start] = largest(comm, np.abs(fields.pressure).sum(axis=1))
        if self.initial.water.size(self.pivots[0]):
            self._starts[len(self.pivots)], self._pressures[-1] = (
                self.initial.water,
                self.initial.size,
            )

    def _repeat(self, operator: Operator, index: int, start: int) -> None:
        """The solves of one start with one shift, by Chebyshev's recurrence on their loads."""
        shift, weights = float(self.shifts[index]), self._fit.weights[:, start, index].T
        before, load = None, self._starts[start]
        for own in weights:
            problem = self.storage.shifted(self.storage.as_load(shift * load), shift)
            fields, water = self._solve(operator, problem)
            rate = shift * (water - load)
            self._sums.add(fields, rate.rock, own)
            if before is None:
                self._flows[start] = max(self._flows[start], rate.size(problem))
            mapped = 2.0 * water - load
            before, load = load, mapped if before is None else 2.0 * mapped - before
