"""Time a `BoundaryMap` against one assembly of the Poisson matrix, for docs/own-forms.md."""

import statistics
import time
from collections.abc import Callable
from functools import partial

from mpi4py import MPI

import dolfinx
import dolfinx.fem.petsc
import numpy as np
import ufl

import curved_darcy as cd
from benchmarks.pages import fill, markdown

SIDE = 212  # squares, which gives 89,888 triangles
REPEATS = 11
BOUNDS = [(-2, -2), (2, 2)]
SHAPES: dict[str, cd.Circle | cd.LevelSet] = {
    "a circle": cd.Circle(center=(0, 0), radius=1),
    "a level set's formula": cd.LevelSet(formula="x^2 + y^2 - 1", bounds=BOUNDS),
    "a level set's function": cd.LevelSet(
        formula=lambda x: x[0] ** 2 + x[1] ** 2 - 1, bounds=BOUNDS
    ),
}


def disk() -> dolfinx.mesh.Mesh:
    """A user's own mesh of the unit disk, with the facet data that any `ds` on a submesh needs."""
    mesh = dolfinx.mesh.create_rectangle(MPI.COMM_SELF, [[-1, -1], [1, 1]], [SIDE, SIDE])
    x = mesh.geometry.x
    x *= (np.abs(x).max(axis=1) / np.maximum(np.linalg.norm(x, axis=1), 1e-300))[:, None]
    mesh.topology.create_connectivity(1, 2)
    mesh.topology.create_entity_permutations()
    return mesh


def milliseconds(work: Callable[[], object]) -> float:
    """The median processor time of a call."""
    times = []
    for _ in range(REPEATS):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return 1000 * statistics.median(times)


def assembly(mesh: dolfinx.mesh.Mesh, degree: int) -> float:
    """The time to assemble a compiled Poisson form into a new PETSc matrix."""
    space = dolfinx.fem.functionspace(mesh, ("Lagrange", degree))
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    form = dolfinx.fem.form(ufl.dot(ufl.grad(u), ufl.grad(v)) * ufl.dx)
    return milliseconds(lambda: dolfinx.fem.petsc.assemble_matrix(form).assemble())


def table() -> str:
    """The times, and each one's ratio to the cheapest assembly. The target is at most 1."""
    mesh = disk()
    times = {f"the Poisson matrix, degree {k}": assembly(mesh, k) for k in (1, 2, 3)}
    linear = min(times.values())
    for label, shape in SHAPES.items():
        times[f"`BoundaryMap` of {label}"] = milliseconds(partial(cd.BoundaryMap, mesh, shape))
    rows = [[label, f"{each:.0f}", f"{each / linear:.2f}"] for label, each in times.items()]
    return markdown(["work", "time (ms)", "ratio"], rows)


if __name__ == "__main__":
    fill("own-forms.md", "cost", table())
