"""Results do not depend on the number of ranks."""

from mpi4py import MPI

import pytest

import curved_darcy as cd
from tests.support import BARE, SCHEMES, ball, everything, mesh_of, run, slow, summary_in


def assert_same_as_serial(case):
    serial, parallel = (cd.solve(case, comm=comm) for comm in (MPI.COMM_SELF, MPI.COMM_WORLD))
    assert parallel.errors == pytest.approx(serial.errors, rel=1e-8, abs=1e-11)
    assert parallel.warnings == serial.warnings
    for name, figures in serial.boundaries.items():
        assert parallel.boundaries[name] == pytest.approx(figures, rel=1e-8, abs=1e-10)
    for ours, theirs in zip(parallel.probes, serial.probes, strict=True):
        assert [ours["pressure"], *ours["velocity"]] == pytest.approx(
            [theirs["pressure"], *theirs["velocity"]], abs=1e-8
        )


@pytest.mark.slow
def test_the_command_on_1_3_and_8_ranks(here):
    errors = {}
    for ranks in (1, 3, 8):
        output, messages = run("--levels", 2, "--out", ranks, *BARE, ranks=ranks)
        assert (output.count("Errors"), messages) == (1, "")
        assert summary_in(str(ranks))["ranks"] == ranks
        errors[ranks] = summary_in(str(ranks))["levels"][-1]["errors"]
    assert errors[3] == pytest.approx(errors[1], rel=1e-8)
    assert errors[8] == pytest.approx(errors[1], rel=1e-8)


@pytest.mark.parallel(3)
@pytest.mark.parametrize("dim", [2, slow(3)])
def test_refinement_and_probes(dim):
    probes = [[x, y, 0][:dim] for x, y in ((0.7, 0), (0, 0.05), (0, 1.6), (0.5, 0.5))]
    case = everything(dim, True, scheme="multiplier", degree=4 - dim, solver="condensed")
    assert_same_as_serial(
        case.replace({"mesh.refine": 1, "output": {"probes": probes, "estimates": dim == 2}})
    )


@pytest.mark.slow
@pytest.mark.parallel(3)
@pytest.mark.parametrize("solver", ["monolithic", "condensed", "multigrid"])
def test_ranks_with_no_cell_or_no_boundary(solver, monkeypatch):
    """Rank 0 gets nothing, and rank 2 only cells far from the boundary."""
    from meshes import distributed

    create = distributed.create_dolfinx_mesh

    def lopsided(comm, cells, points, owners):
        return create(
            comm, cells, points, 1 + (abs(points[cells]).max(axis=(1, 2), initial=0) < 0.55)
        )

    monkeypatch.setattr(distributed, "create_dolfinx_mesh", lopsided)
    case = cd.load("disk", {"mesh.size": 0.25, "method.solver": solver, "output.probes": [[0, 1]]})
    mesh = mesh_of(case)
    assert MPI.COMM_WORLD.allgather((mesh.count > 0, len(mesh.sides) > 0)) == [
        (0, 0),
        (1, 1),
        (1, 0),
    ]
    for scheme in SCHEMES:
        assert_same_as_serial(case.replace({"method.scheme": scheme}))
    lens = {"shape.lens": ball([0, 0], 0.45), "region.lens": {}, "boundary.disk.rate": 0}
    assert_same_as_serial(
        case.replace(
            lens | {"method.scheme": "multiplier", "mesh.refine": 1, "exact.pressure": "x"}
        )
    )


@pytest.mark.slow
@pytest.mark.parallel(3)
def test_fewer_cells_than_ranks(tmp_path):
    case = cd.Case(
        domain="t",
        shape={"t": cd.Polygon(points=[[0, 0], [1, 0], [0, 1]])},
        boundary={"t": {"pressure": "exact"}},
        exact={"pressure": "x^4"},
        mesh={"size": 5, "per_circle": 0},
    )
    assert_same_as_serial(case)
    solution = cd.solve(case)
    solution.write(folder := MPI.COMM_WORLD.bcast(tmp_path))
    assert summary_in(folder)["levels"][0]["cells"] <= 3


@pytest.mark.parallel(3)
def test_an_error_on_one_rank_is_raised_on_all():
    def source(x):
        if MPI.COMM_WORLD.rank == 1:
            raise ZeroDivisionError("only here")
        return x[0]

    with pytest.raises(ZeroDivisionError, match="only here"):
        cd.solve(cd.load("cylinders", {"flow.source": source}))
    with pytest.raises(cd.InputError, match=r"flow\.source is not finite"):
        cd.solve(cd.load("cylinders", {"flow.source": "sqrt(x + y - 0.05)"}))
