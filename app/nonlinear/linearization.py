"""The linear problem that a nonlinear one is, to first order, near a state."""

from dataclasses import dataclass, replace

import numpy as np

from app.case.physics.laws import MaterialLaws, with_slope
from app.case.physics.water_table import WithSlope
from app.discrete.cells import CellData
from app.discrete.derivative import Derivative, law_pressure
from app.discrete.problem import Problem, Smoothing
from app.discrete.storage import Water
from app.nonlinear.exchanges import linearized_area, linearized_walls, wall_outflow
from app.nonlinear.points import Points, Values
from app.nonlinear.state import State
from groundwork.arrays import Floats, Mask, sum_by
from groundwork.errors import SolverError
from groundwork.parallel import largest, smallest, together, total

STEEP = 3.0  # the factor by which the pressure may change R within a cell that is not steep
SLIGHT = 1e-6  # a share that is well above rounding, and too small to matter


@dataclass(frozen=True)
class TimeStep:
    """An implicit step, in which storage fills at the rate σ (W(p) - W(p_last)) + `rest`."""

    shift: float  # σ
    last: Values  # the last step's pressure
    of_wells: Floats  # their storage per unit of their measure, (side, 1)
    rest: Water  # for wells, all of the rate but σ times their storage times their pressure


def _source(laws: MaterialLaws, points: Floats, pressure: Floats) -> WithSlope:
    return with_slope(laws.material.source, points, pressure)


def _mean_eigenvalue(matrices: Floats) -> Floats:
    return np.einsum("...aa->...", matrices) / matrices.shape[-1]


class Linearization:
    """Linearizes one mesh's and one method's problem.

    Args:
        problem: The discretized linear part.
        points: Those of its mesh and method.
        wet_resistance: Each cell's, which sets the leakance of a seepage face.
        step: In time, the step to take.
    """

    def __init__(
        self, problem: Problem, points: Points, wet_resistance: Floats, step: TimeStep | None = None
    ) -> None:
        self.problem, self.points, self._step = problem, points, step
        self._wet_resistance = wet_resistance
        laws = problem.physics.laws
        self.resists = any(own.resists for own in laws)
        self._has_source = [own.material.source.uses_pressure for own in laws]

    def with_shift(self, shift: float) -> "Linearization":
        """For the matrix of a step with another σ. Its load has no meaning."""
        assert self._step is not None
        step = replace(self._step, shift=shift)
        return Linearization(self.problem, self.points, self._wet_resistance, step)

    def resistance(self, lifted: Floats, width: float, inside: Mask | None = None) -> Floats:
        """R's mean eigenvalue at the cell rule's points, in all cells or some."""
        return _mean_eigenvalue(self._resistivity(lifted, width, inside)[0].cells)

    def steep_cells(self, state: State, width: float) -> Mask:
        """The cells whose resistivity is to take p_h. Collective."""
        if not self.resists:
            return np.zeros(self.problem.mesh.count, dtype=bool)
        with together(self.problem.comm), np.errstate(all="ignore"):
            flat = self.resistance(state.lifted[:, :1], width)
            change = np.ptp(np.log(self.resistance(state.lifted, width) / flat), axis=1)
        return ~(change <= np.log(STEEP))

    def _resistivity(
        self, lifted: Floats, width: float, inside: Mask | None = None
    ) -> tuple[Values, Values]:
        return self.points.evaluate(
            self.problem,
            lambda laws, x, p: laws.resistivity(x, p, width),
            self.points.of(lifted),
            inside=inside,
            shape=(self.problem.mesh.dim,) * 2,
        )

    def stored(self, start: Values, end: Values) -> tuple[Values, Values]:
        """W(end) - W(start), and W'(end)."""
        return self.points.evaluate(self.problem, lambda laws, *at: laws.stored(*at), start, end)

    def at(self, state: State, smoothing: Smoothing, steep: Mask) -> Problem:
        """The problem of a step of Newton's method. Collective.

        Without its `derivative`, it is the problem whose data are frozen at the state.

        Raises:
            SolverError: If a law has no value at the state.
        """
        problem, points, comm = self.problem, self.points, self.problem.comm
        outflow = wall_outflow(problem, state)
        with together(comm), np.errstate(all="ignore"):
            walls = linearized_walls(problem, state.trace, outflow, self._wet_resistance)
            pressure = points.balance_pressure(state)
            areas = [linearized_area(problem, points, own, pressure) for own in problem.areas]
            derivative = Derivative(law_pressure(steep, state.lifted, state.pressure), steep)
            problem = replace(
                problem, walls=walls, areas=areas, smoothing=smoothing, derivative=derivative
            )
            if self.resists:
                problem = self._with_resistivity(problem, state, smoothing.width)
            problem = self._with_sinks(problem, pressure)
            data = (
                problem.cells.resistance,
                problem.walls.flux,
                problem.source.cells,
                problem.source.gaps,
            )
            if not all(np.isfinite(own).all() for own in data):
                raise SolverError(
                    "a formula in p has no valid value at the pressure that was reached"
                )
        problem, resistance = self._anchored(problem, pressure), problem.cells.resistance
        return replace(
            problem, resistance_range=(smallest(comm, resistance), largest(comm, resistance))
        )

    def _anchored(self, problem: Problem, pressure: Values) -> Problem:
        """With a slight reaction in the pieces whose pressure would have no level. Collective.

        That happens while all switches are closed. It changes the steps, and not their limit.
        """
        mesh, walls, derivative = problem.mesh, problem.walls, problem.derivative
        assert derivative is not None
        holds = (
            np.zeros(mesh.count)
            if problem.reaction is None
            else np.abs(problem.reaction.values).sum(axis=1)
        )
        holds[mesh.sides.cell[walls.kind.fixes_pressure | walls.leakance.any(axis=1)]] = 1
        adrift = (
            total(mesh.comm, sum_by(mesh.piece, holds, int(largest(mesh.comm, mesh.piece)) + 1))
            == 0
        )
        if not adrift.any():
            return problem
        slight = SLIGHT * adrift[mesh.piece] / (problem.cells.resistance * mesh.radius**2)
        slope = self.points.of(slight[:, None])
        reaction, supply = self.points.coefficient(slope), self.points.source(slope.times(pressure))
        if derivative.reaction is not None and derivative.supply is not None:
            reaction, supply = reaction + derivative.reaction, supply + derivative.supply
        return replace(
            problem,
            derivative=replace(derivative, reaction=reaction, supply=supply, is_adrift=True),
        )

    def _with_resistivity(self, problem: Problem, state: State, width: float) -> Problem:
        points, element, walls = self.points, problem.element, problem.walls
        assert problem.derivative is not None
        values, slopes = self._resistivity(problem.derivative.about, width)
        varying = _mean_eigenvalue(values.cells)
        cells = replace(
            problem.cells,
            resistance=varying @ element.cell_rule[1],
            is_constant=np.zeros(problem.mesh.count, dtype=bool),
            varying_resistance=varying,
            frozen_resistivity=values.cells,
        )
        # Across a gap the pressure is extrapolated, and may leave a formula's domain.
        invalid = ~np.isfinite(values.gaps).all(axis=(-2, -1), keepdims=True)
        in_gaps = np.where(
            invalid, values.cells[points.gap_cells].mean(axis=1)[:, None, None], values.gaps
        )
        offset, powers = (
            walls.offset[points.sides],
            points.taus[:, None] ** np.arange(element.degree + 2),
        )
        drops = np.einsum("nqa,nqlab,l->nqlb", offset, in_gaps, points.layer_weights)
        moments = np.einsum("nqlb,lj->nqjb", drops, powers[:, : problem.method.order + 1])

        velocity = points.basis[:, : element.modes] @ state.velocity.transpose(0, 2, 1)
        taylor = np.stack(problem.taylor_terms(points.sides), axis=2)
        extended = (
            powers[:, : taylor.shape[2]]
            @ taylor
            @ state.velocity[points.gap_cells, None].swapaxes(2, 3)
        )
        changes = np.einsum(
            "nqa,nqlab,nqlb->nql", offset, np.where(invalid, 0, slopes.gaps), extended
        )
        changes *= points.layer_weights
        derivative = replace(
            problem.derivative,
            drag=np.einsum("nqab,nqb->nqa", slopes.cells, velocity),
            drag_moments=points.on_sides(changes @ powers),
            drag_in_gaps=points.on_sides(np.einsum("nql,nqli->nqi", changes, points.gap_basis)),
        )
        walls = replace(walls, moments=points.on_sides(moments))
        return replace(problem, cells=cells, walls=walls, derivative=derivative)

    def _with_source(self, cells: CellData, values: Values, terms: Floats) -> CellData:
        """With a source in p. If its `terms` cancel, their rounding is not to pass for a flow."""
        element, source = self.problem.element, self.points.source(values).cells
        rest = values.cells - source @ self.points.basis[:, : element.pressure_modes].T
        weights = element.cell_rule[1]
        return replace(
            cells,
            source=cells.source + source,
            source_size=cells.source_size
            + (np.abs(values.cells) + SLIGHT * np.abs(terms)) @ weights,
            source_rest=cells.source_rest + np.sqrt(np.square(rest) @ weights),
        )

    def _with_sinks(self, problem: Problem, pressure: Values) -> Problem:
        """With the sources in p and the storage, and with their derivatives."""
        points, slopes = self.points, []
        if any(self._has_source):
            inside = np.array(self._has_source)[problem.mesh.region]
            values, slope = points.evaluate(problem, _source, pressure, inside=inside)
            gap_source = problem.walls.gap_source + points.source(values).gaps
            problem = replace(
                problem,
                cells=self._with_source(
                    problem.cells,
                    values,
                    slope.cells * (pressure.cells + problem.pieces.datum[:, None]),
                ),
                walls=replace(problem.walls, gap_source=gap_source),
            )
            slopes.append(-1.0 * slope)
        if (step := self._step) is not None:
            water, slope = self.stored(step.last, pressure)
            walls = replace(
                problem.walls,
                leakance=problem.walls.leakance + step.shift * step.of_wells,
                flux=problem.walls.flux + step.rest.wells,
            )
            stored = step.shift * points.source(water) + step.rest.rock
            problem = replace(
                problem, walls=walls, stored=stored, storage=points.coefficient(slope)
            )
            slopes.append(step.shift * slope)
        if not slopes:
            return problem
        assert problem.derivative is not None
        slope = sum(slopes[1:], slopes[0])
        reaction, supply = points.coefficient(slope), points.source(slope.times(pressure))
        return replace(
            problem, derivative=replace(problem.derivative, reaction=reaction, supply=supply)
        )
