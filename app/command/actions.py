"""What each of the command's modes does."""

import os
import signal
from argparse import Namespace
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

import app
from app.case.loading import EXAMPLES, Loaded, examples, load, parse_setting
from app.case.physics.assignment import area_tables
from app.case.stored import input_files
from app.command.arguments import parse, parser
from app.command.console import Terminal
from app.command.launcher import refuse_foreign_launcher
from app.command.reference import as_written
from app.command.running import Plan, run_case
from app.output.folder import result_folder, writing
from app.output.tables import Table, grouped_conditions
from app.study.accuracy import refuse_levels
from app.study.preparation import meshes_of, prepare
from groundwork.errors import InputError, suggestion
from groundwork.parallel import from_root, root_alone

DEFAULT_EXAMPLE, DEFAULT_LEVELS = "ring", 3


def act(arguments: Sequence[str]) -> int:
    """Do what the arguments ask, and return the exit status."""
    comm, options = MPI.COMM_WORLD, parse(arguments)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # stop at once; PETSc would report a crash
    signal.signal(signal.SIGPIPE, signal.SIG_IGN)  # and likewise when a reader has gone
    terminal = Terminal(comm.rank == 0, options.quiet)
    if not (options.help or options.version or options.list or options.copy):
        refuse_foreign_launcher(comm)
    changes = dict(map(parse_setting, options.set))
    if options.accuracy is not None:
        changes["method.accuracy"] = options.accuracy
    if options.help or options.version:
        terminal.say(
            parser().format_help().strip() if options.help else f"curved-darcy {app.__version__}"
        )
    elif options.list:
        terminal.say("\n".join(f"{name:<12}{title}" for name, title in examples().items()))
    elif options.copy is not None:
        copied = from_root(comm, lambda: _copy(options.copy, options.out or Path()))
        terminal.say(f"Copied {', '.join(copied)}. Run it with: curved-darcy {copied[0]}")
    elif options.paper:
        from app.command.paper import reproduce

        reproduce(comm, terminal, options.out or Path("results/paper"), options.levels, changes)
    else:
        return _act_on_case(comm, terminal, options, changes)
    return 0


def _act_on_case(
    comm: MPI.Comm, terminal: Terminal, options: Namespace, changes: Mapping[str, object]
) -> int:
    loaded = from_root(comm, lambda: load(options.case or EXAMPLES / DEFAULT_EXAMPLE, changes))
    out, levels = options.out or Path("results", loaded.name), options.levels or loaded.levels
    if loaded.case.method.accuracy is not None:
        refuse_levels(levels := options.levels or 1)
    if options.precompile:
        from app.command.precompile import precompile

        precompile(comm, terminal, loaded.case, common=not (options.case or changes))
        return 0
    if options.check:
        _check(comm, terminal, loaded, out, levels)
        return 0
    if not options.case:
        loaded = replace(loaded, case=as_written(comm, terminal, loaded.case))
        levels = options.levels or DEFAULT_LEVELS
    return run_case(comm, terminal, loaded, out, Plan(levels, bool(options.levels), options.resume))


def _copy(name: str, folder: Path) -> list[str]:
    if name not in examples():
        raise InputError(f"--copy {name}: there is no such example. {suggestion(name, examples())}")
    case = EXAMPLES / f"{name}.toml"
    copies = {folder / file.name: file for file in (case, *input_files(load(case, {}).case))}
    for target in copies:
        if os.path.lexists(target):
            raise InputError(f"{target} exists already. Move it, or copy elsewhere with --out.")
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        for target, file in copies.items():
            target.write_bytes(file.read_bytes())
    return list(map(str, copies))


def _check(comm: MPI.Comm, terminal: Terminal, loaded: Loaded, out: Path, levels: int) -> None:
    from app.output.pictures.mesh import mesh_picture

    case, meshes = loaded.case, meshes_of(loaded.case, comm, range(levels))
    with result_folder(comm, out, ["mesh.png"]) as folder:
        with terminal.stage("meshing and checking"):
            ready = prepare(case, next(meshes))
        terminal.warn(ready.warnings)
        problem = ready.problem
        kinds = dict(zip(problem.mesh.atlas.names, map(str, problem.conditions), strict=True))
        listed = list(grouped_conditions(case, kinds).values())
        areas = area_tables(case)
        picture = mesh_picture(problem, list(case.region), list(areas), listed)
        root_alone(comm, lambda: folder.save("mesh.png", picture or b""))
    rows = list(dict.fromkeys(listed))
    rows += [(name, f"leakage over {table.over}") for name, table in areas.items()]
    terminal.show(Table("Boundaries", ["boundary", "condition"], rows))
    terminal.say(
        f"\nThe case is sound: {problem.mesh.total_count:,} cells and {problem.unknowns:,} "
        f"unknowns. The mesh is drawn in {out / 'mesh.png'}"
    )
