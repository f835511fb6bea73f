"""A discrete problem as the spaces, coefficients and measures that `forms` takes."""

from dataclasses import dataclass, fields

import basix
import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx.fem import Function, FunctionSpace

from app.case.physics import Kind
from app.discrete.cells import by_material
from app.discrete.problem import Problem
from app.discrete.spill import wall_areas
from app.solvers.monolithic.spaces import broken_space, constants_space
from forms import schemes
from forms.gap import Gap
from groundwork.arrays import Floats, Ints, length
from groundwork.parallel import together
from groundwork.simplex import CELL_TYPE, diameter, polynomials, positions
from meshes.nodes import Nodes

# The div-div term's length scale, in cell diameters, at most. Any value gives the same solution,
# and at this one the term is no larger than the mass matrix, so that rounding spares the latter.
WIDEST = 1.0


def cell_function(problem: Problem, values: Floats) -> Function:
    """A function from its values at the cell rule's points, (cell, point, ...)."""
    return _function(
        problem.mesh.native, problem.element.cell_degree, slice(problem.mesh.count), values
    )


def _function(
    native: dolfinx.mesh.Mesh, degree: int, cells: Ints | slice, values: Floats
) -> Function:
    element = basix.ufl.quadrature_element(native.basix_cell(), values.shape[2:], "default", degree)
    function = dolfinx.fem.Function(space := dolfinx.fem.functionspace(native, element))
    size = space.dofmap.bs
    function.x.array.reshape(-1, size)[space.dofmap.list[cells]] = values.reshape(
        *values.shape[:2], size
    )
    return function


@dataclass(frozen=True)
class WallMesh:
    """The mesh of the facets that have sides, on which the boundary's functions live."""

    problem: Problem
    native: dolfinx.mesh.Mesh
    entity_map: dolfinx.mesh.EntityMap
    cell: Ints  # each side's cell in this mesh
    order: Ints  # which of a side's own points each of that cell's points is

    @classmethod
    def of(cls, problem: Problem) -> "WallMesh":
        mesh, sides = problem.mesh, problem.mesh.sides
        facets = mesh.entities(mesh.dim - 1)[sides.cell, sides.facet]
        corrected = problem.walls.kind != Kind.PLAIN
        native, entity_map, _, _ = dolfinx.mesh.create_submesh(
            mesh.native, mesh.dim - 1, np.unique(facets[corrected])
        )
        cell = np.full(len(sides), -1)
        cell[corrected] = entity_map.sub_topology_to_topology(facets[corrected], inverse=True)
        # The submesh orders a facet's vertices in its own way, but the rule is symmetric.
        corners = native.geometry.x[native.geometry.dofmaps[0][cell[corrected]], : mesh.dim]
        theirs = positions(corners, problem.element.facet_rule[0])
        order = np.zeros(problem.walls.weights.shape, dtype=int)
        order[corrected] = length(
            theirs[:, :, None] - problem.walls.map.points[corrected, None]
        ).argmin(axis=2)
        return cls(problem, native, entity_map, cell, order)

    def function(self, values: Floats, back: int = 0) -> Function:
        """A function from values (side, point, ...), taken from first or from second sides."""
        rows = np.flatnonzero((self.problem.mesh.sides.back == back) & (self.cell >= 0))
        ordered = values[rows[:, None], self.order[rows]]
        return _function(self.native, self.problem.element.facet_degree, self.cell[rows], ordered)

    def gap(self, back: int = 0) -> Gap:
        walls = self.problem.walls
        data = (getattr(walls, field.name) for field in fields(Gap)[1:])
        return Gap(self.problem.method.order, *(self.function(values, back) for values in data))

    def values(self, function: Function) -> Floats:
        """A function on this mesh at the sides' points."""
        space, rows = function.function_space, np.flatnonzero(self.cell >= 0)
        points = self.problem.element.facet_rule[0]
        table = np.asarray(space.element.basix_element.tabulate(0, points))[0, :, :, 0]
        result = np.zeros(self.order.shape)
        result[rows[:, None], self.order[rows]] = (
            function.x.array[space.dofmap.list[self.cell[rows]]] @ table.T
        )
        return result


def measures(problem: Problem) -> schemes.Measures:
    """Integrals over explicit lists of cells and sides, which may lie on an interface."""
    mesh, walls, element = problem.mesh, problem.walls, problem.element
    given, balanced = (Kind.PRESSURE, Kind.RATE), (Kind.FLUX, Kind.LEAKY, Kind.INTERFACE)
    kinds = {
        "flux": (Kind.FLUX,),
        "natural": (*given, Kind.LEAKY),
        "rate": (Kind.RATE,),
        "given": given,
        "balanced": balanced,
        "front": given + balanced,
        "back": (Kind.INTERFACE,),
    }
    pairs, domains = np.column_stack([mesh.sides.cell, mesh.sides.facet]).astype(np.int32), []
    for tag, (name, members) in enumerate(kinds.items()):
        chosen = np.isin(walls.kind, members) & (mesh.sides.back == (name == "back"))
        domains.append((tag, pairs[chosen].ravel()))
    floating = [(1, np.flatnonzero(problem.pieces.floating >= 0).astype(np.int32))]
    dx = ufl.dx(domain=mesh.native, subdomain_data=floating, degree=element.cell_degree)
    ds = ufl.ds(domain=mesh.native, subdomain_data=domains, degree=element.facet_degree)
    on_sides = {name: ds(tag) for tag, name in enumerate(kinds)}
    return schemes.Measures(dx, dx(1), vertices=ufl.dP(domain=mesh.native), **on_sides)


def _medium(problem: Problem) -> schemes.Medium:
    mesh, element, cells = problem.mesh, problem.element, problem.cells
    points = element.cell_rule[0]
    basis = polynomials(element.degree, points)
    resistivity = np.zeros((mesh.count, len(points), mesh.dim, mesh.dim))
    with together(mesh.comm):
        for material, batch in by_material(mesh, problem.physics, 9 * len(points)):
            resistivity[batch] = material.resistivity(positions(mesh.vertices(batch), points))
    force = np.zeros(resistivity.shape[:3])
    if cells.body_force is not None:
        force = basis @ cells.body_force.transpose(0, 2, 1)
    bounded = np.minimum(
        problem.weight, cells.resistance * (WIDEST * diameter(mesh.vertices())) ** 2
    )
    constants = dolfinx.fem.functionspace(mesh.native, ("DG", 0))
    weights = [dolfinx.fem.Function(constants) for _ in range(2)]
    for function, values in zip(weights, (problem.weight, bounded), strict=True):
        function.x.array[constants.dofmap.list[:, 0]] = values
    source = cells.source @ basis[:, : element.pressure_modes].T
    return schemes.Medium(
        *(cell_function(problem, v) for v in (resistivity, source, force)), *weights
    )


def scheme_blocks(problem: Problem, wall_mesh: WallMesh) -> schemes.Blocks[FunctionSpace]:
    """The problem's scheme. Which forms it has does not depend on the data or on the mesh."""
    mesh, element, walls = problem.mesh, problem.element, problem.walls
    legendre = basix.LagrangeVariant.legendre
    flux = basix.ufl.element(element.family, CELL_TYPE[mesh.dim], element.degree, legendre)
    spaces = {
        "velocity": dolfinx.fem.functionspace(mesh.native, flux),
        "pressure": dolfinx.fem.functionspace(mesh.native, ("DG", element.degree - 1)),
    }
    if problem.pieces.count:
        spaces["drift"] = constants_space(
            mesh.native, problem.pieces.floating.clip(0), problem.pieces.count
        )
    if len(rates := problem.rate_names):
        group, sides = np.zeros(len(wall_mesh.native.geometry.dofmaps[0]), int), walls.of(Kind.RATE)
        group[wall_mesh.cell[sides]] = np.searchsorted(rates, walls.name[sides])
        spaces["well_pressure"] = constants_space(wall_mesh.native, group, len(rates))

    resistance = np.divide(
        1, walls.leakance, out=np.zeros_like(walls.leakance), where=walls.leakance > 0
    )
    given = map(wall_mesh.function, (walls.flux, walls.pressure, walls.leakance, resistance))
    medium, on = _medium(problem), measures(problem)
    conditions = schemes.Conditions(wall_mesh.gap(), *given)
    if problem.method.scheme == "penalty":
        return schemes.penalty(spaces, medium, conditions, on)
    spaces["trace"] = dolfinx.fem.functionspace(wall_mesh.native, ("DG", element.trace_degree))
    back = None
    if (mesh.atlas.name < 0).any():
        back = wall_mesh.gap(back=1)
        second = np.flatnonzero((walls.kind == Kind.INTERFACE) & (mesh.sides.back == 1))
        spaces["velocity"] = broken_space(
            spaces["velocity"], mesh.sides.cell[second], mesh.sides.facet[second]
        )
    if not problem.spills:
        return schemes.multiplier(spaces, medium, conditions, on, back)
    spaces["spill"] = dolfinx.fem.functionspace(mesh.native, ("Lagrange", 1))
    vertices, area = Nodes.of(mesh, 1), Function(spaces["spill"])
    area.x.array[spaces["spill"].dofmap.list] = wall_areas(problem, vertices)[vertices.of_cells]
    blocks = schemes.multiplier(spaces, medium, conditions, on, back)
    schemes.spill(blocks, area, conditions.gap, back, on)
    return blocks
