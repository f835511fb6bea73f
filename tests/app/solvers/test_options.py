"""A user's PETSc options."""

import re

import pytest

from tests.support import BARE, run, summary_in


@pytest.mark.parametrize("solver", ["multigrid", pytest.param("condensed", marks=pytest.mark.slow)])
def test_a_users_ksp_rtol_holds_in_every_round(here, solver):
    command = ("disk", "--set", f"method.solver={solver}", "--out", "out", *BARE)
    output, messages = run(*command, PETSC_OPTIONS="-ksp_rtol 3e-5 -ksp_view")
    # Nested solvers are indented further.
    assert set(re.findall(r"^  tolerances: +relative=([^,]+),", output, re.M)) == {"3e-05"}
    assert not messages
    figures = summary_in("out")["levels"][0]["solver"]
    assert figures["name"] == solver
    if solver == "multigrid":  # further rounds must not make up for it
        assert 1e-10 < figures["residual"] < 3e-5
