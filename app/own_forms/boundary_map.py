"""The boundary map and the Taylor operator, as UFL for a user's own forms."""

from collections.abc import Mapping
from typing import Any

import dolfinx
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives, extract_type
from ufl.classes import FormArgument
from ufl.domain import extract_domains

from app.case.schema.case import AnyShape
from app.own_forms.charting import ChartedBoundary, chart_boundary, facets_of
from app.own_forms.meshing import CaseMesh
from app.own_forms.shapes import NamedShapes
from forms.gap import Expr, taylor
from groundwork.errors import InputError, suggestion
from groundwork.parallel import together
from meshes.boundary.boundary_map import map_sides
from meshes.boundary.submesh import FacetMesh, wrong_rule
from meshes.sources.given.caller import OwnMesh

type ShapeTable = AnyShape | Mapping[str, Any]


class BoundaryMap:
    """The map ρ(x) = x + δ_h ν_h from a mesh's boundary facets to the true boundary.

    A condition on the true boundary can be imposed on the facets with it. For u = g:

        gap = BoundaryMap(own, shapes, quadrature_degree=10)
        residual = (gap.taylor(u, m) - g(gap.image)) * v * gap.ds("rim")

    Its functions are known at the facets' quadrature points. Forms that use them must be
    integrated with `ds`, and compiled with `entity_maps`. Every rank must build it.

    Args:
        mesh: A DOLFINx mesh of straight simplices, by itself or with its tags. It is not changed.
        shapes: The true boundary: shapes by the names or numbers of the tags, with None for a tag
            whose facets are exact; or one shape for all of it. Untagged facets take the nearest of
            the shapes that no tag names, and are exact if there is none.
        quadrature_degree: The degree of the rule on the facets.
        parameters: The values of the names that the shapes' formulas use. A mesh from
            `make_mesh` brings those of its case.

    Raises:
        InputError: If a tag has no shape, or a shape has no facets or is too far from them.
    """

    def __init__(
        self,
        mesh: OwnMesh | dolfinx.mesh.Mesh,
        shapes: Mapping[Any, ShapeTable | None] | ShapeTable,
        quadrature_degree: int = 10,
        *,
        parameters: Mapping[str, float | str] | None = None,
    ) -> None:
        own = mesh if isinstance(mesh, OwnMesh) else OwnMesh(mesh)
        self.mesh: dolfinx.mesh.Mesh = own.mesh
        self.quadrature_degree = _whole_number("quadrature_degree", quadrature_degree, least=1)
        boundary = _true_boundary(own, shapes, parameters or {})
        sides, geometry = boundary.sides, own.mesh.geometry
        facets = FacetMesh.of(own.mesh, facets_of(own.mesh, sides), self.quadrature_degree)
        with together(own.mesh.comm):
            cells = geometry.x[geometry.dofmaps[0][sides.cell], : geometry.dim]
            points = facets.quadrature_points(sides.vertices(cells))
            sampled = map_sides(boundary.atlas, sides, cells, points)

        self._offset: Expr = facets.function(sampled.offset)
        self.distance: Expr = facets.function(sampled.distance)
        """δ_h = |ρ(x) - x|."""
        self.direction: Expr = facets.function(sampled.direction)
        """ν_h, the unit vector from x to ρ(x). Where they coincide, it is ñ."""
        self.image: Expr = ufl.SpatialCoordinate(own.mesh) + self._offset
        """ρ(x), the point of the true boundary at which to evaluate data."""
        self.normal: Expr = facets.function(sampled.normal)
        """ñ, the true boundary's outward unit normal at ρ(x)."""
        self.jacobian: Expr = facets.function(sampled.jacobian)
        """J, the true boundary's measure per unit of the facet's."""
        self.facet_mesh: dolfinx.mesh.Mesh = facets.dolfinx_mesh
        """The submesh of the boundary facets, on which these functions live."""
        self.entity_maps: list[dolfinx.mesh.EntityMap] = [facets.entity_map]
        """The argument of that name for `dolfinx.fem.form` and `LinearProblem`."""
        self.facet_tags: dolfinx.mesh.MeshTags | None = boundary.facet_tags
        """The tags of `ds`: the mesh's own, or a copy with more if untagged facets have shapes."""
        self.ds = BoundaryMeasure(own.mesh, boundary, self.quadrature_degree)
        """The measure with the map's rule. `ds("rim")` is a part of the boundary; `ds()` all."""

    def taylor(self, v: Expr, m: int) -> Expr:
        """Tᵐv = Σ_{j ≤ m} δ_hʲ/j! ∂ᵥʲv, for a UFL expression v of any rank.

        It extends v from the facet to ρ(x), exactly if v is a polynomial of degree m in the cell.
        """
        order = _whole_number("m", m, least=0)
        field = _expression(v)
        if order and self.facet_mesh.ufl_domain() in extract_domains(field):
            raise InputError(
                "taylor: v has a function of the boundary facets, such as the map's own, which has "
                "no derivative across them. Apply taylor first, as in dot(taylor(u, m), normal)."
            )
        return taylor(field, self._offset, order)

    def at_image(self, g: Expr) -> Expr:
        """g∘ρ, for a UFL expression g of the mesh's coordinates. It may have derivatives."""
        expanded = expand_derivatives(_expression(g))
        if extract_type(expanded, FormArgument):
            raise InputError(
                "at_image: g has a finite element function, which is known only in the cells. "
                "Use taylor(g, m) to extend it to the true boundary."
            )
        return ufl.replace(expanded, {ufl.SpatialCoordinate(self.mesh): self.image})


class BoundaryMeasure(ufl.Measure):
    """A `ds` with the boundary map's quadrature rule, whose parts can be chosen by name."""

    def __init__(self, mesh: dolfinx.mesh.Mesh, boundary: ChartedBoundary, degree: int) -> None:
        super().__init__("ds", mesh, metadata={"quadrature_degree": degree})
        self._tags, self._numbers, self._degree = boundary.facet_tags, boundary.numbers, degree

    def __call__(self, *parts: Any, **options: Any) -> ufl.Measure:  # type: ignore[override]
        """The facets of some tags or shapes, by names or numbers. The options are UFL's."""
        names = [n for part in parts for n in (part if isinstance(part, tuple | list) else [part])]
        options["metadata"] = self.metadata() | (options.get("metadata") or {})
        if names:
            numbers = tuple(dict.fromkeys(n for name in names for n in self._called(str(name))))
            options["subdomain_id"] = numbers if len(numbers) > 1 else numbers[0]
        elif parts:
            raise InputError("ds: the list of names is empty. ds() is all of the boundary.")
        if "subdomain_id" in options:
            options["subdomain_data"] = self._tags
        measure = super().__call__(**options)
        rule = measure.metadata().get("quadrature_rule", "default")
        if (measure.metadata()["quadrature_degree"], rule) != (self._degree, "default"):
            raise wrong_rule(self._degree)
        return measure

    def _called(self, name: str) -> tuple[int, ...]:
        if name not in self._numbers:
            hint = suggestion(name, self._numbers)
            raise InputError(f"ds: no part of the boundary is called '{name}'. {hint}")
        return self._numbers[name]


def _expression(value: Any) -> Expr:
    try:
        return ufl.as_ufl(value)
    except ValueError:
        raise InputError(f"Expected a UFL expression, not {type(value).__name__}.") from None


def _whole_number(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"{name} = {value!r:.60}: expected a whole number, {least} or more.")
    return int(value)


def _true_boundary(own: OwnMesh, shapes: Any, parameters: Mapping[str, Any]) -> ChartedBoundary:
    """The boundary that a case's mesh was made from, if that still applies; or else a new one."""
    comm = own.mesh.comm
    context: dict[str, Any] = {"parameters": dict(parameters)}
    idle: list[str] = []
    if isinstance(own, CaseMesh):
        case = own.case
        same = not parameters and _same(shapes, case.shape)
        unchanged = same and np.array_equal(own.coordinates, own.mesh.geometry.x)
        if all(comm.allgather(unchanged)) and own.boundary is not None:
            return own.boundary
        context = {"parameters": {**case.parameters, **parameters}, "crs": case.crs}
        context["grid"], idle = case.grid, list(case.shape)
    with together(comm):
        given = NamedShapes.of(shapes, own, context)
    return chart_boundary(own, given, idle)


def _same(shapes: Any, tables: Mapping[str, AnyShape]) -> bool:
    """Whether `shapes` has a case's own tables."""
    return isinstance(shapes, Mapping) and dict(shapes) == dict(tables)
