import numpy as np
import pytest

from fastdate._output.formats.columns import join_rows, numbers, texts, where


def spell(values, digits):
    return "".join(join_rows(np.arange(len(values)), numbers(values, digits), "\n")).splitlines()


@pytest.mark.parametrize("digits", [1, 5, 8, 10, 12])
def test_numbers_are_spelled_as_printf_spells_them(digits):
    rng = np.random.default_rng(digits)
    powers = 10.0 ** np.arange(-120, 120)
    values = np.concatenate(
        [
            rng.normal(size=30_000) * 10 ** rng.uniform(-14, 14, 30_000),
            rng.integers(0, 10**6, 5000) / 10.0 ** rng.integers(0, 9, 5000),
            *(powers, np.nextafter(powers, 0), np.nextafter(powers, np.inf), [0, 1.7e308]),
        ]
    )
    for value, text in zip(values.tolist(), spell(values, digits), strict=True):
        # Within rounding error of a tie, the last digit may go either way.
        assert text in [f"{value * nudge:.{digits}g}" for nudge in (1, 1 - 1e-15, 1 + 1e-15)]


def test_unknown_numbers_are_empty_and_zero_has_no_sign():
    assert spell(np.array([np.nan, np.inf, -np.inf, -0.0, -5e-324]), 6) == ["", "", "", "0", "0"]
    assert spell(np.array([np.nan]), 6) == [""]


def test_any_text_passes_through_rows_unchanged():
    names, shown = texts(["%s", "a\0b", "東%"]), np.array([True, False, True])
    rows = join_rows(np.array([2, 1, 0]), names, "=%d", *where(shown, "95%", names), ";")
    assert "".join(rows) == "東%=%d95%東%;a\0b=%d;%s=%d95%%s;"
