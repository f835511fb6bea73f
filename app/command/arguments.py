"""The command's arguments."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from app.case.schema.case import Flow, Mesh, Method
from groundwork.errors import InputError, suggestion

MOST_LEVELS = 30  # far beyond any memory, and short of overflowing the count of cells


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See --help.")


def parser() -> argparse.ArgumentParser:
    """The command's parser. It prints nothing itself, since every rank runs it."""
    result = _Parser(
        prog="curved-darcy",
        description="Darcy flow on curved domains, to high order, on straight-sided meshes.",
        epilog="In parallel: mpirun -n 8 curved-darcy CASE. "
        "Exit status: 0 done, 2 bad input, 3 accuracy not reached, 1 anything else.",
        add_help=False,
        allow_abbrev=False,
    )
    add = result.add_argument
    add(
        "case",
        nargs="?",
        metavar="CASE",
        help="a case file, a bundled example's name, or a summary.json to repeat; "
        "with none, a short convergence study of the paper's ring",
    )
    add(
        "--set", action="append", default=[], metavar="KEY=VALUE", help="override a key of the case"
    )
    add("--levels", type=int, metavar="N", help="solve on N meshes, halving the size each time")
    add(
        "--accuracy",
        type=float,
        metavar="TOL",
        help="refine until the relative error bars are this small, such as 1e-8",
    )
    add("--out", type=Path, metavar="DIR", help="the output folder (default: results/<case name>)")
    add("--quiet", action="store_true", help="print only warnings and errors")
    add = result.add_mutually_exclusive_group().add_argument
    add("--check", action="store_true", help="validate, mesh and draw the domain; do not solve")
    add("--resume", action="store_true", help="go on from the finished levels of a stopped study")
    add("--paper", action="store_true", help="compute the paper's five tables")
    add("--precompile", action="store_true", help="fill the form cache")
    add("--list", action="store_true", help="list the bundled examples")
    add("--copy", metavar="NAME", help="copy an example into this folder, or into --out")
    add("--version", action="store_true", help="show the version")
    add("-h", "--help", action="store_true", help="show this help")
    return result


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    """Read the arguments, and refuse any that would be ignored."""
    options, unknown = parser().parse_known_args(arguments)
    if unknown:
        flags = [word.strip("[],") for word in parser().format_help().split() if "--" in word[:3]]
        hint = suggestion(unknown[0], flags) if unknown[0].startswith("-") else "Give one CASE."
        for table, model in (("method", Method), ("mesh", Mesh), ("flow", Flow)):
            if (key := unknown[0].lstrip("-").split("=")[0]) in model.model_fields:
                hint = f"Write --set {table}.{key}=VALUE."
        raise InputError(f"unknown argument {unknown[0]!r}. {hint}")
    if options.levels is not None and not 1 <= options.levels <= MOST_LEVELS:
        raise InputError(f"--levels {options.levels}: it must be from 1 to {MOST_LEVELS}.")
    for flag in ("paper", "list", "copy"):
        if getattr(options, flag) and (options.case or (options.set and flag != "paper")):
            raise InputError(f"--{flag} takes no case. See --help.")
        if getattr(options, flag) and options.accuracy is not None:
            raise InputError(f"--{flag} takes no --accuracy. See --help.")
    return options
