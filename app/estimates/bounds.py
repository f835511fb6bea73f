"""A solution's errors in each cell, and how much a figure feels them.

The error of a figure is the energy product of the solution's error and its dual's. Bounding that
cell by cell leaves no room for the cancellations that can hide it from a change of degree.
"""

import enum
from dataclasses import dataclass, replace

import numpy as np

from app.discrete.problem import Fields, Problem
from app.estimates.indicator import Averaging, indicate
from app.estimates.unresolved import Unresolved
from app.results.integrals.boundaries import normal_flux
from app.results.scales import Scales
from groundwork.arrays import EPSILON, TINY, Floats, dot, length, sum_by
from groundwork.parallel import summed
from groundwork.simplex import polynomial_count

STILL = 1e-12  # a power this far below the flow times the range of pressure is rounding
MODELLED = 6  # the degree from which curved facets stand for a model, whose curves are known


class Cause(enum.Enum):
    """Where an error comes from. The values complete "the mesh does not resolve ..."."""

    SOLUTION = "the solution"
    CURVE = "the flow along the curve"
    PERMEABILITY = "the permeability"
    SOURCE = "the source or other data in the cells"
    CONDITION = "the boundary's data"
    # No refinement removes these two.
    ROUNDING = "the last digits"
    MODEL = "the model's curves"


type Errors = dict[Cause, Floats]  # in each cell


@dataclass(frozen=True)
class Norms:
    """A solution, primal or dual, by its norms in each cell."""

    error: Floats  # η_K
    energy: Floats  # ‖R^½ u‖_K
    pressure: Floats  # |p|
    pressure_rest: Floats  # the root mean square of p - Πp
    pressure_top: Floats  # and that of Πp's terms of the highest degree

    @classmethod
    def of(cls, averaging: Averaging, problem: Problem, fields: Fields, lifted: Floats) -> "Norms":
        """Collective."""
        error, energy = indicate(averaging, problem, fields, lifted)
        if problem.physics.laws:
            error = np.sqrt(error**2 + _complementarity(problem, fields))
        size = np.abs(lifted[:, 0]) + length(lifted[:, 1:])
        modes = problem.element.pressure_modes
        lower = polynomial_count(problem.mesh.dim, problem.element.degree - 2)
        return cls(error, energy, size, length(lifted[:, modes:]), length(lifted[:, lower:modes]))

    def times(self, factor: float) -> "Norms":
        return Norms(*(factor * norms for norms in vars(self).values()))

    def as_dual(self, problem: Problem, scales: Scales) -> "Norms":
        """The solution itself, scaled to be the dual of the flow between two pressures.

        It shows where a typical figure's error arises, but bounds none. Collective.
        """
        power, typical = summed(problem.comm, self.energy**2), scales.flow * scales.pressure
        dual = self.times(1 / (power if power > STILL * typical else typical))
        return replace(dual, pressure=np.full(len(self.error), 1 / scales.flow))


def by_cell(problem: Problem, on_sides: Floats) -> Floats:
    """Add up the values of each cell's sides."""
    return sum_by(problem.mesh.sides.cell, on_sides, problem.mesh.count)


def _complementarity(problem: Problem, fields: Fields) -> Floats:
    """2 ∫|N(u) (λ - p_ext)| on the sides in which a seepage face ends, by cell.

    One of the two factors should vanish at each point. This is Prager and Synge's term for that.
    """
    walls, seeping = problem.walls, problem.seeping
    sides = np.flatnonzero(seeping.any(axis=1) & ~seeping.all(axis=1))
    products = normal_flux(problem, fields.velocity, sides) * (fields.trace - walls.pressure)[sides]
    gaps = 2 * (np.abs(products) * walls.weights[sides]).sum(axis=1)
    return sum_by(problem.mesh.sides.cell[sides], gaps, problem.mesh.count)


def energy_per_speed(problem: Problem) -> Floats:
    """Each cell's ‖R^½ u‖_K over the root mean square of u."""
    return np.sqrt(problem.cells.resistance * problem.mesh.volumes)


def gap_share(problem: Problem) -> Floats:
    """The volume of each cell's gaps over its own."""
    true, weights = problem.walls.map, problem.walls.weights
    across = np.abs(dot(true.offset, true.facet_normal[:, None]))
    return by_cell(problem, (across * weights).sum(axis=1)) / problem.mesh.volumes


def _model_error(problem: Problem) -> Floats:
    """How far each side's true surface may be from a .geo model's, for which a polynomial stands.

    That is the size of the polynomial's terms of the highest degree.
    """
    mesh, atlas = problem.mesh, problem.mesh.atlas
    if not len(atlas.bulges) or atlas.degree < MODELLED:
        return np.zeros(len(mesh.sides))
    bulge = np.where(atlas.part < 0, atlas.bulge, -1)[mesh.sides.patch]
    highest = atlas.bulges[bulge, polynomial_count(mesh.dim - 1, atlas.degree - 1) :]
    return length(dot(highest, problem.walls.map.facet_normal[:, None])) * (bulge >= 0)


def _rounding_sources(problem: Problem, solution: Norms) -> Floats:
    """A cell's fluxes are differences of its pressures, and err as the last digits of those do."""
    mesh = problem.mesh
    conductance = mesh.volumes / (problem.cells.resistance * mesh.diameters**2)
    stiffness = conductance * len(problem.element.fluxes) ** 2 + leakance_of(problem) * mesh.volumes
    return EPSILON * stiffness * solution.pressure


def leakance_of(problem: Problem) -> Floats:
    """Each cell's mean c."""
    if problem.reaction is None:
        return np.zeros(problem.mesh.count)
    return problem.reaction.means(problem.element)


def _oscillation(problem: Problem, solution: Norms) -> Floats:
    """The root mean square of what the pressures' space misses of f - c p - S ∂p/∂t."""
    missed = problem.cells.source_rest + leakance_of(problem) * solution.pressure_rest
    if problem.stored is None:
        return missed
    # The modes of ∂p/∂t are taken to decay as those of p do.
    lower = polynomial_count(problem.mesh.dim, problem.element.degree - 2)
    decay = np.minimum(solution.pressure_rest / np.maximum(solution.pressure_top, TINY), 1)
    return missed + decay * length(problem.stored.cells[:, lower:])


@dataclass(frozen=True)
class Residuals:
    """By how much a discrete solution fails to solve the true problem: sizes, without signs."""

    problem: Problem
    solution: Norms  # its η_K is the residual of Darcy's law, which only a dual's error feels
    oscillation: Floats  # ∫|f - Πf|, which only the same part of a dual's pressure feels
    forces: Errors  # body forces, in the energy norm
    sources: Errors  # as flows
    drops: Floats  # of pressure, integrated over each side
    noise: Floats  # the sources that rounding leaves, of random signs

    @classmethod
    def of(cls, problem: Problem, solution: Norms, missed: Unresolved) -> "Residuals":
        walls, volumes, unit = problem.walls, problem.mesh.volumes, energy_per_speed(problem)
        speed = solution.energy / unit
        stored = 0.0 if problem.stored is None else length(problem.stored.cells) * volumes

        def if_moved(distance: Floats) -> Floats:
            """Hadamard's formula, for the true surfaces moving by a distance."""
            swept = by_cell(problem, distance * walls.weights.sum(axis=1))
            return swept / volumes * solution.energy

        # A flow that leaks through α has a drop of u / α, which errs as α does.
        resistance = (walls.resistance + 2 * walls.barrier_resistance).mean(axis=1)
        through_leakance = missed.leakance * resistance**2 * speed[problem.mesh.sides.cell]
        coordinates = np.abs(walls.map.facets).max(axis=(1, 2), initial=0)
        return cls(
            problem=problem,
            solution=solution,
            oscillation=_oscillation(problem, solution) * volumes,
            forces={
                # The cells' polynomials err in the gap too, where the dual's do not make up for it.
                Cause.CURVE: gap_share(problem) * solution.error,
                Cause.PERMEABILITY: missed.resistivity * solution.energy,
                Cause.SOURCE: missed.body_force / unit,
                Cause.ROUNDING: if_moved(EPSILON * coordinates),
                Cause.MODEL: if_moved(_model_error(problem)),
            },
            sources={
                Cause.CURVE: by_cell(problem, missed.area) * speed,
                Cause.SOURCE: missed.source
                + missed.leakage(solution.pressure)
                + missed.storage * stored,
                Cause.CONDITION: by_cell(problem, missed.flux),
            },
            drops=missed.pressure + through_leakance,
            noise=_rounding_sources(problem, solution),
        )

    def with_source(self, cause: Cause, source: Floats) -> "Residuals":
        return replace(self, sources=self.sources | {cause: self.sources.get(cause, 0) + source})

    def weighed(self, dual: Norms) -> Errors:
        """Each cell's share of the error of the dual's figure, by its cause. Collective."""
        errors = {
            cause: self.forces.get(cause, 0) * dual.energy
            + self.sources.get(cause, 0) * dual.pressure
            for cause in Cause
        }
        errors[Cause.SOLUTION] += self.solution.error * dual.error
        errors[Cause.SOLUTION] += self.oscillation * dual.pressure_rest
        dual_speed = dual.energy / energy_per_speed(self.problem)
        errors[Cause.CONDITION] += by_cell(self.problem, self.drops) * dual_speed
        squares = np.square(self.noise * dual.pressure)
        errors[Cause.ROUNDING] += squares / max(summed(self.problem.comm, squares) ** 0.5, TINY)
        return errors

    def at_points(self) -> tuple[Floats, Floats]:
        """How far off the pressure and the velocity may be at a point of each cell, given η_K.

        The largest value of a polynomial of degree k + 1 is about k + 2 times its root mean square,
        and its integral over the cell's width about as many times smaller.
        """
        problem, speed = self.problem, self.solution.error / energy_per_speed(self.problem)
        pressure = speed * problem.cells.resistance * problem.mesh.diameters
        return pressure, speed * (problem.element.degree + 2)
