"""Long stages show that they are alive."""

import os
import pty
import subprocess
import sys
import time

import pytest

from app.command import console
from tests.support import environment

# Marks the time within gmsh's own call, and stops the run there.
WATCHED = """
import os, sys, gmsh, app.run, app.command.console
app.command.console.HEARTBEAT = 0.05
mesher = gmsh.model.mesh.generate
def generate(dim):
    if dim < 2:
        return mesher(dim)
    os.write(1, b"<gmsh>")
    mesher(dim)
    os.write(1, b"</gmsh>")
    os._exit(0)
gmsh.model.mesh.generate = generate
app.run.main(["disk", "--set", "mesh.size=0.016"])
"""


def screen_of(command, **variables):
    """All that a command writes to a terminal."""
    master, terminal = pty.openpty()
    process = subprocess.Popen(command, env=environment(**variables), stdout=terminal)
    os.close(terminal)
    shown = b""
    try:
        while chunk := os.read(master, 4096):
            shown += chunk
    except OSError:  # how Linux says that the command has closed the terminal
        pass
    os.close(master)
    assert process.wait() == 0
    return shown.decode()


@pytest.mark.parametrize(
    ("terminal", "sign"), [(None, "still at work"), ("dumb", "still at work"), ("xterm", "0:00:0")]
)
def test_meshing_shows_life_while_gmsh_works(here, terminal, sign):
    command = [sys.executable, "-c", WATCHED]
    if terminal:
        shown = screen_of(command, TERM=terminal)
    else:
        shown = subprocess.check_output(command, env=environment(PYTHONUNBUFFERED=""), text=True)
    assert shown.split("<gmsh>")[1].split("</gmsh>")[0].count(sign) >= 2
    assert shown.count("A larger mesh.size") == 1


@pytest.mark.parametrize(
    ("label", "heartbeat", "quiet"),
    [("solving", 0.01, False), ("meshing", 60, False), ("meshing", 0.01, True)],
)
def test_only_long_meshing_gets_advice(monkeypatch, capsys, label, heartbeat, quiet):
    monkeypatch.setattr(console, "HEARTBEAT", heartbeat)
    with console.Terminal(speaks=True, quiet=quiet).stage(label):
        time.sleep(0.1)
    assert "mesh.size" not in capsys.readouterr().out
