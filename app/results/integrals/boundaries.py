"""Integrals over the true boundary: each boundary's figures, and the mass balance."""

from dataclasses import dataclass

import numpy as np

from app.discrete.balancing_flux import BalancingFlux
from app.discrete.problem import Fields, Problem
from app.results.figures import Balance
from app.results.integrals.areas import area_flow, pressure_in_gaps
from app.results.integrals.conservation import conserved_outflow
from app.results.integrals.directions import entering_and_leaving
from groundwork.arrays import Floats, Ints, batches, dot, length, sum_by
from groundwork.parallel import largest, summed, total
from meshes.nodes import both_sides

STILL = 1e-11  # a flow this far below what the pressure could drive is rounding
SEALED = 1e-9  # a flow through the boundary this far below that along it is rounding too
ALONGSIDE = 0.1  # the share of a flow along the boundary that a leak through it is measured against


@dataclass(frozen=True)
class BoundaryFlow:
    """What passes through the true boundary. The first arrays go by `Problem.named`."""

    outflow: Floats
    mean_pressure: Floats
    measure: Floats
    entering: Floats
    leaving: Floats
    crossing: Floats  # a barrier, from its left to its right, or out of a closed one
    balance: Balance
    imbalance: float  # the fluid lost or gained, as a share of the flow at the boundary
    flows: bool  # whether anything does
    flow_scale: float  # all that enters the domain or, if nothing does, what could
    pressures: Floats  # at this rank's points of the true boundary, less the largest datum


def _extended_basis(problem: Problem) -> Floats:
    """Tᵐφ for the basis φ of P_k, (side, point, basis function)."""
    basis = np.empty((*problem.walls.weights.shape, problem.element.modes))
    for sides in batches(len(basis), basis.shape[1] * basis.shape[2]):
        basis[sides] = sum(problem.taylor_terms(np.arange(sides.start, sides.stop)))
    return basis


def normal_flux(problem: Problem, velocity: Floats, sides: Ints) -> Floats:
    """N(u_h) at some sides' points."""
    coefficients = velocity[problem.mesh.sides.cell[sides]].transpose(0, 2, 1)
    return dot(problem.table(_extended_basis)[sides] @ coefficients, problem.walls.normal[sides])


def _pressure(
    problem: Problem, fields: Fields, lifted: Floats, sides: Ints, flux: Floats
) -> Floats:
    """The most accurate pressure there is on the true boundary."""
    walls = problem.walls
    kind, given = walls.kind, walls.pressure[sides]
    pressure = np.where(kind.fixes_pressure[sides, None], given, fields.trace[sides])
    if problem.method.scheme == "penalty":
        leaky, closed = (kind.has_leakance & ~problem.traced)[sides], problem.penalised[sides]
        pressure[leaky] = given[leaky] + flux[leaky] / walls.leakance[sides[leaky]]
        pressure[closed] = problem.at_images(lifted, sides[closed])
    if (drive := problem.physics.drive) is not None:
        # A well's unknown is its whole pressure. A well that wraps round counts in one piece.
        pressure -= walls.ramp[sides] * kind.has_rate[sides, None]
        local = walls.ramp[sides].any(axis=1, keepdims=True)
        pressure += np.where(local, walls.ramp[sides], drive.ramp(walls.map.images[sides]))
    return pressure


def _outflows(
    problem: Problem, fields: Fields, lifted: Floats, sides: Ints, flux: Floats
) -> Floats:
    """Each side's ⟨J N(u_h) + s, 1⟩. Without s, a pressure boundary's is by Gauss's theorem."""
    outflow = (flux * problem.walls.scheme_weights[sides]).sum(axis=1)
    if problem.has_balancing_flux:
        balancing = BalancingFlux.of(problem)
        moments = balancing.moments(
            balancing.of_solution(problem, fields.velocity, fields.pressure)
        )
        return outflow + moments[np.searchsorted(balancing.sides, sides), 0]
    given, source = problem.walls.kind.fixes_pressure[sides], problem.source.gaps
    if problem.reaction is not None:
        source = source - problem.reaction.in_gaps(pressure_in_gaps(problem, fields, lifted))
    outflow[given] = conserved_outflow(problem, fields, sides[given], source)
    return outflow


def net_flow(problem: Problem, sides: Ints, flux: Floats) -> Floats:
    """The outflow at some sides' points; a river's, from both sides, on its front. Collective."""
    flow, line = flux * problem.walls.scheme_weights[sides], problem.walls.line[sides]
    on_lines = problem.mesh.sides.select(sides[line])
    flow[line] = both_sides(problem.mesh, on_lines, flow[line]) * (on_lines.back == 0)[:, None]
    return flow


def _crossing(problem: Problem, fields: Fields) -> Floats:
    """The mean of what leaves each barrier's front and enters its back."""
    walls, sides = problem.walls, np.flatnonzero(problem.walls.kind.has_resistance)
    leaving = (normal_flux(problem, fields.velocity, sides) * walls.scheme_weights[sides]).sum(
        axis=1
    )
    halves = leaving * (0.5 - problem.mesh.sides.back[sides])
    return total(problem.comm, sum_by(walls.name[sides], halves, len(problem.conditions)))


def _source(problem: Problem) -> tuple[float, float]:
    """∫f over the true domain, and ∫|f|."""
    cells, volumes = problem.cells, problem.mesh.volumes
    net = cells.source[:, 0] @ volumes + problem.walls.over_sides(problem.walls.gap_source).sum()
    return summed(problem.comm, net), summed(problem.comm, cells.source_size @ volumes)


def _motion(problem: Problem, fields: Fields, sides: Ints) -> float:
    """∫|u| over the boundary, which counts a flow along it too."""
    speed = length(fields.velocity[problem.mesh.sides.cell[sides], :, 0])
    return summed(problem.comm, speed[:, None] * problem.walls.true_weights[sides])


def _throughflow(problem: Problem, fields: Fields) -> float:
    """About what passes through a periodic cell from side to side."""
    if (period := problem.mesh.period) is None:
        return 0.0
    moving = summed(problem.comm, length(fields.velocity[:, :, 0]) * problem.mesh.volumes)
    return moving / float(period.lengths[period.axes].max())


def _drivable(problem: Problem, sides: Ints, pressure: Floats) -> float:
    """The flow that the boundary's pressures could drive.

    Where they balance a body force, the least resistance sets the size of the rounding. Otherwise
    the largest sets that of a real flow. If the data ask for a flow, none is too small to be real.
    """
    asked = _source(problem)[1] + summed(problem.comm, np.abs(problem.walls.flux))
    if asked > 0 and not problem.physics.has_exact:
        return 0.0
    gradient = np.abs(pressure) / problem.mesh.radius
    if problem.physics.drive is not None:
        gradient += length(problem.physics.drive.gradient)
    drive = summed(problem.comm, problem.walls.true_weights[sides] * gradient)
    least, most = problem.resistance_range
    return drive / (least if problem.cells.body_force is not None else most)


def _stored(problem: Problem) -> tuple[float, float]:
    """The rate at which storage fills, and the sum of its filling and its emptying."""
    if problem.stored is None:
        return 0.0, 0.0
    rates = problem.stored.by_cell(problem.mesh, problem.walls)
    return summed(problem.comm, rates), summed(problem.comm, np.abs(rates))


def boundary_flow(problem: Problem, fields: Fields, lifted: Floats) -> BoundaryFlow:
    """Integrate over the true boundary and the true domain."""
    walls, comm, count = problem.walls, problem.comm, len(problem.conditions)
    sides = np.flatnonzero(walls.kind.is_boundary)
    flux = normal_flux(problem, fields.velocity, sides)
    weights = walls.true_weights * (problem.mesh.sides.back == 0)[:, None]

    def by_name(values: Floats, own: Ints | slice = sides) -> Floats:
        return total(comm, sum_by(walls.name[own] + 1, values, count + 1))[1:]

    # One datum is split off, so that a single piece's adds no rounding to the integrals.
    common = largest(comm, problem.pieces.datum)
    datum, relative = problem.pieces.datum - common, _pressure(problem, fields, lifted, sides, flux)
    pressure = datum[problem.mesh.sides.cell[sides], None] + relative
    areas = area_flow(problem, fields, lifted, datum)
    outflows = by_name(_outflows(problem, fields, lifted, sides, flux))
    entering, leaving = entering_and_leaving(problem, sides, flux, outflows)
    measures = np.append(by_name(weights.sum(axis=1), slice(None)), areas.measure)
    integrals = np.append(by_name((weights[sides] * pressure).sum(axis=1)), areas.pressure)

    (source, source_size), (stored, stored_size) = _source(problem), _stored(problem)
    outflow = float(outflows.sum() + areas.outflow.sum())
    turnover = summed(comm, np.abs(net_flow(problem, sides, flux))) + 2 * _throughflow(
        problem, fields
    )
    turnover += source_size + stored_size + float(areas.entering.sum() + areas.leaving.sum())
    missing, motion = abs(outflow + stored - source), _motion(problem, fields, sides)
    drivable = _drivable(problem, sides, relative)
    rounding = STILL * drivable
    flows, passes = max(turnover, motion) > rounding, turnover > max(rounding, SEALED * motion)
    return BoundaryFlow(
        outflow=np.append(outflows, areas.outflow),
        mean_pressure=common + integrals / measures,
        measure=measures,
        entering=np.append(entering, areas.entering),
        leaving=np.append(leaving, areas.leaving),
        crossing=_crossing(problem, fields),
        balance=Balance(
            source, outflow, missing / turnover if turnover > rounding else 0.0, stored
        ),
        imbalance=missing / max(turnover, ALONGSIDE * motion) if flows else 0.0,
        flows=flows,
        flow_scale=turnover / 2 if passes else max(motion, drivable),
        pressures=pressure,
    )
