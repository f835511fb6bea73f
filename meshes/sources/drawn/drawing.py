"""Draw a domain in gmsh, cut along its regions, areas, lines, stretches and periodic sides."""

from dataclasses import dataclass, replace

import numpy as np

from groundwork.arrays import Floats
from groundwork.errors import InputError
from meshes.geometry.booleans import Domain
from meshes.geometry.frame import Entities
from meshes.geometry.shapes import MANY_CORNERS
from meshes.sources.drawn import solids
from meshes.sources.drawn.embedding import room_for
from meshes.sources.drawn.long_lines import LongLines
from meshes.sources.drawn.plan import Plan
from meshes.sources.drawn.repeating import CellSides
from meshes.sources.session import (
    Gmsh,
)

WHOLE = "(domain)"  # no shape can have this name

type Tags = dict[str, list[int]]


@dataclass(frozen=True)
class Drawing:
    """Where the shapes went in gmsh's model."""

    fragments: Tags  # the solids of the domain, and of each shape that the mesh follows
    curves: Tags  # of each open line
    sides: CellSides | None  # of a periodic cell
    long_lines: LongLines | None = None  # whose free curves are still to be drawn


def draw_model(gmsh: Gmsh, plan: Plan) -> Drawing:
    """Draw all that is to be meshed."""
    long_lines = LongLines.of(plan)
    fragments, curves = _draw(gmsh, plan, long_lines)
    if plan.request.period is None:
        return Drawing(fragments, curves, None, long_lines)
    sides = CellSides(gmsh, plan.frame, plan.request.period)
    return Drawing(*_imprinted(gmsh, sides, plan.dim, fragments, curves), sides)


def with_free_curves(gmsh: Gmsh, drawing: Drawing) -> Drawing:
    """Complete the long lines. This comes after any warp, which would undo their embedding."""
    if drawing.long_lines is None:
        return drawing
    free = drawing.long_lines.embed_free(gmsh)
    curves = {name: tags + free.get(name, []) for name, tags in drawing.curves.items()}
    return replace(drawing, curves=curves, long_lines=None)


def _draw(gmsh: Gmsh, plan: Plan, long_lines: LongLines | None) -> tuple[Tags, Tags]:
    """The solids of the domain and of each shape, and the curves of each open line."""
    occ, frame = gmsh.model.occ, plan.frame
    # Merging a union's faces would lose their names in 3D. In 2D it removes the lines inside.
    gmsh.option.setNumber("Geometry.OCCUnionUnify", plan.dim == 2)
    # Orienting a face's loops is most of the cost of a long polygon. Only the faces
    # of level sets have several loops, and need it.
    shapes = [plan.shapes[name] for name in plan.used]
    long = any(len(shape.corners) > MANY_CORNERS for shape in shapes)
    gmsh.option.setNumber("Geometry.OCCAutoFix", not long or any(s.bounds for s in shapes))
    if plan.shells:
        # Cells are sorted into the domain after meshing, so every shape is meshed, in a box.
        wanted: dict[str, Domain] = {name: name for name in plan.used if plan.shapes[name].draw}
        drawn = {name: solids.draw(occ, frame, name, plan.shapes) for name in wanted}
        if room := room_for(WHOLE, plan.shells, [plan.shapes[name] for name in wanted]):
            drawn[WHOLE] = solids.draw(occ, frame, WHOLE, {WHOLE: room})
    else:
        wanted = {WHOLE: plan.domain} | {
            name: name for name in plan.request.inner_shapes(plan.domain)
        }
        wanted |= {
            line.shape.name: line.shape.name for line in plan.lines if not line.shape.is_open
        }
        drawn = {name: solids.draw(occ, frame, what, plan.shapes) for name, what in wanted.items()}
        if not drawn[WHOLE]:
            raise InputError(solids.EMPTY)
        if plan.dim == 2:
            drawn[WHOLE] = solids.with_corners(occ, frame, drawn[WHOLE], plan.domain, plan.shapes)
    marks = {} if plan.shells else _lines_and_stretches(gmsh, plan, drawn[WHOLE], long_lines)
    fragments = solids.split(occ, drawn | marks)
    curves = {name: fragments.pop(name) for name in marks}
    if not plan.shells:
        outside = {tag for tags in fragments.values() for tag in tags} - set(fragments[WHOLE])
        occ.remove([(plan.dim, tag) for tag in sorted(outside)], recursive=True)
    occ.synchronize()
    return fragments, curves


def apply_warp(gmsh: Gmsh, warp: Floats) -> None:
    """Map a 2D model to x @ warp. Curves keep their tags only if listed before the faces."""
    matrix = np.eye(4)[:3]
    matrix[:2, :2] = warp
    entities = gmsh.model.getEntities(1) + gmsh.model.getEntities(2)
    gmsh.model.occ.affineTransform(entities, matrix.ravel().tolist())
    gmsh.model.occ.synchronize()


def _imprinted(
    gmsh: Gmsh, sides: CellSides, dim: int, fragments: Tags, curves: Tags
) -> tuple[Tags, Tags]:
    """The solids and the lines' curves, once the opposite sides are cut alike."""
    present = set(gmsh.model.getEntities())
    drawn = {
        name: [(own, tag) for tag in tags if (own, tag) in present]
        for own, tagged in ((dim, fragments), (dim - 1, curves))
        for name, tags in tagged.items()
    }
    cut = sides.imprinted(drawn)
    gmsh.model.occ.synchronize()
    return {name: cut[name] for name in fragments}, {name: cut[name] for name in curves}


def _lines_and_stretches(
    gmsh: Gmsh, plan: Plan, domain: Entities, long_lines: LongLines | None
) -> dict[str, Entities]:
    """The open lines within the domain, and its boundary within each stretch's shape."""
    occ, marks = gmsh.model.occ, {}
    for name in (line.shape.name for line in plan.lines if line.shape.is_open):
        if long_lines is None:
            whole = solids.draw(occ, plan.frame, name, plan.shapes)
        else:
            whole = long_lines.draw_touching(occ, name)
        marks[name] = solids.clipped(occ, whole, domain) if whole else []
        occ.remove(whole, recursive=True)
    for stretch in plan.request.stretches:
        if plan.shapes[stretch.within].draw is not None:
            outline = marks.get(stretch.of or "") or solids.outline_of(gmsh, domain)
            cutter = solids.draw(occ, plan.frame, stretch.within, plan.shapes)
            marks[f"({stretch.name})"] = solids.clipped(occ, outline, cutter)
            occ.remove(cutter, recursive=True)
    return marks
