"""Values at quadrature points as DOLFINx functions, in the cells and on the walls."""

from dataclasses import dataclass, fields

import basix
import basix.ufl
import dolfinx
import numpy as np
from dolfinx.fem import Function

from app.discrete.problem import Problem
from forms.gap import Gap
from groundwork.arrays import Floats, Ints, length
from groundwork.simplex import positions


def _function(
    dolfinx_mesh: dolfinx.mesh.Mesh, degree: int, cells: Ints | slice, values: Floats
) -> Function:
    element = basix.ufl.quadrature_element(
        dolfinx_mesh.basix_cell(), values.shape[2:], "default", degree
    )
    function = dolfinx.fem.Function(space := dolfinx.fem.functionspace(dolfinx_mesh, element))
    size = space.dofmap.bs
    function.x.array.reshape(-1, size)[space.dofmap.list[cells]] = values.reshape(
        *values.shape[:2], size
    )
    return function


def cell_function(problem: Problem, values: Floats) -> Function:
    """A function from its values at the cell rule's points, (cell, point, ...)."""
    return _function(
        problem.mesh.dolfinx_mesh, problem.element.cell_degree, slice(problem.mesh.count), values
    )


@dataclass(frozen=True)
class WallMesh:
    """The mesh of the facets that have sides, on which the boundary's functions live."""

    problem: Problem
    dolfinx_mesh: dolfinx.mesh.Mesh
    entity_map: dolfinx.mesh.EntityMap
    cell: Ints  # each side's cell in this mesh
    order: Ints  # which of a side's own points each of that cell's points is

    @classmethod
    def of(cls, problem: Problem) -> "WallMesh":
        mesh, sides = problem.mesh, problem.mesh.sides
        facets = mesh.entities(mesh.dim - 1)[sides.cell, sides.facet]
        corrected = problem.walls.kind.is_corrected
        dolfinx_mesh, entity_map, _, _ = dolfinx.mesh.create_submesh(
            mesh.dolfinx_mesh, mesh.dim - 1, np.unique(facets[corrected])
        )
        cell = np.full(len(sides), -1)
        cell[corrected] = entity_map.sub_topology_to_topology(facets[corrected], inverse=True)
        # The submesh orders a facet's vertices in its own way, but the rule is symmetric.
        corners = dolfinx_mesh.geometry.x[
            dolfinx_mesh.geometry.dofmaps[0][cell[corrected]], : mesh.dim
        ]
        theirs = positions(corners, problem.element.facet_rule[0])
        order = np.zeros(problem.walls.weights.shape, dtype=int)
        order[corrected] = length(
            theirs[:, :, None] - problem.walls.map.points[corrected, None]
        ).argmin(axis=2)
        return cls(problem, dolfinx_mesh, entity_map, cell, order)

    def function(self, values: Floats, back: int = 0) -> Function:
        """A function from values (side, point, ...), taken from first or from second sides.

        Where a facet's other side is on another rank, it has the values of the one that is here.
        """
        wanted = (self.problem.mesh.sides.back == back) & (self.cell >= 0)
        rows = np.flatnonzero(wanted | (self.cell >= 0) & ~np.isin(self.cell, self.cell[wanted]))
        ordered = values[rows[:, None], self.order[rows]]
        return _function(
            self.dolfinx_mesh, self.problem.element.facet_degree, self.cell[rows], ordered
        )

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
