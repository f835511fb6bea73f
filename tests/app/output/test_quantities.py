"""A kind of figure is stated once, and all that reports figures takes it from there."""

import csv

import numpy as np
import pytest

import curved_darcy as cd
from app.output.tables import result_tables
from app.output.writing import planned_files
from app.results import quantities
from app.results.quantities import BOUNDARIES, Quantity
from tests.support import ANNULUS_FLOW, annulus, ball, square

BARE = {"output.fields": False, "output.plots": False}


def shown(solution, title):
    (table,) = (own for own in result_tables(solution._summary) if own.title == title)
    return {row[0]: dict(zip(table.headings, row, strict=True)) for row in table.rows}


def test_a_new_quantity_gets_a_bar_a_column_and_a_place_in_the_api(here):
    """The example of docs/architecture.md."""
    mean_flux = Quantity(
        section=BOUNDARIES,
        key="mean_flux",
        label="mean flux",
        value=lambda own: own.flow.outflow / own.flow.measure,
        scale=lambda scales: scales.flow,
        load=lambda dual, own, weights: quantities._unit_pressure(
            dual, own, weights / own.flow.measure
        ),
        is_mean=True,
    )
    quantities.QUANTITIES.append(mean_flux)
    try:
        solution = cd.solve(annulus(BARE))
        solution.write("out")
        assert "±" in shown(solution, "Boundaries")["rim"]["mean flux"]
    finally:
        quantities.QUANTITIES.pop()
    error = abs(solution.boundaries["rim"]["mean_flux"] - ANNULUS_FLOW / (4 * np.pi))
    assert error < solution.estimates["boundaries"]["rim"]["mean_flux"] < 1e-4
    with (here / "out/boundaries.csv").open() as file:
        assert next(csv.reader(file))[-3:] == ["leaving", "mean_flux", "mean_flux_bar"]


def test_a_given_value_is_shown_as_given_once_the_result_agrees():
    changes = {"boundary.well": {"rate": 1200}, "boundary.rim.pressure": 0.1}
    rows = shown(cd.solve(annulus(changes)), "Boundaries")
    assert (rows["well"]["outflow"], rows["rim"]["mean pressure"]) == ("1200", "0.1")
    assert "±" in rows["well"]["mean pressure"]


@pytest.mark.parametrize(("scheme", "as_given"), [("multiplier", True), ("penalty", False)])
def test_a_closed_wall_that_leaks_shows_its_leak(scheme, as_given):
    hole = {"domain": "cell - hole", "shape.hole": ball([0.4, 0.3], 0.2), "method.scheme": scheme}
    rows = shown(cd.solve(square(hole)), "Boundaries")
    assert (rows["cell_bottom"]["outflow"] == "0") == as_given


def test_a_users_permeability_table_is_found_before_the_solve(here):
    case = cd.load("cylinders", BARE | {"periodic.cell": "cell", "boundary": {}})
    assert "permeability.csv" in planned_files(case, 1)
    solution = cd.solve(case.replace({"method": {}, "mesh": {}}))
    solution.write("out")
    assert {file.name for file in (here / "out").glob("[!.]*")} <= set(planned_files(case, 1))
