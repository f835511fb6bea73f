import re

import numpy as np
import pytest
from petsc4py import PETSc

import curved_darcy as cd
from app.solvers.capacity import cell_limit, indexable_cells
from app.solvers.hybrid.system import TraceSystem
from app.solvers.petsc import Workspace
from app.study.preparation import prepare
from tests.support import annulus, mesh_of

small_indices = pytest.mark.skipif(PETSc.IntType != np.int32, reason="PETSc has 64-bit indices")


@pytest.mark.parametrize(("example", "degree"), [("disk", 100), ("cavity", 13)])
def test_a_degree_beyond_the_limit_is_refused(example, degree):
    with pytest.raises(cd.InputError, match=r"method\.degree.*the limit is.*--accuracy"):
        cd.solve(cd.load(example, {"method.degree": degree}))


@small_indices
def test_the_limit_of_the_indices_is_that_of_the_matrix():
    case = cd.load("cavity", {"method.degree": 3})
    problem = prepare(case, mesh_of(case)).problem
    with Workspace(problem.comm) as space:
        entries = TraceSystem(space, problem, False).matrix.getInfo()["nz_used"]
    cells = 2**31 / (entries / problem.mesh.total_count)
    assert cell_limit(case.method, 1e15, None, 3)[0] == pytest.approx(cells, rel=0.05)
    assert cell_limit(case.method, 1e15, None, 3, ranks=4)[0] > 3 * cells


@small_indices
def test_too_many_cells_for_the_indices_are_refused_before_meshing():
    changes = {"method.degree": 3, "mesh.size": 0.02, "mesh.max_cells": 1e9}
    with pytest.raises(cd.InputError, match=r"32-bit.*more ranks"):
        cd.solve(cd.load("cavity", changes))


@small_indices
@pytest.mark.parametrize("solver", ["multigrid", "monolithic"])
def test_on_many_ranks_the_limit_is_that_of_the_rows(solver):
    case = annulus({"mesh.size": 0.08, "method.degree": 3, "method.solver": solver})
    mesh = mesh_of(case)
    rows = 4 * mesh.dolfinx_mesh.topology.index_map(1).size_global
    if solver == "monolithic":  # inside each cell, BDM₃ has 8 unknowns and the pressure has 6
        rows += 14 * mesh.total_count
    cells = 2**31 / (rows / mesh.total_count)
    assert indexable_cells(case.method, 2, ranks=10**6) == pytest.approx(cells, rel=0.03)


@small_indices
def test_more_ranks_are_advised_only_where_they_help():
    method = cd.Method(degree=3)
    for ranks in (1, 1000):
        reason = cell_limit(method, 1e18, None, 3, 1e9, ranks)[1]
        assert "64-bit" in reason
        assert "more ranks" not in reason
    needed = int(re.search(r"at least (\d+)", cell_limit(method, 1e18, None, 3, 5e7)[1])[1])
    assert indexable_cells(method, 3, needed - 1) < 5e7 <= indexable_cells(method, 3, needed)


def test_mumps_takes_over_only_if_it_fits(monkeypatch):
    monkeypatch.setattr("app.solvers.capacity.total_memory", lambda comm: 0)
    PETSc.Options()["ksp_max_it"] = 2
    try:
        with pytest.raises(cd.SolverError, match=r"stalled.*would not fit"):
            cd.solve(annulus({"method.solver": "multigrid"}))
    finally:
        PETSc.Options().delValue("ksp_max_it")
