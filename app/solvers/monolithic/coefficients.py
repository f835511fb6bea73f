"""Values at quadrature points as DOLFINx functions, in the cells and on the walls."""

from dataclasses import dataclass, fields, replace

import basix.ufl
import dolfinx
import numpy as np
from dolfinx.fem import Function

from app.discrete.problem import Problem
from forms.gap import Gap
from groundwork.arrays import Floats, Ints, length
from meshes.boundary.submesh import FacetMesh, filled


def cell_function(problem: Problem, values: Floats) -> Function:
    """A function from its values at the cell rule's points, (cell, point, ...)."""
    mesh = problem.mesh.dolfinx_mesh
    element = basix.ufl.quadrature_element(
        mesh.basix_cell(), values.shape[2:], "default", problem.element.cell_degree
    )
    space = dolfinx.fem.functionspace(mesh, element)
    return filled(Function(space), slice(problem.mesh.count), values)


@dataclass(frozen=True)
class WallMesh:
    """The facets of the corrected sides, on which the boundary's functions live."""

    problem: Problem
    facets: FacetMesh
    sides: Ints  # the corrected ones
    order: Ints  # (corrected side, point): the side's own number for each of the submesh's points

    @classmethod
    def of(cls, problem: Problem) -> "WallMesh":
        mesh, element = problem.mesh, problem.element
        sides = np.flatnonzero(problem.walls.kind.is_corrected)
        parent_facets = mesh.entities(mesh.dim - 1)[mesh.sides.cell, mesh.sides.facet][sides]
        facets = FacetMesh.of(mesh.dolfinx_mesh, parent_facets, element.facet_degree)
        # The rule is symmetric, so the submesh has the sides' points in another order.
        points = facets.quadrature_points(problem.walls.map.facets[sides])
        order = length(points[:, :, None] - element.facet_rule[0]).argmin(axis=2)
        return cls(problem, facets, sides, order)

    @property
    def dolfinx_mesh(self) -> dolfinx.mesh.Mesh:
        return self.facets.dolfinx_mesh

    @property
    def entity_map(self) -> dolfinx.mesh.EntityMap:
        return self.facets.entity_map

    @property
    def cell(self) -> Ints:
        """Each side's cell in the submesh, or -1 if the side is not corrected."""
        cell = np.full(len(self.problem.mesh.sides), -1)
        cell[self.sides] = self.facets.cells
        return cell

    def function(self, values: Floats, back: int = 0) -> Function:
        """A function from values (side, point, ...), taken from the front or the back sides.

        A facet whose wanted side is on another rank takes the values of the side on this rank.
        """
        cells, wanted = self.facets.cells, self.problem.mesh.sides.back[self.sides] == back
        rows = np.flatnonzero(wanted | ~np.isin(cells, cells[wanted]))
        return self.facets.function(values[self.sides[rows, None], self.order[rows]], rows)

    def gap(self, back: int = 0) -> Gap:
        """The boundary map and the data across the gap, on the front or the back sides."""
        walls = replace(self.problem.walls, gap_source=self.problem.source.gaps)
        data = (getattr(walls, field.name) for field in fields(Gap)[1:])
        return Gap(self.problem.method.order, *(self.function(values, back) for values in data))

    def values(self, function: Function) -> Floats:
        """A function on the submesh at the sides' points."""
        space, points = function.function_space, self.problem.element.facet_rule[0]
        table = np.asarray(space.element.basix_element.tabulate(0, points))[0, :, :, 0]
        result = np.zeros(self.problem.walls.weights.shape)
        result[self.sides[:, None], self.order] = (
            function.x.array[space.dofmap.list[self.facets.cells]] @ table.T
        )
        return result
