"""All that a particle needs to know of a solution, in tables by cell."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from app.case.formulas.fields import Field
from app.case.physics.materials import positive
from app.discrete.problem import Problem
from app.paths.series import to_monomials
from app.paths.surfaces import Surfaces
from groundwork.arrays import TINY, Floats, Ints, Mask, groups, length
from groundwork.parallel import summed, together
from groundwork.simplex import edges, inverse
from meshes.distributed import FlowMesh
from meshes.facets import Neighbours

NO_FLUX = 1e-10  # of the speed beside it: a given flux below this is a formula's rounding
STILL = 1e-12  # of the mean: a cell whose speed and drag are both below this has only rounding


class Passage:
    """What becomes of a particle at a facet. NumPy is slow to compare arrays with an enum."""

    FREE = 0  # it goes on in the next cell
    DRAIN = 1  # it does so if the flow there carries it on, and else ends
    OPEN = 2  # it leaves the domain
    CLOSED = 3  # it slides along


@dataclass(frozen=True)
class Terrain:
    """One rank's cells. Within a cell, a particle has reference coordinates ξ."""

    mesh: FlowMesh
    neighbours: Neighbours
    surfaces: Surfaces
    passage: Ints  # (cell, facet)
    boundary: Ints  # (cell, facet): a position in the atlas's names, or -1
    origins: Floats  # x = origin + ξ @ spans
    spans: Floats
    inverses: Floats  # of the spans
    velocity: Floats  # dξ/dt at unit porosity over the pace, (cell, component, monomial)
    pace: Floats  # the root mean square of that dξ/dt
    porosities: Sequence[Field]  # by region
    cell_porosity: Floats | None  # unless one of those varies

    @classmethod
    def of(cls, problem: Problem, velocity: Floats) -> "Terrain":
        """Collective."""
        mesh, neighbours = problem.mesh, Neighbours.of(problem.mesh)
        speed = length(velocity.reshape(mesh.count, mesh.dim * velocity.shape[2]))
        drag, volume = speed * problem.cells.resistance, summed(mesh.comm, mesh.volumes)
        still = speed <= STILL * summed(mesh.comm, speed * mesh.volumes) / volume
        still &= drag <= STILL * summed(mesh.comm, drag * mesh.volumes) / volume
        with together(mesh.comm):
            vertices = mesh.vertices()
            spans = edges(vertices)
            inverses = inverse(spans)
            local = inverses.transpose(0, 2, 1) @ velocity
            pace = np.sqrt(np.einsum("nai,nai->n", local, local)) + TINY
            local *= np.where(still, 0, 1 / pace)[:, None, None]
            passage = np.full((mesh.count, mesh.dim + 1), Passage.FREE, dtype=np.int8)
            passage[mesh.sides.cell, mesh.sides.facet] = _passages(problem, neighbours, speed)
            boundary = np.full(passage.shape, -1, dtype=np.int32)
            boundary[mesh.sides.cell, mesh.sides.facet] = problem.walls.name
            porosities = [material.porosity for material in problem.physics.materials]
            constants = [field.constant for field in porosities]
            return cls(
                mesh=mesh,
                neighbours=neighbours,
                surfaces=Surfaces.of(problem),
                passage=passage,
                boundary=boundary,
                origins=vertices[:, 0].copy(),
                spans=spans,
                inverses=inverses,
                velocity=local @ to_monomials(mesh.dim, problem.element.degree),
                pace=pace,
                porosities=porosities,
                cell_porosity=None if None in constants else np.array(constants)[mesh.region],
            )

    @property
    def first(self) -> int:
        """The number of this rank's first cell among all."""
        return int(self.neighbours.firsts[self.mesh.comm.rank])

    def for_pictures(self, ends: Mask, clock: Floats) -> "Terrain":
        """For paths that also end at some facets, and are timed by `clock` as the porosity."""
        passage = np.where(ends, Passage.OPEN, self.passage)
        return replace(self, passage=passage, boundary=self.boundary.clip(0), cell_porosity=clock)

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
        """The porosity at reference points (point, coordinate, particle)."""
        points = self.points(cells, positions).transpose(0, 2, 1)
        values = np.empty(points.shape[:2])
        for region, rows in groups(self.mesh.region[cells]):
            values[:, rows] = positive(self.porosities[region], points[:, rows])
        return values


def by_particle(table: Floats, cells: Ints) -> Floats:
    """Some cells' rows of a table, with the particles as the last axis."""
    rows = np.take(table, cells, axis=0)
    return np.ascontiguousarray(rows.transpose(*range(1, table.ndim), 0))


def _passages(problem: Problem, neighbours: Neighbours, speed: Floats) -> Ints:
    """Each side's passage."""
    walls, sides = problem.walls, problem.mesh.sides
    outer = neighbours.cell[sides.cell, sides.facet] < 0
    dry = np.abs(walls.flux).max(axis=1) <= NO_FLUX * speed[sides.cell]
    dry &= walls.kind.fixes_flux
    crossed = dry | ~(walls.kind.is_boundary | walls.kind.is_sealed)
    return np.select(
        [walls.kind.is_sealed | (outer & dry), outer, crossed],
        [Passage.CLOSED, Passage.OPEN, Passage.FREE],
        Passage.DRAIN,
    )
