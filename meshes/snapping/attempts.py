"""Mesh 2D shapes as they are written or, failing that, snapped by the least that works."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

from mpi4py import MPI

import numpy as np

from groundwork.errors import InputError
from groundwork.parallel import together
from meshes.distributed import FlowMesh
from meshes.geometry.shapes import Shape
from meshes.snapping.layout import Layout
from meshes.snapping.losses import too_thin

type Mesher = Callable[[Sequence[Shape], range], Iterator[FlowMesh]]  # of some shapes and levels

STEPS = (1e-4, 1e-3, 1e-2, 1e-1, 1)  # the automatic tolerances, over the widest near miss
UNRESOLVED = 1e-8  # of the domain's size: ten times OpenCASCADE's tolerance
LARGEST = 0.1  # of the domain's size: the most that a case may snap by
RECTANGLE = 4  # corners. With no more, and only closed curves besides, no near miss is looked for
NO_EFFECT = "mesh.snap has no effect: only the shapes of a 2D 'domain' are snapped."


@dataclass(frozen=True)
class Attempt:
    """Shapes to mesh, with the warnings that are due if that works."""

    shapes: Sequence[Shape]
    warnings: tuple[str, ...] = ()


def snapped_meshes(
    comm: MPI.Comm, layout: Layout, snap: float, levels: range, mesher: Mesher
) -> Iterator[FlowMesh]:
    """The meshes of some levels, from the first of the `_attempts` that can be meshed."""
    attempts, failure, notes = _attempts(layout, snap), None, ""
    while True:
        try:
            with together(comm):
                attempt = next(attempts, None)
        except InputError as refusal:
            if failure is None:
                raise
            raise InputError(f"{refusal} As written, the case fails with: {failure}") from None
        if attempt is None:
            raise InputError(f"{failure} {notes}") if notes else failure or AssertionError()
        try:
            for mesh in mesher(attempt.shapes, levels):
                levels = levels[1:]
                yield replace(mesh, warnings=mesh.warnings + attempt.warnings)
                del mesh
            return
        except InputError as error:
            if failure is None:
                failure, notes = error, " ".join(attempt.warnings)


def unsnapped_meshes(meshes: Iterator[FlowMesh], snap: float) -> Iterator[FlowMesh]:
    """Meshes that come from a file or a caller, with a warning if the case asks for snapping."""
    return (replace(m, warnings=(*m.warnings, NO_EFFECT)) for m in meshes) if snap else meshes


def _attempts(layout: Layout, snap: float) -> Iterator[Attempt]:
    """The shapes as the case asks for them, and then snapped by more and more."""
    shapes = list(layout.shapes.values())
    plain = not snap and sum(len(shape.corners) for shape in shapes) <= RECTANGLE
    plain &= not any(shape.is_open for shape in shapes)
    if layout.box.shape[1] == 3 or plain:
        yield Attempt(shapes, (NO_EFFECT,) if snap else ())
    if layout.box.shape[1] == 3:
        _refuse_thin_solids(layout)
        return
    # These import Shapely.
    from meshes.snapping.misses import astride_warnings, near_misses
    from meshes.snapping.moving import snapped

    if snap > LARGEST * layout.size:
        raise InputError(
            f"mesh.snap = {snap:g}: the whole domain is only {layout.size:.3g} across. It is the "
            "width of the gaps to close: check the units."
        )
    least = max(snap, layout.rounding)
    tolerances = [least, *(s * layout.near for s in STEPS if s * layout.near > least)]
    tried: list[object] = [{}] if plain else []
    for tolerance in tolerances:
        result = snapped(layout, tolerance)
        misses = near_misses(result.layout)
        if tolerance < tolerances[-1] and len(misses):
            # Snapping that closed only the narrower gaps of a sliver would leave a worse one.
            partial = tolerance > least and misses.widths.min() < 10 * tolerance
            unresolved = misses.widths.min() < UNRESOLVED * layout.size
            is_open = np.array([layout.shapes[name].is_open for name in layout.meshed])
            first, second = misses.shapes.T
            doubled = (misses.parallel & (first == second) & is_open[first]).any()
            if partial or unresolved or doubled:
                continue
        if result.changes in tried:
            continue
        tried.append(result.changes)
        warnings = result.warnings(asked=tolerance == snap)
        if len(misses):
            warnings += (
                f"Edges or line ends nearly meet: {misses.describe(layout)}. They are solved as "
                "written. If they are meant to meet, set mesh.snap above that width.",
            )
        warnings += astride_warnings(result.layout)
        yield Attempt(list(result.layout.shapes.values()), warnings)


def _refuse_thin_solids(layout: Layout) -> None:
    """After a failure in 3D, where nothing is snapped, name a layer that is the likely cause."""
    for name in layout.request.regions:
        shape = layout.shapes[name]
        if (thickness := float((shape.high - shape.low).min())) <= layout.near:
            middle = (
                "a box with one face along the layer's middle and the others outside the domain"
            )
            raise too_thin(layout, name, thickness, "too thin to mesh", middle)
