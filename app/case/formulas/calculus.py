"""Derivatives of formulas. SymEngine exchanges expression trees with us, never text.

SymPy would do as well, but takes forty times as long to import, on every rank.
"""

import math
import operator
from functools import cache, lru_cache
from typing import Any

from app.case.formulas.formula import FUNCTIONS, LIMIT, VARIABLES, Formula, apply, leaves
from app.case.formulas.lookup import Lookup


@cache
def _constructors() -> dict[str, Any]:
    import symengine

    def power(base: Any, exponent: Any) -> Any:
        whole = exponent.is_Float and abs(float(exponent)) < 1000 and float(exponent).is_integer()
        return base ** (symengine.Integer(int(float(exponent))) if whole else exponent)

    return {name: getattr(symengine, name, None) for name in FUNCTIONS} | {
        "+": operator.add,
        "-": operator.sub,
        "*": operator.mul,
        "/": operator.truediv,
        "^": power,
        "log10": lambda x: symengine.log(x, 10),
        "log2": lambda x: symengine.log(x, 2),
        "hypot": lambda x, y: symengine.sqrt(x**2 + y**2),
    }


def _root_of_square(formula: tuple[Any, ...]) -> tuple[Any, ...]:
    """(a²)ᵖ as |a|²ᵖ, whose derivatives do not divide zero by zero at a = 0."""
    match formula:
        case ("sqrt", ("^", base, 2.0)):
            return ("abs", base)
        case ("^", ("^", base, 2.0), float(exponent)):
            return ("^", ("abs", base), 2 * exponent)
    return formula


def _to_symbolic(formula: Formula, steps: dict[Any, Formula]) -> Any:
    """Grids and step functions become symbols, listed in `steps`, and are held constant."""
    import symengine

    if isinstance(formula, float):
        return symengine.Float(formula)
    if isinstance(formula, str):
        return symengine.Symbol(formula)
    if isinstance(formula, Lookup):
        steps[symbol := symengine.Symbol(f"grid{len(steps)}")] = formula
        return symbol
    name, *arguments = _root_of_square(formula)
    if name == LIMIT:
        return _to_symbolic(arguments[0], steps)
    if name in ("min", "max"):
        gap = ("*", -1.0 if name == "min" else 1.0, ("abs", ("-", *arguments)))
        return _to_symbolic(("*", 0.5, ("+", ("+", *arguments), gap)), steps)
    if name == "abs":
        return _to_symbolic(("*", ("sign", *arguments), *arguments), steps)
    if name in ("sign", "floor", "ceil"):
        steps[symbol := symengine.Symbol(f"step{len(steps)}")] = formula
        return symbol
    return _constructors()[name](*(_to_symbolic(argument, steps) for argument in arguments))


def _balanced(name: str, terms: list[Formula]) -> Formula:
    half = len(terms) // 2
    if not half:
        return terms[0]
    return apply(name, _balanced(name, terms[:half]), _balanced(name, terms[half:]))


def _from_symbolic(expression: Any, steps: dict[Any, Formula]) -> Formula:
    if expression.is_number:
        return float(expression) if expression.is_real else float("nan")
    if expression.is_Symbol:
        return steps.get(expression, expression.name)
    arguments = [_from_symbolic(argument, steps) for argument in expression.args]
    if expression.is_Add or expression.is_Mul:
        return _balanced("+" if expression.is_Add else "*", arguments)
    if expression.is_Pow and arguments[0] == math.e:
        return apply("exp", arguments[1])
    return apply("^" if expression.is_Pow else type(expression).__name__.lower(), *arguments)


def derivative(formula: Formula, variable: str) -> Formula:
    """The partial derivative. Where the chain rule gives 0/0, it takes its limit."""
    gridded = any(isinstance(leaf, Lookup) for leaf in leaves(formula))
    return (_derivative if gridded else _cached_derivative)(formula, variable)


def _derivative(formula: Formula, variable: str) -> Formula:
    if isinstance(formula, float):
        return 0.0
    steps: dict[Any, Formula] = {}
    expression = _to_symbolic(formula, steps)
    terms = [_from_symbolic(expression.diff(_to_symbolic(variable, steps)), steps)]
    for symbol, grid in steps.items() if variable in VARIABLES else ():  # the chain rule
        if isinstance(grid, Lookup) and (slope := grid.slope(VARIABLES.index(variable))) != 0.0:
            terms.append(apply("*", _from_symbolic(expression.diff(symbol), steps), slope))
    result = total(terms)
    return (LIMIT, result) if isinstance(result, tuple) and variable in VARIABLES else result


_cached_derivative = lru_cache(maxsize=256)(_derivative)  # not for grids, which are large


def total(terms: list[Formula]) -> Formula:
    """A sum, without its zeros."""
    return _balanced("+", [term for term in terms if term != 0.0] or [0.0])
