"""A discrete problem as the spaces, coefficients and measures that `forms` takes."""

from dataclasses import replace

import basix
import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx.fem import Function, FunctionSpace

from app.discrete.balancing_flux import wall_areas
from app.discrete.cells import by_material
from app.discrete.problem import Problem
from app.solvers.monolithic.coefficients import WallMesh, cell_function
from app.solvers.monolithic.spaces import broken_space, constants_space, renumbered
from forms import schemes
from forms.setting import Blocks, Conditions, Measures, Medium, Setting, WallSides
from groundwork.parallel import together
from groundwork.simplex import CELL_TYPE, polynomials

# The div-div term's length scale, in cell diameters, at most. Any value gives the same solution,
# and at this one the term is no larger than the mass matrix, so that rounding spares the latter.
WIDEST = 1.0


def measures(problem: Problem) -> tuple[Measures, dict[str, ufl.Measure]]:
    """Integrals over explicit lists of cells and sides; and those of the walls' two sides."""
    mesh, element, traced = problem.mesh, problem.element, problem.traced
    front, back = mesh.sides.back == 0, mesh.sides.back == 1
    kind = problem.walls.kind
    given, rate, tight = kind.is_dirichlet, kind.has_rate, kind.is_sealed
    chosen = {
        "flux": problem.penalised,
        "natural": ~traced & (given | kind.has_leakance),
        "natural_rate": ~traced & rate,
        "given": front & traced & given,
        "given_rate": front & traced & rate,
        "tight": back & tight,
        "not_tight": front & ~tight & kind.is_corrected,
    }
    of_sides = {}
    for name, own in (("front", front), ("back", back & ~tight)):
        of_sides[f"{name}_traced"] = own & traced
        of_sides[f"{name}_balanced"] = own & traced & ~given
        of_sides[f"{name}_rate"] = own & rate
    pairs = np.column_stack([mesh.sides.cell, mesh.sides.facet]).astype(np.int32)
    domains = [(tag, pairs[mask].ravel()) for tag, mask in enumerate((chosen | of_sides).values())]
    floating = [(1, np.flatnonzero(problem.pieces.floating >= 0).astype(np.int32))]
    dx = ufl.dx(domain=mesh.dolfinx_mesh, subdomain_data=floating, degree=element.cell_degree)
    ds = ufl.ds(domain=mesh.dolfinx_mesh, subdomain_data=domains, degree=element.facet_degree)
    corners = dx(metadata={"quadrature_rule": "vertex", "quadrature_degree": 1})
    on = {name: ds(tag) for tag, name in enumerate(chosen | of_sides)}
    return Measures(dx, dx(1), corners, **{name: on.pop(name) for name in chosen}), on


def _medium(problem: Problem) -> Medium:
    mesh, element, cells = problem.mesh, problem.element, problem.cells
    points = element.cell_rule[0]
    basis = polynomials(element.degree, points)
    resistivity = np.zeros((mesh.count, len(points), mesh.dim, mesh.dim))
    with together(mesh.comm):
        for material, batch in by_material(mesh, problem.physics, 9 * len(points)):
            resistivity[batch] = problem.resistivity(material, batch)
    force = np.zeros(resistivity.shape[:3])
    if cells.body_force is not None:
        force = basis @ cells.body_force.transpose(0, 2, 1)
    bounded = np.minimum(problem.weight, cells.resistance * (WIDEST * mesh.diameters) ** 2)
    constants = dolfinx.fem.functionspace(mesh.dolfinx_mesh, ("DG", 0))
    weights = [dolfinx.fem.Function(constants) for _ in range(2)]
    for function, values in zip(weights, (problem.weight, bounded), strict=True):
        function.x.array[constants.dofmap.list[:, 0]] = values
    source, reaction = problem.source.cells @ basis[:, : element.pressure_modes].T, None
    if problem.reaction is not None:
        reaction = cell_function(problem, np.broadcast_to(problem.reaction.values, source.shape))
    data = (cell_function(problem, values) for values in (resistivity, source, force))
    medium = Medium(*(*data, *weights, reaction))
    if (newton := problem.drag) is None or newton.drag is None:
        return medium
    about = Function(dolfinx.fem.functionspace(mesh.dolfinx_mesh, ("DG", element.degree + 1)))
    nodes = np.asarray(about.function_space.element.interpolation_points)
    values = newton.about @ polynomials(element.degree + 1, nodes).T
    about.x.array[about.function_space.dofmap.list] = values
    steep = Function(constants)
    steep.x.array[constants.dofmap.list[:, 0]] = newton.steep
    return replace(medium, drag=cell_function(problem, newton.drag), about=about, steep=steep)


def _setting(problem: Problem, wall_mesh: WallMesh, two_sided: bool) -> Setting:
    walls, (on, on_sides) = problem.walls, measures(problem)
    data = (walls.flux, walls.pressure, walls.leakance, walls.resistance, walls.barrier_resistance)

    def side(name: str) -> WallSides:
        traced, balanced, rate = (
            on_sides[f"{name}_{key}"] for key in ("traced", "balanced", "rate")
        )
        back, reaction = int(name == "back"), problem.reaction
        moments = None if reaction is None else wall_mesh.function(reaction.moments, back)
        drag = None if problem.drag is None else wall_mesh.function(problem.drag.drag_moments, back)
        return WallSides(wall_mesh.gap(back), traced, balanced, rate, moments, drag)

    conditions = Conditions(*map(wall_mesh.function, data))
    return Setting(
        _medium(problem), conditions, on, side("front"), side("back") if two_sided else None
    )


def _spaces(problem: Problem, wall_mesh: WallMesh, two_sided: bool) -> dict[str, FunctionSpace]:
    mesh, element, walls = problem.mesh, problem.element, problem.walls
    legendre = basix.LagrangeVariant.legendre
    flux = basix.ufl.element(element.family, CELL_TYPE[mesh.dim], element.degree, legendre)
    spaces = {
        "velocity": dolfinx.fem.functionspace(mesh.dolfinx_mesh, flux),
        "pressure": dolfinx.fem.functionspace(mesh.dolfinx_mesh, ("DG", element.degree - 1)),
    }
    if two_sided:
        second = mesh.sides.select(np.flatnonzero(problem.traced & (mesh.sides.back == 1)))
        spaces["velocity"] = broken_space(spaces["velocity"], second.cell, second.facet)
    if problem.pieces.count:
        group = problem.pieces.floating.clip(0)
        spaces["compatibility"] = constants_space(mesh.dolfinx_mesh, group, problem.pieces.count)
    if len(rates := problem.rate_names):
        group, sides = (
            np.zeros(len(wall_mesh.dolfinx_mesh.geometry.dofmaps[0]), int),
            np.flatnonzero(walls.kind.has_rate),
        )
        group[wall_mesh.cell[sides]] = np.searchsorted(rates, walls.name[sides])
        spaces["well_pressure"] = constants_space(wall_mesh.dolfinx_mesh, group, len(rates))
    if problem.drag is not None:
        for name, degree in (("lifted", element.degree + 1), ("lifted_mean", 0)):
            spaces[name] = dolfinx.fem.functionspace(mesh.dolfinx_mesh, ("DG", degree))
    nonlinear = any(own.kind.is_nonlinear for own in problem.conditions)
    traces = ["trace"] * (two_sided or nonlinear or problem.method.scheme == "multiplier")
    traces += ["back_trace"] * any(c.kind.is_sealed for c in problem.conditions)
    for name in traces:
        spaces[name] = dolfinx.fem.functionspace(
            wall_mesh.dolfinx_mesh, ("DG", element.trace_degree)
        )
    return spaces


def _balancing_space(problem: Problem) -> tuple[FunctionSpace, Function]:
    """The space, and the density whose sum over the corners at a vertex is its area."""
    mesh, vertices = problem.mesh, problem.nodes(1, problem.walls.kind.is_sealed)
    linear = dolfinx.fem.functionspace(mesh.dolfinx_mesh, ("Lagrange", 1))
    shares = (wall_areas(problem, vertices) / vertices.tally(vertices.of_cells))[vertices.of_cells]
    lumped = Function(dolfinx.fem.functionspace(mesh.dolfinx_mesh, ("DG", 1)))
    lumped.x.array[lumped.function_space.dofmap.list] = 4 * shares / mesh.volumes[:, None]
    return renumbered(linear, vertices.of_cells, vertices.index_map), lumped


def scheme_blocks(problem: Problem, wall_mesh: WallMesh) -> Blocks[FunctionSpace]:
    """The problem's scheme. Which forms it has does not depend on the data or on the mesh."""
    atlas, penalised = problem.mesh.atlas, problem.method.scheme == "penalty"
    two_sided = bool((atlas.inner & ((atlas.name >= 0) | (not penalised))).any())
    spaces, setting = (
        _spaces(problem, wall_mesh, two_sided),
        _setting(problem, wall_mesh, two_sided),
    )
    blocks = (schemes.penalty if penalised else schemes.multiplier)(spaces, setting)
    if problem.has_balancing_flux:
        spaces["balancing_flux"], lumped = _balancing_space(problem)
        schemes.balancing_flux(blocks, setting, lumped)
    if problem.drag is not None:
        schemes.newton_terms(blocks, setting)
    return blocks
