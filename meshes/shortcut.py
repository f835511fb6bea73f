"""Make a large mesh by refining a coarser one, which is faster than gmsh and runs on all ranks."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from groundwork.arrays import Floats
from groundwork.errors import InputError
from groundwork.parallel import smallest, summed
from groundwork.simplex import diameter
from meshes.distributed import FlowMesh
from meshes.refinement import refine
from meshes.serial import PER_CIRCLE, MeshRequest
from meshes.sources.sizing import CELLS_PER_VOLUME

LARGE = 50_000  # triangles; the paper's meshes have fewer
FEWEST = 6_000  # that the box round the domain holds at the coarse size
MOST_HALVINGS = 3  # so that a mesh for many ranks has coarse cells enough to share out
EXCESS = 1.15  # the most cells that the shortcut may cost, over those of an even mesh
EVEN = 0.4  # of the size: a smaller cell shows that a mesh is graded


def by_refining(
    make: Callable[[MeshRequest], FlowMesh], request: MeshRequest, box: Floats
) -> FlowMesh | None:
    """The 2D mesh that is asked for, or None if it is small or the outline has too much detail.

    Tetrahedra lose quality when they are refined, so they always come from gmsh.
    """
    if request.direct or request.size is None or box.shape[1] != 2 or any(map(len, request.jumps)):
        return None
    size = request.size / 2**request.halvings
    with np.errstate(all="ignore"):
        most = CELLS_PER_VOLUME[2] * (np.ptp(box, axis=0) / size).prod()
    if not LARGE <= most < np.inf:
        return None
    times = min(int(np.log2(most / FEWEST) / 2), MOST_HALVINGS)
    # The coarse mesh resolves the curves by itself, so that refining never crushes a cell.
    per_circle = max(request.per_circle * 2 ** (request.halvings - times), PER_CIRCLE)
    coarser = replace(request, size=size * 2**times, per_circle=per_circle, halvings=0)
    try:
        mesh = make(replace(coarser, later_halvings=request.later_halvings + times))
    except InputError:  # gmsh may do better at the true size, or else gives the true reason
        return None
    even = CELLS_PER_VOLUME[2] * summed(mesh.comm, mesh.volumes) / size**2
    graded = smallest(mesh.comm, diameter(mesh.vertices())) < EVEN * mesh.size
    if (
        not even >= LARGE
        or mesh.total_count * 4**times > EXCESS * even
        or mesh.size != coarser.size
        or (graded and not request.per_circle)
    ):
        return None
    for _ in range(times):
        mesh = refine(mesh)
    return mesh
