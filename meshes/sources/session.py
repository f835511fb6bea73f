"""A private gmsh model, its options, and reading its mesh."""

import contextlib
import threading
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from types import ModuleType

import numpy as np

from groundwork.arrays import Floats, Ints
from groundwork.errors import DarcyError
from groundwork.simplex import barycentric

type Gmsh = ModuleType

SIMPLEX_TYPE = {1: 1, 2: 2, 3: 4}  # gmsh's numbers for straight lines, triangles and tetrahedra

MESH_ADAPT, FRONTAL = 1, 6  # gmsh's numbers for its surface meshers
RULED = "Surface"  # gmsh's type for every surface of its built-in kernel that is no plane
SAVING = {  # one whole mesh in one file, with all its digits
    "Mesh.Format": 1,
    "Mesh.MshFileVersion": 4.1,
    "Mesh.Binary": 1,
    "Mesh.SaveParametric": 0,
}

_LOCK = threading.RLock()  # gmsh has one global state
_OPTIONS = {
    "General.Terminal": 0,
    "General.AbortOnError": 2,
    "General.NumThreads": 1,
    "Geometry.OCCAutoFix": 1,
    "Geometry.OCCUnionUnify": 1,
    "Mesh.ScalingFactor": 1,
    "Mesh.ElementOrder": 1,
    "Mesh.SecondOrderLinear": 0,
    "Mesh.SecondOrderIncomplete": 0,
    "Mesh.HighOrderOptimize": 0,
    "Mesh.SubdivisionAlgorithm": 0,
    "Mesh.Renumber": 1,
    "Mesh.SaveAll": 0,
    "Mesh.MeshSizeFactor": 1,
    "Mesh.MeshSizeMin": 0,
    "Mesh.MeshSizeMax": 1e22,
    "Mesh.MeshSizeFromCurvature": 0,
    "Mesh.MeshSizeFromPoints": 1,
    "Mesh.MeshSizeFromParametricPoints": 0,
    "Mesh.MeshSizeExtendFromBoundary": 1,
    "Mesh.MinimumCurveNodes": 3,
    "Mesh.LcIntegrationPrecision": 1e-5,
    "Mesh.FlexibleTransfinite": 0,
    "Mesh.MeshOnlyEmpty": 0,
    "Mesh.OldInitialDelaunay2D": 0,
    "Mesh.RecombineAll": 0,
    "Mesh.Algorithm": FRONTAL,
    "Mesh.OptimizeThreshold": 0.5,
    "Mesh.Algorithm3D": 1,
}


@dataclass(frozen=True)
class Element:
    """One of gmsh's types of element."""

    family: str  # such as "triangle"
    dim: int
    order: int
    node_count: int
    vertex_count: int
    reference: Floats  # the nodes' coordinates in gmsh's reference element, in one row

    @property
    def weights(self) -> Floats:
        """The barycentric coordinates of a simplex's nodes. gmsh's line is [-1, 1]."""
        local = self.reference.reshape(self.node_count, self.dim)
        return barycentric((local + 1) / 2 if self.dim == 1 else local)


def _import_gmsh() -> Gmsh:
    try:
        import gmsh
    except ImportError as error:
        raise DarcyError(
            "gmsh is not installed. Run 'pip install gmsh', or 'conda install python-gmsh'."
        ) from error
    except OSError as error:
        raise DarcyError(
            f"gmsh cannot load a system library ({error}). On Debian or Ubuntu, run "
            "'apt-get install libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 libgomp1'."
        ) from error
    return gmsh


@contextlib.contextmanager
def gmsh_model() -> Iterator[Gmsh]:
    """The gmsh module with a new, silent model. A caller's own gmsh session survives it."""
    gmsh = _import_gmsh()
    with _LOCK, contextlib.ExitStack() as undo:
        if gmsh.isInitialized():
            undo.callback(gmsh.model.setCurrent, gmsh.model.getCurrent())
        else:
            gmsh.initialize(readConfigFiles=False, interruptible=False)
            undo.callback(gmsh.finalize)
        for name in (*_OPTIONS, *SAVING):
            undo.callback(gmsh.option.setNumber, name, gmsh.option.getNumber(name))
        for name, value in _OPTIONS.items():
            gmsh.option.setNumber(name, value)
        gmsh.model.add(f"curved-darcy-{len(gmsh.model.list())}")
        undo.callback(gmsh.model.remove)
        yield gmsh


@contextlib.contextmanager
def gmsh_failures(error_type: type[DarcyError], context: str) -> Iterator[None]:
    """Explain gmsh's failures, which it raises as bare `Exception`s."""
    try:
        yield
    except Exception as error:
        if type(error) is not Exception:
            raise
        raise error_type(context.replace("{cause}", str(error).strip())) from None


def mesh_curved_surfaces_with_care(gmsh: Gmsh, but: Collection[int] = ()) -> None:
    """Use gmsh's slower mesher on curved surfaces, `but` some.

    Its default leaves long triangles near a sphere's poles. The tetrahedra on those can be
    flatter than their gap to the surface, which spoils the correction and stalls multigrid.
    """
    if gmsh.option.getNumber("Mesh.Algorithm") == FRONTAL:
        for _, tag in gmsh.model.getEntities(2):
            if gmsh.model.getType(2, tag) != "Plane" and tag not in but:
                gmsh.model.mesh.setAlgorithm(2, tag, MESH_ADAPT)


def element_type(gmsh: Gmsh, number: int) -> Element | None:
    """The type of element that has a number, if there is one with a fixed count of nodes."""
    if not 0 < number < 2**31:
        return None
    with contextlib.suppress(DarcyError), gmsh_failures(DarcyError, ""):
        title, dim, order, count, local, vertices = gmsh.model.mesh.getElementProperties(number)
        if count:
            return Element(title.split()[0].lower(), dim, order, count, vertices, local)
    return None


def drawn_tags(gmsh: Gmsh, dim: int) -> list[int]:
    """The entities of a dimension that have a true shape, and are not just a mesh."""
    meshes = ("Discrete", "Partition", "Ghost", "Boundary layer")
    entities = gmsh.model.getEntities(dim)
    return [tag for _, tag in entities if not gmsh.model.getType(dim, tag).startswith(meshes)]


def merged(gmsh: Gmsh) -> bool:
    """Whether some of the model's surfaces or volumes come from a mesh."""
    entities = gmsh.model.getEntities(2) + gmsh.model.getEntities(3)
    return any(gmsh.model.getType(*entity).startswith("Discrete") for entity in entities)


def nodes(gmsh: Gmsh) -> tuple[Floats, Ints]:
    """The model's node coordinates, (n, 3), and their tags, ascending."""
    tags, coordinates, _ = gmsh.model.mesh.getNodes()
    order = np.argsort(tags)
    return coordinates.reshape(-1, 3)[order], tags[order]


def simplices(gmsh: Gmsh, dim: int, tags: Ints) -> tuple[Ints, Ints]:
    """The straight simplices of a dimension, as positions in `tags`, and the entity of each."""
    entities = [tag for _, tag in gmsh.model.getEntities(dim)]
    blocks = [gmsh.model.mesh.getElementsByType(SIMPLEX_TYPE[dim], tag)[1] for tag in entities]
    vertices = np.searchsorted(tags, np.concatenate([tags[:0], *blocks])).reshape(-1, dim + 1)
    return vertices, np.repeat(np.array(entities, int), [len(b) // (dim + 1) for b in blocks])
