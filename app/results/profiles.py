"""The solution along lines."""

from dataclasses import dataclass

import numpy as np

from app.case.requests import ProfileRequest
from app.results.evaluation import Evaluated, with_whole_pressure
from app.results.figures import ProfilePoint
from app.results.moisture import Moisture, wet_margin
from app.results.sampling import sample
from groundwork.arrays import Ints
from groundwork.errors import InputError
from groundwork.parallel import summed
from meshes.distributed import FlowMesh
from meshes.locating import locate


@dataclass(frozen=True)
class LocatedProfile:
    """A profile, with each point's cell on the rank that serves it."""

    request: ProfileRequest
    cells: Ints


def locate_profile(mesh: FlowMesh, request: ProfileRequest) -> LocatedProfile:
    """A line may pass through holes, but must not miss the domain. Collective."""
    cells = locate(mesh, request.points)
    if not summed(mesh.comm, cells >= 0):
        raise InputError(
            f"profile.{request.name}.points: all {len(cells)} samples along the line are outside "
            "the domain. Move it, or raise its count."
        )
    return LocatedProfile(request, cells)


def sample_profile(solution: Evaluated, profile: LocatedProfile) -> list[ProfilePoint]:
    """The figures at each point, or None outside the domain and in dry ground. Collective."""
    mesh, request = solution.problem.mesh, profile.request
    fields, lifted = with_whole_pressure(solution.problem, solution.fields, solution.lifted)
    values = sample(mesh, fields.velocity, lifted, request.points, profile.cells)
    if moisture := Moisture.of(solution.problem, lifted):
        values[0][moisture.sample(wet_margin, request.points, profile.cells, 1) < 0] = np.nan
    columns = (array.tolist() for array in (request.distances, request.points, *values))
    return [
        ProfilePoint(distance, point, *((None, None) if np.isnan(p) else (p, u)))
        for distance, point, p, u in zip(*columns, strict=True)
    ]
