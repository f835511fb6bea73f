import subprocess
import sys

import pytest

import curved_darcy as cd
from tests.support import BARE, ROOT, environment, run, slow, summary_in


def test_with_no_case_it_studies_the_ring(here):
    output, messages = run()
    assert (messages, output.count("Errors"), output.count(" s\n")) == ("", 1, 13)
    assert "\x1b" not in output
    levels = summary_in("results/ring")["levels"]
    assert {level["solver"]["name"] for level in levels} == {"monolithic"}
    assert [level["h"] for level in levels] == [1 / 8, 1 / 16, 1 / 32]
    assert levels[-1]["errors"]["energy"] == pytest.approx(0.105, rel=0.4)  # the paper's Table 4
    assert f"{levels[-1]['errors']['energy']:.2e}" in output


@pytest.mark.parametrize(
    ("arguments", "solver"),
    [
        slow(["--set", "method.solver=auto"], "condensed"),
        (["ring"], "condensed"),
        slow([], "monolithic"),
    ],
)
def test_only_the_plain_command_takes_the_forms_unasked(here, arguments, solver):
    run(*arguments, "--levels", 1, *BARE)
    assert summary_in("results/ring")["levels"][0]["solver"]["name"] == solver


@pytest.mark.parametrize("compiler", [slow("false"), "no-such-compiler"])
def test_without_a_compiler_the_plain_command_says_so(here, compiler):
    _, messages = run("--levels", 1, *BARE, ranks=2, CC=compiler, XDG_CACHE_HOME=here / "cache")
    assert messages.count("C compiler") == 1
    assert summary_in("results/ring")["levels"][0]["solver"]["name"] == "condensed"


def test_an_example_is_listed_copied_and_repeated_from_its_summary(here):
    assert "island" in run("--list")[0]
    run("--copy", "island")
    assert "exists already" in run("--copy", "island", status=2)[1]
    assert run("island.toml", "--levels", 2, "--set", "flow.source=1e-3", "--quiet", *BARE) == (
        "",
        "",
    )
    run("results/island/summary.json", "--out", "again")
    first, again = summary_in("results/island"), summary_in("again")
    assert again["case"] == first["case"]
    assert [level["boundaries"] for level in again["levels"]] == [
        level["boundaries"] for level in first["levels"]
    ]
    with open("island.csv", "a") as file:
        file.write("431925,6211990\n")
    assert "island.csv has changed" in run("results/island/summary.json", status=2)[1]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_case_files_saved_on_windows(here, encoding):
    text = (
        (ROOT / "app/examples/well.toml")
        .read_text()
        .replace("A pumped well", "Forage près d’Arles")
    )
    (here / "case.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert cd.load("case.toml") == cd.load(
        "well", {"title": "Forage près d’Arles in an aquifer, in SI units"}
    )


def test_a_syntax_error_names_its_line(here):
    (here / "case.toml").write_text('domain = "a"\n[mesh]\nsize = 1/8\n')
    with pytest.raises(cd.InputError, match=r"case\.toml.*line 3.*size = 1/8"):
        cd.load("case.toml")


@pytest.mark.parametrize(
    ("arguments", "message", "ranks"),
    [
        (["wel"], "Did you mean 'well'", 1),
        slow(["--level", "2"], "Did you mean '--levels'", 3),
        (["well", "--set", "mesh.size"], "KEY=VALUE", 1),
        slow(["well", "--levels", "12"], "mesh.max_cells", 3),
        slow(["well", "--set", "shape.well.radius=900"], "empty", 3),
        (["well", "--set", "flow.source=sqrt(x+490)"], "flow.source is not finite", 3),
    ],
)
def test_bad_input_gets_one_message_and_status_2(here, arguments, message, ranks):
    _, messages = run(*arguments, status=2, ranks=ranks)
    assert message in messages
    assert messages.count("\n") == 1
    assert not list(here.iterdir())


def test_without_dolfinx_it_says_how_to_get_it():
    result = subprocess.run(
        [sys.executable, "-S", "-m", "app.run"],
        env=environment(PYTHONPATH=ROOT),
        capture_output=True,
        text=True,
    )
    assert result.returncode == 1
    assert "make setup" in result.stderr


def test_a_launcher_of_another_mpi_is_noticed(here):
    assert "each rank would run alone" in run(status=1, OMPI_COMM_WORLD_SIZE=4)[1]


def test_one_thread_a_rank_unless_told_otherwise(here):
    report = "import atexit, os; atexit.register(lambda: print(os.environ['OPENBLAS_NUM_THREADS']))"
    forget = (
        "import os; [os.environ.pop(n) for n in list(os.environ) if n.endswith('_NUM_THREADS')]"
    )
    assert run("--list", "--quiet", before=f"{forget}\n{report}")[0] == "1\n"
    assert (
        run("--list", "--quiet", before=f"{forget}\nos.environ['OMP_NUM_THREADS'] = '2'\n{report}")[
            0
        ]
        == "2\n"
    )
