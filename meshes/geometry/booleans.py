"""Domain expressions: names of shapes joined by | (union), & (intersection) and - (cut)."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass

from groundwork.errors import InputError, suggestion

DEEPEST = 100  # nested parentheses, which keeps the parser within Python's recursion limit


@dataclass(frozen=True)
class Joined:
    """Operands joined by one operator, from left to right."""

    operator: str
    operands: tuple["Domain", ...]


type Domain = str | Joined


def parse_domain(text: str, shapes: Collection[str]) -> Domain:
    """Read a domain expression."""
    tokens = re.findall(r"\w+|\S", text)[::-1]

    def refuse(cause: str) -> InputError:
        return InputError(f"domain = {text[:200]!r}: {cause}")

    def operand(depth: int) -> Domain:
        token = tokens.pop() if tokens else ""
        if token == "(" and depth < DEEPEST:
            inner = chain(depth + 1)
            if not tokens or tokens.pop() != ")":
                raise refuse("a parenthesis is not closed.")
            return inner
        if token in shapes:
            return token
        if re.fullmatch(r"\w+", token):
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
