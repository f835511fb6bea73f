import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.output.digits import with_bar


@pytest.mark.parametrize(
    ("value", "bar", "text"),
    [
        (0.39050123, 7.8e-4, "0.3905 ± 0.0008"),
        (1867219.58, 0.0011, "1867219.580 ± 0.002"),
        (1867219.58, 260, "1867200 ± 300"),
        (6.14, 28, "10 ± 40"),
        (-1.606843e-6, 7e-11, "-1.60684e-06 ± 8e-11"),
        (3e-17, 1.5e-14, "0 ± 2e-14"),
        (3650.0, 0, "3650"),
        (4.123, None, "4.1 ± ∞"),
    ],
)
def test_examples(value, bar, text):
    assert with_bar(value, bar) == text


@given(st.floats(-9, 9), st.floats(1, 9.99), st.integers(-20, 20), st.integers(-1, 11))
def test_what_is_shown_covers_the_bar_and_has_no_digit_beyond_it(value, bar, size, digits):
    value, bar = value * 10.0**size, bar * 10.0 ** (size - digits)
    shown, shown_bar = map(float, with_bar(value, bar).split(" ± "))
    assert abs(shown - value) + bar <= shown_bar * (1 + 1e-4) <= 3 * bar
    unit = shown_bar / int(f"{shown_bar:e}"[0])
    assert shown / unit == pytest.approx(round(shown / unit), abs=1e-2)
