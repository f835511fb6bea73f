"""A figure with its error bar, and no digits beyond it."""

import math

from app.results.figures import Bar

PLAIN = range(-4, 7)  # the powers of ten at which a number is written without an exponent


def _to_place(value: float, place: int) -> str:
    """A number whose last digit stands for 10^place."""
    if value == 0:
        return "0"
    leading = max(math.floor(math.log10(abs(value)) + 1e-15), place)
    if leading in PLAIN and place <= 0:
        return f"{value:.{-place}f}"
    if leading in PLAIN:
        return f"{value:.0f}"
    return f"{value:.{leading - place}e}"


def as_given(value: float) -> str:
    """A number that has no error, with the digits that a user would have typed."""
    return f"{value + 0.0:.12g}"


def with_bar(value: float, bar: Bar) -> str:
    """Such as "0.3905 ± 0.0009". The bar is rounded up, and takes in the value's own rounding."""
    if bar is None:
        return f"{value:.2g} ± ∞"
    if bar == 0:
        return as_given(value)
    place = math.floor(math.log10(bar))
    while True:
        rounded = round(value, -place)
        digit = math.ceil((bar + abs(rounded - value)) / 10.0**place - 1e-9)
        if digit < 10:
            return f"{_to_place(rounded, place)} ± {_to_place(digit * 10.0**place, place)}"
        place += 1


def relative(bar: Bar) -> str:
    """A relative bar."""
    return "infinite" if bar is None else f"{bar:.1e}"
