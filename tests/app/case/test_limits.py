"""Derivatives at points where the chain rule divides zero by zero."""

import numpy as np
import pytest

from app.case.formulas.calculus import derivative
from app.case.formulas.formula import evaluate, parse


def derivatives(text):
    """The first and second along x, at (0, 2)."""
    first = derivative(parse("key", text, {}, "xy"), "x")
    at = {"x": np.zeros(1), "y": np.full(1, 2.0)}
    return [float(np.squeeze(evaluate(each, at))) for each in (first, derivative(first, "x"))]


@pytest.mark.parametrize(
    ("text", "first", "second"),
    [
        ("(x*x)^1.5", 0, 0),
        ("(x^2*y^2)^1.5 + 3*x", 3, 0),
        ("hypot(x, y - 2)^3 + x^2", 0, 2),
        ("x*x*sqrt(x*x)", 0, 0),
        ("sqrt(x^4*y^2)", 0, 4),
        ("((x - y + 2)*(2*x - 2*y + 4))^1.5", 0, 0),
    ],
)
def test_a_derivative_that_exists_is_found(text, first, second):
    assert derivatives(text) == pytest.approx([first, second], abs=1e-12)


@pytest.mark.parametrize(
    ("text", "finite"),
    [
        ("hypot(x, y - 2)", [False, False]),
        ("hypot(x, y - 2)^1.5", [True, False]),
        ("x^2*log(hypot(x, y - 2))", [True, False]),
        ("sqrt(x - 1)", [False, False]),
    ],
)
def test_a_derivative_that_does_not_exist_stays_undefined(text, finite):
    assert np.isfinite(derivatives(text)).tolist() == finite
