import math

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from app.case.formulas.calculus import derivative
from app.case.formulas.formula import FUNCTIONS, evaluate, number, parse, resolve_parameters
from groundwork.errors import InputError

X, Y = 0.37, -0.81
NAMES = ("x", "y")


def value(text, x=X, y=Y):
    return float(evaluate(parse("key", text, {"lambda": 2.0}, NAMES), {"x": x, "y": y}))


def combine(inner):
    """Pairs of a formula and its value, the latter worked out by Python itself."""
    one, two = st.tuples(inner), st.tuples(inner, inner)
    return st.one_of(
        two.map(lambda p: (f"({p[0][0]} + {p[1][0]})", p[0][1] + p[1][1])),
        two.map(lambda p: (f"({p[0][0]}-{p[1][0]})", p[0][1] - p[1][1])),
        two.map(lambda p: (f"({p[0][0]} * {p[1][0]})", p[0][1] * p[1][1])),
        two.map(lambda p: (f"({p[0][0]}/(1 + {p[1][0]}^2))", p[0][1] / (1 + p[1][1] ** 2))),
        one.map(lambda p: (f"(-{p[0][0]})", -p[0][1])),
        one.map(lambda p: (f"sin({p[0][0]})", math.sin(p[0][1]))),
        one.map(lambda p: (f"exp(tanh({p[0][0]}))", math.exp(math.tanh(p[0][1])))),
        one.map(lambda p: (f"log(2 + {p[0][0]}**2)", math.log(2 + p[0][1] ** 2))),
    )


LEAVES = [("x", X), ("y", Y), ("pi", math.pi), ("lambda", 2.0), ("0", 0), ("1", 1), (".5e0", 0.5)]
FORMULAS = st.recursive(st.sampled_from(LEAVES), combine, max_leaves=8)


@given(FORMULAS)
def test_values_match_pythons(pair):
    assert value(pair[0]) == pytest.approx(pair[1], rel=1e-11, abs=1e-12)


def assert_slope(text):
    slope = evaluate(derivative(parse("key", text, {"lambda": 2.0}, NAMES), "x"), {"x": X, "y": Y})
    difference = (value(text, X + 1e-6) - value(text, X - 1e-6)) / 2e-6
    assert slope == pytest.approx(difference, rel=1e-6, abs=1e-7)


@settings(max_examples=40)
@given(FORMULAS)
def test_derivatives_match_differences(pair):
    assert_slope(pair[0])


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_function_has_its_derivative(name):
    pairs = dict.fromkeys(("atan2", "hypot", "min", "max"), "x^2, x + y")
    assert_slope(f"x*{name}({(pairs | {'acosh': '1 + x'}).get(name, 'x^2')})")


@pytest.mark.parametrize(
    ("text", "first", "second"),
    [
        ("x*sqrt(x)*x", 0, 0),
        ("hypot(x, y)^2", 0, 2),
        ("sqrt(x^2 + y^2)^4 + x", 1, 0),
        ("(x^2)^1.5", 0, 0),
        ("x^3*sqrt(x^2)", 0, 0),
        ("2^x", math.log(2), math.log(2) ** 2),
    ],
)
def test_derivatives_are_finite_where_a_root_vanishes(text, first, second):
    slope = derivative(parse("key", text, {}, NAMES), "x")
    values = [evaluate(each, {"x": 0.0, "y": 0.0}) for each in (slope, derivative(slope, "x"))]
    assert values == pytest.approx([first, second])


@settings(max_examples=400)
@given(st.text("xy0123456789.eE+-*/^(), _[]'\"sinpqrt:=<", max_size=14) | st.text(max_size=8))
def test_any_text_is_read_or_refused(text):
    assume(text)
    try:
        assert isinstance(value(text), float)
    except InputError as error:
        assert str(error).startswith("key = ")  # noqa: PT017


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2**-1", 0.5),
        ("1/16", 0.0625),
        ("007", 7),
        ("max(1, 3, 2)", 3),
    ],
)
def test_precedence_is_that_of_mathematics(text, expected):
    assert number("key", text, {}) == expected


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os')",
        "x.real",
        "x[0]",
        "x if y else 1",
        "(lambda: 1)()",
        "open(x)",
        "sin(*x)",
        "x // 2",
        "9^9^9^9",
        "1/0",
        "1,5",
        "2x",
        "z",
        "xy",
        "(" * 500 + "x" + ")" * 500,
        "+".join("x" * 2000),
    ],
    ids=lambda text: text[:20],
)
def test_anything_else_is_refused(text):
    with pytest.raises(InputError, match="key = "):
        value(text)


def test_parameters_use_each_other_in_any_order():
    values = resolve_parameters({"area": "pi*r^2", "r": "d/2", "d": 4})
    assert values["area"] == pytest.approx(4 * np.pi)
    with pytest.raises(InputError, match="a, b are defined in a circle"):
        resolve_parameters({"a": "b", "b": "a"})
