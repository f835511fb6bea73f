"""Hou and Wang's tables. Their meshes are not published, so sizes agree only roughly."""

import csv
import math

import pytest

import curved_darcy as cd
from tests.support import run


@pytest.fixture(scope="module")
def paper(tmp_path_factory):
    out = tmp_path_factory.mktemp("paper")
    output, _ = run("--paper", "--levels", 3, "--out", out)
    with (out / "paper.csv").open() as file:
        return output, list(csv.DictReader(file))


@pytest.mark.slow
def test_the_five_tables(paper):
    output, records = paper
    assert len(records) == 5 * 3 * 3
    for _, before, last in zip(*[iter(records)] * 3, strict=True):
        assert float(last["energy"]) == pytest.approx(float(last["paper"]), rel=0.4)
        order, printed = (
            math.log2(float(before[key]) / float(last[key])) for key in ("energy", "paper")
        )
        assert order == pytest.approx(printed, abs=0.15)
    assert [output.count(f"Table {n}") for n in range(1, 6)] == [1] * 5
    assert "misprint" in output
    assert "H(div)" in output


def test_the_tables_come_from_the_forms_unless_told_otherwise(here):
    broken = "import forms.schemes; forms.schemes.penalty = None"
    tables = ("--paper", "--levels", 1)
    assert "NoneType" in run(*tables, before=broken, status=1)[1]
    assert run(*tables, "--set", "method.solver=condensed", before=broken)[1] == ""
    messages = run(*tables, before=broken, CC="false", XDG_CACHE_HOME=here / "cache")[1]
    assert messages.count("C compiler") == 1


def test_a_taylor_order_below_the_bound_loses_order_and_warns():
    changes = {"method.degree": 3, "method.taylor_order": 0, "output.estimates": False}
    last = cd.study(cd.load("disk", changes), 3)[-1]
    assert last.orders["energy"] == pytest.approx(1.5, abs=0.2)  # δ^(m+1) h^(-1/2)
    assert "below the paper's bound" in last.warnings[0]


@pytest.mark.slow
def test_degree_six():
    changes = {"method.degree": 6, "method.solver": "monolithic", "output.estimates": False}
    last = cd.study(cd.load("ring", changes), 2)[-1]
    assert last.orders["energy"] > 5.5
    assert last.errors["energy"] < 1e-6
