"""Two hosts on this machine: network namespaces, joined by a virtual Ethernet cable.

Each has its own name, shared memory, temporary folder and cache. The namespaces have no names
and no way out, and vanish with their last process.
"""

import contextlib
import os
import shlex
import signal
import subprocess
import time
from pathlib import Path

from tests.support import environment

ADDRESSES = ("192.0.2.1", "192.0.2.2")  # reserved for examples
_ROOT = os.geteuid() == 0  # any other user needs a user namespace too

# Sets a host up, and keeps it until the test closes its input, or dies.
_HOST = """
hostname "$1"
mount -t sysfs none /sys
for folder in /dev/shm /dev/infiniband "$2"; do
    if [ -d "$folder" ]; then mount -t tmpfs none "$folder"; fi
done
ip link set lo up
echo ready
exec cat
"""


class NoNamespaces(Exception):
    """This user, kernel or container cannot make them."""


class TwoHosts(contextlib.ExitStack):
    def __init__(self, folder):
        super().__init__()
        self._local, self._shell, self._holders = folder / "local", folder / "remote-shell", []
        self._path = f"{environment()['PATH']}:/usr/sbin:/sbin"

    def connect(self):
        self._local.mkdir()
        self._add_host("first", ["unshare", *([] if _ROOT else ["--user", "--map-root-user"])])
        self._add_host("second", [*self._on(0), "unshare"])
        self._ip(0, f"link add cable type veth peer name cable netns {self._holders[1].pid}")
        for host, address in enumerate(ADDRESSES):
            self._ip(host, f"address add {address}/24 dev cable")
            self._ip(host, "link set cable up")
        # mpirun starts the ranks of its own host by itself, and the others through this.
        self._shell.write_text(
            f'#!/bin/sh\nwhile [ "$1" != {ADDRESSES[1]} ]; do shift; done\nshift\n'
            f'exec {shlex.join(self._on(1, from_outside=False))} sh -c "$*"\n'
        )
        self._shell.chmod(0o755)
        self._wait(
            lambda: all("up" in self._read(h, "sys/class/net/cable/operstate") for h in (0, 1))
        )

    def start(self, ranks, *command):
        """Start a command under mpirun, with the even ranks on the first host."""
        launcher = ["mpirun", "-launcher", "rsh", "-launcher-exec", self._shell]
        launcher += ["-localhost", ADDRESSES[0], "-hosts", ",".join(ADDRESSES), "-n", str(ranks)]
        # Left to itself, UCX would see that the hosts have one kernel, and share memory.
        variables = environment(TMPDIR=self._local, XDG_CACHE_HOME=self._local, UCX_TLS="tcp,self")
        return subprocess.Popen(
            [*self._on(0), f"--wd={Path.cwd()}", *launcher, *map(str, command)],
            env=variables,
            text=True,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
        )

    def wait_until_idle(self):
        self._wait(lambda: not any(map(self._processes, self._holders)))

    def bytes_received(self, host):
        return int(self._read(host, "sys/class/net/cable/statistics/rx_bytes"))

    def _read(self, host, path):
        return Path(f"/proc/{self._holders[host].pid}/root", path).read_text()

    def _on(self, host, from_outside=True):
        user = ["--user", "--preserve-credentials"] if from_outside and not _ROOT else []
        return ["nsenter", f"--target={self._holders[host].pid}", *user, "-n", "-m", "-u", "-i"]

    def _add_host(self, name, unshare):
        holder = subprocess.Popen(
            [*unshare, "-n", "-m", "-u", "-i", "sh", "-ec", _HOST, "sh", name, self._local],
            env={"PATH": self._path},
            text=True,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
        )
        self.enter_context(holder)
        if (answer := holder.stdout.readline()) != "ready\n":
            raise NoNamespaces(answer)
        self._holders.append(holder)
        self.callback(self._end_jobs, holder)

    def _ip(self, host, words):
        command = [*self._on(host), "ip", *words.split()]
        done = subprocess.run(command, env={"PATH": self._path}, capture_output=True, text=True)
        if done.returncode:
            raise NoNamespaces(done.stderr)

    @staticmethod
    def _processes(holder):
        """Those in a host's namespace, all of which `start` has started."""
        host, found = os.readlink(f"/proc/{holder.pid}/ns/net"), []
        assert host != os.readlink("/proc/self/ns/net")
        for process in Path("/proc").glob("[0-9]*"):
            with contextlib.suppress(OSError):  # it has ended, or is another user's
                if os.readlink(process / "ns/net") == host and int(process.name) != holder.pid:
                    found.append(int(process.name))
        return found

    def _end_jobs(self, holder):
        for process in self._processes(holder):
            with contextlib.suppress(ProcessLookupError):
                os.kill(process, signal.SIGKILL)

    @staticmethod
    def _wait(done, seconds=30):
        deadline = time.monotonic() + seconds
        while not done():
            assert time.monotonic() < deadline
            time.sleep(0.05)
