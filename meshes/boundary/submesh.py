"""A mesh of some facets, and functions that are known at its quadrature points."""

from dataclasses import dataclass, field
from typing import Any

import basix
import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx.fem import Function, FunctionSpace

from groundwork.arrays import Floats, Ints, length
from groundwork.errors import InputError
from groundwork.simplex import positions


def wrong_rule(degree: int) -> InputError:
    """The error for an integral whose quadrature points are not the boundary map's."""
    return InputError(
        f"The boundary map is known only at the facets' quadrature points of degree {degree}, and "
        f"this integral has another rule. Integrate with the map's own ds, or with a ufl.ds of "
        f"degree={degree}. For another degree, build the map with that quadrature_degree."
    )


class _StrictQuadratureElement(basix.ufl._QuadratureElement):
    """A quadrature element that refuses any other rule when a form is compiled.

    With Basix's own, FFCx silently replaces the rule that a measure asks for.
    """

    def __init__(self, cell: basix.CellType, degree: int) -> None:
        points, weights = map(np.asarray, basix.make_quadrature(cell, degree))
        super().__init__(cell, points, weights, ufl.identity_pullback, degree)
        self._repr = f"Strict{self._repr}"  # which keeps the two apart in the cache of forms

    @property
    def has_custom_quadrature(self) -> bool:
        return False

    def tabulate(self, nderivs: int, points: Any) -> Any:
        if nderivs:
            raise InputError(
                "The boundary map is known only at points, so it cannot be differentiated. For "
                "a derivative of data on the true boundary, use at_image(grad(g(x)))."
            )
        if points.shape != self._points.shape or not np.allclose(points, self._points):
            raise wrong_rule(self.degree)
        return super().tabulate(nderivs, points)


class _OneSidedFunction(Function):
    """A function that refuses to enter `dS`, where DOLFINx would silently take it as zero."""

    def __call__(self, other: Any, *rest: Any, **options: Any) -> Any:
        if isinstance(other, str):  # the side, "+" or "-"
            raise InputError("The boundary map has no values on interior facets: use ds, not dS.")
        return super().__call__(other, *rest, **options)


def filled(function: Function, cells: Ints | slice, values: Floats) -> Function:
    """A function of a quadrature space, with its values (cell, point, ...) set in some cells."""
    dofmap = function.function_space.dofmap
    function.x.array.reshape(-1, dofmap.bs)[dofmap.list[cells]] = values.reshape(
        *values.shape[:2], dofmap.bs
    )
    return function


@dataclass(frozen=True)
class FacetMesh:
    """Facets of a mesh as a DOLFINx submesh, whose functions can enter the parent's `ds`.

    There, DOLFINx 0.11 gets the submesh's own coordinates and gradients wrong: use the parent's.
    """

    dolfinx_mesh: dolfinx.mesh.Mesh
    entity_map: dolfinx.mesh.EntityMap
    degree: int  # of the quadrature
    cells: Ints  # of this mesh: one for each of the facets that it was made from
    _spaces: dict[tuple[int, ...], FunctionSpace] = field(default_factory=dict)  # by value shape

    @classmethod
    def of(cls, parent: dolfinx.mesh.Mesh, facets: Ints, degree: int) -> "FacetMesh":
        """A facet may be listed twice, once for each of its sides. Collective."""
        facets = facets.astype(np.int32)
        submesh, entity_map, _, _ = dolfinx.mesh.create_submesh(
            parent, parent.topology.dim - 1, np.unique(facets)
        )
        cells = entity_map.sub_topology_to_topology(facets, inverse=True)
        return cls(submesh, entity_map, degree, np.asarray(cells))

    def quadrature_points(self, vertices: Floats) -> Floats:
        """The points (facet, point, d - 1), in the reference coordinates of the facets' `vertices`.

        The submesh lists the same vertices in an order of its own.
        """
        geometry, dim = self.dolfinx_mesh.geometry, vertices.shape[2]
        own = geometry.x[geometry.dofmaps[0][self.cells], :dim]
        position = length(own[:, :, None] - vertices[:, None]).argmin(axis=2)
        points = np.asarray(basix.make_quadrature(self.dolfinx_mesh.basix_cell(), self.degree)[0])
        return positions(np.eye(dim)[position, 1:], points)

    def function(self, values: Floats, rows: Ints | slice = slice(None)) -> Function:
        """A function from its values (facet, point, ...) on the facets, or on some `rows`."""
        if (shape := values.shape[2:]) not in self._spaces:
            scalar = _StrictQuadratureElement(self.dolfinx_mesh.basix_cell(), self.degree)
            element = basix.ufl.blocked_element(scalar, shape) if shape else scalar
            self._spaces[shape] = dolfinx.fem.functionspace(self.dolfinx_mesh, element)
        return filled(_OneSidedFunction(self._spaces[shape]), self.cells[rows], values)
