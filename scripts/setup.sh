#!/usr/bin/env bash
# Make .venv and install the project into it, with [gis] and the extras in $1 (such as "test").
# If the Python in $PYTHON or on the PATH already has DOLFINx, .venv borrows its packages.
set -euo pipefail
cd "$(dirname "$0")/.."
extras=${1:-}
venv=.venv/bin/python

fail() { printf 'error: %s\n' "$*" >&2; exit 1; }
recent() { "$1" -c 'import sys, venv; sys.exit(sys.version_info < (3, 12))' 2>/dev/null; }
has_dolfinx() { "$1" -c 'import mpi4py.MPI, dolfinx, petsc4py' 2>/dev/null; }

# Install Debian packages if we may; otherwise say what to install. $2 names Fedora's.
system_packages() {
    if [ "$(id -u)" = 0 ] && command -v apt-get >/dev/null; then
        echo "Installing $1"
        apt-get update -qq
        # shellcheck disable=SC2086
        DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends $1 >/dev/null
    else
        fail "system packages are missing. Install them, and run make again:
  Debian, Ubuntu:  sudo apt-get install $1
  Fedora, RHEL:    sudo dnf install $2"
    fi
}

find_python() {
    for python in ${PYTHON:-python3 python python3.12 python3.13 python3.14 \
        "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.1[2-4]*/bin/python}; do
        if recent "$python" && "$1" "$python"; then echo "$python"; return; fi
    done
    return 1
}

borrow_from() {
    "$1" -c 'import mpi4py.MPI, dolfinx, sys; sys.exit(not dolfinx.__version__.startswith("0.11"))' ||
        fail "$1 has another DOLFINx than 0.11. Leave that environment, or set PYTHON."
    "$1" -m venv .venv
    "$1" -c 'import site
for path in site.getsitepackages(): print(f"import site; site.addsitedir({path!r})")' \
        >"$($venv -c 'import site; print(site.getsitepackages()[0])')/borrowed.pth"
    # The MPICH of PyPI is looked for beside the running Python.
    local prefix
    prefix=$("$1" -c 'import sys; print(sys.prefix)')
    if [ -d "$prefix/lib/mpich" ]; then
        ln -sf "$prefix"/lib/{libmpi.so*,mpich} .venv/lib/
        ln -sf "$prefix"/bin/{mpirun,mpiexec*,hydra_*} .venv/bin/
    fi
    touch .venv/borrowed
}

if ! $venv -m pip --version >/dev/null 2>&1; then
    if python=$(find_python has_dolfinx); then
        echo "Using the DOLFINx of $(command -v "$python")"
        borrow_from "$python"
    else
        [ "$(uname -sm)" = "Linux x86_64" ] ||
            fail "DOLFINx has a wheel for Linux x86-64 only. Run 'conda env create -f environment.yml', activate it, and run make again."
        python=$(find_python true) ||
            fail "Python 3.12 or later is needed. Install one, or name it: make PYTHON=/path/to/python"
        "$python" -m venv .venv || fail "$python cannot make a venv. On Debian or Ubuntu, install python3-venv."
    fi
fi

echo "Installing curved-darcy into .venv"
if [ -e .venv/borrowed ]; then
    $venv -m pip install --quiet --editable ".[gis${extras:+,$extras}]"
    $venv -c 'import importlib.util, sys; sys.exit(not importlib.util.find_spec("gmsh"))' ||
        $venv -m pip install --quiet --constraint constraints.txt gmsh
else
    $venv -m pip install --quiet --constraint constraints.txt --editable ".[binary,gis${extras:+,$extras}]"
fi

$venv -c 'import gmsh' 2>/dev/null ||
    system_packages "libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 libgomp1" \
        "mesa-libGLU mesa-libGL libXcursor libXft libXinerama libgomp"
if [ -n "$extras" ]; then # the tests and benchmarks compile forms
    command -v cc >/dev/null || system_packages "gcc libc6-dev" "gcc"
fi
# pip does this for other packages. It counts where Python may not write its own bytecode.
$venv -m compileall -q app curved_darcy forms groundwork meshes
$venv -c 'import curved_darcy, gmsh'
