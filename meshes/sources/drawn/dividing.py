"""Divide the many short curves of an intricate outline into facets, in gmsh's place.

gmsh integrates the size along each curve at hundreds of points, however short the curve is.
"""

import tempfile
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from groundwork.arrays import Floats
from meshes.sources.sampling import CURVE_STEPS, LINE_STEPS, Curves
from meshes.sources.session import SIMPLEX_TYPE, Gmsh
from meshes.sources.sizing import DETAIL_GROWTH, Sizes, Spots

FEWEST_ON_SPLINE = 3  # facets, as a closed spline needs three
NEIGHBOURS = 8  # size points that are consulted: about four facets to either side


def divide_curves(gmsh: Gmsh, sizes: Sizes, given: Spots) -> tuple[Spots, Spots]:
    """Mesh a 2D model's curves, near `given` spots as finely as those.

    Returns the spots of its circles and ellipses, and those of its lines and splines.
    """
    tags: dict[str, list[int]] = {"Line": [], "BSpline": [], "conic": []}
    for _, tag in gmsh.model.getEntities(1):
        tags.get(gmsh.model.getType(1, tag), tags["conic"]).append(tag)
    lines = Curves.sampled(gmsh, tags["Line"], LINE_STEPS)
    splines, conics = (
        Curves.sampled(gmsh, tags[kind], CURVE_STEPS) for kind in ("BSpline", "conic")
    )
    wells, details = (
        _spots(conics, sizes),
        Spots.joined(_spots(lines, sizes), _spots(splines, sizes)),
    )
    every = Spots.joined(given, wells, details)
    divisions: dict[int, Floats] = {}
    for curves, fewest in ((lines, 1), (splines, FEWEST_ON_SPLINE)):
        wanted = np.minimum(_own_sizes(curves, sizes), _graded(every, sizes, curves.middles))
        divisions |= dict(_divisions(curves, wanted, fewest))
    _load_facets(gmsh, divisions)
    return wells, details


def _own_sizes(curves: Curves, sizes: Sizes) -> Floats:
    """The size that each step's curvature, and its curve's length, ask for."""
    return np.minimum(sizes.for_curvature(curves.curvature), curves.steps.sum(axis=1)[:, None])


def _spots(curves: Curves, sizes: Sizes) -> Spots:
    """About one spot for each facet that the curves ask for."""
    wanted = _own_sizes(curves, sizes)
    passed = np.floor(np.cumsum(curves.steps / wanted, axis=1) + 0.5)
    chosen = np.diff(passed, axis=1, prepend=0) > 0
    return Spots(curves.middles[chosen], wanted[chosen])


def _divisions(curves: Curves, wanted: Floats, fewest: int) -> Iterator[tuple[int, Floats]]:
    """Each curve's tag and the parameters of its inner nodes.

    A curve whose facets would be shorter than its sampling steps is left to gmsh.
    """
    facets = curves.steps / wanted
    passed = np.pad(np.cumsum(facets, axis=1), [(0, 0), (1, 0)])
    counts = np.maximum(np.round(passed[:, -1]), fewest).astype(int)
    for row in np.flatnonzero(facets.max(axis=1) <= 1):
        stops = np.arange(1, counts[row]) * (passed[row, -1] / counts[row])
        yield int(curves.tags[row]), np.interp(stops, passed[row], curves.parameters[row])


def _graded(spots: Spots, sizes: Sizes, points: Floats) -> Floats:
    """The size at some points, as it grows from the nearest spots."""
    from scipy.spatial import KDTree

    ranks = np.arange(min(NEIGHBOURS, len(spots))) + 1
    distances, nearest = KDTree(spots.points).query(points, ranks)
    h = spots.sizes[nearest]
    return (h + DETAIL_GROWTH * sizes.growth * np.maximum(distances - h / 2, 0)).min(axis=-1)


def _load_facets(gmsh: Gmsh, divisions: dict[int, Floats]) -> None:
    """Hand the facets to gmsh, and have it keep them.

    They go by way of a mesh file, because each call that adds elements visits all nodes.
    """
    corners = [tag for _, tag in gmsh.model.getEntities(0)]  # each takes the node of its number
    nodes = [f"0 {tag} 0 1 {tag} {_text(gmsh.model.getValue(0, tag, []))}" for tag in corners]
    blocks, last, count = [], max(corners), 0
    for tag, parameters in divisions.items():
        ends = gmsh.model.getAdjacencies(1, tag)[1]
        inner = range(last + 1, last + 1 + len(parameters))
        if inner:
            points = np.reshape(gmsh.model.getValue(1, tag, parameters), (-1, 3))
            rows = np.column_stack([points, parameters])
            nodes.append(f"1 {tag} 1 {len(inner)} {_text(inner)} {_text(rows)}")
        chain = pairwise([ends[0], *inner, ends[-1]])
        lines = [f"{number} {a} {b}" for number, (a, b) in enumerate(chain, start=count + 1)]
        blocks.append("\n".join([f"1 {tag} {SIMPLEX_TYPE[1]} {len(lines)}", *lines]))
        last, count = last + len(inner), count + len(lines)
    node_count = len(corners) + last - max(corners)
    sections = {
        "MeshFormat": ["4.1 0 8"],
        "Nodes": [f"{len(nodes)} {node_count} {min(corners)} {last}", *nodes],
        "Elements": [f"{len(blocks)} {count} 1 {count}", *blocks],
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "curves.msh")
        text = ("\n".join([f"${name}", *rows, f"$End{name}\n"]) for name, rows in sections.items())
        path.write_text("".join(text))
        gmsh.merge(str(path))
    gmsh.option.setNumber("Mesh.MeshOnlyEmpty", 1)


def _text(numbers: ArrayLike) -> str:
    return " ".join(map(repr, np.ravel(numbers).tolist()))
