"""Give a serial mesh its atlas: find its walls and pieces, and their patches."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from groundwork.arrays import (
    Floats,
    Ints,
    Mask,
    components,
    dot,
    find_rows,
    mixed,
    renumbered,
    row_ids,
)
from groundwork.errors import InputError, place
from groundwork.simplex import (
    area_vector,
    diameter,
    edges,
    facet_vertices,
    measure,
    ordered,
    polynomial_count,
    simplices_of,
)
from groundwork.stacks import select
from meshes.boundary.anchors import (
    FARTHEST,
    SECOND_ORDER,
    second_order_scale,
    vertex_distances,
    vertex_images,
)
from meshes.boundary.atlas import Atlas
from meshes.boundary.kinks import unseen_curves
from meshes.boundary.ridges import Carriers, Cuts, ridge_bulges
from meshes.boundary.sides import Sides
from meshes.geometry.periodic import Period
from meshes.geometry.shapes import Part
from meshes.serial import UNNAMED, Adjacency, SerialMesh, look_up

SLIVER = 1e-5  # a cell's width over its length
NO_VOLUME = 1e-13  # a cell's measure over its diameter's d-th power, at which it is rounding
DOUBTFUL = 0.25  # of h²/radius: twice the gap between a facet and its curve


@dataclass(frozen=True, kw_only=True)
class MeshInfo:
    """What holds for a mesh as a whole. Every rank has a copy, and refined meshes inherit it."""

    atlas: Atlas
    size: float  # the target edge length
    aliases: Mapping[str, str]  # the numbers of a mesh file's groups, with their names
    warnings: tuple[str, ...]
    # If it repeats, opposite sides share their vertices and facets, but not their coordinates.
    period: Period | None = None

    def info(self) -> "MeshInfo":
        """These fields alone, without those of a subclass."""
        return MeshInfo(**{key.name: getattr(self, key.name) for key in fields(MeshInfo)})


@dataclass(frozen=True)
class ChartedMesh(MeshInfo):
    """A serial mesh with ordered cells, ready to be distributed.

    Its atlas has no parts yet, as their functions cannot be sent to other ranks.
    """

    points: Floats
    cells: Ints
    region: Ints
    piece: Ints
    sides: Sides
    numbers: Ints  # each point's vertex, which twins on a periodic cell's sides share


@dataclass(frozen=True)
class _Walls:
    """The facets of the boundary, the lines, the interfaces and the periodic seams, a row each."""

    facets: Ints
    front: Ints  # the cell in front
    back: Ints  # and behind, or -1
    seam: Mask
    name: Ints  # a position in the names, or -1 on an interface or a seam
    part: Ints  # a position in the shapes' parts, or -1
    bulge: Ints  # a position in the coefficients of the curved guides, or -1

    def select(self, rows: Mask) -> "_Walls":
        return _Walls(*(column[rows] for column in vars(self).values()))

    def bent(self, rows: Ints) -> "_Walls":
        """The same walls, of which these rows have curved guides, in this order."""
        bulge = np.full(len(self.facets), -1)
        bulge[rows] = np.arange(len(rows))
        return replace(self, bulge=bulge)


def chart(mesh: SerialMesh, parts: Sequence[Part], degree: int) -> ChartedMesh:
    """Build the atlas. `degree` is that of the guides beside curved edges in 3D."""
    adjacency = Adjacency.of(mesh.cells, mesh.points)
    walls, names, piece = _walls_and_pieces(mesh, adjacency)
    walls, bulges, degree = _given_guides(mesh, walls, degree)

    carriers = Carriers.of(mesh.points[walls.facets], walls.part, parts)
    anchors, normals, warnings = _anchor(mesh, walls.facets, walls.part, carriers, parts)
    warnings += _curves_without_shape(mesh, walls, names)
    anchors, cuts = _fit_cuts_and_seams(mesh, walls, names, anchors, carriers)
    if anchors.shape[1] == 3 and not len(bulges) and (cuts.with_own(carriers).curved >= 0).any():
        bent, bulges = ridge_bulges(
            anchors[walls.facets], walls.facets, walls.part, carriers, cuts, degree
        )
        walls = walls.bent(bent)

    points = anchors if mesh.fitted else mesh.points
    cells = np.take_along_axis(mesh.cells, ordered(mesh.cells, points), axis=1)
    warnings += _inspect_cells(points, cells, adjacency)

    # A straight interface needs no correction. Seams have no sides, but outline the cell.
    keep = (walls.name >= 0) | walls.seam | (carriers.curved >= 0) | (walls.bulge >= 0)
    walls = walls.select(keep)
    atlas = Atlas(
        anchors=anchors[walls.facets],
        normals=normals[keep],
        bulge=walls.bulge,
        bulges=bulges,
        degree=degree,
        part=carriers.curved[keep],
        name=walls.name,
        inner=(walls.back >= 0) | walls.seam,
        border=_borders(walls.facets, walls.name, walls.seam),
        piece=piece[walls.front],
        names=names,
    )
    used, compact = renumbered(cells)
    original = used if mesh.seams is None else mesh.seams.original[used]
    return ChartedMesh(
        points=points[used],
        cells=compact,
        region=mesh.region,
        piece=piece,
        sides=_sides(cells, walls),
        numbers=renumbered(original)[1],
        atlas=atlas,
        size=mesh.size,
        aliases=mesh.aliases,
        warnings=mesh.warnings + warnings,
        period=None if mesh.seams is None else mesh.seams.period,
    )


def _walls_and_pieces(
    mesh: SerialMesh, adjacency: Adjacency
) -> tuple[_Walls, tuple[str, ...], Ints]:
    """The walls, their names, and each cell's connected component. Tight barriers disconnect."""
    front, back = adjacency.cells()
    line, tight = _lines(mesh, adjacency, front, back)
    seams = np.zeros((0, 2), int)
    if mesh.seams is not None:
        on_seams = mesh.seams.facets.reshape(-1, mesh.points.shape[1])
        seams = find_rows(on_seams, adjacency.facets).reshape(-1, 2)
    joined = (back >= 0) & ~np.isin(np.arange(len(back)), tight)
    neighbours = map(np.append, (front[joined], back[joined]), front[seams].T)
    piece = components(len(mesh.cells), *neighbours)

    rows = np.union1d(adjacency.separating(mesh.region), line)
    facets, seam = adjacency.facets[rows], np.isin(rows, seams)
    name, names = _names(mesh, facets, named=((back[rows] < 0) & ~seam) | np.isin(rows, line))
    part = look_up(mesh.facet_part, mesh.facets, facets)
    walls = _Walls(facets, front[rows], back[rows], seam, name, part, np.full(len(rows), -1))
    return walls, names, piece


def _given_guides(mesh: SerialMesh, walls: _Walls, degree: int) -> tuple[_Walls, Floats, int]:
    """The walls with a mesh file's curved facets as guides; their coefficients and degree."""
    if mesh.bulges is not None:
        given = find_rows(walls.facets, mesh.bulges.facets)
        # Where shapes give every curved surface, the file's lower-order facets add nothing.
        if ((given >= 0) & (walls.part < 0)).any():
            bent, facets = np.flatnonzero(given >= 0), walls.facets.copy()
            facets[bent] = mesh.bulges.facets[given[bent]]
            walls = replace(walls, facets=facets).bent(bent)
            return walls, mesh.bulges.coefficients[given[bent]], mesh.bulges.degree
    dim = mesh.points.shape[1]
    return walls, np.zeros((0, polynomial_count(dim - 1, degree), dim)), degree


def _curves_without_shape(
    mesh: SerialMesh, walls: _Walls, names: tuple[str, ...]
) -> tuple[str, ...]:
    """A warning, if a given mesh's facets are all that is known of a curve."""
    if not mesh.faceted:
        return ()
    bare = walls.select((walls.part < 0) & ~walls.seam)
    return unseen_curves(mesh.points, bare.facets, bare.bulge >= 0, bare.name, names)


def _fit_cuts_and_seams(
    mesh: SerialMesh, walls: _Walls, names: tuple[str, ...], anchors: Floats, carriers: Carriers
) -> tuple[Floats, Cuts]:
    """Move the ends of stretches onto the shapes that cut them, and twins a period apart."""
    cutters = {names.index(name): own for name, own in mesh.cutters.items()}
    cuts = Cuts.of(anchors, walls.facets, walls.part, cutters, walls.name, carriers.parts)
    anchors = cuts.fitted(anchors, walls.facets, carriers)
    return (anchors if mesh.seams is None else mesh.seams.closed(anchors)), cuts


def _lines(mesh: SerialMesh, adjacency: Adjacency, front: Ints, back: Ints) -> tuple[Ints, Ints]:
    """The facets of all lines, and of the tight ones.

    Swaps `front` and `back` in place, where a line faces the other way.
    """
    if not mesh.lines:
        return np.zeros(0, int), np.zeros(0, int)
    labels = np.array([*mesh.names, ""])[mesh.facet_name]
    rows = find_rows(mesh.facets, adjacency.facets)
    own = np.isin(labels, mesh.lines) & (rows >= 0) & (back[rows] >= 0)
    rows, vertices = rows[own], mesh.points[mesh.facets[own]]
    away = vertices[:, 0] - mesh.points[mesh.cells[front[rows]]].mean(axis=1)
    turned = rows[dot(area_vector(edges(vertices)), away) < 0]
    front[turned], back[turned] = back[turned], front[turned]
    return rows, rows[np.isin(labels[own], mesh.tight)]


def _names(mesh: SerialMesh, facets: Ints, named: Mask) -> tuple[Ints, tuple[str, ...]]:
    """Each facet's position among the names that occur on boundaries and lines; else -1."""
    every = list(mesh.names) if UNNAMED in mesh.names else [*mesh.names, UNNAMED]
    given = look_up(mesh.facet_name, mesh.facets, facets[named])
    name = np.full(len(facets), -1)
    present, name[named] = np.unique(
        np.where(given < 0, every.index(UNNAMED), given), return_inverse=True
    )
    return name, tuple(every[index] for index in present)


def _borders(facets: Ints, name: Ints, seam: Mask) -> Mask:
    """The ends or edges at which facets meet another name. A wall continues across a seam."""
    dim, border = facets.shape[1], np.zeros(facets.shape, dtype=bool)
    rim = row_ids(facets[~seam][:, facet_vertices(dim - 1)].reshape(-1, dim - 1))
    border[~seam] = mixed(rim, name[~seam].repeat(dim)).reshape(-1, dim)
    return border


def _anchor(
    mesh: SerialMesh, facets: Ints, part: Ints, carriers: Carriers, parts: Sequence[Part]
) -> tuple[Floats, Floats, tuple[str, ...]]:
    """The vertices' images on the true surfaces, the normals there, and any warning."""
    points, h = mesh.points, carriers.scale
    distances, normals = vertex_distances(points[facets], carriers)

    # Vertices may be O(h²) off: a few times the gap between a facet and its curve.
    off, second_order = distances.max(axis=1), second_order_scale(points[facets], normals)
    worst = int(np.argmax(off / np.minimum(SECOND_ORDER * second_order, FARTHEST * h)))
    warnings: tuple[str, ...] = ()
    if mesh.fitted:
        if off[worst] > FARTHEST * h[worst]:
            raise InputError(
                f"boundary '{parts[part[worst]].name}': its details near "
                f"{place(points[facets[worst, 0]])} are too fine for the mesher. Make it blunter."
            )
    elif part[worst] >= 0 and off[worst] > DOUBTFUL * min(
        second_order[worst], 2 * FARTHEST * h[worst]
    ):
        distance = f"{off[worst]:.3g}" if np.isfinite(off[worst]) else "far"
        finding = (
            f"shape of '{parts[part[worst]].name}': the mesh near {place(points[facets[worst, 0]])}"
            f" is {distance} away from it, where facets are {h[worst]:.3g} long."
        )
        if off[worst] > min(SECOND_ORDER * second_order[worst], FARTHEST * h[worst]):
            raise InputError(
                f"{finding} The shape is not the curve that was meshed: check its position, "
                "its size and the units."
            )
        warnings = (f"{finding} The answer is for the shape: check that it is the one meant.",)
    return vertex_images(points, facets, carriers), normals, warnings


def _inspect_cells(points: Floats, cells: Ints, adjacency: Adjacency) -> tuple[str, ...]:
    """Refuse cells that have no volume or fold over a neighbour, and warn of slivers."""
    vertices, dim = simplices_of(points, cells), points.shape[1]
    fullness = measure(vertices) / diameter(vertices) ** dim
    bad = ~(fullness > NO_VOLUME)
    front, back = (side[adjacency.back >= 0] for side in adjacency.cells())
    shared = simplices_of(points, adjacency.facets.compress(adjacency.back >= 0, axis=0))
    normal, centers = area_vector(edges(shared)), vertices.mean(axis=1)
    heights = [np.sign(dot(select(centers, side) - shared[:, 0], normal)) for side in (front, back)]
    bad[front[heights[0] == heights[1]]] = True
    if bad.any():
        raise InputError(
            f"mesh: a cell near {place(centers[bad][0])} is flat or folded over its neighbour. "
            "Make the mesh again, finer there."
        )
    if fullness.min() > SLIVER ** (dim - 1):
        return ()
    return (
        f"The mesh has a sliver near {place(centers[fullness.argmin()])}, which may cost accuracy. "
        "If two shapes are meant to meet there, give both the same coordinates.",
    )


def _sides(cells: Ints, walls: _Walls) -> Sides:
    """The front of every wall facet but the seams, and the back of those that have one."""
    facets, front, back, dim = walls.facets, walls.front, walls.back, walls.facets.shape[1]
    patch = np.concatenate([np.arange(len(facets)), np.flatnonzero(back >= 0)])
    cell = np.concatenate([front, back[back >= 0]])
    matches = cells[cell][:, :, None] == facets[patch][:, None, :]
    local = np.argmin(matches.any(axis=2), axis=1)
    corners = np.take_along_axis(matches, facet_vertices(dim)[local][:, :, None], axis=1)
    is_back = (np.arange(len(patch)) >= len(facets)).astype(int)
    sides = Sides(cell, local, patch, corners[:, :, 1:].astype(float), is_back)
    return sides.select(np.flatnonzero(~walls.seam[patch]))
