"""The built wheel works away from the checkout."""

import os
import shutil
import subprocess
import sys

import pytest

import curved_darcy as cd
from tests.support import ROOT, summary_in

PACKAGES = [p.parent.name for p in ROOT.glob("*/__init__.py")]
PACKAGES = sorted(set(PACKAGES) - {"benchmarks", "tests"})


@pytest.mark.slow
def test_the_wheel_runs_the_examples_from_any_folder(here):
    def call(*command, **options):
        return subprocess.run(command, check=True, capture_output=True, text=True, **options).stdout

    ignored = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build")
    shutil.copytree(ROOT, "source", ignore=ignored)
    call(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", "dist", "source")
    (wheel,) = (here / "dist").glob("curved_darcy-*.whl")
    call(
        sys.executable, "-m", "pip", "install", "--no-deps", "--no-index", "--target", "site", wheel
    )

    sources = {p.relative_to(ROOT) for name in PACKAGES for p in (ROOT / name).rglob("*.py")}
    assert [path for path in sources if not (here / "site" / path).exists()] == []
    paths = filter(None, [str(here / "site"), os.environ.get("PYTHONPATH")])
    env = os.environ | {"PYTHONPATH": os.pathsep.join(paths)}
    origins = f"import {', '.join(PACKAGES)}; print({', '.join(PACKAGES)})"
    assert call(sys.executable, "-c", origins, env=env).count(str(here / "site")) == len(PACKAGES)
    listed = call("site/bin/curved-darcy", "--list", env=env)
    assert [line.split()[0] for line in listed.splitlines()] == list(cd.examples())
    call("site/bin/curved-darcy", "elbow", env=env)
    call(sys.executable, "-m", "app.run", "island", env=env)
    assert summary_in("results/elbow")["levels"][0]["boundaries"]["outlet"][
        "outflow"
    ] == pytest.approx(0.6993983)
    assert (here / "results/island/report.html").exists()
    assert (here / "site/curved_darcy/py.typed").exists()

    for name in ("app", "forms", "groundwork", "meshes"):
        (here / f"{name}.py").write_text("raise SystemExit('a module of the user was run')")
    shadowed = env | {"PYTHONPATH": os.pathsep + env["PYTHONPATH"]}
    assert call("site/bin/curved-darcy", "--list", env=shadowed) == listed


@pytest.mark.parametrize("name", PACKAGES)
def test_the_images_take_every_package(name):
    assert f"!{name}\n" in (ROOT / ".dockerignore").read_text()
    assert f"    {name} /opt/curved-darcy/\n" in (ROOT / "docker/curved-darcy.def").read_text()
