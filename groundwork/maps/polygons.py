"""Turn the rings of real maps, which often touch themselves, into valid polygons."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from groundwork.arrays import Floats

type Area = Sequence[Floats]  # its outer ring, and then its holes

NEAR = 1e-5  # of a map's size: a narrower gap, overlap or loop is taken for a flaw in the drawing
SAMPLED_EDGES, TANGLED = 50, 5  # a ring is tangled if so many edges cross so many others each


def filled(area: Area) -> Any:
    """The valid Shapely geometry inside an outer ring and outside its holes. It may be empty."""
    import shapely

    outer, *holes = (shapely.Polygon(ring if len(ring) > 3 else None) for ring in area)
    if not outer.is_empty and not any(hole.is_empty for hole in holes):
        whole = shapely.Polygon(area[0], area[1:])
        if whole.is_valid:
            return whole
    outer, *holes = shapely.make_valid([outer, *holes], method="structure", keep_collapsed=False)
    return shapely.difference(outer, shapely.union_all(holes)) if holes else outer


def areas_of(geometry: Any) -> list[Area]:
    """The rings of each polygon in a Shapely geometry."""
    import shapely

    parts = [p for p in shapely.get_parts(geometry) if p.geom_type == "Polygon" and not p.is_empty]
    return [[shapely.get_coordinates(ring) for ring in shapely.get_rings(part)] for part in parts]


def _winding(ring: Floats, point: Floats) -> int:
    """How often a ring winds round a point, counted in the ring's own prevailing direction."""
    spokes = (ring - point) @ [1, 1j]
    turns = round(np.angle(spokes[1:] * spokes[:-1].conj()).sum() / (2 * np.pi))
    return turns if (spokes[1:] * spokes[:-1].conj()).imag.sum() >= 0 else -turns


def _tangle(ring: Floats) -> Floats | None:
    """A crossing of a ring whose points are in no order. Finding all its loops would take hours."""
    import shapely

    edges = shapely.linestrings(np.stack([ring[:-1], ring[1:]], axis=1))
    some = edges[:: len(edges) // SAMPLED_EDGES + 1]
    own, other = shapely.STRtree(edges).query(some, "crosses")
    if len(own) <= TANGLED * len(some):
        return None
    return np.asarray(shapely.get_coordinates(some[own[0]].intersection(edges[other[0]]))[0])


def crossing(area: Area) -> Floats | None:
    """A place at which a polygon's rings cross, so that its inside is in doubt.

    Rings may touch, run back along themselves, or cross by a loop that is narrower than `NEAR`.
    """
    import shapely

    if min(map(len, area)) > 3 and shapely.Polygon(area[0], area[1:]).is_valid:
        return None
    if (where := _tangle(area[0])) is not None:
        return where
    noded = shapely.union_all([shapely.LineString(ring) for ring in area])
    faces = shapely.get_parts(shapely.polygonize(shapely.get_parts(noded)))
    width = NEAR * np.ptp(area[0], axis=0).max()
    for face in faces[2 * shapely.area(faces) > width * shapely.length(faces)]:
        point = shapely.get_coordinates(face.representative_point())[0]
        outer, *holes = (_winding(ring, point) for ring in area)
        if outer - sum(holes) not in (0, 1):
            # The nodes at which rings cross are the corners that the rings did not have.
            corners = shapely.get_coordinates(face)
            new = ~np.isin(corners @ [1, 1j], np.concatenate(area) @ [1, 1j])
            return np.asarray(corners[new.argmax()])
    return None
