"""Make a large mesh by refining a coarser one, which is faster than gmsh and runs on all ranks."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from groundwork.arrays import Floats
from groundwork.errors import InputError
from groundwork.parallel import smallest, summed
from meshes.distributed import FlowMesh
from meshes.refining.uniform import refine
from meshes.serial import PER_CIRCLE, MeshRequest
from meshes.sources.sizing import CELLS_PER_VOLUME

type Mesher = Callable[[MeshRequest], FlowMesh]

LARGE = 50_000  # cells; the paper's meshes have fewer
FEWEST = 6_000  # cells in the domain's bounding box, at the coarse size
MOST_HALVINGS = {2: 3, 3: 2}  # so that a mesh for many ranks has coarse cells enough to share out
EXCESS = 0.15  # the most cells that refining a coarse mesh may add, as a share of a uniform mesh's
WARPED_EXCESS = 0.3  # more, because a warp sharpens the curves
EVEN = 0.4  # of the size: a smaller cell shows that a mesh is graded


@dataclass(frozen=True)
class Unrefined:
    """A mesh that is still to be halved some times."""

    mesh: FlowMesh
    times: int

    @property
    def total_count(self) -> int:
        """The cells that it will have."""
        return int(self.mesh.total_count * 2 ** (self.mesh.dim * self.times))

    def refined(self) -> FlowMesh:
        mesh = self.mesh
        for _ in range(self.times):
            mesh = refine(mesh)
        return mesh


def may_be_remade(request: MeshRequest) -> bool:
    """Whether a mesh may differ from gmsh's own."""
    return not request.direct and not any(map(len, request.jumps))


def coarsest(make: Mesher, request: MeshRequest, box: Floats) -> Unrefined:
    """The coarsest mesh that refines to the one that is asked for. A small one is made as it is."""
    times = _halvings_to_try(request, box)
    while times and (mesh := _coarser(make, request, times)):
        if (affordable := _affordable(Unrefined(mesh, times))) == times:
            return Unrefined(mesh, times)
        times = affordable
    return Unrefined(make(request), 0)


def _halvings_to_try(request: MeshRequest, box: Floats) -> int:
    if request.size is None or not may_be_remade(request):
        return 0
    dim = box.shape[1]
    with np.errstate(all="ignore"):
        spans = np.ptp(box, axis=0) / (request.size / 2**request.halvings)
        most = CELLS_PER_VOLUME[dim] * spans.prod()
    if not LARGE <= most < np.inf:
        return 0
    return min(int(np.log2(most / FEWEST) / dim), MOST_HALVINGS[dim])


def _coarser(make: Mesher, request: MeshRequest, times: int) -> FlowMesh | None:
    """The mesh at 2^times the size, if there is one of the kind that is asked for."""
    assert request.size is not None
    factor = 2.0 ** (times - request.halvings)
    coarser = replace(
        request,
        size=request.size * factor,
        # The coarse mesh must resolve the curves, or refining it would flatten cells.
        per_circle=max(request.per_circle / factor, PER_CIRCLE),
        halvings=0,
        later_halvings=request.later_halvings + times,
    )
    try:
        mesh = make(coarser)
    except InputError:  # meshing at the requested size will succeed, or report the error
        return None
    capped = mesh.size != coarser.size  # as in a periodic cell, which needs some cells across
    graded = smallest(mesh.comm, mesh.diameters) < EVEN * mesh.size
    return None if capped or (graded and not request.per_circle) else mesh


def _affordable(trial: Unrefined) -> int:
    """How often a mesh may be halved. Each time also multiplies the small cells at its details."""
    mesh, children = trial.mesh, 2**trial.mesh.dim
    even = CELLS_PER_VOLUME[mesh.dim] * summed(mesh.comm, mesh.volumes) / mesh.size**mesh.dim
    details, wanted = mesh.total_count - even, even * children**trial.times
    if wanted < LARGE:
        return 0
    allowed = (EXCESS if mesh.warp is None else WARPED_EXCESS) * wanted
    return max(n for n in range(trial.times + 1) if not n or details * children**n <= allowed)
