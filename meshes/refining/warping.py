"""Make a large mesh's cells long in the direction in which a rock conducts best."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from groundwork.arrays import Floats
from groundwork.errors import InputError
from meshes.distributed import FlowMesh
from meshes.refining.from_coarse import LARGE, WARPED_EXCESS, Unrefined, may_be_remade
from meshes.serial import MeshRequest


@dataclass(frozen=True)
class Warp:
    """The coordinates x @ matrix, in which cells are to be even, and their warnings."""

    matrix: Floats
    warnings: tuple[str, ...] = ()


type WarpFinder = Callable[[FlowMesh], Warp | None]  # given a mesh without a warp


def _worth_a_trial(plain: Unrefined, request: MeshRequest, refinements: int) -> bool:
    """Whether a second, warped mesh may pay: only for a large mesh that comes from a coarse one."""
    large = plain.total_count * 4**refinements >= LARGE
    refined = plain.times + refinements > 0
    free = plain.mesh.dim == 2 and may_be_remade(request) and request.period is None
    return large and refined and free


def warped_if_better(
    make: Callable[[MeshRequest], Unrefined],
    request: MeshRequest,
    refinements: int,
    find_warp: WarpFinder,
) -> tuple[Unrefined, tuple[str, ...]]:
    """The plain mesh or, if that gets large and a warp suits it, a warped one with warnings."""
    plain = make(request)
    if not _worth_a_trial(plain, request, refinements) or not (warp := find_warp(plain.mesh)):
        return plain, ()
    try:
        trial = make(replace(request, warp=warp.matrix))
    except InputError:
        return plain, ()
    affordable = trial.total_count <= (1 + WARPED_EXCESS) * plain.total_count
    return (trial, warp.warnings) if affordable else (plain, ())
