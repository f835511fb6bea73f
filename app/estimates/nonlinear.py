"""The error bars of a nonlinear case.

The enriched solution solves the nonlinear problem too. Its residuals are weighed with the problem
linearized there, and transposed for the duals. The iteration's error and the film's are added.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace

import numpy as np

from app.case.physics.laws import with_slope
from app.discrete.problem import Problem
from app.discrete.subdivision import CheckedRule, checked_rule
from app.estimates.bars import SAFETY, Analysis, Setting
from app.estimates.goals import scales_of
from app.estimates.indicator import Averaging
from app.estimates.unresolved import Unresolved, resistivity_miss
from app.nonlinear.exchanges import area_outflow
from app.nonlinear.newton import Newton
from app.nonlinear.steady import Converged
from app.nonlinear.strain import strained_depths
from app.nonlinear.water_table import front_sizes, has_film
from app.results.evaluation import Evaluated, evaluate
from app.results.level import RefinementIndicators
from app.results.readings import values_of
from app.results.scales import Scales
from app.solvers.choice import operator_of
from groundwork.arrays import TINY, Floats, Ints, Mask, batches, dot, groups, length
from groundwork.parallel import largest, summed, together
from groundwork.simplex import polynomials, positions

SPLITS = 2  # of each edge, for the points at which the laws' quadrature is checked
NARROWER = 0.1  # the share of its width by which the film is varied
FRONT_REDUCTION = 0.5  # halving the cells on the front halves the film


def _resistivity_miss(
    solution: Evaluated, cells: Ints, values: Floats, check: CheckedRule
) -> Floats:
    """The force that the scheme misses, over the flow's energy norm, given R at a check's points.

    The error of R's mean has the higher order, but overstates that at a front: there little flows
    where R is large. So the force is also worked out, and the lesser of the two counts.
    """
    problem, own = solution.problem, len(check.predict)
    values = np.concatenate(
        [problem.resistivity(problem.physics.materials[0], cells), values[:, own:]], axis=1
    )
    basis, resistance = (
        polynomials(problem.element.degree, check.points),
        np.einsum("nqaa->nq", values),
    )
    velocity = basis @ solution.fields.velocity[cells].transpose(0, 2, 1)
    force = (basis.T * check.difference) @ (resistance[..., None] * velocity)
    mass = (resistance[:, :own] @ problem.element.mass_weights).reshape(
        len(cells), *2 * [basis.shape[1]]
    )
    energy = (resistance * dot(velocity, velocity))[:, :own] @ problem.element.cell_rule[1]
    squares = (force * np.linalg.solve(mass, force)).sum(axis=(1, 2)) / np.maximum(energy, TINY)
    return np.fmin(resistivity_miss(values, check), SAFETY * np.sqrt(np.abs(squares)))


def missed_by_laws(solution: Evaluated, missed: Unresolved) -> Unresolved:
    """Add what quadrature misses of the laws, which have kinks and fronts. Collective."""
    problem, mesh, element = solution.problem, solution.problem.mesh, solution.problem.element
    assert problem.smoothing is not None
    check = checked_rule(mesh.dim, element.cell_degree, SPLITS)
    basis = polynomials(element.degree + 1, check.points).T
    resistivity, source, leakage, storage = np.zeros((4, mesh.count))
    with together(mesh.comm), np.errstate(all="ignore"):
        for region, own in groups(mesh.region):
            laws = problem.physics.laws[region]
            for cells in (own[batch] for batch in batches(len(own), 16 * len(check.points))):
                x, datum = (
                    positions(mesh.vertices(cells), check.points),
                    problem.pieces.datum[cells, None],
                )
                pressure = datum + solution.fields.pressure[cells] @ basis[: element.pressure_modes]
                if laws.resists:
                    lifted = datum + solution.lifted[cells] @ basis
                    values = laws.resistivity(x, lifted, problem.smoothing.width)[0]
                    resistivity[cells] = _resistivity_miss(solution, cells, values, check)
                if laws.material.source.uses_pressure:
                    source[cells] = check.error(
                        with_slope(laws.material.source, x, pressure)[0][..., None]
                    )
                if problem.stored is not None:
                    slope = laws.stored(x, pressure, pressure)[1]
                    storage[cells] = check.error(slope[..., None]) / np.maximum(
                        slope.max(axis=1), TINY
                    )
                for area in (area for area in problem.areas if area.condition.exchange):
                    rows = area.inside[cells]
                    outflow = area_outflow(area.condition, laws, x[rows], pressure[rows])[0]
                    leakage[cells[rows]] += check.error(outflow[..., None])
    return replace(
        missed,
        resistivity=np.maximum(missed.resistivity, np.nan_to_num(resistivity, nan=1.0)),
        source=missed.source + np.nan_to_num(source) * mesh.volumes,
        leakance=missed.leakance * ~problem.walls.kind.is_nonlinear,
        storage=np.maximum(missed.storage, storage),
        area_supply=missed.area_supply + np.nan_to_num(leakage) * mesh.volumes,
    )


@contextmanager
def tangent_setting(tangent: Problem, solution: Evaluated, prefix: str) -> Iterator[Setting]:
    """The setting for a steady solution, given the problem linearized there. Collective."""
    with ExitStack() as stack:
        operator = stack.enter_context(operator_of(tangent, prefix))
        setting = Setting.of(operator, solution, Averaging(solution.problem))
        setting = replace(setting, problem=tangent, missed=missed_by_laws(solution, setting.missed))
        if tangent.drag is not None:
            transposed = replace(tangent, derivative=replace(tangent.drag, is_transposed=True))
            adjoint = stack.enter_context(operator_of(transposed, prefix))
            setting = replace(setting, adjoint=(transposed, adjoint))
        yield setting


@dataclass(frozen=True)
class FilmEffect:
    """How far the film may keep the figures from their limits."""

    bars: Floats  # by goal, relative
    velocities: Floats  # at the probes
    shares: Floats  # of each cell in it, which add up to 1
    thinner: Evaluated | None = None  # the solution with a thinner film, if the film has any effect


def film_effect(
    converged: Converged, solution: Evaluated, analysis: Analysis, prefix: str
) -> FilmEffect:
    """From w ∂F/∂w, which is the distance itself if that goes as the width w. Collective."""
    problem, linearization = solution.problem, converged.linearization
    assert problem.smoothing is not None
    if not has_film(problem, linearization.points, converged.lifted, problem.smoothing.width):
        return FilmEffect(0 * analysis.bars, 0 * solution.pressures, 0 * analysis.error)
    newton, linear = Newton(prefix), converged.tangent_with(problem.smoothing.times(1 - NARROWER))
    state = newton.step(linear, converged.state)
    varied = evaluate(
        replace(linear, derivative=None), newton.fields(state), state.lifted, solution.probes
    )
    changes = np.abs(values_of(analysis.goals, varied) - values_of(analysis.goals, solution))
    widths = (problem.smoothing.width, (1 - NARROWER) * problem.smoothing.width)
    depths = strained_depths(linearization, converged.state, state, widths)
    weights = front_sizes(problem, linearization.points, converged.lifted) ** 2
    if not summed(problem.comm, weights):
        weights = analysis.error**2
    return FilmEffect(
        SAFETY * (changes / NARROWER + _unseen(solution, analysis, depths)) / analysis.scales,
        SAFETY / NARROWER * length(varied.velocities - solution.velocities),
        weights / max(summed(problem.comm, weights), TINY),
        varied,
    )


def _unseen(solution: Evaluated, analysis: Analysis, depths: Floats) -> Floats:
    """How far each goal may yet move where the film is strained. Collective.

    The water must rise to the ground there, and what the film carries may then go another way.
    """
    problem, volumes = solution.problem, solution.problem.mesh.volumes * (depths > 0)
    assert problem.smoothing is not None
    depth, extent = (
        largest(problem.comm, depths),
        summed(problem.comm, volumes) ** (1 / problem.mesh.dim),
    )
    flow = summed(problem.comm, length(solution.fields.velocity[:, :, 0]) @ volumes) / max(
        extent, TINY
    )
    sizes = Scales(flow * min(depth / problem.smoothing.height, 1), depth, 0.0)
    return scales_of(analysis.goals, sizes) * [not own.is_given for own in analysis.goals]


def with_front_shares(
    indicators: RefinementIndicators, film: FilmEffect, counts: Mask
) -> RefinementIndicators:
    """Finer cells on the front allow a thinner film, so its effect counts as their error."""
    added = film.bars[counts].max(initial=0) * film.shares
    share = indicators.share + added
    left = indicators.share * indicators.reduction + added * FRONT_REDUCTION
    reduction = np.where(added > 0, left / np.maximum(share, TINY), indicators.reduction)
    return replace(indicators, share=share, reduction=reduction)
