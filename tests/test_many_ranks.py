"""What one rank receives and holds must not grow with the whole problem."""

import contextlib
import tracemalloc
from pathlib import Path
from types import SimpleNamespace

from mpi4py import MPI

import numpy as np
import pytest

import curved_darcy as cd
from app.case.inputs import grids
from app.output.checkpoint import REFINED_MESH, remove_stale_shares, stored_mesh, write_shares
from app.paths.ordering import along_z_curve
from app.paths.seeding import seed_cells
from app.paths.streamlines import streamlines_of
from groundwork import sharing
from groundwork.parallel import root_alone, summed
from meshes.refining.redistribution import share_of
from tests.counting import Counting
from tests.support import annulus, level_of, mesh_of

WORLD = MPI.COMM_WORLD


@pytest.fixture
def folder(tmp_path):
    """One for all ranks."""
    return Path(WORLD.bcast(tmp_path))


@contextlib.contextmanager
def allocations():
    """The bytes that Python and NumPy keep, and their peak."""
    tracemalloc.start()
    try:
        yield (found := SimpleNamespace())
        found.kept, found.peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()


def save(folder, mesh):
    index = write_shares(folder, mesh, "label", before=2)
    root_alone(mesh.comm, lambda: (folder / REFINED_MESH).write_bytes(index))


def checksums(mesh):
    """Sums that tie each side's data to its cell's place."""
    place = mesh.vertices().mean(axis=1) @ [1, 2] + 5
    sides = place[mesh.sides.cell] * (mesh.sides.patch + mesh.sides.corners.sum(axis=(1, 2)))
    return [mesh.total_count, summed(mesh.comm, mesh.volumes * place**2), summed(mesh.comm, sides)]


def check_saving(folder):
    mesh = mesh_of(annulus({"mesh.refine": 4}), comm := Counting(WORLD))
    whole = summed(WORLD, [array.nbytes for array in share_of(mesh).values()])
    comm.pickled = comm.exchanged = 0
    with allocations() as memory:
        save(folder, mesh)
    print(f"saving {whole:.0f} bytes: received {comm.pickled + comm.exchanged}, peak {memory.peak}")
    assert comm.pickled + comm.exchanged < 1000
    assert memory.peak < 3 * whole / comm.size

    expected = checksums(mesh)
    fewer = Counting(WORLD.Split(WORLD.rank < 3))
    first = mesh_of(annulus(), fewer)
    fewer.pickled = 0
    resumed, before = stored_mesh(folder, first, "label", steps=3)
    print(f"resuming on {fewer.size}: received {fewer.exchanged}, and {fewer.pickled} pickled")
    assert (before, checksums(resumed)) == (2, pytest.approx(expected, rel=1e-12))
    assert fewer.pickled < 2000
    assert fewer.exchanged < 1.5 * whole / fewer.size


def check_grids(folder, monkeypatch):
    file, values, reads = folder / "k.npy", 1000**2, []
    root_alone(WORLD, lambda: np.save(file, np.full((1000, 1000), 3.0)))
    grid = {"file": str(file), "bounds": [[-2, -2], [2, 2]], "interpolation": "smooth"}
    case = annulus({"grid.k": grid, "flow.permeability": "k"})
    read = grids.read_grid
    monkeypatch.setattr(grids, "read_grid", lambda *given: reads.append(1) or read(*given))
    mesh_of(annulus())  # for its imports
    with allocations() as memory:
        mesh_of(case)
        sampled = grids.names_of(case, 2)["k"].at(np.zeros((1, 2)))
    print(f"a grid of {8 * values} bytes: kept {memory.kept}, peak {memory.peak}")
    assert (sampled, summed(WORLD, reads)) == ([3], 1)
    assert (memory.peak if WORLD.rank else memory.kept) < 8 * values / 10


def check_particles():
    level = level_of(annulus({"output.estimates": False}))
    vars(level.problem.mesh)["comm"] = comm = Counting(WORLD)  # PETSc would not take it
    radii = [np.hypot(*line[[0, -1]].T) for line in streamlines_of(level).lines]
    print(f"particles: received {comm.exchanged}")
    np.testing.assert_allclose(radii, [[0.5, 2]] * max(len(radii), 1), rtol=1e-2)
    assert "alltoall" not in comm.calls
    assert summed(WORLD, comm.exchanged) > 0


@pytest.mark.parallel([1, 3])
def test_starts_in_cells_are_found_without_gathering_them():
    mesh = mesh_of(annulus({"mesh.refine": 1}), comm := Counting(WORLD))
    centroids = mesh.vertices().mean(axis=1)
    flows = mesh.volumes * (centroids[:, 0] - 1).clip(0)
    comm.pickled = 0
    seeds = seed_cells(mesh, flows, 17)
    assert comm.pickled == 0

    points, every = (np.concatenate(WORLD.allgather(a[flows > 0])) for a in (centroids, flows))
    order = along_z_curve(points, np.zeros(len(points)))
    shares = np.cumsum(every[order]) / every.sum()
    expected = points[order[np.searchsorted(shares, (np.arange(17) + 0.5) / 17)]]
    np.testing.assert_array_equal(seeds.points, expected)
    np.testing.assert_array_equal(
        centroids[seeds.cells[seeds.cells >= 0]], expected[seeds.cells >= 0]
    )
    assert summed(WORLD, seeds.cells >= 0) == 17


@pytest.mark.slow
@pytest.mark.parallel(8)
def test_on_eight_ranks(folder, monkeypatch):
    """All in one, as starting the ranks costs more than the checks."""
    check_saving(folder)
    check_grids(folder, monkeypatch)
    check_particles()


@pytest.mark.parallel([1, 3])
def test_a_stored_mesh_is_used_only_if_whole(folder):
    first, finer = mesh_of(annulus()), mesh_of(annulus({"mesh.refine": 1}))
    save(folder, first)
    save(folder, finer)
    write_shares(folder, first, "label", before=3)  # a run was killed before it wrote the index
    root_alone(WORLD, lambda: remove_stale_shares(folder))
    shares = sorted(folder.glob(".curved-darcy/meshes/*/*"))
    assert len(shares) == WORLD.size
    resumed = stored_mesh(folder, first, "label", steps=3)[0]
    assert checksums(resumed) == pytest.approx(checksums(finer), rel=1e-12)
    assert stored_mesh(folder, first, "another case", steps=3) == (first, 0)
    root_alone(WORLD, lambda: shares[-1].write_bytes(shares[-1].read_bytes()[:-100]))
    assert stored_mesh(folder, first, "label", steps=3) == (first, 0)


@pytest.mark.slow
@pytest.mark.parallel(2)
def test_sharing_outlasts_folders_without_room(folder, monkeypatch):
    def make():
        return {"few": np.arange(3, dtype=np.int8), "many": np.arange(9.0)}

    for folders, shared in [([folder / "absent", folder], True), ([folder / "absent"], False)]:
        monkeypatch.setattr(sharing, "FOLDERS", folders)
        arrays = sharing.once_per_node(WORLD, make)
        np.testing.assert_equal(arrays, make())
        assert arrays["many"].flags.aligned
        assert arrays["many"].flags.writeable != shared
    assert not any(folder.iterdir())
    monkeypatch.setattr(sharing, "total_memory", lambda comm: 100)
    with pytest.raises(cd.InputError, match="Make room"):
        sharing.once_per_node(WORLD, make)
    with pytest.raises(ZeroDivisionError):
        sharing.once_per_node(WORLD, lambda: 1 / 0)
