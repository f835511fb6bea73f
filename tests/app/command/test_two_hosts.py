"""Runs across two hosts over TCP. A hang there is a race, so they are repeated."""

import math
import signal
import sys

import pytest

from tests.app.command.test_failures import at, contents, kill
from tests.hosts import NoNamespaces, TwoHosts
from tests.support import ANNULUS_FLOW, BARE, ELL_FLOW, ROOT, finish, summary_in
from tests.test_docs import snippets

pytestmark = pytest.mark.slow

COMMAND = (sys.executable, "-m", "app.run")

# Radial flow from radius 0.5 to 2. A particle takes (2² - 0.5²) ln 4 / 2 to cross.
RING = """
domain = "rim - well"
shape.rim = { type = "circle", center = [0, 0], radius = 2 }
shape.well = { type = "circle", center = [0, 0], radius = 0.5 }
boundary = { rim.pressure = 0, well.pressure = 1 }
grid.k = { file = "k.txt", bounds = [[-3, -3], [3, 3]], interpolation = "smooth" }
flow = { permeability = "k", porosity = 1 }
path.out = { from = "well", count = 40 }
mesh.size = 0.2
method = { degree = 3, scheme = "multiplier" }
"""


@pytest.fixture
def hosts(here, tmp_path_factory):
    with TwoHosts(tmp_path_factory.mktemp("hosts")) as pair:
        try:
            pair.connect()
        except (NoNamespaces, FileNotFoundError) as error:
            pytest.skip(f"network namespaces cannot be made here: {error}")
        yield pair


@pytest.fixture
def ring(here):
    (here / "ring.toml").write_text(RING)
    (here / "k.txt").write_text("1 1\n1 1\n")
    return "ring.toml"


def run_on(hosts, *command, ranks=2):
    before = hosts.bytes_received(1)
    output, messages = finish(hosts.start(ranks, *command), seconds=120)
    assert not messages
    assert hosts.bytes_received(1) - before > 100_000  # far more than it takes to start ranks
    return output


def test_the_readmes_command(here, hosts):
    (here / "well.toml").write_text(snippets("toml", [ROOT / "README.md"])[0].values[0])
    for options in ((), BARE, BARE):
        run_on(hosts, *COMMAND, "well.toml", *options)
        summary = summary_in("results/well")
        assert summary["reached"]
        assert summary["levels"][-1]["boundaries"]["aquifer"]["outflow"] == pytest.approx(-1200)
        assert all((here / "results/well" / name).stat().st_size for name in summary["files"])


@pytest.mark.parametrize(
    ("ranks", "solver"), [(2, "condensed"), (4, "multigrid"), (2, "monolithic")]
)
def test_paths_through_a_grid(hosts, ring, ranks, solver):
    options = ("--set", f"method.solver={solver}", "--out", "out", *BARE)
    run_on(hosts, *COMMAND, ring, *options, ranks=ranks)
    level = summary_in("out")["levels"][-1]
    assert level["boundaries"]["rim"]["outflow"] == pytest.approx(ANNULUS_FLOW, rel=1e-5)
    times = [path["time"] for path in level["paths"]["out"]]
    assert times == pytest.approx([3.75 * math.log(4) / 2] * 40, rel=1e-3)


def test_a_script(hosts, ring):
    script = f"import curved_darcy as cd; flows = cd.solve(cd.load('{ring}')).boundaries"
    script += f"; assert abs(flows['rim']['outflow'] / {ANNULUS_FLOW} - 1) < 1e-5"
    for _ in range(2):
        run_on(hosts, sys.executable, "-c", script)


def test_a_script_that_starts_mpi_first_is_told_what_to_do(hosts):
    script = "from mpi4py import MPI; import curved_darcy"
    _, messages = finish(hosts.start(2, sys.executable, "-c", script), seconds=120)
    assert messages.count("Import curved_darcy before mpi4py") == 1


@pytest.mark.parametrize(("victim", "resumed_on"), [(1, 2), (0, 3)])
def test_a_killed_rank_ends_the_job_which_then_resumes(here, hosts, victim, resumed_on):
    options = ("corner", "--out", "out", *BARE)
    run_on(hosts, *COMMAND, *options, "--accuracy", "1e-3")
    earlier = contents(here / "out")

    options += ("--accuracy", "1e-9")
    hook = at("app.study.accuracy.solve_on", kill(signal.SIGKILL), call=3, rank=victim)
    program = f"import curved_darcy\n{hook}\nimport app.run\napp.run.main()"
    job = hosts.start(2, sys.executable, "-c", program, *options)
    job.communicate(timeout=120)
    assert job.returncode != 0
    hosts.wait_until_idle()
    assert earlier.items() < contents(here / "out").items()
    stopped = summary_in("out", "summary.partial.json")["levels"]

    output = run_on(hosts, *COMMAND, *options, "--resume", ranks=resumed_on)
    levels = summary_in("out")["levels"]
    assert "resuming after 1 step" in output
    assert (levels[0], levels[1]["cells"]) == (stopped[0], stopped[1]["cells"])
    assert levels[-1]["boundaries"]["up_top"]["outflow"] == pytest.approx(ELL_FLOW, rel=1e-9)
    assert not any((here / "out/.curved-darcy/meshes").iterdir())
