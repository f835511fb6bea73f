"""Domain expressions: names of shapes joined by | (union), & (intersection) and - (cut)."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

import numpy as np

from groundwork.arrays import Mask
from groundwork.errors import InputError, suggestion

DEEPEST = 100  # nested parentheses, which keeps the parser within Python's recursion limit


@dataclass(frozen=True)
class Joined:
    """Operands joined by one operator, from left to right."""

    operator: str
    operands: tuple["Domain", ...]


type Domain = str | Joined


def parse_domain(text: str, shapes: Collection[str] | None, key: str = "domain") -> Domain:
    """Read the expression under a key. Without `shapes`, any name is accepted."""
    tokens = re.findall(r"\w+|\S", text)[::-1]

    def refuse(cause: str) -> InputError:
        return InputError(f"{key} = {text[:200]!r}: {cause}")

    def operand(depth: int) -> Domain:
        token = tokens.pop() if tokens else ""
        if token == "(" and depth < DEEPEST:
            inner = chain(depth + 1)
            if not tokens or tokens.pop() != ")":
                raise refuse("a parenthesis is not closed.")
            return inner
        if re.fullmatch(r"\w+", token):
            if shapes is None or token in shapes:
                return token
            raise refuse(f"there is no shape '{token}'. {suggestion(token, shapes)}")
        raise refuse(f"expected a shape's name, but found {repr(token) if token else 'the end'}.")

    def chain(depth: int) -> Domain:
        operands, operators = [operand(depth)], set()
        while tokens and tokens[-1] != ")":
            if (operator := tokens.pop()) not in ("|", "&", "-"):
                raise refuse(f"expected |, & or - between shapes, but found {operator!r}.")
            operators.add(operator)
            operands.append(operand(depth))
        if len(operators) > 1:
            raise refuse("mixing | & and - needs parentheses, as in '(a | b) - c'.")
        return Joined(operators.pop(), tuple(operands)) if operators else operands[0]

    domain = chain(0)
    if tokens:
        raise refuse("a parenthesis is closed that was not opened.")
    return domain


def fold[T](domain: Domain, leaf: Callable[[str], T], join: Callable[[str, list[T]], T]) -> T:
    """Evaluate an expression, given the value of a shape and of an operator."""
    if isinstance(domain, str):
        return leaf(domain)
    return join(domain.operator, [fold(operand, leaf, join) for operand in domain.operands])


def names_in(domain: Domain) -> list[str]:
    """The shapes that an expression names, in order."""
    return fold(
        domain,
        lambda name: [name],
        lambda _, lists: list(dict.fromkeys(name for names in lists for name in names)),
    )


def inside(domain: Domain, members: Mapping[str, Mask]) -> Mask:
    """Evaluate an expression, given which cells lie in each shape."""

    def join(operator: str, masks: list[Mask]) -> Mask:
        if operator == "-":
            return masks[0] & ~np.any(masks[1:], axis=0)
        return np.asarray((np.any if operator == "|" else np.all)(masks, axis=0))

    return fold(domain, members.__getitem__, join)


def settled(domain: Domain, name: str) -> bool | None:
    """True if an expression lies within a shape by its form alone, False if outside it, or None.

    In "rim - well" that is True for the rim, and False for the well.
    """

    def join(operator: str, values: list[float]) -> float:  # three-valued: 0.5 is unknown
        if operator == "-":
            return min(values[0], 1 - max(values[1:]))
        return max(values) if operator == "|" else min(values)

    def is_empty_if(value: float) -> bool:
        return fold(domain, lambda other: value if other == name else 0.5, join) == 0

    return True if is_empty_if(0) else False if is_empty_if(1) else None
