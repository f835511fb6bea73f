"""What the elimination of a batch of cells gives, by either route."""

from collections.abc import Callable
from dataclasses import dataclass

from app.discrete.element import Element
from app.discrete.problem import Problem
from groundwork.arrays import Floats, Ints, Mask
from groundwork.stacks import product, select

type Unknowns = tuple[Floats, Floats]  # û and p in each cell, as columns
# From λ and c to û, p, and the cells' shares of their facets' residuals.
type Recovery = Callable[[Floats, Floats], tuple[Floats, Floats, Floats]]


@dataclass(frozen=True)
class Condensed:
    """One problem's data in a batch of cells, reduced to their traces."""

    cells: Ints
    recover: Recovery
    unknowns: Unknowns | None = None  # for λ = 0 and c = 0; None in plain cells


type Condenser = Callable[[Problem], tuple[Condensed, Floats]]  # with the load, (cell, trace)


@dataclass(frozen=True)
class Eliminated:
    """A batch of cells, reduced to their traces. Only `condense` is kept after the assembly."""

    cells: Ints
    schur: Floats
    constant_load: Floats
    condense: Condenser
    absent: Mask | None = None  # the traces that are no unknowns; their rows and columns are zero
    responses: Unknowns | None = None  # to c and to λ; None in plain cells


def body_load(problem: Problem, cells: Ints) -> Floats | None:
    """(b, v) for each velocity v of the basis, if there is a body force."""
    if (force := problem.cells.body_force) is None:
        return None
    return product(problem.mesh.spans(cells), select(force, cells)).reshape(len(cells), -1)


def reaction_matrix(problem: Problem, cells: Ints) -> Floats | None:
    """D, if some cells have leakage or storage."""
    if (reaction := problem.reaction) is None or not reaction.values[cells].any():
        return None
    return reaction.mass(problem.element, cells) * problem.mesh.volumes[cells, None, None]


def split_constant(element: Element, trace: Floats, where: Mask | bool) -> tuple[Floats, Floats]:
    """Split a constant pressure off the traces, in the cells where a constant drives no flow.

    The rounding in S would let it drive one, and alike in every cell. At high contrast those
    leaks add up to more than the discretization error.
    """
    base, relative = trace[:, 0] * where, trace.copy()
    relative[:, :: element.trace_modes] -= base[:, None]
    return relative, base
