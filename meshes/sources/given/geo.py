"""Run a .geo script, and take the mesh that gmsh would save from it."""

import tempfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from groundwork.errors import InputError
from meshes.geometry.shapes import Shape
from meshes.serial import MeshRequest, SerialMesh
from meshes.sources.given.files import saved_curves
from meshes.sources.given.groups import grouped_mesh
from meshes.sources.given.model.freeform import free_forms
from meshes.sources.given.model.grading import ModelSizes, extents_of, set_sizes
from meshes.sources.given.model.script import Script
from meshes.sources.given.model.tracing import follows_model, trace
from meshes.sources.given.msh.contents import contents_of
from meshes.sources.given.msh.high_order import CurvedFacets, bulges_of
from meshes.sources.given.msh.parsing import MshFile, parse_msh
from meshes.sources.session import (
    SAVING,
    Gmsh,
    drawn_tags,
    gmsh_failures,
    gmsh_model,
    merged,
    mesh_curved_surfaces_with_care,
)

HXT = 10  # gmsh's number for a volume mesher that never gives up on a quality that it cannot reach
USUAL_QUALITY = 0.3  # gmsh's own threshold, for that mesher and for what a script meshes itself
FIRST_TRIAL = 1000  # estimated cells in the coarsest of the trial meshes
LAST_TRIAL = 200_000  # cells; if a trial this fine fails too, the first estimate is kept
RELIABLE_TRIAL = 20_000  # cells; from this many on, the count scales as 1 / size^d


def read_geo(path: Path, shapes: Sequence[Shape], request: MeshRequest) -> SerialMesh:
    """Mesh a script's model, unless the script does. High-order facets represent its surfaces.

    Where the script fixes the mesh or a part of it, halvings are left to refinement.
    """
    script = Script.read(path)
    with (
        tempfile.TemporaryDirectory() as folder,
        gmsh_model() as gmsh,
        gmsh_failures(InputError, f"{path}: {{cause}}."),
    ):
        dim = _run(gmsh, script, Path(folder))
        own = _has_own_mesh(gmsh, script)
        if own or script.structured:
            later = request.later_halvings + request.halvings
            request = replace(request, halvings=0, later_halvings=later)
        if own:
            size, warnings = None, request.unused_sizes(f"the mesh that {path.name} makes itself")
            _complete(gmsh, dim)
        else:
            sizes = _mesh(gmsh, dim, request, Path(folder))
            size, warnings = sizes.target, sizes.warnings + _size_warnings(gmsh, script, request)
        saved = _save(gmsh, dim, Path(folder))
        contents = contents_of(saved, path)
        curved = _true_facets(gmsh, dim, saved, request, own)
    if curved is None:
        warnings += (
            f"{path.name} moves its mesh off its model, so the facets are taken as they are. "
            "Move the model instead, or give its curves as shapes.",
        )
    bulges = bulges_of(saved_curves(saved, dim) if curved is None else curved, contents)
    mesh = grouped_mesh(
        contents.points, contents.cells, contents.facets, shapes, request, bulges, size
    )
    return replace(mesh, warnings=script.warnings + contents.warnings + warnings + mesh.warnings)


def _run(gmsh: Gmsh, script: Script, scratch: Path) -> int:
    """Run the script. Returns its model's dimension."""
    option, strict = gmsh.option, gmsh.option.getNumber("Mesh.OptimizeThreshold")
    option.setNumber("Mesh.OptimizeThreshold", USUAL_QUALITY)
    gmsh.merge(str(script.runnable(scratch)))
    untouched = option.getNumber("Mesh.OptimizeThreshold") == USUAL_QUALITY
    if untouched and option.getNumber("Mesh.Algorithm3D") != HXT:
        option.setNumber("Mesh.OptimizeThreshold", strict)
    if (dim := int(gmsh.model.getDimension())) < 2:
        raise InputError(f"{script.path} has no surface or volume to mesh. Add a Plane Surface.")
    if gmsh.option.getNumber("Mesh.ScalingFactor") != 1:
        raise InputError(
            f"{script.path}: Mesh.ScalingFactor applies only when gmsh saves a mesh. "
            "Use that .msh, or scale the model itself with Dilate."
        )
    if gmsh.model.getNumberOfPartitions():
        gmsh.model.mesh.unpartition()
    gmsh.option.setNumber("Mesh.ElementOrder", 1)
    gmsh.model.mesh.clearHomologyRequests()
    return dim


def _has_own_mesh(gmsh: Gmsh, script: Script) -> bool:
    """Whether the script has left a mesh that could not be made again from its model."""
    if not any(len(gmsh.model.mesh.getElementTypes(dim)) for dim in (1, 2, 3)):
        return False
    return script.edits_mesh or (merged(gmsh) and not script.matches(r"\bCreateGeometry\b"))


def _complete(gmsh: Gmsh, dim: int) -> None:
    """Fill in the cells, if the script has meshed only their boundary."""
    if not len(gmsh.model.mesh.getElementTypes(dim)):
        gmsh.option.setNumber("Mesh.MeshOnlyEmpty", 1)
        gmsh.model.mesh.generate(dim)


def _size_warnings(gmsh: Gmsh, script: Script, request: MeshRequest) -> tuple[str, ...]:
    if request.size is None or not script.structured:
        return request.size_warnings(extents_of(gmsh))
    return (
        f"mesh.size has no effect on the transfinite curves and extruded layers of "
        f"{script.path.name}. Use mesh.refine.",
    )


def _mesh(gmsh: Gmsh, dim: int, request: MeshRequest, scratch: Path) -> ModelSizes:
    """Mesh the model afresh, unless that would take too many cells."""
    gmsh.model.mesh.clear()
    sizes = set_sizes(gmsh, dim, request, scratch)
    if dim == 3:
        mesh_curved_surfaces_with_care(gmsh, but=free_forms(gmsh))
    if not request.allows(dim, sizes.rough_count):
        request.admit(dim, _count_by_trials(gmsh, dim, request, sizes.rough_count))
    gmsh.model.mesh.generate(dim)
    return sizes


def _count_by_trials(gmsh: Gmsh, dim: int, request: MeshRequest, count: float) -> float:
    """Estimate the cells from ever finer trial meshes, until the count is allowed or reliable."""
    if not np.isfinite(count):
        return count
    factor = gmsh.option.getNumber("Mesh.MeshSizeFactor")
    for doublings in range(max(int(np.log2(count / FIRST_TRIAL) / dim), 0), -1, -1):
        gmsh.option.setNumber("Mesh.MeshSizeFactor", factor * 2.0**doublings)
        made = 0
        with suppress(InputError), gmsh_failures(InputError, ""):  # coarse facets may cross
            gmsh.model.mesh.generate(dim)
            made = sum(map(len, gmsh.model.mesh.getElements(dim)[1]))
        gmsh.model.mesh.clear()
        if made:
            count = made * 2.0 ** (dim * doublings)
        expected = count / 2.0 ** (dim * doublings)
        if (
            made >= RELIABLE_TRIAL
            or expected >= LAST_TRIAL
            or (made and request.allows(dim, count))
        ):
            break
    gmsh.option.setNumber("Mesh.MeshSizeFactor", factor)
    return count


def _save(gmsh: Gmsh, dim: int, scratch: Path) -> MshFile:
    """What gmsh saves; or all of the mesh, where the groups would leave it without cells."""
    for name, value in SAVING.items():
        gmsh.option.setNumber(name, value)
    if not gmsh.model.getPhysicalGroups(dim):
        gmsh.option.setNumber("Mesh.SaveAll", 1)
    gmsh.write(str(file := scratch / "saved.msh"))
    return parse_msh(gmsh, file)


def _true_facets(
    gmsh: Gmsh, dim: int, saved: MshFile, request: MeshRequest, own: bool
) -> list[CurvedFacets] | None:
    """The curved facets of the model or of a merged mesh. None if the mesh is off the model."""
    if own and not drawn_tags(gmsh, dim - 1):
        return saved_curves(saved, dim)
    if own:
        gmsh.model.mesh.setOrder(1)
        if not follows_model(gmsh):
            return None
    return trace(gmsh, dim, request.geometry_degree)
