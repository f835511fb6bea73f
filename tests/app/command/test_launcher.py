"""Launchers, interactive Slurm shells and user namespaces. Slurm is played by its variables."""

import os
import pty
import shlex
import subprocess
import sys

from mpi4py import MPI

import pytest

from app.command import launcher
from groundwork.errors import DarcyError
from tests.support import BARE, environment

# What Slurm 22.05 gives the first task of `srun -n 8`, and what --pty and --mpi=pmi2 add.
STEP = {"SLURM_STEP_NUM_TASKS": "8", "SLURM_PROCID": "0", "SLURM_TASK_PID": "1"}
SHELL = STEP | {"SLURM_PTY_PORT": "40000"}
PMI2 = {"PMI_SIZE": "8", "PMI_RANK": "0", "PMI_FD": "99"}


def check_alone(monkeypatch, variables):
    for name, value in variables.items():
        monkeypatch.setenv(name, value or str(os.getpid()))
    launcher.refuse_foreign_launcher(MPI.COMM_SELF)


@pytest.mark.parametrize(
    "variables",
    [
        SHELL,
        SHELL | PMI2,
        STEP | {"PMI_SIZE": "1", "MPI_LOCALNRANKS": "1"},
        STEP | {"OMPI_COMM_WORLD_SIZE": "1"},
    ],
    ids=["shell", "pmi2 shell", "one rank of MPICH", "one rank of Open MPI"],
)
def test_one_process_within_a_larger_step_may_run(monkeypatch, variables):
    check_alone(monkeypatch, variables)


@pytest.mark.parametrize(
    ("variables", "blamed"),
    [
        (STEP, "SLURM_STEP_NUM_TASKS"),
        (STEP | PMI2, "PMI_SIZE"),
        (SHELL | {"SLURM_TASK_PID": None}, "SLURM_STEP_NUM_TASKS"),  # this process is the task
        (SHELL | {"SLURM_PROCID": "3"}, "SLURM_STEP_NUM_TASKS"),
        (SHELL | {"OMPI_COMM_WORLD_SIZE": "8"}, "OMPI_COMM_WORLD_SIZE"),
        (SHELL | PMI2 | {"MPI_LOCALNRANKS": "8"}, "PMI_SIZE"),
        (SHELL | {"PMI_SIZE": "4"}, "PMI_SIZE"),
    ],
)
def test_a_mismatch_is_refused_even_from_a_shell(monkeypatch, variables, blamed):
    with pytest.raises(DarcyError, match=f"each rank would run alone.*unset {blamed}"):
        check_alone(monkeypatch, variables)


def in_a_terminal(shell_options, code, variables):
    """What Python prints when bash, as the leader of a terminal's session, runs it."""
    master, terminal = pty.openpty()
    command = f"{shlex.join([sys.executable, *code])} >log 2>&1; true"
    try:
        subprocess.run(
            ["setsid", "--ctty", "--wait", "bash", "--norc", *shell_options, "-c", command],
            env=environment(**variables),
            stdin=terminal,
            stdout=terminal,
            stderr=terminal,
            timeout=120,
            check=True,
        )
    finally:
        os.close(terminal)
        os.close(master)
    with open("log") as log:
        return log.read()


@pytest.mark.parametrize(
    "code",
    [
        ["-m", "app.run", "disk", *BARE],
        ["-c", "import curved_darcy as cd; print(cd.solve(cd.load('disk')))"],
    ],
    ids=["command", "Python"],
)
def test_a_command_at_a_steps_prompt_does_not_wait_for_the_other_tasks(here, code):
    assert "1 rank" in in_a_terminal(["-i"], code, STEP | PMI2)


@pytest.mark.parametrize(
    ("shell_options", "more"),
    [([], {}), (["-i"], {"MPI_UNIVERSE_SIZE": "8"})],
    ids=["a script round a rank", "mpirun at the prompt"],
)
def test_a_real_rank_on_a_terminal_keeps_its_launcher(here, shell_options, more):
    code = "import os, app.command.launcher as l; l.prepare_for_mpi(); print(os.getenv('PMI_FD'))"
    assert in_a_terminal(shell_options, ["-c", code], SHELL | PMI2 | more) == "99\n"


@pytest.mark.slow
def test_ranks_in_user_namespaces_of_their_own_work_together(here):
    """This is how unprivileged Apptainer starts them."""
    apart = ["unshare", "--user", "--map-current-user"]
    if subprocess.run([*apart, "true"], capture_output=True).returncode:
        pytest.skip("user namespaces are not allowed here")
    command = ["mpirun", "-n", "2", *apart, sys.executable, "-m", "app.run", "disk", *BARE]
    result = subprocess.run(command, env=environment(), capture_output=True, text=True, timeout=120)
    assert result.returncode == 0, result.stderr
    assert "2 ranks" in result.stdout


@pytest.mark.parametrize(
    ("user_map", "chosen", "expected"),
    [("0 0 4294967295", None, None), ("1000 1000 1", None, "0"), ("1000 1000 1", "1", "1")],
)
def test_cross_memory_attach_is_given_up_only_in_a_namespace(
    monkeypatch, user_map, chosen, expected
):
    name = "MPIR_CVAR_CH4_CMA_ENABLE"
    with monkeypatch.context() as patch:
        patch.setattr(os, "environ", variables := {name: chosen} if chosen else {})
        patch.setattr(launcher.Path, "read_text", lambda _: user_map)
        launcher.prepare_for_mpi()
    assert variables.get(name) == expected
