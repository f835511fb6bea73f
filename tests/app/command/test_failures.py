"""Each failure is caused for real, at a chosen moment, and must lose nothing."""

import shutil
import signal
import time

import pytest

from tests.support import BARE, finish, run, slow, start, summary_in

SMALL = ("disk", "--out", "out", "--set", "output.plots=false", "--quiet")
MONOLITHIC = ("disk", "--set", "method.solver=monolithic", "--set", "method.degree=1", *BARE)


def at(target, action, call=1, rank=0):
    """Code that makes one rank do something when a function is called for the n-th time."""
    module, name = target.rsplit(".", 1)
    return f"""
import itertools, os, pathlib, signal, time
from mpi4py import MPI
import {module.removesuffix(".Path")}
def hook(*args, original={target}, calls=itertools.count(1), **options):
    if next(calls) == {call} and MPI.COMM_WORLD.rank in {[rank] if isinstance(rank, int) else rank}:
        {action}
    return original(*args, **options)
setattr({module}, "{name}", hook)
"""


def kill(number):
    return f"os.kill(os.getpid(), {int(number)})"


def contents(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.glob("[!.]*") if p.is_file()} | {
        p.relative_to(folder): p.read_bytes() for p in folder.glob("fields/*")
    }


@pytest.fixture(scope="module")
def finished_run(tmp_path_factory):
    run(*SMALL, "--out", folder := tmp_path_factory.mktemp("earlier") / "out")
    return folder


@pytest.fixture
def earlier(here, finished_run):
    """The files of an earlier run, and one of the user's own."""
    shutil.copytree(finished_run, here / "out")
    (here / "out/notes.txt").write_text("mine")
    return contents(here / "out")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("target", "rank"),
    [
        ("app.solvers.hybrid.plain_cells.split_constant", 1),
        ("app.study.preparation.discretize", [1, 2]),
    ],
)
def test_an_exception_on_some_ranks_ends_the_job(here, target, rank):
    process = start(*SMALL, ranks=3, before=at(target, "raise KeyError('lost')", rank=rank))
    _, messages = finish(process, status=1, seconds=90)
    assert messages.count("error on rank 1: KeyError: 'lost'") == messages.count("lost") == 1
    assert not (here / "out/summary.json").exists()


@pytest.mark.parametrize("number", [slow(signal.SIGTERM), signal.SIGKILL])
def test_a_kill_while_writing_leaves_the_earlier_results(here, earlier, number):
    changed = (*SMALL, "--set", "method.degree=1")
    run(*changed, status=-number, before=at("app.output.folder._sync", kill(number)))
    assert contents(here / "out") == earlier
    run(*changed)
    assert summary_in("out")["case"]["method"]["degree"] == 1
    assert (here / "out/notes.txt").read_text() == "mine"


@pytest.mark.slow
def test_a_kill_among_the_last_renames_is_made_good(here, earlier):
    hook = at("pathlib.Path.replace", kill(signal.SIGKILL), call=5)
    run(*SMALL, "--set", "method.degree=1", status=-signal.SIGKILL, before=hook)
    assert not (here / "out/summary.json").exists()  # so the mixture does not pass for a result
    run(*SMALL, "--check")
    assert summary_in("out")["case"]["method"]["degree"] == 1
    assert contents(here / "out").keys() > earlier.keys()


@pytest.mark.parametrize("ranks", [1, slow(3)])
def test_a_full_disk_leaves_the_earlier_results(here, earlier, ranks):
    """The last rank's piece of the fields goes to the device that is always full."""
    fill = (
        "(args[0] / 'fields').mkdir(exist_ok=True); "
        f"(args[0] / 'fields/piece-{ranks - 1:04d}.vtu').symlink_to('/dev/full')"
    )
    hook = at("app.output.writing.write_fields", fill, rank=ranks - 1)
    _, messages = run(*SMALL, status=1, ranks=ranks, before=hook)
    assert messages.count("No space left on device") == 1
    assert contents(here / "out") == earlier


@pytest.mark.slow
def test_each_rank_syncs_its_own_file(here, earlier):
    hook = at("os.fsync", "raise OSError(5, os.readlink(f'/proc/self/fd/{args[0]}'))", rank=1)
    assert "piece-0001.vtu" in run(*SMALL, status=1, ranks=2, before=hook)[1]
    assert contents(here / "out") == earlier


@pytest.mark.slow
def test_a_signal_to_another_rank_waits_for_the_last_renames(here, earlier):
    pids = "import os; from mpi4py import MPI; pids = MPI.COMM_WORLD.allgather(os.getpid())"
    hook = at("pathlib.Path.replace", "os.kill(pids[1], signal.SIGTERM); time.sleep(1)", call=5)
    process = start(*SMALL, "--set", "method.degree=1", ranks=2, before=pids + hook)
    process.communicate(timeout=240)
    assert process.returncode != 0
    assert summary_in("out")["case"]["method"]["degree"] == 1


def test_a_stopped_study_keeps_its_levels_and_resumes(here, earlier):
    study = (*SMALL[:-1], "--levels", 3)
    run(
        *study,
        status=-signal.SIGTERM,
        before=at("app.study.levels.solve_on", kill(signal.SIGTERM), call=3),
    )
    partial = summary_in("out", "summary.partial.json")
    assert (partial["complete"], len(partial["levels"])) == (False, 2)
    assert contents(here / "out").items() > earlier.items()
    assert "has changed" in run(*study, "--resume", "--set", "flow.viscosity=2", status=2)[1]

    output, _ = run(*SMALL[:-1], "--resume", ranks=2)
    summary = summary_in("out")
    assert (output.count("solving"), summary["complete"]) == (1, True)
    assert summary["levels"][:2] == partial["levels"]
    assert summary["levels"][2]["orders"]["energy"] == pytest.approx(2.18, abs=0.15)  # Table 2
    assert not (here / "out/summary.partial.json").exists()
    assert "solving" not in run(*study, "--resume")[0]


def test_a_folder_that_cannot_be_written_is_found_before_the_solve(here):
    (here / "file").write_text("")
    output, messages = run("disk", "--out", "file/out", status=2)
    assert "cannot be written" in messages
    assert "meshing" not in output


def test_a_run_replaces_only_its_own_files(here, earlier):
    (here / "out/speed.png").write_text("mine too")
    assert "speed.png is in the way" in run("disk", "--out", "out", status=2)[1]
    run(*SMALL, *BARE)
    names = {str(path) for path in contents(here / "out")}
    assert names >= {"speed.png", "notes.txt"}
    assert not any(name.startswith("fields") for name in names)  # they were another run's


def test_a_second_job_on_the_folder_is_refused(here):
    wait = "open('started', 'w').close()\n        while not os.path.exists('go'): time.sleep(0.1)"
    first = start(*SMALL, before=at("app.study.levels.solve_on", wait))
    while not (here / "started").exists() and first.poll() is None:
        time.sleep(0.1)
    try:
        assert "Another run is writing" in run(*SMALL, status=2)[1]
    finally:
        (here / "go").touch()
    finish(first)
    assert summary_in("out")["complete"]


@pytest.mark.slow
def test_a_kill_while_compiling_blocks_nobody(here):
    """After the kill, three jobs start together on the still empty cache."""
    places = {"XDG_CACHE_HOME": here / "cache", "TMPDIR": here}
    hook = at("ffcx.compiler.compile_ufl_objects", kill(signal.SIGKILL))
    run(*MONOLITHIC, status=-signal.SIGKILL, before=hook, **places)
    for job in [start(*MONOLITHIC, "--out", name, **places) for name in "abc"]:
        finish(job)
    errors = [summary_in(name)["levels"][0]["errors"]["energy"] for name in "abc"]
    assert errors == pytest.approx([0.384] * 3, rel=0.4)  # the paper's Table 2


@pytest.mark.slow
def test_a_precompiled_cache_serves_read_only_and_from_one_node(here):
    run("well", "--precompile", "--set", "method.degree=1", XDG_CACHE_HOME=here / "cache")
    before = contents(folder := here / "cache/fenics/curved-darcy")
    apart = (
        "import os\nfrom mpi4py import MPI\nos.access = lambda p, m: 'cache' not in str(p)\n"
        "if MPI.COMM_WORLD.rank: os.environ['XDG_CACHE_HOME'] = '/dev/null/nowhere'"
    )
    settings = ("--set", "method.solver=monolithic", "--set", "method.degree=1", *BARE)
    for example in ("well", "lens"):
        run(example, *settings, ranks=2, before=apart, XDG_CACHE_HOME=here / "cache", CC="false")
    run("well", *settings, XDG_CACHE_HOME=here / "own", CURVED_DARCY_FORMS=folder, CC="false")
    assert contents(folder) == before


@pytest.mark.slow
def test_a_cache_that_cannot_be_written_is_done_without(here):
    run(*MONOLITHIC, XDG_CACHE_HOME="/dev/null/nowhere")
    assert summary_in("results/disk")["levels"][0]["solver"]["name"] == "monolithic"
    assert (
        "cannot be written" in run("--precompile", status=1, XDG_CACHE_HOME="/dev/null/nowhere")[1]
    )
