"""The velocity, the porosity and the facets that particles meet, as tables by cell."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from app.case.formulas.fields import Field
from app.case.physics.materials import positive
from app.discrete.problem import Fields, Problem
from app.paths.tracking.leakage import Leakage, divergence_of
from app.paths.tracking.rivers import Rivers
from app.paths.tracking.roots import find_jumps
from app.paths.tracking.series import at_own_times, to_monomials
from app.paths.tracking.surfaces import Surfaces
from app.results.moisture import Moisture, moving_water
from app.results.one_way import passing_flux
from groundwork.arrays import TINY, Floats, Ints, Mask, groups, length
from groundwork.parallel import summed, together
from groundwork.simplex import edges, inverse
from groundwork.stacks import select
from meshes.distributed import FlowMesh
from meshes.facets import Neighbours

NO_FLUX = 1e-10  # of the speed beside it: a given flux below this is rounding error
AT_REST = 1e-12  # of the means: a cell is at rest if |u| and |R u| are both below this
INSET = 1e-3  # of the way to the centroid: a cell's own porosity is read this far inside it


class FacetType:
    """What a facet does to a particle. Not an enum, which NumPy is slow to compare with arrays."""

    INTERIOR = 0  # the particle continues in the next cell
    RIVER = 1  # it ends there or continues, as `Rivers` decides
    OPEN = 2  # it leaves the domain
    CLOSED = 3  # it slides along the facet


@dataclass(frozen=True)
class VelocityField:
    """The flow in one rank's cells. Within a cell, a particle has reference coordinates ξ."""

    mesh: FlowMesh
    neighbours: Neighbours
    surfaces: Surfaces
    rivers: Rivers
    facet_type: Ints  # (cell, facet)
    boundary: Ints  # (cell, facet): an index into the atlas's names, or -1
    origins: Floats  # x = origin + ξ @ spans
    spans: Floats
    inverses: Floats  # of the spans
    velocity: Floats  # dξ/dt at unit porosity over `rms_speed`, (cell, component, monomial)
    rms_speed: Floats  # the root mean square of that dξ/dt
    porosities: Sequence[Field]  # by region
    cell_porosity: Floats | None  # None if the porosity varies within a region
    leakage: Leakage | None  # if the case has leaky areas
    moisture: Moisture | None  # if it has a water table

    @classmethod
    def of(
        cls, problem: Problem, fields: Fields, moisture: Moisture | None = None
    ) -> "VelocityField":
        """Tabulate a solution's velocity. Its pressures are relative to the datum. Collective."""
        mesh, neighbours, velocity = problem.mesh, Neighbours.of(problem.mesh), fields.velocity
        speed = length(velocity.reshape(mesh.count, mesh.dim * velocity.shape[2]))
        gradient, volume = speed * problem.cells.resistance, summed(mesh.comm, mesh.volumes)
        at_rest = speed <= AT_REST * summed(mesh.comm, speed * mesh.volumes) / volume
        at_rest &= gradient <= AT_REST * summed(mesh.comm, gradient * mesh.volumes) / volume
        side_types = _side_types(problem, fields, neighbours, speed)
        rivers = Rivers.of(problem, fields, np.flatnonzero(side_types == FacetType.RIVER))
        with together(mesh.comm):
            vertices = np.ascontiguousarray(mesh.vertices())  # particles read cell by cell
            spans = edges(vertices)
            inverses = inverse(spans)
            local = inverses.transpose(0, 2, 1) @ velocity
            rms_speed = np.sqrt(np.einsum("nai,nai->n", local, local)) + TINY
            local *= np.where(at_rest, 0, 1 / rms_speed)[:, None, None]
            facet_type = np.full((mesh.count, mesh.dim + 1), FacetType.INTERIOR, dtype=np.int8)
            facet_type[mesh.sides.cell, mesh.sides.facet] = side_types
            boundary = np.full(facet_type.shape, -1, dtype=np.int32)
            boundary[mesh.sides.cell, mesh.sides.facet] = problem.walls.name
            porosities = [material.porosity for material in problem.physics.materials]
            constants = [porosity.constant for porosity in porosities]
            varies = None in constants or moisture is not None
            leakage = None
            if problem.areas:
                divergence = divergence_of(problem, velocity) * ~at_rest[:, None]
                leakage = Leakage.of(problem, fields, divergence)
            return cls(
                mesh=mesh,
                neighbours=neighbours,
                surfaces=Surfaces.of(problem),
                rivers=rivers,
                facet_type=facet_type,
                boundary=boundary,
                origins=vertices[:, 0].copy(),
                spans=spans,
                inverses=inverses,
                velocity=local @ to_monomials(mesh.dim, problem.element.degree),
                rms_speed=rms_speed,
                porosities=porosities,
                cell_porosity=None if varies else np.array(constants)[mesh.region],
                leakage=leakage,
                moisture=moisture,
            )

    @property
    def first(self) -> int:
        """The number of this rank's first cell among all."""
        return int(self.neighbours.firsts[self.mesh.comm.rank])

    def for_pictures(self, ends: Mask, porosity: Floats) -> "VelocityField":
        """The same field with further open facets, `ends`, and another porosity in each cell."""
        return replace(
            self,
            facet_type=np.where(ends, FacetType.OPEN, self.facet_type),
            boundary=self.boundary.clip(0),
            cell_porosity=porosity,
            leakage=None,
            moisture=None,
        )

    def turned(self, angles: Floats, direction: Floats) -> "VelocityField":
        """The field u + angle W u, for a small angle in each cell and a skew matrix W."""
        turn = self.inverses.transpose(0, 2, 1) @ direction @ self.spans.transpose(0, 2, 1)
        return replace(self, velocity=self.velocity + angles[:, None, None] * turn @ self.velocity)

    def in_space(self, cells: Ints, vectors: Floats) -> Floats:
        """Reference vectors (..., coordinate, particle) as physical ones."""
        return np.einsum("...ap,abp->...bp", vectors, by_particle(self.spans, cells))

    def in_cells(self, cells: Ints, vectors: Floats) -> Floats:
        """Physical vectors as reference ones."""
        return np.einsum("ap,abp->bp", vectors, by_particle(self.inverses, cells))

    def points(self, cells: Ints, positions: Floats) -> Floats:
        """Reference points as physical ones."""
        return by_particle(self.origins, cells) + self.in_space(cells, positions)

    def porosity(self, cells: Ints, positions: Floats) -> Floats:
        """The porosity at reference points (point, coordinate, particle).

        Under a water table it includes the wet thickness or the saturation.
        """
        points = self.points(cells, positions).transpose(0, 2, 1)
        values = np.empty(points.shape[:2])
        for region, rows in groups(self.mesh.region[cells]):
            values[:, rows] = positive(self.porosities[region], points[:, rows])
        if self.moisture is not None:
            values *= self.moisture.read(moving_water, cells, positions.transpose(2, 0, 1), 1).T
        return values

    def porosity_jumps(self, cells: Ints, series: Floats) -> tuple[Ints, Floats]:
        """The curves on which the porosity jumps, and when. They are series for times 0 to 1."""

        def pick(rows: Ints) -> Callable[[Floats], Floats]:
            own = series[:, :, rows]
            return lambda times: self.porosity(cells[rows], at_own_times(own, times)[None])[0]

        return find_jumps(pick, len(cells))

    @cached_property
    def has_porosity_jump(self) -> Mask:
        """The cells within which the porosity jumps, as that of a formula may."""
        found, cells = np.zeros(self.mesh.count, dtype=bool), np.arange(self.mesh.count)
        if self.cell_porosity is None:
            for first, last in combinations(inset_corners(self.mesh.dim), 2):
                edge = np.array([first, last - first])[..., None].repeat(len(cells), axis=2)
                found[self.porosity_jumps(cells, edge)[0]] = True
        return found


def inset_corners(dim: int) -> Floats:
    """Points just inside the reference cell's vertices."""
    return (1 - INSET) * np.eye(dim + 1)[:, 1:] + INSET / (dim + 1)


def by_particle(table: Floats, cells: Ints) -> Floats:
    """Some cells' rows of a table, with the particles as the last axis."""
    rows = select(table, cells)
    return np.ascontiguousarray(rows.transpose(*range(1, table.ndim), 0))


def _side_types(problem: Problem, fields: Fields, neighbours: Neighbours, speed: Floats) -> Ints:
    """The facet type of each side. A seepage face or a drain has no flux where it is shut."""
    walls, sides = problem.walls, problem.mesh.sides
    outer = neighbours.cell[sides.cell, sides.facet] < 0
    no_flux = np.abs(walls.flux).max(axis=1) <= NO_FLUX * speed[sides.cell]
    no_flux &= walls.kind.fixes_flux
    if any(condition.kind.is_one_way for condition in problem.conditions):
        no_flux |= problem.walls.kind.is_one_way & ~passing_flux(problem, fields.trace).any(axis=1)
    crossed = no_flux | ~(walls.kind.is_boundary | walls.kind.is_sealed)
    return np.select(
        [walls.kind.is_sealed | (outer & no_flux), outer, crossed],
        [FacetType.CLOSED, FacetType.OPEN, FacetType.INTERIOR],
        FacetType.RIVER,
    )
