"""The benchmarks' arithmetic, on made-up figures. Nothing is timed here."""

from benchmarks.pages import DOCS
from benchmarks.run import PAGE, plan, timings
from benchmarks.runs import Rival, Run
from benchmarks.targets import PUBLISHED, TARGETS, Target, figure, measurements, scorecard, whole


def test_a_target_takes_the_faster_rival_and_is_missed_by_any_one_value():
    slow, fast, ours = *Rival(1).with_each_solver(), Run(1)
    results = {slow: {"whole": 9, "memory": 1}, fast: {"whole": 6, "memory": 4}, ours: {"whole": 2}}
    speed = whole(slow, fast) / whole(ours)
    assert Target("speed", [speed], least=3).row(results) == ["speed", "≥ 3", "3", "met"]
    assert Target("speed", [speed, whole(ours)], least=3).row(results)[3] == "MISSED"
    assert Target("speed", [speed, whole(ours)], most=2).row(results)[3] == "MISSED"
    assert figure("memory", slow, fast, by="whole").of(results) == 4


def test_the_plan_has_every_run_that_the_tables_need():
    keys = [
        "whole",
        "solve",
        "cells",
        "error",
        "memory",
        "iterations",
        "evaluate",
        "estimate",
        "paths",
    ]
    results = {run: dict.fromkeys([*keys, "first rank's memory"], 1.0) for run in plan()}
    assert len(scorecard(TARGETS, results).splitlines()) == 2 + len(TARGETS)
    assert "NGSolve, continuous" in timings(results)


def test_the_manual_gets_the_values_without_the_targets():
    target = Target("seconds", [whole(Run(1)), whole(Run(2))], most=1)
    results = {Run(1): {"whole": 0.5}, Run(2): {"whole": 2}}
    assert measurements([target], results).splitlines()[-1] == "| seconds | 0.5, 2 |"


def test_the_page_has_a_place_for_each_table():
    page = (DOCS / PAGE).read_text()
    assert [name for name in PUBLISHED if f"<!-- {name} -->" not in page] == []
