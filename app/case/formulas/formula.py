"""Formulas: parsed against a whitelist into trees, which NumPy evaluates. No text is ever run."""

import ast
import math
import re
from collections.abc import Callable, Collection, Mapping
from functools import reduce
from itertools import cycle
from typing import Any

import numpy as np

from app.case.formulas.lookup import Lookup
from groundwork.errors import InputError, counted, suggestion
from groundwork.simplex import OBLIQUE

# A number, a variable's name, a grid, or a function's name followed by its arguments.
type Formula = float | str | Lookup | tuple[Any, ...]

LONGEST, DEEPEST = 20_000, 150  # characters and nested calls, within what Python's stack holds
CONSTANTS = {"pi": math.pi, "e": math.e}
VARIABLES = ("x", "y", "z", "nx", "ny", "nz", "t")
PRESSURE = "the pressure"  # the variable that `p` stands for, unless a case defines that name
LIMIT = "limit"  # (LIMIT, f) is f, continued into its removable singularities
FARTHER = 1e6  # the ratio of the two distances at which a limit is tested
LIMIT_ROUNDING = 1e-9  # relative: values that differ by less are the same


def _erf(x: Any) -> Any:
    from scipy.special import erf

    return erf(x)


_UNARY = "sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh exp log log10 log2 sqrt"
FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in _UNARY.split()},
    **{"abs": np.abs, "sign": np.sign, "floor": np.floor, "ceil": np.ceil, "erf": _erf},
    **{"atan2": np.arctan2, "hypot": np.hypot, "min": np.minimum, "max": np.maximum},
}
_BINARY, _CHAINED = {"atan2"}, {"hypot", "min", "max"}
_ALIASES = {"ln": "log"} | {f"arc{name[1:]}": name for name in ("asin", "acos", "atan", "atan2")}
_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "^"}
_OPERATIONS: dict[str, Any] = FUNCTIONS | {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": lambda base, power: np.asarray(base) ** power,
}
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)|(?P<name>[^\W\d]\w*)"
    r"|(?P<sign>\*\*|[-+*/^(),])|(?P<other>\S)"
)


def apply(name: str, *arguments: Formula) -> Formula:
    """A function of formulas, evaluated at once if they are numbers."""
    if all(isinstance(argument, float) for argument in arguments):
        with np.errstate(all="ignore"):
            return float(_OPERATIONS[name](*arguments))
    if name == "*" and (0.0 in arguments or 1.0 in arguments):
        return 0.0 if 0.0 in arguments else arguments[arguments[0] == 1.0]
    return (name, *arguments)


def evaluate(
    formula: Formula, variables: Mapping[str, Any], known: dict[Formula, Any] | None = None
) -> Any:
    """A formula's values. `known` caches its subexpressions, for other formulas to share."""
    if isinstance(formula, float):
        return formula
    if isinstance(formula, str):
        return variables[formula]
    known = {} if known is None else known
    if isinstance(formula, Lookup):
        if formula not in known:
            known[formula] = formula.at(variables["points"], variables["normals"])
    elif formula[0] == LIMIT:
        return _with_limits(formula[1], variables, known)
    elif formula not in known:
        arguments = [evaluate(argument, variables, known) for argument in formula[1:]]
        with np.errstate(all="ignore"):
            known[formula] = _OPERATIONS[formula[0]](*arguments)
    return known[formula]


def _with_limits(formula: Formula, variables: Mapping[str, Any], known: dict[Formula, Any]) -> Any:
    """A formula's values, with its limit in place of NaN wherever it has one.

    The chain rule gives 0/0 where a root vanishes, as in the second derivative of hypot(x, y)^3.
    The limit exists if the values round the point vary less, the closer they are taken.
    """
    values = evaluate(formula, variables, known)
    if not np.isnan(values).any():
        return values
    axes = [axis for axis in ("x", "y", "z", "t") if axis in variables]
    step = 4 * np.spacing(reduce(np.maximum, (np.abs(variables[axis]) for axis in axes), 1.0))

    def extremes(distance: Any) -> tuple[Any, Any]:
        samples = []
        for shift in (-4 * distance, -distance, distance, 4 * distance):
            moved = {a: variables[a] + shift * d for a, d in zip(axes, cycle(OBLIQUE))}
            samples.append(evaluate(formula, {**variables, **moved}))
        return np.fmin.reduce(samples), np.fmax.reduce(samples)

    with np.errstate(all="ignore"):
        (low, high), (far_low, far_high) = extremes(step), extremes(FARTHER * step)
        converges = high - low <= (far_high - far_low) / 2 + LIMIT_ROUNDING * np.abs(high)
        return np.where(np.isnan(values) & converges, (low + high) / 2, values)


def with_pressure(names: Mapping[str, Formula]) -> dict[str, Formula]:
    """The names for a formula that may depend on the pressure."""
    return {"p": PRESSURE, **names}


def substitute(formula: Formula, values: Mapping[str, Formula]) -> Formula:
    """A formula with numbers or other formulas in place of some variables."""
    if isinstance(formula, tuple):
        return apply(formula[0], *(substitute(part, values) for part in formula[1:]))
    return values.get(formula, formula) if isinstance(formula, str) else formula


def leaves(formula: Formula) -> set[str | Lookup]:
    """The variables and the grids in a formula."""
    found: set[str | Lookup] = set()
    waiting, seen = [formula], set()
    while waiting:
        if isinstance(part := waiting.pop(), str | Lookup):
            found.add(part)
        elif isinstance(part, tuple) and id(part) not in seen:  # derivatives share their parts
            seen.add(id(part))
            waiting.extend(part[1:])
    return found


def words_in(value: object) -> set[str]:
    """The names in the text of a formula, or in all the formulas of nested lists and dicts."""
    if isinstance(value, str):
        return {token["name"] for token in _TOKEN.finditer(value) if token["name"]}
    items = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return {word for item in items for word in words_in(item)}


def check_name(key: str, name: str) -> None:
    """Refuse a name that formulas could not use."""
    if not re.fullmatch(r"[^\W\d]\w*", name) or name in (*VARIABLES, "pi", "exact"):
        raise InputError(f"{key}: that name is reserved or is no name. Rename it.")


def parse(
    key: str, text: str | float, parameters: Mapping[str, Formula], variables: Collection[str] = ()
) -> Formula:
    """Read the formula of a case's key, in the given parameters, grids and variables."""
    if not isinstance(text, str):
        return float(text)

    def refuse(cause: str) -> InputError:
        shown = text if len(text) < 80 else text[:77] + "..."
        return InputError(f"{key} = {shown!r}: {cause}")

    def value(word: str) -> Formula:
        if word[0] in ".0123456789":
            return float(word)
        if word in variables:
            return word
        if word in parameters or word in CONSTANTS:
            return parameters[word] if word in parameters else CONSTANTS[word]
        if word in VARIABLES:
            allowed = ", ".join([*variables, "parameters"])
            raise refuse(f"'{word}' has no meaning here. This formula may use: {allowed}.")
        if word == "p":
            raise refuse(
                "'p' has no meaning here. The pressure may appear in a permeability, viscosity, "
                "source or storage, and in a boundary's flux or leakance."
            )
        hint = suggestion(word, [*parameters, *variables, *CONSTANTS])
        tables = "[parameters] or [series]" if "t" in variables else "[parameters]"
        raise refuse(f"unknown name '{word}'. Define it under {tables}. {hint}")

    def call(word: str, arguments: list[Formula]) -> Formula:
        name = _ALIASES.get(word, word)
        if name not in FUNCTIONS:
            raise refuse(f"unknown function '{word}'. {suggestion(word, FUNCTIONS)}")
        if name in _CHAINED and len(arguments) >= 2:
            return reduce(lambda a, b: apply(name, a, b), arguments)
        wanted = 2 if name in _BINARY | _CHAINED else 1
        if len(arguments) != wanted:
            raise refuse(f"{word} takes {counted(wanted, 'argument')}, not {len(arguments)}.")
        return apply(name, *arguments)

    def build(node: ast.expr, depth: int) -> Formula:
        if depth > DEEPEST:
            raise refuse("the formula is too long. Group its terms with parentheses.")
        match node:
            case ast.Name(name):
                result = value(words[name])
            case ast.UnaryOp(ast.UAdd() | ast.USub() as sign, operand):
                factor = -1.0 if isinstance(sign, ast.USub) else 1.0
                result = apply("*", factor, build(operand, depth + 1))
            case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
                name = _OPERATORS[type(operator)]
                result = apply(name, build(left, depth + 1), build(right, depth + 1))
            case ast.Call(ast.Name(name), arguments, []):
                result = call(words[name], [build(a, depth + len(arguments)) for a in arguments])
            case _:
                raise refuse("this is not a formula. Decimals take a point, and products a *.")
        if isinstance(result, float) and not math.isfinite(result):
            raise refuse("a part of it is not finite: too large, or outside a function's domain.")
        return result

    if len(text) > LONGEST:
        raise refuse(f"the formula is longer than {LONGEST} characters.")
    # Python's parser sees only operators and placeholders, so 'lambda' and '007' are harmless.
    words: dict[str, str] = {}
    code = []
    for token in _TOKEN.finditer(text.replace("\u2212", "-")):
        if token["other"]:
            hint = " For a jump, use a region." if token[0] in "<>?" else ""
            raise refuse(
                f"{token[0]!r} is not allowed: formulas have + - * / ^ and functions.{hint}"
            )
        if token["sign"]:
            code.append(token[0].replace("^", "**"))
        else:
            code.append(f"w{len(words)}")
            words[code[-1]] = token[0]
    try:
        tree = ast.parse(" ".join(code), mode="eval").body
    except (SyntaxError, RecursionError, MemoryError):
        raise refuse(
            "cannot read it. Check the parentheses, write 2*x for 2x, and no units."
        ) from None
    return build(tree, 0)


def resolve_parameters(given: Mapping[str, float | str]) -> dict[str, float]:
    """The parameters' values. They may use each other, in any order."""
    for name in given:
        check_name(f"parameters.{name}", name)
    values: dict[str, float] = {}
    while waiting := given.keys() - values.keys():
        ready = [
            name for name in given if name in waiting and not waiting & words_in(str(given[name]))
        ]
        if not ready:
            raise InputError(f"parameters: {', '.join(sorted(waiting))} are defined in a circle.")
        for name in ready:
            values[name] = number(f"parameters.{name}", given[name], values)
    return values


def number(key: str, text: str | float, parameters: Mapping[str, Formula]) -> float:
    """The value of a formula in the parameters alone."""
    formula = parse(key, text, parameters)
    if not isinstance(formula, float):
        raise InputError(
            f"{key} = {text!r:.80}: it must be one number, so it cannot use a grid, t or a series."
        )
    return formula
