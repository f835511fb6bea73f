import os
import sys

# The tests already run side by side.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE", "1")  # MPICH then yields when it waits
os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT", "50")

import hypothesis
import pytest

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("seeded")


def pytest_configure(config):
    # mpi-pytest starts its ranks as sys.argv[0] says, which is "-c" in a worker of xdist.
    if hasattr(config, "workerinput"):
        sys.argv[0] = config.workerinput["mainargv"][0]


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Of a test marked like `parallel([1, 3])`, the runs on several ranks are slow.

    Each of their ranks starts a pytest of its own. A test with one count of ranks is left as it is.
    """
    for item in items:
        if hasattr(item, "callspec") and item.callspec.params.get("_nprocs", 1) > 1:
            item.add_marker(pytest.mark.slow)


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty working folder."""
    monkeypatch.chdir(tmp_path)
    return tmp_path
