"""What worked with a release goes on working, and gives the same figures.

Each folder here was written by the release that it is named after, and is never edited. Its
figures guard against change; that they are right is for the other tests to show.
"""

import csv
import json
import shutil
from pathlib import Path

import pytest

import curved_darcy as cd
from tests.release.interface import describe
from tests.support import run, summary_in

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.json"))
FIGURES = ("h", "dimension", "cells", "unknowns", "boundaries", "probes", "errors", "orders")
LATER_FIGURES = ("barriers", "permeability", "periodic", "paths", "profiles")  # from 1.1.0 on


def stored(pattern):
    paths = [path for release in RELEASES for path in sorted(release.glob(pattern))]
    assert paths
    return [pytest.param(path, id=f"{path.parents[1].name}-{path.stem}") for path in paths]


def assert_holds(new, old, same, path=""):
    """`new` has all of `old`'s keys and items, and `same` is true of their values."""
    if isinstance(old, dict):
        for key, value in old.items():
            assert key in new, f"{path}.{key} is gone"
            assert_holds(new[key], value, same, f"{path}.{key}")
    elif isinstance(old, list):
        assert len(new) == len(old), path
        for index, value in enumerate(old):
            assert_holds(new[index], value, same, f"{path}.{index}")
    else:
        assert same(new, old), f"{path} is {new!r}, and was {old!r}"


def equal(new, old):
    return new == old


def close(new, old):
    return new == (old if isinstance(old, str) else pytest.approx(old, rel=1e-7, abs=1e-10))


@pytest.fixture(scope="module")
def now():
    return describe()


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def release(request):
    return request.param


@pytest.fixture
def then(release):
    return json.loads((release / "interface.json").read_text())


def test_names_flags_and_examples_stay(now, then):
    for kind in ("names", "examples"):
        assert set(now[kind]) >= set(then[kind])
    for kind in ("flags", "solution"):
        assert_holds(now[kind], then[kind], equal, kind)
    for name, bases in then["exceptions"].items():
        assert set(now["exceptions"][name]) >= set(bases)


def test_arguments_keep_their_names_places_and_defaults(now, then):
    for name, parameters in then["functions"].items():
        current = now["functions"][name]
        assert current[: len(parameters)] == parameters, name
        assert all("default" in added for added in current[len(parameters) :]), name


def test_keys_keep_their_defaults_and_choices(now, then):
    for table, keys in then["tables"].items():
        current = now["tables"][table]
        for key, about in keys.items():
            assert set(current[key].get("choices", [])) >= set(about.get("choices", []))
            if "default" in about:
                assert current[key]["default"] == about["default"], f"{table}.{key}"
        assert all("default" in current[key] for key in current.keys() - keys.keys()), table


@pytest.mark.slow
@pytest.mark.parametrize("path", stored("summaries/*.json"))
def test_a_stored_summary_is_repeated(here, path):
    shutil.copytree(path.parent, "stored")
    run(f"stored/{path.name}", "--out", "again")
    old, new = summary_in("stored", path.name), summary_in("again")
    assert new["format"] >= old["format"]
    assert new.keys() >= old.keys()
    assert new["run"].keys() >= old["run"].keys()
    assert_holds(new["case"], old["case"], lambda a, b: Path(str(a)).name == Path(str(b)).name)
    if "reached" in old:  # the steps to an accuracy may change, but not where they end
        assert new["reached"] == old["reached"]
        after, before = new["levels"][-1], old["levels"][-1]
        for name, bars in before["estimates"]["boundaries"].items():
            for key, bar in bars.items():
                change = after["boundaries"][name][key] - before["boundaries"][name][key]
                assert abs(change) <= bar + after["estimates"]["boundaries"][name][key]
        return
    for after, before in zip(new["levels"], old["levels"], strict=True):
        before.pop("warnings")
        assert_holds(after, before, lambda *_: True)
        assert_holds(after, {key: before[key] for key in FIGURES}, close)
        assert_holds(after, {key: before[key] for key in LATER_FIGURES if key in before}, close)
        assert_holds(after["balance"], before["balance"], close)


@pytest.mark.parametrize("path", stored("cases/*.toml"))
def test_a_stored_case_file_gives_its_figures(path):
    (before,) = summary_in(path.parents[1] / "summaries", f"{path.stem}.json")["levels"]
    solution = cd.solve(cd.load(path))
    for key in ("boundaries", "balance", "probes", "errors"):
        assert_holds(getattr(solution, key), before[key], close, key)


@pytest.mark.slow
def test_output_files_keep_their_names_and_columns(here, release):
    switches = ("--set", "output.fields=true", "--set", "output.plots=true")
    outputs = json.loads((release / "output.json").read_text())
    if "files" in outputs:  # 1.0.0 stored one case's
        outputs = {"site": outputs}
    for case, output in outputs.items():
        run(release / f"cases/{case}.toml", "--levels", 2, "--out", case, *switches)
        assert set(summary_in(case)["files"]) >= set(output["files"])
        for name, columns in output["columns"].items():
            with (here / case / name).open() as file:
                assert next(csv.reader(file))[: len(columns)] == columns


def test_resume_never_mixes_releases(here, release):
    (here / "out").mkdir()
    shutil.copy(release / "summaries/site.json", "out/summary.json")
    _, messages = run(release / "cases/site.toml", "--out", "out", "--resume", status=2)
    assert "the program has changed" in messages


def test_a_later_format_is_refused(here, release):
    summary = summary_in(release / "summaries", "site.json")
    (here / "summary.json").write_text(json.dumps(summary | {"format": 999}))
    with pytest.raises(cd.InputError, match="later release"):
        cd.load("summary.json")
