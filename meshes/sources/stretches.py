"""Name the stretches of the boundary. A stretch is the part of it that lies `within` a shape."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from groundwork.arrays import Floats, Mask, find_rows
from groundwork.errors import InputError, place, suggestion
from groundwork.simplex import diameter
from meshes.geometry.shapes import Shape
from meshes.serial import SOLID, UNNAMED, Adjacency, SerialMesh, Stretch

ON_OUTLINE = 1e-3  # of a facet: the geometry kernel's splines are this close to the true curves
BESIDE = 0.05  # of a facet: how far from a vertex to test whether an outline runs along it
ALONG = 1e-9  # of a facet: the distance within which it does
CHORD = 0.15  # of a facet: how far its middle can be from a curve that its vertices are on


def _within(shape: Shape, facets: Floats) -> tuple[Mask, Mask]:
    """Which facets lie within a shape, its outline included; and which that outline cuts."""
    (count, dim, _), h = facets.shape, diameter(facets)
    within, cut = np.zeros((2, count), dtype=bool)
    outside = np.maximum(shape.low - facets.max(axis=1), facets.min(axis=1) - shape.high)
    near = np.flatnonzero(outside.max(axis=1) <= h)
    vertices, middles, h = facets[near].reshape(-1, dim), facets[near].mean(axis=1), h[near]
    inside = shape.contains(vertices).reshape(-1, dim)
    clear = shape.gap(vertices).reshape(-1, dim) > ON_OUTLINE * h[:, None]
    some_in, some_out = (inside & clear).any(axis=1), (~inside & clear).any(axis=1)
    along = ~clear.any(axis=1) & (shape.gap(middles) < CHORD * h)
    within[near] = np.where(some_in != some_out, some_in, shape.contains(middles) | along)
    # An outline may also run along a facet from one of its vertices, and turn away before the next.
    beside = vertices + BESIDE * (middles.repeat(dim, axis=0) - vertices)
    runs_along = (shape.gap(beside).reshape(-1, dim) < ALONG * h[:, None]).any(axis=1)
    cut[near] = (some_in | runs_along) & some_out
    return within, cut


def name_stretches(
    mesh: SerialMesh,
    stretches: Sequence[Stretch],
    shapes: Sequence[Shape],
    provisional: bool = False,
    resumed: bool = False,
) -> SerialMesh:
    """Rename the facets of each stretch. What is left of a boundary keeps its name.

    Where solid cells are cut out, a `provisional` call comes before that, and allows a stretch to
    be empty. The `resumed` call after it adds the facets of the solid's outline.
    """
    if not stretches:
        return mesh
    adjacency = Adjacency.of(mesh.cells, mesh.points)
    outer = adjacency.back[find_rows(mesh.facets, adjacency.facets)] < 0
    before = np.array([*mesh.names, UNNAMED])[mesh.facet_name]
    walls, facets = outer | np.isin(before, mesh.lines), mesh.points[mesh.facets]
    starts = np.cumsum([0, *(len(shape.parts) for shape in shapes)]).tolist()
    name, names, lines = mesh.facet_name.copy(), list(mesh.names), list(mesh.lines)
    cutters, warnings = {}, []
    for stretch in stretches:
        key, index = f"boundary.{stretch.name}", [s.name for s in shapes].index(stretch.within)
        begun = stretch.name in before[walls]
        if begun and not resumed:
            raise InputError(f"{key}: a boundary has that name already. 'within' needs a new one.")
        old = mesh.aliases.get(stretch.of or "", stretch.of)
        rows = np.flatnonzero(outer if old is None else walls & (before == old))
        if resumed:
            rows = rows[before[rows] == SOLID]
        elif not len(rows) and not (provisional and old == SOLID):
            hint = suggestion(old or "", before[walls].tolist())
            raise InputError(f"{key}.of: there is no boundary '{old}'. {hint}")
        within, cut = _within(shapes[index], facets[rows])
        if not (within.any() or begun or provisional):
            what = "no facet of " + ("the boundary" if old is None else f"'{old}'")
            raise InputError(
                f"{key}: {what} lies within the shape '{stretch.within}', so the condition would "
                "touch nothing. Check the shape's position and size."
            )
        if len(taken := rows[within & (name[rows] != mesh.facet_name[rows])]):
            raise InputError(
                f"boundary.{names[name[taken[0]]]} and {key} both claim the boundary at "
                f"{place(facets[taken[0]].mean(axis=0))}. Part their shapes, or use 'of'."
            )
        if cut.any():
            warnings.append(
                f"{key}: the shape '{stretch.within}' cuts a facet of the mesh near "
                f"{place(facets[rows[cut][0]].mean(axis=0))}. Whole facets go by their middles, "
                "which the error bars cannot see: give the mesh vertices where the part ends."
            )
        if not resumed:
            names.append(stretch.name)
            lines += [stretch.name] * (old in mesh.lines)
        # A shape's own boundary may have the same name, earlier in the list.
        name[rows[within]] = np.flatnonzero(np.array(names) == stretch.name)[-1]
        cutters[stretch.name] = range(starts[index], starts[index + 1])
    return replace(
        mesh,
        facet_name=name,
        names=tuple(names),
        lines=tuple(lines),
        cutters=cutters if mesh.fitted else {},
        warnings=(*mesh.warnings, *warnings),
    )
