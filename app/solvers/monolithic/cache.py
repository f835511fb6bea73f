"""A cache of compiled forms that survives kills, races, and being read-only or node-local.

FFCx locks a form by creating its .c file, so a killed compilation blocks all later ones. Here
every process compiles in a folder of its own, and only finished libraries are published, by
an atomic rename. Rank 0 alone uses the shared cache, and sends each library to the others.
"""

import atexit
import contextlib
import functools
import os
import shlex
import shutil
import subprocess
import sysconfig
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mpi4py import MPI

import dolfinx
import ufl

from groundwork.errors import DarcyError
from groundwork.parallel import from_root, together

# FFCx would round table entries near 0 and ±1, and cap the accuracy at high degree.
_FFCX = {"table_rtol": 1e-14, "table_atol": 1e-14}


def shared_folder() -> Path:
    """Where finished libraries are kept, within DOLFINx's own cache."""
    return Path(dolfinx.jit.get_options()["cache_dir"]) / "curved-darcy"


def is_writable() -> bool:
    """Whether the shared cache can be added to."""
    with contextlib.suppress(OSError):
        shared_folder().mkdir(parents=True, exist_ok=True)
    return os.access(shared_folder(), os.W_OK)


def can_compile() -> bool:
    """Whether the C compiler that CFFI would call can build a program with Python's headers."""
    compiler = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")
    source = _private_folder() / "probe.c"
    source.write_text("#include <patchlevel.h>\n#include <math.h>\nint main(void) { return 0; }\n")
    headers = sysconfig.get_path("include")
    command = [*compiler, f"-I{headers}", str(source), "-o", str(source.with_suffix(""))]
    try:
        return (
            subprocess.run(command, capture_output=True, stdin=subprocess.DEVNULL).returncode == 0
        )
    except OSError:
        return False


@functools.cache
def _private_folder() -> Path:
    folder = Path(tempfile.mkdtemp(prefix="curved-darcy-forms-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def _announce(library: Path) -> None:
    """Leave the marks by which FFCx knows that a library is ready."""
    for suffix in (".c", ".c.cached"):
        library.with_name(library.name.split(".")[0] + suffix).touch()


def _publish(library: Path) -> None:
    """Add a library to the shared cache, if that can be written."""
    target = shared_folder() / library.name
    draft = target.with_name(f".{_private_folder().name}")
    with contextlib.suppress(OSError):
        try:
            if not target.exists() and is_writable():
                with draft.open("wb") as file:
                    file.write(library.read_bytes())
                    file.flush()
                    with contextlib.suppress(OSError):  # some file systems cannot sync
                        os.fsync(file.fileno())
                draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


def _options() -> dict[str, Any]:
    # The boundary terms are long and run on few facets: optimising them harder does not pay.
    jit = {"cache_dir": _private_folder(), "cffi_extra_compile_args": ["-O1", "-g0"]}
    return {
        "form_compiler_options": dict(_FFCX, scalar_type=dolfinx.default_scalar_type),
        "jit_options": jit,
    }


def _libraries(forms: Sequence[ufl.Form]) -> dict[str, bytes]:
    """Each form's library, from the shared cache or newly compiled."""
    private, libraries = _private_folder(), {}
    # An image's own forms are in a second cache, which is only read.
    for cache in filter(None, [shared_folder(), os.environ.get("CURVED_DARCY_FORMS")]):
        with contextlib.suppress(OSError):
            for library in Path(cache).glob("libffcx_*"):
                if not (link := private / library.name).is_symlink() and not link.exists():
                    link.symlink_to(library.absolute())
                    _announce(link)
    for form in forms:
        try:
            module = dolfinx.jit.ffcx_jit(MPI.COMM_SELF, form, **_options())[1]
        except Exception as error:
            raise DarcyError(
                f"A form could not be compiled or loaded ({error}). The monolithic solver needs a "
                f"C compiler, Python's headers, and a TMPDIR that may hold programs; a damaged "
                f"cache is mended by deleting {shared_folder()}. The other solvers compile nothing."
            ) from error
        library = Path(module.__file__)
        _publish(library)
        libraries[library.name] = library.read_bytes()
    return libraries


def compile_forms(
    comm: MPI.Comm, forms: Sequence[ufl.Form], entity_maps: Sequence[dolfinx.mesh.EntityMap]
) -> tuple[list[dolfinx.fem.Form], float]:
    """DOLFINx forms, and the seconds spent compiling or loading them."""
    start = time.perf_counter()
    libraries = from_root(comm, lambda: _libraries(forms))
    with together(comm):
        for name, content in libraries.items():
            if not (library := _private_folder() / name).exists():
                library.write_bytes(content)
                _announce(library)
    seconds = time.perf_counter() - start
    options: dict[str, Any] = _options() | {"jit_comm": MPI.COMM_SELF, "entity_maps": entity_maps}
    return [dolfinx.fem.form(form, **options) for form in forms], seconds
