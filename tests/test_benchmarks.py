"""The benchmarks' arithmetic, on made-up figures. Nothing is timed here."""

import shutil
import subprocess
from collections import defaultdict
from pathlib import Path

import pytest

from benchmarks.pages import DOCS
from benchmarks.run import PAGE, TIMINGS, publish, timings
from benchmarks.runs import Rival, Run, medians
from benchmarks.targets import GROUPS, Target, chosen, figure, scorecard, whole


def test_a_target_takes_the_faster_rival_and_is_missed_by_any_one_value():
    slow, fast, ours = *Rival(1).with_each_solver(), Run(1)
    results = {slow: {"whole": 9, "memory": 1}, fast: {"whole": 6, "memory": 4}, ours: {"whole": 2}}
    speed = whole(slow, fast) / whole(ours)
    assert Target("speed", [speed], least=3).row(results) == ["speed", "≥ 3", "3", "met"]
    assert Target("speed", [speed, whole(ours)], least=3).row(results)[3] == "MISSED"
    assert Target("speed", [speed, whole(ours)], most=2).row(results)[3] == "MISSED"
    assert figure("memory", slow, fast, by="whole").of(results) == 4


@pytest.fixture
def page(tmp_path, monkeypatch):
    """A copy of the manual's page, which the benchmarks then write to."""
    monkeypatch.setattr("benchmarks.pages.DOCS", tmp_path)
    return Path(shutil.copy(DOCS / PAGE, tmp_path))


def made_up(runs):
    return {run: defaultdict(lambda: 1.0) for run in runs}


def test_the_targets_runs_and_the_timings_are_all_that_the_tables_need():
    targets = chosen(list(GROUPS))
    results = made_up(run for target in targets for run in target.runs)
    assert "not measured" not in scorecard(targets, results)
    assert "NGSolve, continuous" in timings(made_up(TIMINGS))


def test_targets_are_chosen_by_group_or_by_words():
    first, *rest = chosen(["log-normal", "whole"])
    assert "log-normal" in first.measure
    assert len(rest) == len(GROUPS["whole"]) - 1
    with pytest.raises(ValueError, match="'hole-in-one' is no group"):
        chosen(["hole-in-one"])


def test_a_partial_run_rewrites_only_its_own_rows(page):
    (target,), before = chosen(["log-normal"]), page.read_text().splitlines()
    results = made_up(target.runs)
    results[target.runs[0]]["whole"] = 77
    publish(results)
    changed = [b for a, b in zip(before, page.read_text().splitlines(), strict=True) if a != b]
    assert changed == [f"| {target.measure} | 77 (timed once) |"]
    assert scorecard(GROUPS["whole"], results).count("not measured") == len(GROUPS["whole"]) - 1


def test_a_failed_run_costs_only_its_own_figures(monkeypatch):
    def measure(run):
        if run.degree == 1:
            raise subprocess.CalledProcessError(1, "a run")
        return {"whole": run.degree}

    monkeypatch.setattr(Run, "measure", measure)
    assert medians([Run(1), Run(2), Run(2)], repeats=3) == {Run(2): {"whole": 2, "timed": 3}}
    assert medians([Run(2)], repeats=3, seconds=-1) == {}
