"""Evaluate and check a case's data on a mesh."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from app.case.formulas.fields import Field
from app.case.physics.conditions import Condition
from app.case.physics.model import Physics
from app.case.schema.case import Method
from app.discrete.cells import sample_cells
from app.discrete.element import Element
from app.discrete.pieces import Pieces, find_pieces
from app.discrete.problem import Problem
from app.discrete.reaction import LeakyArea, sample_areas, sample_storage
from app.discrete.rough import with_rough_conditions, with_rough_source
from app.discrete.solvability import check_balance
from app.discrete.walls import WallData, pressure_offsets, sample_walls
from groundwork.arrays import Floats, sum_by
from groundwork.errors import InputError, place
from groundwork.parallel import largest, smallest, together, total
from meshes.distributed import FlowMesh

SUBDIVISION_TOLERANCE = {False: 1e-8, True: 1e-12}  # by whether the case asks for an accuracy


def spread_over_walls(mesh: FlowMesh, walls: WallData, totals: Sequence[float]) -> Floats:
    """A total for each name, per unit of its measure, on the sides that count. Collective."""
    sizes = walls.scheme_weights.sum(axis=1) * walls.counted
    measures = total(mesh.comm, sum_by(walls.name + 1, sizes, len(totals) + 1))[1:]
    return (np.append(totals / measures, 0)[walls.name] * walls.counted)[:, None]


def _leakage(mesh: FlowMesh, element: Element, areas: Sequence[LeakyArea]) -> tuple[Floats, Floats]:
    """The means of all areas' c, and of their c p_ext, in each cell."""
    leakance, supply = np.zeros((2, mesh.count))
    for area in areas:
        leakance += (own := area.leakance.means(element))
        supply += area.supply.cells[:, 0] + own * area.condition.offset
    return leakance, supply


def _completed_walls(
    mesh: FlowMesh, conditions: Sequence[Condition], walls: WallData, datum: Floats
) -> WallData:
    """With the rates as mean fluxes, and the given pressures relative to the datum."""
    offsets = pressure_offsets(conditions, walls.name) - datum[mesh.sides.cell]
    return replace(
        walls,
        flux=walls.flux + spread_over_walls(mesh, walls, [own.rate for own in conditions]),
        pressure=walls.pressure + (offsets * walls.kind.anchors_pressure)[:, None],
    )


def _completed_area(mesh: FlowMesh, element: Element, area: LeakyArea, datum: Floats) -> LeakyArea:
    """With the pressure outside relative to the datum."""
    constant = area.leakance.times_constant(mesh, element, area.condition.offset - datum)
    return replace(area, supply=area.supply + constant)


def _floating_place(mesh: FlowMesh, pieces: Pieces) -> str:
    return place(mesh.atlas.anchors[np.argmax(pieces.of_patch >= 0), 0])


def _transient_pieces(mesh: FlowMesh, pieces: Pieces, initial: Field | None) -> Pieces:
    """Storage ties each piece to its initial pressure, whose constant term is the datum."""
    if pieces.count:
        where = _floating_place(mesh, pieces)
        raise InputError(
            f"flow.storage is 0 in all of the piece at {where}, and no pressure is given there, so "
            "its pressure has no level. Give it a storage, or cut it out."
        )
    if initial is None:
        return pieces
    return replace(pieces, datum=np.full(mesh.count, initial.split_constant()[0]))


def discretize(
    mesh: FlowMesh, physics: Physics, method: Method, datum: Floats | None = None
) -> Problem:
    """The problem for the data of one time, with its own datum or a given one. Collective."""
    comm, element = mesh.comm, Element(mesh.dim, method.degree, method.element)
    tolerance = SUBDIVISION_TOLERANCE[method.accuracy is not None]
    with together(comm):
        conditions = physics.on(mesh.atlas.names, mesh.aliases)
        cells = sample_cells(mesh, physics, element)
        walls = sample_walls(mesh, physics, conditions, element, method)
        walls = with_rough_conditions(mesh, physics, conditions, element, walls, tolerance)
        areas = sample_areas(mesh, physics, element, walls)
        storage = sample_storage(mesh, physics, element, walls) if physics.schedule else None
    cells = with_rough_source(mesh, physics, element, cells, tolerance)
    held, outside = _leakage(mesh, element, areas)
    held += 0 if storage is None else storage.means(element)
    if physics.laws:  # a source in p may give the pressure its level, as a leakance does
        held += np.array([own.material.source.uses_pressure for own in physics.laws])[mesh.region]
    pieces = find_pieces(mesh, conditions, walls, held, outside)
    if physics.schedule is not None:
        pieces = _transient_pieces(mesh, pieces, physics.schedule.initial)
    if physics.laws and pieces.count:
        raise InputError(
            f"No boundary gives a pressure in the piece at {_floating_place(mesh, pieces)}, so the "
            "pressure has no level, and the case's data depend on it. Give a boundary a pressure."
        )
    if datum is not None:
        pieces = replace(pieces, datum=datum)
    warnings = check_balance(mesh, physics, conditions, cells, walls, pieces)
    return Problem(
        mesh=mesh,
        physics=physics,
        conditions=conditions,
        method=method,
        element=element,
        cells=cells,
        walls=_completed_walls(mesh, conditions, walls, pieces.datum),
        pieces=pieces,
        resistance_range=(smallest(comm, cells.resistance), largest(comm, cells.resistance)),
        warnings=tuple(warnings),
        areas=[_completed_area(mesh, element, area, pieces.datum) for area in areas],
        storage=storage,
    )
