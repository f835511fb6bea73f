"""Other builds of DOLFINx, a user's files in the working folder, and the Apptainer image."""

import os
import re
import subprocess
import sys

import pytest

from app import __version__
from app.requirements import unsuitable_dolfinx, untested_dolfinx
from tests.support import BARE, ROOT, environment, run, slow

COMPLEX = "import mpi4py.MPI, dolfinx, numpy; dolfinx.default_scalar_type = numpy.complex128"
NEWER = "import mpi4py.MPI, dolfinx; dolfinx.__version__ = '0.12.0.dev0'"

# Finds the checkout only after the whole path, as an editable install does.
EDITABLE = f"""
import sys
from importlib.machinery import PathFinder
class Editable:
    def find_spec(name, path, target=None):
        *parents, _ = name.split(".")
        if name.split(".")[0] in ("app", "curved_darcy", "forms", "groundwork", "meshes"):
            return PathFinder.find_spec(name, ["/".join([{str(ROOT)!r}, *parents])])
sys.meta_path.insert(sys.meta_path.index(PathFinder) + 1, Editable)
"""


def python(*arguments, **variables):
    return subprocess.run(
        [sys.executable, *arguments], env=environment(**variables), capture_output=True, text=True
    )


@pytest.fixture
def editable(tmp_path_factory):
    """A PYTHONPATH that holds an editable install, and ends in a colon."""
    (site := tmp_path_factory.mktemp("site") / "sitecustomize.py").write_text(EDITABLE)
    inherited = os.environ.get("PYTHONPATH", "").split(":")
    return ":".join([str(site.parent), *(p for p in inherited if p != str(ROOT)), ""])


@pytest.mark.slow
def test_the_command_refuses_complex_petsc_once(here):
    _, messages = run("disk", status=1, ranks=2, before=COMPLEX)
    assert messages.count("computes in complex128") == messages.count("dolfinx-real-mode") == 1
    assert __version__ in run("--version", before=COMPLEX)[0]


def test_the_import_refuses_complex_petsc():
    messages = python("-c", f"{COMPLEX}; import curved_darcy").stderr
    assert "ImportError: This DOLFINx's PETSc computes in complex128" in messages


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("default_scalar_type", "float32", "computes in float32"),
        ("__version__", "0.10.0.post4", "has DOLFINx 0.10.0"),
        ("__version__", "0.9.0", "has DOLFINx 0.9.0"),
    ],
)
def test_other_unsuitable_builds_are_named(monkeypatch, name, value, words):
    monkeypatch.setattr(f"dolfinx.{name}", value)
    assert words in unsuitable_dolfinx()


@pytest.mark.parametrize(
    ("version", "warns"),
    [("0.11.0", False), ("0.11.7.post1", False), ("0.12.0.dev0", True), ("1.0.0", True)],
)
def test_only_a_later_release_of_dolfinx_gets_a_warning(monkeypatch, version, warns):
    monkeypatch.setattr("dolfinx.__version__", version)
    assert unsuitable_dolfinx() is None
    assert (untested_dolfinx() is not None) == warns


@pytest.mark.slow
def test_the_command_warns_once_of_a_newer_dolfinx_and_solves(here):
    _, messages = run("disk", "--quiet", *BARE, ranks=2, before=NEWER)
    assert messages.count("warning: This Python has DOLFINx 0.12.0.dev0") == 1
    assert (here / "results/disk/summary.json").exists()


def test_the_import_warns_once_of_a_newer_dolfinx():
    command = ["mpirun", "-n", "2", sys.executable, "-c", f"{NEWER}; import curved_darcy"]
    result = subprocess.run(command, env=environment(), capture_output=True, text=True, check=True)
    assert result.stderr.count("RuntimeWarning: This Python has DOLFINx 0.12.0.dev0") == 1


@pytest.mark.parametrize("pattern", ["{}.py", slow("{}/__init__.py")])
def test_the_command_passes_over_a_users_modules(here, editable, pattern):
    for name in ("forms", "groundwork", "meshes", "gmsh", "rich"):
        (file := here / pattern.format(name)).parent.mkdir(exist_ok=True)
        file.write_text("raise SystemExit('a module of the user was run')")
    (here / "app").mkdir()
    result = python("-m", "app.run", "disk", *BARE, PYTHONPATH=editable)
    assert result.returncode == 0, result.stderr
    assert (here / "results/disk/summary.json").exists()


def test_the_import_passes_over_plain_folders(here, editable):
    for name in ("app", "forms", "groundwork", "meshes"):
        (here / name).mkdir()
    result = python("-c", "import curved_darcy, meshes; print(meshes)", PYTHONPATH=editable)
    assert str(ROOT / "meshes") in result.stdout, result.stderr


@pytest.mark.parametrize("file", ["app.py", "groundwork.py", "meshes/__init__.py"])
def test_the_import_names_a_users_module(here, editable, file):
    (here / file).parent.mkdir(exist_ok=True)
    (here / file).touch()
    messages = python("-c", "import curved_darcy", PYTHONPATH=editable).stderr
    assert f"{here / file} shadows it" in messages


def test_the_apptainer_image_hides_no_cache_of_the_hosts():
    """Apptainer runs this section, and passes on only the host's variables that it leaves unset."""
    definition = (ROOT / "docker/curved-darcy.def").read_text()
    section = re.search(r"^%environment\n(.*?)^%", definition, re.S | re.M)[1]
    base = {"PYTHONPATH": "/dolfinx:/gmsh:", "PATH": os.defpath}
    listed = subprocess.check_output(["sh", "-ec", f"{section}\nenv"], env=base, text=True)
    image = dict(line.split("=", 1) for line in listed.splitlines())
    assert not image.keys() & {"XDG_CACHE_HOME", "MPLCONFIGDIR"}
    assert image["PYTHONPATH"] == "/dolfinx:/gmsh"
    assert image["MPIR_CVAR_CH4_CMA_ENABLE"] == "0"
