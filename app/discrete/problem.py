"""The discrete problem that every solver takes, and the solution that each returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from mpi4py import MPI

import numpy as np

from app.case.physics.conditions import Condition
from app.case.physics.materials import Material
from app.case.physics.model import Physics
from app.case.schema.case import Method
from app.discrete.cells import CellData
from app.discrete.derivative import Derivative
from app.discrete.element import Element
from app.discrete.pieces import Pieces
from app.discrete.reaction import Coefficient, LeakyArea, Source
from app.discrete.walls import WallData
from groundwork.arrays import Floats, Ints, Mask, batches
from groundwork.simplex import degree_of, edges, inverse, polynomials, positions
from meshes.distributed import FlowMesh
from meshes.nodes import Nodes


@dataclass(frozen=True)
class Smoothing:
    """The film that dry ground keeps. Its width is a `share` of a `height`."""

    share: float
    height: float  # a typical distance of the pressure from the water table

    @property
    def width(self) -> float:
        """That of the film in dry ground."""
        return self.share * self.height

    def times(self, factor: float) -> "Smoothing":
        return Smoothing(factor * self.share, self.height)


@dataclass(frozen=True)
class Problem:
    """One rank's share of a discrete problem. Given pressures are relative to `pieces.datum`."""

    mesh: FlowMesh
    physics: Physics
    conditions: Sequence[Condition]  # by the atlas's names
    method: Method
    element: Element
    cells: CellData
    walls: WallData
    pieces: Pieces
    resistance_range: tuple[float, float]  # over all ranks
    warnings: tuple[str, ...]
    areas: Sequence[LeakyArea] = ()
    storage: Coefficient | None = None  # in a transient problem
    shift: float = 0.0  # σ, in the term σ S p that stands for S ∂p/∂t in a solve
    stored: Source | None = None  # S ∂p/∂t, in the problem of one time
    # In a nonlinear problem, whose data are frozen at one state:
    smoothing: Smoothing | None = None
    derivative: Derivative | None = None  # for a step of Newton's method
    tables: dict[object, Floats] = field(default_factory=dict, repr=False)  # see `table`

    @property
    def comm(self) -> MPI.Comm:
        return self.mesh.comm

    @cached_property
    def reaction(self) -> Coefficient | None:
        """The c of the term c p: all leakances, and σ S."""
        terms = [area.leakance for area in self.areas]
        if self.storage is not None and self.shift:
            terms.append(self.shift * self.storage)
        if self.derivative is not None and self.derivative.reaction is not None:
            terms.append(self.derivative.reaction)
        return sum(terms[1:], terms[0]) if terms else None

    @cached_property
    def source(self) -> Source:
        """The g of div u + c p = g."""
        source = Source(self.cells.source, self.walls.gap_source)
        source = sum((area.supply for area in self.areas), source)
        if self.derivative is not None and self.derivative.supply is not None:
            source += self.derivative.supply
        return source if self.stored is None else source - self.stored

    @property
    def drag(self) -> Derivative | None:
        """The derivative, if it has a term in Darcy's law."""
        own = self.derivative
        return None if own is None or own.drag is None or own.is_transposed else own

    def resistivity(self, material: Material, cells: Ints) -> Floats:
        """R at the cell rule's points in some cells of a material, (cell, point, d, d)."""
        if self.cells.frozen_resistivity is not None:
            return self.cells.frozen_resistivity[cells]
        return material.resistivity(positions(self.mesh.vertices(cells), self.element.cell_rule[0]))

    @property
    def named(self) -> list[tuple[str, Condition]]:
        """The boundaries and lines by the atlas's names, and then the areas."""
        walls = zip(self.mesh.atlas.names, self.conditions, strict=True)
        return [*walls, *((area.name, area.condition) for area in self.areas)]

    @cached_property
    def weight(self) -> Floats:
        """Each cell's R L², which gives the penalty scheme's terms their units."""
        return self.cells.resistance * self.mesh.radius**2

    @property
    def has_balancing_flux(self) -> bool:
        """Whether the scheme has the unknown of `app.discrete.balancing_flux`."""
        return self.mesh.dim == 3 and self.method.scheme == "multiplier" and self.method.correction

    @property
    def traced(self) -> Mask:
        """The sides that take their pressure from a trace.

        Lines and nonlinear conditions do under either scheme.
        """
        if self.method.scheme == "penalty":
            return self.walls.line | self.walls.kind.is_nonlinear
        return self.walls.kind.is_corrected

    def nodes(self, degree: int, cuts: Mask) -> Nodes:
        """Lagrange nodes for functions that may jump across some inner sides. Collective."""
        return Nodes.of(self.mesh, degree).broken(self.mesh.sides.select(np.flatnonzero(cuts)))

    @property
    def contrast(self) -> float:
        """The largest resistance over the least."""
        return self.resistance_range[1] / self.resistance_range[0]

    @property
    def penalised(self) -> Mask:
        """The sides whose given flux is imposed by the paper's penalty term."""
        return self.walls.kind.fixes_flux & ~self.traced

    @property
    def seeping(self) -> Mask:
        """The points (side, point) at which a seepage face has its given pressure."""
        return (self.walls.leakance > 0) & self.walls.kind.is_seepage_face[:, None]

    @property
    def rate_names(self) -> Ints:
        """The boundaries that have a rate."""
        return np.flatnonzero([condition.kind.has_rate for condition in self.conditions])

    @property
    def unknowns(self) -> int:
        """The dimension of the velocity and pressure spaces together."""
        element, mesh = self.element, self.mesh
        facets = mesh.dolfinx_mesh.topology.index_map(mesh.dim - 1).size_global
        inner = element.velocity_size - (mesh.dim + 1) * element.trace_modes
        return int(
            facets * element.trace_modes + mesh.total_count * (inner + element.pressure_modes)
        )

    def at_images(self, coefficients: Floats, sides: Ints) -> Floats:
        """The cells' polynomials (cell, mode) on the true surface, at some sides' points."""
        true, every = self.walls.map, self.mesh.sides
        offsets = true.offset[sides] @ inverse(edges(true.cells[sides]))
        points = self.element.facet_points[every.facet[sides]] + offsets
        degree, values = degree_of(self.mesh.dim, coefficients.shape[1]), np.empty(points.shape[:2])
        for rows in batches(len(sides), points.shape[1] * coefficients.shape[1]):
            own = coefficients[every.cell[sides[rows]]]
            values[rows] = np.einsum("nqi,ni->nq", polynomials(degree, points[rows]), own)
        return values

    def taylor_terms(self, sides: Ints) -> list[Floats]:
        """δʲ/j! ∂ᵥʲφ for j = 0 … m at the sides' points, each (side, point, basis function)."""
        offsets = self.walls.offset[sides] @ inverse(edges(self.walls.map.cells[sides]))
        return self.element.taylor_terms(self.mesh.sides.facet[sides], offsets, self.method.order)

    def table(self, make: Callable[["Problem"], Floats]) -> Floats:
        """`make(self)`, for an array that depends on no data. Copies with other data share it."""
        if make not in self.tables:
            self.tables[make] = make(self)
        return self.tables[make]


@dataclass(frozen=True)
class Fields:
    """A discrete solution, as coefficients in each cell's orthonormal basis.

    Pressures are relative to `pieces.datum` until they are reported, so that they lose no digits.
    """

    velocity: Floats  # (cell, Cartesian component, mode)
    pressure: Floats  # (cell, mode)
    trace: Floats  # λ or P at the sides' points, on the sides that have one
    solver: str
    iterations: int
    residual: float
    warnings: tuple[str, ...] = ()
    newton_steps: int = 0
    time_steps: int = 0


def with_zero_mean(problem: Problem, fields: Fields) -> Fields:
    """Give the pressure zero mean where it floats. Collective."""
    return shifted(problem, fields, -problem.pieces.means(problem.mesh, fields.pressure[:, 0]))


def shifted(problem: Problem, fields: Fields, shift: Floats) -> Fields:
    """Add a constant to the pressure in each cell."""
    pressure = fields.pressure.copy()
    pressure[:, 0] += shift
    return replace(
        fields, pressure=pressure, trace=fields.trace + shift[problem.mesh.sides.cell, None]
    )


def without_data(problem: Problem) -> Problem:
    """A problem of the same matrix, whose data are new arrays of zeros."""
    cells, walls = problem.cells, problem.walls
    nothing = np.zeros_like(walls.flux)
    return replace(
        problem,
        cells=replace(cells, source=np.zeros_like(cells.source), body_force=None),
        walls=replace(
            walls,
            flux=nothing.copy(),
            pressure=nothing.copy(),
            body_drop=nothing.copy(),
            gap_source=nothing.copy(),
            ramp=nothing,
        ),
        pieces=replace(problem.pieces, datum=np.zeros(problem.mesh.count)),
        areas=[replace(area, supply=0.0 * area.supply) for area in problem.areas],
        stored=None,
        derivative=problem.derivative and problem.derivative.without_data(),
    )
