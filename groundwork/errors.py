"""The exceptions that callers catch, and the wording that their messages share."""

import difflib
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike


class DarcyError(Exception):
    """A failure whose message explains it in full."""


class InputError(DarcyError, ValueError):
    """The case, or a file that it names, does not describe a problem that can be solved."""


class SolverError(DarcyError, RuntimeError):
    """The equations were not solved accurately, so there is no result."""


class OutputError(DarcyError):
    """The results could not be written. Earlier results are as they were."""


def place(point: ArrayLike) -> str:
    """A point as a message shows it, with digits enough for map coordinates."""
    x = np.asarray(point, dtype=float)
    x = np.where(np.abs(x) < 1e-12 * np.abs(x).max(), 0.0, x)
    digits = 9 if np.abs(x).max() > 1e4 else 5
    return "(" + ", ".join(f"{value:.{digits}g}" for value in x) + ")"


def counted(count: int, noun: str) -> str:
    """Such as "1 rank" or "8 ranks"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or lists them if none is near."""
    names = sorted(set(known))
    lowered = {name.lower(): name for name in names}
    if near := difflib.get_close_matches(word.lower(), lowered, n=1):
        return f"Did you mean '{lowered[near[0]]}'?"
    if not names:
        return "None is defined."
    return "Choose from: " + ", ".join(names[:30]) + (", ..." if len(names) > 30 else ".")
