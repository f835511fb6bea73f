"""When libfabric replaces UCX. Launchers and sites are played by their variables."""

import os
import subprocess
import sys

from mpi4py import MPI

import pytest

from app.command import network
from tests.support import environment

HYDRA = {"PMI_SIZE": "8", "MPI_LOCALNRANKS": "4"}
SRUN = {"PMI_SIZE": "8", "SLURM_STEP_NUM_NODES": "2"}


def changes(monkeypatch, variables, wheel=True, fast=False):
    with monkeypatch.context() as patch:
        patch.setattr(os, "environ", after := dict(variables))
        patch.delitem(sys.modules, "mpi4py.MPI")
        patch.setattr(network, "uses_mpich_wheel", lambda: wheel)
        patch.setattr(network, "has_fast_network", lambda: fast)
        network.choose_network()
    return dict(after.items() - variables.items())


@pytest.mark.parametrize("variables", [HYDRA, SRUN, HYDRA | {"UCX_TLS": "tcp,sm,self"}])
def test_several_nodes_over_tcp_take_libfabric(monkeypatch, variables):
    assert changes(monkeypatch, variables) == {"MPIR_CVAR_CH4_NETMOD": "ofi", "FI_PROVIDER": "tcp"}
    assert not changes(monkeypatch, variables, wheel=False)
    assert not changes(monkeypatch, variables, fast=True)


@pytest.mark.parametrize(
    "variables",
    [
        {},
        HYDRA | {"MPI_LOCALNRANKS": "8"},
        SRUN | {"SLURM_STEP_NUM_NODES": "1"},
        SRUN | {"MPI_LOCALNRANKS": "8"},  # mpirun on one node of a step
        HYDRA | {"MPIR_CVAR_CH4_NETMOD": "ucx"},
        HYDRA | {"MPICH_CH4_NETMOD": "ofi"},
        HYDRA | {"FI_PROVIDER": "verbs"},
        HYDRA | {"UCX_TLS": "rc,sm"},
        HYDRA | {"UCX_NET_DEVICES": "eth1"},
    ],
)
def test_one_node_and_a_users_choice_are_left_alone(monkeypatch, variables):
    assert not changes(monkeypatch, variables)


@pytest.mark.parametrize(
    ("state", "device", "fast"),
    [("4: ACTIVE", "uverbs0", True), ("1: DOWN", "uverbs0", False), ("4: ACTIVE", "other", False)],
)
def test_a_fast_network_is_up_and_within_reach(tmp_path, state, device, fast):
    assert not network.has_fast_network(tmp_path)
    for name in ("sys/class/infiniband/mlx5_0/ports/1/state", f"dev/infiniband/{device}"):
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_text(f"{state}\n")
    assert network.has_fast_network(tmp_path) == fast


def test_the_wheel_is_recognised_without_starting_mpi():
    code = "import sys, app.command.network as n"
    code += "; print(n.uses_mpich_wheel(), 'mpi4py.MPI' in sys.modules)"
    output = subprocess.check_output([sys.executable, "-c", code], env=environment(), text=True)
    wheel = "--with-device=ch4:ucx,ofi --with-pm=hydra:gforker" in MPI.Get_library_version()
    assert output == f"{wheel} False\n"
